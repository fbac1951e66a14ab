"""Events from quotes and prices are the same in a file and in a stream, however it is batched."""

from dataclasses import replace

import numpy as np
import pytest

from tests.engine.books import NO_BOOK, as_tables, in_order, orders, quote_events
from tests.engine.textbook import EPOCH, SECOND
from tickhawk.engine import Engine, InputError, Outage, Settings, TickBatch
from tickhawk.engine.events.whole_file import windows
from tickhawk.engine.model.records import snapshot_record

NAN, MS = np.nan, 10**6
BOOK, PRICE = (Settings(events=choice, min_events=10**5) for choice in ("book", "price"))


def quote(ms, bid=10.0, ask=11.0, bid_size=5.0, ask_size=5.0, symbol="X"):
    top = {"bid": bid, "ask": ask, "bid_size": bid_size, "ask_size": ask_size}
    return TickBatch.of(symbol, EPOCH + ms * MS, "quote", **top)


def trade(ms, side, price, size=1.0):
    return TickBatch.of("X", EPOCH + ms * MS, "trade", side, price, size)


def pairs(time, type):
    return sorted(zip(time.tolist(), type.tolist(), strict=True))


def streamed(items, settings):
    engine = Engine(settings)
    for item in items:
        engine.feed(item)
        totals = engine.totals
        parts = totals.events, totals.merged, totals.held, *totals.dropped.values()
        assert totals.received == sum(parts)
    engine.flush()
    assert engine.totals.held == 0
    return engine


def events_of(engine, name="X"):
    state = engine.save(name)
    return pairs(state["window.time"], state["window.type"])


def named(engine):
    types = engine.snapshot("X").types
    return " ".join(f"{(when - EPOCH) // MS}:{types[type]}" for when, type in events_of(engine))


@pytest.mark.parametrize("clock", [1, 5 * MS])
@pytest.mark.parametrize("quotes_first", [False, True])
def test_the_kernel_agrees_with_its_slow_twin(clock, quotes_first):
    trades, quotes = as_tables(orders(1, 20, clock=clock))
    spoilt = np.random.default_rng(0).random(len(quotes)) * ~np.isin(quotes.time, trades.time)
    quotes = replace(quotes, bid=np.select([spoilt > 0.97, spoilt > 0.94], [NAN, 999], quotes.bid))
    tables = (quotes, trades) if quotes_first else (trades, quotes)
    ticks = in_order(*tables)
    for settings, right in zip((BOOK, PRICE), quote_events(trades, quotes), strict=True):
        window = windows(tables, settings)["X"]
        assert pairs(window.time, window.type) == right
        assert window.book.bad_books > 10
        for size in (1, 37, len(ticks)):
            engine = streamed(
                (ticks[at : at + size] for at in range(0, len(ticks), size)), settings
            )
            assert events_of(engine) == right
            assert engine.snapshot("X").book == window.book


@pytest.mark.parametrize(
    ("items", "right", "dropped"),
    [
        # A later sample shows the trade's depletion; what goes beyond it is a cancel.
        ([trade(3, "buy", 11, 2), quote(10, ask_size=3)], "3:buy", {"fill": 1}),
        ([trade(3, "buy", 11, 2), quote(10, ask_size=1)], "3:buy 10:cancel_ask", {}),
        ([trade(3, "buy", 11, 5), quote(10, ask=12)], "3:buy", {"fill": 1}),
        ([trade(3, "buy", 11, 2), quote(5000, ask_size=3)], "3:buy 5000:cancel_ask", {}),
        ([trade(3, "buy", 10.7, 2), quote(10, ask_size=3)], "3:buy 10:cancel_ask", {}),
        # Trades and quotes come on channels of their own, and overtake each other.
        ([quote(10, ask_size=3), trade(3, "buy", 11, 2)], "3:buy", {"fill": 1}),
        ([trade(9, "buy", 11), quote(5, bid_size=6)], "5:add_bid 9:buy", {}),
        ([quote(9, bid_size=6), quote(5, bid_size=1)], "9:add_bid", {"late": 1}),
        ([quote(5, bid=10.5, ask=12)], "5:add_bid 5:cancel_ask", {}),
        ([quote(5, bid=11), quote(6, bid_size=6)], "6:add_bid", {"crossed_book": 1}),
        ([quote(5, ask=NAN), quote(6, bid_size=0), quote(7)], "", {"empty_book": 2, "filtered": 2}),
        ([Outage(), quote(5, bid=9), quote(6, bid=8)], "6:cancel_bid", {"filtered": 2}),
        (
            [trade(1, None, 11), trade(2, None, 10.2), trade(3, None, 10.5)],
            "1:buy 2:sell 3:buy",
            {},
        ),
    ],
)
def test_each_change_at_the_best_quotes_has_its_event(items, right, dropped):
    engine = streamed([quote(0), *items], BOOK)
    assert named(engine) == right
    assert engine.totals.dropped == {"filtered": 1} | dropped


def test_a_wrong_timestamp_costs_an_event_and_not_the_rest_of_the_day():
    sizes = [(0, 1), (1, 2), (10**9, 3), (3, 4), (4, 5), (-(10**9), 1), (5, 6), (6, 7)]
    engine = streamed([quote(ms, bid_size=size) for ms, size in sizes], BOOK)
    assert named(engine) == "1:add_bid 4:add_bid 6:add_bid"


def test_with_no_quotes_the_moves_are_those_of_the_last_trade():
    prices = [(0, 10), (1, 11), (1, 9), (2, 9), (3, NAN), (4, 9.5)]
    items = [trade(ms, None, price) for ms, price in prices]
    assert named(streamed(items, PRICE)) == "1:down 4:up"
    items += [quote(5, 20, 21), trade(6, None, 21), quote(7, 19, 21)]
    assert named(streamed(items, PRICE)) == "1:down 4:up 7:down"
    with pytest.raises(InputError, match="takes no prices"):
        Engine(PRICE).update("X", EPOCH)


def test_a_mid_that_differs_only_by_rounding_has_not_moved():
    assert 0.1 + 0.7 != 0.3 + 0.5
    assert named(streamed([quote(0, 0.1, 0.7), quote(1, 0.3, 0.5)], PRICE)) == ""


@pytest.mark.parametrize("context", [False, True])
def test_single_orders_give_the_same_events_with_a_book_and_quotes_beside_them(context):
    ticks, settings = orders(2, 10), replace(BOOK, context=context)
    ticks = replace(ticks, side=np.where(ticks.time % 7, ticks.side, 0).astype(np.uint8))
    right = events_of(streamed([replace(ticks, **NO_BOOK)], BOOK))
    quotes = in_order(quote(-2), quote(-1, bid=9), as_tables(ticks)[1])
    window = windows([quotes, ticks], settings)["X"]
    assert pairs(window.time, window.type) == right
    mixed = in_order(ticks, quotes)
    assert events_of(streamed([mixed], replace(settings, quote_events=False))) == right
    late = [event for event in events_of(streamed([mixed], settings)) if event[0] > EPOCH + SECOND]
    assert late == [event for event in right if event[0] > EPOCH + SECOND]


def test_a_group_keeps_a_book_for_each_member():
    tables = {name: as_tables(orders(seed, 10, name)) for seed, name in enumerate("AB")}
    right = [(t, 6 * (n == "B") + i) for n in "AB" for t, i in quote_events(*tables[n])[0]]
    ticks, settings = in_order(*tables["A"], *tables["B"]), replace(BOOK, groups={"G": ("A", "B")})
    window = windows(ticks, settings)["G"]
    assert pairs(window.time, window.type) == events_of(streamed([ticks], settings), "G")
    assert pairs(window.time, window.type) == sorted(right)


def test_the_sizes_of_merged_ties_add_up():
    items = [quote(0), trade(1, "buy", 11, 2), trade(1, "buy", 11, 3), quote(1, 10.5, 12, 9, 4)]
    (mark,) = windows(items, replace(BOOK, context=True))["X"].marks
    assert mark[["size", "spread", "bid_size", "ask_size"]].item() == (5, 1.5, 9, 4)


@pytest.mark.parametrize(
    "options",
    [
        {"events": "book"},
        {"events": "price"},
        {"events": "book", "context": True},
        {"context": True},
        {"events": "price", "context": True, "merge": 2e-3, "since": EPOCH + 5 * SECOND},
    ],
)
def test_no_report_depends_on_the_batches_or_on_a_restart(options):
    settings = Settings(window=20, refit=2, min_events=50, horizons=(0.5, 3), **options)
    ticks = in_order(*as_tables(orders(3, 40, clock=MS)), quote(10**10))
    order = np.r_[0:900, -1, 900:1200, 1205, 1200:1205, 1206 : len(ticks) - 1]
    ticks, results = ticks[order], []
    for size, restarts in ((len(ticks), False), (1, False), (53, True)):
        engine, reports = Engine(settings), []
        for part, outage in ((ticks[:1500], [Outage()]), (ticks[1550:], [])):
            for item in [*(part[at : at + size] for at in range(0, len(part), size)), *outage]:
                reports += engine.feed(item)
                if restarts:
                    state, engine = engine.save("X"), Engine(settings)
                    engine.load("X", state)
        reports = [*reports, *engine.flush(), engine.snapshot("X")]
        snapshots = [snapshot_record(one) for one in reports if hasattr(one, "fit")]
        results.append((snapshots, engine.scores("X")))
    assert len(results[0][0]) > 10
    assert results[0] == results[1] == results[2]


def test_a_live_engine_says_once_what_its_feed_lacks(caplog):
    engine = Engine(PRICE, deferred=True)
    for ms in range(500):
        engine.feed(TickBatch.of("AB"[ms % 2], EPOCH + ms * MS))
    (message,) = caplog.messages
    assert "no prices: --events price needs" in message

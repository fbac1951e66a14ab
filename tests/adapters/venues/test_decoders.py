import copy
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.adapters.venues.exchange import (
    drops,
    nanoseconds,
    order,
    quote,
    story,
    timeline,
    trade,
)
from tests.adapters.venues.test_bitstamp import order as bitstamp_order
from tickhawk.adapters.venues import VENUES, frames
from tickhawk.adapters.venues import tick_builder as builder_module
from tickhawk.adapters.venues.tick_builder import TickBuilder
from tickhawk.engine.errors import InputError
from tickhawk.engine.ticks import Outage

COUNTING = ["binance", "binance-futures", "coinbase", "kraken", "okx"]
QUOTING = ["binance-futures", "bitstamp", "bybit", "kraken", "okx"]


def feed(builder, frame, received=math.inf):
    return builder.play(builder.decode(frame), received)


def played(venue, *sent, **options):
    builder = TickBuilder(VENUES[venue], **options)
    for frame in sent:
        feed(builder, frame)
    return builder.take()


@pytest.mark.parametrize("venue", VENUES)
def test_a_trade_has_the_aggressors_side_and_the_engines_time(venue):
    (batch,) = items = played(venue, trade(venue, 1), trade(venue, 2, buyer=False))
    assert story(items) == [(1, "trade", "buy"), (2, "trade", "sell")]
    assert (batch.symbols, batch.price[0], batch.size[0]) == ((VENUES[venue].example,), 100.5, 2)


@pytest.mark.parametrize("venue", VENUES)
def test_a_frame_is_recognised_by_its_own_decoder_alone(venue):
    claimed = {other.decode for other in VENUES.values() if other.recognises(trade(venue, 1))}
    assert claimed == {VENUES[venue].decode}


@pytest.mark.parametrize("venue", VENUES)
def test_duplicates_are_counted_even_across_connections(venue):
    builder = TickBuilder(VENUES[venue])
    for number in (1, 2, 1):
        feed(builder, trade(venue, number))
    builder.interrupt()
    for number in (2, 3):
        feed(builder, trade(venue, number))
    items = builder.take()
    assert (timeline(items), drops(items)) == ([1, 2, "outage", 3], {"duplicate": 2})


@pytest.mark.parametrize("venue", COUNTING)
def test_a_skipped_id_is_an_outage_of_that_symbol_alone(venue):
    sent = [trade(venue, n, symbol=s) for n, s in [(1, "A"), (50, "B"), (2, "A"), (4, "A")]]
    items = played(venue, *sent, trade(venue, 51, symbol="B"))
    assert timeline(items) == [1, 50, 2, "outage", 4, 51]
    assert Outage(("A",)) in items


def test_a_wild_id_does_not_hide_later_gaps():
    sent = [trade("kraken", n, ms) for ms, n in enumerate([1, 10**9, 2, 3, 5])]
    assert timeline(played("kraken", *sent)) == [0, "outage", 1, "outage", 2, 3, "outage", 4]


def test_the_memory_of_ids_is_bounded(monkeypatch):
    monkeypatch.setattr(builder_module, "REMEMBERED_IDS", 10)
    items = played("bybit", *(trade("bybit", n) for n in [*range(35), 25, 0]))
    assert (timeline(items)[-2:], drops(items)) == ([34, 0], {"duplicate": 1})


def test_an_okx_row_spans_its_count_of_ids():
    sent = [trade("okx", 1), trade("okx", 4, count="3"), trade("okx", 7, count="2")]
    assert timeline(played("okx", *sent)) == [1, 4, "outage", 7]


@pytest.mark.parametrize(("ms", "expected"), [(5, [20]), (15, [15, 20])])
def test_okx_greets_with_a_trade_from_before_the_subscription(ms, expected):
    builder = TickBuilder(VENUES["okx"])
    ack = {"event": "subscribe", "arg": {"channel": "trades", "instId": "BTC-USDT"}}
    feed(builder, ack, received=nanoseconds(10) / 1e9)
    feed(builder, trade("okx", 1, ms))
    feed(builder, trade("okx", 2, 20))
    assert timeline(builder.take()) == expected


@pytest.mark.parametrize(
    ("venue", "change", "reason"),
    [
        ("coinbase", {"type": "last_match"}, "stale"),
        ("kraken", {"type": "snapshot"}, "stale"),
        ("bybit", {"BT": True}, "off_book"),
        ("binance", {"X": "INSURANCE_FUND"}, "off_book"),
    ],
)
def test_replays_and_transfers_are_no_events(venue, change, reason):
    items = played(venue, trade(venue, 1, **change), trade(venue, 2))
    assert (timeline(items), drops(items)) == ([2], {reason: 1})


def test_a_coinbase_heartbeat_shows_a_lost_trade_and_never_costs_one():
    def beat(last):
        return {"type": "heartbeat", "product_id": "BTC-USD", "last_trade_id": last}

    first, second = trade("coinbase", 1), trade("coinbase", 2)
    assert timeline(played("coinbase", first, beat(1), second, beat(2))) == [1, 2]
    assert timeline(played("coinbase", first, beat(2), beat(2), second)) == [1, "outage", 2]


def test_a_coinbase_heartbeat_that_knows_no_trade_or_lags_is_no_restart():
    beats = [{"type": "heartbeat", "product_id": "BTC-USD", "last_trade_id": n} for n in (0, 7)]
    first, second = trade("coinbase", 10**6, 1), trade("coinbase", 10**6 + 1, 2)
    assert timeline(played("coinbase", beats[0], first, *beats, second)) == [1, 2]


def test_the_ticker_of_an_empty_kraken_book_is_no_fault_and_spares_the_other_rows():
    frame = quote("kraken", 1, 11, 12)
    empty = {"symbol": "NEW/USD", "bid": 0, "timestamp": "1970-01-01T00:00:00.000000Z"}
    frame["data"].insert(0, empty)
    items = played("kraken", quote("kraken", 0, 10, 12), frame)
    assert (timeline(items), drops(items)) == ([1], {"snapshot": 2})


def test_the_full_channel_counts_only_what_touches_the_book():
    size = {"price": "100", "remaining_size": "5"}
    items = played(
        "coinbase",
        order("received", 1, "rests", "sell"),
        order("open", 2, "rests", "sell", **size),
        order("received", 3, "takes"),
        trade("coinbase", 1, 4, sequence=4),
        order("change", 5, "takes", old_size="9", new_size="8", price="100"),
        order("done", 6, "takes", reason="canceled", **size),
        order("done", 7, "older", reason="filled", **size),
        order("change", 8, "rests", "sell", old_size="3", new_size="2", price="100"),
        order(
            "change", 9, "rests", "sell", old_size="2", new_size="2", old_price="1", new_price="2"
        ),
        order("done", 10, "rests", "sell", reason="canceled", **size),
        order("done", 10, "rests", "sell", reason="canceled", **size),
        order("done", 12, "oldest", reason="canceled", **size),
    )
    assert story(items) == [
        (2, "add", "sell"),
        (4, "trade", "buy"),
        (8, "cancel", "sell"),
        (9, "cancel", "sell"),
        (9, "add", "sell"),
        (10, "cancel", "sell"),
        "outage",
        (12, "cancel", "buy"),
    ]
    assert drops(items) == {"duplicate": 1}


@pytest.mark.parametrize("venue", QUOTING)
def test_only_changes_of_the_best_quote_are_events(venue):
    states = [(10, 12), (11, 12), (11, 12), (11, 13), (9, 14)]
    items = played(venue, *(quote(venue, ms, *state) for ms, state in enumerate(states)))
    assert story(items) == [(1, "quote", "buy"), (3, "quote", "sell"), (4, "quote", "unknown")]
    assert drops(items) == {"snapshot": 2}


def test_a_bybit_delta_keeps_the_other_side():
    delta = quote("bybit", 1, 0, 0) | {"type": "delta"}
    delta["data"] |= {"b": [], "a": [["12", "0"], ["13", "4"]]}
    batch, _ = items = played("bybit", quote("bybit", 0, 10, 12), delta)
    assert (story(items), batch.price[0], batch.size[0]) == ([(1, "quote", "sell")], 13, 4)


def test_an_untimed_spot_quote_is_no_event():
    assert played("binance", {"u": 1, "s": "X", "b": "1", "B": "1", "a": "2", "A": "1"}) == []


@pytest.mark.parametrize(
    ("text", "fraction"),
    [("40Z", 0), ("40.5Z", 500_000_000), ("40.1234567891Z", 123_456_789), ("40.25+00:00", 25e7)],
)
def test_times_keep_any_number_of_digits(text, fraction):
    assert frames.iso(f"2025-06-15T15:06:{text}") - nanoseconds(0) == fraction


def test_a_frame_with_one_bad_row_changes_nothing():
    frame = trade("bybit", 1)
    frame["data"] += trade("bybit", 2, p="NaN")["data"]
    builder = TickBuilder(VENUES["bybit"])
    with pytest.raises(InputError, match="'NaN' is no number"):
        feed(builder, frame)
    assert builder.take() == []


def places(value):
    keys = (
        value if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ()
    )
    for key in keys:
        yield value, key
        yield from places(value[key])


SAMPLES = [(venue, trade(venue, 1)) for venue in VENUES]
SAMPLES += [(venue, quote(venue, 1, 10, 12)) for venue in QUOTING]
SAMPLES += [("coinbase", order("open", 1, "x", price="1", remaining_size="1"))]
SAMPLES += [
    ("bitstamp", bitstamp_order(1, 1, what, 1, "bid", 1)) for what in ("created", "deleted")
]
JUNK = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5)
JUNK |= st.sampled_from([[], {}, [[]], [None], 10**400, "\ud800", "9" * 30])


@settings(derandomize=True, max_examples=200, deadline=None, database=None)
@given(st.sampled_from(SAMPLES), st.integers(0, 100), JUNK)
def test_any_wrong_field_is_refused_or_harmless(sample, position, junk):
    venue, frame = copy.deepcopy(sample)
    spots = list(places(frame))
    holder, key = spots[position % len(spots)]
    holder[key] = junk
    for other in VENUES.values():
        assert other.recognises(frame) in (True, False)
    try:
        items = played(venue, frame)
    except InputError as error:
        items = []
        assert str(error).isprintable()  # noqa: PT017
    assert all(ms > -(10**12) for ms in timeline(items))

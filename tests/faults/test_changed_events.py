"""A restart under other options, where the options decide which ticks become events."""

import dataclasses

import numpy as np
import pytest

from tests.engine.live.running import SETTINGS, flow, mixed
from tests.faults.test_restarts import PAIR, SAMPLES, book, resumed, saved
from tickhawk.adapters.checkpoint import decode
from tickhawk.engine import Engine, Settings
from tickhawk.engine.live.resuming import adapt
from tickhawk.engine.ticks import Kind, TickBatch


def quotes(symbol, seed, start=0):
    """Each changes the size of the bid, and so is one add or cancel."""
    time = flow(symbol, 200, start, seed).time
    one = np.ones(len(time))
    top = {"bid": one, "ask": 2 * one, "bid_size": 1 + np.arange(len(time)) % 2, "ask_size": one}
    return TickBatch.of(symbol, time, Kind.QUOTE, **top)


def events(engine):
    return sum(sum(engine.snapshot(name).events) for name in engine.symbols)


@pytest.mark.parametrize("context", [False, True])
@pytest.mark.parametrize(
    ("before", "after"), [({}, {"decays": [40]}), ({}, PAIR), (PAIR, {})], ids=str
)
def test_quotes_go_on_making_events_for_the_symbols_that_had_no_orders(before, after, context):
    options = {"events": "book", "context": context}
    store, engine = saved([mixed(quotes("A", 1), book("B", 2))], **options, **before)
    later = quotes("A", 3, start=200)
    service = resumed(store, mixed(later, quotes("B", 4, start=200)), **options, **after)
    # The first quote has none before it, and the last may still be held.
    assert events(service.engine) - events(engine) == pytest.approx(len(later) - 1, abs=1)


DAY = {"session": "00:00-23:59"}


@pytest.mark.parametrize(
    ("before", "after", "said"),
    [
        ({}, {"merge": 0.05}, "merge 0.0 (now 0.05)"),
        ({}, DAY, "session None (now '00:00-23:59')"),
        (DAY, {}, "session '00:00-23:59' (now None)"),
        (DAY, DAY | {"timezone": "Asia/Tokyo"}, "timezone 'UTC' (now 'Asia/Tokyo')"),
        ({}, {"quote_events": False}, "quote_events True (now False)"),
        ({"quote_events": False}, {}, "quote_events False (now True)"),
    ],
    ids=str,
)
def test_events_of_two_rules_never_share_a_window(caplog, before, after, said):
    trades = book("A", 2)
    store, engine = saved(
        [mixed(trades[trades.kind == Kind.TRADE], quotes("A", 1))], events="book", **before
    )
    assert engine.snapshot("A").window_events
    snapshot = resumed(store, events="book", **after).engine.snapshot("A")
    assert (snapshot.window_events, snapshot.fit) == (0, None)
    assert said in caplog.text
    assert "it warms up anew" in caplog.text


@pytest.mark.parametrize("options", [{"quote_events": False}, {"timezone": "Asia/Tokyo"}], ids=str)
def test_an_option_that_chose_no_event_changes_nothing(caplog, options):
    store, engine = saved([mixed(book("A", 1), quotes("A", 2, start=10))], events="book")
    snapshot = resumed(store, events="book", **options).engine.snapshot("A")
    assert snapshot.window_events == engine.snapshot("A").window_events
    assert "kept" not in caplog.text


@pytest.mark.parametrize("has_book", [True, False])
def test_a_feed_is_said_to_lack_prices_only_by_its_ticks_since_the_restart(caplog, has_book):
    store, _ = saved([quotes("A", 1)])
    later = quotes("A", 2, start=200) if has_book else flow("A", 200, start=200)
    settings = dataclasses.replace(SETTINGS, events="price")
    engine = Engine(settings, deferred=True)
    engine.load("A", adapt(store.states, settings)[0]["A"])
    engine.feed(later[:500])
    engine.feed(later[500:])
    assert ("no prices" in caplog.text) != has_book


@pytest.mark.parametrize("had_orders", [True, False])
def test_an_upgrade_says_that_quotes_begin_to_make_events(caplog, had_orders):
    ((name, state),) = decode((SAMPLES / "streams-v1/six-types.checkpoint").read_bytes()).items()
    state["head.filtered"] = 500
    state["tally.events"] = state["tally.events"] * ([1, 1] + 4 * [had_orders])
    states, _ = adapt({name: state}, Settings(events="book", window=40, decays=[2, 20]))
    assert states[name] is state
    assert ("made no events from quotes" in caplog.text) != had_orders

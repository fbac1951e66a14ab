"""What becomes of each tick, and how a stream warms up, shortens and starts over."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import settings as hypothesis_settings
from hypothesis import strategies as st

from tests.engine import textbook
from tests.engine.textbook import EPOCH, SECOND, as_batch, cluster_events
from tickhawk.engine import Dropped, Engine, InputError, Outage, Settings, TickBatch, fit
from tickhawk.engine.stream import refit

HOUR = 3600 * SECOND


def running(count=600, **options):
    time, type = cluster_events(0, 1000)
    engine = Engine(Settings(**{"kernel": "exp", "diagnostics": False} | options))
    engine.feed(as_batch(time[:count], type[:count]))
    return engine, time


def test_warm_up_gives_the_mean_rate_until_min_events_are_in():
    engine, time = running(199)
    snapshot = engine.snapshot("X")
    assert (snapshot.status, snapshot.branching_ratio) == ("warming_up", None)
    assert snapshot.intensity == pytest.approx((199 * SECOND / (time[198] - time[0]),))
    (row,) = engine.update("X", time[199])
    assert (row.status, row.time, row.fit.events) == ("ready", time[199], (200,))


@pytest.mark.parametrize(
    ("choice", "events", "dropped"),
    [
        ("trades", (3,), {"filtered": 5}),
        ("auto", (3,), {"filtered": 5}),
        ("sides", (1, 1), {"filtered": 5, "unknown_side": 1}),
        ("book", (1, 1, 2, 0, 0, 1), {"filtered": 2, "unknown_side": 1}),
        ("all", (8,), {}),
    ],
)
def test_the_choice_of_events_counts_what_it_leaves_out(choice, events, dropped):
    kinds = ["quote", "add", "trade", "trade", "trade", "add", "cancel", "quote"]
    sides = [None, "bid", "buy", "sell", None, "buy", "ask", "bid"]
    engine = Engine(Settings(events=choice))
    engine.update("X", np.arange(8), kinds, sides)
    assert engine.snapshot("X").events == events
    assert engine.totals.dropped == dropped


def test_auto_counts_every_tick_where_there_are_no_trades():
    engine = Engine()
    engine.update("X", [1, 2, 3], "quote")
    assert (engine.snapshot("X").types, engine.snapshot("X").events) == (("event",), (3,))


def test_a_tick_past_the_lateness_is_dropped():
    engine = Engine()
    engine.update("X", np.array([100, 200, 199, 150]) * SECOND)
    engine.update("X", 199 * SECOND - 1)
    assert (engine.totals.events, engine.totals.dropped) == (3, {"late": 2})


def test_a_timestamp_more_than_a_window_ahead_is_dropped_alone():
    engine, time = running()
    engine.update("X", np.insert(time[600:], [5, 5], EPOCH + 10**6 * HOUR))
    clean, _ = running(len(time))
    assert engine.totals.dropped == {"future": 1}
    assert engine.scores("X") == clean.scores("X")


@pytest.mark.parametrize("ahead", [[20], [900], [900, 901], [10**6, 10**6 + 1]])
@pytest.mark.parametrize("place", [0, 600])
def test_wrong_timestamps_do_not_make_all_that_follows_late(ahead, place):
    time, type = cluster_events(0, 1000)
    engine = Engine(Settings(kernel="exp"))
    engine.update("X", np.insert(time, place, time[place] + np.array(ahead) * SECOND))
    lost = engine.totals.dropped.get("late", 0)
    assert lost < 3 * len(ahead)
    assert engine.snapshot("X").last_event_time == time[-1]
    model = engine.snapshot("X").fit.model
    assert model.branching_ratio == pytest.approx(0.6, abs=0.06)
    expected = textbook.intensity(model, time, type, time[-1] + 1)[0]
    assert engine.intensity("X", time[-1] + 1)["trade"] == pytest.approx(expected, rel=1e-9)


def test_a_redelivery_of_old_ticks_takes_nothing_back():
    engine, time = running(lateness=0.001)
    before = engine.intensity("X")
    engine.update("X", np.tile(time[500:600], 3))
    assert engine.intensity("X") == before
    assert engine.totals.events == 600


def test_a_redelivered_cluster_is_no_sign_of_a_wrong_clock():
    times = np.array([0, 5000, 5010, 5020, 5030, 6500]) * 10**6
    engine = Engine()
    engine.update("X", np.append(times, times[1:]))
    assert (engine.totals.events, engine.snapshot("X").last_event_time) == (6, times[-1])


def test_a_silence_longer_than_the_window_starts_a_new_warm_up():
    engine, time = running(pauses="off")
    assert engine.snapshot("X", time[599] + HOUR).status == "warming_up"
    engine.update("X", time[:50] + HOUR)
    snapshot = engine.snapshot("X")
    assert (snapshot.status, snapshot.window_events, snapshot.events) == ("warming_up", 50, (650,))


@pytest.mark.parametrize(("outage", "window_events"), [(1799, 2), (1801, 3)])
def test_an_outage_is_no_part_of_such_a_silence(outage, window_events):
    engine = Engine(Settings(window=1800))
    engine.update("X", EPOCH)
    engine.feed(Outage(end=EPOCH + outage * SECOND))
    engine.update("X", EPOCH + HOUR + np.arange(2))
    assert len(engine.save("X")["window.time"]) == window_events


def test_an_outage_longer_than_the_window_keeps_the_model():
    engine, time = running()
    before = engine.snapshot("X").fit
    engine.feed(Outage(("X",)))
    engine.update("X", time[:50] + HOUR)
    snapshot = engine.snapshot("X")
    assert snapshot.fit is before
    assert {"stale_fit", "too_few_events"} <= set(snapshot.flags)
    engine.update("X", time[50:] + HOUR)
    assert engine.snapshot("X").flags == ("gappy_feed",)


def test_the_last_tick_counts_once_the_data_has_ended():
    engine = Engine()
    engine.update("X", [0, 9 * HOUR])
    assert (engine.totals.events, engine.totals.held) == (1, 1)
    engine.flush()
    assert (engine.totals.events, engine.totals.held) == (2, 0)


def test_a_full_window_shortens_and_says_so():
    engine, time = running(2000, max_window_events=300)
    snapshot = engine.snapshot("X")
    assert snapshot.fit.events == (300,)
    assert snapshot.window_events == 300
    assert snapshot.window_seconds == (time[1999] - time[1699]) / SECOND
    assert "window_shortened" in snapshot.flags


def test_refit_off_freezes_the_first_model():
    engine, _ = running(2000, refit=None, window=200)
    snapshot = engine.snapshot("X")
    assert (snapshot.refits, snapshot.fit.events) == (1, (200,))
    assert "stale_fit" not in snapshot.flags
    assert engine.scores("X").scored_events == 1800


def test_a_failed_fit_leaves_the_last_good_one(monkeypatch, caplog):
    engine, time = running()
    good = engine.snapshot("X").fit
    monkeypatch.setattr(refit, "describe", lambda *_: 1 / 0)
    engine.update("X", time[600:1200])
    assert engine.snapshot("X").fit is good
    assert "stale_fit" in engine.snapshot("X").flags
    assert engine.totals.refits["failed"] > 3
    assert "the refit of 'X' failed" in caplog.text


def test_a_group_is_one_process_with_a_type_for_each_member():
    time, type = cluster_events(0, 3000, (1.0, 0.5), ((0.0, 0.0), (0.6, 0.0)))
    ticks = TickBatch.of(np.array(["LEAD", "LAG"])[type], time)
    settings = Settings(kernel="exp", groups={"PAIR": ["LEAD", "LAG"]}, diagnostics=False)
    engine = Engine(settings)
    engine.feed(ticks)
    engine.update("PAIR", int(time[-1]))
    assert engine.symbols == ("PAIR",)
    assert engine.totals.dropped == {"group_name": 1}
    for result in (engine.snapshot("LAG").fit, fit(ticks, settings)["PAIR"]):
        assert result.model.types == ("LEAD:trade", "LAG:trade")
        np.testing.assert_allclose(result.model.branching_matrix, [[0, 0], [0.6, 0]], atol=0.05)


def test_saved_state_names_the_options_that_changed():
    engine, _ = running()
    with pytest.raises(InputError, match=r"kernel 'exp' \(now 'multiscale'\)"):
        Engine().load("X", engine.save("X"))
    with pytest.raises(InputError, match="damaged"):
        engine.load("X", engine.save("X") | {"intensity.state": np.zeros((2, 1))})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1.5],), "integer nanoseconds or datetime64, not float64"),
        (([1, 2], ["trade", "fill"]), r"kind\[1\] is 'fill'"),
        ((1, "trade", "up"), r"side\[0\] is 'up'"),
        (([1, 2], "trade", ["buy"]), "side has 1 values, but time has 2"),
        ((np.array(["NaT"], "datetime64[s]"),), r"time\[0\] .* outside the years"),
    ],
)
def test_bad_ticks_are_named(arguments, message):
    engine, _ = running(3)
    with pytest.raises(InputError, match=message):
        engine.update("X", *arguments)
    assert engine.totals.received == 3


_JUMPS = st.sampled_from([0, 0, 1, 10**8, SECOND, 3 * SECOND, -(10**8), -5 * SECOND, HOUR, -HOUR])
_TICKS = st.tuples(_JUMPS, st.sampled_from("ABC"), st.integers(0, 3), st.integers(0, 2))
_ITEMS = st.one_of(
    st.lists(_TICKS, min_size=1, max_size=40),
    st.sampled_from([Outage(), Outage(("A",), end=EPOCH + HOUR), Dropped("malformed", 2, "C")]),
)


@hypothesis_settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(st.lists(_ITEMS, max_size=12), st.sampled_from(["auto", "book"]), st.booleans())
def test_every_tick_is_accounted_for(items, choice, deferred):
    options = {"window": 20, "refit": 2, "min_events": 3, "max_window_events": 8}
    settings = Settings(events=choice, groups={"G": ["A", "B"]}, diagnostics=False, **options)
    engine, now, sent = Engine(settings, deferred=deferred), EPOCH, 0
    for item in items:
        if isinstance(item, list):
            jumps, symbols, kinds, sides = zip(*item, strict=True)
            item = TickBatch.of(symbols, now + np.cumsum(jumps), kinds, sides)
            now, sent = int(item.time[-1]), sent + len(item)
        sent += getattr(item, "count", 0)
        jobs = engine.due()
        engine.feed(item)
        for job in jobs:
            job.run()
            engine.apply(job)
        totals = engine.totals
        assert sent == totals.received
        assert sent == totals.events + totals.merged + totals.held + sum(totals.dropped.values())
        assert "failed" not in totals.refits
        for symbol in engine.symbols:
            assert np.isfinite(engine.snapshot(symbol).intensity).all()
            Engine(settings).load(symbol, engine.save(symbol))


def test_an_intensity_from_before_the_window_is_refused():
    engine, time = running(2000, window=100)
    with pytest.raises(InputError, match=r"before the window of 'X', which starts at \d+"):
        engine.intensity("X", time[0])


@pytest.mark.parametrize(("before", "after"), [((5,), ()), ((), (5,)), ((5,), (7,))])
def test_saved_state_names_decays_that_changed(before, after):
    engine, _ = running(decays=before)
    with pytest.raises(InputError, match=r"other model options: decays"):
        Engine(Settings(kernel="exp", decays=after)).load("X", engine.save("X"))

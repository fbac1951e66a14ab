from dataclasses import replace

import numpy as np
import pytest

from benchmarks import diagnostics
from tests.engine.textbook import SECOND, as_batch, cluster_events
from tickhawk.engine import Burst, Engine, Outage, Settings, TickBatch

SETTINGS = Settings(kernel="exp", window=600, horizons=())


def with_news(seconds=10):
    """600 s of calm, and then the baseline twenty times as high."""
    calm, _ = cluster_events(0, 600 + seconds)
    news, _ = cluster_events(1, seconds, (19.0,))
    return np.union1d(calm, news + 600 * SECOND), news[0] + 600 * SECOND


def bursts(reports):
    return [report for report in reports if isinstance(report, Burst)]


@pytest.mark.parametrize(
    ("kernel", "ratio", "rate"), [("exp", 0.8, 3), ("exp", 0.0, 0.3), ("multiscale", 0.5, 1)]
)
def test_false_alarms_come_at_the_rate_that_was_set(kernel, ratio, rate):
    assert 0.5 < diagnostics.false_alarms(kernel, ratio, rate, per_hour=4, hours=10) < 2


@pytest.mark.parametrize("kernel", ["exp", "multiscale"])
def test_news_is_caught_once_and_soon(kernel):
    found = diagnostics.news_study(kernel, ratio=0.5, lift=10, runs=5)
    assert found["caught"] == 1
    assert found["starts"] <= 1.2
    assert found["delay"] < 6
    assert 0 < found["end_delay"] < 15


def test_the_tick_that_starts_a_burst_reports_it():
    time, onset = with_news()
    engine = Engine(SETTINGS)
    engine.update("X", time[time < onset])
    assert abs(engine.snapshot("X").surprise) < 3
    for when in time[time >= onset].tolist():
        if found := bursts(engine.update("X", when)):
            break
        assert not engine.snapshot("X").bursting
    (start,) = found
    assert (start.symbol, start.phase, start.time) == ("X", "start", when)
    assert start.since == pytest.approx(onset, abs=SECOND)
    assert start.observed == ((time >= start.since) & (time <= when)).sum() > start.expected
    snapshot = engine.snapshot("X")
    assert (snapshot.bursting, snapshot.bursts) == (True, 1)
    assert min(start.surprise, snapshot.surprise) > 2
    assert engine.trace("X", 60, 10).bursts == (start,)


@pytest.mark.parametrize("silence", [60, 10_000])
@pytest.mark.parametrize("pauses", ["auto", "off"])
def test_silence_ends_a_burst_and_the_next_ticks_report_it(silence, pauses):
    time, _ = with_news()
    engine = Engine(replace(SETTINGS, pauses=pauses))
    (start,) = bursts(engine.update("X", time))
    assert engine.snapshot("X").bursting
    quiet = engine.snapshot("X", time[-1] + 60 * SECOND)
    assert not quiet.bursting
    assert (quiet.surprise < 0) == (pauses == "off")
    (end,) = bursts(engine.update("X", time[-1] + silence * SECOND + np.arange(2) * SECOND))
    assert (end.phase, end.since) == ("end", start.since)
    assert end.observed > 5 * start.observed
    assert (engine.snapshot("X").bursting, engine.snapshot("X").bursts) == (False, 1)


def test_an_outage_is_no_surprise():
    engine = Engine(SETTINGS)
    time, type = cluster_events(0, 600)
    engine.feed(as_batch(time, type))
    engine.feed(Outage())
    later = engine.snapshot("X", time[-1] + 300 * SECOND)
    assert later.surprise == engine.snapshot("X").surprise


def test_a_deferred_engine_reports_bursts_from_feed():
    time, onset = with_news()
    engine = Engine(SETTINGS, deferred=True)
    engine.update("X", time[time < onset])
    engine.flush()
    (start,) = engine.feed(TickBatch.of("X", time[time >= onset]))
    assert start.phase == "start"


def test_there_are_no_bursts_with_diagnostics_off():
    engine = Engine(Settings(kernel="exp", diagnostics=False))
    assert not bursts(engine.update("X", with_news()[0]))
    assert engine.snapshot("X").surprise is None

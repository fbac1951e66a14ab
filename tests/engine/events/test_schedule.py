"""`session`, `since` and `until`, in a whole file and in a stream."""

import datetime as dt
from dataclasses import replace

import numpy as np
import pytest

from tests.engine.events.feeds import DAY, assert_same_however_fed, at, play, rows, ticks, trading
from tests.engine.textbook import EPOCH, SECOND
from tickhawk.engine import InputError, Settings, TickBatch, fit
from tickhawk.engine.events.whole_file import windows

EXP = Settings(kernel="exp", window=600, refit=60)
MIDNIGHT = -(EPOCH // SECOND) % DAY
"""In seconds from the tests' epoch."""


def utc(*texts):
    return np.array(texts, "datetime64[ns]").view(np.int64)


@pytest.mark.parametrize(
    ("session", "inside", "outside", "hours"),
    [
        (
            "09:30-16:00",
            ("2024-03-09T14:30", "2024-03-09T20:59:59.999999999", "2024-03-10T13:30"),
            ("2024-03-09T14:29:59", "2024-03-09T21:00", "2024-03-10T20:00", "2200-01-01T01:00"),
            6.5,
        ),
        (
            "18:00-17:00",
            ("2024-03-09T23:00", "2024-03-10T07:00", "2024-03-10T22:00"),
            ("2024-03-09T22:30", "2024-03-10T21:30"),
            22,
        ),
    ],
)
def test_a_session_follows_daylight_saving(session, inside, outside, hours):
    settings = Settings(session=session, timezone="America/New_York", pauses="off")
    batch = ticks(np.sort(utc(*inside, *outside)))
    window = windows(batch, settings)["X"]
    assert window.time.tolist() == utc(*inside).tolist()
    assert window.exposure == pytest.approx(hours * 3600)
    assert window.event_weights().all()
    totals = play(batch, settings)[0].totals
    assert (totals.events, totals.dropped) == (len(inside), {"outside_session": len(outside)})


@pytest.mark.parametrize("pauses", ["auto", "off"])
def test_closed_hours_are_no_silence_and_no_fault(pauses):
    time = trading(*[(MIDNIGHT + day, MIDNIGHT + day + 1500) for day in (0, DAY)])
    settings = replace(EXP, session="00:01-00:10,00:15-00:24", pauses=pauses)
    whole = fit(ticks(time), settings)["X"]
    engine, reports = play(ticks(time), settings)
    assert whole.duration_seconds == pytest.approx(4 * 540, abs=5)
    assert engine.snapshot("X").events == whole.events
    for result in whole, *rows(reports)[3:]:
        assert result.branching_ratio == pytest.approx(0.5, abs=0.12)
        assert not {"paused", "gappy_feed", "stale_fit", "window_shortened"} & {*result.flags}
    night = engine.snapshot("X", at(MIDNIGHT + DAY + 40_000))
    assert (night.status, night.flags) == ("ready", ("paused",))


def test_a_day_without_trading_inside_the_session_is_a_pause():
    time = trading(*[(MIDNIGHT + day, MIDNIGHT + day + 900) for day in (0, DAY, 4 * DAY)])
    result = fit(ticks(time), replace(EXP, session="00:00-00:15"))["X"]
    assert (len(result.pauses), result.duration_seconds) == (1, pytest.approx(2700, abs=10))


def test_events_before_the_span_excite_and_are_not_scored():
    time, (since, until) = trading((0, 900), decay=0.5), at(300, 700).tolist()
    settings = replace(EXP, since=since, until=until, decays=[0.5])
    result = fit(ticks(time), settings)["X"]
    baseline, weight = result.model.baseline[0], result.model.weights.item()
    past = (time[time < until] - since) / SECOND
    lags = past[past >= 0, None] - past
    intensity = baseline + weight * 0.5 * np.exp(-0.5 * np.where(lags > 0, lags, np.inf)).sum(
        axis=1
    )
    spent = (
        400 * baseline
        + weight * (np.exp(0.5 * past.clip(max=0)) - np.exp(0.5 * (past - 400))).sum()
    )
    assert result.log_likelihood == pytest.approx(np.log(intensity).sum() - spent, abs=1e-6)

    engine, reports = play(ticks(np.sort(np.append(time, time[::3]))), settings)
    last = rows(reports)[-1].fit
    same = fit(ticks(time), replace(settings, until=last.end + 1))["X"]
    assert (last.start, last.events) == (since, same.events)
    assert "window_shortened" not in rows(reports)[-1].flags
    assert last.log_likelihood == pytest.approx(same.log_likelihood, abs=1e-6)
    assert engine.snapshot("X").events == result.events
    assert set(engine.totals.dropped) == {"outside_span"}


def test_a_span_that_starts_or_ends_in_a_pause():
    batch = ticks(trading((0, 900), (DAY, DAY + 900)))
    for since, until in at(DAY - 400, 2 * DAY), at(-DAY, 5000):
        settings = replace(EXP, since=since, until=until, window=1800)
        assert fit(batch, settings)["X"].duration_seconds == pytest.approx(900, abs=10)
        assert play(batch, settings)[0].snapshot("X").branching_ratio == pytest.approx(0.5, abs=0.1)


def test_quotes_before_the_span_do_not_excite_trades():
    trades, quotes = trading((10, 900)), trading((0, 10), rate=50)
    both = TickBatch.concatenate([TickBatch.of("X", quotes, "quote"), ticks(trades)])
    settings = replace(EXP, since=int(at(11)[0]), decays=[0.1])
    first, second = (rows(play(batch, settings)[1])[0].fit for batch in (both, ticks(trades)))
    assert first.log_likelihood == second.log_likelihood


def test_batches_restores_and_readings_change_nothing():
    since, until = at(MIDNIGHT + 200, MIDNIGHT + 1400).tolist()
    settings = replace(EXP, session="00:01-00:10,00:15-00:24", since=since, until=until)
    assert_same_however_fed(ticks(trading((MIDNIGHT, MIDNIGHT + 1500))), settings)


@pytest.mark.parametrize(
    "given",
    [
        "2024-01-31T08:00",
        "2024-01-31 00:00:00Z",
        "2024-01-30T19:00-05:00",
        "1706659200",
        1706659200 * SECOND,
        dt.datetime(2024, 1, 31, 8),
    ],
)
def test_the_forms_of_an_instant(given):
    assert Settings(since=given, timezone="Asia/Shanghai").since == 1706659200 * SECOND


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"since": "09:30"}, "a date and time"),
        ({"until": 1.7e9}, "whole nanoseconds"),
        ({"until": "1706659200000"}, "seconds since 1970"),
        ({"since": "2024-02-01", "until": "2024-01-31"}, "later than"),
        ({"session": "9-16"}, "such as 09:30"),
        ({"session": "09:30-25:00"}, "such as 09:30"),
        ({"session": "22:00-10:00,09:30-16:00"}, "overlap"),
        ({"timezone": "Mars"}, "America/New_York"),
        ({"pauses": "on"}, "auto, off"),
        ({"merge": -1}, "0 to 60"),
    ],
)
def test_bad_options_say_what_was_expected(options, words):
    with pytest.raises(InputError, match=words):
        Settings(**options)

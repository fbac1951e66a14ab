"""Which silences are pauses, and what a whole-file fit and a stream make of them."""

from dataclasses import replace

import numpy as np
import pytest

from tests.engine.events.feeds import DAY, assert_same_however_fed, at, play, rows, ticks, trading
from tests.engine.textbook import SECOND
from tests.market_data import market_file
from tickhawk.engine import Engine, Outage, Settings, TickBatch, fit
from tickhawk.engine.events.whole_file import windows
from tickhawk.replay import read

EXP = Settings(kernel="exp", window=600, refit=60)
WEEKDAYS = [(day * DAY, day * DAY + 23_400) for day in range(35) if day % 7 < 5]
TWO_DAYS = (-300, (0, 900), (1200, 1800), 1980, DAY - 300, (DAY, DAY + 900), DAY + 1080)
"""With a halt, and an auction's print before and after each day."""


def pauses(time):
    return windows(ticks(time), Settings())["X"].pauses


@pytest.mark.parametrize(
    ("spans", "rate", "count"),
    [
        (TWO_DAYS, 1, 6),
        (((0, 3000), 3180), 0.5, 1),
        (((0, 300), (330, 600)), 50, 1),
        (((0, 120), (3600, 3720), (7200, 7320)), 10, 2),
        (((0, 900), 1500, 2700, 4000, 9000, (DAY, DAY + 900)), 1, 5),
        (WEEKDAYS, 0.02, 24),
        (WEEKDAYS, 0.0005, 24),
    ],
)
def test_closures_are_found(spans, rate, count):
    assert len(pauses(trading(*spans, rate=rate))) == count


def wandering(seed):
    random, level, counts = np.random.default_rng(seed), 0.0, []
    for shock in random.normal(size=7200):
        level = 0.99 * level + 1.5 * 0.141 * shock
        counts.append(random.poisson(np.exp(level)))
    return np.sort(at(*np.repeat(range(7200), counts) + random.random(sum(counts))))


def steps_down(seed):
    return np.append(trading((0, 900), seed=seed), trading((900, 9000), rate=0.01, seed=seed))


QUIET = {
    "thin": lambda seed: trading((0, 20 * DAY), rate=0.0005, seed=seed),
    "clustered": lambda seed: trading((0, 40_000), rate=0.005, ratio=0.95, decay=1, seed=seed),
    "near critical": lambda seed: trading((0, 3600), rate=0.05, ratio=0.99, seed=seed),
    "steps down": steps_down,
    "wandering": wandering,
}


@pytest.mark.parametrize("kind", QUIET)
def test_a_quiet_market_has_none(kind):
    assert not any(len(pauses(QUIET[kind](seed))) for seed in range(10))


@pytest.mark.parametrize(
    ("time", "settings", "truth", "within"),
    [
        (trading(*WEEKDAYS, rate=0.02), Settings(window=DAY, refit=7200), 0.5, 0.05),
        (trading((0, 3600), 3780, ratio=0), Settings(refit=300), 0, 0.1),
    ],
    ids=["five weeks", "closing auction"],
)
def test_the_ratio_is_right_in_a_fit_and_in_a_stream(time, settings, truth, within):
    settings = replace(settings, diagnostics=False)
    for result in fit(ticks(time), settings)["X"], play(ticks(time), settings)[0].snapshot("X"):
        assert result.branching_ratio == pytest.approx(truth, abs=within)
        assert result.flags == ("paused",)
    assert fit(ticks(time), replace(settings, pauses="off"))["X"].branching_ratio > 0.7


def test_a_pause_is_fitted_as_an_outage_is():
    morning, afternoon = trading((0, 900)), trading((3000, 3900), seed=1)
    found = fit(ticks(np.append(morning, afternoon)), EXP)["X"]
    told = fit([ticks(morning), Outage(), ticks(afternoon)], EXP)["X"]
    assert (found.pauses, told.pauses) == (((morning[-1], afternoon[0]),), ())
    assert found.log_likelihood == pytest.approx(told.log_likelihood)


def test_a_group_pauses_only_when_all_its_members_do():
    steady, halted = trading((0, 1800), (DAY, DAY + 900)), trading((0, 600), (1200, 1800), seed=1)
    items = [TickBatch.of("A", steady), TickBatch.of("B", halted)]
    (found,) = fit(items, replace(EXP, groups={"G": ("A", "B")}))["G"].pauses
    assert found[1] - found[0] > 80_000 * SECOND


@pytest.mark.parametrize("half_life", [None, 300])
def test_a_stream_keeps_its_model_and_its_ratio_through_pauses(half_life):
    time = trading(*TWO_DAYS)
    engine, reports = play(ticks(time), replace(EXP, half_life=half_life))
    assert rows(reports) == reports, "no burst"
    assert all(row.branching_ratio == pytest.approx(0.5, abs=0.15) for row in reports)
    assert "paused" in reports[0].flags
    assert not {flag for row in reports for flag in row.flags} & {"gappy_feed", "stale_fit"}
    assert not [row for row in reports if at(1800) < row.time < at(DAY)]
    minute = engine.scores("X").forecasts[-1]
    assert minute.hawkes < 40, "a minute scored over a pause would be out by 120 events"
    assert minute.forecasts <= len(reports) - 3
    assert engine.totals.events == len(time)


@pytest.mark.parametrize("deferred", [False, True])
def test_a_snapshot_sees_a_pause_that_is_still_going_on(deferred):
    engine = Engine(EXP, deferred=deferred)
    for part in np.array_split(trading((0, 900)), 50):
        engine.feed(ticks(part))
        for job in engine.due():
            job.run()
            engine.apply(job)
    before = engine.snapshot("X")
    assert engine.snapshot("X", at(905)).flags == ()
    for seconds in 1000, 3 * DAY:
        during = engine.snapshot("X", at(seconds))
        assert (during.fit, during.flags, during.outage_share) == (before.fit, ("paused",), 0)
        assert (during.window_events, during.surprise) == (before.window_events, before.surprise)
    engine.feed(ticks(trading((DAY, DAY + 5))))
    assert engine.snapshot("X").fit is before.fit


def test_a_stream_takes_a_pause_back_when_the_market_has_only_slowed():
    slow = at(*np.arange(1000, 4000, 100) + np.random.default_rng(0).uniform(-20, 20, 30))
    settings = replace(EXP, window=7200, diagnostics=False)
    _, reports = play(ticks(np.append(trading((0, 900)), slow)), settings)
    assert any("paused" in row.flags for row in reports)
    assert (reports[-1].flags.count("paused"), reports[-1].fit.pauses) == (0, ())


@pytest.mark.parametrize(
    "options",
    [{}, {"refit": None, "diagnostics": False}, {"kernel": "multiscale", "events": "sides"}],
)
def test_batches_restores_and_readings_change_nothing(options):
    time = trading(*TWO_DAYS, rate=0.5)
    side = np.random.default_rng(0).integers(1, 3, len(time))
    assert_same_however_fed(ticks(time, side), replace(EXP, **options))


@pytest.mark.parametrize("years", [-50, 0.1, 70])
def test_a_far_timestamp_is_left_out_and_reported(years, caplog):
    time = trading((0, 900))
    wrong = ticks(np.sort(np.append(time, at(years * 365 * DAY))))
    clean, found = fit(ticks(time))["X"], fit(wrong)["X"]
    assert (found.log_likelihood, found.flags) == (clean.log_likelihood, clean.flags)
    last = play(wrong, EXP)[0].snapshot("X")
    assert last.branching_ratio == play(ticks(time), EXP)[0].snapshot("X").branching_ratio
    assert caplog.text.count("far from all the others") == 2


def test_the_whole_moutai_day_is_no_higher_than_its_halves():
    items = list(read([f"{market_file('shanghai/20230201.zip')}:trade.csv"]))
    whole, *halves = (
        fit(items, Settings(session=session, diagnostics=False))["600519"]
        for session in (None, "09:30-11:30", "13:00-14:57")
    )
    assert [round((end - start) / SECOND / 60) for start, end in whole.pauses] == [5, 90, 3]
    assert whole.branching_ratio < max(half.branching_ratio for half in halves) + 0.03


@pytest.mark.parametrize(
    "pattern",
    ["lobster/AMZN*", "mtgox/jit*", "other/BCHEUR*", "databento/ARL*", "databento/esh4*"],
)
def test_real_quiet_markets_have_none(pattern):
    items = list(read([market_file(pattern)]))
    for events in "trades", "all":
        assert not any(len(w.pauses) for w in windows(items, Settings(events=events)).values())

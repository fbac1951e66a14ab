"""Invariants of the streaming engine, for every kernel and number of types."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import kstest

from benchmarks.streams import estimate
from tests.engine import textbook
from tests.engine.textbook import EPOCH, SECOND, as_batch, cluster_events, two_sided
from tickhawk.engine import Engine, Outage, Settings, Snapshot, TickBatch
from tickhawk.engine.model.records import snapshot_record

MILLISECOND = 1_000_000


@pytest.fixture(params=["exp-trades", "exp-sides", "multiscale-trades", "multiscale-sides"])
def case(request):
    """Settings, and 300 s of events: five windows and many refits."""
    kernel, events = request.param.split("-")
    options = {"window": 60, "refit": 7, "min_events": 40, "diagnostics": False}
    draw = cluster_events if events == "trades" else two_sided
    return Settings(kernel=kernel, events=events, **options), *draw(0, 300, clock=10 * MILLISECOND)


def refits(reports):
    return [report for report in reports if isinstance(report, Snapshot)]


def send(engine, when, event):
    return engine.update("X", int(when), "trade", ("buy", "sell")[event])


def test_online_intensity_equals_the_double_sum_across_refits(case):
    settings, time, type = case
    engine, checked = Engine(settings), 0
    for m, (when, event) in enumerate(zip(time, type, strict=True)):
        send(engine, when, event)
        if fit := engine.snapshot("X").fit:
            for at in (when, when + 1, when + 300 * MILLISECOND, when - 2 * SECOND):
                expected = textbook.intensity(fit.model, time[: m + 1], type[: m + 1], at)
                assert_allclose(list(engine.intensity("X", at).values()), expected, rtol=1e-9)
            checked += 1
    assert checked > 400
    assert engine.snapshot("X").refits > 35


def test_a_decay_as_slow_as_the_window_still_sees_all_the_past():
    random = np.random.default_rng(0)
    time = EPOCH + np.sort((400 * random.uniform(size=3000) ** 0.2 * SECOND).astype(np.int64))
    engine = Engine(Settings(kernel="exp", window=60, refit=10, min_events=30))
    engine.update("X", time)
    model = engine.snapshot("X").fit.model
    assert model.decays[0] * 60 < 10
    assert model.weights.sum() > 0.5
    expected = textbook.intensity(model, time, np.zeros(len(time), int), time[-1] + 1)
    assert engine.intensity("X", time[-1] + 1)["trade"] == pytest.approx(expected[0], rel=1e-9)


def test_a_refit_is_conditioned_on_the_past_and_ends_at_the_refit_time(case):
    settings, time, type = case
    rows = refits(Engine(settings).feed(as_batch(time, type)))
    assert set(np.diff([row.time for row in rows])) == {7 * SECOND}
    for row in rows[-20::6]:
        fit = row.fit
        assert (fit.start, fit.end) == (row.time - 60 * SECOND, row.time)
        expected = textbook.log_likelihood(fit.model, time, type, fit.start + 1, fit.end)
        assert fit.log_likelihood == pytest.approx(expected, abs=1e-6)


def test_a_rolling_refit_equals_a_cold_fit_of_its_window(case):
    settings, time, type = case
    engine, compared = Engine(settings, deferred=True), 0
    for when, event in zip(time, type, strict=True):
        send(engine, when, event)
        for job in engine.due():
            job.run()
            engine.apply(job)
            cold = estimate(job.window, settings)
            assert job.result.log_likelihood == pytest.approx(cold.log_likelihood, abs=1e-6)
            assert job.result.branching_ratio == pytest.approx(cold.branching_ratio, abs=1e-4)
            compared += 1
    assert compared > 35


def test_scores_use_the_parameters_in_force_before_each_event(case):
    settings, time, type = case
    engine = Engine(settings)
    rows = refits(engine.feed(as_batch(time, type)))
    total, residuals, spent = 0.0, [], np.zeros(len(rows[0].types))
    stops = sorted({*time[time >= rows[0].time].tolist(), *(row.time for row in rows)})
    for start, end in pairwise(stops):
        model = [row for row in rows if row.time <= start][-1].fit.model
        integral = textbook.compensator(model, time, type, start, end, anchor=start)
        total, spent = total - integral.sum(), spent + integral
        for event in type[time == end]:
            total += math.log(max(textbook.intensity(model, time, type, end)[event], 0.01 / 60))
            residuals.append(spent[event])
            spent[event] = 0
    scores = engine.scores("X")
    assert scores.scored_events == len(residuals)
    assert scores.log_likelihood_per_event == pytest.approx(total / len(residuals), rel=1e-9)
    assert scores.ks_statistic == pytest.approx(kstest(residuals, "expon").statistic, abs=4e-3)


@pytest.mark.parametrize("size", [1, 7, 100])
def test_batch_size_changes_nothing(case, size):
    settings, time, type = case
    parts = [as_batch(np.repeat(time, 2), np.repeat(type, 2)), as_batch(time[::2], type[::2], "Y")]
    ticks = TickBatch.concatenate(parts)
    ticks = ticks[np.argsort(ticks.time, kind="stable")]

    def run(size):
        engine = Engine(settings)
        rows = [r for m in range(0, len(ticks), size) for r in engine.feed(ticks[m : m + size])]
        rows = [*refits(rows), engine.snapshot("X")]
        return list(map(snapshot_record, rows)), engine.scores("X"), engine.totals

    assert run(size) == run(len(ticks))


def test_single_ticks_and_another_epoch_give_what_a_batch_does(case):
    settings, time, type = case
    whole, single = Engine(settings), Engine(settings)
    whole.feed(as_batch(time, type))
    for when, event in zip(time - time[0], type, strict=True):
        send(single, when, event)
    assert single.scores("X") == whole.scores("X")
    assert single.intensity("X") == whole.intensity("X")


def test_late_ticks_are_folded_in_exactly(case):
    settings, time, type = case
    time, type = np.repeat(time, 2), np.repeat(type, 2)
    order = np.argsort(time + np.random.default_rng(0).integers(SECOND, size=len(time)))
    engine = Engine(settings)
    engine.feed(as_batch(time[order], type[order]))
    snapshot = engine.snapshot("X")
    assert (sum(snapshot.events), snapshot.merged) == (len(time) // 2, len(time) // 2)
    expected = textbook.intensity(snapshot.fit.model, time[::2], type[::2], time[-1] + 1)
    assert_allclose(list(engine.intensity("X", time[-1] + 1).values()), expected, rtol=1e-9)


def test_an_outage_is_neither_fitted_nor_scored(case):
    settings, time, type = case
    split = int(np.searchsorted(time, EPOCH + 270 * SECOND))
    time = np.append(time[:split], time[split:] + 15 * SECOND)
    engine = Engine(settings)
    for item in (
        as_batch(time[:split], type[:split]),
        Outage(),
        as_batch(time[split:], type[split:]),
    ):
        engine.feed(item)
    fit, outage = engine.snapshot("X").fit, time[split - 1 : split + 1]
    assert fit.duration_seconds == pytest.approx(60 - (outage[1] - outage[0]) / SECOND)
    expected = textbook.log_likelihood(fit.model, time, type, fit.start + 1, fit.end, [outage])
    assert fit.log_likelihood == pytest.approx(expected, abs=1e-6)

    silent = Engine(settings)
    silent.feed(as_batch(time, type))
    assert engine.scores("X").scored_events < silent.scores("X").scored_events
    assert engine.scores("X").log_likelihood_per_event > silent.scores("X").log_likelihood_per_event


def test_a_deferred_fit_is_swapped_in_with_the_right_state(case):
    settings, time, type = case
    engine, flying = Engine(settings, deferred=True), []
    for m in range(0, len(time), 50):
        assert not refits(engine.feed(as_batch(time[m : m + 50], type[m : m + 50])))
        assert not (flying and engine.due()), "one fit in flight for each stream"
        for job in flying:
            job.run()
            engine.apply(job)
        flying = engine.due()
    for job in flying:
        job.run()
        engine.apply(job)
    engine.flush()
    fit = engine.snapshot("X").fit
    expected = textbook.intensity(fit.model, time, type, time[-1] + 1)
    assert_allclose(list(engine.intensity("X", time[-1] + 1).values()), expected, rtol=1e-9)
    inline = refits(Engine(settings).feed(as_batch(time, type)))[-1].fit
    assert fit.end == inline.end
    assert fit.log_likelihood == pytest.approx(inline.log_likelihood, abs=1e-6)


@pytest.mark.parametrize("split", [10, 333])
def test_a_restored_stream_goes_on_as_if_it_had_never_stopped(case, split):
    settings, time, type = case
    first, second = Engine(settings), Engine(settings)
    first.feed(as_batch(time[:split], type[:split]))
    second.load("X", first.save("X"))
    ends = []
    for engine in (first, second):
        rows = refits(engine.feed(as_batch(time[split:], type[split:])))
        ends.append(([snapshot_record(row) for row in rows], engine.scores("X")))
    assert ends[0] == ends[1]
    assert second.totals.received == second.totals.events == len(time) - split


def test_the_peak_is_the_highest_intensity_of_the_last_minute(case):
    settings, time, type = case
    engine, seen = Engine(replace(settings, refit=None, window=600)), []
    for when, event in zip(time, type, strict=True):
        send(engine, when, event)
        seen.append(engine.snapshot("X").intensity)
    peak, seen = np.array(engine.snapshot("X").peak), np.array(seen)
    assert (peak >= seen[time > time[-1] - 60 * SECOND].max(axis=0) * (1 - 1e-12)).all()
    assert (peak <= seen[time > time[-1] - 65 * SECOND].max(axis=0) * (1 + 1e-12)).all()
    later = engine.snapshot("X", time[-1] + 66 * SECOND)
    assert later.peak == later.intensity


def test_a_trace_gives_the_mean_intensity_of_each_step(case):
    settings, time, type = case
    engine = Engine(settings)
    engine.feed(as_batch(time, type))
    trace, model = engine.trace("X", 20, 10), engine.snapshot("X").fit.model
    assert np.array_equal(trace.event_time, time[time > time[-1] - 20 * SECOND])
    for end, mean in zip(trace.time, trace.intensity, strict=True):
        expected = textbook.compensator(model, time, type, end - 2 * SECOND, end, anchor=end) / 2
        assert_allclose(mean, expected, rtol=1e-8)

"""Forecasts against scipy's matrix exponential, against simulation, and against what came."""

import math
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm

from benchmarks.processes import GRID, Kind, wandering
from tests.engine.textbook import EPOCH, SECOND, as_batch, cluster_events, two_sided
from tests.market_data import market_file
from tickhawk.engine import Engine, Fit, InputError, Model, Outage, Settings, Snapshot
from tickhawk.engine.monitor.forecast import simulate_spreads, unknown_spreads
from tickhawk.engine.monitor.propagator import propagator
from tickhawk.engine.simulation import simulate_counts
from tickhawk.engine.simulation.generations import count_generations
from tickhawk.replay.driver import Replay

HORIZONS = (7.3, 0.02, 1.0)
MODELS = {
    "one decay": Model.of(baseline=0.5, decays=2, weights=0.6),
    "critical": Model.of(baseline=0.5, decays=0.5, weights=1),
    "no excitation": Model.of(baseline=0.5, decays=2, weights=0),
    "stiff": Model.of(baseline=0.3, decays=[1e5, 100, 3, 0.1], weights=[0.3, 0, 0.2, 0.3]),
    "one-way lead": Model.of(baseline=[0.3, 0], decays=2, weights=[[0, 0], [0.9, 0]]),
    "explosive": Model.of(baseline=[0.1, 0.1], decays=0.5, weights=[[0.9, 0.4], [0.4, 0.9]]),
    "a ring": Model.of(baseline=np.eye(6)[0], decays=4, weights=0.99 * np.roll(np.eye(6), 1, 0)),
    "ten types": Model.of(baseline=[0.1] * 10, decays=3, weights=np.tri(10) / 4),
    "three types": Model.of(
        baseline=[0.2, 0.05, 0.01],
        decays=[1e4, 20, 0.5],
        weights=np.random.default_rng(0).uniform(-0.1, 0.25, (3, 3, 3)).clip(0),
    ),
}


def some_state(model):
    return np.random.default_rng(1).uniform(0, 1, model.weights.shape[1:]) * model.decays


def running(kernel="exp", **options):
    time, type = two_sided(0, 1500)
    engine = Engine(Settings(kernel=kernel, events="sides", window=600, **options))
    reports = engine.feed(as_batch(time, type))
    return engine, [report for report in reports if isinstance(report, Snapshot)], time


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_expected_counts_equal_the_matrix_exponential(model):
    types, _, scales = model.weights.shape
    intensity = np.hstack([model.baseline[:, None], model.weights.reshape(types, -1)])
    states = np.repeat(intensity, scales, axis=0) - np.eye(types * scales + 1)[1:]
    rates = np.vstack([0 * intensity[0], np.tile(model.decays, types)[:, None] * states, intensity])
    rates = np.pad(rates, ((0, 0), (0, types)))
    start = np.append(1, some_state(model))
    expected = [expm(rates * horizon)[-types:, :-types] @ start for horizon in HORIZONS]
    assert_allclose(propagator(model, HORIZONS)[:, :types] @ start, expected, rtol=1e-6)


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_closed_forms_agree_with_simulation(model):
    state, types, paths = some_state(model), len(model.types), 40_000
    values = propagator(model, HORIZONS) @ np.append(1, state)
    counts = simulate_counts(model, HORIZONS, paths=paths, seed=0, state=state)
    assert (abs(values[:, :types] - counts.mean(0)) <= 4 * counts.std(0) / math.sqrt(paths)).all()
    seen = np.dstack([counts > 0, counts.any(axis=2)]).mean(axis=0)
    assert_allclose(-np.expm1(-values[:, types:]), seen, atol=0.01)


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
@pytest.mark.parametrize("parts", [1, 4])
def test_counts_drawn_by_generation_equal_those_from_thinning(model, parts):
    state, paths = some_state(model), 30_000
    thinned = simulate_counts(model, HORIZONS, paths=paths, seed=0, state=state)
    total = thinned[:, 0].sum(axis=1).mean()
    bred = count_generations(model, state, np.array(HORIZONS), paths, 0, total, parts)
    error = 4 * math.sqrt((2 + parts) / paths)
    assert (abs(bred.mean(0) - thinned.mean(0)) <= error * thinned.std(0) + 1e-3).all()
    assert_allclose(bred.std(0)[0], thinned.std(0)[0], rtol=0.08)


def test_a_rare_type_beside_a_busy_one_gets_spreads_of_its_own():
    model = Model.of(baseline=[100, 0.025], decays=50, weights=np.eye(2) / 2)
    fits = (Fit(model, "exp", (360_000, 90 + k), 0, 1, 1800.0, 0.0, 0.5, 1) for k in range(20))
    highs = [simulate_spreads(fit, None, [60.0], unknown_spreads(1, 2))[0, 2, 1] for fit in fits]
    counts = simulate_counts(
        Model.of(baseline=0.025, decays=50, weights=0.5), [60], paths=9999, seed=0
    )
    assert np.mean(highs) == pytest.approx((np.quantile(counts, 0.95) - 3) / math.sqrt(3), rel=0.25)


def test_paths_that_run_far_past_what_is_expected_are_infinite():
    model = Model.of(baseline=5, decays=50, weights=1.5)
    assert np.isinf(count_generations(model, np.zeros((1, 1)), np.ones(1), 39, 0, 10.0)).all()


def test_many_horizons_give_what_each_gives_alone():
    model, horizons = MODELS["three types"], [1e-6, 1e-3, 1.0, 30.0, 1e3, 1e6]
    alone = np.concatenate([propagator(model, [horizon]) for horizon in horizons])
    assert_allclose(propagator(model, horizons)[:, :3], alone[:, :3], rtol=1e-12)
    assert_allclose(alone[-1, :3, 0] / 1e6, model.mean_rates, rtol=1e-4)


@pytest.mark.parametrize("kernel", ["exp", "multiscale"])
def test_a_snapshot_carries_what_a_fresh_forecast_gives(kernel):
    engine, _, time = running(kernel)
    for when in (None, time[-1] + SECOND // 10, time[-1] + 20 * SECOND):
        fresh, kept = engine.forecast("X", time=when, paths=4000), engine.snapshot("X", when)
        assert [one.horizon for one in kept.forecasts] == [1, 10, 60]
        for own, other in zip(fresh, kept.forecasts, strict=True):
            assert replace(own, quantiles=None) == replace(other, quantiles=None)
            state = engine.state("X", when)
            counts = simulate_counts(kept.fit.model, [own.horizon], paths=4000, seed=1, state=state)
            for forecast, paths in ((own, 2000), (other, 140)):
                for level, quantile in forecast.quantiles.items():
                    slack = 3 * math.sqrt(level * (1 - level) / paths)
                    assert ((counts < quantile).mean(axis=0) < level + slack).all()
                    assert ((counts <= quantile).mean(axis=0) > level - slack).all()
    instant = engine.forecast("X", 1e-6, time[-1] + SECOND, paths=0)[0]
    assert instant.quantiles is None
    intensity = list(engine.intensity("X", time[-1] + SECOND).values())
    assert_allclose(np.array(instant.expected) / 1e-6, intensity, rtol=1e-3)


def test_the_quantiles_in_snapshots_hold_what_comes():
    time, type = cluster_events(1, 30_000, (1.5,))
    reports = Engine(Settings(kernel="exp", horizons=(20.0,))).feed(as_batch(time, type))
    rows = [row for row in reports if isinstance(row, Snapshot)][:-2]
    starts = np.array([row.time for row in rows])
    came = time.searchsorted(starts + 20 * SECOND, "right") - time.searchsorted(starts, "right")
    for level in (0.05, 0.5, 0.95):
        quantiles = np.array([row.forecasts[0].quantiles[level][0] for row in rows])
        assert np.mean(came < quantiles) - 0.03 < level < np.mean(came <= quantiles) + 0.03


def test_scores_are_the_errors_of_the_published_forecasts():
    engine, rows, time = running(horizons=(2.0, 45.0, 700.0))
    for index, score in enumerate(engine.scores("X").forecasts):
        done = [row for row in rows if row.time + score.horizon * SECOND <= time[-1]]
        errors = []
        for row in done:
            came = ((time > row.time) & (time <= row.time + score.horizon * SECOND)).sum()
            mean, ages = sum(row.fit.events) / row.fit.duration_seconds, (row.time - time) / SECOND
            first = sum(rows[0].fit.events) / rows[0].fit.duration_seconds
            ewmas = [
                np.exp(-ages[ages >= 0] / span).sum() / span + first * math.exp(-ages[0] / span)
                for span in (5, 20, 80, 320)
            ]
            rivals = np.array([mean, *ewmas]) * score.horizon
            errors.append(np.append(sum(row.forecasts[index].expected), rivals) - came)
        hawkes, trailing, *ewma = np.sqrt(np.mean(np.square(errors), axis=0))
        assert score.forecasts == len(done) > 10
        assert (score.hawkes, score.trailing_mean) == pytest.approx((hawkes, trailing))
        assert score.ewma == pytest.approx(min(ewma))
    assert index == 2


def test_a_horizon_that_an_outage_touches_is_not_scored():
    time, type = cluster_events(0, 1000)
    split = time.searchsorted(EPOCH + 600 * SECOND)
    time[split:] += 200 * SECOND
    scores = []
    for between in ([Outage()], []):
        engine = Engine(Settings(kernel="exp", horizons=(60.0,), pauses="off"))
        parts = as_batch(time[:split], type[:split]), as_batch(time[split:], type[split:])
        for item in (parts[0], *between, parts[1]):
            engine.feed(item)
        scores += engine.scores("X").forecasts
    assert scores[0].forecasts < scores[1].forecasts
    assert scores[0].hawkes < 0.7 * scores[1].hawkes


@pytest.mark.parametrize("diagnostics", [True, False])
def test_an_explosive_fit_forecasts_the_level_that_the_rate_has_reached(diagnostics):
    options = {"refit": None, "min_events": 2000, "horizons": (0.1, 600.0)}
    engine = Engine(Settings(kernel="exp", diagnostics=diagnostics, **options))
    time, type = cluster_events(1, 12, matrix=((1.1,),))
    engine.feed(as_batch(time[:2000], type[:2000]))
    snapshot = engine.snapshot("X")
    assert "past_critical" in snapshot.flags
    mean_rate = 2000 / snapshot.window_seconds
    for near, far in filter(None, (snapshot.forecasts, engine.forecast("X", paths=40))):
        assert mean_rate < far.expected[0] / 600 < near.expected[0] / 0.1
        assert far.expected[0] / 600 < 2 * mean_rate
        assert near.quantiles[0.05] < near.expected < near.quantiles[0.95]


@pytest.mark.parametrize("kernel", ["exp", "multiscale"])
def test_forecasts_follow_a_wandering_rate_as_well_as_the_best_ewma(kernel):
    ratios = []
    for seed in range(4):
        ticks, settings = Kind("", 0.5, (0.01,), shape=wandering(600)).draw(seed, kernel=kernel)
        engine = Engine(replace(settings, refit=10))
        engine.feed(ticks)
        ratios.append([score.hawkes / score.ewma for score in engine.scores("S0").forecasts])
    assert np.mean(ratios, axis=0).max() < 1.15


def test_a_stream_that_has_drifted_is_doubted_for_four_windows():
    step = Kind("", 0.5, rate=10, shape=lambda _: np.where(GRID < 200, 3.0, 1.0))
    ticks, settings = step.draw(0, window=200, refit=10)
    engine, held = Engine(settings), {}
    for end in range(100, 1800, 100):
        engine.feed(ticks[(ticks.time - EPOCH) // (100 * SECOND) == end // 100 - 1])
        engine.load("S0", engine.save("S0"))
        held[end] = engine._streams["S0"].level() is not None, engine.snapshot("S0").flags
    assert "slow_clustering" in held[300][1]
    assert (held[600], held[1000], held[1400]) == ((True, ()), (True, ()), (False, ()))


def test_the_first_fits_of_a_thin_book_do_not_explode():
    replay = Replay.open([market_file("databento/esh4*")], Settings(events="book"))
    rows = [row for row in replay if isinstance(row, Snapshot)]
    assert max(row.branching_ratio for row in rows) > 1
    (symbol,) = replay.engine.symbols
    assert max(score.hawkes / score.ewma for score in replay.engine.scores(symbol).forecasts) < 1.05


def test_forecasts_on_request_need_no_diagnostics_but_need_a_fit():
    engine, rows, time = running(diagnostics=False, pauses="off")
    assert rows[-1].forecasts == engine.scores("X").forecasts == ()
    assert engine.forecast("X") == running()[0].forecast("X")
    assert engine.forecast("X", time=time[-1] + 601 * SECOND) == ()
    engine.update("Y", 1, side="buy")
    assert engine.forecast("Y") == ()
    with pytest.raises(InputError, match="'Y' is warming up"):
        engine.state("Y")
    with pytest.raises(InputError, match="horizon is -1"):
        engine.forecast("X", [1, -1])
    with pytest.raises(InputError, match="paths is -5"):
        engine.forecast("X", paths=-5)

"""Simulated paths against theory."""

from itertools import pairwise

import numpy as np
import pytest
from scipy import integrate, linalg, stats

from tests.engine import textbook
from tickhawk.engine import Engine, InputError, Model, Settings, simulate
from tickhawk.engine.events.whole_file import windows
from tickhawk.engine.model.evaluation import evaluate, residuals
from tickhawk.engine.simulation import simulate_counts
from tickhawk.engine.simulation.result import type_layout

SECOND = 10**9
ONE = Model.of(baseline=0.5, decays=1.5, weights=0.8 / 1.5)
SIDES = ("buy", "sell")
WEIGHTS = np.array([[[0.2, 0.1], [0.0, 0.1]], [[0.3, 0.0], [0.1, 0.2]]])
TWO = Model.of(baseline=[0.7, 0.3], decays=[40, 2], weights=WEIGHTS, types=SIDES)
STEPS = Model.of(baseline=[0.7, 0.3], lags=[0, 0.1, 1], weights=WEIGHTS, types=SIDES)


def linked(link):
    # A fast push against a slower pull: the score rises between events as well as falling.
    weights = [[[0.02, -0.8], [-0.05, 0.1]], [[-0.1, 0.2], [0.0, -1.5]]]
    return Model.of(
        baseline=[0.8, 0.3], decays=[40, 2], weights=weights, types=SIDES, link=link, ceiling=6
    )


def window_of(run):
    (window,) = windows(run.ticks(), Settings(events=type_layout(run.types).events)).values()
    return window


def assert_mean(samples, expected):
    assert (np.abs(samples.mean(axis=0) - expected) < 4 * stats.sem(samples, axis=0)).all()


@pytest.mark.parametrize("sampler", ["thinning", "inversion"])
def test_count_mean_and_variance_of_one_type(sampler):
    rate, gap, length = 0.5 / (1 - 0.8 / 1.5), 1.5 - 0.8, 20
    settled = simulate(ONE, 30, paths=20_000, seed=1, sampler=sampler)
    assert_mean(settled.counts, rate * 30 - (rate - 0.5) / gap)
    run = simulate(ONE, length, paths=20_000, seed=2, state=settled.state, sampler=sampler)
    assert_mean(run.counts, rate * length)
    size = (1.5 / gap) ** 2
    variance = rate * (length * size + (1 - size) * -np.expm1(-gap * length) / gap)
    assert_mean((run.counts - rate * length) ** 2, variance)


@pytest.mark.parametrize("model", [TWO, STEPS], ids=["exponentials", "steps"])
def test_long_run_mean_and_covariance_of_two_types(model):
    counts = simulate(model, 500, paths=1000, seed=3).counts
    spread = np.linalg.inv(np.eye(2) - WEIGHTS.sum(axis=2))
    rates = spread @ model.baseline
    assert model.mean_rates == pytest.approx(rates)
    assert_mean(counts, 500 * rates)
    centred = counts - 500 * rates
    assert_mean(centred[:, :, None] * centred[:, None], 500 * spread @ np.diag(rates) @ spread.T)


@pytest.mark.parametrize(
    ("model", "sampler"),
    [
        (ONE, "inversion"),
        *((model, "thinning") for model in (ONE, TWO, STEPS, linked("exp"), linked("sigmoid"))),
    ],
)
def test_rescaled_residuals_are_standard_exponential(model, sampler):
    window = window_of(simulate(model, 15_000, seed=4, sampler=sampler))
    rescaled = residuals(model, window)[0]
    for code in range(len(model.types)):
        own = rescaled[window.type == code][1:]
        assert stats.kstest(own, "expon").pvalue > 0.001
        assert stats.pearsonr(own[1:], own[:-1]).pvalue > 0.001


@pytest.mark.parametrize("link", ["exp", "sigmoid"])
def test_the_streams_quadrature_matches_a_slow_one(link):
    model = linked(link)
    window = window_of(simulate(model, 12, seed=5))
    time, type = window.time, window.type

    def total(lag, start):
        # Just after `start`, however small the lag.
        state = textbook.states(time, type, 2, model.decays, start + 1)
        return model.intensity(state * np.exp(-model.decays * (lag - 1e-9))).sum()

    slow = [
        integrate.quad(total, 0, (end - start) / SECOND, (start,))[0]
        for start, end in pairwise(time)
    ]
    spent = evaluate(model, window, time).compensator.sum(axis=1)
    assert np.diff(spent) == pytest.approx(slow, rel=1e-6)


def test_the_one_type_kernel_draws_what_the_general_one_does():
    fast = simulate(ONE, 3000, paths=3, seed=6, state=[[4.0]])
    general = simulate(ONE, 3000, paths=3, seed=6, state=[[4.0]], baseline_at=[(0, 0.5)])
    assert fast.time == pytest.approx(general.time, rel=1e-9)
    assert fast.state == pytest.approx(general.state, rel=1e-6, abs=1e-12)


def test_a_moving_baseline_steps_and_slopes():
    model = Model.of(baseline=[9, 9], decays=1, weights=np.zeros((2, 2)))
    knots = [(10, [1, 0]), (20, [1, 4]), (20, [3, 4]), (30, [0, 4])]
    run = simulate(model, 40, paths=2000, seed=7, baseline_at=knots)
    found = [np.histogram(run.time[run.type == code], np.arange(0, 41, 5))[0] for code in (0, 1)]
    rates = np.array([[1, 1, 1, 1, 2.25, 0.75, 0, 0], [0, 0, 1, 3, 4, 4, 4, 4]])
    assert (np.abs(found - rates * 10_000) <= 4 * np.sqrt(rates * 10_000)).all()


def test_the_final_state_is_that_of_the_events():
    run = simulate(TWO, 50, paths=2, seed=8)
    rows = slice(*run.offsets[1:])
    time = (run.time[rows] * SECOND).round().astype(np.int64)
    expected = textbook.states(time, run.type[rows], 2, TWO.decays, 50 * SECOND)
    assert run.state[1] == pytest.approx(expected, rel=1e-6, abs=1e-12)


def test_counts_onward_from_a_live_state_follow_the_matrix_exponential():
    engine = Engine(Settings(kernel="exp", diagnostics=False, refit=600))
    engine.feed(simulate(ONE, 1000, seed=9).ticks())
    engine.update("SIM", 1000 * SECOND + 1000 * np.arange(1, 9))
    model, state = engine.snapshot("SIM").fit.model, engine.state("SIM")
    (baseline,), (decay,), weight = model.baseline, model.decays, model.weights.item()
    flow = np.array([[decay * (weight - 1), decay * baseline, 0], [0, 0, 0], [weight, baseline, 0]])
    expected = [(linalg.expm(flow * h) @ [state.item(), 1, 0])[2] for h in (5, 1)]
    assert expected[1] > 3
    assert_mean(simulate_counts(model, (5, 1), paths=5000, seed=1, state=state)[..., 0], expected)
    assert_mean(simulate(model, 5, paths=5000, seed=2, state=state).counts, expected[0])


def test_a_seed_settles_the_paths_whatever_the_cap():
    first, again = (simulate(TWO, 4000, seed=10, max_events=cap) for cap in (10_000, 10**6))
    assert np.array_equal(first.time, again.time)
    assert not np.array_equal(first.time[:5], simulate(TWO, 10, seed=11).time[:5])


@pytest.mark.parametrize("sampler", ["thinning", "inversion"])
def test_a_process_with_no_baseline_dies_out(sampler):
    model = Model.of(baseline=0, decays=2, weights=0.5)
    assert len(simulate(model, 100, seed=1, sampler=sampler)) == 0
    assert_mean(simulate(model, 100, paths=4000, seed=1, state=[[2]], sampler=sampler).counts, 1.0)


@pytest.mark.parametrize(
    ("parameters", "options", "cause"),
    [
        ({"decays": 1, "weights": 1.5}, {}, "explosive, with a branching ratio of 1.5"),
        ({"decays": 1, "weights": 1.5}, {"sampler": "inversion"}, "explosive"),
        ({"decays": [1, 2], "weights": [1, 1]}, {"paths": 2}, "in path 1 of 2: .* explosive"),
        ({"lags": [0, 1], "weights": 1.5}, {}, "explosive"),
        ({"decays": 1, "weights": 0.9, "link": "exp"}, {}, "any positive weight can explode"),
        ({"decays": 1, "weights": 0.5}, {"paths": 100}, "less time or fewer paths"),
    ],
)
def test_the_cap_names_its_cause(parameters, options, cause):
    with pytest.raises(InputError, match=f"cap of 20,000 events.*{cause}"):
        simulate(Model.of(baseline=1, **parameters), 1000, seed=1, max_events=20_000, **options)


def test_counts_past_the_cap_are_infinite():
    model = Model.of(baseline=1, decays=1, weights=2)
    counts = simulate_counts(model, (1, 100), paths=20, seed=1, max_events=1000)
    assert np.isfinite(counts[:, 0]).all()
    assert np.isinf(counts[:, 1]).all()


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (ONE, {"seconds": 0}, "seconds is 0"),
        (ONE, {"seconds": np.inf}, "positive and finite"),
        (ONE, {"paths": 0}, "paths is 0"),
        (ONE, {"paths": 10**9}, "from 1 to"),
        (ONE, {"seed": -1}, "seed is -1"),
        (ONE, {"sampler": "exact"}, "thinning or inversion"),
        (ONE, {"state": [[np.nan]]}, "finite"),
        (TWO, {"state": [1, 2]}, r"expected \(2, 2\)"),
        (TWO, {"sampler": "inversion"}, "one type, one decay"),
        (TWO, {"baseline_at": [(0, [1, 2, 3])]}, "1 or 2 values"),
        (ONE, {"baseline_at": [(5, -1)]}, "at least 0"),
        (ONE, {"baseline_at": [(5, 1), (2, 1)]}, "must rise"),
        (STEPS, {"state": np.zeros((2, 2))}, "from no state"),
    ],
)
def test_bad_requests_are_refused(model, options, message):
    with pytest.raises(InputError, match=message):
        simulate(model, **{"seconds": 10} | options)


def test_events_within_a_nanosecond_stay_apart_as_ticks():
    run = simulate(Model.of(baseline=5, decays=1e9, weights=0.5), 100, seed=1)
    assert len(np.unique(run.ticks().time)) == len(run)

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from benchmarks.processes import KINDS
from benchmarks.streams import estimate
from tests.engine.textbook import EPOCH, SECOND, as_batch, as_window, cluster_events, two_sided
from tickhawk.engine import InputError, Model, Outage, Settings, TickBatch, fit
from tickhawk.engine.estimation.estimator import Estimator
from tickhawk.engine.estimation.newton import maximise
from tickhawk.engine.estimation.objective import Objective, Point

KERNELS = pytest.mark.parametrize("kernel", ["exp", "multiscale"])


def fit_one(time, type, **options):
    options.setdefault("events", "sides" if type.any() else "trades")
    return fit(as_batch(time, type), Settings(diagnostics=False, **options))["X"]


def test_exp_recovers_a_two_sided_process():
    result = fit_one(*two_sided(0, 20_000), kernel="exp")
    assert_allclose(result.model.baseline, [0.7, 0.4], atol=0.03)
    assert_allclose(result.model.branching_matrix, [[0.4, 0.1], [0.3, 0.2]], atol=0.02)
    assert result.model.decays[0] == pytest.approx(5, rel=0.05)
    assert result.flags == ()


def test_exp_recovers_a_slow_process():
    result = fit_one(*cluster_events(0, 200_000, (0.01,), ((0.8,),), decay=0.025), kernel="exp")
    assert result.branching_ratio == pytest.approx(0.8, abs=0.04)
    assert result.model.decays[0] == pytest.approx(0.025, rel=0.1)


@pytest.mark.parametrize("seed", range(3))
def test_multiscale_reaches_what_a_general_optimiser_does(seed):
    time, type = two_sided(seed, 400, clock=1_000_000)
    result, likelihood = fit_one(time, type), Objective(as_window(time, type))
    decays = result.model.decays

    def loss(flat):
        found = likelihood.terms(Point(flat.reshape(2, -1), decays.copy()))
        return -found.value.sum(), -found.slope.ravel()

    start = np.full(2 + 4 * len(decays), 0.05)
    bounds, options = [(1e-12, None)] * len(start), {"ftol": 1e-15, "gtol": 1e-9}
    best = minimize(loss, start, jac=True, bounds=bounds, options=options)
    assert result.log_likelihood == pytest.approx(-best.fun, abs=1e-5)
    assert (result.model.weights == 0).mean() > 0.3


@pytest.mark.parametrize("types", [1, 2])
@pytest.mark.parametrize("seed", range(6))
def test_exp_finds_the_higher_of_two_peaks(seed, types):
    fast, _ = cluster_events(seed, 600, (0.3,), ((0.06 + 0.03 * seed,),), decay=300.0)
    slow, _ = cluster_events(seed + 50, 600, (0.3,), ((0.85,),), decay=0.7)
    time = np.unique(np.append(fast, slow))
    type = np.random.default_rng(seed).integers(types, size=len(time)).astype(np.uint8)
    likelihood = Objective(as_window(time, type))
    grid = np.geomspace(0.01, 1e5, 60)
    profile = max(maximise(likelihood, np.array([decay])).value for decay in grid)
    assert fit_one(time, type, kernel="exp").log_likelihood >= profile - 1e-6


@KERNELS
@pytest.mark.parametrize("seed", range(4))
def test_a_warm_start_from_a_wrong_model_ends_at_the_cold_fit(kernel, seed):
    settings = Settings(kernel=kernel)
    other = as_window(*cluster_events(seed, 300, (30.0, 1e-3), ((0.1, 0), (0, 0)), decay=900.0), 2)
    window = as_window(*two_sided(seed, 1000))
    wrong = Estimator(settings)
    wrong.fit(other)
    wrong.trail = wrong.trail and replace(wrong.trail, end=window.start)
    warm, cold = estimate(window, settings, wrong), estimate(window, settings)
    assert warm.log_likelihood == pytest.approx(cold.log_likelihood, abs=1e-6)


@KERNELS
def test_a_type_with_no_events_gets_zeros_and_a_flag(kernel):
    time, type = two_sided(0, 500)
    result, alone = (fit_one(time, type, kernel=kernel, events=e) for e in ("book", "sides"))
    assert "empty_type" in result.flags
    assert not result.model.baseline[2:].any()
    assert not result.model.weights[2:].any()
    assert not result.model.weights[:, 2:].any()
    assert result.log_likelihood == pytest.approx(alone.log_likelihood, abs=1e-6)


@KERNELS
def test_order_ties_and_epoch_change_nothing(kernel):
    time, type = two_sided(1, 500, clock=1_000_000)
    clean = fit_one(time, type, kernel=kernel)
    rows = np.random.default_rng(0).permutation(np.tile(np.arange(len(time)), 2))
    messy = fit_one(time[rows] - time[0], type[rows], kernel=kernel)
    assert messy.events == clean.events
    assert messy.log_likelihood == clean.log_likelihood
    assert np.array_equal(messy.model.weights, clean.model.weights)


@KERNELS
@pytest.mark.parametrize("factor", [1e-5, 1e3])
def test_extreme_rates_give_the_same_branching_ratio(kernel, factor):
    time, type = cluster_events(2, 2000)
    scaled = np.unique(((time - EPOCH) * factor).astype(np.int64))
    result, usual = (fit_one(t, type[: len(t)], kernel=kernel) for t in (scaled, time))
    assert "not_converged" not in result.flags
    # At 100,000 times the speed, the kernel is shorter than multiscale's finest scale of 10 µs.
    slack = 0.2 if kernel == "multiscale" and factor < 1 else 0.01
    assert result.branching_ratio == pytest.approx(usual.branching_ratio, abs=slack)


@KERNELS
@pytest.mark.parametrize("seed", range(25))
def test_tiny_and_regular_samples_converge(kernel, seed):
    random = np.random.default_rng(seed)
    count = int(random.integers(3, 40))
    gaps = np.full(count, SECOND) if seed % 5 == 0 else 10 ** random.uniform(0, 11, count)
    type = random.integers(1 + seed % 6, size=count).astype(np.uint8)
    result = fit_one(np.cumsum(gaps.astype(np.int64)), type, kernel=kernel, events="book")
    assert "not_converged" not in result.flags
    assert "too_few_events" in result.flags
    rates = [n * (np.log(n / result.duration_seconds) - 1) for n in result.events if n]
    assert result.log_likelihood >= sum(rates) - 1e-6


def test_an_outage_is_left_out_of_the_exposure():
    time, type = cluster_events(3, 1000)
    later = time + 5000 * SECOND
    result = fit([as_batch(time, type), Outage(), as_batch(later, type)], Settings(kernel="exp"))[
        "X"
    ]
    assert result.duration_seconds == pytest.approx(2 * (time[-1] - time[0]) / SECOND)
    alone = fit_one(time, type, kernel="exp")
    assert result.branching_ratio == pytest.approx(alone.branching_ratio, abs=0.005)


def test_flags_name_a_coarse_clock_and_a_critical_fit():
    assert "coarse_clock" in fit_one(*cluster_events(0, 2000, clock=SECOND)).flags
    assert "past_critical" in fit_one(*cluster_events(1, 12, matrix=((1.1,),)), kernel="exp").flags


def test_nothing_to_fit_is_an_error():
    with pytest.raises(InputError, match="no symbol has more than 2 events"):
        fit(TickBatch.of("X", [1, 2, 2]))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"decays": -1.5}, r"decays\[0\] is -1.5; it must be positive"),
        ({"weights": np.nan}, r"weights\[0\]\[0\]\[0\] is nan"),
        ({"weights": [0.1, 0.2]}, r"weights has shape \(2,\); expected \(1, 1, 1\)"),
        ({"baseline": -1}, r"baseline\[0\] is -1.0"),
    ],
)
def test_a_bad_parameter_is_named(change, message):
    with pytest.raises(InputError, match=message):
        Model.of(**{"baseline": 1, "decays": 1, "weights": 0.5} | change)


@pytest.mark.parametrize("seed", range(8))
def test_a_climb_in_the_decay_of_many_poisson_types_does_not_stall(seed):
    (kind,) = (kind for kind in KINDS if kind.name == "Ten Poisson types")
    (result,) = fit(*kind.draw(seed, kernel="exp", diagnostics=False)).values()
    assert "not_converged" not in result.flags
    assert result.iterations < 60

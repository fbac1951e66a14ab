"""The non-parametric kernel on shapes that it is not told of."""

import numpy as np
import pytest
from scipy import stats

from benchmarks.streams import estimate
from tests.engine import textbook
from tests.engine.estimation.cases import SECOND, SIDES, simulated
from tickhawk.engine import Model, Settings

STEPS = Settings(kernel="nonparametric")


def branching(lags, ratio, seconds=20_000, clock=1):
    """One type at a baseline of 1, whose children follow at lags drawn from a distribution."""
    random = np.random.default_rng(1)
    generations = [random.uniform(0, seconds, random.poisson(seconds))]
    while len(parents := generations[-1]):
        time = parents.repeat(random.poisson(ratio, len(parents)))
        time = time + lags.rvs(len(time), random_state=random)
        generations.append(time[time < seconds])
    time = np.unique((np.concatenate(generations) * SECOND / clock).astype(np.int64)) * clock
    return textbook.as_window(time, np.zeros(len(time), np.uint8))


def test_a_power_law_is_recovered():
    lags = stats.lomax(0.6, scale=1e-3)
    model = estimate(branching(lags, 0.6), STEPS).model
    middles = np.sqrt(model.lags[:-1] * model.lags[1:])
    tail = (middles > 0.01) & (middles < 0.3)
    slope = np.polyfit(np.log(middles[tail]), np.log(model.kernel(middles[tail])[0, 0]), 1)[0]
    assert slope == pytest.approx(-1.6, abs=0.15)
    assert model.weights.cumsum() == pytest.approx(0.6 * lags.cdf(model.lags[1:]), abs=0.02)
    assert model.branching_ratio == pytest.approx(0.6, abs=0.03)


def test_a_delayed_bump_is_recovered_where_exponentials_cannot():
    lags = stats.lognorm(0.25, scale=0.2)
    window = branching(lags, 0.5)
    fit = estimate(window, STEPS)
    model = fit.model
    assert model.weights.cumsum() == pytest.approx(0.5 * lags.cdf(model.lags[1:]), abs=0.03)
    early, peak, late = model.kernel([0.03, 0.2, 0.8])[0, 0]
    assert max(early, late) < peak / 20
    assert fit.log_likelihood > estimate(window, Settings()).log_likelihood + 500


def test_a_coarse_clock_gives_steps_of_whole_ticks():
    model = estimate(branching(stats.expon(scale=0.02), 0.4, 5000, clock=10**6), STEPS).model
    assert model.lags * 1000 == pytest.approx((model.lags * 1000).round())
    assert model.branching_ratio == pytest.approx(0.4, abs=0.04)


def test_poisson_events_get_almost_no_kernel():
    assert estimate(branching(stats.expon(), 0.0, 5000), STEPS).branching_ratio < 0.03


def test_a_one_way_lead_is_found_in_its_direction_and_at_its_lag():
    weights = np.zeros((2, 2, 2))
    weights[1, 0, 1] = 0.6
    truth = Model.of(baseline=[1, 0.5], lags=[0, 0.1, 0.215], weights=weights, types=SIDES)
    model = estimate(simulated(truth, 5000), STEPS).model
    assert model.branching_matrix == pytest.approx(truth.branching_matrix, abs=0.05)
    assert model.kernel([0.05, 0.12, 0.2])[1, 0] == pytest.approx([0, 5.2, 5.2], abs=0.5)

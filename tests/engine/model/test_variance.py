"""The variance of the price that a model of its moves implies, and how it is scored."""

import numpy as np
import pytest

from tests.engine.textbook import EPOCH, SECOND
from tickhawk.engine import Engine, Model, Outage, Settings, TickBatch, fit, simulate
from tickhawk.engine.events.types import PRICE_TYPES
from tickhawk.engine.model.variance import price_variances, variance_rows
from tickhawk.engine.simulation import simulate_counts


def bouncing(weight, decay, rate=1.0):
    weights = [[0, weight], [weight, 0]]
    return Model.of(baseline=[rate, rate], decays=decay, weights=weights, types=PRICE_TYPES)


def as_quotes(model, seconds, seed, tick=0.5):
    run = simulate(model, seconds, seed=seed)
    ticks = run.ticks("X", EPOCH)
    mid = 1000 + tick * np.cumsum(1.0 - 2 * run.type)
    return TickBatch.of("X", ticks.time, "quote", bid=mid - 1, ask=mid + 1)


@pytest.mark.parametrize("decay", [0.1, 5.0, 1e5])
def test_it_matches_the_signature_plot_of_bacry_and_others(decay):
    """Their formula also counts the variance of the mean change over states, which is added."""
    weight, horizons = 0.6, np.array([0.01, 1, 60])
    model, rate = bouncing(weight, decay), 2 / (1 - weight)
    pull, kept = decay * (1 + weight), 1 / (1 + weight)
    settled = -np.expm1(-pull * horizons) / pull
    right = rate * (kept**2 * horizons + (1 - kept**2) * settled)
    drift = (weight * settled) ** 2 * decay**2 * rate / (2 * pull)
    found = price_variances(variance_rows(model, [*horizons]), np.full((2, 1), rate / 2), 1, 1)
    assert found + drift == pytest.approx(right, rel=1e-3)


def test_it_matches_a_simulation_from_an_excited_state_with_uneven_sizes():
    weights = [[[0.3, 0.1], [0.0, 0.1]], [[0.4, 0.0], [0.1, 0.3]]]
    model = Model.of(baseline=[1, 0.5], decays=[50, 1], weights=weights, types=PRICE_TYPES)
    state, horizons = np.array([[200.0, 6.0], [0.0, 1.0]]), [0.1, 3.0]
    counts = simulate_counts(model, horizons, paths=40_000, seed=1, state=state, max_events=10**4)
    sums = np.random.default_rng(0).gamma(2 * counts + 1e-9, 0.25)
    found = price_variances(variance_rows(model, horizons), state, 0.5, 0.375)
    assert found == pytest.approx((sums @ [1, -1]).var(axis=0), rel=0.04)


def test_an_explosive_model_has_none():
    assert variance_rows(bouncing(1.1, 5.0), [1.0]) is None


def test_a_whole_file_fit_gives_the_variance_of_the_price_that_it_was_fitted_to():
    ticks = as_quotes(bouncing(0.5, 20.0), 8000, seed=2)
    found = fit(ticks, Settings(events="price", kernel="exp", horizons=(1, 10)))["X"]
    prices = ticks.bid[ticks.time.searchsorted(EPOCH + SECOND * np.arange(10, 7990)) - 1]
    right = {float(h): np.var(prices[h:] - prices[:-h]) for h in (1, 10)}
    assert found.price_variances == pytest.approx(right, rel=0.1)


def test_the_scores_are_those_of_the_published_variances():
    ticks = as_quotes(bouncing(0.5, 20.0), 1500, seed=3)
    engine = Engine(Settings(events="price", kernel="exp", refit=5, horizons=(2,)))
    reports = [*engine.feed(ticks[:3000]), *engine.feed(Outage()), *engine.feed(ticks[3100:])]
    snapshots = [one for one in (*reports, *engine.flush()) if hasattr(one, "fit")]
    times = np.array([one.time for one in snapshots])
    ends = times + 2 * SECOND
    start, end = (ticks.bid[ticks.time.searchsorted(at, "right") - 1] for at in (times, ends))
    errors = [one.forecasts[0].price_variance for one in snapshots] - (end - start) ** 2
    errors = errors[
        (ends < ticks.time[-1]) & ((ends <= ticks.time[2999]) | (times > ticks.time[3101]))
    ]
    (score,) = engine.scores("X").price_variances
    assert score.forecasts == len(errors)
    assert score.hawkes == pytest.approx(np.sqrt(np.mean(errors**2)))
    assert score.ewma == pytest.approx(score.hawkes, rel=0.05)
    asked = engine.forecast("X", 2, paths=0)[0].price_variance
    assert asked == engine.snapshot("X").forecasts[0].price_variance

"""Each loss against its definition, and its derivatives against finite differences."""

import numpy as np
import pytest

from tests.engine import textbook
from tests.engine.estimation.cases import SECOND, awkward, slow_loss
from tickhawk.engine.estimation.nonlinear import LinkLoss
from tickhawk.engine.estimation.objective import Point
from tickhawk.engine.estimation.squares import LeastSquares
from tickhawk.engine.estimation.step_kernel import StepLikelihood
from tickhawk.engine.model.evaluation import evaluate, residuals

DECAYS = np.array([12.0, 3.0])
CEILING = 5.0
THETA = np.array([[0.4, 0.05, -0.3, -0.1, 0.2], [-0.2, -0.15, 0.1, 0.02, -0.4]])
EDGES = np.array([0, 2, 10]) * (SECOND // 20)
HEIGHTS = SECOND / np.diff(EDGES)


def sigmoid(v):
    return CEILING / (1 + np.exp(-v))


def modified(v):
    return np.log1p((1 + CEILING) * np.exp(v)) * CEILING / (1 + CEILING)


DEFINITIONS = {
    ("exp", False): (np.negative, np.exp),
    ("exp", True): (
        lambda v: np.log1p(np.exp(v) / 1e8) - v,
        lambda v: 1e8 * np.log1p(np.exp(v) / 1e8),
    ),
    ("sigmoid", False): (lambda v: -np.log(sigmoid(v)), sigmoid),
    ("sigmoid", True): (lambda v: modified(v) - v, modified),
}


def scores(theta, time, type):
    return lambda when: theta @ np.append(1, textbook.states(time, type, 2, DECAYS, when))


def assert_derivatives(objective, theta, decays=DECAYS):
    terms, bends = objective.terms(Point(theta, decays)), []
    for p, nudge in enumerate(1e-5 * np.eye(theta.shape[1])):
        up, down = (objective.terms(Point(theta + way * nudge, decays)) for way in (1, -1))
        assert terms.slope[:, p] == pytest.approx((up.value - down.value) / 2e-5, 1e-5, 1e-6)
        bends.append((down.slope - up.slope) / 2e-5)
    for found, bend in zip(terms.curvature, np.swapaxes(bends, 0, 1), strict=True):
        # Where the objective bends upward, the size of the bend stands in for it.
        scale = np.sqrt(np.outer(*[np.abs(bend.diagonal())] * 2))
        values, vectors = np.linalg.eigh(bend / scale)
        assert found == pytest.approx(vectors * np.abs(values) @ vectors.T * scale, 1e-5, 1e-6)


@pytest.mark.parametrize(("link", "logistic"), DEFINITIONS)
def test_link_losses(link, logistic):
    time, type, window = awkward()
    objective = LinkLoss(
        window, link=link, ceiling=CEILING, loss="logistic" if logistic else "likelihood"
    )
    slow = slow_loss(window, scores(THETA, time, type), *DEFINITIONS[link, logistic], time)
    ridge = ((THETA[:, 1:] * np.tile(DECAYS, 2) / 10) ** 2).sum(axis=1) / 2
    assert -objective.terms(Point(THETA, DECAYS)).value == pytest.approx(slow + ridge, rel=1e-7)
    assert_derivatives(objective, THETA)


def test_least_squares():
    (time, type, window), theta = awkward(), np.abs(THETA)
    objective = LeastSquares(window)
    slow = slow_loss(window, scores(theta, time, type), np.negative, lambda v: v**2 / 2, time)
    assert -objective.terms(Point(theta, DECAYS)).value == pytest.approx(slow, rel=1e-7)
    assert_derivatives(objective, theta)


def step_case():
    (time, type, window), theta = awkward(past=False), np.abs(THETA)
    objective = StepLikelihood(window)

    def intensity(when):
        steps = EDGES.searchsorted(when - time) - 1
        counts = [np.sum((type == j) & (steps == k)) for j in (0, 1) for k in (0, 1)]
        return theta @ np.append(1, counts / np.tile(np.diff(EDGES) / SECOND, 2))

    return window, objective, theta, intensity


def test_step_likelihood():
    window, objective, theta, intensity = step_case()
    breaks = (window.time[:, None] + EDGES).ravel()
    slow = slow_loss(window, intensity, lambda v: -np.log(v), lambda v: v, breaks)
    assert -objective.terms(Point(theta, HEIGHTS)).value == pytest.approx(slow, rel=1e-7)
    assert_derivatives(objective, theta, HEIGHTS)


def test_step_residuals_leave_out_the_outage():
    window, objective, theta, intensity = step_case()
    model = objective.model(Point(theta, HEIGHTS))
    rescaled, _ = residuals(model, window)
    ((out, back),), tick = window.outages, SECOND // 20
    unseen = (out < window.time) & (window.time <= back)
    assert np.array_equal(np.isnan(rescaled), unseen)
    # The intensity is constant between the clock's ticks.
    ends = np.arange(window.start + tick, window.time[-1] + 1, tick)
    areas = np.array([intensity(end) * (not out < end <= back) / 20 for end in ends])
    found = evaluate(model, window, np.append(window.start, ends))
    assert found.compensator[1:] == pytest.approx(areas.cumsum(axis=0))
    assert found.intensity[1:] == pytest.approx(np.array([intensity(end) for end in ends]))
    last_sell = window.time[window.type == 1][-1]
    assert np.nansum(rescaled[window.type == 1]) == pytest.approx(areas[ends <= last_sell, 1].sum())

"""Where a loss's quadratic model is least: freely, above 0, or with a branching ratio below 1."""

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import minimize, nnls

from tickhawk.engine.arrays import Floats
from tickhawk.engine.estimation.objective import Objective, Terms
from tickhawk.engine.settings import STATIONARY_LIMIT

_WIDEST_RATIO = 1e4
"""Between two entries of the Perron vector, whose true ratio is infinite for one-way excitation."""


def newton_point(objective: Objective, theta: Floats, terms: Terms, *, stationary: bool) -> Floats:
    """The minimum of the quadratic model at `theta`, within the objective's constraints."""
    if not objective.nonnegative:
        return np.array([row + _free_step(objective, terms, i) for i, row in enumerate(theta)])
    rows = [_Row(objective, theta, terms, i) for i in range(len(theta))]
    point = np.array([row.unbounded for row in rows])
    if stationary and spectral_radius(point) > STATIONARY_LIMIT:
        return shrink(_stationary_point(rows, point))
    return point


def promised_gains(terms: Terms, step: Floats) -> Floats:
    """[target]: the fall in the loss, to first order and halved, as for an unconstrained step."""
    gains: Floats = -(terms.gradient * step).sum(axis=1) / 2
    return gains


def spectral_radius(theta: Floats) -> float:
    return float(np.abs(np.linalg.eigvals(_matrix(theta))).max())


def shrink(theta: Floats) -> Floats:
    """Scale the weights down until the branching ratio is within the limit."""
    factor = STATIONARY_LIMIT / max(spectral_radius(theta), STATIONARY_LIMIT)
    return np.column_stack([theta[:, 0], theta[:, 1:] * factor])


def _matrix(theta: Floats) -> Floats:
    matrix: Floats = theta[:, 1:].reshape(len(theta), len(theta), -1).sum(axis=2)
    return matrix


def _free_step(objective: Objective, terms: Terms, target: int) -> Floats:
    """Where the loss bends downward, the curvature's size stands in for it."""
    usable, step = objective.usable[target], np.zeros(terms.gradient.shape[1])
    if usable.any():
        hessian = terms.hessian[target][usable][:, usable]
        scale = np.sqrt(np.abs(hessian.diagonal()).clip(min=1e-100))
        values, vectors = np.linalg.eigh(hessian / np.outer(scale, scale))
        along = (terms.gradient[target, usable] / scale) @ vectors
        step[usable] = -(vectors @ (along / np.abs(values).clip(min=1e-12))) / scale
    return step


class _Row:
    """One target's quadratic as |factor · y − aim|² / 2, over y = scale · (θ − lower) ≥ 0."""

    def __init__(self, objective: Objective, theta: Floats, terms: Terms, target: int) -> None:
        self.target, self.types = target, len(theta)
        self.lower = np.zeros(theta.shape[1])
        self.lower[0] = objective.baseline_floor * theta[target, 0]
        # A feature that is 0 at every event only adds to the integral: its weight belongs at 0.
        curvature = terms.hessian[target].diagonal()
        self.free = free = objective.usable[target] & (curvature > 1e-60)
        self.scale = np.sqrt(curvature[free])
        self.factor, self.aim = np.empty((0, 0)), np.empty(0)
        if free.any():
            hessian = terms.hessian[target][free][:, free] / np.outer(self.scale, self.scale)
            self.factor = np.linalg.cholesky(hessian + 1e-10 * np.eye(len(hessian))).T
            slope = terms.gradient[target, free] / self.scale
            here = (theta[target] - self.lower)[free] * self.scale
            # Past this slope the answer is 0 anyway, and a larger one would swamp the others.
            slope = slope.clip(max=1e6 * (1 + here.max()))
            self.aim = self.factor @ here - solve_triangular(self.factor, slope, trans="T")
        self.unbounded, self._least = self._solve(self.factor, self.aim)

    def bounded(self, ratios: Floats) -> tuple[Floats, float, float]:
        """Under Σ_j G_ij · ratios_j ≤ the limit: the minimum, its cost, and the multiplier."""
        prices = np.append(0, ratios.repeat((len(self.lower) - 1) // self.types))
        if prices @ self.unbounded <= STATIONARY_LIMIT:
            return self.unbounded, 0.0, 0.0
        # The constraint binds, so it is an equation: a last row, weighted far above the others.
        weight = 1e3 * float(self.scale[(prices > 0)[self.free]].max())
        factor = np.vstack([weight * prices[self.free] / self.scale, self.factor])
        point, least = self._solve(factor, np.append(weight * STATIONARY_LIMIT, self.aim))
        return point, least - self._least, weight**2 * float(prices @ point - STATIONARY_LIMIT)

    def _solve(self, factor: Floats, aim: Floats) -> tuple[Floats, float]:
        point = self.lower.copy()
        if not len(aim):
            return point, 0.0
        solved, distance = nnls(factor, aim, maxiter=100 * len(aim))
        point[self.free] += solved / self.scale
        return point, float(distance) ** 2 / 2


def _stationary_point(rows: list[_Row], unbounded: Floats) -> Floats:
    """The spectral radius of G is within r exactly when G·v ≤ r·v for some v > 0. At a given v the
    targets are apart, with one linear constraint each, so only v is searched for.
    """

    def solve(logs: Floats) -> tuple[Floats, float, Floats]:
        ratios = np.exp(logs - logs[:, None])
        found = [row.bounded(ratios[row.target]) for row in rows]
        points, costs, multipliers = (np.array(column) for column in zip(*found, strict=True))
        flows = multipliers[:, None] * _matrix(points) * ratios
        return points, float(costs.sum()), flows.sum(axis=0) - flows.sum(axis=1)

    if len(rows) == 1:
        return solve(np.zeros(1))[0]
    values, vectors = np.linalg.eig(_matrix(unbounded) + 1e-3)
    logs, reach = np.log(np.abs(vectors[:, values.real.argmax()])), np.log(_WIDEST_RATIO) / 2
    # There is a local minimum for each way of breaking the loops between types. Besides the
    # unconstrained matrix's own v, try the best of those that put one type first or last.
    corners = np.vstack([np.eye(len(rows)), -np.eye(len(rows))]) * reach
    starts = (logs - logs.mean()).clip(-reach, reach), min(corners, key=lambda at: solve(at)[1])
    options = {"jac": True, "method": "L-BFGS-B", "bounds": [(-reach, reach)] * len(rows)}
    found = (minimize(lambda at: solve(at)[1:], start, **options) for start in starts)
    return solve(min(found, key=lambda result: result.fun).x)[0]

"""A limit on the branching ratio, as the prices that keep a Newton step within it.

The spectral radius of G is within r exactly when G·v ≤ r·v for some v > 0. At a given v the
targets are apart, with one linear constraint each, so only v is searched for.
"""

import numpy as np

from tickhawk.engine.arrays import Floats, Mask
from tickhawk.engine.estimation.objective import Point
from tickhawk.engine.estimation.quadratic import bounded_step, bounded_steps
from tickhawk.engine.estimation.terms import Terms
from tickhawk.engine.model.branching import leading_vector, spectral_radius

SETTLED = 1e-4
"""The tolerance of a climb under the limit, whose steps are no more exact than v is."""

_REACH = np.log(1e4) / 2
"""Of log v. The true ratio of two of its entries is infinite for one-way excitation."""


def shrink(point: Point, limit: float | None) -> None:
    """Scale the weights down, in place, until the branching ratio is within the limit."""
    if limit is not None:
        point.weights[:] *= limit / max(spectral_radius(point.weights), limit)


def prices(point: Point, terms: Terms, usable: Mask, limit: float) -> Floats:
    """[target, parameter]: the Lagrange multipliers at the quadratic model's allowed maximum."""
    from scipy.optimize import minimize  # Late, since it takes longer to import than most fits.

    theta, types = point.theta, len(point.theta)
    # A feature that is 0 at every event only adds to the integral: its weight belongs at 0.
    free = usable & (terms.curvature.diagonal(axis1=1, axis2=2) > 1e-60)
    curvature = terms.curvature * (free[:, None] & free[:, :, None])
    curvature += np.eye(theta.shape[1]) * (1e-10 * curvature + ~free[:, None])
    slope = np.where(free, terms.slope, -theta)
    stiffness = 1e6 * Point(curvature.diagonal(0, 1, 2), point.decays).weights.max(axis=(1, 2))
    unbounded = bounded_steps(curvature, slope, -theta, np.ones(theta.shape, bool))

    def solve(logs: Floats) -> tuple[float, Floats, Floats]:
        """Under G·v ≤ limit·v: the gain lost, its gradient in log v, and the prices."""
        ratios, steps = Point(np.zeros(theta.shape), point.decays), unbounded.copy()
        ratios.weights[:] = np.exp(logs - logs[:, None])[:, :, None]
        rows = ratios.theta * free
        for i in np.flatnonzero((rows * (theta + steps)).sum(axis=1) > limit):
            # The constraint binds, so it is an equation: a spring far stiffer than the objective.
            pull = stiffness[i] * rows[i]
            spring = curvature[i] + np.outer(pull, rows[i])
            # Beside the spring, the ridge above is lost to rounding.
            spring[np.diag_indices_from(spring)] *= 1 + 1e-13
            room = limit - rows[i] @ theta[i]
            steps[i] = bounded_step(spring, slope[i] + pull * room, -theta[i])
        excess = ((rows * (theta + steps)).sum(axis=1) - limit).clip(min=0)
        charged = (stiffness * excess)[:, None] * rows
        gain = (slope - np.einsum("iab,ib->ia", curvature, steps) / 2).ravel() @ steps.ravel()
        flows = Point(charged * (theta + steps), point.decays).weights.sum(axis=2)
        return stiffness @ excess**2 / 2 - gain, flows.sum(axis=0) - flows.sum(axis=1), charged

    weights = Point(theta + unbounded, point.decays).weights
    if spectral_radius(weights) <= limit:
        return np.zeros(theta.shape)
    if types == 1:
        return solve(np.zeros(1))[2]
    # There is a local minimum for each way of breaking the loops between types. Besides the
    # unconstrained matrix's own v, try the best of those that put one type first or last.
    logs = np.log(leading_vector(weights.sum(axis=2) + 1e-3))
    corners = np.vstack([np.eye(types), -np.eye(types)]) * _REACH
    starts = (logs - logs.mean()).clip(-_REACH, _REACH), min(corners, key=lambda at: solve(at)[0])
    options = {"jac": True, "method": "L-BFGS-B", "bounds": [(-_REACH, _REACH)] * types}
    found = (minimize(lambda at: solve(at)[:2], start, **options) for start in starts)
    return solve(min(found, key=lambda result: result.fun).x)[2]

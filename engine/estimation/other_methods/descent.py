"""Newton's method, quasi-Newton, steepest descent and Powell's method, for any objective."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy.optimize import minimize

from tickhawk.engine.arrays import Floats
from tickhawk.engine.estimation.newton import maximise_weights
from tickhawk.engine.estimation.objective import (
    Additive,
    LinearLikelihood,
    Objective,
    Solution,
    Terms,
    join,
)
from tickhawk.engine.estimation.stationary import newton_point, promised_gains, shrink

SETTLED = 1e-6
"""A fall in the loss that is not worth another step."""

_CLOSE = 0.01
"""An optimiser has converged if a Newton step from where it stopped promises less than this."""

_NEWTON_STEPS = 200
_EM_STEPS = 6
_DESCENT_STEPS = 20_000

Slope: TypeAlias = Callable[[Floats], tuple[float, Floats]]


def newton(objective: Objective, theta: Floats, tolerance: float = SETTLED) -> Solution:
    """Projected Newton steps. The linear likelihood has them compiled."""
    if isinstance(objective, LinearLikelihood):
        best = maximise_weights(objective.likelihood, objective.decays, objective.point(theta))
        objective.passes += best.passes
        theta = join(best.point.baseline, best.point.weights)
        return Solution(objective, theta, -best.value, best.converged)
    if isinstance(objective, Additive):
        # From far below, Newton's method only doubles a weight each pass; EM gets it near at once.
        for _ in range(_EM_STEPS):
            factors = 1 - objective.terms(theta).gradient / objective.integral.clip(min=1e-100)
            theta = theta * factors
            if factors.max() < 2:
                break
    return damped_newton(objective, theta, tolerance, stationary=False)


def damped_newton(
    objective: Objective, theta: Floats, tolerance: float = SETTLED, *, stationary: bool
) -> Solution:
    """Each target backtracks on its own, unless the loss or the constraint joins them."""
    theta = shrink(theta) if stationary else theta
    terms = objective.terms(theta, hessian=True)
    apart = not stationary and len(terms.loss) == len(theta)

    def pooled(values: Floats) -> Floats:
        return values if apart else values.sum(keepdims=True)

    size = np.ones(len(pooled(terms.loss)))
    step = newton_point(objective, theta, terms, stationary=stationary) - theta
    for _ in range(_NEWTON_STEPS):
        gains, loss = pooled(promised_gains(terms, step)), pooled(terms.loss)
        busy = gains * size > tolerance * size**2 + 1e-13 * np.abs(loss)
        if not busy.any():
            break
        trial = theta + (busy * size)[:, None] * step
        trial = shrink(trial) if stationary else trial
        found = objective.terms(trial, hessian=True)
        better = pooled(found.loss) <= loss - 1e-4 * size * gains * busy
        size = np.where(better, np.minimum(3 * size, 1), size / 4)
        if better.all():
            theta, terms = trial, found
        elif better.any():
            theta, terms = theta.copy(), Terms(*(part.copy() for part in terms))
            for kept, new in zip((theta, *terms), (trial, *found), strict=True):
                kept[better] = new[better]
        if better.any():
            step = newton_point(objective, theta, terms, stationary=stationary) - theta
    converged = promised_gains(terms, step).sum() < max(_CLOSE, len(theta) * tolerance)
    return Solution(objective, theta, float(terms.loss.sum()), bool(converged))


def quasi_newton(objective: Objective, theta: Floats) -> Solution:
    """L-BFGS."""
    options = {"ftol": 0, "gtol": 1e-5, "maxcor": 30, "maxiter": _DESCENT_STEPS, "maxls": 50}
    return _unconstrained(
        objective,
        theta,
        lambda slope, x: minimize(slope, x, jac=True, method="L-BFGS-B", options=options).x,
    )


def steepest_descent(objective: Objective, theta: Floats) -> Solution:
    """Straight down the gradient, with Barzilai and Borwein's step lengths."""

    def descend(slope: Slope, x: Floats) -> Floats:
        (loss, gradient), size = slope(x), 1e-3
        recent = [loss]
        for _ in range(_DESCENT_STEPS):
            steepness = float(gradient @ gradient)
            if steepness < SETTLED / 100 or size < 1e-12:
                break
            loss, next_gradient = slope(x - size * gradient)
            # Those lengths work only if the loss may rise for a few steps.
            if not loss <= max(recent[-10:]) - 1e-4 * size * steepness:
                size /= 4
                continue
            x, bend = x - size * gradient, float(gradient @ (gradient - next_gradient))
            size *= steepness / bend if bend > 0 else 4
            gradient = next_gradient
            recent.append(loss)
        return x

    return _unconstrained(objective, theta, descend)


def powell(objective: Objective, theta: Floats) -> Solution:
    """Line searches along conjugate directions, from the loss alone."""

    def search(slope: Slope, x: Floats) -> Floats:
        # Its tolerance is relative, so the loss is measured from just above where it starts.
        offset, options = slope(x)[0] + 1, {"ftol": 1e-10, "xtol": 1e-4, "maxfev": 100_000}
        found: Floats = minimize(
            lambda x: slope(x)[0] - offset, x, method="Powell", options=options
        ).x
        return found

    return _unconstrained(objective, theta, search)


def judge(objective: Objective, theta: Floats) -> Solution:
    """Say whether a point is the minimum by the loss's curvature, not by an optimiser's word."""
    if isinstance(objective, Additive):
        # These optimisers only approach a bound. A weight worth so few events is on it.
        theta = np.where(theta * objective.integral < 1e-7, 0.0, theta)
    terms = objective.terms(theta, hessian=True)
    step = newton_point(objective, theta, terms, stationary=False) - theta
    left = float(promised_gains(terms, step).sum())
    return Solution(objective, theta, float(terms.loss.sum()), left < _CLOSE)


def _unconstrained(
    objective: Objective, start: Floats, search: Callable[[Slope, Floats], Floats]
) -> Solution:
    """Search in coordinates that have no bounds, and in which a unit is about a standard error.

    Under the linear link they are twice the root of the events that each parameter accounts for.
    Under the others they are whitened by the curvature of the Poisson process's loss.
    """
    usable, theta = objective.usable, objective.poisson()
    if isinstance(objective, Additive):
        objective.terms(start)
        # A source whose only event ends the window has no exposure, and keeps its weights of 0.
        usable = usable & (objective.integral > 1e-9)
        costs: Floats = 4 * np.broadcast_to(objective.integral, usable.shape)[usable]
        first = np.sqrt(start[usable] * costs)

        def place(x: Floats) -> Floats:
            return x**2 / costs

        def pull_back(x: Floats, gradient: Floats) -> Floats:
            return 2 * x / costs * gradient
    else:
        hessians = objective.terms(theta, hessian=True).hessian
        blocks = [_whiten(h[u][:, u]) for h, u in zip(hessians, usable, strict=True) if u.any()]
        first = np.zeros(usable.sum())

        def place(x: Floats) -> Floats:
            moves = np.einsum("iab,ib->ia", blocks, x.reshape(len(blocks), -1))
            return np.asarray(start[usable] + moves.ravel())

        def pull_back(x: Floats, gradient: Floats) -> Floats:
            return np.ravel(np.einsum("iab,ia->ib", blocks, gradient.reshape(len(blocks), -1)))

    def slope(x: Floats) -> tuple[float, Floats]:
        theta[usable] = place(x)
        terms = objective.terms(theta)
        return float(terms.loss.sum()), pull_back(x, terms.gradient[usable])

    theta[usable] = place(search(slope, first))
    return judge(objective, theta)


def _whiten(hessian: Floats) -> Floats:
    scale = np.sqrt(np.abs(hessian.diagonal()).clip(min=1e-100))
    values, vectors = np.linalg.eigh(hessian / np.outer(scale, scale))
    whitened: Floats = vectors / np.sqrt(np.abs(values).clip(min=1e-12)) / scale[:, None]
    return whitened

"""Quasi-Newton, steepest descent and Powell's method. Each minimises minus the objective."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import minimize

from tickhawk.engine.arrays import Floats, Mask
from tickhawk.engine.estimation.nonlinear import eigen_split
from tickhawk.engine.estimation.objective import Objective, Point
from tickhawk.engine.estimation.terms import GRADIENT
from tickhawk.engine.settings import Method

_DESCENT_STEPS = 20_000

Slope: TypeAlias = Callable[[Floats], tuple[float, Floats]]


def descend(objective: Objective, start: Point, usable: Mask, method: Method) -> tuple[Point, int]:
    """Search in coordinates that have no bounds, and in which a unit is about a standard error.

    Under the linear link they are twice the root of the events that each parameter accounts for.
    Under the others they are whitened by the curvature at the Poisson process.
    """
    origin, passes = start.theta[usable], 0
    if objective.additive:
        costs = 4 * objective.terms(start, GRADIENT).cost[usable]
        first = np.sqrt(origin * costs)
    else:
        curvatures = objective.terms(objective.poisson(start.decays)).curvature
        splits = (eigen_split(h[u][:, u]) for h, u in zip(curvatures, usable, strict=True))
        whiten = block_diag(*(axes / np.sqrt(sizes) / scale for scale, sizes, axes in splits))
        first = np.zeros(len(origin))

    def slope(x: Floats) -> tuple[float, Floats]:
        nonlocal passes
        start.theta[usable] = x**2 / costs if objective.additive else origin + whiten @ x
        terms, passes = objective.terms(start, GRADIENT), passes + 1
        fall = -terms.slope[usable]
        return -terms.value.sum(), 2 * x / costs * fall if objective.additive else fall @ whiten

    searches = {"quasi-newton": _quasi_newton, "steepest-descent": _steepest, "powell": _powell}
    slope(searches[method](slope, first))
    return start, passes


def _quasi_newton(slope: Slope, x: Floats) -> Floats:
    options = {"ftol": 0, "gtol": 1e-5, "maxcor": 30, "maxiter": _DESCENT_STEPS, "maxls": 50}
    return np.asarray(minimize(slope, x, jac=True, method="L-BFGS-B", options=options).x)


def _steepest(slope: Slope, x: Floats) -> Floats:
    """Straight down the gradient, with Barzilai and Borwein's step lengths."""
    (loss, gradient), size = slope(x), 1e-3
    recent = [loss]
    for _ in range(_DESCENT_STEPS):
        steepness = float(gradient @ gradient)
        if steepness < 1e-8 or size < 1e-12:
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


def _powell(slope: Slope, x: Floats) -> Floats:
    """Line searches along conjugate directions, from the loss alone."""
    # Its tolerance is relative, so the loss is measured from just above where it starts.
    offset, options = slope(x)[0] + 1, {"ftol": 1e-10, "xtol": 1e-4, "maxfev": 100_000}
    found = minimize(lambda x: slope(x)[0] - offset, x, method="Powell", options=options)
    return np.asarray(found.x)

"""Optimisers to compare with Newton's method. Only the `method` setting loads them."""

import numpy as np

from tickhawk.engine.arrays import Floats
from tickhawk.engine.estimation.decays import Bounds
from tickhawk.engine.estimation.newton import maximise
from tickhawk.engine.estimation.objective import Objective, Optimum, Point
from tickhawk.engine.estimation.other_methods.descent import descend
from tickhawk.engine.estimation.other_methods.em import em
from tickhawk.engine.estimation.terms import GRADIENT
from tickhawk.engine.settings import Method

_CLOSE = 0.01
"""A method has converged if Newton's, from where it stopped, gains fewer nats than this."""


def solve(
    method: Method, objective: Objective, decays: Floats, warm: Point | None, bounds: Bounds | None
) -> Optimum:
    """Only EM takes `bounds`, and then fits the decay too."""
    start, present = objective.start(decays, warm), objective.counts > 0
    usable = np.outer(present, np.append(True, present.repeat(len(decays))))
    if objective.additive:
        # EM and the square roots of the other methods cannot leave an exact 0.
        start.theta[:] = np.maximum(start.theta, objective.start(decays, None).theta / 1000)
        # A source whose only event ends the window has no exposure, and keeps its weights of 0.
        usable &= objective.terms(start, GRADIENT).cost > 1e-9
        start.theta[~usable] = 0
    if method == "em":
        point, passes = em(objective, start, usable, bounds)
    else:
        point, passes = descend(objective, start, usable, method)
    if objective.additive:
        # These methods only approach a bound. A weight worth so few events is on it.
        point.theta[point.theta * objective.terms(point, GRADIENT).cost < 1e-7] = 0
    value = float(objective.terms(point, GRADIENT).value.sum())
    converged = maximise(objective, point.decays, point).value < value + _CLOSE
    return Optimum(point, value, passes, converged)

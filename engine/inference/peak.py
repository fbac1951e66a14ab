"""The maximum of a fit's objective, as the start of other climbs."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from tickhawk.engine.arrays import Floats
from tickhawk.engine.estimation.estimator import Estimate
from tickhawk.engine.estimation.newton import Bounds, maximise
from tickhawk.engine.estimation.objective import Objective, Optimum, Point
from tickhawk.engine.model.parameters import leading_vector


@dataclass(frozen=True, slots=True, eq=False)
class Peak:
    """Under the likelihood's loss, with the fit's own penalty and no limit."""

    objective: Objective
    bounds: Bounds | None
    top: Optimum
    inflation: float
    """Σw² / Σw over the events' forgetting weights: the scale of a likelihood-ratio statistic."""
    events: float
    """The effective number, (Σw)² / Σw²."""

    @classmethod
    def near(cls, estimate: Estimate) -> Self:
        """Climb from a fit, which another loss or a limit may have left off the peak."""
        objective = replace(estimate.objective.likelihood(), limit=None)
        window, start = objective.window, estimate.optimum.point
        inflation, events = 1.0, float(len(window.time))
        if window.half_life:
            weights = window.event_weights()
            inflation = float(weights @ weights / weights.sum())
            events = float(weights.sum()) / inflation
        top = maximise(objective, start.decays, start, estimate.bounds)
        return cls(objective, estimate.bounds, top, inflation, events)

    def priced(self, price: Floats) -> Objective:
        """The objective with a further price on each entry of the branching matrix."""
        own = self.objective.price
        return replace(self.objective, price=price[:, :, None] + (0.0 if own is None else own))

    def climb(self, objective: Objective, start: Point, bounds: Bounds | None = None) -> Optimum:
        """The maximum uphill of `start`; in the decay too, if that is fitted."""
        return maximise(objective, start.decays, start, bounds or self.bounds)


def ratio_gradient(matrix: Floats, events: float) -> Floats:
    """The derivative of the branching ratio in each entry of the branching matrix.

    It is u·vᵀ / uᵀv, from the left and right leading eigenvectors. Where influence runs one way
    only, uᵀv may be 0 and the derivative infinite; entries are raised by their noise to avoid that.
    """
    if len(matrix) == 1:
        return np.ones((1, 1))
    raised = np.maximum(matrix, 0.1 / math.sqrt(events))
    left, right = leading_vector(raised.T), leading_vector(raised)
    return np.outer(left, right) / (left @ right)

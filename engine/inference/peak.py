"""The maximum of a fit's objective, as the start of other climbs."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from tickhawk.engine.arrays import Floats
from tickhawk.engine.estimation.decays import multiscale_decays
from tickhawk.engine.estimation.estimator import Estimate
from tickhawk.engine.estimation.newton import ROUGH, SETTLED, Bounds, maximise
from tickhawk.engine.estimation.objective import Objective, Optimum, Point
from tickhawk.engine.estimation.terms import Terms
from tickhawk.engine.inference.noise import shed_noise
from tickhawk.engine.model.parameters import leading_vector, spectral_radius


@dataclass(frozen=True, eq=False)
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
        start = estimate.optimum.point
        return cls._at(
            objective, maximise(objective, start.decays, start, estimate.bounds), estimate.bounds
        )

    @classmethod
    def wide(cls, estimate: Estimate) -> Self:
        """At all the time scales that the window can show, the fit's own among them."""
        window, start = estimate.objective.window, estimate.optimum.point
        decays = multiscale_decays(window, estimate.clock, share=0.1)
        if estimate.model.lags is not None:
            return cls._at(Objective(window), maximise(Objective(window), decays), None)
        apart = np.abs(np.log(decays[:, None] / start.decays)).min(axis=1) > 0.3
        decays = np.sort(np.append(decays[apart], start.decays))[::-1].copy()
        objective = replace(estimate.objective.likelihood(), limit=None)
        return cls._at(objective, maximise(objective, decays, start, tolerance=ROUGH), None)

    @classmethod
    def _at(cls, objective: Objective, top: Optimum, bounds: Bounds | None) -> Self:
        inflation, events = 1.0, float(len(objective.window.time))
        if objective.window.half_life:
            weights = objective.window.event_weights()
            inflation = float(weights @ weights / weights.sum())
            events = float(weights.sum()) / inflation
        return cls(objective, bounds, top, inflation, events)

    @cached_property
    def terms(self) -> Terms:
        return self.objective.terms(self.top.point, in_decay=self.bounds is not None)

    @cached_property
    def shed(self) -> Point:
        """The top, without the noise of many weights."""
        return shed_noise(self.top.point, self.terms, self.inflation)

    @property
    def noise(self) -> float:
        """What that noise adds to the branching ratio."""
        return max(spectral_radius(self.top.point.weights) - spectral_radius(self.shed.weights), 0)

    def priced(self, price: Floats) -> Objective:
        """The objective with a further price on each entry of the branching matrix."""
        own = self.objective.price
        return replace(self.objective, price=price[:, :, None] + (0.0 if own is None else own))

    def climb(self, objective: Objective, start: Point, tolerance: float = SETTLED) -> Optimum:
        """The maximum uphill of `start`; in the decay too, if that is fitted."""
        return maximise(objective, start.decays, start, self.bounds, tolerance)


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

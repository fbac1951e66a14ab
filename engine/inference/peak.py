"""The maximum of a fit's objective, as the start of other climbs."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from tickhawk.engine.arrays import Floats
from tickhawk.engine.estimation.decays import Bounds, multiscale_decays
from tickhawk.engine.estimation.estimator import Estimate, in_singles
from tickhawk.engine.estimation.newton import ROUGH, maximise
from tickhawk.engine.estimation.objective import Objective, Optimum, Point, penalise
from tickhawk.engine.estimation.parabola import MANY_EVENTS, summit
from tickhawk.engine.estimation.terms import Terms
from tickhawk.engine.events.window import Window
from tickhawk.engine.inference.noise import shed_noise
from tickhawk.engine.model.branching import leading_vector, spectral_radius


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
    parabola: tuple[Point, Terms] | None = None
    """A quadratic model that may stand in for it, as far as an interval reaches."""

    @classmethod
    def near(cls, estimate: Estimate) -> Self:
        """A stream's kept one, or else by a climb: another loss or a limit stops off the peak."""
        objective = replace(estimate.objective.likelihood(), limit=None)
        peak, anchor = cls._at(objective, estimate.optimum, estimate.bounds), estimate.anchor
        is_parabola = peak.events >= MANY_EVENTS and not estimate.bounds
        if is_parabola and anchor:
            return replace(peak, parabola=(anchor.point, anchor.terms))
        top = peak.climb(objective, peak.top.point, ROUGH / 10)
        parabola = (top.point, objective.terms(top.point)) if is_parabola else None
        return replace(peak, top=top, parabola=parabola)

    @classmethod
    def wide(cls, estimate: Estimate) -> Self:
        """At all the time scales that the window can show, the fit's own among them."""
        window, start = estimate.objective.window, estimate.optimum.point
        decays = multiscale_decays(window, estimate.clock, share=0.1)
        if estimate.model.lags is not None:
            return cls._at(Objective(window), maximise(Objective(window), decays), None)
        apart = np.abs(np.log(decays[:, None] / start.decays)).min(axis=1) > 0.3
        decays = np.sort(np.append(decays[apart], start.decays))[::-1].copy()
        single = in_singles(estimate.settings, window)
        objective = replace(estimate.objective.likelihood(), limit=None, single=single)
        return cls._at(objective, maximise(objective, decays, start, tolerance=rough(window)), None)

    @classmethod
    def _at(cls, objective: Objective, top: Optimum, bounds: Bounds | None) -> Self:
        inflation, events = 1.0, float(len(objective.window.time))
        if objective.window.half_life:
            weights = objective.window.event_weights()
            inflation = float(weights @ weights / weights.sum())
            events = float(weights.sum()) / inflation
        return cls(objective, bounds, top, inflation, events)

    @property
    def curvature(self) -> Floats:
        assert self.top.curvature is not None, "Newton's method always leaves one"
        return self.top.curvature

    @cached_property
    def shed(self) -> Point:
        """The top, without the noise of many weights."""
        return shed_noise(self.objective, self.top, self.inflation)

    @property
    def noise(self) -> float:
        """What that noise adds to the branching ratio."""
        return max(spectral_radius(self.top.point.weights) - spectral_radius(self.shed.weights), 0)

    def priced(self, price: Floats, start: Point) -> Optimum:
        """The maximum with a further price on each entry of the branching matrix."""
        if self.parabola:
            point, (value, slope, curvature, cost) = self.parabola
            terms = Terms(value.copy(), slope.copy(), curvature, cost.copy())
            penalise(terms, point, price[:, :, None])
            return summit(point, terms, start)[0]
        own = self.objective.price
        total = price[:, :, None] + (0.0 if own is None else own)
        return self.climb(replace(self.objective, price=total), start, ROUGH / 5)

    def climb(self, objective: Objective, start: Point, tolerance: float) -> Optimum:
        """The maximum uphill of `start`; in the decay too, if that is fitted."""
        return maximise(objective, start.decays, start, self.bounds, tolerance)


def rough(window: Window) -> float:
    """The tolerance of the climbs that the diagnostics compare: many events keep a step true."""
    return min(max(len(window.time) / MANY_EVENTS / 4, ROUGH), 5.0)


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

"""From the settings to an objective, and from one window after another to its maximum."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from tickhawk.engine.arrays import Floats
from tickhawk.engine.estimation.anchor import LEAST_EVENTS, Anchor, climb_from
from tickhawk.engine.estimation.decay_search import Trail, best_decay, refine_decay
from tickhawk.engine.estimation.decays import Bounds, decay_bounds, multiscale_decays, resolution
from tickhawk.engine.estimation.newton import maximise
from tickhawk.engine.estimation.nonlinear import LinkLoss, choose_ceiling
from tickhawk.engine.estimation.objective import Objective, Optimum, Point
from tickhawk.engine.estimation.squares import LeastSquares
from tickhawk.engine.estimation.step_kernel import StepLikelihood, best_reach
from tickhawk.engine.events.window import Window
from tickhawk.engine.model import Model
from tickhawk.engine.settings import STATIONARY_LIMIT, Settings

_SINGLE_TOLERANCE = 0.1
"""Nats: far more than single precision loses."""


def in_singles(settings: Settings, window: Window | None = None) -> bool:
    """Whether single precision may serve this window, or else some that a stream will have."""
    if window and (window.length is None or len(window.time) < LEAST_EVENTS):
        return False
    plain = (settings.method, settings.loss, settings.link) == ("newton", "likelihood", "linear")
    return plain and bool(settings.refit) and settings.refit_tolerance >= _SINGLE_TOLERANCE


class Estimate(NamedTuple):
    """A window's objective, and its maximum."""

    settings: Settings
    objective: Objective
    optimum: Optimum
    model: Model
    clock: float
    """The timestamps' resolution, in seconds."""
    bounds: Bounds | None
    """The limits of the decay, where it is fitted."""
    anchor: Anchor | None = None


@dataclass(slots=True, eq=False)
class Estimator:
    """A stream keeps one between refits. What it remembers makes the next fit faster."""

    settings: Settings
    model: Model | None = None
    trail: Trail | None = None
    anchor: Anchor | None = None

    def copy(self) -> "Estimator":
        return Estimator(self.settings, self.model, self.trail, self.anchor)

    def fit(self, window: Window) -> Estimate:
        objective, clock = self._objective(window), resolution(window)
        bounds = decay_bounds(window, clock) if self.settings.fits_decay else None
        optimum, trail = self._search(objective, clock, bounds)
        if objective.single and not optimum.converged:
            objective = replace(objective, single=False)
            optimum, trail = self._search(objective, clock, bounds)
        model = objective.model(optimum.point)
        if self.settings.stationary and (model.branching_ratio or 0.0) > STATIONARY_LIMIT:
            objective = replace(objective, limit=STATIONARY_LIMIT, single=False)
            optimum, trail = self._search(objective, clock, bounds)
            model = objective.model(optimum.point)
        self.model, self.trail = model, trail
        return Estimate(self.settings, objective, optimum, model, clock, bounds, self.anchor)

    def _objective(self, window: Window) -> Objective:
        settings = self.settings
        if settings.link != "linear":
            ceiling = choose_ceiling(window, settings)
            return LinkLoss(window, link=settings.link, ceiling=ceiling, loss=settings.loss)
        if settings.kernel == "nonparametric":
            return StepLikelihood(window)
        if settings.loss == "least-squares":
            return LeastSquares(window)
        # One scale is no faster in singles, and a flat peak in the decay would feel their rounding.
        return Objective(window, single=in_singles(settings, window) and not settings.fits_decay)

    def _search(
        self, objective: Objective, clock: float, bounds: Bounds | None
    ) -> tuple[Optimum, Trail | None]:
        warm = objective.point(self.model) if self.model else None
        if bounds:
            # The gains of least squares are not nats, so no rival can be ruled out.
            trail = None if self.settings.loss == "least-squares" else self.trail
            followed = self._follow(objective, warm, bounds) if warm and trail else None
            solve = partial(self._solve, objective)
            optimum, trail = best_decay(objective, bounds, solve, followed, trail)
            if not (followed and optimum.point is followed.point):
                self.anchor = None
            return optimum, trail
        if self.settings.kernel == "nonparametric":
            decays, warm = best_reach(objective, clock), None
        elif self.settings.decays:
            decays = np.array(sorted(self.settings.decays, reverse=True))
        else:
            decays = multiscale_decays(objective.window, clock)
        if warm:
            optimum = self._follow(objective, objective.start(decays, warm), None)
            if optimum.converged and math.isfinite(optimum.value):
                return optimum, None
        self.anchor = None
        return self._solve(objective, decays, None), None

    def _follow(self, objective: Objective, warm: Point, bounds: Bounds | None) -> Optimum:
        """The peak nearest to the last fit, to within the tolerance."""
        settings, anchor, self.anchor = self.settings, self.anchor, None
        tolerance, period = settings.refit_tolerance, settings.refit
        if tolerance and period and settings.method == "newton" and Anchor.serves(objective, warm):
            optimum, self.anchor = climb_from(anchor, objective, warm, bounds, tolerance, period)
            if optimum.converged:
                return optimum
        return self._solve(objective, warm.decays, warm, bounds)

    def _solve(
        self, objective: Objective, decays: Floats, warm: Point | None, bounds: Bounds | None = None
    ) -> Optimum:
        """The maximum by the chosen method; given `bounds`, the nearest peak in the decay."""
        method = self.settings.method if objective.limit is None else "newton"
        if method == "newton" and (not bounds or (objective.compiled and not objective.limit)):
            return maximise(objective, decays, warm, bounds)
        if bounds and method != "em":
            return refine_decay(partial(self._solve, objective), decays, warm, bounds)
        # Imported late: it brings scipy.optimize, which takes longer to import than most fits.
        from tickhawk.engine.estimation.other_methods import solve

        return solve(method, objective, decays, warm, bounds)

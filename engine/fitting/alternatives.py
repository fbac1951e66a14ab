"""Every estimator but the engine's default, by one routine: an objective, an optimiser, and a
search over whatever the objective holds fixed (the `exp` decay, or the reach of the steps).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from tickhawk.engine.arrays import Floats
from tickhawk.engine.fitting import optimisers
from tickhawk.engine.fitting.decays import multiscale_decays
from tickhawk.engine.fitting.em import em
from tickhawk.engine.fitting.likelihood import Likelihood
from tickhawk.engine.fitting.nonlinear import LinkLoss, choose_ceiling
from tickhawk.engine.fitting.objective import LinearLikelihood, Objective, Solution
from tickhawk.engine.fitting.quadratic import spectral_radius
from tickhawk.engine.fitting.squares import LeastSquares
from tickhawk.engine.fitting.steps import STEPS_PER_DECADE, StepLikelihood, step_edges
from tickhawk.engine.model import Model
from tickhawk.engine.results import Fit
from tickhawk.engine.settings import STATIONARY_LIMIT, Method, Settings
from tickhawk.engine.ticks import SECOND

_OPTIMISERS: dict[Method, Callable[[Objective, Floats], Solution]] = {
    "newton": optimisers.newton,
    "quasi-newton": optimisers.quasi_newton,
    "steepest-descent": optimisers.steepest_descent,
    "powell": optimisers.powell,
    "em": em,
}

_SPACING = math.log(10) / 2
"""Of the decays that a search tries first, in logs."""

_ROUGH = 0.05
"""The tolerance of fits that only rank decays or reaches."""

_MOST_PEAKS = 3

_RIVAL_PACE = 0.5
"""The nats that a distant decay is assumed to gain, at most, from each new event."""

_PRICE_OF_A_STEP = 2.0
"""In nats: what each weight above 0 must earn for longer lags to be kept."""


class Estimate(NamedTuple):
    model: Model
    log_likelihood: float
    passes: int
    converged: bool
    rival_gain: float | None = None


def fit_alternative(
    likelihood: Likelihood,
    settings: Settings,
    clock: float,
    bounds: tuple[float, float] | None,
    previous: Fit | None,
) -> Estimate:
    """`bounds` are the decay's, where it is fitted."""
    run = _Run(likelihood, settings, choose_ceiling(likelihood.window, settings), [])
    warm, rival = previous.model if previous else None, None
    if settings.kernel == "nonparametric":
        best = run.fit_steps(clock)
    elif bounds:
        best, rival = run.fit_decay(bounds, previous)
    else:
        fixed = np.array(sorted(settings.decays, reverse=True), np.float64)
        decays = fixed if len(fixed) else multiscale_decays(likelihood.window, clock)
        best = run.solve(run.objective(decays), warm)
        if warm and not best.converged:
            best = run.solve(run.objective(decays), None)
    value = best.objective.log_likelihood(best)
    passes = sum(objective.passes for objective in run.made)
    return Estimate(best.model, value, passes, best.converged, rival)


@dataclass(slots=True)
class _Run:
    likelihood: Likelihood
    settings: Settings
    ceiling: float
    made: list[Objective]

    def objective(self, decays: Floats, loss: str | None = None) -> Objective:
        link, loss = self.settings.link, loss or self.settings.loss
        if link != "linear":
            logistic = loss == "logistic"
            self.made.append(
                LinkLoss(self.likelihood, decays, link, self.ceiling, logistic=logistic)
            )
        else:
            linear = LeastSquares if loss == "least-squares" else LinearLikelihood
            self.made.append(linear(self.likelihood, decays))
        return self.made[-1]

    def solve(self, objective: Objective, warm: Model | None, *, rough: bool = False) -> Solution:
        """The minimum at fixed decays. A rough one is always Newton's, as the cheapest."""
        settings = self.settings
        if warm is None and (settings.link, settings.loss) == ("sigmoid", "likelihood"):
            # That likelihood is not concave: start from the minimum of the convex loss.
            convex = self.objective(objective.decays, "logistic")
            warm = optimisers.newton(convex, convex.start(None), 1.0).model
        start = objective.start(warm)
        if rough:
            return self.constrain(optimisers.newton(objective, start, _ROUGH))
        return self.constrain(_OPTIMISERS[settings.method](objective, start))

    def constrain(self, found: Solution) -> Solution:
        if not self.settings.stationary or spectral_radius(found.theta) <= STATIONARY_LIMIT:
            return found
        start = found.objective.start(found.model)
        return optimisers.damped_newton(found.objective, start, stationary=True)

    def fit_steps(self, clock: float) -> Solution:
        """Drop half a decade of the longest lags at a time, and keep the best by a penalised loss.

        Steps that the kernel does not reach would only gather noise, all of it above 0.
        """
        edges, warm = step_edges(self.likelihood.window, clock), None
        scored: list[tuple[float, Objective]] = []
        for count in range(len(edges), 1, -(STEPS_PER_DECADE // 2)):
            self.made.append(StepLikelihood(self.likelihood, edges[:count]))
            found = self.solve(self.made[-1], warm, rough=True)
            price = _PRICE_OF_A_STEP * np.count_nonzero(found.theta[:, 1:])
            scored.append((found.loss + price, found.objective))
            warm = found.model
            if found.loss > min(score for score, _ in scored):
                break
        return self.solve(min(scored, key=lambda pair: pair[0])[1], None)

    def fit_decay(
        self, bounds: tuple[float, float], previous: Fit | None
    ) -> tuple[Solution, float | None]:
        """The best of all decays, and the most that a distant one gains over the Poisson process.

        A warm fit follows the last peak for as long as no other can have overtaken it.
        """
        window, (low, high) = self.likelihood.window, bounds
        plain = self.objective(np.array([low]))
        poisson = float(plain.terms(plain.poisson()).loss.sum())
        if previous is not None and previous.rival_gain is not None:
            new_events = len(window.time) - int(window.time.searchsorted(previous.end, "right"))
            rival = previous.rival_gain + _RIVAL_PACE * new_events
            old = previous.model
            followed = self.refine(min(max(old.decays[0], low), high), bounds, old)
            near = abs(math.log(followed.model.decays[0] / old.decays[0])) < 0.9 * _SPACING
            if followed.converged and near and poisson - followed.loss > rival:
                return followed, rival

        # A kernel that is spent within the shortest gap explains nothing.
        gaps = np.diff(window.time)
        top = min(
            high, max(low, 3 * SECOND / gaps[gaps > 0].min(initial=window.end - window.start))
        )
        grid = np.geomspace(top, low, math.ceil(math.log(top / low) / _SPACING) + 1).tolist()
        gains, warm = [], None
        for decay in grid:
            found = self.solve(self.objective(np.array([decay])), warm, rough=True)
            gains.append(poisson - found.loss)
            warm = found.model
        walled = [-math.inf, *gains, -math.inf]
        floor = max(gains) - 0.15 * abs(max(gains)) - 2
        peaks = [g for g, gain in enumerate(gains) if walled[g] < gain >= max(walled[g + 2], floor)]
        peaks = sorted(peaks, key=lambda g: -gains[g])[:_MOST_PEAKS]
        climbed = [(self.refine(grid[g], bounds, None), g) for g in peaks]
        best, place = min(climbed, key=lambda pair: pair[0].loss)
        if (
            self.settings.loss == "least-squares"
        ):  # Its gains are not nats, and its search is cheap.
            return best, None
        rivals = max((gain for g, gain in enumerate(gains) if abs(g - place) > 1), default=0.0)
        lead = min(gains[place] - rivals, _RIVAL_PACE * len(window.time) / 2)
        return best, poisson - best.loss - lead

    def refine(self, decay: float, bounds: tuple[float, float], warm: Model | None) -> Solution:
        """The peak within one grid step of `decay`, by Brent's method on the loss's profile."""
        objective = self.objective(np.array([decay]))
        if self.settings.method == "em":
            found = em(objective, objective.start(warm), bounds)
            if self.constrain(found) is found:
                return found
            objective = self.objective(np.array([decay]))
        tried = [self.solve(objective, warm)]

        def profile(shift: float) -> float:
            nearest = min(tried, key=lambda s: abs(math.log(s.objective.decays[0] / decay) - shift))
            tried.append(
                self.solve(self.objective(np.array([decay * math.exp(shift)])), nearest.model)
            )
            return tried[-1].loss

        reach = np.log(np.array(bounds) / decay).clip(-_SPACING, _SPACING)
        if reach[0] < reach[1]:
            minimize_scalar(profile, bounds=reach, method="bounded", options={"xatol": 2e-4})
        return min(tried, key=lambda found: found.loss)

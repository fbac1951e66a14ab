"""Every estimator but the engine's default, by one routine: an objective, an optimiser, and a
search over whatever the objective holds fixed (the `exp` decay, or the reach of the steps).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tickhawk.engine.arrays import Floats
from tickhawk.engine.estimation.decays import multiscale_decays
from tickhawk.engine.estimation.likelihood import Likelihood
from tickhawk.engine.estimation.nonlinear import LinkLoss, choose_ceiling
from tickhawk.engine.estimation.objective import LinearLikelihood, Objective, Solution
from tickhawk.engine.estimation.other_methods import descent as optimisers
from tickhawk.engine.estimation.other_methods.em import em
from tickhawk.engine.estimation.profile_search import DecaySearch, refine_decay
from tickhawk.engine.estimation.squares import LeastSquares
from tickhawk.engine.estimation.stationary import spectral_radius
from tickhawk.engine.estimation.step_kernel import STEPS_PER_DECADE, StepLikelihood, step_edges
from tickhawk.engine.model import Model
from tickhawk.engine.model.results import Fit
from tickhawk.engine.settings import STATIONARY_LIMIT, Method, Settings

_OPTIMISERS: dict[Method, Callable[[Objective, Floats], Solution]] = {
    "newton": optimisers.newton,
    "quasi-newton": optimisers.quasi_newton,
    "steepest-descent": optimisers.steepest_descent,
    "powell": optimisers.powell,
    "em": em,
}

_ROUGH = 0.05
"""The tolerance of fits that only rank decays or reaches."""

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

    def is_allowed(self, found: Solution) -> bool:
        return not self.settings.stationary or spectral_radius(found.theta) <= STATIONARY_LIMIT

    def constrain(self, found: Solution) -> Solution:
        if self.is_allowed(found):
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
        """The best of all decays, and the most that a distant one gains over Poisson."""

        def at(decay: float, warm: Model | None, rough: bool) -> Solution:
            return self.solve(self.objective(np.array([decay])), warm, rough=rough)

        def refine(decay: float, warm: Model | None) -> Solution:
            if self.settings.method == "em":
                objective = self.objective(np.array([decay]))
                found = em(objective, objective.start(warm), bounds)
                if self.is_allowed(found):
                    return found
            return refine_decay(at, decay, bounds, warm)

        plain = self.objective(np.array(bounds[:1]))
        poisson = float(plain.terms(plain.poisson()).loss.sum())
        search = DecaySearch(self.likelihood.window, bounds, poisson, at, refine)
        if self.settings.loss == "least-squares":
            # Its gains are not nats, so no rival can be ruled out; but its search is cheap.
            return search.highest()[0], None
        return (previous and search.follow(previous)) or search.highest()

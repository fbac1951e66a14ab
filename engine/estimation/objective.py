"""What an optimiser sees of an estimator: a loss over the parameters, at fixed decays.

`theta[target]` is that target's baseline and then its weights[source, scale], flattened.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tickhawk.engine.arrays import Floats
from tickhawk.engine.estimation.likelihood import Likelihood, Parameters
from tickhawk.engine.model import Model


class Terms(NamedTuple):
    """A loss at one point."""

    loss: Floats
    """[target], or one sum over them all."""
    gradient: Floats
    """[target, parameter]."""
    hessian: Floats
    """[target, parameter, parameter]; empty unless it was asked for."""


class Solution(NamedTuple):
    """Where an optimiser stopped."""

    objective: "Objective"
    theta: Floats
    loss: float
    converged: bool

    @property
    def model(self) -> Model:
        return self.objective.model(self.theta)


NO_HESSIAN: Floats = np.empty((0, 0, 0))


class Objective(ABC):
    """A loss on one window. The defaults here are the linear link's."""

    nonnegative = True
    baseline_floor = 0.0
    """The least share of a baseline that one step may leave."""

    def __init__(self, likelihood: Likelihood, decays: Floats) -> None:
        self.likelihood, self.decays, self.passes = likelihood, decays, 0
        present = likelihood.counts > 0
        self.usable: NDArray[np.bool_] = np.outer(
            present, np.append(True, present.repeat(len(decays)))
        )
        """What is fitted; the parameters of a type with no events stay as `poisson` has them."""

    @abstractmethod
    def terms(self, theta: Floats, *, hessian: bool = False) -> Terms:
        """The loss and its derivatives."""

    def log_likelihood(self, solution: Solution) -> float:
        return -solution.loss

    def poisson(self) -> Floats:
        """Each type's mean rate, and no excitation."""
        theta = np.zeros(self.usable.shape)
        theta[:, 0] = self.likelihood.counts / self.likelihood.window.exposure
        return theta

    def start(self, warm: Model | None) -> Floats:
        """Where to begin: at the weights of `warm` for the scales that it shares with these."""
        if warm is None:
            return self.poisson()
        weights = warm.weights
        if len(self.decays) > 1 or len(warm.decays) > 1:
            weights = weights @ np.isclose(warm.decays[:, None], self.decays, atol=0)
        return np.where(self.usable, join(warm.baseline, weights), self.poisson())

    def model(self, theta: Floats) -> Model:
        weights = theta[:, 1:].reshape(len(theta), len(theta), -1).copy()
        return Model(self.likelihood.window.types, theta[:, 0].copy(), self.decays, weights)


class Additive(Objective):
    """Minus the linear link's log-likelihood, Σ log θ·x − θ·∫x dt, for any features x ≥ 0."""

    baseline_floor = 0.1
    """At a baseline of 0, an event with none before it would have no intensity at all."""

    integral: Floats
    """[parameter]: ∫x dt."""

    def start(self, warm: Model | None) -> Floats:
        """Cold, half of the events are background and the rest are shared among the weights."""
        counts = np.maximum(self.likelihood.counts, 1)
        shares = counts[:, None] / counts / (2 * len(counts) * len(self.decays))
        even = self.usable * join(self.poisson()[:, 0] / 2, shares.repeat(len(self.decays), axis=1))
        # EM and the square roots of the other optimisers cannot leave an exact 0.
        return even if warm is None else np.maximum(super().start(warm), even / 1000)


class LinearLikelihood(Additive):
    """With exponential kernels."""

    def terms(self, theta: Floats, *, hessian: bool = False) -> Terms:
        self.passes += 1
        found = self.likelihood.derivatives(self.point(theta), hessian=hessian)
        self.integral = found.integral
        second = NO_HESSIAN if found.hessian is None else -found.hessian
        return Terms(np.array([-found.value]), -found.gradient, second)

    def point(self, theta: Floats) -> Parameters:
        return Parameters(
            theta[:, :1], self.decays, theta[:, 1:].reshape(len(theta), len(theta), -1)
        )


def join(baseline: Floats, weights: Floats) -> Floats:
    """A model's numbers as `theta`."""
    return np.column_stack([baseline, weights.reshape(len(weights), -1)])


def event_weights(likelihood: Likelihood) -> Floats:
    """What each event weighs in a loss: 0 inside an outage, and less with age under a half-life."""
    time, edges = likelihood.problem.time, likelihood.problem.edges
    observed = edges[1:].searchsorted(time) % 2 == 0
    weights: Floats = observed * np.exp(likelihood.problem.fade * 1e-9 * (time - edges[-1]))
    return weights

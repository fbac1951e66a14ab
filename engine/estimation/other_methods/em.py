"""Expectation-maximisation for the linear link, at O(n) a step, with or without the decay.

An event is background with probability μ / λ and a child of one source and scale with probability
w · S / λ. The M-step divides each parameter's summed probabilities by its exposure, and sets the
decay to the children over their summed lags, corrected for those that the window's end cuts off.
"""

import math
from collections.abc import Callable, Iterator
from itertools import islice
from typing import TypeAlias

import numpy as np

from tickhawk.engine.arrays import Floats
from tickhawk.engine.estimation.objective import Additive, LinearLikelihood, Objective, Solution
from tickhawk.engine.estimation.other_methods.descent import SETTLED, judge

_MOST_ROUNDS = 5000

Step: TypeAlias = Callable[[Floats], tuple[float, Floats]]
"""From the flattened parameters and then the decay: the log-likelihood there, and the next."""


def em(objective: Objective, theta: Floats, bounds: tuple[float, float] | None = None) -> Solution:
    """The maximum that EM reaches from `theta`; given `bounds`, the decay is fitted too."""
    best = -math.inf
    for value, point in islice(em_rounds(objective, theta, bounds), _MOST_ROUNDS):  # noqa: B007
        if value - best < SETTLED / 100:
            break
        best = value
    if bounds:
        objective.decays = point[-1:].copy()
        objective.terms(point[:-1].reshape(theta.shape))
    return judge(objective, point[:-1].reshape(theta.shape))


def em_rounds(
    objective: Objective, theta: Floats, bounds: tuple[float, float] | None = None
) -> Iterator[tuple[float, Floats]]:
    """The log-likelihood, which never falls, and the parameters after each round.

    A round is two steps and a leap along them (SQUAREM), kept only if it lands no lower.
    """
    step = _step(objective, theta.shape, bounds)
    point = np.append(theta, objective.decays[0])
    value, following = step(point)
    longest = 4.0
    while True:
        yield value, point
        origin = point
        value, point, following = _safe_step(step, value, point, following)
        # Leaping in square roots keeps every parameter above 0.
        roots = np.sqrt([origin, point, following])
        first, second = roots[1] - roots[0], roots[2] - 2 * roots[1] + roots[0]
        length = min(math.sqrt((first @ first) / max(second @ second, 1e-300)), longest)
        if length > 1:
            leap = (roots[0] + 2 * length * first + length**2 * second) ** 2
            leap[-1] = min(max(leap[-1], bounds[0]), bounds[1]) if bounds else origin[-1]
            landed = step(leap)[1]
            landed_value, onward = step(landed)
            if landed_value >= value:
                value, point, following = landed_value, landed, onward
                longest *= 4 if length == longest else 1
            else:
                longest = max(length / 4, 2.0)


def _safe_step(
    step: Step, value: float, point: Floats, following: Floats
) -> tuple[float, Floats, Floats]:
    """The weights' M-step is exact. The decay's is not, so it is cut back until it is safe."""
    for share in (1.0, 0.3, 0.1, 0.0):
        trial = np.append(following[:-1], point[-1] * (following[-1] / point[-1]) ** share)
        reached, onward = step(trial)
        if reached >= value or trial[-1] == point[-1]:
            break
    return reached, trial, onward


def _step(objective: Objective, shape: tuple[int, ...], bounds: tuple[float, float] | None) -> Step:
    assert isinstance(objective, Additive), "the settings allow EM for the linear likelihood only"

    def step(point: Floats) -> tuple[float, Floats]:
        theta, decay = point[:-1].reshape(shape), point[-1]
        if bounds and isinstance(objective, LinearLikelihood):
            objective.decays, objective.passes = point[-1:], objective.passes + 1
            at = objective.point(theta)
            found = objective.likelihood.derivatives(at, hessian=False, in_decay=True)
            value, integral = found.value, found.integral
            shares = theta * (found.gradient + integral)
            if (children := shares[:, 1:].sum()) > 0:
                lags = max(children - (found.decay_gradient or 0.0), children / 4)
                decay = min(max(decay * children / lags, bounds[0]), bounds[1])
        else:
            terms = objective.terms(theta)
            value, integral = -float(terms.loss.sum()), objective.integral
            shares = theta * (integral - terms.gradient)
        # The floor keeps dying weights out of the slow subnormal numbers, and able to come back.
        shares = objective.usable * (integral > 1e-9) * shares.clip(min=1e-12)
        return value, np.append(shares / integral.clip(min=1e-9), decay)

    return step

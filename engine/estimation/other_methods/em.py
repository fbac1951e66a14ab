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

from tickhawk.engine.arrays import Floats, Mask
from tickhawk.engine.estimation.decays import Bounds
from tickhawk.engine.estimation.objective import Objective, Point
from tickhawk.engine.estimation.terms import GRADIENT

_MOST_ROUNDS = 5000
_SETTLED = 1e-8

Step: TypeAlias = Callable[[Floats], tuple[float, Floats]]
"""From the flattened parameters and then the decay: the log-likelihood there, and the next."""


def em(
    objective: Objective, start: Point, usable: Mask, bounds: Bounds | None
) -> tuple[Point, int]:
    """Where EM ends, and after how many rounds; given `bounds`, the decay is fitted too."""
    best, rounds = -math.inf, islice(em_rounds(objective, start, usable, bounds), _MOST_ROUNDS)
    for count, (value, point) in enumerate(rounds, 1):  # noqa: B007
        if value - best < _SETTLED:
            break
        best = value
    return point, count


def em_rounds(
    objective: Objective, start: Point, usable: Mask, bounds: Bounds | None
) -> Iterator[tuple[float, Point]]:
    """The log-likelihood, which never falls, and the parameters after each round.

    A round is two steps and a leap along them (SQUAREM), kept only if it lands no lower.
    """

    def unflatten(flat: Floats) -> Point:
        return Point(flat[:-1].reshape(usable.shape), flat[-1:] if bounds else start.decays)

    def step(flat: Floats) -> tuple[float, Floats]:
        at, decay, size = unflatten(flat), flat[-1], usable.shape[1]
        terms = objective.terms(at, GRADIENT, in_decay=bool(bounds))
        shares = at.theta * (terms.slope + terms.cost)[:, :size]
        if bounds and (children := shares[:, 1:].sum()) > 0:
            lags = max(children - terms.slope[:, -1].sum(), children / 4)
            decay = min(max(decay * children / lags, bounds[0]), bounds[1])
        # The floor keeps dying weights out of the slow subnormal numbers, and able to come back.
        theta = usable * shares.clip(min=1e-12) / terms.cost[:, :size].clip(min=1e-9)
        return float(terms.value.sum()), np.append(theta, decay)

    point = np.append(start.theta, np.clip(start.decays[0], *bounds or (0, math.inf)))
    value, following = step(point)
    longest = 4.0
    while True:
        yield value, unflatten(point)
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

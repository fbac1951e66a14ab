"""Refits whose cost follows the new events, and not the window.

The likelihood is a sum over time. So at one point, the *anchor*, its exact value, gradient and
Hessian follow a rolling window: add the terms of the piece that came, and take away those of the
piece that left. The fit is one Newton step from there. Once that step is too long to trust, a pass
over the whole window moves the anchor.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from tickhawk.engine.arrays import Floats
from tickhawk.engine.estimation.decays import Bounds
from tickhawk.engine.estimation.newton import maximise
from tickhawk.engine.estimation.objective import Objective, Optimum, Point
from tickhawk.engine.estimation.parabola import MANY_EVENTS, summit
from tickhawk.engine.estimation.terms import DOUBLING, ONE_EVENT, Terms
from tickhawk.engine.events.margins import Margins
from tickhawk.engine.model.branching import spectral_radius
from tickhawk.engine.ticks import SECOND

LEAST_EVENTS, _LEAST_SIMPLE_EVENTS = 2000, 20_000
"""Below these, exact passes cost less than the upkeep. The second is for one decay and one type."""
_LEAST_EVENT_REFITS = 500_000
"""Of events times refits in a window. With fewer, nearly every step would be too long."""
_MOST_CURVATURE = 50_000
"""Numbers in the Hessian, 400 kB: six types under `multiscale`."""

_SHARPER = 3.0
"""One event can raise a parameter's curvature by this factor, and its logarithm is no parabola."""
_LEAST_KEPT = 0.65
_MOST_IN_N, _MOST_IN_DECAY = 0.012, 0.04
"""Where the data say little, a step of few nats still goes a long way. The second is a log."""
_OLDEST = 20
"""Windows. Adding and taking away leaves some rounding behind, which must not pile up for ever."""
_TOO_FAR = 1e6

_MANY_OF_A_TYPE, _LONGEST = 200, 6.0
"""A step is trusted if it promises at most the tolerance for each `MANY_EVENTS`, for each so many
of the rarest type, and so many times in all. On real books it ends within the tolerance."""
_AT_FIXED_DECAYS = 4.0
"""There a step is scaled by EM's multiplier, and holds for so much further."""


@dataclass(frozen=True, slots=True, eq=False)
class Anchor:
    point: Point
    terms: Terms
    """Of the window that `margins` were taken from. They hold the decay if it is fitted."""
    sharpness: Floats
    """The curvature's diagonal at the last whole pass."""
    taken: int
    """The end of that pass's window."""
    margins: Margins

    @staticmethod
    def serves(objective: Objective, point: Point) -> bool:
        """Whether this is the plain likelihood, on a large rolling window."""
        window, theta = objective.window, point.theta
        least = _LEAST_SIMPLE_EVENTS if theta.size == 2 else LEAST_EVENTS
        if len(window.time) < least or not window.length:
            return False
        plain = type(objective) is Objective and objective.limit is None
        return plain and theta.size * theta.shape[1] <= _MOST_CURVATURE

    @classmethod
    def at(cls, objective: Objective, point: Point, margins: Margins, *, in_decay: bool) -> Self:
        """From one pass over the whole window."""
        terms = objective.terms(point, in_decay=in_decay)
        sharpness = terms.curvature.diagonal(axis1=1, axis2=2).copy()
        return cls(point, terms, sharpness, objective.window.end, margins)

    def follow(self, objective: Objective, period: float) -> "Anchor | None":
        """The same point on a later window, if that differs only at its ends."""
        window, in_decay = objective.window, self.sharpness.shape != self.point.theta.shape
        if not (pieces := self.margins.change_to(window)):
            return None
        old, new = pieces

        def faded(terms: Terms, end: int) -> list[Floats]:
            factor = math.exp(window.fade * (end - window.end) / SECOND)
            return [part * factor for part in terms] if window.fade else list(terms)

        terms = Objective(new, single=objective.single).terms(self.point, in_decay=in_decay)
        for total, part in zip(terms, faded(self.terms, self.margins.end), strict=True):
            total += part
        if old.end > old.start or len(old.time):
            lost = Objective(old, single=objective.single).terms(self.point, in_decay=in_decay)
            for total, part in zip(terms, faded(lost, old.end), strict=True):
                total -= part
        return Anchor(
            self.point, terms, self.sharpness, self.taken, Margins.of(window, period, new)
        )

    def step(self, near: Point, bounds: Bounds | None) -> tuple[Optimum, float]:
        """The maximum of the quadratic model, sought from `near`; and how far that lies, as the
        most nats that a type gains by the step. It is infinite where the model is no guide.
        """
        found, gains = summit(self.point, self.terms, near)
        (theta, decays), (kept, kept_decays) = found.point, self.point
        far = float(gains.mean() if bounds else gains.max())
        if not -1e-6 < far < math.inf or (bounds and not bounds[0] < decays[0] < bounds[1]):
            return found, math.inf
        start, end = self.margins.start, self.margins.end
        now, then = self.terms.curvature.diagonal(axis1=1, axis2=2), self.sharpness
        changed = ((now > _SHARPER * then) | (then > _SHARPER * now))[:, : theta.shape[1]]
        moved = spectral_radius(found.point.weights) - spectral_radius(self.point.weights)
        doubts = (
            (changed & (theta != kept)).any()
            or any(map(_leaps, kept[:, 0].tolist(), theta[:, 0].tolist(), now[:, 0].tolist()))
            or abs(math.log(decays[0] / kept_decays[0])) > _MOST_IN_DECAY
            or abs(moved) > _MOST_IN_N
            or end - self.taken > _OLDEST * (end - start)
        )
        return found, _TOO_FAR if doubts else far


def _leaps(old: float, new: float, curvature: float) -> bool:
    """Whether a baseline's step is too long for the events that nothing else explains."""
    return new < _LEAST_KEPT * old or (
        new > DOUBLING * old and (new - old) ** 2 * curvature > ONE_EVENT
    )


def climb_from(
    anchor: Anchor | None,
    objective: Objective,
    warm: Point,
    bounds: Bounds | None,
    tolerance: float,
    period: float,
) -> tuple[Optimum, Anchor | None]:
    """The peak nearest `warm`, and the anchor for the next window, if one is worth keeping."""
    window, rarest = objective.window, min(filter(None, objective.counts.tolist()))
    reach = tolerance * min(len(window.time) / MANY_EVENTS, rarest / _MANY_OF_A_TYPE, _LONGEST)
    reach *= objective.problem.basis_integral[0] / window.exposure  # The mean weight of an event.
    if len(window.time) * (window.length or 0.0) / period < _LEAST_EVENT_REFITS:
        return maximise(objective, warm.decays, warm, bounds, min(reach / 5, 0.3)), None
    reach *= 1 if bounds else _AT_FIXED_DECAYS
    anchor, in_decay = anchor and anchor.follow(objective, period), bounds is not None
    margins, passes = anchor.margins if anchor else Margins.of(window, period), 0
    if anchor and (in_decay or np.array_equal(anchor.point.decays, warm.decays)):
        found, far = anchor.step(warm, bounds)
        if far <= reach:
            return found, anchor
        if far < math.inf:
            anchor = Anchor.at(objective, found.point, margins, in_decay=in_decay)
            (found, far), passes = anchor.step(found.point, bounds), 1
            if far <= reach / 4:
                return found._replace(passes=passes), anchor
    rough = maximise(objective, warm.decays, warm, bounds, reach / 10)
    anchor = Anchor.at(objective, rough.point, margins, in_decay=in_decay)
    found, far = anchor.step(rough.point, bounds)
    settled = rough.converged and far <= reach
    found = found._replace(passes=passes + rough.passes + 1, converged=settled)
    return found, anchor if settled else None

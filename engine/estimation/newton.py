"""Projected Newton ascent, one move after each pass, for every objective."""

import numpy as np

from tickhawk.engine.arrays import Floats, Ints
from tickhawk.engine.estimation import stationary
from tickhawk.engine.estimation.decays import Bounds
from tickhawk.engine.estimation.moves import SETTLED, Climb, Plain, advance, begin
from tickhawk.engine.estimation.objective import Objective, Optimum, Point, new_terms
from tickhawk.engine.estimation.sweep_one import sweep_one
from tickhawk.engine.estimation.terms import Problem, Terms
from tickhawk.engine.jit import kernel

_SINGLE_SETTLED = 1e-3
"""The least that can be asked in single precision."""

ROUGH = 0.05
"""The tolerance of fits that only rank decays or reaches."""

_MOST_PASSES = 200
_EM_STEPS = 3


def maximise(
    objective: Objective,
    decays: Floats,
    warm: Point | None = None,
    bounds: Bounds | None = None,
    tolerance: float = SETTLED,
) -> Optimum:
    """The maximum at these decays, where `warm` changes nothing but the speed.

    Given `bounds`, and a `compiled` objective with no `limit`, it is the nearest peak in the decay.
    """
    point, limit = objective.start(decays, warm), objective.limit
    joined = bounds is not None or limit is not None
    cold = warm is None and objective.additive and not joined
    em_steps = cold * (_EM_STEPS if len(decays) > 1 else 1)
    kind = objective.basis.size, objective.additive, objective.bounded, joined
    least, rounding = (_SINGLE_SETTLED, 1e-7) if objective.single else (0.0, 1e-12)
    tolerance = max(tolerance, least) if limit is None else stationary.SETTLED
    rules = *kind, em_steps, tolerance, rounding
    if bounds:
        point.decays[0] = min(max(point.decays[0], bounds[0]), bounds[1])
        if objective.is_simple and objective.price is None:
            given = tuple(objective.problem), rules, objective.counts
            return Optimum(point, *_climb_one(given, *point, bounds))

    climb, passes, busy = begin(rules, objective.counts, *point), 0, True
    own = Climb(*climb)
    terms = new_terms(len(own.work), point.theta.shape[1] + (bounds is not None))
    while busy and passes < _MOST_PASSES:
        stationary.shrink(point, limit)
        objective.renew(terms, point, own.work, own.playing)
        passes += 1
        if limit is not None:
            terms.slope[:] -= stationary.prices(point, terms, own.usable, limit)
        busy = advance(climb, tuple(terms), passes, bounds)
    stationary.shrink(point, limit)
    value = own.best if limit is None else objective.terms(point).value
    return Optimum(point, sum(value.tolist()), passes, not busy, terms.curvature)


@kernel
def _climb_one(
    given: tuple[Plain, Plain, Ints], theta: Floats, decays: Floats, bounds: Bounds
) -> tuple[float, int, bool, Floats]:
    """The same loop for `sweep_one`, with no Python in it: that would be half of a refit."""
    problem, climb = Problem(*given[0]), begin(given[1], given[2], theta, decays)
    terms = np.zeros(1), np.zeros((1, 3)), np.zeros((1, 3, 3)), np.zeros((1, 3))
    passes, busy = 0, True
    while busy and passes < _MOST_PASSES:
        sweep_one(problem, theta, decays[0], Terms(*terms))
        passes += 1
        busy = advance(climb, terms, passes, bounds)
    return Climb(*climb).best[0], passes, not busy, terms[2]

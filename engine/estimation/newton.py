"""The Newton solver's loop: a pass, then a step, until the steps promise nothing."""

from tickhawk.engine.arrays import Floats, Ints
from tickhawk.engine.estimation import stationary
from tickhawk.engine.estimation.newton_step import Bounds, Rules, begin, step
from tickhawk.engine.estimation.objective import Objective, Optimum, Point
from tickhawk.engine.estimation.sweep import sweep
from tickhawk.engine.estimation.sweep_one import sweep_one
from tickhawk.engine.estimation.terms import HESSIAN, SKIP, Problem, new_terms, penalise
from tickhawk.engine.jit import kernel

SETTLED = 1e-5
"""Convergence is quadratic, so a last step that promises fewer nats than this leaves the
parameters within about 1e-5 of a standard error of the maximum."""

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
    rules = Rules(*kind, em_steps, tolerance if limit is None else stationary.SETTLED)
    if bounds:
        point.decays[0] = min(max(point.decays[0], bounds[0]), bounds[1])
    if objective.compiled and limit is None:
        given = objective.problem, objective.is_simple, objective.prices(point), objective.counts
        return Optimum(point, *_climb_compiled(*given, rules, *point, bounds))

    climb, passes, busy = begin(rules, objective.counts, *point), 0, True
    while busy and passes < _MOST_PASSES:
        stationary.shrink(point, limit)
        terms, passes = objective.terms(point, (climb.work != SKIP) * HESSIAN), passes + 1
        if limit is not None:
            terms.slope[:] -= stationary.prices(point, terms, climb.usable, limit)
        busy = step(climb, terms, passes, None)
    stationary.shrink(point, limit)
    value = climb.best if limit is None else objective.terms(point).value
    return Optimum(point, float(value.sum()), passes, not busy)


@kernel
def _climb_compiled(
    problem: Problem,
    simple: bool,
    price: Floats,
    counts: Ints,
    rules: Rules,
    theta: Floats,
    decays: Floats,
    bounds: Bounds | None,
) -> tuple[float, int, bool]:
    """The same loop with no Python in it, which would be half of a small window's refit."""
    climb, passes, busy = begin(rules, counts, theta, decays), 0, True
    terms = new_terms(len(theta), theta.shape[1] + (bounds is not None))
    while busy and passes < _MOST_PASSES:
        if bounds is not None and simple:
            sweep_one(problem, theta, decays[0], terms)
        else:
            sweep(problem, theta, decays, climb.work, climb.playing, terms)
        penalise(terms, theta, price)
        passes += 1
        busy = step(climb, terms, passes, bounds)
    value = 0.0
    for best in climb.best:
        value += best
    return value, passes, not busy

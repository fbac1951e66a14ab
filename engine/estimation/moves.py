"""One move of a climb, from the terms that a pass has just given.

Targets move each on its own, unless a fitted decay or a constraint joins them. They share the
passes all the same, since the features cost as much for one target as for all.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from tickhawk.engine.arrays import Floats, Ints, Mask
from tickhawk.engine.estimation.decays import Bounds
from tickhawk.engine.estimation.quadratic import Programme, best_step, new_programme, solve
from tickhawk.engine.estimation.terms import (
    DOUBLING,
    GRADIENT,
    HESSIAN,
    LEAST_SCALE,
    MOST_SCALE,
    ONE_EVENT,
    SKETCH,
    SKIP,
    Terms,
)
from tickhawk.engine.jit import brief_kernel, hot, kernel

SETTLED = 1e-5
"""Convergence is quadratic, so a last step that promises fewer nats than this leaves the
parameters within about 1e-5 of a standard error of the maximum."""

_FEW_PARAMETERS = 21
"""Up to here the whole Hessian is cheap. Beyond, only weights in play get a column."""

_NEARLY = 0.5
"""Weights at 0 come into play once their multiplier is within this over √events of 1."""

_REUSE_BELOW = 0.5
"""After a step that promised fewer nats than this, an exact climb keeps the Hessian."""

_MANY_EVENTS, _SKETCH_ABOVE = 50, 2.0
"""With this many events a parameter, a cold start sketches while its steps gain this many nats."""

Plain = tuple[Any, ...]
"""A named tuple's values, since numba is slow to take or give a named one."""


class _Rules(NamedTuple):
    baselines: int
    """How many of a target's parameters are its baseline's."""
    additive: bool
    bounded: bool
    joined: bool
    em_steps: int
    """Taken first: they are cheap, and show which weights will end at 0."""
    tolerance: float
    """A step that promises fewer nats than this is the last, and is taken unchecked."""
    rounding: float
    """Of a pass, relative."""


class Climb(NamedTuple):
    """All that a climb keeps between passes. Joined targets keep their numbers under the first."""

    rules: _Rules
    counts: Ints
    theta: Floats
    decays: Floats
    work: Ints
    """[target]: what the next pass must work out."""
    usable: Mask
    playing: Mask
    """[target, parameter]: those that the next step moves."""
    accepted: Floats
    """[target]: the best `theta` so far, and then its decay."""
    best: Floats
    promised: Floats
    columns: Ints
    programme: Programme


@brief_kernel
def begin(given: Plain, counts: Ints, theta: Floats, decays: Floats) -> Plain:
    """A `Climb`. It moves `theta` and `decays` in place. A type with no events gets no weights."""
    rules, (targets, size) = _Rules(*given), theta.shape
    usable, playing = np.empty((targets, size), np.bool_), np.empty((targets, size), np.bool_)
    work, best = np.empty(targets, np.int64), np.empty(targets)
    for i in range(targets):
        work[i] = SKIP if counts[i] == 0 else GRADIENT if rules.em_steps else HESSIAN
        best[i] = -math.inf if (i == 0 if rules.joined else counts[i] > 0) else 0.0
        for p in range(size):
            weight = p >= rules.baselines
            source = (p - rules.baselines) // len(decays) if weight else i
            usable[i, p] = counts[i] > 0 and counts[source] > 0
            theta[i, p] *= usable[i, p] or not (weight or rules.bounded)
            playing[i, p] = usable[i, p] and (theta[i, p] > 0 or not _is_sparse(rules, size))
    kept = np.zeros((targets, size + 1)), best, np.zeros(targets), np.empty(size, np.int64)
    return given, counts, theta, decays, work, usable, playing, *kept, new_programme(size)[:]


@kernel
def advance(given: Plain, found: Plain, passes: int, bounds: Bounds | None) -> bool:
    """Move a `Climb` on from a pass's `Terms`; False at the end. `bounds` free the decay."""
    rules, terms = _Rules(*given[0]), Terms(*found)
    climb = Climb(rules, *given[1:-1], Programme(*given[-1]))  # type: ignore[call-arg]
    theta, work, busy = climb.theta, climb.work, False
    together = len(theta) if rules.joined else 1
    for first in range(0, len(theta), together):
        done = SKIP
        for i in range(first, first + together):
            done = max(done, work[i])
        if done != SKIP:
            wanted = _move(climb, terms, range(first, first + together), done, passes, bounds)
            busy |= wanted != SKIP
            for i in range(first, first + together):
                work[i] = wanted if climb.counts[i] else SKIP
                if wanted >= HESSIAN and _is_sparse(rules, theta.shape[1]):
                    near = 1 - _NEARLY / math.sqrt(climb.counts[i])
                    for p in range(theta.shape[1]):
                        moving = theta[i, p] > 0 or _multiplier(terms, i, p) > near
                        climb.playing[i, p] = climb.usable[i, p] and moving
    return busy


@hot
def _move(
    climb: Climb, terms: Terms, targets: range, done: int, passes: int, bounds: Bounds | None
) -> int:
    """Move some targets together, after a pass that did `done`; give the next pass's work."""
    rules, theta, accepted, first = climb.rules, climb.theta, climb.accepted, targets.start
    size, value, events = theta.shape[1], 0.0, 0
    for i in targets:
        value, events = value + (terms.value[i] if climb.counts[i] else 0), events + climb.counts[i]
    fell = not value >= climb.best[first] - rules.rounding * events - 1e-13 * abs(climb.best[first])
    for i in targets:
        for p in range(size):
            if fell:  # Take back most of the step.
                theta[i, p] = 0.7 * accepted[i, p] + 0.3 * theta[i, p]
            else:
                accepted[i, p] = theta[i, p]
    if fell:
        if bounds is not None:
            climb.decays[0] = accepted[0, size] * (climb.decays[0] / accepted[0, size]) ** 0.3
        return HESSIAN
    climb.best[first], accepted[first, size], lifted = value, climb.decays[0], False
    for i in targets:
        lifted |= rules.additive and climb.counts[i] > 0 and _lift_baseline(climb, terms, i)
    if lifted or passes <= rules.em_steps:
        for p in range(0 if lifted else size):
            theta[first, p] *= _multiplier(terms, first, p)
        many = events > _MANY_EVENTS * size and not lifted
        return GRADIENT if passes < rules.em_steps else SKETCH if many else HESSIAN

    # Once the slow scales are in play, a weight that is left out can gain only a little.
    loose, move = passes > 1 and rules.tolerance > SETTLED, 0.0
    if bounds is not None:
        move = _move_decay(climb, terms, bounds)
    gain, rise, unsure = _move_weights(climb, terms, targets, move, loose)
    if bounds is not None:
        while rise < 0 and abs(move) > 1e-3:  # Where it is not concave, a step may start downhill.
            move /= 4
            gain, rise, unsure = _move_weights(climb, terms, targets, move, loose)
        climb.decays[0] = min(max(climb.decays[0] * math.exp(move), bounds[0]), bounds[1])
    earlier, climb.promised[first] = climb.promised[first], gain
    if done == SKETCH or unsure:
        return SKETCH if done == SKETCH and gain > _SKETCH_ABOVE else HESSIAN
    # With an old Hessian convergence is only linear, so more is asked.
    fresh = done == HESSIAN
    if abs(gain) < rules.tolerance / (1 if fresh else 100) + 1e-13 * abs(value) and abs(move) < 0.1:
        climb.best[first] += gain
        return SKIP
    reuse = rules.tolerance <= SETTLED and gain < (_REUSE_BELOW if fresh else earlier / 100)
    return GRADIENT if reuse and rules.additive and not rules.joined else HESSIAN


@hot
def _move_weights(
    climb: Climb, terms: Terms, targets: range, move: float, loose: bool
) -> tuple[float, float, bool]:
    """Step from the accepted point, given a `move` in log decay. Gives the gain that both promise,
    the slope that they start with, and whether the gain may say too little.
    """
    rules, theta, programme, size = climb.rules, climb.theta, climb.programme, climb.theta.shape[1]
    gain, rise, unsure = 0.0, 0.0, False
    for i in targets:
        if move and climb.counts[i]:
            rise += terms.slope[i, size] * move
            gain += (terms.slope[i, size] - terms.curvature[i, size, size] * move / 2) * move
        lax = math.sqrt(rules.tolerance / climb.counts[i]) / 4 if loose else 1e-8
        for p in range(size):
            theta[i, p] = climb.accepted[i, p]
            idle = climb.usable[i, p] and not climb.playing[i, p]
            unsure |= idle and _multiplier(terms, i, p) > 1 + lax
        count = _pose(climb, terms, i, move)
        best_step(programme, count)
        for a in range(count):
            p, step, pull = climb.columns[a], programme.step[a], programme.slope[a]
            if rules.additive and p < rules.baselines and step > (DOUBLING - 1) * theta[i, p]:
                unsure |= step**2 * terms.curvature[i, p, p] > ONE_EVENT
            for b in range(count):
                pull -= programme.curvature[a, b] * programme.step[b] / 2
            theta[i, p] += step
            gain, rise = gain + pull * step, rise + terms.slope[i, p] * step
    return gain, rise, unsure


@hot
def _move_decay(climb: Climb, terms: Terms, bounds: Bounds) -> float:
    """The step in log decay.

    Each target's step is solved as a function of this one, which leaves a one-dimensional Newton
    step on the profile likelihood.
    """
    programme, last = climb.programme, climb.theta.shape[1]
    slope = bend = rise = flattening = 0.0
    for i in range(len(climb.theta)):
        if climb.counts[i]:
            slope, bend = slope + terms.slope[i, last], bend + terms.curvature[i, last, last]
            count, coupling = _pose(climb, terms, i, 0.0), terms.curvature[i, last]
            free = best_step(programme, count)
            for a in range(count):
                rise -= coupling[climb.columns[a]] * programme.step[a]
            for a in range(free):
                programme.vector[a] = coupling[climb.columns[programme.free[a]]]
            solve(programme, free)
            for a in range(free):
                flattening += coupling[climb.columns[programme.free[a]]] * programme.vector[a]
    # At most a factor of e, which is also the move where the profile is not concave.
    rise += slope
    move = rise / max(bend - flattening, abs(rise)) if abs(rise) > 1e-9 else 0.0
    moved = min(max(climb.decays[0] * math.exp(move), bounds[0]), bounds[1])
    return math.log(moved / climb.decays[0])


@hot
def _pose(climb: Climb, terms: Terms, target: int, move: float) -> int:
    """Set up one target's step, given a `move` in log decay; give its number of variables."""
    programme, curvature, size = climb.programme, terms.curvature[target], climb.theta.shape[1]
    count = 0
    for p in range(size):
        if climb.playing[target, p]:
            climb.columns[count], a, count = p, count, count + 1
            for b in range(count):
                programme.curvature[a, b] = curvature[p, climb.columns[b]]
                programme.curvature[b, a] = programme.curvature[a, b]
            programme.slope[a] = terms.slope[target, p] - (curvature[size, p] * move if move else 0)
            programme.lower[a] = -math.inf
            if climb.rules.bounded:
                cost = max(terms.cost[target, p], 1e-9)
                programme.slope[a] -= cost - terms.cost[target, p]
                programme.lower[a] = -climb.theta[target, p]
                # The ridge keeps the step finite where there are more parameters than events.
                ridge = 1e-11 * cost**2 / climb.counts[target]
                programme.curvature[a, a] = max(curvature[p, p], 0) * (1 + 1e-12) + ridge
    if climb.rules.additive and not climb.rules.joined:
        for a in range(count):
            factor = _multiplier(terms, target, climb.columns[a])
            programme.vector[a] = 1 / math.sqrt(min(max(factor, LEAST_SCALE), MOST_SCALE))
            for b in range(a + 1):
                programme.curvature[a, b] *= programme.vector[a] * programme.vector[b]
                programme.curvature[b, a] = programme.curvature[a, b]
    return count


@hot
def _lift_baseline(climb: Climb, terms: Terms, target: int) -> bool:
    """Raise a baseline that is far too low, where Newton's method would only double it each pass.

    Both candidates, the EM step and one event's worth, are sure to raise the likelihood.
    """
    for p in range(climb.rules.baselines):
        factor, baseline = _multiplier(terms, target, p), climb.theta[target, p]
        if factor > 4:
            climb.theta[target, p] = max(baseline * factor, baseline + 1 / terms.cost[target, p])
            return True
    return False


@hot
def _multiplier(terms: Terms, target: int, parameter: int) -> float:
    """EM's multiplier: above 1, the objective rises with this parameter."""
    cost = terms.cost[target, parameter]
    return max(1 + terms.slope[target, parameter] / cost, 0.0) if cost > 1e-9 else 0.0


@hot
def _is_sparse(rules: _Rules, size: int) -> bool:
    return rules.additive and not rules.joined and size > _FEW_PARAMETERS

"""Projected Newton ascent of the `exp` model's log-likelihood, in its weights and its decay."""

import math

import numpy as np

from tickhawk.engine.arrays import Floats, Ints
from tickhawk.engine.estimation import steps
from tickhawk.engine.estimation.quadratic import maximise, new_programme, solve
from tickhawk.engine.estimation.steps import MAX_PASSES, SETTLED
from tickhawk.engine.estimation.sweep import sweep
from tickhawk.engine.estimation.sweep_one import is_simple, sweep_one
from tickhawk.engine.estimation.terms import HESSIAN, SKIP, Problem, Sums, new_sums
from tickhawk.engine.jit import hot, kernel
from tickhawk.engine.jit.simd import LANES


@kernel
def climb_decay(
    problem: Problem,
    counts: Ints,
    decay: float,
    lowest: float,
    highest: float,
    theta: Floats,
    penalty: Floats,
) -> tuple[float, float, int, bool]:
    """Climb to the nearest peak in `theta`, in place, and the decay, which all types share.

    Gives the maximum, the decay, passes and success. Each target's step is solved as a function of
    the step in log decay, which leaves a one-dimensional Newton step on the profile likelihood.
    """
    targets, features = theta.shape
    offset = features - targets * LANES
    sums, programme = new_sums(targets, features), new_programme(features)
    accepted, coupling = np.empty((targets, features)), np.empty((targets, features))
    work, decays = np.empty(targets, np.int64), np.empty(LANES)
    size = 0
    for i in range(targets):
        work[i] = HESSIAN if counts[i] else SKIP
        sums.column_counts[i] = 0
        for p in range(features):
            source, lane = divmod(p - offset, LANES)
            state = p >= offset and lane == 0 and counts[source] > 0
            if state or p < len(problem.basis_integral):
                steps.add_column(sums, i, p)
            if not counts[i] or not (state or p < offset):
                theta[i, p] = 0.0
        size = sums.column_counts[i]
        for source in range(targets):
            if counts[source]:
                steps.add_column(sums, i, offset + source * LANES + 1)
    states = sums.column_counts[0] - size

    best, accepted_decay = -math.inf, decay
    for passes in range(1, MAX_PASSES + 1):
        if is_simple(problem, targets):
            sweep_one(problem, decay, theta, sums)
        else:
            for k in range(LANES):
                decays[k] = decay
            sweep(problem, decays, True, theta, work, sums)
        value = 0.0
        for i in range(targets):
            if counts[i]:
                value += steps.objective(sums, i, theta, penalty)
        if not value >= best - 1e-12 * len(problem.time):
            for i in range(targets):
                steps.retreat(theta, accepted, i)
            decay = accepted_decay * (decay / accepted_decay) ** 0.3
            continue
        best, accepted_decay, lifted = value, decay, False
        for i in range(targets):
            for p in range(features):
                accepted[i, p] = theta[i, p]
            lifted |= counts[i] > 0 and steps.lift_baseline(problem, sums, i, theta)
        if lifted:
            continue

        slope = bend = profile_slope = profile_bend = 0.0
        for i in range(targets):
            if not counts[i]:
                continue
            own_slope, own_bend = _in_log_decay(sums, i, size, states, theta, coupling)
            slope, bend = slope + own_slope, bend + own_bend
            steps.pose(programme, sums, i, size, counts[i], theta, penalty)
            free = maximise(programme, size)
            for a in range(size):
                profile_slope -= coupling[i, a] * programme.step[a]
            for a in range(free):
                programme.vector[a] = coupling[i, programme.free[a]]
            solve(programme, free)
            for a in range(free):
                profile_bend -= coupling[i, programme.free[a]] * programme.vector[a]
        profile_slope += slope
        profile_bend += bend
        # At most a factor of e, which is also the move where the profile is not concave.
        move = 0.0
        if abs(profile_slope) > 1e-9:
            move = profile_slope / max(profile_bend, abs(profile_slope))
        moved = min(max(decay * math.exp(move), lowest), highest)
        move, decay = math.log(moved / decay), moved

        gain = slope * move - bend * move**2 / 2
        for i in range(targets):
            if counts[i]:
                steps.pose(programme, sums, i, size, counts[i], theta, penalty)
                for a in range(size):
                    programme.slope[a] -= coupling[i, a] * move
                maximise(programme, size)
                gain += steps.take(programme, sums, i, size, theta)
        if abs(gain) < SETTLED and abs(move) < 0.1:
            return best + gain, decay, passes, True
    return best, decay, MAX_PASSES, False


@hot
def _in_log_decay(
    sums: Sums, target: int, size: int, states: int, theta: Floats, coupling: Floats
) -> tuple[float, float]:
    """One target's first derivative and minus its second; `coupling` gets minus the mixed ones.

    Its columns are `size` parameters, the last `states` of them weights, and then those weights'
    first moments. In moments, the state's derivatives are m0 − m1 and m0 − 3·m1 + m2.
    """
    hessian, first, integral = sums.second[target], sums.first[target], sums.integral
    slope = bend = 0.0
    for a in range(size):
        coupling[target, a] = 0.0
    for j in range(size - states, size):
        p = sums.columns[target, j]
        weight = theta[target, p]
        m0, m1 = first[p] - integral[p], first[p + 1] - integral[p + 1]
        slope += weight * (m0 - m1)
        bend -= weight * (m0 - 3 * m1 + first[p + 2] - integral[p + 2])
        coupling[target, j] -= m0 - m1
        for a in range(size):
            high, low = max(a, j), min(a, j)
            coupling[target, a] += weight * (hessian[high, low] - hessian[j + states, a])
            if a >= size - states:
                term = hessian[high, low] + hessian[high + states, low + states]
                other = theta[target, sums.columns[target, a]]
                bend += weight * other * (term - 2 * hessian[j + states, a])
    return slope, bend

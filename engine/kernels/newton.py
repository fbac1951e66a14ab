"""Projected Newton ascent of the log-likelihood, at fixed decays or with one decay fitted too."""

import math

import numpy as np

from tickhawk.engine.arrays import Floats, Ints
from tickhawk.engine.kernels.jit import hot, kernel
from tickhawk.engine.kernels.likelihood import GRADIENT, HESSIAN, SKIP, Problem, Sums, new_sums
from tickhawk.engine.kernels.quadratic import Programme, maximise, new_programme, solve
from tickhawk.engine.kernels.simd import LANES
from tickhawk.engine.kernels.sweep import sweep
from tickhawk.engine.kernels.sweep_one import is_simple, sweep_one

_MAX_PASSES = 200

_SETTLED = 1e-5
"""A step that promises fewer nats than this is the last, and is taken unchecked: convergence is
quadratic, so it leaves the parameters within about 1e-5 of a standard error of the maximum."""

_NEAR = 0.99
"""A weight at 0 whose EM multiplier is above this may be about to come into play."""

_FEW_FEATURES = 32
"""Up to here the whole Hessian is cheap. Beyond, only weights in play get a column."""


@kernel
def climb_weights(
    problem: Problem,
    counts: Ints,
    decays: Floats,
    scales: int,
    theta: Floats,
    penalty: Floats,
    em_steps: int,
) -> tuple[float, int, bool]:
    """Maximise over `theta`, in place, at fixed decays. Gives the maximum, passes and success.

    The objective, log-likelihood − Σ penalty · theta, is concave and separate for each target.
    """
    targets, features = theta.shape
    offset = features - targets * len(decays)
    sums, programme = new_sums(targets, features), new_programme(features)
    accepted, best = np.empty((targets, features)), np.empty(targets)
    work, usable = np.empty(targets, np.int64), np.empty(features, np.bool_)
    for p in range(features):
        source, scale = divmod(p - offset, len(decays))
        exists = p < len(problem.basis_integral) or (p >= offset and scale < scales)
        usable[p] = exists and (p < offset or counts[source] > 0)
    whole = features <= _FEW_FEATURES
    for i in range(targets):
        work[i] = SKIP if counts[i] == 0 else GRADIENT if em_steps else HESSIAN
        best[i] = -math.inf if counts[i] else 0.0
        sums.column_counts[i] = 0
        for p in range(features):
            if not (usable[p] and counts[i]):
                theta[i, p] = 0.0
            if usable[p] and (whole or theta[i, p] > 0):
                _add_column(sums, i, p)

    passes, busy = 0, True
    while busy and passes < _MAX_PASSES:
        sweep(problem, decays, False, theta, work, sums)
        passes += 1
        busy = False
        for i in range(targets):
            if work[i] == SKIP:
                continue
            value = _value(sums, i, theta, penalty)
            if not value >= best[i] - 1e-9 * counts[i]:
                _retreat(theta, accepted, i)
                busy = True
                continue
            best[i] = value
            for p in range(features):
                accepted[i, p] = theta[i, p]
            if _lift_baseline(problem, sums, i, theta):
                busy = True
                continue
            gain = math.inf
            if work[i] == GRADIENT:
                for p in range(features):
                    if theta[i, p] > 0:
                        theta[i, p] *= _ratio(sums, i, p, penalty)
                work[i] = GRADIENT if passes < em_steps else HESSIAN
            else:
                size = sums.column_counts[i]
                _pose(programme, sums, i, size, counts[i], theta, penalty)
                maximise(programme, size)
                gain = _take_step(programme, sums, i, size, theta)
            if not whole and work[i] == HESSIAN:
                listed = sums.column_counts[i]
                missing = False
                for p in range(features):
                    if usable[p] and _ratio(sums, i, p, penalty) > 1 + 1e-8:
                        missing |= _column_of(sums, i, listed, p) < 0
                if missing:
                    gain = math.inf
                sums.column_counts[i] = 0
                for p in range(features):
                    if usable[p] and (
                        accepted[i, p] + theta[i, p] > 0 or _ratio(sums, i, p, penalty) > _NEAR
                    ):
                        _add_column(sums, i, p)
            if gain < _SETTLED:
                best[i] += gain
                work[i] = SKIP
            else:
                busy = True
    value = 0.0
    for i in range(targets):
        value += best[i]
    return value, passes, not busy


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
                _add_column(sums, i, p)
            if not counts[i] or not (state or p < offset):
                theta[i, p] = 0.0
        size = sums.column_counts[i]
        for source in range(targets):
            if counts[source]:
                _add_column(sums, i, offset + source * LANES + 1)
    states = sums.column_counts[0] - size

    best, accepted_decay = -math.inf, decay
    for passes in range(1, _MAX_PASSES + 1):
        if is_simple(problem, targets):
            sweep_one(problem, decay, theta, sums)
        else:
            for k in range(LANES):
                decays[k] = decay
            sweep(problem, decays, True, theta, work, sums)
        value = 0.0
        for i in range(targets):
            if counts[i]:
                value += _value(sums, i, theta, penalty)
        if not value >= best - 1e-9 * len(problem.time):
            for i in range(targets):
                _retreat(theta, accepted, i)
            decay = accepted_decay * (decay / accepted_decay) ** 0.3
            continue
        best, accepted_decay, lifted = value, decay, False
        for i in range(targets):
            for p in range(features):
                accepted[i, p] = theta[i, p]
            lifted |= counts[i] > 0 and _lift_baseline(problem, sums, i, theta)
        if lifted:
            continue

        # With moments m0, m1, m2, the state's derivatives in log decay are m0 − m1 and
        # m0 − 3·m1 + m2. `coupling` is minus the mixed second derivative.
        slope = bend = profile_slope = profile_bend = 0.0
        for i in range(targets):
            if not counts[i]:
                continue
            hessian = sums.second[i]
            for a in range(size):
                coupling[i, a] = 0.0
            for j in range(size - states, size):
                p = sums.columns[i, j]
                weight = theta[i, p]
                m0, m1 = sums.first[i, p] - sums.integral[p], sums.first[i, p + 1]
                m1, m2 = m1 - sums.integral[p + 1], sums.first[i, p + 2] - sums.integral[p + 2]
                slope += weight * (m0 - m1)
                bend -= weight * (m0 - 3 * m1 + m2)
                coupling[i, j] -= m0 - m1
                for a in range(size):
                    term = hessian[max(a, j), min(a, j)] - hessian[j + states, a]
                    coupling[i, a] += weight * term
                for a in range(size - states, size):
                    high, low = max(a, j), min(a, j)
                    term = hessian[high, low] + hessian[high + states, low + states]
                    bend += (
                        weight * theta[i, sums.columns[i, a]] * (term - 2 * hessian[j + states, a])
                    )
            _pose(programme, sums, i, size, counts[i], theta, penalty)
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
        move = 0.0
        if abs(profile_slope) > 1e-9:
            move = profile_slope / max(profile_bend, abs(profile_slope))
        moved = min(max(decay * math.exp(move), lowest), highest)
        move, decay = math.log(moved / decay), moved

        gain = slope * move - bend * move**2 / 2
        for i in range(targets):
            if counts[i]:
                _pose(programme, sums, i, size, counts[i], theta, penalty)
                for a in range(size):
                    programme.slope[a] -= coupling[i, a] * move
                maximise(programme, size)
                gain += _take_step(programme, sums, i, size, theta)
        if abs(gain) < _SETTLED and abs(move) < 0.1:
            return best + gain, decay, passes, True
    return best, decay, _MAX_PASSES, False


@hot
def _add_column(sums: Sums, target: int, feature: int) -> None:
    sums.columns[target, sums.column_counts[target]] = feature
    sums.column_counts[target] += 1


@hot
def _column_of(sums: Sums, target: int, listed: int, feature: int) -> int:
    for a in range(listed):
        if sums.columns[target, a] == feature:
            return a
    return -1


@hot
def _value(sums: Sums, target: int, theta: Floats, penalty: Floats) -> float:
    value: float = sums.logs[target]
    for p in range(theta.shape[1]):
        value -= theta[target, p] * (sums.integral[p] + penalty[target, p])
    return value


@hot
def _ratio(sums: Sums, target: int, feature: int, penalty: Floats) -> float:
    """EM's multiplier: above 1, the objective rises with this parameter."""
    cost = sums.integral[feature] + penalty[target, feature]
    return sums.first[target, feature] / cost if cost > 1e-9 else 0.0


@hot
def _retreat(theta: Floats, accepted: Floats, target: int) -> None:
    for p in range(theta.shape[1]):
        theta[target, p] = 0.7 * accepted[target, p] + 0.3 * theta[target, p]


@hot
def _lift_baseline(problem: Problem, sums: Sums, target: int, theta: Floats) -> bool:
    """Raise a baseline that is far too low, where Newton's method would only double it each pass.

    Both candidates, the EM step and one event's worth, are sure to raise the likelihood.
    """
    for p in range(len(problem.basis_integral)):
        exposure = sums.integral[p]
        if exposure > 0 and sums.first[target, p] > 4 * exposure:
            baseline = theta[target, p]
            theta[target, p] = max(baseline * sums.first[target, p], baseline * exposure + 1)
            theta[target, p] /= exposure
            return True
    return False


@hot
def _pose(
    programme: Programme,
    sums: Sums,
    target: int,
    size: int,
    events: int,
    theta: Floats,
    penalty: Floats,
) -> None:
    """Set up one target's Newton step over its first `size` columns."""
    for a in range(size):
        p = sums.columns[target, a]
        cost = max(sums.integral[p] + penalty[target, p], 1e-9)
        programme.slope[a] = sums.first[target, p] - cost
        programme.lower[a] = -theta[target, p]
        for b in range(a):
            programme.curvature[a, b] = programme.curvature[b, a] = sums.second[target, a, b]
        # The ridge keeps the step finite where there are more parameters than events.
        programme.curvature[a, a] = (
            sums.second[target, a, a] * (1 + 1e-12) + 1e-11 * cost**2 / events
        )


@hot
def _take_step(programme: Programme, sums: Sums, target: int, size: int, theta: Floats) -> float:
    """Apply the step, and give the gain that the quadratic model promises."""
    gain = 0.0
    for a in range(size):
        theta[target, sums.columns[target, a]] += programme.step[a]
        pull = programme.slope[a]
        for b in range(size):
            pull -= programme.curvature[a, b] * programme.step[b] / 2
        gain += pull * programme.step[a]
    return gain

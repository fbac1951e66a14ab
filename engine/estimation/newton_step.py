"""Projected Newton ascent of the log-likelihood at fixed decays, where it is concave."""

import math

import numpy as np
from numpy.typing import NDArray

from tickhawk.engine.arrays import Floats, Ints
from tickhawk.engine.estimation import steps
from tickhawk.engine.estimation.quadratic import maximise, new_programme
from tickhawk.engine.estimation.steps import MAX_PASSES, SETTLED
from tickhawk.engine.estimation.sweep import sweep
from tickhawk.engine.estimation.terms import (
    GRADIENT,
    HESSIAN,
    SKETCH,
    SKIP,
    Problem,
    Sums,
    new_sums,
)
from tickhawk.engine.jit import hot, kernel

_FEW_FEATURES = 24
"""Up to here the whole Hessian is cheap. Beyond, only weights in play get a column."""

_REUSE_BELOW = 0.5
"""After a step that promised fewer nats than this, the next pass keeps the Hessian."""

_MANY_EVENTS, _SKETCH_ABOVE = 50, 2.0
"""With this many events a feature, a cold start sketches while its steps gain this many nats."""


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
    """Maximise over `theta`, in place. Gives the maximum, the passes taken and success.

    The objective, log-likelihood − Σ penalty · theta, is separate for each target. They share
    the passes, since the features cost the same for one target as for all.
    """
    targets, features = theta.shape
    offset = features - targets * len(decays)
    sums, programme = new_sums(targets, features), new_programme(features)
    accepted, best, promised = np.empty((targets, features)), np.empty(targets), np.empty(targets)
    work, usable = np.empty(targets, np.int64), np.empty(features, np.bool_)
    for p in range(features):
        source, scale = divmod(p - offset, len(decays))
        weight = p >= offset and scale < scales and counts[source] > 0
        usable[p] = weight or p < len(problem.basis_integral)
    for i in range(targets):
        work[i] = SKIP if counts[i] == 0 else GRADIENT if em_steps else HESSIAN
        best[i] = -math.inf if counts[i] else 0.0
        for p in range(features):
            theta[i, p] *= usable[p] and counts[i] > 0
        _choose_columns(sums, i, usable, theta, penalty, math.inf)

    passes, busy = 0, True
    while busy and passes < MAX_PASSES:
        sweep(problem, decays, False, theta, work, sums)
        passes, busy = passes + 1, False
        for i in range(targets):
            if work[i] == SKIP:
                continue
            fresh, sketched, work[i] = work[i] == HESSIAN, work[i] == SKETCH, HESSIAN
            near = math.inf
            value = steps.objective(sums, i, theta, penalty)
            if not value >= best[i] - 1e-12 * counts[i]:
                steps.retreat(theta, accepted, i)
            else:
                best[i] = value
                for p in range(features):
                    accepted[i, p] = theta[i, p]
                near = 1 - 0.1 / math.sqrt(counts[i])
                if steps.lift_baseline(problem, sums, i, theta):
                    pass
                elif passes <= em_steps:
                    for p in range(features):
                        theta[i, p] *= steps.multiplier(sums, i, p, penalty)
                    if counts[i] > _MANY_EVENTS * features:
                        work[i] = SKETCH
                else:
                    size = sums.column_counts[i]
                    steps.pose(programme, sums, i, size, counts[i], theta, penalty)
                    maximise(programme, size)
                    gain = steps.take(programme, sums, i, size, theta)
                    if sketched:
                        work[i] = SKETCH if gain > _SKETCH_ABOVE else HESSIAN
                    elif not _is_missing_a_column(sums, i, usable, penalty):
                        # With an old Hessian convergence is only linear, so more is asked.
                        if gain < (SETTLED if fresh else SETTLED / 100):
                            best[i] += gain
                            work[i] = SKIP
                        elif gain < (_REUSE_BELOW if fresh else promised[i] / 100):
                            work[i] = GRADIENT
                    promised[i] = gain
            if passes < em_steps:
                work[i] = GRADIENT
            if work[i] >= HESSIAN:
                _choose_columns(sums, i, usable, theta, penalty, near)
            busy |= work[i] != SKIP
    value = 0.0
    for i in range(targets):
        value += best[i]
    return value, passes, not busy


@hot
def _choose_columns(
    sums: Sums, target: int, usable: NDArray[np.bool_], theta: Floats, penalty: Floats, near: float
) -> None:
    """The weights above 0, and those at 0 whose multiplier in the last pass was above `near`."""
    sums.column_counts[target] = 0
    for p in range(len(usable)):
        playing = len(usable) <= _FEW_FEATURES or theta[target, p] > 0
        if usable[p] and (playing or steps.multiplier(sums, target, p, penalty) > near):
            steps.add_column(sums, target, p)


@hot
def _is_missing_a_column(
    sums: Sums, target: int, usable: NDArray[np.bool_], penalty: Floats
) -> bool:
    """Whether a weight that was left out of the step would raise the objective."""
    a = 0
    for p in range(len(usable)):
        if a < sums.column_counts[target] and sums.columns[target, a] == p:
            a += 1
        elif usable[p] and steps.multiplier(sums, target, p, penalty) > 1 + 1e-8:
            return True
    return False

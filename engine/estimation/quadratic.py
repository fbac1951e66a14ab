"""The Newton step under lower bounds: a small convex quadratic programme."""

import math
from typing import NamedTuple

import numpy as np

from tickhawk.engine.arrays import Floats, Ints
from tickhawk.engine.jit import brief_kernel, helper, hot
from tickhawk.engine.jit.simd import dot


class Programme(NamedTuple):
    """Maximise slope · d − d · curvature · d / 2 over d ≥ lower, where lower ≤ 0."""

    curvature: Floats
    slope: Floats
    lower: Floats
    step: Floats
    """The answer, d."""
    free: Ints
    """The variables off their bounds; `factor` is the Cholesky factor of their curvature."""
    factor: Floats
    vector: Floats


@helper
def new_programme(size: int) -> Programme:
    squares, rows, free = np.empty((2, size, size)), np.empty((4, size)), np.empty(size, np.int64)
    return Programme(squares[0], rows[0], rows[1], rows[2], free, squares[1], rows[3])


@brief_kernel
def bounded_step(curvature: Floats, slope: Floats, lower: Floats) -> Floats:
    """The answer to one programme, for Python."""
    programme = Programme(curvature, slope, lower, *new_programme(len(slope))[3:])
    best_step(programme, len(slope))
    return programme.step


@hot
def best_step(programme: Programme, size: int) -> int:
    """Solve for the first `size` variables by a primal active-set method; give the number free."""
    curvature, slope, lower, step, free, factor, vector = programme
    stride = len(slope)
    count = 0
    for a in range(size):
        step[a] = 0.0
        if lower[a] < 0 or slope[a] > 0:
            free[count] = a
            count += 1
    for _ in range(10 * size + 10):
        for a in range(count):
            for b in range(a + 1):
                rest = curvature[free[a], free[b]] - dot(factor, a * stride, factor, b * stride, b)
                if b < a:
                    factor[a, b] = rest * factor[b, b]
                else:  # The diagonal holds reciprocals.
                    factor[a, a] = 1 / math.sqrt(max(rest, 1e-14 * curvature[free[a], free[a]]))
            vector[a] = slope[free[a]] - dot(curvature, free[a] * stride, step, 0, size)
        solve(programme, count)

        reach = 1.0
        for a in range(count):
            if vector[a] < 0:
                reach = min(reach, (lower[free[a]] - step[free[a]]) / vector[a])
        kept = 0
        for a in range(count):
            p = free[a]
            if reach < 1 and vector[a] < 0 and (lower[p] - step[p]) / vector[a] <= reach:
                step[p] = lower[p]
            else:
                step[p] = max(step[p] + reach * vector[a], lower[p])
                free[kept] = p
                kept += 1
        if kept < count:
            count = kept
            continue

        for p in range(size):
            if step[p] == lower[p]:
                pull = slope[p] - dot(curvature, p * stride, step, 0, size)
                listed = False
                for a in range(kept):
                    listed |= free[a] == p
                if pull > 1e-9 * math.sqrt(curvature[p, p]) and not listed:
                    free[count] = p
                    count += 1
        if count == kept:
            break
    return count


@hot
def solve(programme: Programme, count: int) -> None:
    """Replace `vector` by curvature⁻¹ · vector, over the free variables."""
    factor, vector = programme.factor, programme.vector
    for a in range(count):
        vector[a] = (vector[a] - dot(factor, a * len(vector), vector, 0, a)) * factor[a, a]
    for a in range(count - 1, -1, -1):
        vector[a] *= factor[a, a]
        for b in range(a):
            vector[b] -= factor[a, b] * vector[a]

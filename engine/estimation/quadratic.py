"""The Newton step under lower bounds: a small convex quadratic programme."""

import math
from typing import NamedTuple

import numpy as np

from tickhawk.engine.arrays import Floats, Ints, Mask
from tickhawk.engine.jit import helper, hot, kernel
from tickhawk.engine.jit.simd import dot


class Programme(NamedTuple):
    """Maximise slope · d − d · curvature · d / 2 over d ≥ lower, where lower ≤ 0."""

    curvature: Floats
    slope: Floats
    lower: Floats
    step: Floats
    """The answer, d."""
    free: Ints
    """The variables off their bounds; `factor` is the Cholesky factor of their curvature, with
    reciprocals on its diagonal."""
    factor: Floats
    vector: Floats


@helper
def new_programme(size: int) -> Programme:
    squares, rows, free = np.empty((2, size, size)), np.empty((4, size)), np.empty(size, np.int64)
    return Programme(squares[0], rows[0], rows[1], rows[2], free, squares[1], rows[3])


def bounded_step(curvature: Floats, slope: Floats, lower: Floats) -> Floats:
    """The answer to one programme."""
    free = np.ones((1, len(slope)), bool)
    return bounded_steps(curvature[None], slope[None], lower[None], free).ravel()


@kernel
def bounded_steps(curvature: Floats, slope: Floats, lower: Floats, free: Mask) -> Floats:
    """The answers to a programme for each row. A variable that is not `free` goes to its bound."""
    (rows, size), steps = slope.shape, np.empty(slope.shape)
    programme = new_programme(size)
    for i in range(rows):
        for p in range(size):
            steps[i, p] = 0.0 if free[i, p] else lower[i, p]
        for p in range(size):
            forced = dot(curvature, (i * size + p) * size, steps, i * size, size)
            programme.slope[p] = slope[i, p] - forced if free[i, p] else -math.inf
            programme.lower[p] = lower[i, p] if free[i, p] else 0.0
        best_step(Programme(curvature[i], *programme[1:]), size)
        for p in range(size):
            steps[i, p] += programme.step[p]
    return steps


@hot
def best_step(programme: Programme, size: int) -> int:
    """Solve for the first `size` variables by a primal active-set method; give the number free."""
    curvature, slope, lower, step, free, _, vector = programme
    count = 0
    for p in range(size):
        step[p] = 0.0
        if lower[p] < 0:
            count = _release(programme, count, p)
    for _ in range(10 * size + 10):
        for a in range(count):
            vector[a] = slope[free[a]] - dot(curvature, free[a] * len(slope), step, 0, size)
        solve(programme, count)

        reach, kept = 1.0, count
        for a in range(count):
            if vector[a] < 0:
                reach = min(reach, (lower[free[a]] - step[free[a]]) / vector[a])
        for a in range(count - 1, -1, -1):
            p = free[a]
            if reach < 1 and vector[a] < 0 and (lower[p] - step[p]) / vector[a] <= reach:
                step[p], count = lower[p], _bind(programme, count, a)
            else:
                step[p] = max(step[p] + reach * vector[a], lower[p])
        if count < kept:
            continue

        for p in range(size):
            if step[p] == lower[p]:
                pull = slope[p] - dot(curvature, p * len(slope), step, 0, size)
                if pull > 1e-9 * math.sqrt(curvature[p, p]):
                    count = _release(programme, count, p)
        if count == kept:
            break
    return count


@hot
def _release(programme: Programme, count: int, p: int) -> int:
    """Free a variable, and add its row to the factor; give the number free."""
    curvature, free, factor = programme.curvature, programme.free, programme.factor
    row = count * len(free)
    for a in range(count):
        if free[a] == p:
            return count
        rest = curvature[p, free[a]] - dot(factor, row, factor, a * len(free), a)
        factor[count, a] = rest * factor[a, a]
    rest = curvature[p, p] - dot(factor, row, factor, row, count)
    # A pivot that rounding has eaten would blow up the later rows. Its variable is held back.
    pivot = rest if rest > 1e-14 * curvature[p, p] else max(curvature[p, p], 1e-200)
    factor[count, count] = 1 / math.sqrt(pivot)
    free[count] = p
    return count + 1


@hot
def _bind(programme: Programme, count: int, place: int) -> int:
    """Take a free variable's row out of the factor, which Givens's rotations make whole again."""
    free, factor = programme.free, programme.factor
    for a in range(place, count - 1):
        left, right = factor[a + 1, a], 1 / factor[a + 1, a + 1]
        free[a], factor[a, a] = free[a + 1], 1 / math.sqrt(left**2 + right**2)
        cosine, sine = left * factor[a, a], right * factor[a, a]
        for b in range(a):
            factor[a, b] = factor[a + 1, b]
        for b in range(a + 2, count):
            left, right = factor[b, a], factor[b, a + 1]
            factor[b, a], factor[b, a + 1] = (
                cosine * left + sine * right,
                cosine * right - sine * left,
            )
    return count - 1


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

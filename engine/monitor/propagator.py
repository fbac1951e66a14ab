"""A linear model's forecasts as one matrix, so that reading them from a state is a product.

Expected counts obey S' = β · (λ − S) and N' = λ, so they are a matrix exponential.
Decays span eight decades and the matrix may have no eigenbasis (a one-way lead has none), so it is
done by squaring. What is squared is exp(A·t) − I, which keeps the digits of the slow scales; and
all horizons share the one ladder of squares, each taking those that its binary digits ask for.
"""

import math
from collections.abc import Sequence

import numpy as np

from tickhawk.engine.arrays import Floats
from tickhawk.engine.jit import hot, kernel
from tickhawk.engine.jit.simd import LANES, broadcast, fma, load, splat, store
from tickhawk.engine.model import Model
from tickhawk.engine.monitor.first_event import hazards

_FINEST_STEP = 2.0**-12
"""Of the shortest horizon. The error is about its square."""


def propagator(model: Model, horizons: Sequence[float]) -> Floats:
    """[horizon, row, column], to be applied to (1, the flattened state).

    With D types, the rows give D expected counts, then −log P(no event) for each of the D types,
    and then for all types together.
    """
    types, ends = len(model.types), np.array(horizons, np.float64)
    rows = _propagate(model.baseline, model.decays, model.weights, ends)
    if types > 1:
        order, children = ends.argsort(), model.weights.swapaxes(0, 1).copy()
        rows[order, types:-1] = hazards(model.baseline, model.decays, children, ends[order])
    return rows


@kernel
def _propagate(baseline: Floats, decays: Floats, weights: Floats, horizons: Floats) -> Floats:
    """After the counts, every row gets −log P(no event of any type): ∫λ as the state decays."""
    types, _, scales = weights.shape
    out = np.zeros((len(horizons), 2 * types + 1, 1 + types * scales))
    step, longest = math.inf, 0.0
    for horizon in horizons:
        step, longest = min(step, horizon * _FINEST_STEP), max(longest, horizon)
    # The variables are 1, the states that have any weight, and the counts.
    columns, size = np.zeros(1 + types * scales, np.int64), 1
    for column in range(types * scales):
        total, decay = 0.0, decays[column % scales]
        for i in range(types):
            total += weights[i, column // scales, column % scales]
        if total > 0:
            columns[size], size, step = 1 + column, size + 1, min(step, 0.25 / decay)
        for h in range(len(horizons)):
            for row in range(types, out.shape[1]):
                out[h, row, 1 + column] = -total * math.expm1(-decay * horizons[h]) / decay
                out[h, row, 0] += horizons[h] * baseline[column] if column < types else 0.0

    width = (size + types + LANES - 1) & -LANES
    ladder, spare = np.empty((width, width)), np.empty((width, width))
    picked = (len(horizons) * types + LANES - 1) & -LANES
    rows, moved = np.empty((picked, width)), np.empty((picked, width))
    for a in range(len(ladder)):
        target, speed = a - size, step
        if 0 < a < size:
            target, speed = (columns[a] - 1) // scales, step * decays[(columns[a] - 1) % scales]
        for b in range(len(ladder)):
            entry = 0.0
            if 0 <= target < types and b < size:
                source, scale = divmod(columns[b] - 1, scales)
                entry = weights[target, source, scale] - (a == b) if b else baseline[target]
            spare[a, b] = speed * entry
    for r in range(len(rows)):
        h, i = min(r // types, len(horizons) - 1), r % types
        for b in range(len(ladder)):
            rows[r, b] = (b == size + i) + horizons[h] / step % 1 * spare[size + i, b]
    _multiply(spare, spare, size, 1.0, 0.5, ladder)

    while step <= longest:
        _multiply(rows, ladder, size + types, 1.0, 1.0, moved)
        for r in range(len(horizons) * types):
            if horizons[r // types] / step % 2 >= 1:
                for b in range(size):
                    rows[r, b] = moved[r, b]
        _multiply(ladder, ladder, size, 2.0, 1.0, spare)
        ladder, spare, step = spare, ladder, 2 * step
    for r in range(len(horizons) * types):
        for b in range(size):
            # An explosive model overflows.
            out[r // types, r % types, columns[b]] = rows[r, b] if rows[r, b] < 1e300 else math.inf
    return out


@hot
def _multiply(
    left: Floats, right: Floats, inner: int, keep: float, add: float, out: Floats
) -> None:
    """out = keep · left + add · left[:, :inner] @ right[:inner], in 4 × 4 tiles."""
    width = left.shape[1]
    for top in range(0, len(left) * width, LANES * width):
        for b in range(0, width, LANES):
            tile0 = tile1 = tile2 = tile3 = splat(0.0)
            for c in range(inner):
                line = load(right, c * width + b)
                tile0 = fma(broadcast(left, top + c), line, tile0)
                tile1 = fma(broadcast(left, top + width + c), line, tile1)
                tile2 = fma(broadcast(left, top + 2 * width + c), line, tile2)
                tile3 = fma(broadcast(left, top + 3 * width + c), line, tile3)
            place = top + b
            for tile in (tile0, tile1, tile2, tile3):
                store(out, place, fma(splat(add), tile, splat(keep) * load(left, place)))
                place += width

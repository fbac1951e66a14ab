"""A pass's sums over each target's events, and how a block of features is added to them."""

import math
from typing import NamedTuple

import numpy as np

from tickhawk.engine.arrays import Floats, Ints, Mask, Reals
from tickhawk.engine.estimation.features import BLOCK, Features
from tickhawk.engine.estimation.terms import (
    GOLDEN,
    HESSIAN,
    LEAST_INTENSITY,
    Cells,
)
from tickhawk.engine.jit import helper, hot, simd, unsigned, wide
from tickhawk.engine.jit.simd import fma, store
from tickhawk.engine.jit.wide import add_to, broadcast, lanes, load, splat

_TILE = 8
"""Rows of the Hessian that are summed together, in registers."""
_LEAST_SINGLE, _NO_SUM = 1e-10, 1e-30
"""In singles: the least intensity, and a start that keeps a sum from being subnormal."""
RIDGE = 1 + 1e-6
"""On the diagonal of a Hessian in singles, so that their rounding leaves it positive definite."""


class Sums(NamedTuple):
    """With each event's weight applied, and by place in a row of features."""

    theta: Reals
    """[target, place]."""
    columns: Ints
    """[target]: how many its Hessian has. With the moments, the last is the decay's."""
    places: np.ndarray[tuple[int, int], np.dtype[np.int32]]
    """[target, column]."""
    first: Floats
    """[target, place]: Σ x / λ."""
    second: Floats
    """[target, a, b ≤ a]: Σ x_a · x_b / λ², by column."""
    panel: Reals
    """One target's x / λ in one block, by column; before that, just its events' 1 / λ."""
    coupling: Reals
    """[cell, column]: Σ x / λ²."""
    members: Ints
    """[target]: its events in the block, and in the last place their number."""
    scales: Floats
    """For each of a block's events: its weight; and, for one target's, that over λ."""


@helper
def new_sums(features: Features, cells: int, theta: Floats, work: Ints, playing: Mask) -> Sums:
    (targets, size), local, width = theta.shape, features.local, features.width
    baselines = size - targets * len(features.decays)
    like, last = features.rows, lanes(features.rows) - 1
    rounded = wide.empty(targets * width, like)
    places, columns = np.zeros((targets, width + last + 1), np.int32), np.zeros(targets, np.int64)
    most = 0
    for i in range(targets):
        for place in range(width):
            p = place - local + baselines
            rounded[i * width + place] = theta[i, p] if baselines <= p < size else 0.0
            if work[i] >= HESSIAN and (place < local or (p < size and playing[i, p])):
                places[i, columns[i]] = place
                columns[i] += 1
        if work[i] >= HESSIAN and features.stride > width:
            places[i, columns[i]] = size - baselines + local
            columns[i] += 1
        most = max(most, columns[i])
    tiled = (most + last) & ~last
    first, second = np.zeros((targets, features.stride)), np.zeros((targets, most + _TILE, tiled))
    members, scales = np.empty((targets, BLOCK + 1), np.int64), np.empty((2, BLOCK))
    panel = wide.empty(BLOCK * max(tiled, 1) + _TILE, like)  # The last tile may overrun.
    coupling = wide.empty(cells * tiled + _TILE, like)
    for place in range(0, cells * tiled, last + 1):
        store(coupling, place, splat(like, 0.0))
    return Sums(rounded, columns, places, first, second, panel, coupling, members, scales)


@hot
def add_slopes(cells: Cells, features: Features, sums: Sums, i: int, low: int) -> float:
    """Add one target's events of a block to `first`; give their Σ log λ."""
    theta, members, scales = sums.theta, sums.members, sums.scales
    rows, width, stride, step = features.rows, features.width, features.stride, lanes(theta)
    single, count, logs, product = rows.itemsize == 4, members[i, BLOCK], 0.0, 1.0
    least = _LEAST_SINGLE if single else LEAST_INTENSITY
    for j in range(count):
        m = members[i, unsigned(j)]
        dot, weight = splat(rows, 0.0), scales[0, unsigned(m)]
        for p in range(0, width, step):
            dot = fma(load(rows, m * stride + p), load(theta, i * width + p), dot)
        intensity = max(simd.total(dot), least)
        scales[1, unsigned(j)] = sums.panel[unsigned(j)] = weight / intensity
        if len(cells.cell):
            cells.intensity[low + m] = intensity
        if weight != 1:
            logs += weight * math.log(intensity)
        elif not 1e-150 < (product := product * intensity) < 1e150:
            logs, product = logs + math.log(product), 1.0
    for p in range(0, stride, step):
        even = odd = splat(rows, _NO_SUM * single)
        for j in range(count):
            row = load(rows, members[i, unsigned(j)] * stride + p)
            even, odd = odd, fma(broadcast(sums.panel, j), row, even)
        add_to(sums.first, i * stride + p, even + odd)
    return logs + math.log(product)


@hot
def add_curvature(
    cells: Cells, features: Features, sums: Sums, i: int, low: int, sketch: bool
) -> None:
    """Add them to `second`, after `add_slopes`; for a `sketch`, a quarter of them."""
    theta, columns, places, _, second, panel, coupling, members, scales = sums
    rows, width, stride, step = features.rows, features.width, features.stride, lanes(theta)
    count, tiled, lines = columns[i], second.shape[2], 0
    whole = stride == width and places[i, count - 1] == count - 1
    for j in range(members[i, BLOCK]):
        m = members[i, unsigned(j)]
        if sketch and (low + m) * GOLDEN >> 30 & 3:
            continue
        row, root, weight = m * stride, scales[1, unsigned(j)], scales[0, unsigned(m)]
        if weight != 1 or sketch:
            root *= (1 + sketch) / math.sqrt(weight)
        scale = splat(rows, root)
        for a in range(0, count, step):
            at = i * places.shape[1] + a
            line = scale * (load(rows, row + a) if whole else wide.gather(rows, row, places, at))
            store(panel, lines * tiled + a, line)
            if len(cells.cell):
                add_to(coupling, cells.cell[low + m] * tiled + a, scale * line)
        if stride > width:  # The derivative of λ in the log of the decay.
            dot, level = splat(rows, 0.0), 0.0
            for p in range(0, width, step):
                change = load(rows, row + p) - load(rows, row + width + p)
                dot = fma(change, load(theta, i * width + p), dot)
            for p in range(features.local):
                level += rows[row + p] * theta[i * width + p]
            panel[lines * tiled + count - 1] = root * (simd.total(dot) - level)
        lines += 1
    _add_products(panel, 0, lines, 1.0, sums, i)


@hot
def follow_levels(cells: Cells, sums: Sums, i: int) -> None:
    """Take off one target's curvature what its levels would make up for: a Schur complement."""
    coupling, (targets, _, tiled) = sums.coupling, sums.second.shape
    bins, tiny = len(cells.levels) // targets, splat(coupling, _NO_SUM)
    for a in range(0, sums.columns[i], lanes(coupling)):
        solved = splat(coupling, 0.0)
        for cell in range(i * bins, (i + 1) * bins):
            root, before = cells.factor[cell, 0], cells.factor[cell, 1]
            own = load(coupling, cell * tiled + a)
            own = fma(own, splat(coupling, root * cells.levels[cell]), tiny)
            solved = fma(solved, splat(coupling, root * before), own)
            store(coupling, cell * tiled + a, solved)
    for a in range(sums.columns[i] if coupling.itemsize == 4 else 0):
        sums.second[i, a, a] *= RIDGE
    for top in range(0, bins, BLOCK):
        _add_products(coupling, i * bins + top, min(BLOCK, bins - top), -1.0, sums, i)


@hot
def _add_products(panel: Reals, top: int, lines: int, sign: float, sums: Sums, target: int) -> None:
    """second[target] += sign · Pᵀ · P on and below the diagonal, for so many lines P of `panel`."""
    second, count = sums.second, sums.columns[target]
    tiled, start = second.shape[2], splat(panel, _NO_SUM * (panel.itemsize == 4))
    for a in range(0, count if lines else 0, _TILE):
        for b in range(0, min(a + _TILE, count), lanes(panel)):
            s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = start
            line = top * tiled
            while line < (top + lines) * tiled:
                right, left = load(panel, line + b), line + a
                s0 = fma(broadcast(panel, left), right, s0)
                s1 = fma(broadcast(panel, left + 1), right, s1)
                s2 = fma(broadcast(panel, left + 2), right, s2)
                s3 = fma(broadcast(panel, left + 3), right, s3)
                s4 = fma(broadcast(panel, left + 4), right, s4)
                s5 = fma(broadcast(panel, left + 5), right, s5)
                s6 = fma(broadcast(panel, left + 6), right, s6)
                s7 = fma(broadcast(panel, left + 7), right, s7)
                line += tiled
            place = (target * second.shape[1] + a) * tiled + b
            for part in (s0, s1, s2, s3, s4, s5, s6, s7):
                add_to(second, place, part * splat(panel, sign))
                place += tiled

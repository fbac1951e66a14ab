"""The likelihood pass for any number of types, scales, outages and baseline functions.

It takes a block of events at a time, within one piece of the window and of the baseline: first
their features, and then each target's sums over its own events.
"""

import math
from typing import NamedTuple

import numpy as np

from tickhawk.engine.arrays import Floats, Ints, Mask, Reals
from tickhawk.engine.estimation.features import BLOCK, Features, fill_rows, new_features
from tickhawk.engine.estimation.terms import (
    HESSIAN,
    LEAST_INTENSITY,
    SKETCH,
    SKIP,
    Cells,
    Problem,
    Terms,
)
from tickhawk.engine.events.history import integrate_moments
from tickhawk.engine.jit import helper, hot, kernel, signed, simd, unsigned, wide
from tickhawk.engine.jit.simd import fma, store
from tickhawk.engine.jit.wide import add_to, broadcast, lanes, load, splat

_TILE = 8
"""Rows of the Hessian that are summed together, in registers."""
_LEAST_WEIGHT = 1e-18
_LEAST_SINGLE, _NO_SUM = 1e-10, 1e-30
"""In singles: the least intensity, and a start that keeps a sum from being subnormal."""
_RIDGE = 1 + 1e-6
"""On the diagonal of a Hessian in singles, so that their rounding leaves it positive definite."""


class _Sums(NamedTuple):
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
    """One target's x / λ in one block, by column."""
    coupling: Reals
    """[cell, column]: Σ x / λ²."""
    members: Ints
    """[target]: its events in the block, and in the last place their number."""
    scales: Floats
    """For each of a block's events: its weight; and, for one target's, that over λ."""


@kernel
def sweep(
    problem: Problem,
    cells: Cells,
    like: Reals,
    theta: Floats,
    decays: Floats,
    work: Ints,
    playing: Mask,
    terms: Terms,
) -> None:
    """Fill `terms`, for each target as far as `work` says; the curvature only where `playing`."""
    time, type, edges, history, knots, basis_integral, fade = problem
    (targets, size), baselines = theta.shape, len(basis_integral)
    local, moments = 1 + (len(knots) == baselines), terms.slope.shape[1] > size
    features = new_features(history, targets, decays, local, moments, like)
    sums, state = (
        _new_sums(features, len(cells.levels), theta, baselines, work, playing, terms),
        features.state,
    )
    integral, arrivals = np.zeros(state.shape), np.zeros(targets)

    clock, low, knot, base = edges[0], 0, 0, 0
    for edge in range(len(edges)):
        observed = edge % 2 == 1
        while edge and (clock < edges[edge] or (low < len(time) and time[low] == clock)):
            while low < len(time) and knot < len(knots) and knots[knot] <= time[low]:
                knot += 1
            high, until = _block(time, low, edges[edge], knots, knot)
            if base != (reached := knot if local == 1 else min(max(knot, 1), len(knots) - 1) - 1):
                _unload(features, sums, base, baselines, local, terms)
                base = reached
            fill_rows(features, time[low:high], type[low:high], targets, clock, until)
            if observed:
                _sort_block(problem, cells, features, sums, low, high, base, arrivals)
            for i in range(targets if observed else 0):
                if work[i] != SKIP and sums.members[i, BLOCK]:
                    for p in range(local):
                        sums.theta[i * features.width + p] = theta[i, base + p]
                    terms.value[i] += _add_slopes(cells, features, sums, i, low)
                    if work[i] >= HESSIAN:
                        _add_curvature(cells, features, sums, i, low, work[i] == SKETCH)
            clock, low = until, high
        weight = math.exp(fade * (clock - edges[-1]) * 1e-9)
        for moment in range(3):
            for place in range(features.width):
                integral[moment, place] += (-weight if observed else weight) * state[moment, place]
    for i in range(targets if len(cells.levels) else 0):
        _follow_levels(cells, sums, i)
    _unload(features, sums, base, baselines, size + 1, terms)

    for p in range(size - baselines):
        source, k = divmod(p, len(decays))
        integrate_moments(integral[:, local + p], arrivals[source], decays[k], fade)
    for i in range(targets):
        if work[i] != SKIP:
            _finish(features, sums, i, theta, basis_integral, integral, terms)


@helper
def _new_sums(
    features: Features,
    cells: int,
    theta: Floats,
    baselines: int,
    work: Ints,
    playing: Mask,
    terms: Terms,
) -> _Sums:
    """It also clears what the pass will add to in `terms`."""
    (targets, size), local, width = theta.shape, features.local, features.width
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
        terms.value[i] = terms.value[i] if work[i] == SKIP else 0.0
        for p in range(terms.slope.shape[1] if work[i] != SKIP else 0):
            terms.slope[i, p] = 0.0
            for q in range(baselines if work[i] >= HESSIAN else 0):
                terms.curvature[i, p, q] = 0.0
    tiled = (most + last) & ~last
    first, second = np.zeros((targets, features.stride)), np.zeros((targets, most + _TILE, tiled))
    panel, members = (
        wide.empty(BLOCK * max(tiled, 1) + _TILE, like),
        np.empty((targets, BLOCK + 1), np.int64),
    )
    coupling = wide.empty(cells * tiled + _TILE, like)
    for place in range(0, cells * tiled, last + 1):
        store(coupling, place, splat(like, 0.0))
    return _Sums(
        rounded, columns, places, first, second, panel, coupling, members, np.empty((2, BLOCK))
    )


@hot
def _block(time: Ints, low: int, edge: int, knots: Ints, knot: int) -> tuple[int, int]:
    """Where the block from row `low` ends: its stop row, and its time. It parts no ties."""
    last, high = (
        min(edge, knots[knot] - 1) if knot < len(knots) else edge,
        min(low + BLOCK, len(time)),
    )
    while high > low and time[high - 1] > last:
        high -= 1
    if high == len(time) or time[high] > edge:
        return high, edge
    while high > low + 1 and time[high] == time[high - 1]:
        high -= 1
    return high, time[high - 1]


@hot
def _sort_block(
    problem: Problem,
    cells: Cells,
    features: Features,
    sums: _Sums,
    low: int,
    high: int,
    base: int,
    arrivals: Floats,
) -> None:
    """List each target's events, and give them their weights and their baseline's features."""
    time, knots, rows, members = problem.time, problem.knots, features.rows, sums.members
    for i in range(len(members)):
        members[i, BLOCK] = 0
    for m in range(low, high):
        i, row = unsigned(problem.type[unsigned(m)]), unsigned((m - low) * features.stride)
        members[i, unsigned(members[i, BLOCK])] = m - low
        members[i, BLOCK] += 1
        rows[row] = cells.levels[cells.cell[m]] if len(cells.cell) else 1.0
        if features.local == 2:
            share = (time[m] - knots[base]) / (knots[base + 1] - knots[base])
            rows[row], rows[signed(row) + 1] = 1 - share, share
        weight = 1.0
        if problem.fade:
            weight = max(
                math.exp(problem.fade * (time[m] - problem.edges[-1]) * 1e-9), _LEAST_WEIGHT
            )
            arrivals[i] += weight
        sums.scales[0, unsigned(m - low)] = weight
    for i in range(0 if problem.fade else len(members)):
        arrivals[i] += members[i, BLOCK]


@hot
def _add_slopes(cells: Cells, features: Features, sums: _Sums, i: int, low: int) -> float:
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
def _add_curvature(
    cells: Cells, features: Features, sums: _Sums, i: int, low: int, sketch: bool
) -> None:
    """Add them to `second`, after `_add_slopes`; for a `sketch`, a quarter of them."""
    theta, columns, places, _, second, panel, coupling, members, scales = sums
    rows, width, stride, step = features.rows, features.width, features.stride, lanes(theta)
    count, tiled, lines = columns[i], second.shape[2], 0
    whole = stride == width and places[i, count - 1] == count - 1
    for j in range(members[i, BLOCK]):
        m = members[i, unsigned(j)]
        if sketch and (low + m) * 2654435769 >> 30 & 3:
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
def _follow_levels(cells: Cells, sums: _Sums, i: int) -> None:
    """Take off one target's curvature what its levels would make up for: a Schur complement."""
    coupling, tiled, bins = (
        sums.coupling,
        sums.second.shape[2],
        len(cells.levels) // len(sums.first),
    )
    for a in range(0, sums.columns[i], lanes(coupling)):
        solved = splat(coupling, 0.0)
        for cell in range(i * bins, (i + 1) * bins):
            own = load(coupling, cell * tiled + a) * splat(coupling, cells.levels[cell])
            own = fma(own, splat(coupling, cells.factor[cell, 0]), splat(coupling, _NO_SUM))
            solved = fma(
                solved, splat(coupling, cells.factor[cell, 0] * cells.factor[cell, 1]), own
            )
            store(coupling, cell * tiled + a, solved)
    for a in range(sums.columns[i] if coupling.itemsize == 4 else 0):
        sums.second[i, a, a] *= _RIDGE
    for top in range(0, bins, BLOCK):
        _add_products(coupling, i * bins + top, min(BLOCK, bins - top), -1.0, sums, i)


@hot
def _add_products(
    panel: Reals, top: int, lines: int, sign: float, sums: _Sums, target: int
) -> None:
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


@hot
def _unload(
    features: Features, sums: _Sums, base: int, baselines: int, columns: int, terms: Terms
) -> None:
    """Move the baseline's sums, and so many columns of the Hessian, to the parameters' places."""
    local, places, second, curvature = features.local, sums.places, sums.second, terms.curvature
    ridge = _RIDGE if features.rows.itemsize == 4 else 1.0
    for i in range(len(places)):
        count = sums.columns[i]
        for p in range(local):
            terms.slope[i, base + p] += sums.first[i, p]
            sums.first[i, p] = 0.0
        for a in range(count):
            p = unsigned(base + a if a < local else places[i, a] - local + baselines)
            for b in range(min(a + 1, columns)):
                q, total = base + b, second[i, a, unsigned(b)] * (ridge if a == b else 1.0)
                if b < local:  # These come in parts, as the baseline's functions take turns.
                    total, second[i, a, b] = total + curvature[i, p, q], 0.0
                else:
                    q = places[i, unsigned(b)] - local + baselines
                curvature[i, unsigned(q), p] = curvature[i, p, unsigned(q)] = total


@hot
def _finish(
    features: Features,
    sums: _Sums,
    i: int,
    theta: Floats,
    basis_integral: Floats,
    integral: Floats,
    terms: Terms,
) -> None:
    """Take the integral off one target's sums."""
    value, slope, curvature, cost = terms
    size, baselines, width, first = theta.shape[1], len(basis_integral), features.width, sums.first
    for p in range(size):
        place = p - baselines + features.local
        cost[i, p] = basis_integral[p] if p < baselines else integral[0, place]
        slope[i, p] += (0.0 if p < baselines else first[i, place]) - cost[i, p]
        # As it was rounded for the events, or else their errors would all lean one way.
        value[i] -= sums.theta.dtype.type(theta[i, p]) * cost[i, p]
        if p >= baselines and features.stride > width:
            m0, m1 = slope[i, p], first[i, width + place] - integral[1, place]
            m2 = first[i, 2 * width + place] - integral[2, place]
            slope[i, size] += theta[i, p] * (m0 - m1)
            curvature[i, size, size] -= theta[i, p] * (m0 - 3 * m1 + m2)
            curvature[i, size, p] = curvature[i, p, size] = curvature[i, size, p] - (m0 - m1)

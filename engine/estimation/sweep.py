"""The likelihood pass for any number of types, scales, outages and baseline functions.

It takes a block of events at a time, within one piece of the window and of the baseline: first
their features, and then each target's sums over its own events.
"""

import math

import numpy as np

from tickhawk.engine.arrays import Floats, Ints, Mask, Reals
from tickhawk.engine.estimation.features import BLOCK, Features, fill_rows, new_features
from tickhawk.engine.estimation.sums import (
    RIDGE,
    Sums,
    add_curvature,
    add_slopes,
    follow_levels,
    new_sums,
)
from tickhawk.engine.estimation.terms import (
    HESSIAN,
    SKETCH,
    SKIP,
    Cells,
    Problem,
    Terms,
)
from tickhawk.engine.events.history import integrate_moments
from tickhawk.engine.jit import hot, kernel, signed, unsigned
from tickhawk.engine.jit.simd import SINGLE_TINY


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
    """Fill `terms`, for each target as far as `work` says; the curvature only where `playing`.

    It works in the precision of `like`.
    """
    time, type, edges, history, knots, basis_integral, fade = problem
    (targets, size), baselines = theta.shape, len(basis_integral)
    local, moments = 1 + (len(knots) == baselines), terms.slope.shape[1] > size
    features = new_features(history, targets, decays, local, moments, like)
    sums, state = new_sums(features, len(cells.levels), theta, work, playing), features.state
    integral, arrivals = np.zeros(state.shape), np.zeros(targets)
    _clear(terms, work, baselines)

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
                    terms.value[i] += add_slopes(cells, features, sums, i, low)
                    if work[i] >= HESSIAN:
                        add_curvature(cells, features, sums, i, low, work[i] == SKETCH)
            clock, low = until, high
        weight = math.exp(fade * (clock - edges[-1]) * 1e-9)
        for moment in range(3):
            for place in range(features.width):
                integral[moment, place] += (-weight if observed else weight) * state[moment, place]
    for i in range(targets if len(cells.levels) else 0):
        follow_levels(cells, sums, i)
    _unload(features, sums, base, baselines, size + 1, terms)

    for p in range(size - baselines):
        source, k = divmod(p, len(decays))
        integrate_moments(integral[:, local + p], arrivals[source], decays[k], fade)
    for i in range(targets):
        if work[i] != SKIP:
            _finish(features, sums, i, theta, basis_integral, integral, terms)


@hot
def _clear(terms: Terms, work: Ints, baselines: int) -> None:
    """What the pass adds to. It assigns the rest."""
    for i in range(len(work)):
        if work[i] != SKIP:
            terms.value[i] = 0.0
            for p in range(terms.slope.shape[1]):
                terms.slope[i, p] = 0.0
                for q in range(baselines if work[i] >= HESSIAN else 0):
                    terms.curvature[i, p, q] = 0.0


@hot
def _block(time: Ints, low: int, edge: int, knots: Ints, knot: int) -> tuple[int, int]:
    """Where the block from row `low` ends: its stop row, and its time. It parts no ties."""
    last = min(edge, knots[knot] - 1) if knot < len(knots) else edge
    high = min(low + BLOCK, len(time))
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
    sums: Sums,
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
            age = (problem.edges[-1] - time[m]) * 1e-9
            weight = max(math.exp(-problem.fade * age), SINGLE_TINY)
            arrivals[i] += weight
        sums.scales[0, unsigned(m - low)] = weight
    for i in range(0 if problem.fade else len(members)):
        arrivals[i] += members[i, BLOCK]


@hot
def _unload(
    features: Features, sums: Sums, base: int, baselines: int, columns: int, terms: Terms
) -> None:
    """Move the baseline's sums, and the first `columns` of the Hessian, to the parameters' places:
    the baseline's columns when its functions change, and all at the end.
    """
    local, places, second, curvature = features.local, sums.places, sums.second, terms.curvature
    ridge = RIDGE if features.rows.itemsize == 4 else 1.0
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
    sums: Sums,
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

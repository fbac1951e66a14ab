"""The likelihood pass for any number of types, scales, outages and baseline functions.

Features are worked out as the pass goes and never stored, so its memory does not grow with events.
"""

import math

import numpy as np

from tickhawk.engine.arrays import Floats, Ints
from tickhawk.engine.kernels import simd
from tickhawk.engine.kernels.history import recall
from tickhawk.engine.kernels.jit import helper, hot, kernel, signed
from tickhawk.engine.kernels.likelihood import (
    HESSIAN,
    LEAST_INTENSITY,
    SKIP,
    Problem,
    Sums,
    integrate_moments,
    new_sums,
)
from tickhawk.engine.kernels.simd import LANES, TINY, fma, load, pack, splat, store

_PANEL = 48
"""Events gathered, for each target, before they are added to its Hessian together."""


@kernel
def evaluate(problem: Problem, decays: Floats, moments: bool, theta: Floats, work: int) -> Sums:
    """One pass at the given parameters, over all features."""
    targets, features = theta.shape
    sums = new_sums(targets, features)
    works = np.empty(targets, np.int64)
    for i in range(targets):
        works[i], sums.column_counts[i] = work, features
        for p in range(features):
            sums.columns[i, p] = p
    sweep(problem, decays, moments, theta, works, sums)
    return sums


@helper
def sweep(
    problem: Problem, decays: Floats, moments: bool, theta: Floats, work: Ints, sums: Sums
) -> None:
    """Fill `sums`, for each target as far as `work` says."""
    targets, features = theta.shape
    scratch = (
        np.empty(features),
        np.empty(len(decays)),
        np.empty(targets),
        np.empty(targets),
        np.empty((targets, _PANEL, features)),
        np.empty(targets, np.int64),
    )
    _sweep(problem, decays, moments, theta, work, sums, scratch)


@hot
def _sweep(
    problem: Problem,
    decays: Floats,
    moments: bool,
    theta: Floats,
    work: Ints,
    sums: Sums,
    scratch: tuple[Floats, Floats, Floats, Floats, Floats, Ints],
) -> None:
    time, type, edges, history, knots, basis_integral, fade = problem
    logs, first, second, integral, columns, column_counts = sums
    x, jump, arrivals, products, panels, filled = scratch
    targets, features = theta.shape
    width = len(decays)
    offset = features - targets * width

    weight = math.exp(fade * (edges[0] - edges[-1]) * 1e-9)
    for p in range(features):
        x[p] = 0.0
    x[0] = 1.0
    for k in range(width):
        jump[k] = 0.0 if moments and k else decays[k]
    for i in range(targets):
        filled[i], products[i], arrivals[i] = 0, 1.0, 0.0
        place = offset + i * width
        if moments:
            x[place], x[place + 1], x[place + 2] = recall(history, i, decays[0])
        else:
            for k in range(width):
                x[place + k] = recall(history, i, decays[k])[0]
        if work[i] != SKIP:
            logs[i] = 0.0
            for p in range(features):
                first[i, p] = 0.0
        if work[i] == HESSIAN:
            tiled = (column_counts[i] + LANES - 1) & -LANES
            for a in range(tiled):
                if a >= column_counts[i]:
                    columns[i, a] = 0
                for b in range(tiled):
                    second[i, a, b] = 0.0
    for p in range(features):
        integral[p] = weight * x[p]

    clock, m, added, knot = edges[0], 0, 0, 0
    for piece in range(len(edges) - 1):
        observed = piece % 2 == 0
        while True:
            inside = m < len(time) and time[m] <= edges[piece + 1]
            now = time[m] if inside else edges[piece + 1]
            # An event joins the state only once time moves on, so ties do not excite each other.
            if now > clock or not inside:
                while added < m:
                    source = signed(type[added])
                    for k in range(0, width, LANES):
                        place = offset + source * width + k
                        store(x, place, load(x, place) + load(jump, k))
                    arrivals[source] += weight * observed
                    added += 1
                elapsed = (now - clock) * 1e-9
                k = 0
                while k < width:
                    factor = simd.exp(load(decays, k) * splat(-elapsed))
                    place = offset + k
                    while place < features:
                        state = load(x, place)
                        if moments:
                            u, zeroth = decays[0] * elapsed, x[place]
                            rise = pack(0.0, zeroth, 2 * x[place + 1] + u * zeroth, 0.0)
                            state = fma(splat(u), rise, state)
                        store(x, place, fma(state, factor, splat(TINY)))
                        place += width
                    k += LANES
                clock = now
                if fade > 0:
                    weight = math.exp(fade * (now - edges[-1]) * 1e-9)
            if not inside:
                break
            i = signed(type[m])
            m += 1
            if not observed or work[i] == SKIP:
                continue
            if len(knots):
                knot = _place_basis(knots, len(basis_integral), knot, now, x)

            row = i * features
            dot = splat(0.0)
            for p in range(0, features, LANES):
                dot = fma(load(theta, row + p), load(x, p), dot)
            intensity = max(simd.total(dot), LEAST_INTENSITY)
            inverse = 1 / intensity
            if fade > 0:
                logs[i] += weight * math.log(intensity)
            else:
                products[i] *= intensity
                if not 1e-150 < products[i] < 1e150:
                    logs[i] += math.log(products[i])
                    products[i] = 1.0
            scale = splat(weight * inverse)
            for p in range(0, features, LANES):
                store(first, row + p, fma(scale, load(x, p), load(first, row + p)))
            if work[i] == HESSIAN:
                scale = splat(inverse * math.sqrt(weight) if fade > 0 else inverse)
                line = (i * _PANEL + filled[i]) * features
                for a in range(0, column_counts[i], LANES):
                    store(panels, line + a, scale * simd.gather(x, columns, row + a))
                filled[i] += 1
                if filled[i] == _PANEL:
                    _add_panel(panels, i, filled, column_counts[i], second)
        for p in range(offset, features):
            integral[p] += (-weight if observed else weight) * x[p]

    for p in range(offset):
        integral[p] = basis_integral[p] if p < len(basis_integral) else 0.0
    for i in range(targets):
        if work[i] != SKIP:
            logs[i] += math.log(products[i])
        if work[i] == HESSIAN:
            _add_panel(panels, i, filled, column_counts[i], second)
        place = offset + i * width
        if moments:
            integrate_moments(integral, place, arrivals[i], decays[0], fade)
        else:
            for k in range(width):
                inflow = decays[k] * arrivals[i]
                integral[place + k] = (inflow + integral[place + k]) / (decays[k] - fade)


@hot
def _place_basis(knots: Ints, functions: int, knot: int, now: int, x: Floats) -> int:
    """Set the baseline features at `now`; `knot`, given and returned, counts the knots passed."""
    while knot < len(knots) and knots[knot] <= now:
        knot += 1
    for p in range(functions):
        x[p] = 0.0
    if functions > len(knots):
        x[knot] = 1.0
    else:
        right = min(max(knot, 1), len(knots) - 1)
        x[right] = (now - knots[right - 1]) / (knots[right] - knots[right - 1])
        x[right - 1] = 1 - x[right]
    return knot


@hot
def _add_panel(panels: Floats, target: int, filled: Ints, count: int, second: Floats) -> None:
    """second += panelᵀ · panel on and below the diagonal, in 4 × 4 tiles held in registers."""
    features = second.shape[1]
    top = target * _PANEL * features
    for a in range(0, count, LANES):
        for b in range(0, a + 1, LANES):
            corner = (target * features + a) * features + b
            tile0, tile1 = load(second, corner), load(second, corner + features)
            tile2, tile3 = load(second, corner + 2 * features), load(second, corner + 3 * features)
            line = top
            for _ in range(filled[target]):
                right = load(panels, line + b)
                tile0 = fma(simd.broadcast(panels, line + a), right, tile0)
                tile1 = fma(simd.broadcast(panels, line + a + 1), right, tile1)
                tile2 = fma(simd.broadcast(panels, line + a + 2), right, tile2)
                tile3 = fma(simd.broadcast(panels, line + a + 3), right, tile3)
                line += features
            store(second, corner, tile0)
            store(second, corner + features, tile1)
            store(second, corner + 2 * features, tile2)
            store(second, corner + 3 * features, tile3)
    filled[target] = 0

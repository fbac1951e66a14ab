"""The likelihood pass for any number of types, scales, outages and baseline functions.

At given decays the intensity of target i is linear, λ_i = θ_i · x. The features x are the
baseline's basis functions and then, for each source type, its state at each scale; in here each
part is padded to whole vectors. When the decay is fitted, a source's lanes hold its three moments.
Features are worked out as the pass goes and never stored, so its memory does not grow with events.
"""

import math

import numpy as np

from tickhawk.engine.arrays import Floats, Ints, Mask
from tickhawk.engine.estimation.terms import HESSIAN, LEAST_INTENSITY, SKETCH, SKIP, Problem, Terms
from tickhawk.engine.events.history import integrate_moments, recall
from tickhawk.engine.jit import hot, kernel, signed, simd, unsigned
from tickhawk.engine.jit.simd import LANES, TINY, fma, load, pack, splat, store

_PANEL = 48
"""Events gathered, for each target, before they are added to its Hessian together."""

_Sums = tuple[Floats, Floats, Floats, Floats]
"""With each event's weight applied: Σ log λ [target]; Σ x / λ [target, feature]; ∫x dt [feature];
and Σ x_a · x_b / λ² [target, a, b ≤ a], over each target's `columns`."""
_Plan = tuple[Floats, Floats, bool, Ints, Ints, Ints]
_Scratch = tuple[Floats, Floats, Ints]


@kernel
def sweep(
    problem: Problem, theta: Floats, decays: Floats, work: Ints, playing: Mask, terms: Terms
) -> None:
    """Fill `terms`, for each target as far as `work` says; the curvature only where `playing`."""
    (targets, size), baselines = theta.shape, len(problem.basis_integral)
    lanes, moments = simd.padded(decays), terms.slope.shape[1] > size
    offset, width = (baselines + LANES - 1) & -LANES, len(lanes)
    places = np.zeros(size + 1, np.int64)  # Of each parameter's feature.
    for p in range(size):
        source, scale = divmod(p - baselines, len(decays))
        places[p] = p if p < baselines else offset + source * width + scale
    # A target's Hessian has a column for each parameter in play, and a last one for the decay.
    rows, counts = np.zeros((targets, offset + targets * width)), np.zeros(targets, np.int64)
    chosen, columns = np.zeros(rows.shape, np.int64), np.zeros(rows.shape, np.int64)
    for i in range(targets):
        for p in range(size):
            rows[i, places[p]] = theta[i, p]
        for p in range(size + moments if work[i] >= HESSIAN else 0):
            chosen[i, counts[i]], columns[i, counts[i]] = p, places[p]
            counts[i] += p == size or playing[i, p]

    tiled, block = (max(counts) + LANES - 1) & -LANES, np.zeros((7 + targets, rows.shape[1]))
    logs, first, integral = block[5], block[7:], block[6]
    second, panels = np.zeros((targets, tiled, tiled)), np.empty((targets, _PANEL, tiled))
    sums, scratch = (logs, first, integral, second), (block, panels, np.zeros(targets, np.int64))
    _sweep(problem, (rows, lanes, moments, work, columns, counts), sums, scratch)
    value, slope, curvature, cost = terms
    for i in range(targets):
        if work[i] == SKIP:
            continue
        value[i] = logs[i]
        for p in range(size):
            cost[i, p], slope[i, p] = integral[places[p]], first[i, places[p]] - integral[places[p]]
            value[i] -= theta[i, p] * cost[i, p]
        for a in range(counts[i]):
            for b in range(counts[i]):
                curvature[i, chosen[i, a], chosen[i, b]] = second[i, max(a, b), min(a, b)]
        if moments:
            slope[i, size] = 0.0
            for p in range(baselines, size):
                m0, m1 = slope[i, p], first[i, places[p] + 1] - integral[places[p] + 1]
                m2 = first[i, places[p] + 2] - integral[places[p] + 2]
                slope[i, size] += theta[i, p] * (m0 - m1)
                curvature[i, size, size] -= theta[i, p] * (m0 - 3 * m1 + m2)
                curvature[i, size, p] = curvature[i, p, size] = curvature[i, size, p] - (m0 - m1)


@hot
def _sweep(problem: Problem, plan: _Plan, sums: _Sums, scratch: _Scratch) -> None:
    time, type, edges, history, knots, basis_integral, fade, cells, levels, by_cell = problem
    theta, decays, moments, work, columns, counts = plan
    logs, first, integral, second = sums
    block, panels, filled = scratch
    x, jump, factors, arrivals, products = block[0], block[1], block[2], block[3], block[4]
    (targets, features), width, tiled = theta.shape, len(decays), second.shape[1]
    offset = features - targets * width

    weight = math.exp(fade * (edges[0] - edges[-1]) * 1e-9)
    x[0] = 1.0
    for k in range(width):
        jump[k] = 0.0 if moments and k else decays[k]
    for i in range(targets):
        products[i], place = 1.0, offset + i * width
        if moments:
            x[place], x[place + 1], x[place + 2] = recall(history, i, decays[0])
        else:
            for k in range(width):
                x[place + k] = recall(history, i, decays[k])[0]
    for p in range(features):
        integral[p] = weight * x[p]

    clock, m, added, knot = edges[0], 0, 0, 0
    i, inverse = 0, 0.0
    for piece in range(len(edges) - 1):
        observed = piece % 2 == 0
        while True:
            inside = m < len(time) and time[unsigned(m)] <= edges[piece + 1]
            now = time[unsigned(m)] if inside else edges[piece + 1]
            elapsed, k = (now - clock) * 1e-9, 0
            while k < width:
                store(factors, k, simd.exp(load(decays, k) * splat(-elapsed)))
                k += LANES

            # The last event's sums waited until here, so that its division ran beside those.
            if inverse:
                row, scale, p = i * features, splat(weight * inverse), 0
                while p < features:
                    store(first, row + p, fma(scale, load(x, p), load(first, row + p)))
                    p += LANES
                own = unsigned(i)
                if work[own] == HESSIAN or (work[own] == SKETCH and m * 2654435769 >> 30 & 3 == 0):
                    root = inverse * math.sqrt(weight * (4 if work[own] == SKETCH else 1))
                    scale, line, a = splat(root), (i * _PANEL + filled[own]) * tiled, 0
                    while a < counts[own]:
                        store(panels, line + a, scale * simd.gather(x, columns, row + a))
                        a += LANES
                    if moments:
                        panels[own, filled[own], counts[own] - 1] = root * _in_decay(theta, i, x)
                    for a in range(counts[own] if len(cells) else 0):
                        by_cell[cells[m - 1], a] += root * panels[own, filled[own], a]
                    filled[own] += 1
                    if filled[own] == _PANEL:
                        _add_panel(panels, i, filled, counts[i], second)
                inverse = 0.0

            # An event joins the state only once time moves on, so ties do not excite each other.
            while added < m and (now > clock or not inside):
                source = signed(type[unsigned(added)])
                place, k = offset + source * width, 0
                while k < width:
                    store(x, place + k, load(x, place + k) + load(jump, k))
                    k += LANES
                arrivals[unsigned(source)] += weight * observed
                added += 1
            i = signed(type[unsigned(m)]) if inside else 0
            row, clock = i * features, now
            dot, k = splat(0.0), 0
            while k < width:
                factor, part, place = load(factors, k), splat(0.0), offset + k
                while place < features:
                    state = load(x, place)
                    if moments:
                        u, zeroth = decays[0] * elapsed, x[place]
                        rise = pack(0.0, zeroth, 2 * x[place + 1] + u * zeroth, 0.0)
                        state = fma(splat(u), rise, state)
                    state = fma(state, factor, splat(TINY))
                    store(x, place, state)
                    part = fma(load(theta, row + place), state, part)
                    place += width
                dot += part
                k += LANES
            if fade > 0:
                weight = math.exp(fade * (now - edges[-1]) * 1e-9)
            if not inside:
                break
            m += 1
            own = unsigned(i)
            if not observed or work[own] == SKIP:
                continue
            if len(knots):
                knot = _place_basis(knots, len(basis_integral), knot, now, x)
            elif len(cells):
                x[0] = levels[cells[m - 1]]
            p = 0
            while p < offset:
                dot = fma(load(theta, row + p), load(x, p), dot)
                p += LANES
            intensity = max(simd.total(dot), LEAST_INTENSITY)
            inverse = 1 / intensity
            if fade > 0:
                logs[own] += weight * math.log(intensity)
            else:
                products[own] *= intensity
                if not 1e-150 < products[own] < 1e150:
                    logs[own] += math.log(products[own])
                    products[own] = 1.0
        for p in range(offset, features):
            integral[p] += (-weight if observed else weight) * x[p]

    for p in range(offset):
        integral[p] = basis_integral[p] if p < len(basis_integral) else 0.0
    for i in range(targets):
        logs[i] += math.log(products[i])
        _add_panel(panels, i, filled, counts[i], second)
        place = offset + i * width
        if moments:
            integrate_moments(integral, place, arrivals[i], decays[0], fade)
        else:
            for k in range(width):
                inflow = decays[k] * arrivals[i]
                integral[place + k] = (inflow + integral[place + k]) / (decays[k] - fade)


@hot
def _in_decay(theta: Floats, target: int, x: Floats) -> float:
    """The derivative of a target's intensity in the log of the decay."""
    total = 0.0
    for place in range(len(x) - LANES * len(theta), len(x), LANES):
        total += theta[target, unsigned(place)] * (x[unsigned(place)] - x[unsigned(place + 1)])
    return total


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
    """second += panelᵀ · panel on and below the diagonal, in 4 × 8 tiles held in registers."""
    features = second.shape[1]
    top = target * _PANEL * features
    for a in range(0, count, LANES):
        for b in range(0, a + 1, 2 * LANES):
            c = min(b + LANES, a)  # An odd tile at the diagonal is worked out twice over.
            l0, l1, l2, l3 = r0, r1, r2, r3 = splat(0.0), splat(0.0), splat(0.0), splat(0.0)
            line = top
            while line < top + filled[target] * features:
                left, right = load(panels, line + b), load(panels, line + c)
                value = simd.broadcast(panels, line + a)
                l0, r0 = fma(value, left, l0), fma(value, right, r0)
                value = simd.broadcast(panels, line + a + 1)
                l1, r1 = fma(value, left, l1), fma(value, right, r1)
                value = simd.broadcast(panels, line + a + 2)
                l2, r2 = fma(value, left, l2), fma(value, right, r2)
                value = simd.broadcast(panels, line + a + 3)
                l3, r3 = fma(value, left, l3), fma(value, right, r3)
                line += features
            place = (target * features + a) * features
            for sums in ((l0, r0), (l1, r1), (l2, r2), (l3, r3)):
                left, right = load(second, place + b) + sums[0], load(second, place + c) + sums[1]
                store(second, place + b, left)
                store(second, place + c, right)
                place += features
    filled[target] = 0

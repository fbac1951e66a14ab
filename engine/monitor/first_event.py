"""The chance that one type has no event in a horizon, while the other types go on exciting it.

Let q_l(t) be the chance that a type-l event with t seconds left is, or leads to, a type-i event.
Then q_i = 1, and otherwise q_j = 1 − exp(−Σ_lk w_ljk · y_lk), where y_lk' = β_k · (q_l − y_lk).
From state S, −log P(no type i within h) = Σ_l μ_l · ∫q_l + Σ_ljk w_ljk · S_jk · y_lk(h) / β_k.
"""

import math

import numpy as np

from tickhawk.engine.arrays import Floats, Ints
from tickhawk.engine.jit import hot, kernel, simd
from tickhawk.engine.jit.simd import fma, store
from tickhawk.engine.jit.wide import broadcast, lanes, load, splat

_GROWTH = 0.5
"""A step is this share of the time so far: q changes ever more slowly as fast scales settle."""
_SETTLED = 1e-4
_MOST_ROUNDS = 50


@kernel
def hazards(decays: Floats, weights: Floats, horizons: Floats, order: Ints, z: Floats) -> None:
    """Fill the D middle rows of a propagator's `z` with ∫q and y / β. Vectors run along i.

    Over a step q is a straight line, for which y is exact; its far end is found by iteration.
    """
    types, _, scales = weights.shape
    width, fastest = lanes(z), max(decays)
    shares, coupling = np.empty((2, scales)), np.empty((types, types))
    for first in range(0, types, width):
        y, now = np.zeros((types, scales + 1, width)), 0.0  # The last is ∫q.
        q, own, known = np.zeros((types, width)), np.zeros((types, width)), np.empty((types, width))
        for i in range(first, min(first + width, types)):
            q[i, i - first] = own[i, i - first] = 1.0
        for h in order:
            while now < horizons[h]:
                later = min(now + max(_GROWTH * now, 0.2 / fastest), horizons[h])
                step, now = later - now, later
                for k in range(scales):
                    # Of y: a step's share, and that of its far end.
                    x = decays[k] * step
                    shares[0, k] = -math.expm1(-x)
                    shares[1, k] = 1 - shares[0, k] / x if x > 1e-6 else x / 2
                _advance(y, q, shares, step, True)
                for j in range(types):
                    total = splat(z, 0.0)
                    for target in range(types):
                        part, row = splat(z, 0.0), (target * types + j) * scales
                        for k in range(scales):
                            place = (target * (scales + 1) + k) * width
                            part = fma(broadcast(weights, row + k), load(y, place), part)
                        total += part
                        coupling[j, target] = simd.dot(weights, row, shares, scales, scales)
                    store(known, j * width, total)
                _settle(q, own, known, coupling)
                _advance(y, q, shares, step, False)
            for i in range(first, min(first + width, types)):
                for j in range(types):
                    z[h, types + i, j, 0] = y[j, scales, i - first]
                    for k in range(scales):
                        z[h, types + i, j, 1 + k] = y[j, k, i - first] / decays[k]


@hot
def _advance(y: Floats, q: Floats, shares: Floats, step: float, near: bool) -> None:
    """Add to y and ∫q the part that comes of the step's `near` end, or of its far one."""
    scales, width = shares.shape[1], lanes(y)
    for j in range(len(q)):
        chance, place = load(q, j * width), j * (scales + 1) * width
        for k in range(scales):
            value, late = load(y, place), chance * broadcast(shares, scales + k)
            decayed = fma(chance - value, broadcast(shares, k), value - late)
            store(y, place, decayed if near else value + late)
            place += width
        store(y, place, fma(chance, splat(y, step / 2), load(y, place)))


@hot
def _settle(q: Floats, own: Floats, known: Floats, coupling: Floats) -> None:
    """Solve q_j = 1 − exp(−known_j − Σ_l coupling_jl · q_l) for every j but i."""
    width, zero, one = lanes(q), splat(q, 0.0), splat(q, 1.0)
    for _ in range(_MOST_ROUNDS):
        excess = zero
        for j in range(len(q)):
            children = load(known, j * width)
            for other in range(len(q)):
                link = broadcast(coupling, j * len(q) + other)
                children = fma(link, load(q, other * width), children)
            chance = simd.maximum(one - simd.exp(zero - children), load(own, j * width))
            change = chance - load(q, j * width)
            excess = simd.maximum(excess, change * change - splat(q, _SETTLED**2) * chance * chance)
            store(q, j * width, chance)
        if simd.total(excess) < 1e-30:
            return

"""The chance that one type has no event in a horizon, while the other types go on exciting it.

Let q_l(t) be the chance that a type-l event with t seconds left is, or leads to, a type-i event.
Then q_i = 1, and otherwise q_j = 1 − exp(−Σ_lk w_ljk · z_lk), where z_lk' = β_k · (q_l − z_lk).
From state S, −log P(no type i within h) = Σ_l μ_l · ∫q_l + Σ_ljk w_ljk · S_jk · z_lk(h) / β_k.
"""

import math

import numpy as np

from tickhawk.engine.arrays import Floats
from tickhawk.engine.jit import hot, kernel

_GROWTH = 0.5
"""A step is this share of the time so far: q changes ever more slowly as fast scales settle."""
_SETTLED = 1e-4
_MOST_ROUNDS = 50


@kernel
def hazards(baseline: Floats, decays: Floats, weights: Floats, horizons: Floats) -> Floats:
    """[horizon, type i, (1, flattened state)]: the terms of −log P. Horizons must rise."""
    types, _, scales = weights.shape
    out = np.empty((len(horizons), types, 1 + types * scales))
    scratch = np.empty((4, types, types)), np.empty((types, types, scales)), np.empty((2, scales))
    _integrate(baseline, decays, weights, horizons, scratch, out)
    return out


@hot
def _integrate(
    baseline: Floats,
    decays: Floats,
    weights: Floats,
    horizons: Floats,
    scratch: tuple[Floats, Floats, Floats],
    out: Floats,
) -> None:
    """Over a step q is a straight line, for which z is exact; its far end is found by iteration."""
    types, _, scales = weights.shape
    squares, z, shares = scratch
    q, area, known, coupling = squares[0], squares[1], squares[2], squares[3]
    for i in range(types):
        for j in range(types):
            q[i, j], area[i, j] = i == j, 0.0
            for k in range(scales):
                z[i, j, k] = 0.0
    now = fastest = 0.0
    for k in range(scales):
        fastest = max(fastest, decays[k])
    for h in range(len(horizons)):
        while now < horizons[h]:
            later = min(now + max(_GROWTH * now, 0.2 / fastest), horizons[h])
            step, now = later - now, later
            for k in range(scales):
                x = decays[k] * step
                shares[0, k] = -math.expm1(-x)
                shares[1, k] = 1 - shares[0, k] / x if x > 1e-6 else x / 2
            for j in range(types):
                for target in range(types):
                    coupling[j, target] = 0.0
                    for k in range(scales):
                        coupling[j, target] += weights[target, j, k] * shares[1, k]
            for i in range(types):
                for target in range(types):
                    old = q[i, target]
                    area[i, target] += old * step / 2
                    for k in range(scales):
                        z[i, target, k] += (old - z[i, target, k]) * shares[0, k]
                        z[i, target, k] -= old * shares[1, k]
                for j in range(types):
                    total = 0.0
                    for target in range(types):
                        for k in range(scales):
                            total += weights[target, j, k] * z[i, target, k]
                    known[i, j] = total
                _settle(q, known, coupling, i)
                for target in range(types):
                    area[i, target] += q[i, target] * step / 2
                    for k in range(scales):
                        z[i, target, k] += q[i, target] * shares[1, k]
        for i in range(types):
            out[h, i, 0] = 0.0
            for j in range(types):
                out[h, i, 0] += baseline[j] * area[i, j]
                for k in range(scales):
                    total = 0.0
                    for target in range(types):
                        total += weights[target, j, k] * z[i, target, k]
                    out[h, i, 1 + j * scales + k] = total / decays[k]


@hot
def _settle(q: Floats, known: Floats, coupling: Floats, i: int) -> None:
    """Solve q_j = 1 − exp(−known_j − Σ_l coupling_jl · q_l) for every j but i."""
    for _ in range(_MOST_ROUNDS):
        moving = False
        for j in range(len(q)):
            if j != i:
                total = known[i, j]
                for target in range(len(q)):
                    total += coupling[j, target] * q[i, target]
                chance = -math.expm1(-total)
                moving |= abs(chance - q[i, j]) > _SETTLED * chance
                q[i, j] = chance
        if not moving:
            return

"""The chance that one type has no event in a horizon, while the other types go on exciting it.

Let q_l(t) be the chance that a type-l event with t seconds left is, or leads to, a type-i event.
Then q_i = 1, and otherwise q_j = 1 − exp(−Σ_lk w_ljk · z_lk), where z_lk' = β_k · (q_l − z_lk).
From state S, −log P(no type i within h) = Σ_l μ_l · ∫q_l + Σ_ljk w_ljk · S_jk · z_lk(h) / β_k.
"""

import math

import numpy as np

from tickhawk.engine.arrays import Floats
from tickhawk.engine.jit import hot, kernel
from tickhawk.engine.jit.simd import dot

_GROWTH = 0.5
"""A step is this share of the time so far: q changes ever more slowly as fast scales settle."""
_SETTLED = 1e-4
_MOST_ROUNDS = 50


@kernel
def hazards(baseline: Floats, decays: Floats, children: Floats, horizons: Floats) -> Floats:
    """[horizon, type i, (1, flattened state)]: the terms of −log P. Horizons must rise.

    `children[j, l, k]` is w_ljk. Over a step q is a straight line, for which z is exact; its far
    end is found by iteration.
    """
    types, _, scales = children.shape
    size, now, fastest = types * scales, 0.0, max(decays)
    out, z = np.zeros((len(horizons), types, 1 + size)), np.zeros((types, types, scales))
    q, coupling = np.zeros((types, types)), np.zeros((types, types))
    background, known = np.zeros(types), np.zeros(types)
    gained, late = np.zeros(scales), np.zeros(scales)  # Shares of z: a step's, and its far end's.
    for h in range(len(horizons)):
        while now < horizons[h]:
            later = min(now + max(_GROWTH * now, 0.2 / fastest), horizons[h])
            step, now = later - now, later
            for k in range(scales):
                x = decays[k] * step
                gained[k] = -math.expm1(-x)
                late[k] = 1 - gained[k] / x if x > 1e-6 else x / 2
            for j in range(types):
                q[j, j] = 1.0
                for target in range(types):
                    coupling[j, target] = dot(children, j * size + target * scales, late, 0, scales)
            for i in range(types):
                for j in range(types):
                    background[i] += baseline[j] * q[i, j] * step / 2
                    for k in range(scales):
                        z[i, j, k] += (q[i, j] - z[i, j, k]) * gained[k] - q[i, j] * late[k]
                for j in range(types):
                    known[j] = dot(children, j * size, z, i * size, size)
                _settle(q, known, coupling, i)
                for j in range(types):
                    background[i] += baseline[j] * q[i, j] * step / 2
                    for k in range(scales):
                        z[i, j, k] += q[i, j] * late[k]
        for i in range(types):
            out[h, i, 0] = background[i]
            for column in range(size):
                j, k = divmod(column, scales)
                for target in range(types):
                    out[h, i, 1 + column] += children[j, target, k] * z[i, target, k] / decays[k]
    return out


@hot
def _settle(q: Floats, known: Floats, coupling: Floats, i: int) -> None:
    """Solve q_j = 1 − exp(−known_j − Σ_l coupling_jl · q_l) for every j but i."""
    for _ in range(_MOST_ROUNDS):
        moving = False
        for j in range(len(q)):
            if j != i:
                chance = -math.expm1(-known[j] - dot(coupling, j * len(q), q, i * len(q), len(q)))
                moving |= abs(chance - q[i, j]) > _SETTLED * chance
                q[i, j] = chance
        if not moving:
            return

"""A quick look at the profile likelihood of the one-type `exp` model, across all decays."""

import math

import numpy as np

from tickhawk.engine.arrays import Floats
from tickhawk.engine.estimation.terms import GOLDEN, Problem
from tickhawk.engine.events.history import recall
from tickhawk.engine.jit import kernel, simd, unsigned
from tickhawk.engine.jit.simd import LANES, TINY, fma, load, splat, store

SPACING = 4.0
"""The ratio of neighbouring decays: squaring a decay factor twice gives the next one's."""

_BLOCK = 128


@kernel
def scan(problem: Problem, lowest: float, points: int, samples: int) -> Floats:
    """For decays lowest · SPACINGᵍ, the rows: gain over Poisson in nats, baseline and weight.

    At its maximum the model expects as many events as there are, which leaves one unknown: the
    share ρ that is excited. The gain is Σ log(1 + ρ·(x − 1)), x being the state over its mean. With
    more events than `samples`, the sum is estimated from about that many, evenly scattered.
    """
    time, start, end = problem.time, problem.edges[0], problem.edges[1]
    vectors, room = (points + LANES - 1) // LANES, min(len(time), samples + 64)
    grid, block = np.empty((3, vectors * LANES)), np.empty((2, _BLOCK * LANES))
    decays, state, mean, factors, levels = grid[0], grid[1], grid[2], block[0], block[1]
    picks, seen = np.empty(_BLOCK + 1, np.int64), np.empty((vectors, room, LANES))
    # Lane l of vector v is grid point l · vectors + v, so each vector follows from the one before.
    for place in range(len(decays)):
        decays[place] = lowest * SPACING ** (place % LANES * vectors + place // LANES)
        state[place] = mean[place] = recall(problem.history, 0, decays[place])[0] / decays[place]
    rates = load(decays, 0) * splat(-1e-9)
    threshold = int(2**32 * min(1.0, samples / len(time)))
    clock, taken = start, 0
    for low in range(0, len(time), _BLOCK):
        size, chosen = min(_BLOCK, len(time) - low), 0
        for m in range(size):
            now = time[unsigned(low + m)]
            store(factors, m * LANES, simd.exp(rates * splat(now - clock)))
            clock = now
            picks[unsigned(chosen)] = m
            chosen += ((low + m) * GOLDEN) & 0xFFFFFFFF < threshold and taken + chosen < room
        for v in range(vectors):
            level = load(state, v * LANES)
            for place in range(0, size * LANES, LANES):
                factor = load(factors, place)
                store(levels, place, level * factor)
                level = fma(level, factor, splat(1.0))
                factor = simd.maximum(factor, splat(TINY**0.25))
                factor *= factor
                store(factors, place, factor * factor)
            store(state, v * LANES, level)
            for pick in range(chosen):
                store(seen, (v * room + taken + pick) * LANES, load(levels, picks[pick] * LANES))
        taken += chosen

    duration = problem.basis_integral[0]
    for place in range(len(decays)):
        left = state[place] * math.exp(decays[place] * (clock - end) * 1e-9)
        mean[place] = max(len(time) + mean[place] - left, 1e-9) / duration
    one, result = splat(1.0), np.empty((3, len(decays)))
    for v in range(vectors):
        rows = range(v * room * LANES, (v * room + taken) * LANES, LANES)
        scale = load(decays, v * LANES) / load(mean, v * LANES)
        excess = splat(0.0)
        for row in rows:
            x = load(seen, row) * scale
            store(seen, row, x - one)
            excess += x / (x + one)
        # One EM step from ρ = ½ starts Newton's method, which may cut ρ or 1 − ρ to a fifth a step.
        share = simd.maximum(excess / splat(float(taken)), splat(1e-6))
        for _ in range(5):
            slope, bend = splat(0.0), splat(TINY)
            for row in rows:
                r = load(seen, row) / fma(share, load(seen, row), one)
                slope, bend = slope + r, fma(r, r, bend)
            moved = simd.maximum(share + slope / bend, share * splat(0.2))
            moved = one - simd.maximum(one - moved, (one - share) * splat(0.2))
            promise = simd.total(slope * (moved - share))
            share = moved
            if promise < 1e-3 * taken:
                break
        product, powers = one, splat(0.0)
        for row in rows:
            product *= fma(share, load(seen, row), one)
            if row & 31 == 0:
                powers += simd.exponent(product)
                product = simd.mantissa(product)
        for k in range(LANES):
            point, excited = k * vectors + v, simd.lane(share, k) * len(time) / duration
            logs = simd.lane(powers, k) * math.log(2) + math.log(simd.lane(product, k))
            result[0, point] = logs * len(time) / taken
            result[1, point] = len(time) / duration - excited
            result[2, point] = excited / mean[v * LANES + k]
    return result

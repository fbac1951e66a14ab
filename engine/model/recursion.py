"""The O(1) recursion of a model's state, for a live stream and for recorded events alike.

It works on *lanes*: rows with a column for each scale, padded to whole vectors. After the decays
and their inverses come, for D types, D rows of state S_jk; D of drive, Σ_j w_ijk · S_jk; and D² of
jumps, w_ijk · β_k in row j · D + i. Keeping the drive makes an update cost D vectors, not D².
A last row is scratch.
"""

import numpy as np

from tickhawk.engine.arrays import Floats
from tickhawk.engine.jit import brief_kernel, hot, simd
from tickhawk.engine.jit.simd import LANES, TINY, fma, load, splat, store
from tickhawk.engine.model.links import LINEAR, Shape, apply_link, integrate_link

DECAYS, LIFETIMES, STATE = 0, 1, 2


@brief_kernel
def new_lanes(decays: Floats, weights: Floats, state: Floats) -> Floats:
    """A model's lanes, at a padded `state`."""
    types = len(weights)
    lanes = np.empty((STATE + types * (2 + types) + 1, state.shape[1]))
    for k in range(lanes.shape[1]):
        decay = decays[min(k, len(decays) - 1)]
        lanes[DECAYS, k], lanes[LIFETIMES, k] = decay, 1 / decay
        for i in range(types):
            drive = 0.0
            for j in range(types):
                weight = weights[i, j, k] if k < weights.shape[2] else 0.0
                drive += weight * state[j, k]
                lanes[STATE + (2 + j) * types + i, k] = weight * decay
            lanes[STATE + i, k], lanes[STATE + types + i, k] = state[i, k], drive
    return lanes


@hot
def elapse(
    lanes: Floats, baseline: Floats, link: Shape, seconds: float, intensity: Floats, area: Floats
) -> None:
    """Move on through a silence. Fill in each type's λ at its end, and the area under it."""
    types, width, linear = len(baseline), lanes.shape[1], link[0] == LINEAR
    factors = lanes.size - width
    for k in range(0, width, LANES):
        store(lanes, factors + k, simd.exp(load(lanes, k) * splat(-seconds)))
    for i in range(types):
        if not linear:
            area[i] = integrate_link(lanes, STATE + types + i, baseline[i], link, seconds)
        score, spent = splat(0.0), splat(0.0)
        for k in range(0, width, LANES):
            factor, place = load(lanes, factors + k), (STATE + i) * width + k
            store(lanes, place, fma(load(lanes, place), factor, splat(TINY)))
            drive = load(lanes, place + types * width)
            spent = fma(drive * (splat(1.0) - factor), load(lanes, LIFETIMES * width + k), spent)
            drive = fma(drive, factor, splat(TINY))
            store(lanes, place + types * width, drive)
            score += drive
        intensity[i] = apply_link(baseline[i] + simd.total(score), link)
        if linear:
            area[i] = baseline[i] * seconds + simd.total(spent)


@hot
def excite(lanes: Floats, types: int, source: int, lag: float) -> None:
    """Add an event that happened `lag` seconds ago."""
    width = lanes.shape[1]
    for k in range(0, width, LANES):
        factor = simd.exp(load(lanes, k) * splat(-lag)) if lag else splat(1.0)
        place = (STATE + source) * width + k
        store(lanes, place, fma(load(lanes, k), factor, load(lanes, place)))
        for i in range(types):
            jump = load(lanes, (STATE + (2 + source) * types + i) * width + k)
            place = (STATE + types + i) * width + k
            store(lanes, place, fma(jump, factor, load(lanes, place)))

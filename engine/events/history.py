"""All the events before a window, in bounded memory, for any decay that a later fit may choose.

For each type, the history holds F(β) = Σ exp(−β · (start − s)) over past events s, at 20 decays a
decade. F is so smooth in log β that interpolation gives it at any decay, to about 1e-11 an event.
"""

import math

import numpy as np

from tickhawk.engine.arrays import Codes, Floats, Ints
from tickhawk.engine.jit import brief_kernel, hot, signed, simd
from tickhawk.engine.jit.wide import add_to, lanes, load, splat

_SPACING = math.log(10) / 20
_LOWEST = math.log(1e-8)
_ORDER = 16
NODES = 352
_GRID = np.exp(_LOWEST + _SPACING * np.arange(NODES))
_BARYCENTRIC = np.array(
    [(-1) ** (a + 1) / math.factorial(a) / math.factorial(_ORDER - 1 - a) for a in range(_ORDER)]
)

FORGOTTEN = 45.0
"""After this many time constants an event has decayed to 3e-20 of its size."""


def slowest_for(window: float) -> float:
    """The slowest decay that the history of a rolling window of so many seconds must serve."""
    return 0.1 / window


@brief_kernel
def absorb(
    history: Floats, time: Ints, type: Codes, old_start: int, new_start: int, slowest: float
) -> None:
    """Move the start on, and take in the events that it passes. Decays under `slowest` are idle."""
    first = max(0, int((math.log(slowest) - _LOWEST) / _SPACING) - _ORDER // 2 - 1) & -8
    elapsed, step = splat(history, (old_start - new_start) * 1e-9), lanes(history)
    for node in range(first, NODES, step):
        factor = simd.exp(load(_GRID, node) * elapsed)
        for place in range(node, history.size, NODES):
            simd.store(history, place, load(history, place) * factor + splat(history, simd.TINY))
    stop = first
    for m in range(len(time)):
        lag, row = (new_start - time[m]) * 1e-9, signed(type[m]) * NODES
        while stop < NODES and _GRID[stop] * lag < FORGOTTEN:
            stop += step
        for node in range(first, stop, step):
            add_to(history, row + node, simd.exp(load(_GRID, node) * splat(history, -lag)))


@hot
def recall(history: Floats, source: int, decay: float) -> tuple[float, float, float]:
    """Σ β·uᵖ·e⁻ᵘ over past events of one type, for p = 0, 1, 2 and u = β · (start − s)."""
    if history.shape[1] == 0:
        return 0.0, 0.0, 0.0
    position = (math.log(decay) - _LOWEST) / _SPACING
    first = min(max(int(position) - _ORDER // 2 + 1, 0), NODES - _ORDER)
    # Lagrange's formula, summed as the node polynomial grows, with two derivatives alongside.
    value = slope = bend = 0.0
    product, product_slope, product_bend = 1.0, 0.0, 0.0
    for a in range(_ORDER):
        x = position - (first + a)
        term = _BARYCENTRIC[a] * history[source, first + a]
        bend = bend * x + 2 * slope + term * product_bend
        slope = slope * x + value + term * product_slope
        value = value * x + term * product
        product_bend = product_bend * x + 2 * product_slope
        product_slope = product_slope * x + product
        product *= x
    slope /= _SPACING
    bend /= _SPACING**2
    return decay * max(value, 0.0), -decay * slope, decay * (bend - slope)


@hot
def integrate_moments(integral: Floats, arrivals: float, decay: float, fade: float) -> None:
    """Turn the moments' values at the edges (starts less ends) into their integrals.

    The *moments* Σ β·uᵖ·e⁻ᵘ (u = β · lag, p = 0, 1, 2) give the derivatives in log β: m_0 is the
    state, m_0 − m_1 its first derivative and m_0 − 3·m_1 + m_2 its second. Moment p obeys
    m_p' = p·β·m_(p−1) − β·m_p between events, and m_0 jumps by β at each.
    """
    inflow = arrivals
    for p in range(3):
        integral[p] = (decay * inflow + integral[p]) / (decay - fade)
        inflow = (p + 1) * integral[p]


@brief_kernel
def state_at(
    time: Ints, type: Codes, history: Floats, start: int, decays: Floats, when: int, types: int
) -> Floats:
    """S[type, scale] at `when`, from the history and the events up to and at it.

    The scales are padded to whole vectors. It costs one step for each event not yet forgotten.
    """
    decays = simd.padded(decays)
    width, state = len(decays), np.empty((types, len(decays)))
    for k in range(0, width, simd.LANES):
        slowest = min(decays[k], decays[k + 1], decays[k + 2], decays[k + 3])
        for j in range(len(state)):
            for scale in range(k, k + simd.LANES):
                exponent = decays[scale] * (when - start) * 1e-9
                state[j, scale] = simd.TINY
                if exponent < FORGOTTEN:
                    state[j, scale] += recall(history, j, decays[scale])[0] * math.exp(-exponent)
        decay = simd.load(decays, k)
        for m in range(len(time) - 1, -1, -1):
            lag = (when - time[m]) * 1e-9
            if lag * slowest > FORGOTTEN:
                break
            if lag >= 0:
                place = signed(type[m]) * width + k
                term = simd.exp(decay * simd.splat(-lag))
                simd.store(state, place, simd.fma(decay, term, simd.load(state, place)))
    return state

"""The likelihood pass for the commonest case: one type, one fitted decay, nothing else.

It gives the terms of `sweep`, several times as fast. The recursion is serial, so the window is cut
in four and each quarter runs in a lane of its own, from a state that is summed directly.
"""

import math
from typing import Any

import numpy as np

from tickhawk.engine.arrays import Floats, Ints
from tickhawk.engine.estimation.terms import LEAST_INTENSITY, Problem, Terms
from tickhawk.engine.events.history import FORGOTTEN, integrate_moments, recall
from tickhawk.engine.jit import hot, kernel, simd, unsigned
from tickhawk.engine.jit.simd import LANES, fma, load, splat, store

_ROWS = 96
_GROUP = 4 * LANES
"""Intensities multiplied before the exponent is split off; each may be anything within 1e±75."""


@kernel
def sweep_one(problem: Problem, theta: Floats, decay: float, terms: Terms) -> None:
    """Fill `terms` for the baseline, the weight and the log of the decay."""
    time, baseline, weight = problem.time, max(theta[0, 0], LEAST_INTENSITY), theta[0, 1]
    block = np.empty((5, _ROWS * LANES))
    lags, factors, live, opening, integral = block[0], block[1], block[2], block[3], block[4]
    count, rate = len(time), decay * 1e-9
    rows = (count + LANES - 1) // LANES

    # The last quarters start early enough to be as long as the first; what they repeat is masked.
    start0, start1, start2 = recall(problem.history, 0, decay)
    moments, clock, low = simd.pack(start0, start1, start2, 0.0), problem.edges[0], 0
    store(integral, 0, moments)
    for lane in range(LANES + 1):
        high = min(lane * rows, count - rows) if lane < LANES else count
        now = time[high] if lane < LANES else problem.edges[1]
        moments = _carry(moments, clock, time[low:high], now, decay)
        clock, low = now, high
        for p in range(3):
            opening[p * 2 * LANES + lane] = simd.lane(moments, p)
    store(integral, 0, load(integral, 0) - moments)
    integrate_moments(integral, float(count), decay, 0.0)

    zero, one = splat(0.0), splat(1.0)
    a0, a1, a2 = load(opening, 0), load(opening, 2 * LANES), load(opening, 4 * LANES)
    g, g0, g1, g2 = zero, zero, zero, zero
    h, h0, h1, h00, h01, h11 = zero, zero, zero, zero, zero, zero
    product, powers = one, zero
    for top in range(0, rows, _ROWS):
        size = min(_ROWS, rows - top)
        for lane in range(LANES):
            first = min(lane * rows, count - rows)
            previous = time[max(first + top - 1, first)]
            for row in range(size):
                now = time[unsigned(first + top + row)]
                lags[unsigned(row * LANES + lane)] = now - previous
                previous = now
            if top <= _ROWS:
                for row in range(size):
                    live[row * LANES + lane] = first + top + row >= lane * rows
        for place in range(0, size * LANES, LANES):
            store(factors, place, simd.exp(load(lags, place) * splat(-rate)))

        # Two loops, since one would not fit the registers. The first leaves x / λ in the scratch.
        for place in range(0, size * LANES, LANES):
            u, factor = load(lags, place) * splat(rate), load(factors, place)
            risen = fma(u, a0, a1)
            x0, a1, a2 = a0 * factor, risen * factor, fma(u, risen + a1, a2) * factor
            a0 = x0 + splat(decay)
            mask = load(live, place)
            intensity = fma(splat(weight), x0, splat(baseline))
            product *= fma(mask, intensity, one - mask)
            if place % _GROUP == 0:
                powers += simd.exponent(product)
                product = simd.mantissa(product)
            r = mask / intensity
            g2 = fma(r, a2, g2)
            store(lags, place, r)
            store(factors, place, r * x0)
            store(opening, place, r * a1)
        for place in range(0, size * LANES, LANES):
            r, r0, r1 = load(lags, place), load(factors, place), load(opening, place)
            g, g0, g1 = g + r, g0 + r0, g1 + r1
            h, h0, h1 = fma(r, r, h), fma(r, r0, h0), fma(r, r1, h1)
            h00, h01, h11 = fma(r0, r0, h00), fma(r0, r1, h01), fma(r1, r1, h11)

    exposure, slope, bend = problem.basis_integral[0], terms.slope[0], terms.curvature[0]
    terms.cost[0, 0], terms.cost[0, 1] = exposure, integral[0]
    terms.value[0] = simd.total(powers) * math.log(2) - baseline * exposure - weight * integral[0]
    for lane in range(LANES):
        terms.value[0] += math.log(simd.lane(product, lane))
    m0, m1 = simd.total(g0) - integral[0], simd.total(g1) - integral[1]
    slope[0], slope[1], slope[2] = simd.total(g) - exposure, m0, weight * (m0 - m1)
    bend[0, 0], bend[1, 1] = simd.total(h), simd.total(h00)
    bend[0, 1] = bend[1, 0] = simd.total(h0)
    bend[0, 2] = bend[2, 0] = weight * simd.total(h0 - h1)
    bend[1, 2] = bend[2, 1] = weight * simd.total(h00 - h01) - (m0 - m1)
    bend[2, 2] = weight**2 * simd.total(h00 - h01 - h01 + h11)
    bend[2, 2] -= weight * (m0 - 3 * m1 + simd.total(g2) - integral[2])


@hot
def _carry(moments: Any, clock: int, time: Ints, now: int, decay: float) -> Any:
    """The moments at `now`, from those at `clock` and the events since."""
    m0, m1, m2 = simd.lane(moments, 0), simd.lane(moments, 1), simd.lane(moments, 2)
    rate, high = decay * 1e-9, len(time)
    u = (now - clock) * rate
    carried = simd.pack(m0, m1 + u * m0, m2 + u * (2 * m1 + u * m0), 0.0) * simd.exp(splat(-u))
    sum0 = sum1 = sum2 = splat(0.0)
    while high > 0 and (now - time[high - 1]) * rate < FORGOTTEN:
        # Past the first row, an age beyond memory stands in for an event.
        ages = splat(rate) * simd.pack(
            now - time[high - 1],
            now - time[high - 2] if high >= 2 else 1e30,
            now - time[high - 3] if high >= 3 else 1e30,
            now - time[high - 4] if high >= 4 else 1e30,
        )
        term = simd.exp(splat(0.0) - ages)
        sum0, sum1, sum2 = sum0 + term, fma(term, ages, sum1), fma(term * ages, ages, sum2)
        high -= LANES
    added = simd.pack(simd.total(sum0), simd.total(sum1), simd.total(sum2), 0.0)
    return fma(added, splat(decay), carried)

"""The likelihood pass for the commonest case: one type, one fitted decay, nothing else.

It gives the sums of `sweep`, several times as fast, by taking vectors along time. Each block, small
enough to stay in cache, goes through three loops: the exponentials, the serial recursion, the sums.
"""

import math

import numpy as np

from tickhawk.engine.arrays import Floats
from tickhawk.engine.kernels import simd
from tickhawk.engine.kernels.history import recall
from tickhawk.engine.kernels.jit import helper, hot, unsigned
from tickhawk.engine.kernels.likelihood import LEAST_INTENSITY, Problem, Sums, integrate_moments
from tickhawk.engine.kernels.simd import LANES, TINY, fma, load, splat, store

_BLOCK = 256
_GROUP = 4 * LANES
"""Intensities multiplied before the exponent is split off; each may be anything from 1e±75."""


@hot
def is_simple(problem: Problem, targets: int) -> bool:
    """Whether `sweep_one` can serve."""
    return targets == 1 and len(problem.edges) == 2 and not len(problem.knots) and problem.fade == 0


@helper
def sweep_one(problem: Problem, decay: float, theta: Floats, sums: Sums) -> None:
    """Fill `sums`; its Hessian columns are the baseline and the first two moments."""
    _sweep_one(problem, decay, theta[0, 0], theta[0, LANES], sums, np.empty((6, _BLOCK)))


@hot
def _sweep_one(
    problem: Problem, decay: float, baseline: float, weight: float, sums: Sums, scratch: Floats
) -> None:
    time, start, end = problem.time, problem.edges[0], problem.edges[1]
    lags, factors, live = scratch[0], scratch[1], scratch[2]
    zeroth, first, second = scratch[3], scratch[4], scratch[5]
    rate = decay * 1e-9
    start0, start1, start2 = recall(problem.history, 0, decay)
    a0, a1, a2 = start0, start1, start2
    zero = splat(0.0)
    g, g0, g1, g2 = zero, zero, zero, zero
    h, h0, h1, h00, h01, h11 = zero, zero, zero, zero, zero, zero
    product, powers = splat(1.0), zero
    for m in range(_BLOCK):
        live[m] = 1.0
    padding = 0
    for low in range(0, len(time), _BLOCK):
        size = min(_BLOCK, len(time) - low)
        head, whole = LANES if low == 0 else 0, size & -LANES
        for m in range(head, whole, LANES):
            store(lags, m, simd.gaps(time, low + m) * splat(rate))
        for m in range(min(head, size)):
            lags[m] = (time[m] - (time[m - 1] if m else start)) * rate
        for m in range(max(head, whole), size):
            lags[m] = (time[low + m] - time[low + m - 1]) * rate
        padding = -size % _GROUP
        for m in range(size, size + padding):
            lags[m] = live[m] = zeroth[m] = first[m] = second[m] = 0.0
        for m in range(0, size, LANES):
            store(factors, m, simd.exp(zero - load(lags, m)))

        for n in range(unsigned(size)):
            u, factor = lags[n], factors[n]
            risen = simd.muladd(u, a0, a1)
            a2 = simd.muladd(u, risen + a1, a2) * factor
            a1 = risen * factor
            zeroth[n], first[n], second[n] = a0 * factor, a1, a2
            a0 = simd.muladd(a0, factor, decay)

        for group in range(0, size, _GROUP):
            for step in range(0, _GROUP, LANES):
                m = group + step
                x0 = load(zeroth, m)
                intensity = fma(splat(weight), x0, splat(max(baseline, LEAST_INTENSITY)))
                product *= intensity
                r = load(live, m) / intensity
                r0, r1 = r * x0, r * load(first, m)
                g, g0, g1, g2 = g + r, g0 + r0, g1 + r1, fma(r, load(second, m), g2)
                h, h0, h1 = fma(r, r, h), fma(r, r0, h0), fma(r, r1, h1)
                h00, h01, h11 = fma(r0, r0, h00), fma(r0, r1, h01), fma(r1, r1, h11)
            powers += simd.exponent(product)
            product = simd.mantissa(product)

    logs = simd.total(powers) * math.log(2) - padding * math.log(max(baseline, LEAST_INTENSITY))
    for k in range(LANES):
        logs += math.log(simd.lane(product, k))
    sums.logs[0] = logs
    store(sums.first, 0, simd.pack(simd.total(g), 0.0, 0.0, 0.0))
    store(sums.first, LANES, simd.pack(simd.total(g0), simd.total(g1), simd.total(g2), 0.0))
    hessian = sums.second[0]
    hessian[0, 0], hessian[1, 0], hessian[2, 0] = simd.total(h), simd.total(h0), simd.total(h1)
    hessian[1, 1], hessian[2, 1], hessian[2, 2] = simd.total(h00), simd.total(h01), simd.total(h11)

    u = (end - time[-1]) * rate
    factor = max(math.exp(-u), TINY)
    left = simd.pack(a0, a1 + u * a0, a2 + u * (2 * a1 + u * a0), 0.0) * splat(factor)
    store(sums.integral, 0, simd.pack(problem.basis_integral[0], 0.0, 0.0, 0.0))
    store(sums.integral, LANES, simd.pack(start0, start1, start2, 0.0) - left)
    integrate_moments(sums.integral, LANES, float(len(time)), decay, 0.0)

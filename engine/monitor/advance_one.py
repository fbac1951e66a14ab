"""The update for the commonest case, one type under the linear link, a run of events at a time.

It gives what `advance` does, several times as fast. Each event goes through the same operations
in the same order wherever a run starts, so the size of a batch changes no bit of the result.
"""

import math

from tickhawk.engine.arrays import Floats
from tickhawk.engine.jit import hot, simd, unsigned
from tickhawk.engine.jit.simd import LANES, SCRATCH, TINY, fma, load, splat, store
from tickhawk.engine.model.recursion import DECAYS, LIFETIMES, STATE
from tickhawk.engine.monitor.memory import ALL, OWN, Memory, residual_bin, roll_peaks

_DRIVE, _JUMPS = STATE + 1, STATE + 2


@hot
def advance_one(memory: Memory, first: int) -> None:
    """Take in the events from row `first` on."""
    heads, tally, lanes, time, _, residuals = memory
    head, own = heads[0], tally[0]
    stop, histogram = head.stop, head.histogram
    baseline, log_rate = own["baseline"], own["log_rate"]
    mean_rate, floor, scales = head.mean_rate, head.floor, head.scales
    jump = 0.0
    for k in range(scales):
        jump += lanes[_JUMPS, k]
    gaps, integrals, drives = simd.scratch(), simd.scratch(), simd.scratch()
    run = SCRATCH - LANES if scales == 1 else SCRATCH // LANES
    m = low = high = first
    while m < stop:
        if m == high:
            low, high = m, min(m + run, stop)
            gaps[0] = 1e-9 * (time[m] - head.now)
            for k in range(low + 1, high):
                gaps[unsigned(k - low)] = 1e-9 * (time[unsigned(k)] - time[unsigned(k - 1)])
            store(gaps, high - low, splat(0.0))  # The last vector may overrun.
            if scales == 1:
                _one_scale(lanes, high - low, gaps, integrals, drives)
            else:
                _many_scales(lanes, high - low, gaps, integrals, drives)
        if time[m] >= head.bucket_end:
            roll_peaks(head, tally, time[m])

        # This loop ends where a call is needed: with one inside, its sums would live in memory.
        log_likelihood, product, poisson = head.log_likelihood, head.product, head.poisson
        carried, bucket_end, intensity, highest = own["residual"], head.bucket_end, 0.0, 0.0
        while m < high and time[unsigned(m)] < bucket_end and 1e-150 < product < 1e150:
            row, place = unsigned(m), unsigned(m - low)
            spent = simd.muladd(baseline, gaps[place], integrals[place])
            intensity = baseline + drives[place]
            residuals[row, OWN] = residuals[row, ALL] = carried + spent
            histogram[residual_bin(carried + spent)] += 1
            carried = 0.0
            log_likelihood -= spent
            poisson += simd.muladd(-mean_rate, gaps[place], log_rate)
            product *= max(intensity, floor)
            highest = max(highest, intensity)
            m += 1
        if not 1e-150 < product < 1e150:
            log_likelihood += math.log(product)
            product = 1.0
        head.log_likelihood, head.product, head.poisson = log_likelihood, product, poisson
        head.now, own["residual"], own["before"] = time[m - 1], 0.0, intensity
        own["peaks"][head.bucket] = max(own["peaks"][head.bucket], highest + jump)

    head.unspent = 0.0
    head.scored += stop - first
    own["events"] += stop - first


@hot
def _one_scale(lanes: Floats, count: int, gaps: Floats, integrals: Floats, drives: Floats) -> None:
    """The drive's integral over each gap, and its value at the end. Vectors run along time."""
    decay, lifetime, jump = lanes[DECAYS, 0], lanes[LIFETIMES, 0], lanes[_JUMPS, 0] + TINY
    state, drive, factors = lanes[STATE, 0], lanes[_DRIVE, 0], integrals
    for m in range(0, count, LANES):
        store(factors, m, simd.exp(load(gaps, m) * splat(-decay)))
    for m in range(count):
        factor, drives[unsigned(m)] = factors[unsigned(m)], drive
        drive, state = simd.muladd(drive, factor, jump), simd.muladd(state, factor, decay)
    for m in range(0, count, LANES):
        decayed = load(drives, m) * load(factors, m)
        store(integrals, m, (load(drives, m) - decayed) * splat(lifetime))
        store(drives, m, decayed)
    lanes[STATE, 0], lanes[_DRIVE, 0] = state, drive


@hot
def _many_scales(
    lanes: Floats, count: int, gaps: Floats, integrals: Floats, drives: Floats
) -> None:
    """The same, with vectors across the scales."""
    width = lanes.shape[1]
    for place in range(0, count * LANES, LANES):
        store(integrals, place, splat(0.0))
        store(drives, place, splat(0.0))
    for k in range(0, width, LANES):
        decays, lifetimes = load(lanes, DECAYS * width + k), load(lanes, LIFETIMES * width + k)
        state, drive = load(lanes, STATE * width + k), load(lanes, _DRIVE * width + k)
        jumps, rates = load(lanes, _JUMPS * width + k) + splat(TINY), splat(0.0) - decays
        for m in range(count):
            factor, place = simd.exp(rates * simd.broadcast(gaps, m)), m * LANES
            decayed = drive * factor
            store(integrals, place, fma(drive - decayed, lifetimes, load(integrals, place)))
            store(drives, place, decayed + load(drives, place))
            drive, state = fma(drive, factor, jumps), fma(state, factor, decays)
        store(lanes, STATE * width + k, state)
        store(lanes, _DRIVE * width + k, drive)
    for m in range(count):
        integrals[unsigned(m)] = simd.total(load(integrals, m * LANES))
        drives[unsigned(m)] = simd.total(load(drives, m * LANES))

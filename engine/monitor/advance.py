"""The O(1) update: decay the state to an event, score the event, then add it to the state."""

import math

import numpy as np

from tickhawk.engine.arrays import Floats
from tickhawk.engine.jit import brief_kernel, helper, hot, signed, simd, unsigned
from tickhawk.engine.jit.simd import LANES, TINY, fma, load, splat, store
from tickhawk.engine.model.context.factors import Context, cross, take_event
from tickhawk.engine.model.links import LINEAR, apply_link
from tickhawk.engine.model.recursion import DECAYS, LIFETIMES, STATE, elapse, excite
from tickhawk.engine.monitor.memory import (
    ALL,
    BUCKET,
    BUCKETS,
    OWN,
    Memory,
    residual_bin,
    roll_peaks,
)

_DRIVE, _JUMPS = STATE + 1, STATE + 2
_ROOM = 132


@hot
def advance(memory: Memory, first: int, context: Context | None) -> None:
    """Take in the window's events from row `first` on."""
    heads, tally, _, time, type, residuals = memory
    head = heads[0]
    simple = context is None and len(tally) == 1 and head.link == LINEAR and head.scales > 0
    for m in range(first, head.stop):
        if simple and time[m] > head.now:
            _advance_one(memory, m)
            return
        if time[m] > head.now:
            _move_on(memory, time[m], True, context)
        own = tally[type[m]]
        own["events"] += 1
        scored, residual = not math.isnan(own["before"]), own["residual"]
        if context is not None:
            # Bursts go by the other residual: a context would learn them away.
            gain = context[0][0]["gain"]
            residual = take_event(context, time[m], signed(type[m]), scored)
            head.log_likelihood += context[0][0]["gain"] - gain
        if not scored:
            residuals[m, OWN] = residuals[m, ALL] = math.nan
        else:
            residuals[m, OWN], residuals[m, ALL] = residual, head.unspent
            head.histogram[residual_bin(residual)] += 1
            head.scored += 1
            head.poisson += own["log_rate"]
            head.product *= max(own["before"], head.floor)
            if not 1e-150 < head.product < 1e150:
                head.log_likelihood += math.log(head.product)
                head.product = 1.0
            own["residual"] = head.unspent = 0.0
        add_event(memory, signed(type[m]), 0.0)


@brief_kernel
def move_on(memory: Memory, when: int, observed: bool, context: Context | None) -> None:
    """Move the state on to `when` through silence, or through an outage, which is not scored."""
    _move_on(memory, when, observed, context)


@hot
def _move_on(memory: Memory, when: int, observed: bool, context: Context | None) -> None:
    head, tally, lanes = memory[0][0], memory[1], memory[2]
    if context is not None:  # noqa: SIM102 (numba prunes only a plain test for None)
        if observed and head.scales:
            cross(context, lanes, tally["baseline"], (head.link, head.ceiling), head.now, when)
    seconds, head.now, spent = (when - head.now) * 1e-9, when, 0.0
    if not head.scales:
        return
    link = head.link, head.ceiling
    elapse(lanes, tally["baseline"], link, seconds, tally["before"], tally["spent"])
    for i in range(len(tally)):
        if observed:
            tally[i]["residual"] += tally[i]["spent"]
            spent += tally[i]["spent"]
        else:
            tally[i]["before"] = math.nan
    head.unspent += spent
    head.log_likelihood -= spent
    head.poisson -= head.mean_rate * seconds * observed


@hot
def add_event(memory: Memory, source: int, lag: float) -> None:
    """Add an event that happened `lag` seconds before now, and note the peaks that it makes."""
    head, tally, lanes = memory[0][0], memory[1], memory[2]
    if not head.scales:
        return
    types, width = len(tally), lanes.shape[1]
    if head.now >= head.bucket_end:
        roll_peaks(head, tally, head.now)
    excite(lanes, types, source, lag)
    for i in range(types):
        score = tally[i]["baseline"] + simd.sum_of(lanes, (STATE + types + i) * width, width)
        peaks = tally[i]["peaks"]
        peaks[head.bucket] = max(peaks[head.bucket], apply_link(score, (head.link, head.ceiling)))


@brief_kernel
def look_ahead(memory: Memory, when: int) -> Floats:
    """Rows by type: λ at `when` ≥ now, its peak in the minute before, and ∫λ from now to then."""
    head, tally, ahead = memory[0][0], memory[1], memory[2].copy()
    seconds, out = (when - head.now) * 1e-9, np.empty((3, len(tally)))
    elapse(ahead, tally["baseline"], (head.link, head.ceiling), seconds, out[0], out[2])
    for i in range(len(tally)):
        out[1, i] = out[0, i]
        for age in range(BUCKETS - max(0, (when - head.bucket_end) // BUCKET + 1)):
            out[1, i] = max(out[1, i], tally[i]["peaks"][(head.bucket - age) % BUCKETS])
        for row in range(2):  # A type with no parameters has only the `TINY`s of its lanes.
            out[row, i] *= out[row, i] > 1e-90
    return out


@helper
def _advance_one(memory: Memory, first: int) -> None:
    """`advance` for the commonest case, one type under the linear link, several times as fast.

    It takes a run of events at a time. Each goes through the same operations in the same order
    wherever a run starts, so the size of a batch changes no bit of the result.
    """
    heads, tally, lanes, time, _, residuals = memory
    head, own = heads[0], tally[0]
    stop, histogram = head.stop, head.histogram
    baseline, log_rate = own["baseline"], own["log_rate"]
    mean_rate, floor, scales = head.mean_rate, head.floor, head.scales
    jump = 0.0
    for k in range(scales):
        jump += lanes[_JUMPS, k]
    block = np.empty((3, _ROOM))
    gaps, integrals, drives = block[0], block[1], block[2]
    run = _ROOM - LANES if scales == 1 else _ROOM // LANES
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

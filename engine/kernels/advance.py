"""The O(1) update: decay the state to an event, score the event, then add it to the state."""

import math
from typing import Any

import numpy as np

from tickhawk.engine.arrays import Codes, Floats, Ints, Singles
from tickhawk.engine.kernels import simd
from tickhawk.engine.kernels.jit import brief_kernel, hot, signed, unsigned
from tickhawk.engine.kernels.links import LINEAR, apply_link, integrate_link
from tickhawk.engine.kernels.online import (
    BINS,
    DECAYS,
    FIRST_BIN,
    LIFETIMES,
    STATE,
    Records,
    roll_peaks,
)
from tickhawk.engine.kernels.simd import LANES, TINY, fma, load, splat, store

RESIDUAL, EXPECTED = 0, 1
"""An event's marks: ∫λ of its type since that type's last event, and ∫λ of all types since the
last event of any. Both are NaN for an event that was not scored."""


@hot
def advance(
    head: Any, tally: Records, lanes: Floats, time: Ints, type: Codes, marks: Singles, first: int
) -> None:
    """Take in the window's events from row `first` on."""
    if head["scales"] == 0:
        for m in range(first, head["stop"]):
            marks[m, RESIDUAL] = marks[m, EXPECTED] = math.nan
            tally[type[m]]["events"] += 1
            head["now"] = time[m]
        return
    simple = len(tally) == 1 and head["scales"] == 1 and head["link"] == LINEAR
    for m in range(first, head["stop"]):
        if simple and time[m] > head["now"]:
            _advance_one(head, tally, lanes, time, marks, m)
            return
        if time[m] > head["now"]:
            _elapse(head, tally, lanes, time[m], True)
        own = tally[type[m]]
        own["events"] += 1
        if math.isnan(own["before"]):
            marks[m, RESIDUAL] = marks[m, EXPECTED] = math.nan
        else:
            marks[m, RESIDUAL], marks[m, EXPECTED] = own["residual"], head["unspent"]
            head["histogram"][_bin(own["residual"])] += 1
            head["scored"] += 1
            head["poisson"] += own["log_rate"]
            head["product"] *= max(own["before"], head["floor"])
            if not 1e-150 < head["product"] < 1e150:
                head["log_likelihood"] += math.log(head["product"])
                head["product"] = 1.0
            own["residual"] = head["unspent"] = 0.0
        excite(head, tally, lanes, signed(type[m]), 0.0)


@brief_kernel
def elapse(heads: Records, tally: Records, lanes: Floats, when: int, observed: bool) -> None:
    """Move the state on to `when` through silence, or through an outage, which is not scored."""
    _elapse(heads[0], tally, lanes, when, observed)


@hot
def _elapse(head: Any, tally: Records, lanes: Floats, when: int, observed: bool) -> None:
    types, width = len(tally), lanes.shape[1]
    duration = (when - head["now"]) * 1e-9
    head["now"] = when
    linear = head["link"] == LINEAR
    spent = 0.0
    for i in range(types):
        own = tally[i]
        own["before"] = own["baseline"]
        if observed:
            integral = own["baseline"] * duration
            if not linear:
                row, link, ceiling = STATE + types + i, head["link"], head["ceiling"]
                integral = integrate_link(lanes, row, own["baseline"], link, ceiling, duration)
            own["residual"] += integral
            spent += integral
    for k in range(0, width, LANES):
        factor = simd.exp(load(lanes, k) * splat(-duration))
        span = (splat(1.0) - factor) * load(lanes, LIFETIMES * width + k)
        for i in range(types):
            place = (STATE + i) * width + k
            store(lanes, place, fma(load(lanes, place), factor, splat(TINY)))
            place += types * width
            drive = load(lanes, place)
            if observed and linear:
                integral = simd.total(drive * span)
                tally[i]["residual"] += integral
                spent += integral
            drive = fma(drive, factor, splat(TINY))
            store(lanes, place, drive)
            tally[i]["before"] += simd.total(drive)
    for i in range(types):
        intensity = apply_link(tally[i]["before"], head["link"], head["ceiling"])
        tally[i]["before"] = intensity if observed else math.nan
    if observed:
        head["unspent"] += spent
        head["log_likelihood"] -= spent
        head["poisson"] -= head["mean_rate"] * duration


@hot
def excite(head: Any, tally: Records, lanes: Floats, source: int, lag: float) -> None:
    """Add an event that happened `lag` seconds before now."""
    types, width = len(tally), lanes.shape[1]
    if head["now"] >= head["bucket_end"]:
        roll_peaks(head, tally, head["now"])
    for k in range(0, width, LANES):
        factor = simd.exp(load(lanes, k) * splat(-lag)) if lag else splat(1.0)
        place = (STATE + source) * width + k
        store(lanes, place, fma(load(lanes, k), factor, load(lanes, place)))
        for i in range(types):
            jump = load(lanes, (STATE + (2 + source) * types + i) * width + k)
            place = (STATE + types + i) * width + k
            store(lanes, place, fma(jump, factor, load(lanes, place)))
    for i in range(types):
        drive = splat(0.0)
        for k in range(0, width, LANES):
            drive += load(lanes, (STATE + types + i) * width + k)
        score = tally[i]["baseline"] + simd.total(drive)
        intensity = apply_link(score, head["link"], head["ceiling"])
        peaks = tally[i]["peaks"]
        peaks[head["bucket"]] = max(peaks[head["bucket"]], intensity)


@hot
def _advance_one(
    head: Any, tally: Records, lanes: Floats, time: Ints, marks: Singles, first: int
) -> None:
    """`advance` for one type and one scale: the exponentials in vectors, then sums in registers.

    It reads, and ignores, up to four times past the last event.
    """
    own, stop, histogram = tally[0], head["stop"], head["histogram"]
    decay, lifetime, jump = lanes[DECAYS, 0], lanes[LIFETIMES, 0], lanes[STATE + 2, 0]
    baseline, log_rate = own["baseline"], own["log_rate"]
    mean_rate, floor = head["mean_rate"], head["floor"]
    gaps, factors = simd.scratch(), simd.scratch()
    m = low = high = first
    while m < stop:
        if m == high:
            low, high = m, min(m + simd.SCRATCH - LANES, stop)
            store(gaps, 0, splat(1e-9) * splat(time[m] - head["now"]))
            for k in range(1, high - low, LANES):
                store(gaps, k, splat(1e-9) * simd.gaps(time, low + k))
            for k in range(0, high - low, LANES):
                store(factors, k, simd.exp(load(gaps, k) * splat(-decay)))
        if time[m] >= head["bucket_end"]:
            roll_peaks(head, tally, time[m])

        # This loop ends where a call is needed: with one inside, its sums would live in memory.
        state, drive, carried = lanes[STATE, 0], lanes[STATE + 1, 0], own["residual"]
        log_likelihood, product, poisson = head["log_likelihood"], head["product"], head["poisson"]
        peak, bucket_end, intensity = own["peaks"][head["bucket"]], head["bucket_end"], 0.0
        while m < high and time[unsigned(m)] < bucket_end and 1e-150 < product < 1e150:
            row, gap, factor = unsigned(m), gaps[unsigned(m - low)], factors[unsigned(m - low)]
            decayed = drive * factor
            spent = simd.muladd(drive - decayed, lifetime, baseline * gap)
            intensity = baseline + decayed
            drive = simd.muladd(drive, factor, jump)
            state = simd.muladd(state, factor, decay)
            marks[row, RESIDUAL] = marks[row, EXPECTED] = carried + spent
            histogram[_bin(carried + spent)] += 1
            carried = 0.0
            log_likelihood -= spent
            poisson += simd.muladd(-mean_rate, gap, log_rate)
            product *= max(intensity, floor)
            peak = max(peak, baseline + drive)
            m += 1
        if not 1e-150 < product < 1e150:
            log_likelihood += math.log(product)
            product = 1.0
        lanes[STATE, 0], lanes[STATE + 1, 0], head["now"] = state, drive, time[m - 1]
        head["log_likelihood"], head["product"], head["poisson"] = log_likelihood, product, poisson
        own["residual"], own["before"], own["peaks"][head["bucket"]] = 0.0, intensity, peak

    head["unspent"] = 0.0
    head["scored"] += stop - first
    own["events"] += stop - first


@hot
def _bin(residual: float) -> int:
    return unsigned(min(max((np.float32(residual).view(np.int32) >> 17) - FIRST_BIN, 0), BINS - 1))

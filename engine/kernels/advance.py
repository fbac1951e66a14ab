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
    """`advance` for one type and one scale, with the sums in registers and vectors along time.

    It reads, and ignores, up to seven times past the last event.
    """
    own, stop = tally[0], head["stop"]
    decay, lifetime, jump = lanes[DECAYS, 0], lanes[LIFETIMES, 0], lanes[STATE + 2, 0]
    state, drive, baseline = lanes[STATE, 0], lanes[STATE + 1, 0], own["baseline"]
    log_rate, mean_rate, floor = own["log_rate"], head["mean_rate"], head["floor"]
    log_likelihood, product, poisson = head["log_likelihood"], head["product"], head["poisson"]
    carried, peak, histogram = own["residual"], own["peaks"][head["bucket"]], head["histogram"]
    intensity = own["before"]

    opening = (head["now"], time[first], time[first + 1], time[first + 2], time[first + 3])
    gaps = splat(1e-9) * simd.pack(
        opening[1] - opening[0],
        opening[2] - opening[1],
        opening[3] - opening[2],
        opening[4] - opening[3],
    )
    factors = simd.exp(gaps * splat(-decay))
    for low in range(first, stop, LANES):
        # The next four exponentials are under way while these four are used.
        next_gaps = splat(1e-9) * simd.gaps(time, low + LANES)
        next_factors = simd.exp(next_gaps * splat(-decay))
        for k in range(LANES):
            m = unsigned(low + k)
            if low + k == stop:
                break
            gap, factor = simd.lane(gaps, k), simd.lane(factors, k)
            decayed = drive * factor
            spent = simd.muladd(drive - decayed, lifetime, baseline * gap)
            intensity = baseline + decayed
            drive = decayed + jump
            state = simd.muladd(state, factor, decay)
            marks[m, RESIDUAL] = marks[m, EXPECTED] = carried + spent
            histogram[_bin(carried + spent)] += 1
            carried = 0.0
            log_likelihood -= spent
            poisson += log_rate - mean_rate * gap
            product *= max(intensity, floor)
            if not 1e-150 < product < 1e150:
                log_likelihood += math.log(product)
                product = 1.0
            if time[m] >= head["bucket_end"]:
                own["peaks"][head["bucket"]] = peak
                roll_peaks(head, tally, time[m])
                peak = 0.0
            peak = max(peak, baseline + drive)
        gaps, factors = next_gaps, next_factors

    lanes[STATE, 0], lanes[STATE + 1, 0] = state, drive
    head["log_likelihood"], head["product"], head["poisson"] = log_likelihood, product, poisson
    head["now"], head["unspent"] = time[stop - 1], 0.0
    head["scored"] += stop - first
    own["events"] += stop - first
    own["residual"], own["before"], own["peaks"][head["bucket"]] = 0.0, intensity, peak


@hot
def _bin(residual: float) -> int:
    return unsigned(min(max((np.float32(residual).view(np.int32) >> 17) - FIRST_BIN, 0), BINS - 1))

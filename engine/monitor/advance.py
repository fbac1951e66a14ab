"""The O(1) update: decay the state to an event, score the event, then add it to the state."""

import math
from typing import Any

from tickhawk.engine.arrays import Codes, Floats, Ints, Singles
from tickhawk.engine.jit import brief_kernel, hot, signed, simd
from tickhawk.engine.jit.simd import LANES, TINY, fma, load, splat, store
from tickhawk.engine.model.links import LINEAR, apply_link, integrate_link
from tickhawk.engine.monitor.advance_one import advance_one
from tickhawk.engine.monitor.memory import (
    EXPECTED,
    LIFETIMES,
    RESIDUAL,
    STATE,
    Records,
    residual_bin,
    roll_peaks,
)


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
    simple = len(tally) == 1 and head["link"] == LINEAR
    for m in range(first, head["stop"]):
        if simple and time[m] > head["now"]:
            advance_one(head, tally, lanes, time, marks, m)
            return
        if time[m] > head["now"]:
            _elapse(head, tally, lanes, time[m], True)
        own = tally[type[m]]
        own["events"] += 1
        if math.isnan(own["before"]):
            marks[m, RESIDUAL] = marks[m, EXPECTED] = math.nan
        else:
            marks[m, RESIDUAL], marks[m, EXPECTED] = own["residual"], head["unspent"]
            head["histogram"][residual_bin(own["residual"])] += 1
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

"""The O(1) update: decay the state to an event, score the event, then add it to the state."""

import math

from tickhawk.engine.arrays import Floats
from tickhawk.engine.jit import brief_kernel, hot, signed, simd
from tickhawk.engine.model.links import LINEAR, apply_link
from tickhawk.engine.model.recursion import STATE, elapse, excite
from tickhawk.engine.monitor.advance_one import advance_one
from tickhawk.engine.monitor.memory import (
    ALL,
    BUCKET,
    BUCKETS,
    OWN,
    Memory,
    residual_bin,
    roll_peaks,
)


@hot
def advance(memory: Memory, first: int) -> None:
    """Take in the window's events from row `first` on."""
    heads, tally, _, time, type, residuals = memory
    head = heads[0]
    simple = len(tally) == 1 and head.link == LINEAR and head.scales > 0
    for m in range(first, head.stop):
        if simple and time[m] > head.now:
            advance_one(memory, m)
            return
        if time[m] > head.now:
            _move_on(memory, time[m], True)
        own = tally[type[m]]
        own["events"] += 1
        if math.isnan(own["before"]):
            residuals[m, OWN] = residuals[m, ALL] = math.nan
        else:
            residuals[m, OWN], residuals[m, ALL] = own["residual"], head.unspent
            head.histogram[residual_bin(own["residual"])] += 1
            head.scored += 1
            head.poisson += own["log_rate"]
            head.product *= max(own["before"], head.floor)
            if not 1e-150 < head.product < 1e150:
                head.log_likelihood += math.log(head.product)
                head.product = 1.0
            own["residual"] = head.unspent = 0.0
        add_event(memory, signed(type[m]), 0.0)


@brief_kernel
def move_on(memory: Memory, when: int, observed: bool) -> None:
    """Move the state on to `when` through silence, or through an outage, which is not scored."""
    _move_on(memory, when, observed)


@hot
def _move_on(memory: Memory, when: int, observed: bool) -> None:
    head, tally, lanes = memory[0][0], memory[1], memory[2]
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
def look_ahead(memory: Memory, when: int, out: Floats) -> None:
    """Fill out[0] with λ at `when` ≥ now, out[1] with its peak in the minute before, and out[2]
    with ∫λ from now to then.
    """
    head, tally, ahead = memory[0][0], memory[1], memory[2].copy()
    seconds = (when - head.now) * 1e-9
    elapse(ahead, tally["baseline"], (head.link, head.ceiling), seconds, out[0], out[2])
    for i in range(len(tally)):
        out[1, i] = out[0, i]
        for age in range(BUCKETS - max(0, (when - head.bucket_end) // BUCKET + 1)):
            out[1, i] = max(out[1, i], tally[i]["peaks"][(head.bucket - age) % BUCKETS])
        for row in range(2):  # A type with no parameters has only the `TINY`s of its lanes.
            out[row, i] *= out[row, i] > 1e-90

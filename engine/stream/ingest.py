"""The path of an ordinary tick: into the window, through the state, past the burst detector."""

import math
from collections.abc import Sequence

from tickhawk.engine.arrays import Codes, Floats, Ints, Singles
from tickhawk.engine.events.rules import append_event
from tickhawk.engine.events.types import FILTERED, FIRST_TRADE, UNKNOWN_SIDE
from tickhawk.engine.jit import brief_kernel, hot, signed, unsigned
from tickhawk.engine.monitor.advance import add_event, advance
from tickhawk.engine.monitor.burst_detector import watch
from tickhawk.engine.monitor.memory import ALL, OWN, SLACK, Head, Records
from tickhawk.engine.stream.clock import is_too_late, outvotes

DONE, ATTEND, FULL, ENOUGH, SWITCH, REWIND, BURST, _LATE = range(8)
"""Why `ingest` returned. It has consumed the tick that gave `ENOUGH` or `BURST`, and no other's.

After `BURST` it may have consumed later ticks too, and must be called again to look at them.
"""

BLOCK = 512
"""Ticks that go through each stage together."""


@brief_kernel
def ingest(
    heads: Sequence[Head],
    tally: Records,
    lanes: Floats,
    time: Ints,
    type: Codes,
    residuals: Singles,
    tick_time: Ints,
    tick_kind: Codes,
    tick_side: Codes,
    position: int,
) -> tuple[int, int]:
    """Consume ticks from `position` until Python is needed. Gives why, and the new position."""
    head, room = heads[0], len(time) - SLACK
    reason, event = DONE, 0
    while True:
        if head.unwatched and watch(head, time, residuals):
            return BURST, position
        if reason == _LATE:
            reason = _insert(head, tally, lanes, time, type, residuals, tick_time[position], event)
            position += reason in (DONE, ENOUGH)
        if reason != DONE or position == len(tick_time):
            return reason, position
        first = head.stop
        stop = min(position + BLOCK, len(tick_time))
        position = _admit_run(head, time, type, tick_time, tick_kind, tick_side, position, stop)
        while position < stop and reason == DONE:
            event = signed(head.table[tick_kind[position] * 3 + tick_side[position]])
            reason = _admit(head, time, type, room, tick_time[position], event)
            position += reason in (DONE, ENOUGH)
        advance(head, tally, lanes, time, type, residuals, first)
        head.unwatched = head.watching * (head.stop - first)


@brief_kernel
def ingest_one(
    heads: Sequence[Head],
    tally: Records,
    lanes: Floats,
    time: Ints,
    type: Codes,
    residuals: Singles,
    when: int,
    code: int,
) -> int:
    """`ingest` for one tick that is not late; `code` is its place in the table."""
    head = heads[0]
    first = head.stop
    reason = _admit(head, time, type, len(time) - SLACK, when, signed(head.table[code]))
    advance(head, tally, lanes, time, type, residuals, first)
    head.unwatched = head.watching * (head.stop - first)
    return BURST if head.unwatched and watch(head, time, residuals) else reason


@hot
def _admit_run(
    head: Head,
    time: Ints,
    type: Codes,
    tick_time: Ints,
    tick_kind: Codes,
    tick_side: Codes,
    position: int,
    stop: int,
) -> int:
    """`_admit`, from registers, for as long as ticks are ordinary events, ties or filtered."""
    row, last, mask, table = head.stop, head.last, head.mask, head.table
    deadline, length = head.deadline, head.length
    if head.holding or head.witnesses:
        return position
    room = min(len(time) - SLACK - row, head.enough - 1 - (row - head.first))
    filtered, begin = 0, position
    for m in range(position, min(stop, position + room)):
        tick = unsigned(m)
        event, when = table[unsigned(tick_kind[tick] * 3 + tick_side[tick])], tick_time[tick]
        if event == FILTERED:
            filtered += 1
        elif event < 0 or when > deadline or unsigned(when - last) > unsigned(length):
            break
        else:
            row, mask = append_event(time, type, row, last, mask, when, signed(event))
            last = when
        position += 1
    head.merged += position - begin - filtered - (row - head.stop)
    head.filtered += filtered
    head.stop, head.last, head.mask = row, last, mask
    return position


@hot
def _admit(head: Head, time: Ints, type: Codes, room: int, when: int, event: int) -> int:
    """Count one tick, or append it to the window."""
    if event == FIRST_TRADE:
        return SWITCH
    if event < 0:
        head.filtered += event == FILTERED
        head.unknown_side += event == UNKNOWN_SIDE
        return DONE
    if head.holding or when > head.deadline or when - head.last > head.length:
        return ATTEND
    if head.stop == room:
        return FULL
    if when < head.last:
        return _LATE
    row = head.stop
    head.stop, head.mask = append_event(time, type, row, head.last, head.mask, when, event)
    head.last, head.witnesses = when, 0
    if head.stop == row:
        head.merged += 1
        return DONE
    return ENOUGH if head.stop - head.first >= head.enough else DONE


@hot
def _insert(
    head: Head,
    tally: Records,
    lanes: Floats,
    time: Ints,
    type: Codes,
    residuals: Singles,
    when: int,
    event: int,
) -> int:
    """Fold in a late tick, unscored, at its place in the window; or drop it."""
    first, stop = head.first, head.stop
    if is_too_late(head, when):
        if outvotes(head, time, when):
            return REWIND
        head.late += 1
        return DONE
    row = stop
    while row > first and time[row - 1] >= when:
        row -= 1
        if time[row] == when and type[row] == event:
            head.merged += 1
            return DONE
    for m in range(stop, row, -1):
        time[m], type[m] = time[m - 1], type[m - 1]
        residuals[m, OWN], residuals[m, ALL] = residuals[m - 1, OWN], residuals[m - 1, ALL]
    time[row], type[row] = when, event
    residuals[row, OWN] = residuals[row, ALL] = math.nan
    head.stop += 1
    head.start = min(head.start, when)
    tally[event]["events"] += 1
    if head.scales:
        add_event(head, tally, lanes, event, (head.now - when) * 1e-9)
    return ENOUGH if stop + 1 - first >= head.enough else DONE

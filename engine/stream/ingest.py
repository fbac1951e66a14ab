"""The path of an ordinary tick: into the window, through the state, past the burst detector."""

import math

from tickhawk.engine.arrays import Codes, Ints
from tickhawk.engine.events.rules import append_event
from tickhawk.engine.events.types import (
    FILTERED,
    FIRST_TRADE,
    MERGED,
    OUTSIDE_SESSION,
    OUTSIDE_SPAN,
    UNKNOWN_SIDE,
)
from tickhawk.engine.jit import brief_kernel, hot, signed, unsigned
from tickhawk.engine.model.context.factors import Context
from tickhawk.engine.monitor.advance import add_event, advance
from tickhawk.engine.monitor.bursts import watch
from tickhawk.engine.monitor.memory import ALL, OWN, Memory
from tickhawk.engine.stream.clock import falls_behind, is_too_late, outvotes
from tickhawk.engine.ticks import NEVER

DONE, ATTEND, FULL, ENOUGH, SWITCH, REWIND, BURST, BEHIND, _LATE = range(9)
"""Why `ingest` returned. It has consumed the tick only if that gave `ENOUGH`, `BURST` or `BEHIND`.

After `BURST` it may have consumed later ticks too, and must be called again to look at them.
"""

BLOCK = 512
"""Ticks that go through each stage together."""

_Ticks = tuple[Ints, Codes, Codes]
"""Times, kinds and sides."""


@brief_kernel
def ingest(
    memory: Memory, ticks: _Ticks, position: int, context: Context | None
) -> tuple[int, int]:
    """Consume ticks from `position` until Python is needed. Gives why, and the new position."""
    heads, _, _, time, _, residuals = memory
    head, reason = heads[0], DONE
    while True:
        if head.unwatched and watch(head, time, residuals):
            return BURST, position
        if reason == _LATE:
            event = signed(head.table[ticks[1][position] * 3 + ticks[2][position]])
            reason = _insert(memory, ticks[0][position], event)
            position += reason != REWIND
        if reason != DONE or position == len(ticks[0]):
            return reason, position
        first = head.stop
        reason, position = _admit(memory, ticks, position)
        advance(memory, first, context)
        head.unwatched = head.watching * (head.stop - first)


@brief_kernel
def ingest_one(memory: Memory, when: int, code: int) -> int:
    """`ingest` for one tick, with no columns to make; `code` is its place in the table."""
    return ingest(memory, ((when,), (0,), (code,)), 0, None)[0]  # type: ignore[arg-type]


@hot
def _admit(memory: Memory, ticks: _Ticks, position: int) -> tuple[int, int]:
    """Append a block's events to the window, and count its other ticks; give why it stopped."""
    heads, _, _, time, type, _ = memory
    head, (times, kinds, sides) = heads[0], ticks
    row, last, mask, table = head.stop, head.last, head.mask, head.table
    deadline, quiet = -NEVER if head.holding else head.deadline, head.quiet
    enough = max(head.first + min(head.enough, len(time) + 1), row + 1)
    reason, taken, stop = DONE, 0, min(position + BLOCK, len(times))
    while position < stop and row < enough:
        tick = unsigned(position)
        event, when = table[unsigned(kinds[tick] * 3 + sides[tick])], times[tick]
        if event == FIRST_TRADE:
            reason = SWITCH
        elif event < 0:
            head.filtered += event == FILTERED
            head.unknown_side += event == UNKNOWN_SIDE
            head.outside_session += event == OUTSIDE_SESSION
            head.outside_span += event == OUTSIDE_SPAN
            head.merged += event == MERGED
        elif when > deadline or (when - last > quiet and when != head.cleared):
            reason = ATTEND
        elif row == len(time) or when < last:
            reason = FULL if row == len(time) else _LATE
        else:
            row, mask = append_event(time, type, row, last, mask, when, signed(event))
            last, taken = when, taken + 1
        if reason != DONE:
            break
        position += 1
    head.merged += taken - (row - head.stop)
    head.witnesses = 0 if taken else head.witnesses
    head.stop, head.last, head.mask = row, last, mask
    return ENOUGH if row == enough else reason, position


@hot
def _insert(memory: Memory, when: int, event: int) -> int:
    """Fold in a late tick, unscored, at its place in the window; or drop it."""
    heads, tally, _, time, type, residuals = memory
    head = heads[0]
    first, stop = head.first, head.stop
    if is_too_late(head, when):
        if outvotes(head, time, when):
            return REWIND
        head.late += 1
        return BEHIND if falls_behind(head, when) else DONE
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
    add_event(memory, event, (head.now - when) * 1e-9)
    return ENOUGH if stop + 1 - first >= head.enough else DONE

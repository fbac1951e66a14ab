"""Ticks into events: the choice of types, ties and late arrivals."""

import math
from typing import Any

from tickhawk.engine.arrays import Codes, Floats, Ints, Singles
from tickhawk.engine.jit import brief_kernel, hot, unsigned
from tickhawk.engine.monitor.advance import advance, excite
from tickhawk.engine.monitor.burst_detector import watch
from tickhawk.engine.monitor.memory import EXPECTED, RESIDUAL, Records

FILTERED, UNKNOWN_SIDE, FIRST_TRADE = -1, -2, -3
"""Verdicts in a stream's table, in place of an event type."""

DONE, ATTEND, FULL, ENOUGH, SWITCH, REWIND, BURST, _LATE = range(8)
"""Why `ingest` returned. It has consumed the tick that gave `ENOUGH` or `BURST`, and no other's.

After `BURST` it may have consumed later ticks too, and must be called again to look at them.
"""

SLACK = 8
"""Rows at the end of the window's columns that hold no event, so that vectors may overrun."""

BLOCK = 512
"""Ticks that go through each stage together."""

_MOST_DOUBTED = 32
_DOUBTS_AN_EVENT = 3


@brief_kernel
def ingest(
    heads: Records,
    tally: Records,
    lanes: Floats,
    time: Ints,
    type: Codes,
    marks: Singles,
    tick_time: Ints,
    tick_kind: Codes,
    tick_side: Codes,
    position: int,
) -> tuple[int, int]:
    """Consume ticks from `position` until Python is needed. Gives why, and the new position."""
    head, room = heads[0], len(time) - SLACK
    reason, event = DONE, 0
    while True:
        if head["unwatched"] and watch(head, time, marks):
            return BURST, position
        if reason == _LATE:
            reason = _insert(head, tally, lanes, time, type, marks, tick_time[position], event)
            position += reason in (DONE, ENOUGH)
        if reason != DONE or position == len(tick_time):
            return reason, position
        first = head["stop"]
        stop = min(position + BLOCK, len(tick_time))
        position = _admit_run(head, time, type, tick_time, tick_kind, tick_side, position, stop)
        while position < stop and reason == DONE:
            event = head["table"][tick_kind[position] * 3 + tick_side[position]]
            reason = _admit(head, time, type, room, tick_time[position], event)
            position += reason in (DONE, ENOUGH)
        advance(head, tally, lanes, time, type, marks, first)
        head["unwatched"] = head["watching"] * (head["stop"] - first)


@brief_kernel
def ingest_one(
    heads: Records,
    tally: Records,
    lanes: Floats,
    time: Ints,
    type: Codes,
    marks: Singles,
    when: int,
    code: int,
) -> int:
    """`ingest` for one tick that is not late; `code` is its place in the table."""
    head = heads[0]
    first = head["stop"]
    reason = _admit(head, time, type, len(time) - SLACK, when, head["table"][code])
    advance(head, tally, lanes, time, type, marks, first)
    head["unwatched"] = head["watching"] * (head["stop"] - first)
    return BURST if head["unwatched"] and watch(head, time, marks) else reason


@hot
def _admit_run(
    head: Any,
    time: Ints,
    type: Codes,
    tick_time: Ints,
    tick_kind: Codes,
    tick_side: Codes,
    position: int,
    stop: int,
) -> int:
    """`_admit`, from registers, for as long as ticks are ordinary events, ties or filtered."""
    row, last, mask, table = head["stop"], head["last"], head["mask"], head["table"]
    deadline, longest_gap = head["deadline"], head["longest_gap"]
    if head["holding"] or head["doubts"]:
        return position
    room = min(len(time) - SLACK - row, head["enough"] - 1 - (row - head["first"]))
    filtered, begin = 0, position
    for m in range(position, min(stop, position + room)):
        tick = unsigned(m)
        event, when = table[unsigned(tick_kind[tick] * 3 + tick_side[tick])], tick_time[tick]
        if event == FILTERED:
            filtered += 1
        elif event < 0 or when > deadline or unsigned(when - last) > unsigned(longest_gap):
            break
        else:
            # Ties come at random, so they are written and then not counted, with no branch.
            mask = mask if when == last else 0
            time[unsigned(row)], type[unsigned(row)] = when, event
            row += ~mask >> event & 1
            last, mask = when, mask | 1 << event
        position += 1
    head["merged"] += position - begin - filtered - (row - head["stop"])
    head["filtered"] += filtered
    head["stop"], head["last"], head["mask"] = row, last, mask
    return position


@hot
def _admit(head: Any, time: Ints, type: Codes, room: int, when: int, event: int) -> int:
    """Count one tick, or append it to the window."""
    if event == FIRST_TRADE:
        return SWITCH
    if event < 0:
        head["filtered"] += event == FILTERED
        head["unknown_side"] += event == UNKNOWN_SIDE
        return DONE
    if head["holding"] or when > head["deadline"] or when - head["last"] > head["longest_gap"]:
        return ATTEND
    if head["stop"] == room:
        return FULL
    if when < head["last"]:
        return _LATE
    head["doubts"] = 0
    if when > head["last"]:
        head["last"], head["mask"] = when, 0
    if head["mask"] >> event & 1:
        head["merged"] += 1
        return DONE
    head["mask"] |= 1 << event
    time[head["stop"]], type[head["stop"]] = when, event
    head["stop"] += 1
    return ENOUGH if head["stop"] - head["first"] >= head["enough"] else DONE


@hot
def _insert(
    head: Any,
    tally: Records,
    lanes: Floats,
    time: Ints,
    type: Codes,
    marks: Singles,
    when: int,
    event: int,
) -> int:
    """Fold in a late tick, unscored, at its place in the window; or drop it."""
    first, stop = head["first"], head["stop"]
    if head["last"] - when > head["lateness"] or (when <= head["start"] and not head["uncut"]):
        if _outvotes(head, time, when):
            return REWIND
        head["late"] += 1
        return DONE
    row = stop
    while row > first and time[row - 1] >= when:
        row -= 1
        if time[row] == when and type[row] == event:
            head["merged"] += 1
            return DONE
    for m in range(stop, row, -1):
        time[m], type[m] = time[m - 1], type[m - 1]
        marks[m, RESIDUAL], marks[m, EXPECTED] = marks[m - 1, RESIDUAL], marks[m - 1, EXPECTED]
    time[row], type[row] = when, event
    marks[row, RESIDUAL] = marks[row, EXPECTED] = math.nan
    head["stop"] += 1
    head["start"] = min(head["start"], when)
    tally[event]["events"] += 1
    if head["scales"]:
        excite(head, tally, lanes, event, (head["now"] - when) * 1e-9)
    return ENOUGH if stop + 1 - first >= head["enough"] else DONE


@hot
def _outvotes(head: Any, time: Ints, when: int) -> bool:
    """Whether too-late ticks now show that the newest few events had wrong timestamps.

    They do once they keep coming, in order, inside the one gap before those events, and outnumber
    them three to one. A tick whose time is in the window already is a redelivery, and no witness.
    """
    row = head["stop"]
    while row > head["first"] and time[row - 1] - when > head["lateness"]:
        row -= 1
        if head["stop"] - row > _MOST_DOUBTED:
            return False
    if row == head["stop"] or (row == head["first"] and not head["uncut"]):
        return False
    twin = row
    while twin > head["first"] and time[twin - 1] >= when:
        twin -= 1
    if time[twin] == when:
        return False
    if time[row] != head["doubted"] or when < head["doubter"]:
        head["doubted"], head["doubts"] = time[row], 0
    head["doubts"] += head["doubts"] == 0 or when > head["doubter"]
    head["doubter"] = when
    outvoted: bool = head["doubts"] >= _DOUBTS_AN_EVENT * (head["stop"] - row)
    return outvoted

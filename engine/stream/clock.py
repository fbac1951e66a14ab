"""A stream's order of time: ticks that are held, late or taken back, and outages.

- A tick more than a window ahead is held for the next to confirm; an outage or a restart decides
  nothing.
- Up to 32 events less far ahead are taken back once too-late ticks in good order outnumber them
  three to one. Redelivered ticks have no vote.
- After 30 s of only too-late ticks in order, all later events are taken back; if that is all of
  them, the stream warms up anew. Times that it has had before are a redelivery, and change nothing.
  It remembers the first event of each 10 s. Past 85 min it keeps fewer, and recovery takes up to an
  eighth of the step back.
"""

from dataclasses import dataclass, field
from enum import Enum, auto

from tickhawk.engine.arrays import Ints
from tickhawk.engine.events.landmarks import CELL
from tickhawk.engine.events.rules import Span, widen_outage
from tickhawk.engine.jit import hot
from tickhawk.engine.monitor.memory import Head
from tickhawk.engine.ticks import NEVER, Outage

_MOST_SUSPECTS = 32
_WITNESSES_AN_EVENT = 3

_NEW_CELLS, _LEAST_BEHIND = 3, 8
"""A run of too-late ticks is believed after this many cells that are new, and this many ticks."""
_MOST_CREDIT = 360
"""A long redelivery may cross this many new cells, as where the stream had an outage."""


class Verdict(Enum):
    """What a tick is to the clock."""

    FIRST = auto()
    ORDINARY = auto()
    TAKEN = auto()
    """It is held, merged into one that is, or counted as late."""
    BEHIND = auto()
    """It is counted as late, and `falls_behind` is true of it."""
    CONFIRMS = auto()
    REFUTES = auto()
    """These two are about the held ticks; the tick itself must be judged again."""


@dataclass(slots=True)
class Clock:
    """A tick more than a window ahead is held until another bears on it. Accepted, it would empty
    the window, and if it is wrong all that follows would be late.
    """

    begun: bool = False
    held_time: int = 0
    held: list[int] = field(default_factory=list)
    """The types of the held events."""
    outage: Span | None = None
    """One that the next event will close."""
    later_outage: Span | None = None
    """One that came after the held ticks. It says nothing of them, so it waits for the verdict."""

    def judge(self, head: Head, when: int, event: int) -> Verdict:
        if not self.begun:
            return Verdict.FIRST
        if not self.held:
            if when - head.last <= head.length:
                return Verdict.ORDINARY
            self.held_time, head.holding = when, 1
        if when == self.held_time and event in self.held:
            head.merged += 1
        elif when == self.held_time:
            self.held.append(event)
        elif when >= self.held_time - head.lateness:
            return Verdict.CONFIRMS
        elif when >= head.last - head.lateness:
            return Verdict.REFUTES
        else:
            head.late += 1
            if falls_behind.py_func(head, when):  # type: ignore[attr-defined]
                return Verdict.BEHIND
        return Verdict.TAKEN

    def release(self, head: Head) -> list[int]:
        """Hold nothing more; give the types of the events that were held."""
        held, self.held, head.holding = self.held, [], 0
        return held

    def open_outage(self, head: Head, outage: Outage) -> None:
        """Open an outage, or widen the one that is open."""
        if self.held:
            self.later_outage = widen_outage(self.later_outage, outage, head.last)
        elif self.begun:
            self.outage = widen_outage(self.outage, outage, head.last)

    def catch_up(self, head: Head) -> None:
        """The held ticks are settled: open the outage that came after them."""
        if span := self.later_outage:
            self.later_outage = None
            self.open_outage(head, Outage(None, span[0], None if span[1] == NEVER else span[1]))

    def missing(self, when: int) -> Span | None:
        """The part of the open outage that lies before an event at `when`."""
        if self.outage and self.outage[0] < when:
            return self.outage[0], min(self.outage[1], when)
        return None


@hot
def is_too_late(head: Head, when: int) -> bool:
    return head.last - when > head.lateness or (when <= head.start and head.has_history != 0)


@hot
def outvotes(head: Head, time: Ints, when: int) -> bool:
    """Whether too-late ticks now show that the newest few events had wrong timestamps.

    They do once they keep coming, in order, inside the one gap before those events, and outnumber
    them three to one. A tick whose time is in the window already is a redelivery, and no witness.
    """
    row = head.stop
    while row > head.first and time[row - 1] - when > head.lateness:
        row -= 1
        if head.stop - row > _MOST_SUSPECTS:
            return False
    if row == head.stop or (row == head.first and head.has_history):
        return False
    twin = row
    while twin > head.first and time[twin - 1] >= when:
        twin -= 1
    if time[twin] == when:
        return False
    if time[row] != head.suspect or when < head.last_witness:
        head.suspect, head.witnesses = time[row], 0
    head.witnesses += head.witnesses == 0 or when > head.last_witness
    head.last_witness = when
    return head.witnesses >= _WITNESSES_AN_EVENT * (head.stop - row)


@hot
def falls_behind(head: Head, when: int) -> bool:
    """Follow a run of too-late ticks. True if this one ends a cell of it, which `is_astray` judges.

    A run lasts while its ticks are in order and no newer event comes.
    """
    if not head.behind or head.behind_of != head.last or head.behind_last - when > head.lateness:
        head.behind, head.behind_of, head.behind_cells = 1, head.last, 0
        head.behind_first = head.behind_last = when
        return False
    cells = when // CELL - head.behind_last // CELL
    head.behind += when > head.behind_last
    head.behind_last = max(head.behind_last, when)
    if cells > 0:
        head.behind_ended, head.behind_first = head.behind_first, when
    elif cells == 0:
        head.behind_first = min(head.behind_first, when)
    return cells > 0


def is_astray(head: Head, seen: bool | None) -> bool:
    """Whether the run shows that the stream is ahead of its feed, given if its last cell was seen.

    A redelivery repeats the stream's own times. A clock that was set back brings new ones.
    """
    if seen:
        head.behind_cells = max(min(head.behind_cells, 0) - 1, -_MOST_CREDIT)
    elif seen is not None:
        head.behind_cells += 1
    return head.behind_cells >= _NEW_CELLS and head.behind >= _LEAST_BEHIND

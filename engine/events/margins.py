"""What a rolling window gains at one end and loses at the other."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from tickhawk.engine.arrays import Codes, Floats, Ints
from tickhawk.engine.events.history import NODES, absorb, slowest_for
from tickhawk.engine.events.rules import within
from tickhawk.engine.events.window import Window
from tickhawk.engine.ticks import SECOND


@dataclass(frozen=True, slots=True, eq=False)
class Margins:
    """Enough of one window to tell how a later one differs from it."""

    start: int
    end: int
    events: int
    outages: Ints
    time: Ints
    type: Codes
    """Of the oldest events: those that the next refit or two will lose."""
    before: Floats
    after: Floats
    """The histories at the start and at the end."""

    @classmethod
    def of(cls, window: Window, period: float, last: Window | None = None) -> Self:
        """`last` is the window's last piece, which saves going through all of it."""
        last = last or window
        after = np.zeros((len(window.types), NODES))
        after[:, : last.history.shape[1]] = last.history if last.history.size else 0.0
        slowest = slowest_for(window.length or window.duration)
        absorb(after, last.time, last.type, last.start, last.end, slowest)
        # A window that is full of events loses as many as it gains, however long they span.
        soon = window.time.searchsorted(window.start + round(2 * period * SECOND), "right")
        kept = 1 + max(int(soon), 0 if last is window else 2 * len(last.time))
        oldest = window.time[:kept].copy(), window.type[:kept].copy()
        span = window.start, window.end, len(window.time), window.outages
        return cls(*span, *oldest, window.history.copy(), after)

    def check(self, types: int) -> None:
        """For restored ones: the kernels check no index."""
        events = self.time.shape == self.type.shape and self.type.max(initial=0) < types
        if not (events and {self.before.shape, self.after.shape} <= {(types, NODES), (0, 0)}):
            raise ValueError("the margins are not those of this stream")

    def change_to(self, window: Window) -> tuple[Window, Window] | None:
        """The pieces that `window` has lost and gained; `None` if it differs in any other way."""
        lost = int(self.time.searchsorted(window.time[0]))
        kept = int(window.time.searchsorted(self.end, "right"))
        if not (self.start <= window.start < self.end <= window.end and lost < len(self.time)):
            return None
        # A late tick, or an outage that was learnt of late, changes the part that they share.
        then = within(self.outages, window.start, self.end).tolist()
        now = within(window.outages, window.start, self.end).tolist()
        if lost + kept != self.events or then != now:
            return None
        gone = self.time[:lost], self.type[:lost], window.types, self.start, window.start
        come = window.time[kept:], window.type[kept:], window.types, self.end, window.end
        old = Window(*gone, self.outages, self.before, half_life=window.half_life)
        new = Window(*come, window.outages, self.after, half_life=window.half_life)
        return old, new

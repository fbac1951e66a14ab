"""A few times of events that have left the window, by which a redelivery is recognised."""

from array import array
from bisect import bisect_left, bisect_right
from collections.abc import Iterable

import numpy as np

from tickhawk.engine.arrays import Ints
from tickhawk.engine.jit import brief_kernel
from tickhawk.engine.ticks import NEVER, SECOND

CELL = 10 * SECOND
_MOST, _DENSE, _AGE_PER_GAP = 1024, 512, 48


class Landmarks:
    """The first event of each 10 s. Past the newest 512, they thin out with their age."""

    def __init__(self, times: Iterable[int] = (), sparse_until: int = -NEVER) -> None:
        self.times = array("q", times)
        self.sparse_until = sparse_until
        """Before this, a cell with no landmark may still have had events."""

    def note(self, time: Ints) -> None:
        """Take in the next events, in order."""
        times = self.times
        firsts = _firsts(time, times[-1] if times else -NEVER).tolist()
        while firsts:
            room = max(_MOST - len(times), 1)
            times.extend(firsts[:room])
            del firsts[:room]
            if len(times) >= _MOST:
                self._thin_out()

    def _thin_out(self) -> None:
        times = self.times
        kept = times[:1]
        for when in times[1:-_DENSE]:
            if (when - kept[-1]) * _AGE_PER_GAP >= times[-1] - when:
                kept.append(when)
        times[:-_DENSE], self.sparse_until = kept, times[-_DENSE]

    def retract(self, after: int) -> None:
        """Forget those later than `after`."""
        del self.times[bisect_right(self.times, after) :]
        self.sparse_until = min(self.sparse_until, after)

    def has_seen(self, first: int, window: Ints) -> bool | None:
        """Whether a cell that began with a tick at `first` is one that came before, if known."""
        times, cell = self.times, first // CELL * CELL
        place = bisect_left(times, cell)
        later = times[place : place + 1] or window[window.searchsorted(cell) :][:1].tolist()
        if later and later[0] < cell + CELL:
            return later[0] == first
        return None if place and cell < self.sparse_until else False


@brief_kernel
def _firsts(time: Ints, last: int) -> Ints:
    """The first time in each cell after that of `last`."""
    firsts, count, edge = np.empty(len(time), np.int64), 0, (last // CELL + 1) * CELL
    for when in time:
        if when >= edge:
            firsts[count], count, edge = when, count + 1, (when // CELL + 1) * CELL
    return firsts[:count]

"""When one stream's market was shut: outside its session, or in a pause."""

import numpy as np

from tickhawk.engine.arrays import Ints
from tickhawk.engine.events import pauses
from tickhawk.engine.events.rules import NO_SPANS, union
from tickhawk.engine.events.schedule import Schedule
from tickhawk.engine.settings import Settings
from tickhawk.engine.ticks import SECOND


class Closures:
    """A pause is first judged by the gaps before it, and again as those after it come."""

    def __init__(self, settings: Settings) -> None:
        self.schedule, self.finds = Schedule(settings), settings.pauses == "auto"
        self.pauses = NO_SPANS
        """Those that reach into the window, as rows (from, to]."""
        self._length = round(settings.window * SECOND)
        self.quiet = min(self._length, pauses.SHORTEST - 1) if self.finds else self._length
        """No gap up to this long holds a pause or a close."""
        if settings.session:
            self.quiet = min(self.quiet, self.schedule.shortest_break - 1)

    def between(self, start: int, end: int) -> Ints:
        """Sorted, disjoint rows (from, to]; a pause may reach past either time."""
        if not self.schedule.closes:
            return self.pauses
        return union(self.pauses, self.schedule.closed(start, end))

    def is_pause(self, time: Ints, outages: Ints, when: int) -> bool:
        """Whether the silence from the last of the window's events until `when` is one."""
        if not (self.finds and len(time)):
            return False
        unseen = self._unseen(outages, int(time[0]), when)
        return pauses.ends_in_pause(time, unseen, when, self._length)

    def review(self, time: Ints, outages: Ints, start: int, since: int) -> None:
        """Judge the window's gaps again, but for those that had all their neighbours by `since`."""
        if not self.finds:
            return
        old = self.pauses
        if time[0] - start >= pauses.SHORTEST and not (len(old) and old[0, 0] < start):
            time = np.append(start, time)
        unseen = self._unseen(outages, start, int(time[-1]))
        verdicts = pauses.judge_gaps(time, unseen, since, self._length)
        if len(old) or pauses.PAUSE in verdicts.tobytes():
            rows = np.flatnonzero(verdicts == pauses.PAUSE)
            places = time.searchsorted(old[:, 0], "right") - 1
            # Place -1 and the last place are gaps that `time` does not hold whole.
            kept = old[np.append(verdicts, pauses.SETTLED)[places] == pauses.SETTLED]
            found = np.concatenate([kept, np.column_stack([time[rows], time[rows + 1]])])
            self.pauses = np.sort(found, axis=0)

    def _unseen(self, outages: Ints, start: int, end: int) -> Ints:
        return union(outages, self.schedule.closed(start, end)) if self.schedule.closes else outages

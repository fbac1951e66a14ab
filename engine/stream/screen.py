"""What stands before a stream's kernels under `--session`, `--from`, `--until` or `--merge`.

It takes no tick away. It gives a tick its verdict as a code, and the kernels count that in its
turn, so that a report's counts do not depend on where a batch ends.
"""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from tickhawk.engine.arrays import Codes, Ints
from tickhawk.engine.events.history import absorb, slowest_for
from tickhawk.engine.events.rules import follows_closely
from tickhawk.engine.events.types import FIRST_TRADE, MERGED, OUTSIDE_SESSION, OUTSIDE_SPAN
from tickhawk.engine.model.results import Fit, Report
from tickhawk.engine.monitor.memory import SCREEN_VERDICTS, SCREENED
from tickhawk.engine.monitor.tracker import Tracker
from tickhawk.engine.settings import Settings
from tickhawk.engine.stream.clock import Clock
from tickhawk.engine.ticks import NEVER, SECOND

_Reports = list[tuple[int, Report]]

_BLOCK = 4096
"""A late tick ends a block, whose rest is then looked at again."""


class _Stream(Protocol):
    settings: Settings
    tracker: Tracker
    clock: Clock
    fit: Fit | None

    def admit(self, time: Ints, kind: Codes, side: Codes) -> _Reports: ...

    def switch_to_trades(self) -> list[Report]: ...

    def install(self, fit: Fit, *, rebuild: bool = False) -> None: ...


class Screen:
    """Ticks in order pass a block at a time, and late ones alone."""

    def __init__(self, stream: _Stream) -> None:
        self._stream, self._schedule = stream, stream.tracker.closures.schedule
        self._merge = round(stream.settings.merge * SECOND)
        self.recent: defaultdict[int, list[int]] = defaultdict(list)
        """By type, the sorted times of the ticks that another may yet come close to."""

    def ingest(self, time: Ints, kind: Codes, side: Codes) -> _Reports:
        """As `Stream.ingest`."""
        codes, schedule = kind * 3 + side, self._schedule
        if schedule.excludes:
            codes[schedule.outside_session(time)] = _code(OUTSIDE_SESSION)
            codes[time >= schedule.until] = _code(OUTSIDE_SPAN)
        reports: _Reports = []
        done = 0
        while done < len(time):
            taken, found = self._take(time[done : done + _BLOCK], codes[done : done + _BLOCK])
            reports += [(done + row, report) for row, report in found]
            done += taken
        return reports

    def retract(self, after: int) -> None:
        """Forget the ticks later than `after`, which the stream has refused or taken back."""
        for times in self.recent.values():
            del times[bisect_right(times, after) :]

    @property
    def _newest(self) -> int:
        return max((times[-1] for times in self.recent.values() if times), default=-NEVER)

    def _take(self, time: Ints, codes: Codes) -> tuple[int, _Reports]:
        """Pass on the first ticks that can go together; give how many they were."""
        stream, since = self._stream, self._schedule.since
        types = stream.tracker.heads["table"][0][codes]
        if types[0] == FIRST_TRADE:
            return 0, [(0, report) for report in stream.switch_to_trades()]
        if len(time) == 1 and types[0] >= 0 and self._merge:
            return 1, self._take_alone(int(time[0]), int(codes[0]), int(types[0]))
        rows = np.flatnonzero((types >= 0) | (types == FIRST_TRADE))
        times, events = time[rows], types[rows].view(np.uint8)
        early = times < since
        late = times < np.append(self._newest, times[:-1])
        stops = (types[rows] == FIRST_TRADE) | (late if self._merge else late & early)
        if len(rows) and stops[0] and rows[0] == 0:
            return 1, self._take_alone(int(time[0]), int(codes[0]), int(events[0]))
        count = int(stops.argmax()) if stops.any() else len(rows)
        taken = int(rows[count]) if count < len(rows) else len(time)
        rows, times, events, early = rows[:count], times[:count], events[:count], early[:count]
        codes = codes[:taken].copy()
        if self._merge:
            follows = self._follow(times, events)
            codes[rows[follows]] = _code(MERGED)
            early &= ~follows
        elif early.any():
            early[early.copy()] = ~self._follow(times[early], events[early])
        self._remember(times[early], events[early])
        codes[time[:taken] < since] = _code(OUTSIDE_SPAN)
        return taken, self._admit(time[:taken], codes)

    def _follow(self, times: Ints, events: Codes) -> NDArray[np.bool_]:
        """Which of these ticks, all in order, belong to an earlier one's event."""
        last = np.full(len(self._stream.tracker.tally), -NEVER)
        for event, recent in self.recent.items():
            last[event] = recent[-1] if recent else -NEVER
        follows = follows_closely(times, events, last, self._merge)
        for event in set(events.tolist()):
            self.recent[event] += times[events == event].tolist()
        return follows

    def _take_alone(self, when: int, code: int, event: int) -> _Reports:
        """A late tick may join an event, come first in one, or make two events one."""
        stream, head, times = self._stream, self._stream.tracker.head, self.recent[event]
        early, column = when < self._schedule.since, np.array([when])
        if when < self._horizon:
            code = _code(OUTSIDE_SPAN) if early else code
            if early or when < head.last - head.lateness:
                return self._admit(column, np.array([code], np.uint8))
            head.late += 1  # The chain that it is late for began at the newest event.
            return []
        place = bisect_right(times, when)
        before = times[place - 1] if place else -NEVER
        after = times[place] if place < len(times) else NEVER
        times.insert(place, when)
        if early and when - before > self._merge:
            self._remember(column, np.array([event], np.uint8))
        if early or when - before <= self._merge:
            code = _code(OUTSIDE_SPAN if early else MERGED)
        reports = self._admit(column, np.array([code], np.uint8))
        if after - when <= self._merge < after - before and stream.tracker.remove(after, event):
            stream.tracker.head.merged += 1
            if stream.fit:
                stream.install(stream.fit, rebuild=True)
        return reports

    @property
    def _horizon(self) -> int:
        """A tick before this is too late. One that is held may be wrong, and sets no limit."""
        stream, head = self._stream, self._stream.tracker.head
        return (head.last if stream.clock.held else self._newest) - head.lateness

    def _admit(self, time: Ints, codes: Codes) -> _Reports:
        reports = self._stream.admit(time, codes // 3, codes % 3)
        oldest = self._horizon - self._merge
        for times in self.recent.values():
            del times[: bisect_left(times, oldest)]
        return reports

    def _remember(self, times: Ints, events: Codes) -> None:
        """Events before the span enter the history, from which they excite later ones."""
        stream, since = self._stream, self._schedule.since
        if len(times) and not stream.clock.begun:
            slowest = slowest_for(stream.settings.window)
            absorb(stream.tracker.history, times, events, since, since, slowest)


def _code(verdict: int) -> int:
    return 3 * SCREENED + SCREEN_VERDICTS.index(verdict)

"""The time that counts, under `--session`, `--from` and `--until`."""

import datetime as dt
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from tickhawk.engine.arrays import Ints
from tickhawk.engine.events.rules import NO_SPANS, union
from tickhawk.engine.hours import DAY, nanoseconds, session_hours, zone_of
from tickhawk.engine.settings import Settings
from tickhawk.engine.ticks import NEVER, SECOND

_DAY = DAY * SECOND
_AROUND = (-2, -1, 0, 1)
"""The local days whose sessions may reach into a day of UTC."""


class Schedule:
    """A session holds its opening and not its close, and so does the span."""

    def __init__(self, settings: Settings) -> None:
        self._session, self._zone = settings.session, settings.timezone or "UTC"
        self.since = -NEVER if settings.since is None else settings.since
        self.until = NEVER if settings.until is None else settings.until
        self.closes = bool(self._session) or self.until < NEVER
        self.excludes = self.closes or self.since > -NEVER

    @property
    def shortest_break(self) -> int:
        """Between two parts of the session, in ns, or an hour if that is less."""
        hours = np.ravel(session_hours(self._session))
        breaks = np.diff(hours, append=hours[0] + DAY)[1::2]
        return int(breaks[breaks > 0].min(initial=3600)) * SECOND

    def outside_session(self, time: Ints) -> NDArray[np.bool_]:
        if not self._session or not len(time):
            return np.zeros(len(time), bool)
        first, last = int(time.min()) // _DAY, int(time.max()) // _DAY
        days = range(first, last + 1) if last - first < len(time) // 100 + 2 else None
        hours = self._open(days or np.unique(time // _DAY).tolist())
        return np.asarray(hours.ravel().searchsorted(time, "right") % 2 == 0)

    def outside_span(self, time: Ints) -> NDArray[np.bool_]:
        return (time < self.since) | (time >= self.until)

    def closed(self, start: int, end: int) -> Ints:
        """The rows (from, to] between the two that are outside the session, or past `until`."""
        spans = NO_SPANS
        if not self.closes:
            return spans
        if self._session:
            hours = self._open(range(start // _DAY, end // _DAY + 1))
            spans = np.concatenate([[start], hours.ravel() - 1, [end]]).clip(start, end)
        if end >= self.until:
            spans = np.append(spans, (max(start, self.until - 1), end))
        return union(spans.reshape(-1, 2))

    def _open(self, days: range | list[int]) -> Ints:
        local = {day + shift for day in days for shift in _AROUND}
        spans = [span for day in local for span in _sessions(self._session, self._zone, day)]
        return union(np.array(spans, np.int64))


@lru_cache(maxsize=4096)
def _sessions(session: str, zone: str, day: int) -> list[list[int]]:
    """Those that open on a local day. Hours are the wall clock's, whatever daylight saving does."""
    midnight = dt.datetime(1970, 1, 1, tzinfo=zone_of(zone)) + dt.timedelta(day)
    return [
        [nanoseconds(midnight + dt.timedelta(seconds=seconds)) for seconds in part]
        for part in session_hours(session)
    ]

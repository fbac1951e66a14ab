"""Whether one stream's ticks still come, on time and whole."""

import time
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from tickhawk.engine.drops import HARMLESS_DROPS
from tickhawk.engine.model.flags import Flag
from tickhawk.engine.model.results import FeedHealth, Snapshot
from tickhawk.engine.ticks import SECOND

if TYPE_CHECKING:
    from tickhawk.engine.stream.engine import Engine

STALE_SECONDS = 30.0
"""No shorter silence or lag is stale."""

_RECORDED_SECONDS = 86_400.0
"""A feed further behind the wall clock than this is a recording that someone plays."""

_RECENT = 30 * SECOND
"""Shares are taken over one to two such spells."""

_LEAST_DROPS, _DROPPED_SHARE = 3, 0.01
_LEAST_GAPS, _GAPPY_SHARE = 8, 0.2
_MANY_GAPS, _LONG_GAPS, _CLUSTER_SECONDS = 100, 5, 60
"""Under 100 events may be one or two clusters, whose gaps say nothing of the wait for the next."""


@dataclass(frozen=True, slots=True)
class _Counts:
    ticks: int = 0
    faulty: int = 0
    messages: int = 0
    gaps: int = 0


@dataclass(slots=True)
class Vitals:
    """What the engine cannot know of a stream, since it has no wall clock."""

    name: str
    last_event: int | None = None
    arrived: int = field(default_factory=time.monotonic_ns)
    """When the last event came, or the stream was loaded, on the monotonic clock."""
    lag: int | None = None
    """How far it was behind the wall clock then; `None` until an event comes to this process."""
    messages: int = 0
    gaps: int = 0
    """Outages announced, however short."""
    next_mark: int = 0
    _marks: tuple[_Counts, _Counts] = (_Counts(), _Counts())
    _resumed: tuple[dict[str, int], int] | None = None
    _patience: tuple[int | None, float] = (None, 0.0)

    def resume(self, snapshot: Snapshot) -> None:
        """The stream was loaded: none of its past happened here."""
        self.last_event, self.lag = snapshot.last_event_time, None
        self.arrived = time.monotonic_ns()
        self._resumed = dict(zip(snapshot.types, snapshot.events, strict=True)), snapshot.bursts
        self._marks = (self._count(snapshot),) * 2

    def mark(self, engine: "Engine", now: int) -> None:
        """Begin a new spell, and forget the one before the last."""
        if self.next_mark:
            self._marks = self._marks[1], self._count(engine.snapshot(self.name))
        self.next_mark = now + _RECENT

    def describe(self, snapshot: Snapshot, engine: "Engine") -> Snapshot:
        """The snapshot with the health of its feed."""
        age = lag = None
        if self.lag is not None:
            age = (time.monotonic_ns() - self.arrived) / SECOND
            lag = self.lag / SECOND
        elif self.last_event is not None:
            # After a restart, the silence counts from the saved event's timestamp.
            age = max(time.time_ns() - self.last_event, time.monotonic_ns() - self.arrived) / SECOND
        now, then = self._count(snapshot), self._marks[0]
        faulty, gaps = now.faulty - then.faulty, now.gaps - then.gaps
        share = faulty / max(now.ticks - then.ticks, 1)
        silent = age is not None and age > STALE_SECONDS and age > self._longest_silence(engine)
        raised: dict[Flag, bool] = {
            "stale_feed": silent or STALE_SECONDS < (lag or 0) < _RECORDED_SECONDS,
            "dropping_ticks": faulty >= _LEAST_DROPS and share >= _DROPPED_SHARE,
            "gappy_feed": gaps >= max(_LEAST_GAPS, _GAPPY_SHARE * (now.messages - then.messages)),
        }
        flags = tuple(flag for flag, on in raised.items() if on and flag not in snapshot.flags)
        events, bursts = self._resumed or ({}, 0)
        resumed = tuple(events.get(name, 0) for name in snapshot.types)
        health = FeedHealth(age, lag, share, resumed, bursts)
        return replace(snapshot, feed=health, flags=flags + snapshot.flags)

    def _count(self, snapshot: Snapshot) -> _Counts:
        faulty = sum(n for reason, n in snapshot.dropped.items() if reason not in HARMLESS_DROPS)
        ticks = sum(snapshot.events) + snapshot.merged + faulty
        return _Counts(ticks, faulty, self.messages, self.gaps)

    def _longest_silence(self, engine: "Engine") -> float:
        """Seconds that a healthy symbol of this kind may go without an event.

        A multiple of its longest gap, since a mean gap says little of events that cluster. The
        fewer the long gaps, the larger the multiple. With too few events to tell, it is twice the
        window, and at least an hour.
        """
        if self._patience[0] != self.last_event:
            gaps, seconds = engine.gaps(self.name), max(2 * engine.settings.window, 3600)
            long = np.count_nonzero(gaps >= gaps.max(initial=0) / 10)
            if len(gaps) >= _MANY_GAPS or (long >= _LONG_GAPS and gaps.sum() > _CLUSTER_SECONDS):
                seconds = min(float(gaps.max() * (3 + 30 / long)), seconds)
            self._patience = self.last_event, seconds
        return self._patience[1]

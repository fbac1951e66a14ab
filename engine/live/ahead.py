"""Telling a timestamp that jumps ahead from a feed that is offset, or played fast."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from tickhawk.engine.arrays import Ints
from tickhawk.engine.live.feed_health import Vitals
from tickhawk.engine.live.throttle import ThrottledLog
from tickhawk.engine.ticks import SECOND, Dropped, Item, Outage, TickBatch, rows_by_code

_SPEED_OVER = 10 * SECOND
"""A speed is measured over one to two such spells of wall time."""

_FAST = 2.0
_LEAST_REFUSED = 3
_MOST_WATCHED = 100_000

logger = logging.getLogger(__name__)


class Streams(Protocol):
    def find(self, symbol: str) -> Vitals | None: ...

    def evict(self, name: str) -> None: ...


@dataclass(slots=True)
class Pace:
    """How far a symbol's timestamps lead the wall clock, and how fast that lead grows.

    A feed behind the wall clock has no lead, so that catching up a backlog earns it no speed.
    """

    lead: int
    at: int
    """The wall time of that reading."""
    speed: float = 1.0
    _marks: tuple[tuple[int, int], ...] = ()

    def note(self, newest: int, wall: int, slack: int) -> None:
        """Ticks up to `newest` were taken at this wall time."""
        if not self._marks or self.at - self._marks[-1][1] > _SPEED_OVER:
            self._marks = (*self._marks[-1:], (self.lead, self.at))
        self.lead, self.at = max(newest - wall, 0), wall
        lead, then = self._marks[0]
        gained = max(self.lead - lead, 0) if self.lead > slack else 0
        self.speed = 1 + gained / max(wall - then, SECOND)

    def reach(self, wall: int, slack: int) -> int:
        """The time that the symbol will have reached, `slack` of wall time after `wall`."""
        return self.at + self.lead + int(self.speed * (wall - self.at + slack))


@dataclass(slots=True)
class _Watch:
    pace: Pace | None = None
    clear_until: int = 0
    """Ticks up to this time are too close to the last ones to need a look."""
    on_trust: bool = False
    """Its only message was far ahead, and there was nothing to judge that by."""
    refused: int = 0
    """Messages in a row that were too far ahead, and the times that they cover."""
    first: int = 0
    last: int = 0


class AheadGuard:
    """Drops ticks that are over `slack` ahead of both the wall clock and their feed's pace.

    A feed's very first message is believed. If it was ahead and the next agrees with the wall
    clock, the symbol starts over. A new symbol that is ahead of the others of its source, or a
    clock that steps ahead for good, is dropped until three messages in a row cover `slack`. It is
    then followed, after an outage.
    """

    def __init__(self, slack: int, streams: Streams, feed: Callable[[Item], None]) -> None:
        self.margin = min(slack, SECOND)
        self.watched: dict[str, _Watch] = {}
        """Other symbols need no `screen` while they lead the wall clock by under `margin`."""
        self.leaders: dict[str, Pace | None] = {}
        """For each source that has delivered, the pace of its latest symbol to lead the clock."""
        self._slack, self._streams, self._feed = slack, streams, feed
        self._log = ThrottledLog(logger)

    def screen(self, batch: TickBatch, newest: int, source: str, wall: int) -> TickBatch:
        """The ticks that may pass. The others are fed as `Dropped`."""
        watch = self.watched.get(batch.symbols[0]) if batch.symbol is None else None
        if watch and newest <= watch.clear_until:
            return batch
        if len(self.watched) > _MOST_WATCHED:
            self.watched.clear()
        if batch.symbol is None:
            passing = self._judge(batch.symbols[0], batch.time, source, wall)
            return batch if passing is None else batch[passing]
        if batch.time.min() <= wall + self._slack:
            self.leaders.setdefault(source, None)
        kept = np.ones(len(batch), bool)
        for code, rows in rows_by_code(batch.symbol):
            passing = self._judge(batch.symbols[code], batch.time[rows], source, wall)
            if passing is not None:
                kept[rows] = passing
        return batch if kept.all() else batch[kept]

    def _judge(self, symbol: str, times: Ints, source: str, wall: int) -> NDArray[np.bool_] | None:
        """A mask of the ticks that pass; `None` if all do."""
        newest, slack = times.item(times.argmax()), self._slack
        watch = self.watched.get(symbol) or self.watched.setdefault(symbol, _Watch())
        watch.clear_until = 0
        if watch.on_trust:
            self._review(symbol, watch, newest, source, wall)
        reach = max(watch.pace.reach(wall, slack) if watch.pace else 0, wall + slack)
        if newest > reach:
            reach = self._reach_further(symbol, watch, times, reach, source, wall)
        if newest > reach:
            passing = times <= reach
            count = len(times) - int(passing.sum())
            text = "dropped %d ticks of %r stamped %.3g s ahead of the clock; see --max-ahead"
            self._log.warn("future", text, count, symbol, (newest - wall) / SECOND)
            self._feed(Dropped("future", count, symbol))
            return passing
        watch.refused = 0
        if newest > wall + self.margin:
            pace = watch.pace = watch.pace or Pace(max(int(times.min()) - wall, 0), wall)
            if newest >= pace.at + pace.lead:
                pace.note(newest, wall, slack)
                self.leaders[source] = pace
                watch.clear_until = 0 if watch.on_trust else newest + self.margin
        elif not watch.pace or watch.pace.at + watch.pace.lead < wall:
            del self.watched[symbol]
        return None

    def _reach_further(
        self, symbol: str, watch: _Watch, times: Ints, reach: int, source: str, wall: int
    ) -> int:
        """What else speaks for ticks past the symbol's own `reach`."""
        slack, stream = self._slack, self._streams.find(symbol)
        oldest, newest = int(times.min()), int(times.max())
        last = stream.last_event if stream else None
        unheard = stream is None or stream.lag is None
        if leader := self.leaders.get(source):
            # A thin symbol's own pace is a poor guide, and a new symbol has none.
            if leader.speed > _FAST and wall - leader.at < slack:
                reach = max(reach, leader.reach(wall, slack))
            elif unheard:
                reach = max(reach, wall + leader.lead + slack)
        first_of_feed = last is None and source not in self.leaders
        if oldest > reach and (first_of_feed or (unheard and (last or 0) > wall + slack)):
            watch.on_trust = first_of_feed
            return newest
        reach = reachable(times, reach, slack)
        if newest <= reach:
            return reach
        if oldest <= reach or not watch.refused or newest < watch.last - slack:
            watch.refused, watch.first, watch.last = 1, int(times[times > reach].min()), newest
        elif newest > watch.last:
            watch.refused, watch.last = watch.refused + 1, newest
        if watch.refused < _LEAST_REFUSED or watch.last - watch.first <= slack:
            return reach
        text = "the clock of %r stays %.3g s ahead; following it from here"
        self._log.warn("follow", text, symbol, (newest - wall) / SECOND)
        watch.pace = None
        self._feed(Outage((symbol,)))
        return newest

    def _review(self, symbol: str, watch: _Watch, newest: int, source: str, wall: int) -> None:
        """A second message that agrees with the wall clock shows that the first was wrong."""
        watch.on_trust, stream = False, self._streams.find(symbol)
        if stream and abs(newest - wall) <= self._slack:
            logger.warning("the first message of %r was stamped ahead; starting over", symbol)
            self._streams.evict(stream.name)
            watch.pace = self.leaders[source] = None
            self.watched[symbol] = watch


def reachable(times: Ints, reach: int, slack: int) -> int:
    """How far `reach` extends through these ticks, in steps of at most `slack`.

    A message may span any time; only a gap is a jump.

    >>> reachable(np.array([5, 14, 23, 90]), reach=10, slack=10)
    33
    """
    for when in np.sort(times[times > reach - slack]).tolist():
        if when > reach:
            break
        reach = when + slack
    return reach

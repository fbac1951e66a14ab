"""The streams that a service holds: which are let in, what time it is for each, which are idle."""

import logging
import time
from collections import Counter, OrderedDict
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from tickhawk.engine.live.ahead import AheadGuard
from tickhawk.engine.live.feed_health import Vitals
from tickhawk.engine.live.limits import Limits
from tickhawk.engine.live.throttle import ThrottledLog
from tickhawk.engine.model.results import Snapshot
from tickhawk.engine.ticks import NEVER, SECOND, Dropped, Item, Outage, TickBatch

if TYPE_CHECKING:
    from tickhawk.engine.stream.engine import Engine

_ESTABLISHED = 5
"""At the limit, a name that has sent this many ticks takes the place of one with fewer events."""

_MOST_WAITING = 100_000

logger = logging.getLogger(__name__)


@dataclass(slots=True)
class _Stream(Vitals):
    sources: set[str] = field(default_factory=set)
    paused_after: int | None = None
    """The event that a pause was seen to follow."""


class SymbolTable:
    """Stands between the sources and `feed`, and mirrors the engine's streams."""

    def __init__(
        self,
        engine: "Engine",
        limits: Limits,
        feed: Callable[[Item], None],
        incidents: Counter[str],
    ) -> None:
        self._engine, self._limits, self._feed, self._incidents = engine, limits, feed, incidents
        self._guard = AheadGuard(round(min(limits.max_ahead * SECOND, NEVER)), self, self._pass_on)
        self._window = engine.settings.window * SECOND
        self._allows = limits.allow_list()
        self._streams: dict[str, _Stream] = {}
        self._by_symbol: dict[str, _Stream] = {}
        self._newcomers: OrderedDict[str, None] = OrderedDict()
        """Streams not yet known to be established, oldest first."""
        self._waiting: Counter[str] = Counter()
        """Ticks of the names that found no place."""
        self._up_since: dict[str, int] = {}
        self._log = ThrottledLog(logger)
        self.refresh()

    def __contains__(self, name: str) -> bool:
        return name in self._streams

    def find(self, symbol: str) -> Vitals | None:
        """The symbol's own stream, or its group's."""
        return self._streams.get(self._engine.stream_name(symbol))

    # Streams in and out

    def refresh(self) -> None:
        """Catch up with streams that were loaded or removed. Those that may not stay go."""
        names = self._engine.symbols
        for name in self._streams.keys() - names:
            self._forget(name)
        for name in names:
            stream = self._streams.get(name)
            if stream is None or stream.last_event != self._engine.last_event_time(name):
                (stream or self._open(name)).resume(self._engine.snapshot(name))
        self._shed([name for name in names if not self._is_listed(name)], "are not in --symbols")
        if len(self._streams) > self._limits.max_symbols:
            excess = sorted(self._streams, key=self._events, reverse=True)
            del excess[: self._limits.max_symbols]
            self._shed(excess, "have the fewest events, and are over --max-symbols")

    def evict(self, name: str) -> None:
        """Take a stream out of the engine."""
        self._engine.remove(name)
        self._forget(name)
        self._incidents["evicted"] += 1

    def _shed(self, names: list[str], why: str) -> None:
        for name in names:
            self.evict(name)
        if names:
            logger.warning(
                "forgot %d saved symbols, such as %r: they %s", len(names), names[0], why
            )

    def _open(self, name: str) -> _Stream:
        stream = self._streams[name] = _Stream(name)
        self._newcomers[name] = None
        return stream

    def _forget(self, name: str) -> None:
        del self._streams[name]
        self._newcomers.pop(name, None)
        for symbol in self._members(name):
            self._by_symbol.pop(symbol, None)
            self._guard.watched.pop(symbol, None)

    def _members(self, name: str) -> Collection[str]:
        return self._engine.settings.groups.get(name, (name,))

    def _is_listed(self, name: str) -> bool:
        return self._allows(name) or any(map(self._allows, self._members(name)))

    def _events(self, name: str) -> int:
        return sum(self._engine.snapshot(name).events)

    def _enrol(self, symbol: str, ticks: int, present: Collection[str]) -> _Stream | str:
        """The symbol's stream, or why its ticks are dropped."""
        if symbol in self._engine.settings.groups:
            return "group_name"
        name = self._engine.stream_name(symbol)
        if name not in self._streams:
            if not self._is_listed(name):
                return "not_allowed"
            full = len(self._streams) >= self._limits.max_symbols
            if full and not self._displace(name, ticks, present):
                text = "dropping the ticks of %r: the limit of %d symbols is reached"
                self._log.warn("limit", text, symbol, self._limits.max_symbols)
                return "symbol_limit"
            self._open(name)
        stream = self._by_symbol[symbol] = self._streams[name]
        return stream

    def _displace(self, name: str, ticks: int, present: Collection[str]) -> bool:
        if len(self._waiting) >= _MOST_WAITING:
            self._waiting.clear()
        self._waiting[name] += ticks
        while self._waiting[name] >= _ESTABLISHED and self._newcomers:
            oldest = next(iter(self._newcomers))
            if oldest in present:
                return False  # The engine has yet to see its ticks in this very message.
            del self._newcomers[oldest]
            if self._events(oldest) < _ESTABLISHED:
                text = "%r takes the place of %r, which had under %d events"
                self._log.warn("displaced", text, name, oldest, _ESTABLISHED)
                self.evict(oldest)
                del self._waiting[name]
                return True
        return False

    # Items

    def admit(self, item: Item, source: str) -> None:
        """Feed an item, but for symbols that have no place, and ticks from the future."""
        if isinstance(item, TickBatch):
            self._admit_ticks(item, source)
        elif isinstance(item, Outage) and item.symbols is None:
            symbols = tuple(s for s, one in self._by_symbol.items() if source in one.sources)
            self._pass_on(Outage(symbols, item.start, item.end))
        else:
            self._pass_on(item)

    def _pass_on(self, item: Item) -> None:
        """Only symbols that have a stream are named to the engine."""
        if isinstance(item, Dropped):
            known = item.symbol is None or self.find(item.symbol)
            self._feed(item if known else Dropped(item.reason, item.count))
        elif isinstance(item, Outage):
            found = {symbol: one for symbol in item.symbols or () if (one := self.find(symbol))}
            for stream in {one.name: one for one in found.values()}.values():
                stream.gaps += 1
            if found:
                self._feed(Outage(tuple(found), item.start, item.end))

    def _admit_ticks(self, batch: TickBatch, source: str) -> None:
        times, guard, wall = batch.time, self._guard, time.time_ns()
        if not len(times):
            return
        # `argmax` takes a quarter of the time of `max`, and this runs for every message.
        newest = times.item(times.argmax())
        if newest > wall + guard.margin or (
            guard.watched and not guard.watched.keys().isdisjoint(batch.symbols)
        ):
            batch = guard.screen(batch, newest, source, wall)
            if not len(batch.time):
                return
        known = self._by_symbol.get(batch.symbols[0]) if batch.symbol is None else None
        if known and source in known.sources:
            streams = [known]
            self._feed(batch)
        else:
            streams = self._feed_enrolled(batch, source)
        # Only a newer event moves a clock; a late one does not.
        for stream in streams:
            last_event, now = self._engine.last_event_time(stream.name), time.monotonic_ns()
            stream.messages += 1
            if last_event != stream.last_event:
                newest = last_event or 0
                if now - stream.arrived > self._window:
                    # That may be a tick that was held, and came long before this message.
                    newest = _newest(batch, self._members(stream.name))
                stream.last_event, stream.arrived, stream.lag = last_event, now, wall - newest
            if now > stream.next_mark:
                stream.mark(self._engine, now)

    def _feed_enrolled(self, batch: TickBatch, source: str) -> list[_Stream]:
        """Feed the ticks of the symbols that have a place, or find one; give their streams."""
        counts = [len(batch)] if batch.symbol is None else np.bincount(batch.symbol).tolist()
        streams: dict[str, _Stream] = {}
        refused: list[int] = []
        dropped: dict[str, int] = {}
        for code, (symbol, count) in enumerate(zip(batch.symbols, counts, strict=False)):
            if not count:
                continue
            stream = self._by_symbol.get(symbol) or self._enrol(symbol, count, streams)
            if isinstance(stream, str):
                refused.append(code)
                dropped[stream] = dropped.get(stream, 0) + count
            else:
                stream.sources.add(source)
                streams[stream.name] = stream
        if refused:
            for reason, count in dropped.items():
                self._feed(Dropped(reason, count))
            batch = batch[:0] if batch.symbol is None else batch[~np.isin(batch.symbol, refused)]
        if len(batch):
            self._feed(batch)
            self._guard.leaders.setdefault(source, None)
        return list(streams.values())

    # Time

    def now(self, symbol: str) -> int | None:
        """A symbol's newest event time plus the time since it came; `KeyError` if it is unknown."""
        stream = self._streams[self._engine.stream_name(symbol)]
        if stream.last_event is None:
            return None
        return stream.last_event + time.monotonic_ns() - stream.arrived

    def describe(self, snapshot: Snapshot) -> Snapshot:
        """The snapshot with the health of its feed."""
        stream = self.find(snapshot.symbol)
        return stream.describe(snapshot, self._engine) if stream else snapshot

    def note_feed(self, source: str, up: bool) -> None:
        """Remember since when a source has been up."""
        if up:
            self._up_since.setdefault(source, time.monotonic_ns())
        else:
            self._up_since.pop(source, None)

    def idle(
        self, seconds: float, all_sources: Collection[str], paused_seconds: float
    ) -> list[str]:
        """The streams without an event for so long, while all that feed them were up.

        One that keeps a fit through a pause has `paused_seconds`, if that is longer.
        """
        now = time.monotonic_ns()

        def silence(stream: _Stream) -> float:
            ups = (self._up_since.get(source, now) for source in stream.sources or all_sources)
            return (now - max((stream.arrived, *ups))) / 1e9

        def rests(stream: _Stream) -> bool:
            if stream.paused_after != stream.last_event:
                snapshot = self._engine.snapshot(stream.name, self.now(stream.name))
                if snapshot.fit and "paused" in snapshot.flags:
                    stream.paused_after = stream.last_event
            return stream.last_event is not None and stream.paused_after == stream.last_event

        return [
            name
            for name, stream in self._streams.items()
            if (quiet := silence(stream)) >= seconds
            and (quiet >= paused_seconds or not rests(stream))
        ]


def _newest(batch: TickBatch, symbols: Collection[str]) -> int:
    times = batch.time
    if batch.symbol is not None:
        times = times[np.array([symbol in symbols for symbol in batch.symbols])[batch.symbol]]
    return int(times.item(times.argmax()))

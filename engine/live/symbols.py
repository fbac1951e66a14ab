"""The streams that a service holds: which are let in, what time it is for each, which are idle."""

import logging
import time
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from tickhawk.engine.live.throttle import ThrottledLog
from tickhawk.engine.ticks import Dropped, Item, Outage, TickBatch

if TYPE_CHECKING:
    from tickhawk.engine.stream.engine import Engine

logger = logging.getLogger(__name__)


@dataclass(slots=True)
class _Stream:
    name: str
    last_event: int | None
    arrived: int = field(default_factory=time.monotonic_ns)
    """When the last event came, on the monotonic clock."""
    sources: set[str] = field(default_factory=set)


class SymbolTable:
    """Mirrors an engine's streams, with the arrival times that the engine does not know."""

    def __init__(self, engine: "Engine", max_symbols: int) -> None:
        self._engine = engine
        self._max_symbols = max_symbols
        self._streams: dict[str, _Stream] = {}
        self._by_symbol: dict[str, _Stream] = {}
        self._up_since: dict[str, int] = {}
        self._log = ThrottledLog(logger)
        self.refresh()

    def __contains__(self, name: str) -> bool:
        return name in self._streams

    def refresh(self) -> None:
        """Catch up with streams that were loaded into the engine or removed from it."""
        streams = {}
        for name in self._engine.symbols:
            last_event = self._engine.last_event_time(name)
            stream = streams[name] = self._streams.get(name) or _Stream(name, last_event)
            if stream.last_event != last_event:
                stream.last_event, stream.arrived = last_event, time.monotonic_ns()
        self._streams = streams
        self._by_symbol = {s: one for s, one in self._by_symbol.items() if one.name in streams}

    def admit(self, item: Item, source: str) -> Iterator[Item]:
        """What to give the engine for an item: no more symbols than the limit, and no others'."""
        if isinstance(item, TickBatch):
            yield from self._admit_ticks(item, source)
        elif isinstance(item, Dropped):
            known = item.symbol is None or self._knows(item.symbol)
            yield item if known else Dropped(item.reason, item.count)
        else:
            symbols = item.symbols
            if symbols is None:
                symbols = tuple(s for s, one in self._by_symbol.items() if source in one.sources)
            if symbols := tuple(filter(self._knows, symbols)):
                yield Outage(symbols, item.start, item.end)

    def _knows(self, symbol: str) -> bool:
        return self._engine.stream_name(symbol) in self._streams

    def _admit_ticks(self, batch: TickBatch, source: str) -> Iterator[Item]:
        if not len(batch):
            return
        codes = [0] if batch.symbol is None else np.flatnonzero(np.bincount(batch.symbol)).tolist()
        streams, refused = [], []
        for code in codes:
            symbol = batch.symbols[code]
            if stream := self._by_symbol.get(symbol) or self._enrol(symbol):
                stream.sources.add(source)
                streams.append(stream)
            elif symbol not in self._engine.settings.groups:
                refused.append(code)
        if refused:
            kept = batch[:0] if batch.symbol is None else batch[~np.isin(batch.symbol, refused)]
            yield Dropped("symbol_limit", len(batch) - len(kept))
            batch = kept
        if len(batch):
            yield batch
        # The engine has the ticks by now. Only a newer event moves a clock; a late one does not.
        for stream in streams:
            last_event = self._engine.last_event_time(stream.name)
            if last_event != stream.last_event:
                stream.last_event, stream.arrived = last_event, time.monotonic_ns()

    def _enrol(self, symbol: str) -> _Stream | None:
        if symbol in self._engine.settings.groups:
            return None  # The engine drops and counts the ticks of a symbol with a group's name.
        name = self._engine.stream_name(symbol)
        if name not in self._streams:
            if len(self._streams) >= self._max_symbols:
                text = "dropping the ticks of %r: the limit of %d symbols is reached"
                self._log.warn("limit", text, symbol, self._max_symbols)
                return None
            self._streams[name] = _Stream(name, None)
        stream = self._by_symbol[symbol] = self._streams[name]
        return stream

    def now(self, symbol: str) -> int | None:
        """A symbol's newest event time plus the time since it came; `KeyError` if it is unknown."""
        stream = self._streams[self._engine.stream_name(symbol)]
        if stream.last_event is None:
            return None
        return stream.last_event + time.monotonic_ns() - stream.arrived

    def note_feed(self, source: str, up: bool) -> None:
        """Remember since when a source has been up."""
        if up:
            self._up_since.setdefault(source, time.monotonic_ns())
        else:
            self._up_since.pop(source, None)

    def idle(self, seconds: float, all_sources: Collection[str]) -> list[str]:
        """The streams without an event for so long, while all that feed them were up."""
        now = time.monotonic_ns()

        def silence(stream: _Stream) -> float:
            ups = (self._up_since.get(source, now) for source in stream.sources or all_sources)
            return (now - max((stream.arrived, *ups))) / 1e9

        return [name for name, stream in self._streams.items() if silence(stream) >= seconds]

"""All of a file's events at once, as one window for each stream."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from tickhawk.engine.arrays import Codes, Ints
from tickhawk.engine.errors import InputError, wrong_type
from tickhawk.engine.events import history
from tickhawk.engine.events.backlog import Backlog
from tickhawk.engine.events.pauses import FAR, MOST_STRAYS, pauses_in
from tickhawk.engine.events.rules import (
    NO_SPANS,
    Span,
    follows_closely,
    union,
    widen_outage,
    within,
)
from tickhawk.engine.events.schedule import Schedule
from tickhawk.engine.events.translator import may_need_translator
from tickhawk.engine.events.types import FIRST_TRADE, EventTypes, Router, event_types
from tickhawk.engine.events.window import Window
from tickhawk.engine.settings import Settings
from tickhawk.engine.ticks import ITEMS, NEVER, SECOND, Dropped, Item, Outage, TickBatch

_SLOWEST = 1e-8
"""No fit has a slower decay."""


def windows(ticks: TickBatch | Iterable[Item], settings: Settings) -> dict[str, Window]:
    """Each stream's events, sorted and with ties merged, by name."""
    router, piles = Router(settings), dict[str, _Pile]()
    schedule = Schedule(settings)

    def pile(name: str) -> _Pile:
        if name not in piles:
            members = tuple(settings.groups.get(name, ()))
            backlog = Backlog(settings, members) if may_need_translator(settings) else None
            piles[name] = _Pile(event_types(settings.events, members), schedule, backlog)
        return piles[name]

    for item in [ticks] if isinstance(ticks, TickBatch) else ticks:
        if isinstance(item, Outage):
            for name in router.interrupted(item, piles):
                piles[name].drain()
                spans, newest = piles[name].outages, piles[name].newest
                spans[newest] = widen_outage(spans.get(newest), item, newest)
        elif not isinstance(item, TickBatch | Dropped):
            raise wrong_type("an item", item, ITEMS)
        elif isinstance(item, TickBatch) and router.is_plain(item):
            pile(item.symbols[0]).take(item, item.kind)
        elif isinstance(item, TickBatch):
            for name, rows, kind, clashes in router.split(item):
                if clashes:
                    raise InputError(f"group {name!r} has the name of a symbol in the data")
                pile(name).take(item, kind, rows)
    return {name: piles.pop(name).window(settings) for name in sorted(piles)}


@dataclass(slots=True)
class _Pile:
    """One stream's ticks so far, at 9 bytes each."""

    types: EventTypes
    schedule: Schedule
    backlog: Backlog | None
    times: list[Ints] = field(default_factory=list)
    codes: list[Codes] = field(default_factory=list)
    outages: dict[int, Span | None] = field(default_factory=dict)
    """By the time of the newest event before each."""
    newest: int = -NEVER

    def take(self, batch: TickBatch, kind: Codes, rows: Ints | slice = slice(None)) -> None:
        if self.backlog is None or self.backlog.is_idle:
            self.add(batch.time[rows], kind, batch.side[rows])
            return
        self.backlog.add(batch[rows], kind)
        if self.backlog.is_idle:
            self.drain()

    def drain(self) -> None:
        for columns in self.backlog.drain() if self.backlog else ():
            self.add(*columns)

    def add(self, time: Ints, kind: Codes, side: Codes) -> None:
        if self.schedule.closes:
            kept = ~self.schedule.outside_session(time) & (time < self.schedule.until)
            time, kind, side = time[kept], kind[kept], side[kept]
        # bytes.translate looks up several times as fast as numpy's indexing.
        found = (kind * 3 + side).tobytes().translate(self.types.table.tobytes().ljust(256))
        codes = np.frombuffer(found, np.int8)
        if (lowest := codes.min(initial=0)) == FIRST_TRADE:
            self.types, self.times, self.codes = self.types.after_a_trade(), [], []
            self.add(time, kind, side)
            return
        if lowest < 0:
            time, codes = time[codes >= 0], codes[codes >= 0]
        if len(time):
            self.times.append(time)
            self.codes.append(codes.view(np.uint8))
            self.newest = max(self.newest, int(time[-1]))

    def window(self, settings: Settings) -> Window:
        self.drain()
        window = self._window(settings)
        if self.backlog:
            self.backlog.mark(window)
        return window

    def _window(self, settings: Settings) -> Window:
        schedule, names = self.schedule, self.types.names
        time, type = self._events(round(settings.merge * SECOND))
        if not len(time) or time[-1] < schedule.since:
            return Window(time[:0], type[:0], names, 0, 0)
        outages, finds, strays = self._outages(time), settings.pauses == "auto", NO_SPANS[:, 0]
        if finds:
            kept = _without_strays(time, outages)
            strays = np.append(time[: kept.start], time[kept.stop :])
            strays, time, type = strays[strays >= schedule.since], time[kept], type[kept]
        start = int(time[0]) if settings.since is None else settings.since
        end = max(int(time[-1]) if settings.until is None else settings.until - 1, start)
        first = int(time.searchsorted(start))
        window = Window(time[first:], type[first:], names, start, end, half_life=settings.half_life)
        if first and settings.kernel != "nonparametric":
            window.history = np.zeros((len(names), history.NODES))
            history.absorb(window.history, time[:first], type[:first], start, start, _SLOWEST)
        closed = schedule.closed(min(start, int(time[0])), end)
        if finds:
            # The silences at the two ends of a span are judged like any other.
            edges = np.append(start, time) if start < time[0] else time
            edges = np.append(edges, end) if end > time[-1] else edges
            window.pauses = within(pauses_in(edges, union(outages, closed)), start, end)
        window.closed = within(union(closed, window.pauses), start, end)
        window.outages = within(union(outages, window.closed), start, end)
        window.strays = tuple(strays.tolist())
        return window

    def _events(self, merge: int) -> tuple[Ints, Codes]:
        if not self.times:
            return np.empty(0, np.int64), np.empty(0, np.uint8)
        time = self.times[0] if len(self.times) == 1 else np.concatenate(self.times)
        type = np.concatenate(self.codes)
        if not (rising := (time[1:] > time[:-1]).all()):
            order = np.lexsort((type, time))
            time, type = time[order], type[order]
        if merge or not rising:
            own = ~follows_closely(time, type, np.full(len(self.types.names), -NEVER), merge)
            time, type = time[own], type[own]
        return time, type

    def _outages(self, time: Ints) -> Ints:
        spans = [
            (span[0], min(span[1], time[after]))
            for newest, span in self.outages.items()
            if span and 0 < (after := time.searchsorted(newest, "right")) < len(time)
        ]
        return union(np.array(spans, np.int64).reshape(-1, 2))


def _without_strays(time: Ints, outages: Ints) -> slice:
    """The rows that remain without the few at either end that lie far from all the others."""
    first, stop, few = 0, len(time), MOST_STRAYS + 1
    if max(np.diff(end).max(initial=0) for end in (time[:few], time[-few:])) > FAR:
        pauses = pauses_in(time, outages)
        for row in time.searchsorted(pauses[np.diff(pauses)[:, 0] > FAR, 1]).tolist():
            if row <= MOST_STRAYS and 2 * row < len(time):
                first = row
            elif len(time) - row <= MOST_STRAYS:
                stop = min(stop, row)
    return slice(first, stop)

"""All of a file's events at once, as one window for each stream."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from tickhawk.engine.arrays import Codes, Ints
from tickhawk.engine.errors import InputError, wrong_type
from tickhawk.engine.events.rules import Span, append_event, widen_outage
from tickhawk.engine.events.types import FIRST_TRADE, EventTypes, Router, event_types
from tickhawk.engine.events.window import Window
from tickhawk.engine.jit import kernel, signed
from tickhawk.engine.settings import Settings
from tickhawk.engine.ticks import ITEMS, NEVER, Dropped, Item, Outage, TickBatch


def windows(ticks: TickBatch | Iterable[Item], settings: Settings) -> dict[str, Window]:
    """Each stream's events, sorted and with ties merged, by name."""
    router, piles = Router(settings), dict[str, _Pile]()

    def pile(name: str) -> _Pile:
        members = tuple(settings.groups.get(name, ()))
        return piles.setdefault(name, _Pile(event_types(settings.events, members)))

    for item in [ticks] if isinstance(ticks, TickBatch) else ticks:
        if isinstance(item, Outage):
            for name in router.interrupted(item, piles):
                spans, newest = piles[name].outages, piles[name].newest
                spans[newest] = widen_outage(spans.get(newest), item, newest)
        elif not isinstance(item, TickBatch | Dropped):
            raise wrong_type("an item", item, ITEMS)
        elif isinstance(item, TickBatch) and router.is_plain(item):
            pile(item.symbols[0]).add(item.time, item.kind, item.side)
        elif isinstance(item, TickBatch):
            for name, rows, kind, clashes in router.split(item):
                if clashes:
                    raise InputError(f"group {name!r} has the name of a symbol in the data")
                pile(name).add(item.time[rows], kind, item.side[rows])
    return {name: piles.pop(name).window(settings) for name in sorted(piles)}


@dataclass(slots=True)
class _Pile:
    """One stream's ticks so far, at 9 bytes each."""

    types: EventTypes
    times: list[Ints] = field(default_factory=list)
    codes: list[Codes] = field(default_factory=list)
    outages: dict[int, Span | None] = field(default_factory=dict)
    """By the time of the newest event before each."""
    newest: int = -NEVER

    def add(self, time: Ints, kind: Codes, side: Codes) -> None:
        # bytes.translate looks up several times as fast as numpy's indexing.
        found = (kind * 3 + side).tobytes().translate(self.types.table.tobytes().ljust(256))
        codes = np.frombuffer(found, np.int8)
        if (lowest := codes.min()) == FIRST_TRADE:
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
        if not self.times:
            return Window(np.empty(0, np.int64), np.empty(0, np.uint8), self.types.names, 0, 0)
        time = self.times[0] if len(self.times) == 1 else np.concatenate(self.times)
        type = np.concatenate(self.codes)
        if not (time[1:] > time[:-1]).all():
            order = np.lexsort((type, time))
            time, type = time[order], type[order]
            count = _merge_ties(time, type)
            time, type = time[:count], type[:count]
        spans = [
            (span[0], min(span[1], time[after]))
            for newest, span in self.outages.items()
            if span and 0 < (after := time.searchsorted(newest, "right")) < len(time)
        ]
        outages = np.array([span for span in spans if span[0] < span[1]], np.int64).reshape(-1, 2)
        ends = int(time[0]), int(time[-1])
        return Window(time, type, self.types.names, *ends, outages, half_life=settings.half_life)


@kernel
def _merge_ties(time: Ints, type: Codes) -> int:
    """In place, in sorted columns; gives the number of events."""
    row = last = mask = 0
    for m in range(len(time)):
        when = time[m]
        row, mask = append_event(time, type, row, last, mask, when, signed(type[m]))
        last = when
    return row

"""One task's ticks through an engine for each day."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from tickhawk.engine.errors import InputError
from tickhawk.engine.model.results import Report, Snapshot
from tickhawk.engine.settings import Settings
from tickhawk.engine.stream.engine import Engine
from tickhawk.engine.ticks import TIME_LIMIT, Item, TickBatch
from tickhawk.replay.backfill.partition_names import date_of
from tickhawk.replay.backfill.plan import StreamDay
from tickhawk.replay.backfill.survey import DAY


class Days:
    """Iterate `replay` for each row with the day whose tick set its refit off."""

    def __init__(self, task: Sequence[StreamDay], settings: Settings) -> None:
        self.lasts: dict[tuple[str, int], Snapshot] = {}
        """By stream and day, once that day is over."""
        by_day = defaultdict(list)
        for unit in task:
            by_day[unit.day].append(unit)
        self._open = {day: _Day(units, settings) for day, units in sorted(by_day.items())}

    def replay(self, items: Iterable[Item]) -> Iterator[tuple[int, Snapshot]]:
        """A day ends with its last tick, so a long file holds only a day or two in memory."""
        for item in items:
            if isinstance(item, TickBatch) and not len(item):
                continue
            for day in self._touched(item):
                yield from ((day, row) for row in self._open[day].feed(item))
                if self._open[day].ticks_left == 0:
                    yield from self._close(day)
            if not self._open:
                return
        raise InputError(f"the ticks of {date_of(min(self._open))} differ from the first reading's")

    def _close(self, day: int) -> Iterator[tuple[int, Snapshot]]:
        run = self._open.pop(day)
        yield from ((day, row) for row in run.flush())
        self.lasts |= {(last.symbol, day): last for last in run.lasts()}

    def _touched(self, item: Item) -> list[int]:
        if not isinstance(item, TickBatch):
            return [day for day, run in self._open.items() if run.engine.symbols]
        first, last = item.time.min(), item.time.max()
        return [day for day, run in self._open.items() if run.since <= last and first < run.end]


class _Day:
    """Counts start at midnight, and the refits of the warm-up leave no rows."""

    def __init__(self, units: Sequence[StreamDay], settings: Settings) -> None:
        self.engine = Engine(settings)
        self.ticks_left = sum(unit.ticks for unit in units)
        self._since = {unit.stream: unit.since for unit in units}
        self._start = units[0].day * DAY
        self.since, self.end = min(self._since.values()), self._start + DAY
        self._at_midnight: dict[str, Snapshot | None] = {}

    def feed(self, item: Item) -> Iterator[Snapshot]:
        if not isinstance(item, TickBatch):
            yield from self._rows(self.engine.feed(item))
            return
        streams = [self.engine.stream_name(symbol) for symbol in item.symbols]
        codes = np.zeros(len(item), np.int32) if item.symbol is None else item.symbol
        since = np.array([self._since.get(stream, TIME_LIMIT + 1) for stream in streams])[codes]
        wanted = (item.time >= since) & (item.time < self.end)
        early = wanted & (item.time < self._start)
        if early.any():
            self.engine.feed(item[early])
        if (own := wanted & ~early).any():
            known = set(self.engine.symbols)
            for code in np.flatnonzero(np.bincount(codes[own])).tolist():
                if (stream := streams[code]) not in self._at_midnight:
                    warm = stream in known
                    self._at_midnight[stream] = self.engine.snapshot(stream) if warm else None
            self.ticks_left -= int(own.sum())
            yield from self._rows(self.engine.feed(item if own.all() else item[own]))

    def flush(self) -> Iterator[Snapshot]:
        return self._rows(self.engine.flush())

    def lasts(self) -> Iterator[Snapshot]:
        return self._rows([self.engine.snapshot(stream) for stream in self.engine.symbols])

    def _rows(self, reports: Sequence[Report]) -> Iterator[Snapshot]:
        for report in reports:
            if isinstance(report, Snapshot) and report.symbol in self._at_midnight:
                yield _counted_from(self._at_midnight[report.symbol], report)


def _counted_from(base: Snapshot | None, row: Snapshot) -> Snapshot:
    if base is None:
        return row
    return replace(
        row,
        events=tuple(now - then for now, then in zip(row.events, base.events, strict=True)),
        merged=row.merged - base.merged,
        dropped=Counter(row.dropped) - Counter(base.dropped),
        refits=row.refits - base.refits,
        bursts=row.bursts - base.bursts,
    )

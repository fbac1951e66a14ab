"""How files are read, and what they hold, without fitting anything."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from tickhawk.engine.errors import InputError
from tickhawk.engine.ticks import AMOUNTS, SECOND, Dropped, Kind, Outage, Side, TickBatch
from tickhawk.replay.formats.protocol import Contents
from tickhawk.replay.inputs import Paths
from tickhawk.replay.options import ReadOptions
from tickhawk.replay.origin import Doubt
from tickhawk.replay.reader import Reader
from tickhawk.replay.source import Source
from tickhawk.replay.tables.table import Table, Use, shorten

FIRST_TICKS = 5
MOST_SILENCES = 5
SILENCE_GAPS = 30
"""A silence is long from so many times the symbol's mean gap on: by chance, once in 10^13 gaps."""


@dataclass(slots=True)
class _Symbol:
    first: int
    last: int
    counts: Counter[int] = field(default_factory=Counter)
    """By kind and side."""
    times: int = 1
    """How many distinct times."""
    step: int = 0
    """The greatest common divisor of the gaps."""
    gaps: list[tuple[int, int]] = field(default_factory=list)
    """The longest, each with its start."""
    book: Counter[str] = field(default_factory=Counter)

    def add(self, batch: TickBatch) -> None:
        codes, counts = np.unique(batch.kind * len(Side) + batch.side, return_counts=True)
        self.counts.update(dict(zip(codes.tolist(), counts.tolist(), strict=True)))
        if batch.bid is not None or batch.ask is not None:
            bid, ask = (batch.amounts.get(name, np.nan) for name in ("bid", "ask"))
            self.book["sound"] += int(np.count_nonzero(bid < ask))
            self.book["crossed"] += int(np.count_nonzero(bid >= ask))
            self.book["one_sided"] += int(np.count_nonzero(np.isnan(bid) != np.isnan(ask)))
        times = np.maximum.accumulate(np.append(self.last, batch.time))
        gaps = np.diff(times)
        self.first, self.last = min(self.first, int(batch.time.min())), int(times[-1])
        self.times += int(np.count_nonzero(gaps))
        self.step = int(np.gcd.reduce(gaps, initial=self.step))
        longest = np.argpartition(gaps, -min(MOST_SILENCES, len(gaps)))[-MOST_SILENCES:]
        found = zip(gaps[longest].tolist(), times[longest].tolist(), strict=True)
        self.gaps = sorted([*self.gaps, *found], reverse=True)[:MOST_SILENCES]

    def record(self, name: str) -> dict[str, Any]:
        # The mean leaves out the longest gaps, or one night would hide the lunch break.
        others = self.times - 1 - len(self.gaps)
        usual = (self.last - self.first - sum(gap for gap, _ in self.gaps)) / max(others, 1)
        if others < 1:
            usual = min((gap for gap, _ in self.gaps if gap), default=0)
        return {
            "symbol": name,
            "ticks": self.counts.total(),
            "distinct_times": self.times,
            "counts": [
                {
                    "kind": _word(Kind(code // len(Side))),
                    "side": _word(Side(code % len(Side))),
                    "ticks": n,
                }
                for code, n in sorted(self.counts.items())
            ],
            "book": dict(self.book) if self.book.total() else None,
            "first": _iso(self.first),
            "last": _iso(self.last),
            "span_seconds": (self.last - self.first) / SECOND,
            "resolution_seconds": self.step / SECOND or None,
            "silences": [
                {"start": _iso(start), "seconds": gap / SECOND}
                for gap, start in self.gaps
                if gap > max(SILENCE_GAPS * usual, SECOND)
            ],
        }


class _Inspected(Reader):
    """A reader that keeps what it made of each file, even if it then has to stop."""

    def __init__(self, paths: Paths, options: ReadOptions, opened: dict[Source, Any]) -> None:
        self._opened = opened
        super().__init__(paths, options)

    def _open(self, source: Source) -> Contents:
        try:
            return super()._open(source)
        finally:
            table = vars(source).get("table")
            self._opened[source] = (_columns(table), table.uses) if table else ([], {})


def inspect(paths: Paths, options: ReadOptions) -> dict[str, Any]:
    """What `tickhawk inspect --json` prints. Where reading stops, `error` says why."""
    opened: dict[Source, tuple[list[dict[str, Any]], dict[int, Use]]] = {}
    symbols: dict[str, _Symbol] = {}
    first: list[dict[str, Any]] = []
    dropped: dict[str, int] = defaultdict(int)
    outages, error, reader = 0, None, None
    try:
        for item in (reader := _Inspected(paths, replace(options, book=True), opened)):
            if isinstance(item, Dropped):
                dropped[item.reason] += item.count
            elif isinstance(item, Outage):
                outages += 1
            elif len(item):
                first += _ticks(item[: FIRST_TICKS - len(first)])
                for part in item.by_symbol():
                    start = int(part.time[0])
                    symbols.setdefault(part.symbols[0], _Symbol(start, start)).add(part)
    except InputError as stop:
        if not opened:
            raise
        error = str(stop)
    notes = reader.notes if reader else [note for source in opened for note in source.notes]
    return {
        "files": [_file(source, *found) for source, found in opened.items()],
        "first_ticks": first,
        "symbols": [symbols[name].record(name) for name in sorted(symbols)],
        "dropped": dict(sorted(dropped.items())),
        "outages": outages,
        "notes": [note for note in notes if not isinstance(note, Doubt)],
        "warnings": [note for note in notes if isinstance(note, Doubt)],
        "options": _options(options, [source.settled for source in opened if source.settled]),
        "error": error,
    }


def _columns(table: Table) -> list[dict[str, Any]]:
    return [
        {
            "number": index + 1,
            "title": table.titles[index] if table.titles else None,
            "example": next(map(shorten, table.values(index)), None),
        }
        for index in range(table.width)
    ]


def _file(source: Source, columns: list[dict[str, Any]], uses: dict[int, Use]) -> dict[str, Any]:
    name = source.settled.get("format")
    judged = name != "table" or "time_column" in source.settled
    unused = Use(None, "the format does not need it" if judged else "reading stopped before it")
    described = [column | uses.get(at, unused)._asdict() for at, column in enumerate(columns)]
    return {"name": source.name, "format": name, "columns": described if uses or not judged else []}


def _options(given: ReadOptions, settled: list[dict[str, str]]) -> dict[str, Any]:
    """Those that were given, and those that were worked out alike for every file, by flag."""
    defaults = ReadOptions()
    shared = all(each == settled[0] for each in settled)
    found: dict[str, Any] = dict(settled[0]) if settled and shared else {}
    for name in (each.name for each in fields(given) if each.name != "book"):
        if (value := getattr(given, name)) != getattr(defaults, name):
            if isinstance(value, dict):
                value = ",".join(f"{word}={meaning}" for word, meaning in value.items())
            elif name == "side_values":
                value = ",".join(value)
            found[name] = list(value) if name == "symbols" else str(value)
    return {name.replace("_", "-"): value for name, value in found.items()}


def _ticks(batch: TickBatch) -> list[dict[str, Any]]:
    def number(values: Any, row: int) -> float | None:
        return None if values is None or np.isnan(values[row]) else float(values[row])

    return [
        {
            "time": _iso(int(batch.time[row])),
            "symbol": batch.symbols[0 if batch.symbol is None else batch.symbol[row]],
            "kind": _word(Kind(batch.kind[row])),
            "side": _word(Side(batch.side[row])),
            **{name: number(getattr(batch, name), row) for name in AMOUNTS},
        }
        for row in range(len(batch))
    ]


def _word(member: Kind | Side) -> str:
    return member.name.lower()


def _iso(time: int) -> str:
    return f"{np.datetime64(time, 'ns')}Z"

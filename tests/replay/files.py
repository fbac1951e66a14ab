"""Generated tick files, and what reading them gives."""

from collections import Counter
from typing import NamedTuple

import numpy as np
import pytest

from tickhawk.engine import Dropped, InputError, Outage, TickBatch
from tickhawk.engine.ticks import Kind, Side
from tickhawk.replay import ReadOptions, read
from tickhawk.replay.origin import Doubt


class Tick(NamedTuple):
    time: int
    symbol: str
    kind: str = "trade"
    side: str = "unknown"
    price: float | None = None
    size: float | None = None


class Result:
    """All that a reader gave."""

    def __init__(self, paths, **options):
        self.reader = read(paths, ReadOptions(**options))
        self.items = list(self.reader)
        self.ticks = [tick for item in self.items for tick in ticks_of(item)]
        self.times = [tick.time for tick in self.ticks]
        self.outages = [item for item in self.items if isinstance(item, Outage)]
        self.notes = "\n".join(self.reader.notes)
        self.warnings = "\n".join(note for note in self.reader.notes if isinstance(note, Doubt))
        self.dropped = Counter()
        for item in self.items:
            if isinstance(item, Dropped):
                self.dropped[item.reason] += item.count


def ticks_of(item):
    if not isinstance(item, TickBatch):
        return []
    codes = np.zeros(len(item), int) if item.symbol is None else item.symbol
    numbers = [
        [None] * len(item) if column is None else [None if x != x else x for x in column.tolist()]
        for column in (item.price, item.size)
    ]
    rows = zip(item.time.tolist(), codes, item.kind, item.side, *numbers, strict=True)
    return [
        Tick(time, item.symbols[code], Kind(kind).name.lower(), Side(side).name.lower(), *rest)
        for time, code, kind, side, *rest in rows
    ]


def refusal(paths, **options):
    """The message with which reading fails."""
    with pytest.raises(InputError) as caught:
        Result(paths, **options)
    assert "\n" not in str(caught.value)
    return str(caught.value)


def ns(text):
    """An ISO time in UTC as epoch ns."""
    return int(np.datetime64(text, "ns").astype(np.int64))


def iso(time, unit="ns"):
    return str(np.datetime64(time, "ns").astype(f"datetime64[{unit}]"))


def trades(count=60, symbols=("XYZ",), step=10**6, start="2024-01-31T14:30", seed=0):
    """Trades at distinct times that are multiples of `step` ns."""
    random = np.random.default_rng(seed)
    times = ns(start) + step * np.cumsum(random.integers(1, max(3 * 10**9 // step, 3), count))
    return [
        Tick(
            time,
            symbols[random.integers(len(symbols))],
            "trade",
            ("buy", "sell")[random.integers(2)],
            1234 + int(random.integers(40)) / 4,
            float(random.integers(1, 3000)),
        )
        for time in times.tolist()
    ]


def as_csv(ticks):
    rows = [f"{t.time},{t.symbol},{t.side},{t.price},{t.size:g}\n" for t in ticks]
    return "time,symbol,side,price,size\n" + "".join(rows)


def write(folder, content, name="XYZ.csv"):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path

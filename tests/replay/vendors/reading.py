"""What a file reads as, in a form that compares."""

from collections import Counter
from typing import NamedTuple

from tickhawk.engine.ticks import Dropped, Kind, Outage, Side
from tickhawk.replay import read
from tickhawk.replay.options import ReadOptions


class Tick(NamedTuple):
    symbol: str
    time: int
    kind: str
    side: str
    price: float | None
    size: float


class Reading:
    def __init__(self, path, **options):
        reader = read(path, ReadOptions(**options))
        self.items = list(reader)
        self.notes = "\n".join(reader.notes)
        self.ticks, self.outages, self.drops = [], [], Counter()
        for item in self.items:
            if isinstance(item, Dropped):
                self.drops[item.reason] += item.count
            elif isinstance(item, Outage):
                self.outages.append(len(self.ticks))
            else:
                self.ticks += _ticks(item)

    @property
    def counts(self):
        return Counter(f"{tick.kind} {tick.side}" for tick in self.ticks)

    @property
    def story(self):
        return [tick[2:] for tick in self.ticks]


def _ticks(batch):
    codes = [0] * len(batch) if batch.symbol is None else batch.symbol.tolist()
    kinds, sides = ([member.name.lower() for member in enum] for enum in (Kind, Side))
    columns = (batch.time, batch.kind, batch.side, batch.price, batch.size)
    for code, time, kind, side, price, size in zip(
        codes, *(c.tolist() for c in columns), strict=True
    ):
        known = price if price == price else None
        yield Tick(batch.symbols[code], time, kinds[kind], sides[side], known, size)


def saved(folder, data, name="file"):
    path = folder / name
    path.write_bytes(data.encode() if isinstance(data, str) else data)
    return path

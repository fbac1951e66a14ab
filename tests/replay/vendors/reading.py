"""What a file reads as, in a form that compares."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from tickhawk.engine.ticks import BOOK, Dropped, Kind, Outage, Side, TickBatch
from tickhawk.replay import read
from tickhawk.replay.options import ReadOptions


class Tick(NamedTuple):
    symbol: str
    time: int
    kind: str
    side: str
    price: float | None
    size: float | None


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
    def tops(self):
        return tops_of(self.items)

    @property
    def story(self):
        return [tick[2:] for tick in self.ticks]


def tops_of(items):
    """Each tick's bid, ask, bid size and ask size, with `None` for what is unknown."""
    return [
        tuple(
            None if column is None or np.isnan(column[row]) else column[row].item()
            for column in columns
        )
        for item in items
        if isinstance(item, TickBatch)
        for columns in [[getattr(item, name) for name in BOOK]]
        for row in range(len(item))
    ]


def best(resting):
    """The same, the slow way, from the side, price and size of all that rests."""
    resting = [order for order in resting if order[2] > 0]
    bid = max((price for side, price, _ in resting if side == "buy"), default=None)
    ask = min((price for side, price, _ in resting if side == "sell"), default=None)
    sizes = (
        sum(order[2] for order in resting if order[:2] == level) or None
        for level in (("buy", bid), ("sell", ask))
    )
    return bid, ask, *sizes


def _ticks(batch):
    codes = [0] * len(batch) if batch.symbol is None else batch.symbol.tolist()
    kinds, sides = ([member.name.lower() for member in enum] for enum in (Kind, Side))
    amounts = (batch.amounts.get(name, np.full(len(batch), np.nan)) for name in ("price", "size"))
    columns = (batch.time, batch.kind, batch.side, *amounts)
    for code, time, kind, side, price, size in zip(
        codes, *(c.tolist() for c in columns), strict=True
    ):
        known = price if price == price else None
        yield Tick(
            batch.symbols[code],
            time,
            kinds[kind],
            sides[side],
            known,
            size if size == size else None,
        )


def saved(folder, data, name="file"):
    path = folder / name
    path.write_bytes(data.encode() if isinstance(data, str) else data)
    return path

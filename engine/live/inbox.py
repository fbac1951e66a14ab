"""A bounded queue of a source's items, which accounts for whatever it has to drop."""

from collections import Counter, deque
from collections.abc import Iterable
from typing import Generic, TypeVar

import numpy as np

from tickhawk.engine.ticks import Dropped, Item, Outage, TickBatch

Other = TypeVar("Other")

LEAST_WEIGHT = 32
"""An item takes the room of at least this many ticks, which is about what its objects cost."""

_MOST_NAMES = 100_000


class Inbox(Generic[Other]):
    """Holds about `limit` ticks. Once full, it drops ticks until it is half empty again.

    Dropping in long spells leaves stretches of whole data between a few outages, where dropping
    at the brim would riddle the window with them. A spell leaves one `Outage` and its `Dropped`
    counts at its place in the queue. Things that are not an `Item` are never dropped.
    """

    def __init__(self, limit: int) -> None:
        self.limit = limit
        self.depth = 0
        self.shedding = False
        self._queue: deque[tuple[Item | Other, int]] = deque()
        self._dropped: Counter[tuple[str, str | None]] = Counter()
        self._interrupted: set[str] | None = set()

    def __bool__(self) -> bool:
        return bool(self._queue)

    def put(self, item: Item | Other) -> None:
        """Queue an item, or count it."""
        self.shedding = self.shedding or self.depth >= self.limit
        if not self.shedding:
            self._append(item)
        elif isinstance(item, TickBatch):
            counts = [len(item)] if item.symbol is None else np.bincount(item.symbol).tolist()
            present = {name: n for name, n in zip(item.symbols, counts, strict=False) if n}
            for symbol, count in present.items():
                self._count("overload", count, symbol)
            self._interrupt(present)
        elif isinstance(item, Dropped):
            self._count(item.reason, item.count, item.symbol)
        elif isinstance(item, Outage):
            self._interrupt(item.symbols)
        else:
            self._settle()
            self._append(item)

    def pop(self) -> Item | Other:
        """The oldest item; `IndexError` if there is none."""
        item, weight = self._queue.popleft()
        self.depth -= weight
        if self.shedding and self.depth <= self.limit // 2:
            self.shedding = False
            self._settle()
        return item

    def _append(self, item: Item | Other) -> None:
        weight = max(len(item), LEAST_WEIGHT) if isinstance(item, TickBatch) else LEAST_WEIGHT
        self._queue.append((item, weight))
        self.depth += weight

    def _count(self, reason: str, count: int, symbol: str | None) -> None:
        named = len(self._dropped) < _MOST_NAMES
        self._dropped[reason, symbol if named else None] += count

    def _interrupt(self, symbols: Iterable[str] | None) -> None:
        if symbols is None or self._interrupted is None or len(self._interrupted) > _MOST_NAMES:
            self._interrupted = None
        else:
            self._interrupted.update(symbols)

    def _settle(self) -> None:
        # These weigh nothing, or a spell over many symbols would fill the queue again by itself.
        for (reason, symbol), count in self._dropped.items():
            self._queue.append((Dropped(reason, count, symbol), 0))
        if self._interrupted is None:
            self._queue.append((Outage(), 0))
        elif self._interrupted:
            self._queue.append((Outage(tuple(sorted(self._interrupted))), 0))
        self._dropped, self._interrupted = Counter(), set()

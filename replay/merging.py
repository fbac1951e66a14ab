"""Several streams of items interleaved by time, each kept in its own order."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from tickhawk.engine.ticks import TIME_LIMIT, Item, TickBatch
from tickhawk.replay.traits import only_trades, traits_of


class _Cursor:
    """A stream's next batch, and for each of its ticks the newest time up to there."""

    def __init__(self, items: Iterable[Item]) -> None:
        self._items = iter(items)
        self._newest = -TIME_LIMIT
        self.batch: TickBatch | None = None
        self.only_trades = True
        """So far."""

    def advance(self) -> Iterator[Item]:
        """Move to the next batch, giving the outages and drops that stand before it."""
        self.batch = None
        for item in self._items:
            if not isinstance(item, TickBatch):
                yield item
            elif len(item):
                self.batch = item
                self.only_trades = self.only_trades and only_trades(traits_of(item))
                self.times = np.maximum(np.maximum.accumulate(item.time), self._newest)
                self._newest = int(self.times[-1])
                return


def merge(streams: Sequence[Iterable[Item]]) -> Iterator[Item]:
    """Interleave streams. A tick that is late in its own stream stays as late as it was.

    At equal times, streams that hold only trades come first, and otherwise the earlier stream.
    """
    if len(streams) == 1:
        yield from streams[0]
        return
    cursors = [_Cursor(stream) for stream in streams]
    for cursor in cursors:
        yield from cursor.advance()
    while cursors := [cursor for cursor in cursors if cursor.batch is not None]:
        ranked = sorted(cursors, key=lambda cursor: not cursor.only_trades)
        limit, ending = min((cursor.times[-1], rank) for rank, cursor in enumerate(ranked))
        parts, times = [], []
        for rank, cursor in enumerate(ranked):
            # The batch that ends first may be followed by more ticks of its last time.
            cut = int(cursor.times.searchsorted(limit, "left" if rank > ending else "right"))
            if cursor.batch is not None and cut:
                parts.append(cursor.batch[:cut])
                times.append(cursor.times[:cut])
                cursor.batch, cursor.times = cursor.batch[cut:], cursor.times[cut:]
        batch = TickBatch.concatenate(parts)
        yield batch[np.argsort(np.concatenate(times), kind="stable")] if parts[1:] else batch
        for cursor in cursors:
            if not len(cursor.times):
                yield from cursor.advance()

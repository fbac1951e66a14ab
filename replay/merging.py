"""Several streams of items interleaved by time, each kept in its own order."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from tickhawk.engine.ticks import TIME_LIMIT, Item, TickBatch


class _Cursor:
    """A stream's next batch, and for each of its ticks the newest time up to there."""

    def __init__(self, items: Iterable[Item]) -> None:
        self._items = iter(items)
        self._newest = -TIME_LIMIT
        self.batch: TickBatch | None = None

    def advance(self) -> Iterator[Item]:
        """Move to the next batch, giving the outages and drops that stand before it."""
        self.batch = None
        for item in self._items:
            if not isinstance(item, TickBatch):
                yield item
            elif len(item):
                self.batch = item
                self.times = np.maximum(np.maximum.accumulate(item.time), self._newest)
                self._newest = int(self.times[-1])
                return


def merge(streams: Sequence[Iterable[Item]]) -> Iterator[Item]:
    """Interleave streams. A tick that is late in its own stream stays as late as it was."""
    if len(streams) == 1:
        yield from streams[0]
        return
    cursors = [_Cursor(stream) for stream in streams]
    for cursor in cursors:
        yield from cursor.advance()
    while cursors := [cursor for cursor in cursors if cursor.batch is not None]:
        limit = min(cursor.times[-1] for cursor in cursors)
        parts, times = [], []
        for cursor in cursors:
            if cursor.batch is not None and cursor.times[0] <= limit:
                cut = int(np.searchsorted(cursor.times, limit, "right"))
                parts.append(cursor.batch[:cut])
                times.append(cursor.times[:cut])
                cursor.batch, cursor.times = cursor.batch[cut:], cursor.times[cut:]
        batch = TickBatch.concatenate(parts)
        yield batch[np.argsort(np.concatenate(times), kind="stable")] if parts[1:] else batch
        for cursor in cursors:
            if not len(cursor.times):
                yield from cursor.advance()

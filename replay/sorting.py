"""Any number of ticks into time order, in bounded memory.

Ticks are stored as sorted runs, in memory and then in a temporary file. Each run is cut into
pages, and the pages of all runs are read back in order of their first times: whatever is older
than the next page is then final. Input that was in order comes back with no sorting at all.
"""

import tempfile
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from tickhawk.engine.arrays import Ints
from tickhawk.engine.errors import InputError
from tickhawk.engine.ticks import TIME_LIMIT, Dropped, Item, Kind, Outage, TickBatch

MEMORY_BYTES = 32 * 2**20
RUN_TICKS = 2**17
PAGE_TICKS = 2**11

_COLUMNS = ("time", "symbol", "kind", "side", "price", "size")
_MOST_WAITING_BATCHES = 1024


@dataclass(frozen=True, slots=True)
class _Run:
    length: int
    symbols: tuple[str, ...]
    columns: dict[str, tuple[int, np.dtype[Any]]]
    """Where each column starts in the store, and its type."""
    page_times: Ints


class Sorter:
    """`add` each file's items, then iterate once."""

    def __init__(self) -> None:
        self.ticks = 0
        self.given = 0
        """How many of the ticks have been handed out."""
        self.has_trades = False
        self._store = tempfile.SpooledTemporaryFile(MEMORY_BYTES)  # noqa: SIM115 (see `close`)
        self._runs: list[_Run] = []
        self._waiting: list[TickBatch] = []
        self._waiting_ticks = 0
        self._outages: list[tuple[int, Outage]] = []
        self._drops: Counter[tuple[str, str | None]] = Counter()

    def add(self, items: Iterable[Item]) -> bool:
        """Take one file's items. True if its ticks were in order."""
        last, in_order = -TIME_LIMIT, True
        for item in items:
            if isinstance(item, Dropped):
                self._drops[item.reason, item.symbol] += item.count
            elif isinstance(item, Outage):
                self._outages.append((last if item.start is None else item.start, item))
            elif len(item):
                in_order = in_order and last <= item.time[0] and _rising(item.time)
                last = int(item.time[-1])
                self._waiting.append(item)
                self._waiting_ticks += len(item)
                if self._waiting_ticks >= RUN_TICKS:
                    self._store_run()
                elif len(self._waiting) == _MOST_WAITING_BATCHES:
                    self._waiting = [TickBatch.concatenate(self._waiting)]
        self._store_run()
        return bool(in_order)

    def close(self) -> None:
        self._store.close()

    def __iter__(self) -> Iterator[Item]:
        """The ticks, each outage after the ticks up to its start, and last the drops."""
        outages = deque(sorted(self._outages, key=lambda pair: pair[0]))
        for batch in self._batches():
            self.given += len(batch)
            while outages and len(batch) and outages[0][0] < batch.time[-1]:
                start, outage = outages.popleft()
                if cut := int(np.searchsorted(batch.time, start, "right")):
                    yield batch[:cut]
                    batch = batch[cut:]
                yield outage
            yield batch
        yield from (outage for _, outage in outages)
        yield from (Dropped(why, count, symbol) for (why, symbol), count in self._drops.items())

    def _store_run(self) -> None:
        if not self._waiting:
            return
        batch = _sorted(TickBatch.concatenate(self._waiting))
        self._waiting, self._waiting_ticks = [], 0
        self.ticks += len(batch)
        self.has_trades = self.has_trades or bool((batch.kind == Kind.TRADE).any())
        columns = {}
        try:
            for name in _COLUMNS:
                if (column := getattr(batch, name)) is not None:
                    columns[name] = self._store.tell(), column.dtype
                    self._store.write(np.ascontiguousarray(column).data)
            self._store.flush()
        except OSError as error:
            raise InputError(
                f"cannot keep the ticks in {tempfile.gettempdir()} to sort them: {error.strerror}; "
                "set TMPDIR to another folder, or use --order file if they are in order"
            ) from None
        page_times = batch.time[::PAGE_TICKS].copy()
        self._runs.append(_Run(len(batch), batch.symbols, columns, page_times))

    def _batches(self) -> Iterator[TickBatch]:
        if not self._runs:
            return
        times = np.concatenate([run.page_times for run in self._runs])
        firsts = np.cumsum([0] + [len(run.page_times) for run in self._runs])
        order = np.argsort(times, kind="stable")
        pool: list[TickBatch] = []
        done = 0
        while done < len(order):
            # Reading at least as much as is left over keeps the sorting linear in all.
            step = max(RUN_TICKS, sum(map(len, pool))) // PAGE_TICKS
            pages, done = np.sort(order[done : done + step]), done + step
            owners = np.searchsorted(firsts, pages, "right") - 1
            for run, at, count in zip(*np.unique(owners, True, False, True), strict=True):
                pool.append(self._load(self._runs[run], int(pages[at] - firsts[run]), int(count)))
            batch = _sorted(TickBatch.concatenate(pool))
            limit = times[order[done]] if done < len(order) else TIME_LIMIT
            cut = int(np.searchsorted(batch.time, limit, "right"))
            pool = [batch[cut:]] if cut < len(batch) else []
            if cut:
                yield batch[:cut]

    def _load(self, run: _Run, page: int, pages: int) -> TickBatch:
        start = page * PAGE_TICKS
        length = min(pages * PAGE_TICKS, run.length - start)
        columns: dict[str, Any] = {"symbol": None}
        for name, (offset, dtype) in run.columns.items():
            columns[name] = np.empty(length, dtype)
            self._store.seek(offset + start * dtype.itemsize)
            self._store.readinto(columns[name].data)
        return TickBatch(symbols=run.symbols, **columns)


def _rising(time: Ints) -> bool:
    return bool((time[1:] >= time[:-1]).all())


def _sorted(batch: TickBatch) -> TickBatch:
    return batch if _rising(batch.time) else batch[np.argsort(batch.time, kind="stable")]

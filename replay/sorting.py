"""Any number of ticks into time order, in bounded memory.

Ticks are stored as sorted runs, in memory and then in a temporary file. Each run is cut into
pages, and the pages of all runs are read back in order of their first times: whatever is older
than the next page is then final. Input that was in order comes back with no sorting at all.

At equal times, files that hold only trades come first, since a quote shows what a trade has left.
Otherwise ticks keep the order in which they were added.
"""

import contextlib
import io
import itertools
import tempfile
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from tickhawk.engine.arrays import Ints
from tickhawk.engine.errors import InputError
from tickhawk.engine.ticks import AMOUNTS, TIME_LIMIT, Dropped, Item, Outage, TickBatch
from tickhawk.replay.traits import Trait, only_trades, traits_of

MEMORY_BYTES = 32 * 2**20
RUN_TICKS = 2**17
PAGE_TICKS = 2**11

_COLUMNS = ("time", "symbol", "kind", "side", *AMOUNTS)
_MOST_WAITING_BATCHES = 1024


@dataclass(frozen=True, slots=True)
class _Run:
    length: int
    page_times: Ints
    last_time: int
    load: Callable[[slice], TickBatch]


class Sorter:
    """`add` each file's items, then iterate once."""

    def __init__(self) -> None:
        self.ticks = 0
        self.given = 0
        """How many of the ticks have been handed out."""
        self.traits = Trait(0)
        self._store: io.BufferedRandom | None = None
        self._held_bytes = 0
        self._runs: list[_Run] = []
        self._trade_runs = 0
        """So many of the runs, the first, are of files that hold only trades."""
        self._waiting: list[TickBatch] = []
        self._waiting_ticks = 0
        self._outages: list[tuple[int, Outage]] = []
        self._drops: Counter[tuple[str, str | None]] = Counter()

    def add(self, items: Iterable[Item]) -> bool:
        """Take one file's items. True if its ticks were in order."""
        last, in_order = -TIME_LIMIT, True
        first_run, others, self.traits = len(self._runs), self.traits, Trait(0)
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
                # Long runs make for a cheap merge, which ticks in order do not need.
                if self._waiting_ticks >= (RUN_TICKS // 8 if in_order else RUN_TICKS):
                    self._store_run()
                elif len(self._waiting) == _MOST_WAITING_BATCHES:
                    self._waiting = [TickBatch.concatenate(self._waiting)]
        self._store_run()
        if only_trades(self.traits):
            own, self._runs[first_run:] = self._runs[first_run:], []
            self._runs[self._trade_runs : self._trade_runs] = own
            self._trade_runs += len(own)
        self.traits |= others
        return bool(in_order)

    def close(self) -> None:
        self._runs = []
        if self._store:
            with contextlib.suppress(OSError):  # On a full disk the last flush fails again.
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
        self.traits |= traits_of(batch)
        columns = {name: getattr(batch, name) for name in _COLUMNS}
        columns = {name: column for name, column in columns.items() if column is not None}
        self._held_bytes += sum(column.nbytes for column in columns.values())
        held = self._held_bytes <= MEMORY_BYTES
        load = batch.__getitem__ if held else self._spill(columns, batch.symbols)
        page_times = batch.time[::PAGE_TICKS].copy()
        self._runs.append(_Run(len(batch), page_times, int(batch.time[-1]), load))

    def _spill(
        self, columns: dict[str, Any], symbols: tuple[str, ...]
    ) -> Callable[[slice], TickBatch]:
        """Write columns to the store, and give the function that reads some rows back."""
        places = {}
        try:
            store = self._store = self._store or tempfile.TemporaryFile()  # noqa: SIM115
            for name, column in columns.items():
                places[name] = store.tell(), column.dtype
                store.write(np.ascontiguousarray(column).data)
            store.flush()
        except OSError as error:
            raise InputError(
                f"cannot keep the ticks in {tempfile.gettempdir()} to sort them: {error.strerror}; "
                "set TMPDIR to another folder, or use --order file if they are in order"
            ) from None

        def load(rows: slice) -> TickBatch:
            read: dict[str, Any] = {"symbol": None}
            for name, (offset, dtype) in places.items():
                store.seek(offset + rows.start * dtype.itemsize)
                read[name] = np.empty(rows.stop - rows.start, dtype)
                store.readinto(read[name].data)
            return TickBatch(symbols=symbols, **read)

        return load

    def _batches(self) -> Iterator[TickBatch]:
        if all(a.last_time <= b.page_times[0] for a, b in itertools.pairwise(self._runs)):
            yield from (run.load(slice(0, run.length)) for run in self._runs)
            return
        times = np.concatenate([run.page_times for run in self._runs])
        owners = np.repeat(range(len(self._runs)), [len(run.page_times) for run in self._runs])
        order = np.argsort(times, kind="stable")
        stops = [0] * len(self._runs)
        left: dict[int, TickBatch] = {}
        done = 0
        while done < len(order):
            # Reading at least as much as is left over keeps the sorting linear in all.
            step = max(RUN_TICKS // PAGE_TICKS, len(left))
            pages, done = order[done : done + step], done + step
            for owner, count in Counter(owners[pages].tolist()).items():
                run, start = self._runs[owner], stops[owner]
                stops[owner] = min(start + count * PAGE_TICKS, run.length)
                read = run.load(slice(start, stops[owner]))
                left[owner] = TickBatch.concatenate([left[owner], read]) if owner in left else read
            limit, next_owner = TIME_LIMIT, len(self._runs)
            if done < len(order):
                limit, next_owner = times[order[done]], owners[order[done]]
            final = []
            for owner in sorted(left):
                batch = left.pop(owner)
                cut = int(batch.time.searchsorted(limit, "left" if owner > next_owner else "right"))
                if cut:
                    final.append(batch[:cut])
                if cut < len(batch):
                    left[owner] = batch[cut:]
            if final:
                yield _sorted(TickBatch.concatenate(final))


def _rising(time: Ints) -> bool:
    return bool((time[1:] >= time[:-1]).all())


def _sorted(batch: TickBatch) -> TickBatch:
    return batch if _rising(batch.time) else batch[np.argsort(batch.time, kind="stable")]

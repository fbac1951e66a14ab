"""Recorded files through the engine, flat out or at a set speed."""

import asyncio
import concurrent.futures
import contextlib
import threading
import time
from collections.abc import AsyncIterator, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Self, TypeVar

from tickhawk.engine.errors import InputError
from tickhawk.engine.events.translator import may_need_translator, needs_translator
from tickhawk.engine.live.protocols import Overview
from tickhawk.engine.live.threads import RefitThreads
from tickhawk.engine.model.results import Report, Snapshot, Trace
from tickhawk.engine.settings import Settings
from tickhawk.engine.stream.engine import Engine, spread_streams
from tickhawk.engine.ticks import Item, TickBatch
from tickhawk.replay import Reader, read
from tickhawk.replay.inputs import Paths, expand
from tickhawk.replay.memory import Held
from tickhawk.replay.options import ReadOptions
from tickhawk.replay.pacing import Pacer
from tickhawk.replay.traits import Trait, traits_of

Step = tuple[Item, Sequence[Report]]
"""An item that the engine has taken, and the reports that it set off."""

Value = TypeVar("Value")

_STEP_SECONDS = 0.1
_LEAST_ROWS_A_SYMBOL = 256


def reading_for(settings: Settings, paths: Paths | Held, options: ReadOptions) -> ReadOptions:
    """The options, asking for the book where these settings use it."""
    wanted = may_need_translator(settings)
    if wanted and not needs_translator(settings):
        wanted = isinstance(paths, Held) or not _starts_with_orders(paths, options)
    return replace(options, book=True) if wanted else options


def _starts_with_orders(paths: Paths, options: ReadOptions) -> bool:
    """A quick look, which spares a file of single orders the rebuilding of its book."""
    first = expand(paths)[0]
    if not Path(first).is_file() or first == "-":
        return False
    with contextlib.suppress(InputError):  # The true reading reports it.
        for item in read([first], replace(options, order="file")):
            if isinstance(item, TickBatch) and len(item):
                return Trait.ORDERS in traits_of(item)
    return False


def settle_events(settings: Settings, reader: Reader) -> Settings:
    """The settings with what the files decide: `events="auto"`, and `quote_events`."""
    if settings.events == "book" and reader.carries_book and reader.carries_orders:
        return replace(settings, quote_events=False)
    if settings.events != "auto" or reader.carries_trades is None:
        return settings
    return replace(settings, events="trades" if reader.carries_trades else "all")


class Replay:
    """One pass over recorded files. Iterating gives every report; `play` does so on a loop.

    Each fit applies at its event time, so the reports do not depend on the speed or the cores.
    It is an `Observable`, so that it can be served while it plays.
    """

    def __init__(self, reader: Reader, engine: Engine) -> None:
        self.reader, self.engine = reader, engine
        self.progress: float | None = None
        """The share of the input that the engine has taken, where its size is known."""
        self._rows = 0
        self._pacer: Pacer | None = None
        self._newest: int | None = None
        self._refit_seconds = 0.0
        self._threads = RefitThreads()
        spread_streams(engine, self._threads.map)
        self._playing = False

    @classmethod
    def open(
        cls, paths: Sequence[str | Path], settings: Settings, options: ReadOptions | None = None
    ) -> Self:
        """A replay of files, globs or `-` through a new engine."""
        reader = read(paths, reading_for(settings, paths, options or ReadOptions()))
        return cls(reader, Engine(settle_events(settings, reader)))

    def __iter__(self) -> Iterator[Report]:
        for _, reports in self.steps():
            yield from reports

    def steps(self) -> Iterator[Step]:
        """Replay flat out, in steps short enough to show progress and to bound the reports held."""
        for item in self.reader:
            for part in self._parts(item):
                yield part, self._feed(part)
        yield self._finish()

    async def play(self, speed: float | None = None) -> AsyncIterator[Step]:
        """`steps`, at `speed` times the recorded pace if given, leaving the loop free to serve."""
        self._pacer = pacer = None if speed is None else Pacer(speed)
        self._playing = True
        items, pause_at = iter(self.reader), 0.0
        while (item := await _in_background(items)) is not None:
            for part in self._parts(item):
                if pacer and isinstance(part, TickBatch):
                    async for due in pacer.release(part):
                        yield due, self._feed(due)
                else:
                    yield part, self._feed(part)
                if time.monotonic() > pause_at:
                    # A real pause, since answering a request takes the loop several turns.
                    await asyncio.sleep(0.002)
                    pause_at = time.monotonic() + _STEP_SECONDS / 2
        yield self._finish()

    @property
    def symbols(self) -> Sequence[str]:
        return self.engine.symbols

    @property
    def ready(self) -> bool:
        return self._playing

    def snapshot(self, symbol: str) -> Snapshot:
        """One symbol at the event time that the replay has reached."""
        return self.engine.snapshot(symbol, self._now())

    def overview(self, *, snapshots: bool = True) -> Overview:
        """The state at the event time that the replay has reached."""
        return Overview(
            [self.snapshot(symbol) for symbol in self.symbols] if snapshots else [],
            self.engine.totals,
            {"replay": self._playing},
            ready=self.ready,
            refit_seconds=self._refit_seconds,
        )

    def trace(self, symbol: str, seconds: float, points: int) -> Trace:
        """The last `seconds` of one symbol; `KeyError` if it is unknown."""
        return self.engine.trace(symbol, seconds, points, self._now())

    def _now(self) -> int | None:
        return self._pacer.now if self._pacer and self._playing else self._newest

    def _parts(self, item: Item) -> Iterator[Item]:
        if not isinstance(item, TickBatch):
            yield item
            return
        before, after = self.progress or 0.0, self.reader.progress
        start = 0
        while start < len(item):
            self._rows = max(self._rows, _LEAST_ROWS_A_SYMBOL * len(item.symbols))
            stop = min(start + self._rows, len(item))
            began, whole = time.perf_counter(), stop - start == self._rows
            yield item[start:stop]
            seconds, start = time.perf_counter() - began, stop
            if seconds > 2 * _STEP_SECONDS:
                self._rows //= 2
            elif seconds < _STEP_SECONDS / 2 and whole:
                self._rows *= 2
            if after is not None:
                self.progress = before + (after - before) * stop / len(item)

    def _feed(self, item: Item) -> Sequence[Report]:
        began, cpu = time.perf_counter(), time.process_time()
        reports = self.engine.feed(item)
        if refits := sum(isinstance(report, Snapshot) for report in reports):
            # The fits run inside `feed`, and beside them the ticks cost next to nothing.
            self._refit_seconds += time.perf_counter() - began
            self._threads.note(time.process_time() - cpu, refits)
        if isinstance(item, TickBatch):
            self._newest = int(item.time[-1])
        return reports

    def _finish(self) -> Step:
        self._playing, self.progress = False, 1.0
        return TickBatch.of("", []), self.engine.flush()


async def _in_background(values: Iterator[Value]) -> Value | None:
    """The next value, or `None` at the end. A read of stdin may never return: hence a daemon."""
    result: concurrent.futures.Future[Value | None] = concurrent.futures.Future()
    result.set_running_or_notify_cancel()

    def fetch() -> None:
        try:
            result.set_result(next(values, None))
        except BaseException as error:
            result.set_exception(error)

    threading.Thread(target=fetch, name="tickhawk-read", daemon=True).start()
    return await asyncio.wrap_future(result)

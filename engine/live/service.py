"""The live service: sources in, reports out, and the chores that let it be left running."""

import asyncio
import contextlib
import logging
import math
import time
from collections import Counter
from collections.abc import AsyncIterator, Callable, Coroutine, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from tickhawk.engine.errors import InputError
from tickhawk.engine.live.intake import SLICE, Delivery, Intake, lull
from tickhawk.engine.live.limits import LONGEST_CLOSURE, Limits
from tickhawk.engine.live.outbox import Outbox
from tickhawk.engine.live.protocols import FeedStatus, Overview, Sink, Source, Store
from tickhawk.engine.live.refits import Refitter
from tickhawk.engine.live.resuming import adapt
from tickhawk.engine.live.symbols import SymbolTable
from tickhawk.engine.live.tasks import cancel
from tickhawk.engine.live.throttle import ThrottledLog
from tickhawk.engine.model.flags import Flag
from tickhawk.engine.model.results import Burst, Report, Snapshot, Trace
from tickhawk.engine.ticks import Dropped, Item, Outage, TickBatch

if TYPE_CHECKING:
    from tickhawk.engine.stream.engine import Engine

INCIDENTS = ("outage", "evicted", "report_dropped", "checkpoint_failed", "record_failed")

_LAST_REFITS_SECONDS = 5.0
_LAST_REPORTS_SECONDS = 2.0

logger = logging.getLogger(__name__)


class Service:
    """Runs an `Engine(deferred=True)` on live sources. It is an `Observable`.

    Sinks get a snapshot at each refit, each burst at once, and a snapshot of every symbol each
    `publish_every` seconds. `store` is read at the start, and written each `checkpoint_every`
    seconds and at the end. `record` is called with every item, just before the engine gets it;
    like a source, it may have `incidents`.
    """

    def __init__(
        self,
        engine: "Engine",
        sources: Sequence[Source],
        sinks: Sequence[Sink] = (),
        *,
        limits: Limits | None = None,
        publish_every: float = math.inf,
        store: Store | None = None,
        checkpoint_every: float = 30.0,
        record: Callable[[Item], object] | None = None,
        workers: int | None = None,
    ) -> None:
        for name, count in Counter(source.name for source in sources).items():
            if count > 1:
                raise InputError(f"the source {name} is given twice")
        self.engine = engine
        self._limits = limits = limits or Limits()
        self._publish_every = publish_every
        self._store = store
        self._checkpoint_every = checkpoint_every
        self._record = record
        self._save_error = ""
        self._feeds = {source.name: False for source in sources}
        self._feed_flags: dict[str, Mapping[str, tuple[Flag, ...]]] = {}
        self._incidents = Counter(dict.fromkeys(INCIDENTS, 0))
        self._table = SymbolTable(engine, limits, self._feed, self._incidents)
        self._intakes = [Intake(source, self._handle, limits.max_queue) for source in sources]
        self._outboxes = [Outbox(sink, self._incidents, limits.max_symbols) for sink in sinks]
        self._refitter = Refitter(engine, workers, self._lull, self._announce)
        self._stopping = asyncio.Event()
        self._log = ThrottledLog(logger)

    async def run(self) -> None:
        """Run until `stop` is called or every source has ended.

        A source's error is raised, and so is an `OSError` if the last checkpoint fails. A stop
        while it compiles takes effect at the compiler's next pass, and writes no checkpoint.
        """
        from tickhawk.engine.live.compiling import compile_kernels

        # Compiling on the first tick would stall the loop, and a broker drops on a stalled client.
        await compile_kernels(self.engine.settings, self._stopping.is_set)
        if not self._stopping.is_set():
            await self._resume()
        if self._stopping.is_set():
            return
        readers = [asyncio.create_task(intake.read()) for intake in self._intakes]
        refits = asyncio.create_task(self._refitter.run())
        saver = asyncio.create_task(self._save_regularly())
        chores = [asyncio.create_task(chore) for chore in self._chores()]
        tasks: list[asyncio.Task[Any]] = [*readers, refits, saver, *chores]
        try:
            running = set(tasks)
            while running.intersection(readers) and not self._stopping.is_set():
                done, running = await asyncio.wait(running, return_when=asyncio.FIRST_COMPLETED)
                if any(task.cancelled() or task.exception() for task in done):
                    break
            self.stop()
            failures = self._all_incidents()["checkpoint_failed"]
            await asyncio.gather(*map(Intake.close, self._intakes, readers))
            # A source that keeps its own checkpoints writes the last as it closes.
            saved = failures == self._all_incidents()["checkpoint_failed"] or bool(self._store)
            saved &= await self._wind_down(refits, saver)
        finally:
            self.stop()
            await cancel(*tasks)
        for task in tasks:
            if not task.cancelled():
                task.result()
        if not saved:
            raise OSError(
                f"the last checkpoint was not written{self._save_error}; "
                "a restart will go on from the one before"
            )

    def stop(self) -> None:
        """Make `run` finish what it has received, write a last checkpoint and return."""
        self._stopping.set()

    @property
    def symbols(self) -> Sequence[str]:
        """The symbols and groups, sorted."""
        return self.engine.symbols

    @property
    def ready(self) -> bool:
        """Whether every source is up, and the service is not stopping."""
        return all(self._feeds.values()) and not self._stopping.is_set()

    def snapshot(self, symbol: str) -> Snapshot:
        """One symbol, with its intensities decayed to this instant; `KeyError` if it is unknown.

        After a restart, its clock runs on from its last saved event until the next one comes.
        """
        return self._with_feed(self.engine.snapshot(symbol, self._table.now(symbol)))

    def overview(self, *, snapshots: bool = True) -> Overview:
        """The state now. Without `snapshots` it leaves them to be taken a few at a time."""
        # Such a symbol may have no stream to carry its flag, so it shows as a feed that is down.
        missing = {
            f"{source} {symbol}": False
            for source, flagged in self._feed_flags.items()
            for symbol, flags in flagged.items()
            if "not_subscribed" in flags
        }
        return Overview(
            snapshots=[self.snapshot(name) for name in self.symbols] if snapshots else [],
            totals=self.engine.totals,
            feeds=self._feeds | missing,
            ready=self.ready,
            refit_seconds=self._refitter.seconds,
            queue_depth=sum(intake.inbox.depth for intake in self._intakes),
            incidents=dict(self._all_incidents()),
        )

    def trace(self, symbol: str, seconds: float, points: int) -> Trace:
        """The last `seconds` of one symbol; `KeyError` if it is unknown."""
        return self.engine.trace(symbol, seconds, points, self._table.now(symbol))

    async def _resume(self) -> None:
        if self._store and (saved := await asyncio.to_thread(self._store.read)):
            try:
                states, whole = adapt(saved, self.engine.settings)
                for name, state in states.items():
                    self.engine.load(name, state)
            except InputError as error:
                raise InputError(
                    f"cannot resume from {self._store}: {error}; start afresh in an empty folder"
                ) from None
            self._table.refresh()
            whole &= len(self.symbols) >= len(states)
            if not whole and (set_aside := getattr(self._store, "set_aside", None)):
                await asyncio.to_thread(set_aside)
            self._feed(Outage())
            self._announce([self.snapshot(name) for name in self.symbols])
            logger.info("resumed %d symbols from %s", len(self.symbols), self._store)

    async def _wind_down(self, refits: asyncio.Task[None], saver: asyncio.Task[None]) -> bool:
        """Whether the last checkpoint was written. Held ticks stay held: none confirms them."""
        for intake in self._intakes:
            intake.drain()
        self._feeds = dict.fromkeys(self._feeds, False)
        self._refitter.finish(_LAST_REFITS_SECONDS)
        await refits
        await saver
        saved = await self._save()
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_LAST_REPORTS_SECONDS):
                for outbox in self._outboxes:
                    await outbox.empty.wait()
        return saved

    def _handle(self, item: Delivery, source: str) -> None:
        if isinstance(item, TickBatch | Dropped | Outage):
            self._table.admit(item, source)
        elif isinstance(item, FeedStatus):
            self._feeds[source], self._feed_flags[source] = item.up, item.flags
            self._table.note_feed(source, item.up)
        else:
            item(self.engine)
            self._table.refresh()
            self._refitter.wanted.set()

    def _feed(self, item: Item) -> None:
        if self._record:
            try:
                self._record(item)
            except OSError as error:
                self._note_failure("record_failed", "cannot record", error)
        if isinstance(item, Outage):
            self._incidents["outage"] += 1
        if reports := self.engine.feed(item):
            self._announce(reports)
        self._refitter.wanted.set()

    def _announce(self, reports: Sequence[Report]) -> None:
        for report in reports if self._outboxes else ():
            if not isinstance(report, Burst) and report.feed is None:
                report = self._with_feed(report)
            for outbox in self._outboxes:
                outbox.put(report)

    def _with_feed(self, snapshot: Snapshot) -> Snapshot:
        snapshot = self._table.describe(snapshot)
        symbols = self.engine.settings.groups.get(snapshot.symbol, (snapshot.symbol,))
        flags = [f for by in self._feed_flags.values() for s in symbols for f in by.get(s, ())]
        if not flags:
            return snapshot
        return replace(snapshot, flags=tuple(dict.fromkeys((*snapshot.flags, *flags))))

    def _note_failure(self, incident: str, text: str, error: OSError) -> None:
        self._incidents[incident] += 1
        self._log.warn(incident, "%s: %s; going on", text, error.strerror or error)

    def _all_incidents(self) -> Counter[str]:
        incidents = self._incidents.copy()
        for part in (self._record, *(intake.source for intake in self._intakes)):
            incidents.update(getattr(part, "incidents", {}))
        return incidents

    async def _lull(self) -> None:
        await lull(self._intakes)

    def _chores(self) -> list[Coroutine[Any, Any, object]]:
        chores: list[Coroutine[Any, Any, object]] = [self._stopping.wait(), self._evict_regularly()]
        chores += (intake.work_off() for intake in self._intakes)
        chores += (outbox.deliver() for outbox in self._outboxes)
        if self._outboxes:
            chores.append(self._publish_regularly())
        return chores

    async def _every(self, seconds: float) -> AsyncIterator[None]:
        """Yield after each pause of `seconds`, until the service stops."""
        while not self._stopping.is_set():
            try:
                async with asyncio.timeout(seconds):
                    await self._stopping.wait()
            except TimeoutError:
                yield

    async def _publish_regularly(self) -> None:
        async for _ in self._every(self._publish_every):
            for name in self.engine.symbols:
                await self._lull()
                if name in self._table:
                    self._announce([self.snapshot(name)])

    async def _evict_regularly(self) -> None:
        seconds = self._limits.evict_after or max(2 * self.engine.settings.window, 3600)
        paused_seconds = self._limits.evict_after or LONGEST_CLOSURE
        async for _ in self._every(min(seconds / 4, 10)):
            if idle := self._table.idle(seconds, self._feeds, paused_seconds):
                for name in idle:
                    self._table.evict(name)
                logger.info("forgot %d idle symbols, such as %r", len(idle), idle[0])

    async def _save_regularly(self) -> None:
        async for _ in self._every(self._checkpoint_every):
            await self._save()

    async def _save(self) -> bool:
        if self._store is None:
            return True
        states, turn_ends = {}, 0.0
        for name in self.engine.symbols:
            if time.perf_counter() > turn_ends:
                await asyncio.sleep(0)
                turn_ends = time.perf_counter() + SLICE
            if name in self._table:
                states[name] = self.engine.save(name)
        try:
            await asyncio.to_thread(self._store.write, states)
        except OSError as error:
            self._note_failure("checkpoint_failed", f"no checkpoint in {self._store}", error)
            self._save_error = f" to {self._store}: {error.strerror or error}"
            return False
        return True

"""A service run inside a test, and the small sources and sinks to run it with."""

import asyncio
import contextlib
import errno
import threading
import time

import numpy as np

from tickhawk.engine import Engine, Settings
from tickhawk.engine.live import FeedStatus, Service
from tickhawk.engine.ticks import SECOND, TickBatch

START = 1_723_161_600 * SECOND
SETTINGS = Settings(events="trades", kernel="exp", window=120, refit=10, min_events=50)


def flow(symbol, seconds=100, start=0, seed=0):
    """About 7 trades a second, in clusters."""
    random = np.random.default_rng(seed)
    parents = random.uniform(0, seconds, 5 * seconds)
    children = parents[: 2 * seconds] + random.exponential(0.02, 2 * seconds)
    times = np.sort(np.concatenate([parents, children[children < seconds]])) + start
    return TickBatch.of(symbol, START + (times * SECOND).astype(np.int64))


class Script:
    """A source that yields what it is given, first and through `send`; `None` ends it."""

    def __init__(self, *items, name="script", lossless=False):
        self.name, self.lossless = name, lossless
        self._items = asyncio.Queue()
        self.send(FeedStatus(up=True), *items)

    def send(self, *items):
        for item in items:
            self._items.put_nowait(item)

    async def __aiter__(self):
        while (item := await self._items.get()) is not None:
            if isinstance(item, Exception):
                raise item
            yield item


class Collector:
    """A sink that keeps its reports, and stalls while `open` is clear."""

    def __init__(self):
        self.reports = []
        self.open = asyncio.Event()
        self.open.set()

    async def publish(self, report):
        await self.open.wait()
        self.reports.append(report)


def new_service(sources, sinks=(), settings=SETTINGS, **options):
    return Service(Engine(settings, deferred=True), sources, sinks, **options)


@contextlib.asynccontextmanager
async def running(service):
    """Run a service until it is ready, and stop it on leaving."""
    task = asyncio.create_task(service.run())
    try:
        await until(lambda: task.done() or service.overview().ready, timeout=300)
        yield service
    finally:
        service.stop()
        await task


async def until(condition, timeout=60):
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition did not come true in time"
        await asyncio.sleep(0.005)
    return value


def unobserved(fit):
    return (fit.end - fit.start) / SECOND - fit.duration_seconds


def assert_adds_up(totals, received):
    assert totals.received == received
    assert received == totals.events + totals.merged + totals.held + sum(totals.dropped.values())


class Wall:
    """The clocks of the live loop, which stand still until a test moves them."""

    def __init__(self, monkeypatch, seconds=0):
        self.seconds = seconds
        """Since `START`."""
        for module in ("symbols", "feed_health"):
            monkeypatch.setattr(f"tickhawk.engine.live.{module}.time", self)

    def time_ns(self):
        return START + round(self.seconds * SECOND)

    monotonic_ns = time_ns

    def play(self, batch, *, begin=None, speed=1, size=10):
        """Items that deliver the batch in messages, the first at `begin` or at its own time."""
        first = (batch.time[0] - START) / SECOND
        begin = first if begin is None else begin
        for part in pieces(batch, size):
            yield self.at(begin + ((part.time[-1] - START) / SECOND - first) / speed)
            yield part

    def at(self, seconds):
        """An item that sets the clock."""
        return lambda _: setattr(self, "seconds", float(seconds))


class Memory:
    """A store."""

    def __init__(self):
        self.states, self.writes, self.full = {}, 0, False

    def read(self):
        return self.states

    def write(self, states):
        assert threading.current_thread() is not threading.main_thread()
        if self.full:
            raise OSError(errno.ENOSPC, "No space left on device")
        self.states, self.writes = states, self.writes + 1


def pieces(batch, size=10):
    return [batch[start : start + size] for start in range(0, len(batch), size)]


def finished(*items, lossless=False, **options):
    service = new_service([Script(*items, None, lossless=lossless)], **options)
    asyncio.run(service.run())
    return service


def mixed(*batches):
    """In order of time."""
    both = TickBatch.concatenate(batches)
    return both[np.argsort(both.time, kind="stable")]

"""Moving items from sources to the engine, and telling other work when there is time for it."""

import asyncio
import contextlib
import logging
from collections.abc import AsyncIterator, Callable, Sequence
from time import perf_counter
from typing import TypeAlias, TypeVar

from tickhawk.engine.live.inbox import Inbox
from tickhawk.engine.live.protocols import Command, FeedStatus, Source
from tickhawk.engine.live.tasks import cancel
from tickhawk.engine.live.throttle import ThrottledLog
from tickhawk.engine.ticks import Item

Delivery: TypeAlias = Item | FeedStatus | Command
Value = TypeVar("Value")

SLICE = 0.001
"""Seconds for which one job keeps the loop before it lets the others run."""

_PATIENCE = 0.25
"""Seconds for which other work waits on sources that are busy, but not falling behind."""

_CREDIT = 0.02
"""Seconds of rest that the engine may owe, so that one slow message makes no queue."""

_CLOSE_SECONDS = 15.0

logger = logging.getLogger(__name__)


class Intake:
    """Hands one source's items to `handle`: at once if the engine keeps up, else by a queue.

    While items keep coming, the engine rests as long as it has just worked, so that reading gets
    half the time. A backlog then forms here, where every dropped tick is counted, rather than
    in a broker, which drops in silence.
    """

    def __init__(self, source: Source, handle: Callable[[Delivery, str], None], limit: int) -> None:
        self.name = source.name
        self.inbox: Inbox[FeedStatus | Command] = Inbox(limit)
        self.arrivals = 0
        self.source = source
        self._handle = handle
        self._rest_until = 0.0
        self._waiting = asyncio.Event()
        self._log = ThrottledLog(logger)

    async def read(self) -> None:
        """Take items until the source ends."""
        lossless = getattr(self.source, "lossless", False)
        turn_ends = 0.0
        async with _closing(aiter(self.source)) as items:
            async for item in items:
                self.arrivals += 1
                start = perf_counter()
                if lossless or (start >= self._rest_until and not self.inbox):
                    self._handle(item, self.name)
                    self._note_work(start)
                else:
                    self.inbox.put(item)
                    self._waiting.set()
                if start >= turn_ends:
                    # A source that always has an item ready would never let go of the loop.
                    await asyncio.sleep(0)
                    turn_ends = perf_counter() + SLICE

    async def work_off(self) -> None:
        """Handle whatever `read` had to queue, until cancelled."""
        while True:
            await self._waiting.wait()
            seen = -1
            while perf_counter() < self._rest_until and seen != self.arrivals:
                seen = self.arrivals
                await asyncio.sleep(0)
            if self.inbox.shedding:
                text = "%s: ticks come faster than they can be processed; dropping some"
                self._log.warn("overload", text, self.name)
            start = perf_counter()
            while self.inbox and perf_counter() < start + SLICE:
                self._handle(self.inbox.pop(), self.name)
            self._note_work(start)
            if not self.inbox:
                self._waiting.clear()
            await asyncio.sleep(0)

    def _note_work(self, start: float) -> None:
        end = perf_counter()
        owed = max(self._rest_until - start + _CREDIT, 0)
        self._rest_until = end + (end - start) + min(owed - _CREDIT, 0)

    async def close(self, reading: asyncio.Task[None]) -> None:
        """End the task that runs `read`, letting the source hand over what it holds if it can."""
        if stop := getattr(self.source, "stop", None):
            stop()
            await asyncio.wait([reading], timeout=_CLOSE_SECONDS)
        await cancel(reading, grace=_CLOSE_SECONDS)

    def drain(self) -> None:
        """Handle all that is queued, now."""
        while self.inbox:
            self._handle(self.inbox.pop(), self.name)


async def lull(intakes: Sequence[Intake]) -> None:
    """Wait until no source has anything to hand over.

    Under a steady load that never lets up, return a few times a second all the same, but never
    while a queue is more than a quarter full: other work stops well before a tick is dropped.
    """
    deadline = perf_counter() + _PATIENCE
    while True:
        before = sum(intake.arrivals for intake in intakes)
        # One turn of the loop for the sockets to be read, and one for the sources to yield.
        await asyncio.sleep(0)
        await asyncio.sleep(0)
        inboxes = [intake.inbox for intake in intakes]
        if before == sum(intake.arrivals for intake in intakes) and not any(inboxes):
            return
        if perf_counter() > deadline and all(4 * box.depth <= box.limit for box in inboxes):
            return
        await asyncio.sleep(SLICE)


@contextlib.asynccontextmanager
async def _closing(items: AsyncIterator[Value]) -> AsyncIterator[AsyncIterator[Value]]:
    try:
        yield items
    finally:
        if close := getattr(items, "aclose", None):
            await close()

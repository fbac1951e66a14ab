"""Refits, run on worker threads whenever ingestion leaves time for them."""

import asyncio
import math
import time
from collections.abc import Awaitable, Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING

from tickhawk.engine.model.results import Report

if TYPE_CHECKING:
    from tickhawk.engine.stream.engine import Engine

_LOOK_EVERY = 0.01
"""Seconds between looks for due refits while ticks flow; a look for each message would cost."""


class Refitter:
    """Takes due refits from a deferred engine, and swaps in their results on the loop."""

    def __init__(
        self,
        engine: "Engine",
        workers: int,
        lull: Callable[[], Awaitable[None]],
        announce: Callable[[Sequence[Report]], None],
    ) -> None:
        self.seconds = 0.0
        """Wall time spent in refits."""
        self.wanted = asyncio.Event()
        """Set it whenever a refit may have come due."""
        self._engine = engine
        self._workers = workers
        self._lull = lull
        self._announce = announce
        self._deadline = math.inf

    async def run(self) -> None:
        """Refit until told to `finish`."""
        with ThreadPoolExecutor(self._workers, "tickhawk-refit") as pool:
            await asyncio.gather(*(self._work(pool) for _ in range(self._workers)))

    def finish(self, seconds: float) -> None:
        """Make `run` return once nothing is due, starting no refit after `seconds`."""
        self._deadline = time.monotonic() + seconds
        self.wanted.set()

    async def _work(self, pool: ThreadPoolExecutor) -> None:
        loop = asyncio.get_running_loop()
        while time.monotonic() < self._deadline:
            await self._lull()
            if jobs := self._engine.due(1):
                self.wanted.set()
                seconds = await loop.run_in_executor(pool, _timed, jobs[0].run)
                self.seconds += seconds
                self._announce(self._engine.apply(jobs[0]))
            elif self._deadline < math.inf:
                return
            else:
                self.wanted.clear()
                await self.wanted.wait()
                await asyncio.sleep(_LOOK_EVERY)


def _timed(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start

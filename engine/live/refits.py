"""Refits, run on worker threads whenever ingestion leaves time for them."""

import asyncio
import math
import time
from collections.abc import Awaitable, Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import takewhile
from typing import TYPE_CHECKING

from tickhawk.engine.live.threads import RefitThreads
from tickhawk.engine.model.results import Report

if TYPE_CHECKING:
    from tickhawk.engine.stream.engine import Engine
    from tickhawk.engine.stream.refit import Refit

_LOOK_EVERY = 0.01
"""Seconds between looks for due refits while ticks flow; a look for each message would cost."""


class Refitter:
    """Takes due refits from a deferred engine, and swaps in their results on the loop.

    They are swapped in as they were taken, whichever ends first. Unless `workers` is given, as many
    run at once as are of use.
    """

    def __init__(
        self,
        engine: "Engine",
        workers: int | None,
        lull: Callable[[], Awaitable[None]],
        announce: Callable[[Sequence[Report]], None],
    ) -> None:
        self.seconds = 0.0
        """Wall time spent in refits."""
        self.wanted = asyncio.Event()
        """Set it whenever a refit may have come due."""
        self._engine = engine
        self._workers = workers
        self._threads = RefitThreads()
        self._running = 0
        self._has_run: dict[Refit, bool] = {}
        self._lull = lull
        self._announce = announce
        self._deadline = math.inf

    async def run(self) -> None:
        """Refit until told to `finish`."""
        workers = self._workers or self._threads.most
        with ThreadPoolExecutor(workers, "tickhawk-refit") as pool:
            await asyncio.gather(*(self._work(pool) for _ in range(workers)))

    def finish(self, seconds: float) -> None:
        """Make `run` return once nothing is due, starting no refit after `seconds`."""
        self._deadline = time.monotonic() + seconds
        self.wanted.set()

    async def _work(self, pool: ThreadPoolExecutor) -> None:
        while time.monotonic() < self._deadline:
            await self._lull()
            room = self._running < (self._workers or self._threads.useful)
            if room and (jobs := self._engine.due(1)):
                self.wanted.set()
                await self._refit(pool, jobs[0])
            elif self._deadline < math.inf:
                return
            else:
                self.wanted.clear()
                await self.wanted.wait()
                await asyncio.sleep(_LOOK_EVERY)

    async def _refit(self, pool: ThreadPoolExecutor, job: "Refit") -> None:
        self._has_run[job] = False
        self._running += 1
        wall, cpu = await asyncio.get_running_loop().run_in_executor(pool, _timed, job.run)
        self._running -= 1
        self._has_run[job] = True
        self.seconds += wall
        self._threads.note(cpu, 1)
        for ready in list(takewhile(self._has_run.get, self._has_run)):
            del self._has_run[ready]
            self._announce(self._engine.apply(ready))


def _timed(work: Callable[[], object]) -> tuple[float, float]:
    """Its seconds on the wall clock, and of CPU."""
    wall, cpu = time.perf_counter(), time.thread_time()
    work()
    return time.perf_counter() - wall, time.thread_time() - cpu

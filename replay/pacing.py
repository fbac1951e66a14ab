"""Playing recorded time against the wall clock."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator

import numpy as np

from tickhawk.engine.errors import InputError
from tickhawk.engine.ticks import SECOND, TickBatch

_SHORTEST_SLEEP = 0.005
"""Ticks closer together than this leave as one batch."""
_LONG_SILENCE = 30.0

logger = logging.getLogger(__name__)


class Pacer:
    """Lets each tick through at its time, on a clock that runs at `speed` from the first tick.

    The clock is never set back, so a consumer that stalls catches up afterwards.
    """

    def __init__(self, speed: float) -> None:
        if not 0 < speed < float("inf"):
            raise InputError(f"speed is {speed}; it must be above 0")
        self._speed = speed
        self._origin: tuple[int, float] | None = None
        self._next = 0

    @property
    def now(self) -> int | None:
        """The event time reached, which never passes a tick that has not been let through."""
        return min(self._clock(), self._next) if self._origin else None

    async def release(self, batch: TickBatch) -> AsyncIterator[TickBatch]:
        """The batch in its order, in parts, each when it is due."""
        # A recording keeps its ticks in order of arrival: a late one goes with the one before it.
        due = np.maximum.accumulate(batch.time)
        start = 0
        while start < len(batch):
            self._next = int(due[start])
            self._origin = self._origin or (self._next, time.monotonic())
            await self._wait()
            stop = int(due.searchsorted(min(self._clock(), int(due[-1])), "right"))
            yield batch[start:stop]
            start = stop

    def _clock(self) -> int:
        assert self._origin
        first, began = self._origin
        return first + int(min((time.monotonic() - began) * self._speed, 1e10) * SECOND)

    async def _wait(self) -> None:
        while (seconds := (self._next - self._clock()) / SECOND / self._speed) > 0:
            if seconds > _LONG_SILENCE:
                logger.info("at this speed the next tick comes in %.0f s", seconds)
            await asyncio.sleep(max(seconds, _SHORTEST_SLEEP))

"""Reports on their way to one sink, which may be slow, stalled or broken."""

import asyncio
import logging
from collections import Counter, deque

from tickhawk.engine.live.protocols import Sink
from tickhawk.engine.live.throttle import ThrottledLog
from tickhawk.engine.model.results import Burst, Report, Snapshot

MAX_BURSTS = 10_000

logger = logging.getLogger(__name__)


class Outbox:
    """Holds each symbol's newest snapshot and the newest bursts. Bursts go first."""

    def __init__(self, sink: Sink, incidents: Counter[str], max_snapshots: int) -> None:
        self.empty = asyncio.Event()
        self.empty.set()
        self._sink = sink
        self._incidents = incidents
        self._max_snapshots = max_snapshots
        self._bursts: deque[Burst] = deque(maxlen=MAX_BURSTS)
        self._snapshots: dict[str, Snapshot] = {}
        self._filled = asyncio.Event()
        self._log = ThrottledLog(logger)

    def put(self, report: Report) -> None:
        """Queue a report, without ever waiting."""
        if isinstance(report, Burst):
            displaces = len(self._bursts) == MAX_BURSTS
            self._bursts.append(report)
        else:
            displaces = report.symbol in self._snapshots
            self._snapshots[report.symbol] = report
            if len(self._snapshots) > self._max_snapshots:
                displaces = bool(self._oldest_snapshot())
        self._incidents["report_dropped"] += displaces
        self.empty.clear()
        self._filled.set()

    async def deliver(self) -> None:
        """Publish reports as they come, until cancelled."""
        while True:
            await self._filled.wait()
            while self._bursts or self._snapshots:
                report = self._bursts.popleft() if self._bursts else self._oldest_snapshot()
                try:
                    await self._sink.publish(report)
                except Exception as error:
                    self._incidents["report_dropped"] += 1
                    self._log.warn("sink", "a report could not be published: %s", error)
                await asyncio.sleep(0)
            self._filled.clear()
            self.empty.set()

    def _oldest_snapshot(self) -> Snapshot:
        return self._snapshots.pop(next(iter(self._snapshots)))

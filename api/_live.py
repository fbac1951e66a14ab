"""`tickhawk run`, as an asynchronous iterator."""

import asyncio
import math
from collections.abc import AsyncGenerator
from typing import Unpack

from tickhawk._options import Watching, checked, fields_of, spelled_out
from tickhawk._reading import TimeScale, speaking, warn
from tickhawk._results import model_of
from tickhawk.adapters.sources import is_kafka, open_sources, settle_sources
from tickhawk.engine import Engine, Fit, InputError, Model, Settings, Snapshot
from tickhawk.engine.durations import Duration, in_seconds
from tickhawk.engine.errors import as_number
from tickhawk.engine.live import Limits, Service
from tickhawk.engine.model.results import Report
from tickhawk.engine.stream.given import settings_for
from tickhawk.replay.options import ReadOptions


@spelled_out
def watch(
    *urls: str,
    every: Duration | None = "1s",
    model: Model | Fit | None = None,
    consumer_group: str | None = None,
    **options: Unpack[Watching],
) -> AsyncGenerator[Snapshot, None]:
    """Follow live feeds: a snapshot of each symbol at every refit, and after each `every`.

    Ticks are taken on the caller's event loop, so the body of the `async for` must not block for
    long. A slow reader skips to each symbol's newest snapshot. Leaving the loop disconnects.
    """
    given = checked(watch, options)
    with speaking():
        if not urls or not all(isinstance(url, str) for url in urls):
            raise InputError("watch takes one or more URLs, such as 'mqtt://127.0.0.1/ticks/#'")
        if consumer_group is None and any(map(is_kafka, urls)):
            raise InputError(
                "give a kafka:// source a consumer_group of its own; in the group of a running "
                "service, it would take partitions away from that service"
            )
        for name in given.keys() & {"evict_after", "max_ahead"}:
            given[name] = None if given[name] is None else _period(name, given[name])
        scale = TimeScale(ReadOptions(timezone=given.get("timezone")), None, "s")
        settings = Settings(**fields_of(Settings, scale.settled(given)))
        start = None if model is None else model_of(model)
        settings = settings_for(start, settings) if start else settings
        sources, sink = open_sources(urls, settings, consumer_group), _Handover()
        engine = Engine(settle_sources(settings, sources), deferred=True, model=start)
        limits = Limits(**fields_of(Limits, given))
        pause = math.inf if every is None else _period("every", every)
        service = Service(engine, sources, [sink], limits=limits, publish_every=pause)
    for caveat in (caveat for source in sources for caveat in getattr(source, "caveats", ())):
        warn(caveat)
    return _snapshots(service, sink)


class _Handover:
    """A sink that holds nothing back, so the service's own rule for slow sinks applies."""

    def __init__(self) -> None:
        self.wanted = asyncio.Event()
        self.snapshots = asyncio.Queue[Snapshot | None]()
        self.closed = False

    async def publish(self, report: Report) -> None:
        if isinstance(report, Snapshot) and not self.closed:
            self.wanted.clear()
            self.snapshots.put_nowait(report)
            await self.wanted.wait()


async def _snapshots(service: Service, sink: _Handover) -> AsyncGenerator[Snapshot, None]:
    running = asyncio.create_task(service.run())
    running.add_done_callback(lambda _: sink.snapshots.put_nowait(None))
    try:
        while snapshot := await sink.snapshots.get():
            yield snapshot
            sink.wanted.set()
    finally:
        sink.closed = True
        sink.wanted.set()
        service.stop()
        # When a program ends, its loop cancels the service before it closes this generator.
        await asyncio.wait([running])
        with speaking():
            if not running.cancelled():
                running.result()


def _period(name: str, value: Duration) -> float:
    seconds = math.inf if value == "off" else in_seconds(value)
    return as_number(name, seconds, 1e-3, math.inf, "seconds above 0.001, or a text such as '5s'")

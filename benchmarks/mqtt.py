"""The live service on MQTT, with default settings: its rate, and its latency under refits.

100 symbols, 100 ticks a message, QoS 1, a real broker on loopback. Each symbol's clock moves a
second a message, far faster than the wall clock, so refits fall due much more often than live.
"""

import asyncio
import multiprocessing
import statistics
import time
from collections.abc import Sequence
from concurrent.futures import Executor, ProcessPoolExecutor
from dataclasses import dataclass
from typing import Any

import aiomqtt
import msgpack
import numpy as np

from benchmarks.feeds import TICKS_PER_MESSAGE, messages
from benchmarks.harness import report
from tests.brokers import MOSQUITTO, Broker, publish
from tickhawk.adapters.mqtt import MqttSource
from tickhawk.engine import Engine, Settings
from tickhawk.engine.live import Service
from tickhawk.engine.ticks import TickBatch

SYMBOLS = 100
WARM_UP = 40 * SYMBOLS
"""Messages that bring every symbol to its first fit before the timing starts."""
TIMED = 120 * SYMBOLS
REPEATS = 3


@dataclass
class Run:
    rate: float
    lost: int
    refits: int
    handling: float
    """p99 in seconds, from the client's handing a message over until the state is updated."""
    end_to_end: float
    """The same from the publisher's send, so with the wait in the broker and the socket."""


def send(port: int, start: int, stop: int, rate: float | None) -> list[float]:
    feed = list(messages(SYMBOLS, stop // SYMBOLS, rate=100))
    return publish(port, feed[start:], rate)


async def bare_rate(broker: Broker, pool: Executor) -> float:
    async with aiomqtt.Client("127.0.0.1", broker.port) as client:
        await client.subscribe("ticks/#", qos=1)
        sending = pool.submit(send, broker.port, WARM_UP, WARM_UP + TIMED, None)
        count = 0
        async for message in client.messages:
            msgpack.unpackb(message.payload)
            count += 1
            if count == TIMED:
                return TIMED / (time.monotonic() - sending.result()[0])
    raise AssertionError("the subscription ended")


async def serve(broker: Broker, pool: Executor, settings: Settings, rate: float | None) -> Run:
    received: list[float] = []
    updated: list[float] = []

    class TimedSource(MqttSource):
        def _receive(self, message: aiomqtt.Message) -> None:
            received.append(time.monotonic())
            super()._receive(message)

    class TimedEngine(Engine):
        def feed(self, item: Any) -> Sequence[Any]:
            reports = super().feed(item)
            if isinstance(item, TickBatch):
                updated.append(time.monotonic())
            return reports

    async def deliver(start: int, stop: int, rate: float | None) -> list[float]:
        sent = await asyncio.wrap_future(pool.submit(send, broker.port, start, stop, rate))
        while len(updated) < stop and time.monotonic() < max(sent[-1:] + updated[-1:]) + 5:
            await asyncio.sleep(0.05)
        return sent

    engine = TimedEngine(settings, deferred=True)
    service = Service(engine, [TimedSource(broker.url("ticks/#"))])
    task = asyncio.create_task(service.run())
    while not (task.done() or service.overview().ready):
        await asyncio.sleep(0.05)
    await deliver(0, WARM_UP, 1000)
    while not (task.done() or all(snapshot.fit for snapshot in service.overview().snapshots)):
        await asyncio.sleep(0.5)
    before = engine.totals.refits.get("ok", 0)
    sent = await deliver(WARM_UP, WARM_UP + TIMED, rate)
    refits = engine.totals.refits.get("ok", 0) - before
    service.stop()
    await task
    lost = (WARM_UP + TIMED) * TICKS_PER_MESSAGE - engine.totals.events
    done = np.array(updated[WARM_UP:])
    p99s = [np.nan if lost else np.quantile(done - t, 0.99) for t in (received[WARM_UP:], sent)]
    return Run(len(done) / (done[-1] - sent[0]), lost, refits, *p99s)


async def measure(pool: Executor) -> None:
    # The broker must hold the flat-out backlog, or it would be the one to drop messages.
    with Broker("max_queued_messages 1000000", "set_tcp_nodelay true") as broker:
        bare, flat_out, on, off = [], [], [], []
        for _ in range(REPEATS):
            bare.append(await bare_rate(broker, pool))
            flat_out.append(await serve(broker, pool, Settings(), None))
        best = max(flat_out, key=lambda run: run.rate)
        detail = f"{best.rate:,.0f} against {max(bare):,.0f} messages/s; {best.refits} refits"
        report("MQTT rate / a bare subscriber's", best.rate / max(bare), detail, at_least=0.7)
        half = min(best.rate, max(bare)) / 2
        for _ in range(REPEATS):
            on.append(await serve(broker, pool, Settings(), half))
            off.append(await serve(broker, pool, Settings(refit=None), half))
    report("MQTT ticks lost", sum(run.lost for run in flat_out + on + off), at_most=0)
    refits = statistics.median(run.refits for run in on)
    for name, field, bound in (
        ("received to updated", "handling", 2),
        ("published to updated", "end_to_end", None),
    ):
        with_, without = (statistics.median(getattr(r, field) for r in runs) for runs in (on, off))
        detail = (
            f"{with_ * 1e3:.2f} against {without * 1e3:.2f} ms "
            f"at {half:,.0f} messages/s; {refits} refits"
        )
        report(f"MQTT p99 {name}, refits on / off", with_ / without, detail, at_most=bound)


def main() -> None:
    if MOSQUITTO is None:
        print("| the MQTT rows need mosquitto | | | not run | |", flush=True)
        return
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        asyncio.run(measure(pool))


if __name__ == "__main__":
    main()

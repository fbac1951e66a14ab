"""The live service on MQTT, with default settings: its rate, and its latency under refits.

100 symbols, 100 ticks a message, QoS 1, a real broker on loopback. Every run starts from the same
fitted symbols. Each symbol's clock moves a second a message, far faster than the wall clock, so at
half the rate the refit thread never rests. Flat out, the service puts most refits off.
"""

import asyncio
import functools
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
from tickhawk.adapters.wire import Decoder
from tickhawk.engine import Engine, Settings
from tickhawk.engine.live import Service
from tickhawk.engine.live.protocols import States
from tickhawk.engine.ticks import TickBatch

SYMBOLS = 100
WARM_UP = 100 * SYMBOLS
TIMED = 120 * SYMBOLS
REPEATS = 5


@dataclass
class Run:
    rate: float
    lost: int
    refits: int
    handling: float
    """p99 in seconds, from the client's handing a message over until the state is updated."""
    end_to_end: float
    """The same from the publisher's send, so with the wait in the broker and the socket."""


@functools.cache
def feed() -> list[tuple[str, bytes]]:
    return list(messages(SYMBOLS, (WARM_UP + TIMED) // SYMBOLS, rate=100))


def fitted_states() -> States:
    engine, decoder = Engine(deferred=True), Decoder()
    for symbol, payload in feed()[:WARM_UP]:
        engine.feed(*decoder.decode(payload, symbol))
    engine.flush()
    assert all(engine.snapshot(name).fit for name in engine.symbols)
    return {name: engine.save(name) for name in engine.symbols}


def send(port: int, rate: float | None) -> list[float]:
    return publish(port, feed()[WARM_UP:], rate)


async def bare_rate(broker: Broker, pool: Executor) -> float:
    async with aiomqtt.Client("127.0.0.1", broker.port) as client:
        await client.subscribe("ticks/#", qos=1)
        sending, count = pool.submit(send, broker.port, None), 0
        async for message in client.messages:
            msgpack.unpackb(message.payload)
            count += 1
            if count == TIMED:
                return TIMED / (time.monotonic() - sending.result()[0])
    raise AssertionError("the subscription ended")


async def serve(
    broker: Broker, pool: Executor, states: States, settings: Settings, rate: float | None
) -> Run:
    received: list[float] = []
    updated: list[float] = []

    class TimedSource(MqttSource):
        def _receive(self, *message: Any) -> None:
            received.append(time.monotonic())
            super()._receive(*message)

    class TimedEngine(Engine):
        def feed(self, item: Any) -> Sequence[Any]:
            reports = super().feed(item)
            if isinstance(item, TickBatch):
                updated.append(time.monotonic())
            return reports

    engine = TimedEngine(settings, deferred=True)
    for name, state in states.items():
        engine.load(name, state)
    service = Service(engine, [TimedSource(broker.url("ticks/#"))])
    task = asyncio.create_task(service.run())
    while not (task.done() or service.ready):
        await asyncio.sleep(0.05)
    sent = await asyncio.wrap_future(pool.submit(send, broker.port, rate))
    while len(updated) < TIMED and time.monotonic() < max(sent[-1:] + updated[-1:]) + 5:
        await asyncio.sleep(0.05)
    totals = engine.totals
    task.cancel()  # Stopping would first work off the refits that are due.
    await asyncio.wait([task])
    done = np.array(updated)
    lost = TIMED * TICKS_PER_MESSAGE - totals.events
    p99s = [np.nan if lost else np.quantile(done - start, 0.99) for start in (received, sent)]
    return Run(len(done) / (done[-1] - sent[0]), lost, totals.refits.get("ok", 0), *p99s)


async def measure(pool: Executor, states: States) -> None:
    # The broker must hold the flat-out backlog, or it would be the one to drop messages.
    with Broker("max_queued_messages 1000000", "set_tcp_nodelay true") as broker:
        run = functools.partial(serve, broker, pool, states)
        bare, flat_out, on, off = [], [], [], []
        for _ in range(REPEATS):
            bare.append(await bare_rate(broker, pool))
            flat_out.append(await run(Settings(), None))
        best = max(flat_out, key=lambda one: one.rate)
        detail = f"{best.rate:,.0f} against {max(bare):,.0f} messages/s; {best.refits} refits"
        report("MQTT rate / a bare subscriber's", best.rate / max(bare), detail, at_least=0.7)
        half = min(best.rate, max(bare)) / 2
        for _ in range(REPEATS):
            on.append(await run(Settings(), half))
            off.append(await run(Settings(refit=None), half))
    report("MQTT ticks lost", sum(one.lost for one in flat_out + on + off), at_most=0)
    refits = statistics.median(one.refits for one in on)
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
        asyncio.run(measure(pool, fitted_states()))


if __name__ == "__main__":
    main()

"""Faults around a real mosquitto. In each, ticks received = events + merged + dropped."""

import asyncio
import json
import math
import multiprocessing
import signal
import socket
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

import msgpack
import numpy as np
import pytest

from tests.adapters.test_mqtt_page import example
from tests.brokers import Broker, listening, publish
from tests.cli.serving import Served, messages
from tests.engine.live.running import (
    SETTINGS,
    START,
    assert_adds_up,
    flow,
    new_service,
    running,
    unobserved,
    until,
)
from tests.programs import require_program
from tests.prometheus import eventually, promtool
from tickhawk.adapters.checkpoint import CheckpointFolder
from tickhawk.adapters.mqtt import MqttSink, MqttSource
from tickhawk.adapters.wire import Decoder, Encoder
from tickhawk.engine import Engine, precompile
from tickhawk.engine.live import Limits, Service
from tickhawk.engine.ticks import SECOND

ROOMY = "max_queued_messages 1000000"


@pytest.fixture(autouse=True)
def _needs_mosquitto():
    require_program("mosquitto")


async def send(broker, feed):
    await asyncio.to_thread(publish, broker.port, feed)


def gap(before, after):
    return (after.time[0] - before.time[-1]) / SECOND


def test_a_broker_that_restarts_leaves_an_outage():
    before, after, encoder = flow("A", 50), flow("A", 30, start=80), Encoder()
    early = messages(before, encoder=encoder)
    late = messages(after, encoder=encoder)

    async def scenario(broker):
        async with MqttSink(broker.url("out")) as sink:
            service = new_service([MqttSource(broker.url("ticks/#"))], [sink], publish_every=0.02)
            async with running(service):
                await send(broker, early)
                await until(lambda: service.engine.totals.events == len(before))
                broker.kill()
                await until(lambda: not service.ready)
                assert list(service.overview().feeds.values()) == [False]
                assert service.snapshot("A").events == (len(before),)
                await asyncio.to_thread(broker.start)
                await until(lambda: service.ready)
                # A publisher sends again what it saw no acknowledgement for.
                await send(broker, early[-3:] + late)
                await until(lambda: service.engine.last_event_time("A") == after.time[-1])
                with listening(broker, "out/#") as heard:
                    await until(lambda: {"out/status", "out/snapshot/A"} <= dict(heard).keys())
                    assert dict(heard)["out/status"] == b"online"
        return service

    with Broker() as broker:
        service = asyncio.run(scenario(broker))
    totals = service.engine.totals
    assert_adds_up(totals, len(before) + 30 + len(after))
    assert totals.dropped == {"duplicate": 30}
    assert service.overview().incidents["outage"] == 1
    assert unobserved(service.snapshot("A").fit) == pytest.approx(gap(before, after))


def test_with_the_documented_settings_a_stall_and_a_broker_restart_lose_nothing(tmp_path):
    ticks = flow("A", 200)
    feed = messages(ticks, size=1)

    async def scenario(broker):
        service = new_service([MqttSource(broker.url("ticks/#?client_id=worker"))])
        async with running(service):
            await send(broker, feed[:20])
            # The loop stands still meanwhile, so the service is away for all of these.
            publish(broker.port, feed[20:1300])
            broker.process.terminate()
            broker.process.wait()
            broker.start()
            publish(broker.port, feed[1300:])
            await until(lambda: service.engine.totals.events == len(ticks))
        return service.engine.totals

    with Broker(*example("ini"), f"persistence_location {tmp_path}/") as broker:
        totals = asyncio.run(scenario(broker))
    assert_adds_up(totals, len(ticks) + totals.dropped.get("duplicate", 0))


def test_kill_9_then_a_restart_with_no_warm_up(tmp_path):
    before, meanwhile, encoder = flow("A", 80), flow("A", 20, start=100), Encoder()
    feed = messages(before, encoder=encoder)
    with Broker() as broker, listening(broker, "out/#") as heard:
        arguments = [broker.url("ticks/#?client_id=worker"), "--publish", broker.url("out")]
        arguments += ["--state", tmp_path, "--checkpoint-every", "1ms", "--publish-every", "off"]

        def checkpoints():
            return sorted(int(file.stem) for file in tmp_path.glob("*.checkpoint"))

        with Served(*arguments) as first:
            publish(broker.port, feed)
            first.received(len(before)).assert_adds_up(len(before))
            first.metrics(lambda metrics: metrics.by("symbol", "branching_ratio"))
            seen = first.until(checkpoints)[-1]
            first.until(lambda: max(checkpoints(), default=0) > seen + 1)
            # It writes one checkpoint after another, so this most likely lands inside one.
            assert first.stop(signal.SIGKILL) == -signal.SIGKILL
        eventually(lambda: heard[-1] == ("out/status", b"offline"))
        heard.clear()

        with Served(*arguments) as second:
            resumed = json.loads(second.until(lambda: dict(heard).get("out/snapshot/A")))
            assert (resumed["status"], resumed["events"]) == ("ready", [len(before)])
            assert resumed["branching_ratio"] > 0
            assert heard[0] == ("out/status", b"online")
            publish(broker.port, messages(meanwhile, encoder=encoder))
            metrics = second.received(len(meanwhile))
            metrics.assert_adds_up(len(meanwhile))
            assert metrics.by("symbol", "events_total") == {"A": len(meanwhile)}
            assert second.stop() == 0
    assert "damaged" not in second.log
    engine = Engine(SETTINGS)
    with CheckpointFolder(tmp_path) as folder:
        engine.load("A", folder.read()["A"])
    assert unobserved(engine.snapshot("A").fit) == pytest.approx(gap(before, meanwhile))


def test_a_clean_restart_in_mid_flow_loses_nothing_of_a_persistent_session(tmp_path):
    ticks = flow("A", 3000)

    async def life(broker, store, events, feed=()):
        service = new_service([MqttSource(broker.url("ticks/#?client_id=worker"))], store=store)
        async with running(service):
            publish(broker.port, feed)
            await until(lambda: service.symbols and service.snapshot("A").events[0] >= events)
        return service.engine.totals

    with Broker(ROOMY) as broker, CheckpointFolder(tmp_path) as store:
        lives = [asyncio.run(life(broker, store, 1, messages(ticks, size=5)))]
        lives += [asyncio.run(life(broker, store, events)) for events in (9000, len(ticks))]
    assert lives[0].events < len(ticks)
    assert sum(totals.events for totals in lives) == len(ticks)
    for totals in lives:
        assert_adds_up(totals, totals.received)


def test_a_stalled_sink_costs_reports_and_no_ticks():
    symbols = [f"S{number}" for number in range(10)]
    ticks = [flow(symbol, 30) for symbol in symbols]

    class Watched(MqttSink):
        since = math.inf

        async def publish(self, report):
            self.since = time.monotonic()
            await super().publish(report)
            self.since = math.inf

    async def scenario(broker, stalling):
        async with Watched(stalling.url("out")) as sink:
            service = new_service([MqttSource(broker.url("ticks/#"))], [sink], publish_every=0.001)
            async with running(service):
                stalling.process.send_signal(signal.SIGSTOP)
                link = sink._client._client.socket()
                link.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 4096)  # Quicker to fill.
                await send(broker, messages(*ticks[:-1]))
                # The socket's buffers have to fill before a report is held up.
                await until(lambda: time.monotonic() > sink.since + 0.2)
                lost = service.overview().incidents["report_dropped"]
                await until(lambda: service.overview().incidents["report_dropped"] > lost + 50)
                await send(broker, messages(ticks[-1]))
                await until(lambda: service.engine.totals.events == 10 * len(ticks[0]))
                assert service.ready
                stalling.process.send_signal(signal.SIGCONT)
                with listening(stalling, "out/snapshot/S9") as heard:
                    await until(lambda: heard and json.loads(heard[-1][1])["events"] == [210])
        return service.engine.totals

    with Broker() as broker, Broker() as stalling:
        totals = asyncio.run(scenario(broker, stalling))
    assert_adds_up(totals, 10 * len(ticks[0]))
    assert not totals.dropped


def bad_messages():
    """Each with the reason that it is counted under, and for how many ticks."""

    def pack(**fields):
        return msgpack.packb({"ts": START} | fields)

    yield pack(ts=math.nan), "malformed", 1
    yield b'{"ts": [NaN, Infinity]}', "malformed", 2
    yield pack(ts="yesterday"), "malformed", 1
    yield pack(ts={"a": 1}), "malformed", 1
    yield pack(side=["buy", "sell"]), "malformed", 1
    yield pack(kind=7), "malformed", 1
    yield pack(price="dear"), "malformed", 1
    yield b'{"ts": 1723161600, "size": 1' + b"0" * 400 + b"}", "malformed", 1
    yield pack(seq=-1), "malformed", 1
    yield b"", "malformed", 1
    yield b"\xff\xfe\x00garbage", "malformed", 1
    yield pack()[:-3], "malformed", 1
    yield msgpack.packb([START]), "malformed", 1
    yield b"\x81\xa2ts" + b"\x91" * 2000 + b"\x01", "malformed", 1
    yield b'{"ts": ' + b"[" * 2000, "malformed", 1
    yield b"\x81\xa2ts\xdd\xff\xff\xff\xff", "malformed", 1
    yield pack(ts=[0, 1, 86_400]), "bad_time", 3
    yield pack(ts=7_258_118_400 * SECOND), "bad_time", 1
    yield pack(ts=2**64 - 1), "bad_time", 1
    for symbol in ("", " ", "a\nb", "\x1b[2J", "\0", "\u202eA", "x" * 65, 7, [["A"]]):
        yield pack(symbol=symbol), "bad_symbol", 1
    yield b'{"ts": 1723161600, "symbol": "\\ud800"}', "bad_symbol", 1


def test_10_000_malformed_messages_among_good_ones(tmp_path):
    ticks, kinds, feed, expected = flow("A", 200), list(bad_messages()), [], Counter()
    good = iter(messages(ticks))
    for index in range(10_000):
        payload, reason, count = kinds[index % len(kinds)]
        feed.append(("A", payload))
        expected[reason] += count
        if index % 50 == 0 and (message := next(good, None)):
            feed.append(message)
    # These are legal, and must stay text in labels, topics and checkpoints.
    odd = ['a"} 1\\', "../../x", "<script>", "#", "+/$SYS", "=1+1", "%s%n", "日本"]
    feed += [("A", msgpack.packb({"symbol": symbol, "ts": START})) for symbol in odd]
    feed += [("A", b" " * (4 * 2**20 + 1)), ("A", msgpack.packb({"ts": [START] * 50_001}))]
    expected["too_large"] = 1 + 50_001
    received = len(ticks) + len(odd) + expected.total()

    with Broker(ROOMY) as broker, listening(broker, "out/snapshot/+") as heard:
        options = ["--publish", broker.url("out"), "--publish-every", "200ms"]
        with Served(broker.url("ticks/#"), *options, "--state", tmp_path / "state") as service:
            publish(broker.port, feed)
            metrics = service.received(received)
            metrics.assert_adds_up(received)
            assert metrics.dropped == expected
            events = metrics.by("symbol", "events_total")
            assert events == {"A": len(ticks)} | dict.fromkeys(odd, 1)
            promtool("check", "metrics", stdin=metrics.body)
            service.until(lambda: {json.loads(p)["symbol"] for _, p in heard[:]} == events.keys())
            assert service.stop() == 0
    assert 4 <= service.log.count("refused a message") < 100
    assert all(line.startswith("tickhawk: ") and line[:-1].isprintable() for line in service.lines)
    assert [path.name for path in tmp_path.iterdir()] == ["state"]
    with CheckpointFolder(tmp_path / "state") as folder:
        assert folder.read().keys() == events.keys()


def test_ten_times_the_sustainable_rate():
    # A message with many symbols costs the engine far more than it costs to read.
    symbols, rounds, limit = [f"S{number}" for number in range(200)], 600, 8000
    times = START + np.cumsum(np.random.default_rng(0).integers(1, 10**6, (rounds + 1) * 200))
    feed = [
        ("all", msgpack.packb({"symbol": symbols, "ts": row}))
        for row in times.reshape(-1, 200).tolist()
    ]
    precompile(SETTINGS)
    trial, decoder, clock = Engine(SETTINGS, deferred=True), Decoder(), []
    for _, payload in feed[:21]:
        trial.feed(*decoder.decode(payload))
        clock.append(time.thread_time())
    sustainable = 1 / np.diff(clock).mean()
    depths, refit_depths = [], []

    class Watched(Engine):
        def feed(self, item):
            depths.append(service.overview(snapshots=False).queue_depth)
            return super().feed(item)

        def due(self, limit):
            refit_depths.append(service.overview(snapshots=False).queue_depth)
            return super().due(limit)

    async def scenario(broker):
        async with running(service):
            # A thread would have to share the GIL with the service, and fall below the rate.
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                flood = pool.submit(publish, broker.port, feed[:-1], 10 * sustainable)
                await asyncio.wrap_future(flood)
            await until(lambda: engine.totals.received == 200 * rounds)
            dropped = engine.totals.dropped
            await send(broker, feed[-1:])
            await until(lambda: engine.last_event_time("S199") == times[-1])
            assert engine.totals.dropped == dropped
            await until(lambda: engine.totals.refits)

    with Broker(ROOMY) as broker:
        engine = Watched(SETTINGS, deferred=True)
        source = MqttSource(broker.url("ticks/#"))
        service = Service(engine, [source], limits=Limits(max_queue=limit))
        asyncio.run(scenario(broker))
    assert_adds_up(engine.totals, len(times))
    assert list(engine.totals.dropped) == ["overload"]
    assert service.overview().incidents["outage"]
    assert limit / 2 < max(depths) < limit + 200
    assert max(refit_depths) <= limit / 4


def test_what_a_default_mosquitto_drops_in_silence_becomes_an_outage(caplog):
    ticks, after, encoder = flow("A", 200), flow("A", 15, start=200), Encoder()
    feed = messages(ticks, size=1, encoder=encoder)

    async def scenario(broker):
        async with running(new_service([MqttSource(broker.url("ticks/#"))])) as service:
            publish(broker.port, feed)  # It blocks the loop, as a stalled service would.
            await until(lambda: service.engine.totals.received >= 1000)
            await send(broker, messages(after, encoder=encoder))
            await until(lambda: service.engine.last_event_time("A") == after.time[-1])
        return service

    with Broker() as broker:
        service = asyncio.run(scenario(broker))
    arrived = service.engine.totals.events - len(after)
    assert_adds_up(service.engine.totals, arrived + len(after))
    assert f"{len(ticks) - arrived} messages of 'A' are missing" in caplog.text
    assert unobserved(service.snapshot("A").fit) == pytest.approx(gap(ticks[:arrived], after))

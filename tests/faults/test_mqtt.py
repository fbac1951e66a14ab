"""A broker that refuses, and a rival for the client id."""

import asyncio
import contextlib
import ssl
import tracemalloc

import msgpack
import pytest

from tests import brokers
from tests.adapters.test_mqtt import T, run, subscribed
from tests.brokers import Broker, listening, secure_broker
from tests.engine.live.running import until
from tests.programs import require_program
from tickhawk.adapters.mqtt import FeedWriter, MqttSink, MqttSource
from tickhawk.engine.errors import InputError
from tickhawk.engine.live import FeedStatus
from tickhawk.engine.live.tasks import cancel
from tickhawk.engine.ticks import Dropped, Outage, TickBatch

GRANTED, REFUSED = b"\x01", b"\x80"


@pytest.fixture(autouse=True)
def _needs_mosquitto():
    require_program("mosquitto")


@contextlib.asynccontextmanager
async def scripted_broker(*answers, then=b""):
    """Answers each connection's SUBSCRIBE in turn, and stays only with the last."""
    waiting = list(answers)

    async def serve(reader, writer):
        await reader.read(1000)
        writer.write(b"\x20\x02\x00\x00")
        writer.write(b"\x90\x03" + (await reader.read(1000))[2:4] + waiting.pop(0))
        if not waiting:
            writer.write(then)
            await reader.read(2)
        else:
            await asyncio.sleep(0.05)
        writer.close()

    async with await asyncio.start_server(serve, "127.0.0.1", 0) as server:
        yield f"mqtt://127.0.0.1:{server.sockets[0].getsockname()[1]}/ticks/#"


def test_a_refused_subscription_ends_the_run_at_its_start_and_is_retried_later(caplog):
    async def first_items(*answers):
        async with scripted_broker(*answers) as url, subscribed(url) as items:
            return [await anext(items) for _ in range(3)]

    with pytest.raises(InputError, match="the broker refused the subscription"):
        run(first_items(REFUSED))
    found = run(first_items(GRANTED, REFUSED, REFUSED, GRANTED))
    assert found == [Outage(), FeedStatus(up=False), FeedStatus(up=True)]
    assert "the broker refused the subscription" in caplog.text


@pytest.mark.parametrize("topic", [b"ticks/#", b"ticks/\xff"])
def test_a_topic_that_no_broker_should_send_does_not_end_the_connection(topic):
    body = len(topic).to_bytes(2) + topic + msgpack.packb({"symbol": "A", "ts": T})

    async def scenario():
        async with (
            scripted_broker(GRANTED, then=bytes([0x30, len(body)]) + body) as url,
            contextlib.aclosing(aiter(MqttSource(url))) as items,
        ):
            return {type(await anext(items)), type(await anext(items))}

    assert run(scenario()) == {FeedStatus, TickBatch}


@pytest.mark.parametrize("version", [ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3])
def test_a_missing_client_certificate_is_named(tmp_path, monkeypatch, version):
    monkeypatch.setenv("TICKHAWK_MQTT_PASSWORD", "hunter2")

    async def read(url):
        feed = MqttSource(url)
        feed.address.tls.maximum_version = version
        await anext(aiter(feed))

    with secure_broker(tmp_path, "me", "hunter2", "require_certificate true") as broker:
        url = f"mqtts://me@127.0.0.1:{broker.port}/t?ca_file={tmp_path / 'cert.pem'}"
        with pytest.raises(InputError, match="wants a client certificate"):
            run(read(url))


def test_a_broker_without_retained_messages_is_named_and_can_be_used(caplog, monkeypatch):
    monkeypatch.setattr("tickhawk.adapters.mqtt.sink._START_SECONDS", 0.01)

    async def scenario(broker):
        async with MqttSink(broker.url("out")):
            await until(lambda: "add ?retain=false" in caplog.text, timeout=8)
        with listening(broker, "out/status") as heard:
            async with MqttSink(broker.url("out?retain=false")):
                await until(lambda: ("out/status", b"online") in heard)

    with Broker("retain_available false") as broker:
        run(scenario(broker))
    assert "timed out" not in caplog.text


def test_two_processes_on_one_client_id_are_told_so_and_a_restarting_broker_is_not_blamed(caplog):
    async def read(url):
        async for item in MqttSource(url):
            statuses.append(item)

    async def scenario(broker):
        url = broker.url("ticks/#?client_id=worker")
        tasks = [asyncio.create_task(read(url))]
        await until(lambda: statuses)
        broker.kill()
        await asyncio.to_thread(broker.start)
        await until(lambda: statuses.count(FeedStatus(up=True)) == 2)
        assert "another process" not in caplog.text
        tasks.append(asyncio.create_task(read(url)))
        await until(lambda: caplog.text.count("another process seems to use client_id=worker") > 1)
        await cancel(*tasks)

    statuses = []
    with Broker() as broker:
        run(scenario(broker))


def test_a_feed_fits_the_packets_of_mosquitto_2_1_with_the_longest_symbols():
    names = ["😀" * 63 + letter for letter in "AB"]
    ticks = TickBatch.of(names * 6000, range(T, T + 12_000), price=1.5, size=2.5)

    async def scenario(broker):
        async with subscribed(broker.url("big/#")) as items:
            async with FeedWriter(broker.url("big"), {"pair": names}) as writer:
                await writer.send(ticks)
            received = 0
            while received < len(ticks):
                received += len(await anext(items))

    with Broker("max_packet_size 2000000") as broker:
        run(scenario(broker))


def test_a_huge_message_is_refused_without_being_held():
    async def scenario(broker):
        url = broker.url("ticks/#?client_id=worker")
        async with subscribed(url):
            pass
        brokers.publish(broker.port, [("A", bytes(100 * 2**20)), ("A", msgpack.packb({"ts": T}))])
        tracemalloc.start()
        async with contextlib.aclosing(aiter(MqttSource(url))) as items:
            return [await anext(items) for _ in range(3)], tracemalloc.get_traced_memory()[1]

    with Broker() as broker:
        try:
            items, peak = run(scenario(broker))
        finally:
            tracemalloc.stop()
    assert Dropped("too_large") in items
    assert any(isinstance(item, TickBatch) for item in items)
    assert peak < 40 * 2**20

import asyncio
import contextlib
import gc
import json

import aiomqtt
import msgpack
import numpy as np
import pytest

from tests import brokers
from tests.brokers import Broker, free_port, listening, secure_broker
from tests.engine.live.running import until
from tests.programs import require_program
from tickhawk.adapters.mqtt import Address, FeedWriter, MqttSink, MqttSource
from tickhawk.adapters.mqtt.address import check_together
from tickhawk.adapters.mqtt.connection import stay_connected
from tickhawk.engine.errors import InputError
from tickhawk.engine.live.protocols import FeedStatus
from tickhawk.engine.live.tasks import cancel
from tickhawk.engine.live.throttle import ThrottledLog
from tickhawk.engine.model.results import Burst
from tickhawk.engine.ticks import Dropped, Outage, TickBatch

T = 1_723_161_601_437_000_000


@pytest.fixture
def broker():
    with Broker() as running:
        yield running


def run(coroutine):
    return asyncio.run(asyncio.wait_for(coroutine, 60))


@contextlib.asynccontextmanager
async def subscribed(url):
    async with contextlib.aclosing(aiter(MqttSource(url))) as items:
        assert await anext(items) == FeedStatus(up=True)
        yield items


async def publish(broker, topic, retain=False, **message):
    async with aiomqtt.Client("127.0.0.1", broker.port) as client:
        await client.publish(topic, msgpack.packb(message), qos=1, retain=retain)


def test_an_address_keeps_its_wildcard_and_hides_its_secret(monkeypatch):
    monkeypatch.setenv("TICKHAWK_MQTT_PASSWORD", "hunter2")
    address = Address.parse("mqtt://me@[::1]/ticks/+/#?qos=0&client_id=a", wildcards=True)
    assert (address.host, address.port, address.topic) == ("::1", 1883, "ticks/+/#")
    assert (address.qos, address.client_id, address.password) == (0, "a", "hunter2")
    assert str(address) == "mqtt://[::1]:1883/ticks/+/#"
    assert "hunter2" not in repr(address)


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("http://localhost/t", "starts with mqtt://"),
        ("mqtt://localhost", "names no topic"),
        ("mqtt:///t", "needs a host"),
        ("mqtt://localhost:port/t", "needs a host"),
        ("mqtt://me:hunter2@localhost/t", "TICKHAWK_MQTT_PASSWORD"),
        ("mqtt://me:hun/ter2@localhost/t", "needs a host"),
        ("mqtt://localhost/t?password=hunter2", "TICKHAWK_MQTT_PASSWORD"),
        ("mqtt://localhost/t?user=me", "unknown option 'user'"),
        ("mqtt://localhost/t#", "not a valid topic"),
        ("mqtt://localhost/$share/g/t", "shared subscription"),
        ("mqtt://localhost/t?qos=2", "expected 0 or 1"),
        ("mqtt://localhost/t?ca_file=x", "needs TLS"),
        ("mqtts://localhost/t?ca_file=missing.pem", "cannot load ca_file missing.pem"),
        ("mqtt://me@localhost/t?password_file=missing", "cannot read the password file"),
    ],
)
def test_a_wrong_url_is_explained(url, cause):
    with pytest.raises(InputError, match=cause) as caught:
        MqttSource(url)
    assert "ter2" not in str(caught.value)


@pytest.mark.parametrize(
    ("topics", "cause"),
    [
        (["#"], "would read what --publish sends"),
        (["out/#"], "would read what --publish sends"),
        (["+/+/+"], "would read what --publish sends"),
        (["a/#", "a"], "overlap"),
        (["a/+/c", "a/b/+"], "overlap"),
        (["a?client_id=x", "b?client_id=x"], "share a client_id"),
        (["a?client_id=mine"], "share a client_id"),
        (["ticks/#", "+", "a/+", "a/+/c"], "overlap"),
        (["ticks/+/#", "+", "a/+", "a/+/c", "out/A"], None),
    ],
)
def test_subscriptions_that_would_clash(topics, cause):
    def addresses(ports):
        urls = (f"mqtt://localhost:{p}/{t}" for p, t in zip(ports, topics, strict=False))
        return [Address.parse(url, wildcards=True) for url in urls]

    sink = Address.parse("mqtt://localhost:1883/out?client_id=mine")
    check_together(addresses(range(1, 9)), sink)
    with pytest.raises(InputError, match=cause) if cause else contextlib.nullcontext():
        check_together(addresses([1883] * 9), sink)


def test_a_feed_arrives_whole_under_any_symbol(broker):
    symbols = ["BTC/USD", "a+b", "#", "50%", "日本"]
    ticks = TickBatch.of(symbols * 20_000, T + np.arange(100_000))

    async def scenario():
        times = {}
        async with subscribed(broker.url("whole/+")) as items:
            async with FeedWriter(broker.url("whole")) as writer:
                for start in range(0, len(ticks), 50):
                    await writer.send(ticks[start : start + 50])
                await writer.send(Outage(("#",)))
            while isinstance(item := await anext(items), TickBatch):
                times.setdefault(item.symbols[0], []).extend(item.time.tolist())
        assert item == Outage(("#",))
        assert times == {part.symbols[0]: part.time.tolist() for part in ticks.by_symbol()}

    run(scenario())


def test_the_topic_names_the_symbol_and_retained_ticks_are_ignored(broker):
    async def scenario():
        await publish(broker, "kept/OLD", retain=True, ts=[T, T + 1])
        async with contextlib.aclosing(aiter(MqttSource(broker.url("kept/#")))) as items:
            assert {await anext(items), await anext(items)} == {
                FeedStatus(up=True),
                Dropped("retained", 2),
            }
            await publish(broker, "kept/spot/BTC%2FUSD", ts=T)
            assert (await anext(items)).symbols == ("BTC/USD",)

    run(scenario())


def test_a_persistent_session_keeps_what_came_meanwhile(broker):
    require_program("mosquitto")  # amqtt marks a session's queued messages as retained.

    async def scenario():
        url = broker.url("session/#?client_id=worker")
        async with subscribed(url):
            pass
        await publish(broker, "session/A", ts=T)
        async with contextlib.aclosing(aiter(MqttSource(url))) as items:
            first_two = [await anext(items), await anext(items)]
        assert [item.time[0] for item in first_two if isinstance(item, TickBatch)] == [T]

    run(scenario())


def test_a_broker_that_dies_behind_a_backlog_leaves_its_messages_and_an_outage(caplog):
    require_program("mosquitto")

    async def scenario(doomed):
        async with subscribed(doomed.url("ticks/#")) as items:
            brokers.publish(doomed.port, [("A", msgpack.packb({"ts": T + n})) for n in range(10)])
            doomed.kill()
            got = [await anext(items) for _ in range(12)]
        assert [batch.time[0] - T for batch in got[:10]] == list(range(10))
        assert got[10:] == [Outage(), FeedStatus(up=False)]

    with Broker() as doomed:
        run(scenario(doomed))
    assert "lost the connection (it was closed with no reason given)" in caplog.text
    gc.collect()
    assert not [record for record in caplog.records if record.name == "asyncio"]


def test_a_broker_that_never_answers_is_left_no_open_connections():
    async def scenario():
        ended = asyncio.Queue()

        async def ignore(reader, writer):
            await ended.put(await reader.read())
            writer.close()

        async with await asyncio.start_server(ignore, "127.0.0.1", 0) as server:
            address = Address.parse(f"mqtt://127.0.0.1:{server.sockets[0].getsockname()[1]}/t")
            trying = asyncio.create_task(stay_connected(address, pytest.fail, timeout=0.05))
            first, second = await ended.get(), await ended.get()
            await cancel(trying)
        # Under the same client id, a broker ends an old connection before it starts the new.
        assert b"tickhawk" in first
        assert first == second

    run(scenario())


def test_online_is_repeated_to_overrule_the_late_will_of_an_earlier_process(broker, monkeypatch):
    monkeypatch.setattr("tickhawk.adapters.mqtt.sink.KEEPALIVE", 0.01)

    async def scenario():
        with listening(broker, "out/status") as heard:
            async with MqttSink(broker.url("out")):
                await until(lambda: len(heard) == 2)
                assert [status for _, status in heard] == [b"online", b"online"]

    run(scenario())


def test_the_sink_publishes_bursts_and_its_status(broker):
    async def scenario():
        async with aiomqtt.Client("127.0.0.1", broker.port) as client:
            await client.subscribe("out/#", qos=1)
            async with MqttSink(broker.url("out")) as sink:
                await sink.publish(Burst("BTC/USD", "start", T, 50, 2.0, float("inf")))
            online, burst, offline = [await anext(client.messages) for _ in range(3)]
        assert (online.topic.value, online.payload) == ("out/status", b"online")
        assert (offline.topic.value, offline.payload) == ("out/status", b"offline")
        assert burst.topic.value == "out/burst/BTC%2FUSD"
        record = json.loads(burst.payload)
        assert (record["symbol"], record["time"], record["surprise"]) == ("BTC/USD", T, None)

    run(scenario())


def test_a_sink_whose_broker_comes_late_and_refuses_it_goes_on_trying(
    tmp_path, monkeypatch, caplog
):
    monkeypatch.setattr("tickhawk.adapters.mqtt.sink._START_SECONDS", 0.01)
    monkeypatch.setattr(ThrottledLog.__init__, "__defaults__", (0,))
    monkeypatch.setenv("TICKHAWK_MQTT_PASSWORD", "new")

    async def scenario(broker):
        broker.kill()
        url = f"mqtts://me@127.0.0.1:{broker.port}/out?ca_file={tmp_path / 'cert.pem'}"
        async with MqttSink(url) as sink:
            broker.start()
            await until(lambda: "refused the login" in caplog.text)
            broker.kill()
            mend = [require_program("mosquitto_passwd"), "-b", tmp_path / "users", "me", "new"]
            await (await asyncio.create_subprocess_exec(*mend)).wait()
            broker.start()
            await sink.publish(Burst("A", "start", T, 50, 2.0, 9.0))

    with secure_broker(tmp_path, "me", "old") as broker:
        run(scenario(broker))


def test_a_writer_says_when_its_broker_is_absent_or_gone():
    async def write(url, broker=None):
        async with FeedWriter(url) as writer:
            broker.kill()
            await writer.send(TickBatch.of("A", [T]))

    with pytest.raises(InputError, match=r"cannot connect to mqtt://127\.0\.0\.1"):
        run(write(f"mqtt://127.0.0.1:{free_port()}/t"))
    with Broker() as doomed, pytest.raises(InputError, match="the feed is incomplete"):
        run(write(doomed.url("t"), doomed))


def test_tls_with_a_password_and_a_client_certificate(tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "secret").write_text("hunter2\n")

    async def round_trip(place, options):
        async with subscribed(f"mqtts://me@{place}/t/#?{options}") as items:
            async with FeedWriter(f"mqtts://me@{place}/t?{options}") as writer:
                await writer.send(TickBatch.of("A", T + np.arange(5000)))
            return len(await anext(items))

    caplog.set_level("DEBUG")
    with secure_broker(tmp_path, "me", "hunter2", "require_certificate true") as broker:
        place, mine = f"127.0.0.1:{broker.port}", "cert_file=cert.pem&key_file=key.pem"
        assert run(round_trip(place, f"{mine}&ca_file=cert.pem&password_file=secret")) == 5000
        with pytest.raises(InputError, match="certificate is not trusted"):
            run(round_trip(place, f"{mine}&password_file=secret"))
        monkeypatch.setenv("TICKHAWK_MQTT_PASSWORD", "hunter3")
        with pytest.raises(InputError, match="refused the login"):
            run(round_trip(place, f"{mine}&ca_file=cert.pem"))
    assert "hunter" not in caplog.text

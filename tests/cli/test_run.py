import asyncio
import json
import resource
import signal

import numpy as np
import pytest

from tests.brokers import Broker, listening, publish, secure_broker
from tests.cli.serving import MODEL, Served, messages
from tests.engine.live.running import SETTINGS, START, flow
from tests.prometheus import eventually
from tickhawk.adapters.checkpoint import CheckpointFolder
from tickhawk.adapters.mqtt import FeedWriter
from tickhawk.adapters.wire import Encoder
from tickhawk.engine import Engine
from tickhawk.engine.ticks import SECOND, TickBatch

NOWHERE = "mqtt://127.0.0.1:1/ticks/#"
"""For runs that must fail before they connect."""


@pytest.fixture(scope="module")
def broker():
    with Broker() as running:
        yield running


@pytest.fixture
def outlet():
    """A second broker, for reports. amqtt would hand their retained status to every client."""
    with Broker() as running:
        yield running


def records(heard, topic):
    return [json.loads(payload) for name, payload in list(heard) if name == topic]


def saved_engine(ticks):
    engine = Engine(SETTINGS)
    engine.feed(ticks)
    return {name: engine.save(name) for name in engine.symbols}


def test_a_run_serves_publishes_records_and_stops_on_sigterm(broker, outlet, tmp_path, cli):
    ticks, state, recording = flow("BTC/USD", 200), tmp_path / "state", tmp_path / "ticks.log"
    feed = [("any", payload) for _, payload in messages(ticks, ticks[-1:])]
    options = ["--state", state, "--record", recording, "--log-format", "json", "--matrix-metrics"]
    options += ["--publish", outlet.url("full"), "--publish-every", "50ms"]
    with listening(outlet, "full/#") as heard, Served(broker.url("ticks/#"), *options) as service:
        assert service.status("healthz") == 200
        publish(broker.port, feed)
        service.received(len(ticks) + 1).assert_adds_up(len(ticks) + 1)
        metrics = service.metrics(lambda metrics: metrics.by("symbol", "branching_matrix"))
        assert metrics.by("symbol", "events_total") == {"BTC/USD": len(ticks)}

        def in_silence():
            snapshots = records(heard, "full/snapshot/BTC%2FUSD")
            return [s for s in snapshots if s["events"] == [len(ticks)] and s["branching_ratio"]]

        service.until(lambda: len({snapshot["time"] for snapshot in in_silence()}) > 2)
        assert service.stop(signal.SIGTERM) == 0
        eventually(lambda: heard[-1] == ("full/status", b"offline"))
    assert heard[0] == ("full/status", b"online")
    assert max(snapshot["time"] for snapshot in in_silence()) > ticks.time[-1]
    last = in_silence()[-1]
    with listening(outlet, "full/status") as retained:
        assert eventually(lambda: retained) == [("full/status", b"offline")]

    lines = [json.loads(line) for line in service.lines]
    assert all(line.keys() == {"time", "level", "logger", "message"} for line in lines)
    assert {line["level"] for line in lines} == {"info"}
    assert lines[-1]["message"] == "stopped after 1,401 ticks: 1,400 events, 1 merged"

    (replayed,) = cli("replay", recording, *MODEL, "--json").records
    assert (replayed["events"], replayed["merged"]) == ([len(ticks)], 1)
    assert replayed["branching_ratio"] == pytest.approx(last["branching_ratio"], rel=1e-3)
    with CheckpointFolder(state) as folder:
        assert folder.read()["BTC/USD"]["window.time"][-1] == ticks.time[-1]


def test_a_burst_is_pushed_at_once(broker, outlet):
    news = TickBatch.of("A", START + 200 * SECOND + np.arange(400) * 5_000_000)
    options = ["--publish", outlet.url("news"), "--publish-every", "off", "--refit", "off"]
    encoder = Encoder()
    with (
        listening(outlet, "news/burst/#") as heard,
        Served(broker.url("ticks/#"), *options) as service,
    ):
        publish(broker.port, messages(flow("A", 200), encoder=encoder))
        service.metrics(lambda metrics: metrics.by("symbol", "branching_ratio"))
        assert not heard
        publish(broker.port, messages(news, encoder=encoder))
        burst = service.until(lambda: records(heard, "news/burst/A"))[0]
        assert burst["phase"] == "start"
        assert news.time[0] <= burst["time"] <= news.time[-1]
        assert service.metrics().by("symbol", "bursts_total") == {"A": 1}


def test_tls_with_a_password_never_shown_then_eviction_and_ctrl_c(tmp_path, monkeypatch, cli):
    monkeypatch.setenv("TICKHAWK_MQTT_USERNAME", "me")
    monkeypatch.setenv("TICKHAWK_MQTT_PASSWORD", "hunter2")
    ticks = flow("A")

    async def send(url):
        async with FeedWriter(url) as writer:
            await writer.send(ticks)

    with secure_broker(tmp_path, "me", "hunter2") as broker:

        def url(topic):
            return f"mqtts://127.0.0.1:{broker.port}/{topic}?ca_file={tmp_path / 'cert.pem'}"

        options = ["--publish", url("out"), "--log-level", "debug", "--evict-after", "300ms"]
        with Served(url("ticks/#"), *options) as service:
            asyncio.run(send(url("ticks")))
            metrics = service.metrics(lambda metrics: metrics.incidents["evicted"])
            metrics.assert_adds_up(len(ticks))
            assert b'symbol="A"' not in metrics.body
            assert service.stop(signal.SIGINT) == 0
        assert service.log.count(": connected") == 2
        assert "stopped after 700 ticks" in service.log

        monkeypatch.setenv("TICKHAWK_MQTT_PASSWORD", "hunter3")
        refused = cli("run", url("ticks/#"), *MODEL, "--listen", "off")
        assert "refused the login" in refused.error
    assert "hunter" not in service.log + metrics.body.decode() + refused.err


def test_a_damaged_checkpoint_gives_way_to_the_one_before_and_a_full_disk_is_survived(
    broker, tmp_path
):
    if not hasattr(resource, "prlimit"):
        pytest.skip("needs Linux, to limit another process's files")
    state, recording, encoder = tmp_path / "state", tmp_path / "ticks.log", Encoder()
    with CheckpointFolder(state) as folder:
        folder.write(saved_engine(flow("A")))
        folder.write(saved_engine(flow("B")))
    newest = state / "000000002.checkpoint"
    newest.write_bytes(newest.read_bytes()[:1000])

    options = ["--state", state, "--checkpoint-every", "50ms", "--record", recording]
    with Served(broker.url("ticks/#"), *options) as service:
        assert f"{newest} is damaged" in service.log
        assert (state / "000000002.checkpoint.damaged").stat().st_size == 1000
        assert list(service.metrics().by("symbol", "branching_ratio")) == ["A"]

        limits = resource.prlimit(service.process.pid, resource.RLIMIT_FSIZE)
        resource.prlimit(service.process.pid, resource.RLIMIT_FSIZE, (500, limits[1]))
        publish(broker.port, messages(ticks := flow("A", start=100), encoder=encoder))
        service.received(len(ticks)).assert_adds_up(len(ticks))
        failures = service.metrics(lambda m: m.incidents["checkpoint_failed"] > 1).incidents
        assert failures["record_failed"]
        assert service.status("readyz") == 200

        resource.prlimit(service.process.pid, resource.RLIMIT_FSIZE, limits)
        publish(broker.port, messages(more := flow("A", 10, start=200), encoder=encoder))
        service.received(len(ticks) + len(more))
        assert service.stop() == 0
    assert f"no checkpoint in {state}: File too large; going on" in service.log
    assert recording.stat().st_size > 500
    with CheckpointFolder(state) as folder:
        assert folder.read()["A"]["window.time"][-1] == more.time[-1]


def test_state_and_record_may_start_with_a_tilde(tmp_path, monkeypatch, cli):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    with CheckpointFolder(tmp_path / "state") as folder:
        folder.write({"A": {"version": 99}})
    options = ["--listen=off", "--state=~/state", "--record=~/a.ticks", *MODEL]
    assert cli("run", NOWHERE, *options).error.startswith(f"cannot resume from {tmp_path}/state")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.ticks", "state"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["ticks.csv"], "use `tickhawk replay`"),
        (["amqp://127.0.0.1/ticks"], "unknown source amqp://"),
        ([NOWHERE, "mqtt://127.0.0.1:1/ticks/A"], "would come twice"),
        ([NOWHERE, "--publish", "mqtt://127.0.0.1:1/ticks/out"], "would read what --publish"),
        ([NOWHERE, "--publish", "out.json"], "starts with mqtt://"),
        ([NOWHERE, "--checkpoint-every", "0s"], "above 0, or off"),
        ([NOWHERE, "--state", __file__], "it is a file"),
    ],
)
def test_a_mistake_is_one_line(cli, arguments, cause):
    assert cause in cli("run", *arguments, "--listen", "off").error

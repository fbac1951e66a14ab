"""A terminal that closes, and passwords typed in the wrong place."""

import asyncio
import contextlib
import os
import pty
import re
import signal
import subprocess
import sys

import pytest

from tests.brokers import Broker, listening, publish
from tests.cli.serving import MODEL, messages
from tests.engine.live.running import flow
from tests.prometheus import eventually
from tickhawk.adapters.checkpoint import CheckpointFolder
from tickhawk.adapters.mqtt import MqttSource
from tickhawk.adapters.secrets import redact
from tickhawk.cli.signals import stop_on_signals
from tickhawk.engine.errors import InputError


def test_a_terminal_that_closes_leaves_a_checkpoint_and_a_whole_rotated_log(tmp_path, cli):
    ticks, state, log = flow("A"), tmp_path / "state", tmp_path / "log"
    options = [*MODEL, "--listen=off", "--state", state, "--checkpoint-every=off"]
    options += ["--record", log, "--rotate-size=2kB", "--publish-every=20ms"]
    ours, theirs = pty.openpty()
    with Broker() as broker, listening(broker, "out/snapshot/A") as heard:
        line = ["-m", "tickhawk.cli", "run", broker.url("ticks/#"), "--publish", broker.url("out")]
        environment = os.environ | {"PYTHONUNBUFFERED": ""}
        process = subprocess.Popen(
            [sys.executable, *line, *options], stderr=theirs, env=environment
        )
        os.close(theirs)
        try:
            said = b""
            while b"ticks/#: connected" not in said:
                said += os.read(ours, 1000)
            first, *rest = messages(ticks)
            eventually(lambda: heard or publish(broker.port, [first]) is None)
            publish(broker.port, rest)
            eventually(lambda: b'"events":[%d]' % len(ticks) in heard[-1][1])
            os.close(ours)
            process.send_signal(signal.SIGHUP)
            eventually(lambda: list(state.glob("*.checkpoint")))
            assert process.wait(120) == 0
        finally:
            process.kill()
    assert re.search(rb"^tickhawk: \d{4}-\d\d-\d\dT[\d:.]{12}Z mqtt://\S+ connected", said, re.M)
    with CheckpointFolder(state) as folder:
        assert list(folder.read()) == ["A"]
    assert log.with_name("log.000003").exists()
    assert cli("replay", f"{log}*", *MODEL, "--json").records[0]["events"] == [len(ticks)]


@pytest.mark.parametrize(("handler", "stops"), [(signal.SIG_DFL, 1), (signal.SIG_IGN, 0)])
def test_a_second_hang_up_does_not_kill_and_nohup_is_respected(handler, stops):
    async def scenario():
        with stop_on_signals(lambda: calls.append(1)):
            for _ in range(2):
                signal.raise_signal(signal.SIGHUP)
                await asyncio.sleep(0.02)

    calls, before = [], signal.signal(signal.SIGHUP, handler)
    try:
        asyncio.run(scenario())
    finally:
        signal.signal(signal.SIGHUP, before)
    assert len(calls) == stops


HOST = "127.0.0.1:1"
MISTYPED = [
    f"mqtt://me:{{}}@{HOST}/ticks",
    f"mqtt:/me:{{}}@{HOST}/ticks",
    f"mqtt//me:{{}}@{HOST}/ticks",
    f"mqqt://me@desk.example:{{}}@{HOST}/ticks",
    f"me:{{}}@{HOST}",
    f"me:{{}}@mqtt://{HOST}/ticks",
    f"mqtt://{HOST}/ticks/#&password={{}}",
    f"mqtt://{HOST}/ticks&password={{}}",
    f"mqtt://{HOST}/ticks?password:{{}}",
    f"mqtt://{HOST}/ticks?PWD%3D{{}}",
    f"mqtt://{HOST}/ticks?qos=1;password={{}}",
    f"mqtt://{HOST}/ticks?client_id=a?password={{}}",
    f"mqtts://{HOST}/ticks?ca_file=x,pass={{}}",
    f"kafka://me:{{}}@{HOST}/ticks",
    f"kafka://{HOST}/ticks&sasl.password={{}}",
    f"kafka://{HOST}/ticks?checkpoint_topic=a;sasl.password={{}}",
    f"kafka://{HOST}/ticks?acks=1;sasl.password={{}}",
    f"binance://me:{{}}@BTCUSDT?url=ws://{HOST}",
    f"okx://A&secret={{}}?url=ws://{HOST}",
    f"okx://A?url=ws://{HOST}&stall=1,api_key={{}}",
]


@pytest.mark.parametrize("password", ["Ses/ame?Sesame#x", "Ses@me Sesame'&\\", "%53esame"])
@pytest.mark.parametrize("url", MISTYPED)
def test_no_command_repeats_a_password(cli, tmp_path, monkeypatch, url, password):
    url, config = url.replace("{}", password), tmp_path / "config.toml"
    config.write_text(f"[fit]\nfiles = ['''{url} ''']\n")
    with contextlib.chdir(tmp_path):
        said = [
            cli("run", url, "--listen=off", "--state", config, "--log-level=debug"),
            cli("run", "mqtt://127.0.0.1:1/a", f"--publish={url}", "--state", config),
            cli("replay", url, "--log-format=json", "--log-level=debug"),
            cli("fit", "--config", config),
            cli("demo", url),
            cli(url),
        ]
        monkeypatch.setenv("TICKHAWK_WINDOW", url)
        said.append(cli("fit", "a.csv"))
    for outcome in said:
        assert outcome.status
        assert "esame" not in (outcome.out + outcome.err).lower()


@pytest.mark.parametrize("url", [url for url in MISTYPED if url.startswith("mqtt")])
def test_nor_does_the_library(url):
    with pytest.raises(InputError) as caught:
        MqttSource(url.replace("{}", "Sesame"))
    assert "Sesame" not in str(caught.value)


def test_nor_does_the_traceback_of_a_bug_on_any_thread(tmp_path):
    script = (
        "import threading; from tickhawk.cli import main; main()\n"
        "from tickhawk.adapters.secrets import read_secret\n"
        "secret = read_secret('TICKHAWK_MQTT_PASSWORD')\n"
        "thread = threading.Thread(target=int, args=[secret]); thread.start(); thread.join()\n"
        "int(secret)"
    )
    environment = os.environ | {"TICKHAWK_MQTT_PASSWORD": "Sesame"}
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, env=environment)
    assert done.stderr.count(b"with base 10: '***'") == 2


@pytest.mark.parametrize(
    "text",
    [
        "mqtt://me@127.0.0.1:1883/ticks/btcusdt@trade: connected",
        "kafka://one:9092,[::1]:9093/ticks: cannot connect",
        "cannot read the password file /run/secrets/password: No such file",
        "set TICKHAWK_MQTT_PASSWORD or add ?password_file=PATH",
        "url must read ws://HOST:PORT/PATH or wss://..., with no login",
        "cannot read data/2024-01-01T10:00:00/btcusdt@trade.csv",
        "compass=north bypass:2 bybit://A?prefix=bybit:",
    ],
)
def test_what_is_no_password_stays(text):
    assert redact(text) == text

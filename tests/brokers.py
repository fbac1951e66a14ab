"""A real MQTT broker on loopback: mosquitto where it is installed, else amqtt."""

import contextlib
import socket
import struct
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

from paho.mqtt.client import CallbackAPIVersion, Client

from tests.programs import find_program, require_program

MOSQUITTO = find_program("mosquitto")

_AMQTT = """
import asyncio, sys
from amqtt.broker import Broker

async def main():
    listeners = {"default": {"type": "tcp", "bind": f"127.0.0.1:{sys.argv[1]}"}}
    plugins = {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}}
    await Broker({"listeners": listeners, "plugins": plugins}).start()
    await asyncio.Event().wait()

asyncio.run(main())
"""


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Broker:
    """Use it in `with`. `settings` are lines of mosquitto.conf; all else stays at its default."""

    def __init__(self, *settings):
        self.port = free_port()
        self.process = None
        self._settings = settings

    def url(self, topic):
        return f"mqtt://127.0.0.1:{self.port}/{topic}"

    def __enter__(self):
        self._folder = tempfile.TemporaryDirectory()
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()
        self._folder.cleanup()

    def start(self):
        """Start the broker, or start it again on the same port, and wait until it listens."""
        folder = Path(self._folder.name)
        command = [sys.executable, "-c", _AMQTT, str(self.port)]
        if MOSQUITTO:
            # Started by root, mosquitto would become a user that cannot read the test's files.
            lines = ["user root", f"listener {self.port} 127.0.0.1", *self._settings]
            if not any(line.startswith("password_file") for line in lines):
                lines.append("allow_anonymous true")
            (folder / "mosquitto.conf").write_text("\n".join(lines) + "\n")
            command = [MOSQUITTO, "-c", str(folder / "mosquitto.conf")]
        with (folder / "log").open("w") as log:
            self.process = subprocess.Popen(command, stdout=log, stderr=log)
        deadline = time.monotonic() + 60
        while self.process.poll() is None and time.monotonic() < deadline:
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", self.port)) == 0:
                    return
            time.sleep(0.01)
        self.kill()
        raise RuntimeError(f"the broker did not start: {(folder / 'log').read_text()}")

    def kill(self):
        self.process.kill()
        self.process.wait()


def secure_broker(folder, user, password, *settings):
    """A mosquitto with TLS and one user. `folder` gets its cert.pem, self-signed, and key.pem."""
    require_program("mosquitto")
    make_certificate = (
        "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1 "
        "-subj /CN=test -addext subjectAltName=IP:127.0.0.1 -keyout key.pem -out cert.pem"
    )
    for command in (
        [require_program("openssl"), *make_certificate.split()],
        [require_program("mosquitto_passwd"), "-b", "-c", "users", user, password],
    ):
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
    files = {"cafile": "cert.pem", "certfile": "cert.pem", "keyfile": "key.pem"}
    files["password_file"] = "users"
    return Broker(*(f"{option} {folder / name}" for option, name in files.items()), *settings)


@contextlib.contextmanager
def listening(broker, topic):
    """A list that grows by the messages under `topic`, as (topic, payload) pairs."""
    heard, subscribed = [], threading.Event()
    client = Client(CallbackAPIVersion.VERSION2)
    client.on_connect = lambda *_: client.subscribe(topic, qos=1)
    client.on_subscribe = lambda *_: subscribed.set()
    client.on_message = lambda _client, _data, got: heard.append((got.topic, got.payload))
    client.reconnect_delay_set(0.05, 0.05)
    client.connect("127.0.0.1", broker.port)
    client.loop_start()
    try:
        assert subscribed.wait(60)
        yield heard
    finally:
        client.disconnect()
        client.loop_stop()


def publish(port, feed, rate=None):
    """Send (symbol, payload) pairs under `ticks/` at QoS 1, until the broker has them all.

    `rate` is in messages a second. It gives each message's monotonic time. The packets are made
    in advance and by hand, since a client library is slower than the service under test.
    """
    packets = [
        _packet(0x32, _text(f"ticks/{symbol}") + struct.pack(">H", i % 65_535 + 1) + payload)
        for i, (symbol, payload) in enumerate(feed)
    ]
    sent, unacknowledged = [], 0
    with socket.create_connection(("127.0.0.1", port), 60) as link, link.makefile("rb") as replies:

        def await_replies(count):
            assert len(replies.read(4 * count)) == 4 * count, "the broker hung up"

        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        link.sendall(_packet(0x10, _text("MQTT") + b"\x04\x02\x00\x00" + _text("publisher")))
        await_replies(1)
        start = time.monotonic()
        for index, packet in enumerate(packets):
            if rate and (early := start + index / rate - time.monotonic()) > 0:
                time.sleep(early)
            sent.append(time.monotonic())
            link.sendall(packet)
            unacknowledged += 1
            if unacknowledged == 1000:
                await_replies(500)
                unacknowledged = 500
        await_replies(unacknowledged)
        # amqtt discards what it has not passed on when its sender leaves, so wait for an echo.
        link.sendall(_packet(0x82, b"\x00\x01" + _text("echo") + b"\x00"))
        replies.read(5)
        link.sendall(echo := _packet(0x30, _text("echo") + b"!"))
        assert replies.read(len(echo)) == echo
    return sent


def _text(text):
    return struct.pack(">H", len(text.encode())) + text.encode()


def _packet(kind, body):
    header, length = [kind], len(body)
    while length > 127:
        header.append(length & 127 | 128)
        length >>= 7
    return bytes([*header, length]) + body

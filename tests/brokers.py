"""A real MQTT broker on loopback: mosquitto where it is installed, else amqtt."""

import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tests.programs import find_program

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

"""The command as a process of its own, for what signals, pipes and terminals do to it."""

import codecs
import contextlib
import fcntl
import functools
import os
import pty
import re
import struct
import subprocess
import sys
import termios
import threading

from tests.prometheus import eventually


class Process:
    """Use it in `with`. Its stdout and stderr are pipes, or both one terminal of that size."""

    def __init__(self, *arguments, terminal=None):
        self.out = self.err = ""
        line = [sys.executable, "-m", "tickhawk.cli", *map(str, arguments)]
        if terminal:
            ours, theirs = pty.openpty()
            fcntl.ioctl(theirs, termios.TIOCSWINSZ, struct.pack("4H", *terminal[::-1], 0, 0))
            ends = {"out": (ours, theirs)}
        else:
            ends = {"out": os.pipe(), "err": os.pipe()}
        env = {name: text for name, text in os.environ.items() if name not in ("COLUMNS", "LINES")}
        self.process = subprocess.Popen(
            line,
            stdin=subprocess.PIPE,
            stdout=ends["out"][1],
            stderr=ends.get("err", ends["out"])[1],
            env=env | {"TERM": "xterm"},
        )
        self._readers = []
        for name, (ours, theirs) in ends.items():
            os.close(theirs)
            self._readers.append(threading.Thread(target=self._read, args=(name, ours)))
            self._readers[-1].start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.stdin.close()
        self.wait()

    def _read(self, name, descriptor):
        # A terminal reports its end as an error.
        decoder = codecs.getincrementaldecoder("utf-8")()
        with open(descriptor, "rb", buffering=0) as file, contextlib.suppress(OSError):
            while data := file.read(65_536):
                setattr(self, name, getattr(self, name) + decoder.decode(data))

    @property
    def log(self):
        """All that it has written."""
        return self.out + self.err

    def until(self, check):
        """The first true value that `check` gives; the process must live that long."""

        def alive_and_true():
            assert self.process.poll() is None, self.log
            return check()

        return eventually(alive_and_true, lambda: self.log)

    @functools.cached_property
    def url(self):
        """Where it serves."""
        return self.until(lambda: re.search(r"http://127\.0\.0\.1:\d+", self.log))[0]

    def wait(self, signal=None):
        """The exit status, after the signal if one is given."""
        if signal:
            self.process.send_signal(signal)
        status = self.process.wait(180)
        for reader in self._readers:
            reader.join()
        return status

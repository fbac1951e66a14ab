"""Fixtures that every test may use."""

import json
import os
import signal
from typing import NamedTuple

import pytest

from tickhawk.cli import main


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def records(self):
        """The lines of `--json`, from a command that must have succeeded."""
        assert self.status == 0, self.err
        return [json.loads(line, parse_constant=pytest.fail) for line in self.out.splitlines()]

    @property
    def error(self):
        """The one error line, from a command that must have failed."""
        assert self.status != 0
        assert "Traceback" not in self.err
        (line,) = (line for line in self.err.splitlines() if line.startswith("tickhawk: error: "))
        return line.removeprefix("tickhawk: error: ")


@pytest.fixture
def cli(capsys):
    """Run the command line in this process: `cli("fit", path, "--json").records`."""

    def run(*arguments):
        capsys.readouterr()
        status = main([str(argument) for argument in arguments])
        return Outcome(status, *capsys.readouterr())

    return run


def pytest_configure():
    """A developer's own TICKHAWK_ options must not reach the commands under test."""
    for name in list(os.environ):
        if name.startswith("TICKHAWK_") and name != "TICKHAWK_TEST_DATA":
            del os.environ[name]
    # A shell's background job starts with Ctrl-C ignored, and the commands would respect that.
    signal.signal(signal.SIGINT, signal.default_int_handler)

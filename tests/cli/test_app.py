"""What all commands share: help, errors, logs and the word on compiling."""

import ctypes
import json
import logging
import os
import signal
import subprocess
import sys
import types

import numba
import pytest

from tests.prometheus import eventually
from tickhawk.cli import app
from tickhawk.cli.commands import COMMANDS
from tickhawk.cli.declare import command
from tickhawk.engine.errors import InputError


@pytest.fixture
def attempt(cli, monkeypatch):
    """Run a function as the body of a command."""

    def run(body, *arguments):
        module = types.SimpleNamespace(attempt=command(lambda: body()))
        monkeypatch.setattr(app, "COMMANDS", ("attempt",))
        monkeypatch.setitem(sys.modules, "tickhawk.cli.commands.attempt", module)
        return cli("attempt", *arguments)

    return run


def raising(error):
    def body():
        raise error

    return body


def test_help_imports_nothing_heavy():
    script = (
        "import sys; from tickhawk.cli import main; "
        f"[main([*name, '--help']) for name in [[], *zip({COMMANDS})]]; "
        "print(*sys.modules, file=sys.stderr)"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert done.stdout.count("Usage:") == len(COMMANDS) + 1
    heavy = {"aiohttp", "aiomqtt", "numba", "numpy", "plotly", "polars", "rich", "scipy"}
    assert not heavy & set(done.stderr.split())


def test_no_arguments_lists_the_commands(cli):
    outcome = cli()
    assert outcome.status == 0
    assert all(f"\n  {name} " in outcome.out for name in COMMANDS)


def test_version(cli):
    assert cli("--version").out.startswith("tickhawk ")


def test_an_unknown_command_is_named(cli):
    outcome = cli("reply")
    assert (outcome.status, "'reply'" in outcome.error) == (2, True)


@pytest.mark.parametrize(
    ("error", "status", "line"),
    [
        (InputError("bad\n\x1b[2Jrow"), 1, r"bad\n\x1b[2Jrow"),
        (FileNotFoundError(2, "No such file", "a.csv"), 1, "a.csv: No such file"),
        (OSError("disk full"), 1, "disk full"),
        (ExceptionGroup("tasks", [InputError("inner")]), 1, "inner"),
        (KeyboardInterrupt(), 130, "interrupted"),
    ],
)
def test_a_users_mistake_is_one_line(attempt, error, status, line):
    assert attempt(raising(error)) == (status, "", f"tickhawk: error: {line}\n")


def test_a_bug_is_not_passed_off_as_a_users_mistake(attempt):
    with pytest.raises(ZeroDivisionError):
        attempt(lambda: 1 / 0)
    with pytest.raises(ExceptionGroup):
        attempt(raising(ExceptionGroup("tasks", [InputError("a"), KeyError("b")])))


def test_sigterm_unwinds_the_command(attempt):
    before = signal.getsignal(signal.SIGTERM)
    assert attempt(lambda: signal.raise_signal(signal.SIGTERM)).status == 143
    assert signal.getsignal(signal.SIGTERM) is before


def test_ctrl_c_in_a_callback_of_the_compiler_is_not_lost(attempt):
    scope = {"__name__": "llvmlite.binding", "signal": signal}
    exec("def callback(): signal.raise_signal(signal.SIGINT)", scope)

    def body():
        ctypes.CFUNCTYPE(None)(scope["callback"])()
        eventually(lambda: False)

    assert attempt(body) == (130, "", "tickhawk: error: interrupted\n")


def test_an_interrupt_that_a_kernel_wrapped_is_still_an_interrupt(attempt):
    def body():
        raise SystemError("returned a result with an exception set") from KeyboardInterrupt()

    assert attempt(body).status == 130


@pytest.mark.parametrize(
    ("redirection", "status", "err"),
    [(">&-", 0, ""), (">/dev/full", 1, "tickhawk: error: No space left on device\n")],
)
def test_a_stdout_that_takes_nothing(redirection, status, err):
    if "full" in redirection and not os.path.exists("/dev/full"):
        pytest.skip("needs /dev/full")
    line = f'PYTHONUNBUFFERED= "$0" -m tickhawk.cli --version {redirection}'
    done = subprocess.run(["sh", "-c", line, sys.executable], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (status, err)


def test_text_that_the_terminal_cannot_show_is_escaped():
    script = "from tickhawk.cli import main; main(); print('\\u65e5')"
    env = os.environ | {"PYTHONIOENCODING": "ascii"}
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, env=env, check=True)
    assert done.stdout.endswith(b"\\u65e5\n")


@pytest.mark.parametrize("arguments", [["--version"], ["--help"]])
def test_a_closed_pipe_is_one_line(arguments):
    reading, writing = os.pipe()
    os.close(reading)
    line = [sys.executable, "-m", "tickhawk.cli", *arguments]
    done = subprocess.run(line, stdout=writing, stderr=subprocess.PIPE, text=True)
    os.close(writing)
    assert (done.returncode, done.stderr) == (141, "tickhawk: error: the output pipe was closed\n")


def chatter():
    logger = logging.getLogger("tickhawk.somewhere")
    logger.debug("small")
    logger.info("plain")
    logger.warning("grave")
    raise InputError("fatal")


def test_log_levels(attempt):
    lines = ["tickhawk: plain", "tickhawk: warning: grave", "tickhawk: error: fatal"]
    assert attempt(chatter).err.splitlines() == lines
    assert attempt(chatter, "--log-level", "warning").err.splitlines() == lines[1:]
    assert "Traceback" in attempt(chatter, "--log-level", "debug").err


def test_json_logs_include_the_last_error(attempt):
    records = [
        json.loads(line) for line in attempt(chatter, "--log-format", "json").err.splitlines()
    ]
    assert [(record["level"], record["message"]) for record in records] == [
        ("info", "plain"),
        ("warning", "grave"),
        ("error", "fatal"),
    ]


def test_compiling_is_announced_once_and_only_when_it_happens(attempt):
    def ours(x):
        return 0 * x

    ours.__module__ = "tickhawk.engine.errors"
    kernel = numba.njit(ours)
    assert attempt(lambda: kernel(1) + kernel(1.5)).err.count("compiling") == 1
    assert attempt(lambda: kernel(1)).err == ""

"""The entry point: finds the command, runs it, and turns a user's mistake into one line."""

import atexit
import contextlib
import gc
import importlib
import logging
import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from typing import NoReturn

import click

from tickhawk.cli.commands import COMMANDS
from tickhawk.cli.logs import log, logging_to_stderr
from tickhawk.engine.errors import InputError


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        module = importlib.import_module(f"tickhawk.cli.commands.{cmd_name}")
        found: click.Command = getattr(module, cmd_name)
        return found


def _show_version(context: click.Context, _: click.Parameter, asked: bool) -> None:
    if asked:
        from importlib import metadata

        try:
            print("tickhawk", metadata.version("tickhawk"))
        except metadata.PackageNotFoundError:
            print("tickhawk (run from source, not installed)")
        context.exit()


@click.group(
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.option(
    "--version", is_flag=True, expose_value=False, callback=_show_version, help="Show the version."
)
def tickhawk() -> None:
    """A streaming Hawkes-process engine for order-book ticks.

    Try `tickhawk demo` first. `tickhawk COMMAND --help` lists a command's options.
    """


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and give its exit status: 1 for bad input, 2 for a bad command line."""
    if argv is None:
        _tune_process()
    arguments = list(sys.argv[1:] if argv is None else argv) or ["--help"]
    with logging_to_stderr(), _sigterm_as_interrupt():
        try:
            with tickhawk.make_context("tickhawk", arguments) as context:
                status = tickhawk.invoke(context)
            sys.stdout.flush()
        except click.exceptions.Exit as stop:
            return stop.exit_code
        except BaseException as error:
            explained = _explain(error)
            if explained is None:
                raise
            message, status = explained
            log.error("%s", message, exc_info=log.isEnabledFor(logging.DEBUG))
        return int(status or 0)


def _tune_process() -> None:
    """Settings for a process of our own, which the library must not impose on another's."""
    # Importing numba makes a great many lasting objects. Searching them for garbage, as they are
    # made and again at exit, took a quarter of a short run.
    gc.set_threshold(20_000)
    atexit.register(gc.freeze)
    # Our matrices are small, and idle BLAS threads spin on the cores that the refits need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


class _Terminated(KeyboardInterrupt):
    """SIGTERM, raised like Ctrl-C so that unfinished files are cleared away."""


def _explain(error: BaseException) -> tuple[str, int] | None:
    """The line and the exit status for an error that is no bug of ours."""
    match error:
        case BaseExceptionGroup():
            parts = [_explain(part) for part in error.exceptions]
            return None if None in parts else parts[0]
        case SystemError(__cause__=BaseException() as cause):
            # A signal that comes while a compiled kernel builds its result is wrapped like this.
            return _explain(cause)
        case click.UsageError():
            path = error.ctx.command_path if error.ctx else "tickhawk"
            return f"{' '.join(error.format_message().split())} (see `{path} --help`)", 2
        case InputError():
            return str(error), 1
        case BrokenPipeError():
            _discard_stdout()
            return "the output pipe was closed", 141
        case OSError():
            place = f"{error.filename}: " if error.filename else ""
            return f"{place}{error.strerror or error or type(error).__name__}", 1
        case MemoryError():
            return "out of memory", 1
        case _Terminated():
            return "terminated", 143
        case KeyboardInterrupt():
            return "interrupted", 130
    return None


def _discard_stdout() -> None:
    """Python flushes stdout as it exits, and would complain of the pipe once more."""
    try:
        sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


@contextlib.contextmanager
def _sigterm_as_interrupt() -> Iterator[None]:
    def terminate(*_: object) -> NoReturn:
        raise _Terminated

    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGTERM, terminate)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)

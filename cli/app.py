"""The entry point: finds the command, runs it, and turns a user's mistake into one line."""

import importlib
import sys
from collections.abc import Sequence

import click

from tickhawk.cli.commands import COMMANDS
from tickhawk.cli.logs import log_last_error, logging_to_stderr
from tickhawk.cli.process import (
    HungUp,
    Terminated,
    discard_unwritable_output,
    prepare_process,
    signals_as_exceptions,
)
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
        prepare_process()
    arguments = list(sys.argv[1:] if argv is None else argv) or ["--help"]
    with logging_to_stderr(arguments), signals_as_exceptions():
        try:
            status = _run(arguments)
            sys.stdout.flush()
        except BaseException as error:
            explained = _explain(error)
            if explained is None:
                raise
            message, status = explained
            log_last_error(message)
        discard_unwritable_output()
        return status


def _run(arguments: list[str]) -> int:
    try:
        with tickhawk.make_context("tickhawk", arguments) as context:
            return int(tickhawk.invoke(context) or 0)
    except click.exceptions.Exit as stop:
        return stop.exit_code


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
            return "the output pipe was closed", 141
        case OSError():
            place = f"{error.filename}: " if error.filename else ""
            return f"{place}{error.strerror or error or type(error).__name__}", 1
        case MemoryError():
            return "out of memory", 1
        case Terminated():
            return "terminated", 143
        case HungUp():
            return "hung up", 129
        case KeyboardInterrupt():
            return "interrupted", 130
    return None

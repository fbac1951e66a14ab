"""`tickhawk backfill`: many files into partitioned Parquet, in parallel."""

import itertools
import time
from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, Any

import click

from tickhawk.cli import values
from tickhawk.cli.declare import command, option
from tickhawk.cli.logs import log, progress_wanted, show_times
from tickhawk.cli.model_options import model_options
from tickhawk.cli.read_options import read_options
from tickhawk.cli.terminal import print_blocks, print_json, progress_bar, table
from tickhawk.engine.errors import InputError
from tickhawk.engine.settings import Settings

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from tickhawk.replay.backfill.job import Progress
    from tickhawk.replay.options import ReadOptions

_LOG_EVERY = 10.0
_LONGEST_WARM_UP = 732 * 86_400
_STAGES = {"files": "Reading", "symbol-days": "Replaying"}


@command
@click.argument("files", nargs=-1, required=True)
@option("-o", "--out", metavar="DIR", required=True, help="The folder to write, or to go on with.")
@option(
    "--workers",
    type=click.IntRange(min=1),
    metavar="N",
    help="Local processes. Unless given, one for each core.",
)
@option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster, as tcp://HOST:8786.")
@option(
    "--warm-up",
    type=values.DURATION,
    help="How much of what came before a day is replayed first. Unless given, twice the window.",
)
@option("--overwrite", is_flag=True, help="Delete what earlier backfills wrote in the folder.")
@option("--json", "as_json", is_flag=True, help="Print one JSON object for each symbol.")
@read_options()
@model_options()
def backfill(
    files: tuple[str, ...],
    out: str,
    workers: int | None,
    scheduler: str | None,
    warm_up: float | None,
    overwrite: bool,
    as_json: bool,
    reading: "ReadOptions",
    settings: Settings,
) -> None:
    """Replay many symbol-days in parallel, into Parquet partitioned by symbol and date.

    FILES are paths or globs, such as 'data/**/*.zip'. Run it again to go on after an interruption,
    or to take in new and changed files. A bad file is reported, and the rest is still done.
    """
    from tickhawk.adapters.rows import open_rows
    from tickhawk.replay.backfill.folder import open_folder
    from tickhawk.replay.backfill.job import Job
    from tickhawk.replay.backfill.worker import Recipe
    from tickhawk.replay.driver import reading_for
    from tickhawk.replay.inputs import expand

    if settings.refit is None:
        raise InputError("a backfill writes a row for each refit, so --refit cannot be off")
    if "-" in (paths := expand(files)):
        raise InputError("a backfill reads each file more than once, so it cannot read stdin")
    if (warm_up := 2 * settings.window if warm_up is None else warm_up) > _LONGEST_WARM_UP:
        raise InputError("--warm-up can be two years at most")
    recipe = Recipe(settings, reading_for(settings, paths, reading), warm_up, open_rows)
    with (
        _executor(workers, scheduler) as executor,
        open_folder(out, recipe, overwrite=overwrite) as folder,
    ):
        job = Job(paths, folder, recipe)
        _follow(job.steps(executor))
        summaries = job.summaries()
    if as_json:
        print_json(summaries)
    elif summaries:
        _print_table(out, summaries)
    if job.failures:
        raise InputError(
            f"files that failed: {job.failures:,}; all else is in {out}, "
            "and the same command tries them again"
        )
    if not any(summary["rows"] for summary in summaries):
        log.warning("no rows: no window had %d events to fit", settings.min_events)


def _executor(workers: int | None, scheduler: str | None) -> AbstractContextManager["Executor"]:
    if scheduler is None:
        from tickhawk.engine.machine import usable_cores
        from tickhawk.replay.backfill.processes import Processes

        return Processes(workers or usable_cores())
    if workers is not None:
        raise InputError("--workers is for local processes; with --scheduler, Dask has the workers")
    from tickhawk.adapters.dask_cluster import dask_executor

    return dask_executor(scheduler)


def _follow(steps: Iterable["Progress"]) -> None:
    """A bar on a terminal, and elsewhere a line now and then."""
    show_times()
    for unit, stage in itertools.groupby(steps, lambda step: step.unit):
        with progress_bar(_STAGES[unit]) as show:
            next_line = 0.0
            for step in stage:
                show(step.done / max(step.total, 1))
                due = time.monotonic() >= next_line or step.done == step.total
                if due and step.total and not progress_wanted():
                    log.info("%s: %d of %d %s", _STAGES[unit].lower(), step.done, step.total, unit)
                    next_line = time.monotonic() + _LOG_EVERY


def _print_table(out: str, summaries: Sequence[dict[str, Any]]) -> None:
    from tickhawk.engine.model.display import reasons

    headings = ("symbol", "from", "to", "days", "replayed now", "rows", "events", "dropped")
    rows = (
        (
            *(summary[name] for name in ("symbol", "first_day", "last_day")),
            *(f"{summary[name]:,}" for name in ("days", "days_replayed", "rows", "events")),
            reasons(summary["dropped"]),
        )
        for summary in summaries
    )
    print_blocks([table(out, headings, rows, words=3)])

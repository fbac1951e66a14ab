"""`tickhawk replay`: recorded files through the engine."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import click

from tickhawk.cli import values
from tickhawk.cli.declare import command, option, option_group
from tickhawk.cli.feed_writers import open_feed
from tickhawk.cli.logs import log, show_times
from tickhawk.cli.model_options import model_options
from tickhawk.cli.read_options import read_options
from tickhawk.cli.serve_options import serve_options
from tickhawk.cli.terminal import print_blocks, print_json, reading_progress
from tickhawk.engine.settings import Settings

if TYPE_CHECKING:
    from tickhawk.replay.driver import Replay, Step
    from tickhawk.replay.options import ReadOptions


@dataclass(frozen=True, slots=True)
class _Playing:
    speed: float | None
    listen: values.Address | None
    matrix_metrics: bool
    to: str | None


_PLAYING_OPTIONS = {
    "speed": option(
        "--speed",
        type=values.POSITIVE,
        help="Play at this multiple of the recorded pace. Unless given, flat out.",
    ),
    **serve_options("off"),
    "to": option(
        "--to",
        metavar="URL",
        help="Send the ticks as a feed too, to mqtt://HOST/PREFIX or kafka://HOST/TOPIC.",
    ),
}


@command
@click.argument("files", nargs=-1, required=True)
@option("--json", "as_json", is_flag=True, help="Print one JSON object for each symbol.")
@option(
    "-o",
    "--out",
    metavar="FILE",
    help="Write a row for each symbol and refit, as .csv, .jsonl, .parquet or .om (OpenMetrics).",
)
@option_group("Playing", "playing", _Playing, _PLAYING_OPTIONS)
@read_options()
@model_options()
def replay(
    files: tuple[str, ...],
    as_json: bool,
    out: str | None,
    playing: _Playing,
    reading: "ReadOptions",
    settings: Settings,
) -> None:
    """Run recorded ticks through the engine, refitting on a rolling window.

    FILES are paths or globs, merged in time order, or - for stdin. Each fit applies at its event
    time, so the results are the same at any speed.
    """
    import asyncio

    from tickhawk.adapters.output import refuse_overwrite
    from tickhawk.adapters.rows import open_rows
    from tickhawk.adapters.words import pauses
    from tickhawk.cli.summaries import replay_blocks
    from tickhawk.engine import Engine, Snapshot
    from tickhawk.engine.stream.precompile import compiling_ahead, precompile_feed
    from tickhawk.replay import read
    from tickhawk.replay.cautions import replay_cautions
    from tickhawk.replay.driver import Replay, reading_for, settle_events
    from tickhawk.replay.summary import PauseLog, summarise

    reading = reading_for(settings, files, reading)
    reader = read(files, replace(reading, book=True) if playing.to else reading)
    with contextlib.ExitStack() as stack:
        rows = None
        if out is not None:
            refuse_overwrite(out, reader.paths)
            rows = stack.enter_context(open_rows(out, settings))
        show = stack.enter_context(reading_progress("Replaying", reader))
        run = Replay(reader, Engine(settle_events(settings, reader)))
        stack.enter_context(compiling_ahead(run.engine.settings))

        paused = PauseLog()

        def take(step: "Step") -> None:
            for report in step[1]:
                if isinstance(report, Snapshot):
                    paused.note(report)
                    if rows:
                        rows.write(report)
            show(run.progress)

        if playing.speed or playing.listen or playing.to:
            show_times()
            # On the loop, the compiler would stall the server, the keep-alives and the pace.
            precompile_feed(run.engine.settings)
            asyncio.run(_play(run, playing, take))
        else:
            for step in run.steps():
                take(step)
        summaries, unowned = summarise(run.engine)
    lasts = [summary.snapshot for summary in summaries]
    if paused.by_symbol:
        name, spans = min(paused.by_symbol.items())
        others = f" ({len(paused.by_symbol):,} symbols had some)" * (len(paused.by_symbol) > 1)
        log.info("the fits of %s left out %s%s", name, pauses(spans), others)
    for caution in replay_cautions(lasts, unowned, settings):
        log.warning("%s", caution)
    if out is not None and not any(last.refits for last in lasts):
        log.warning("%s has no rows, as no fit was made; see --min-events and --window", out)
    if as_json:
        print_json(summary.record() for summary in summaries)
    else:
        print_blocks(replay_blocks(summaries, run.engine.settings))


async def _play(run: "Replay", playing: _Playing, take: Callable[["Step"], None]) -> None:
    async with contextlib.AsyncExitStack() as stack:
        if playing.listen:
            from tickhawk.adapters.server import serve

            server = serve(run, *playing.listen, matrix=playing.matrix_metrics)
            await stack.enter_async_context(server)
        feed = None
        if playing.to:
            feed = await stack.enter_async_context(
                open_feed(playing.to, run.engine.settings.groups)
            )
        async for step in run.play(playing.speed):
            take(step)
            if feed:
                await feed.send(step[0])

"""`tickhawk fit`: one fit for each symbol, with all its data as one window."""

import contextlib
from collections import Counter
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import click

from tickhawk.cli.declare import command, option
from tickhawk.cli.logs import log
from tickhawk.cli.model_options import ROLLING, model_options
from tickhawk.cli.read_options import read_options
from tickhawk.cli.terminal import print_blocks, print_json, progress_bar, reading_progress
from tickhawk.engine.errors import InputError
from tickhawk.engine.settings import Settings

if TYPE_CHECKING:
    from tickhawk.engine.events.window import Window
    from tickhawk.engine.model.results import Fit
    from tickhawk.engine.ticks import Item
    from tickhawk.replay.options import ReadOptions


@command
@click.argument("files", nargs=-1, required=True)
@option("--json", "as_json", is_flag=True, help="Print one JSON object for each symbol.")
@option(
    "--background",
    metavar="FILE",
    help="Write each event's probability of being background to a .csv, .jsonl or .parquet file.",
)
@read_options()
@model_options(without=ROLLING)
def fit(
    files: tuple[str, ...],
    as_json: bool,
    background: str | None,
    reading: "ReadOptions",
    settings: Settings,
) -> None:
    """Fit one model to each symbol, from its first event to its last.

    FILES are paths or globs, merged in time order, or - for stdin.
    """
    from tickhawk.cli.cautions import fit_cautions
    from tickhawk.cli.summaries import fit_blocks
    from tickhawk.engine.inference.fitting import fit_window
    from tickhawk.engine.model.records import fit_record

    fits = {}
    with _background_file(background, files, settings) as write_background:
        windows = _fittable(_read_windows(files, reading, settings), settings)
        with progress_bar("Fitting") as show:
            for symbol, window in windows.items():
                fits[symbol] = fit_window(window, settings)
                show(len(fits) / len(windows))
        write_background(windows, fits)
    for caution in fit_cautions(windows, fits, settings):
        log.warning("%s", caution)
    if as_json:
        print_json(fit_record(symbol, result) for symbol, result in fits.items())
    else:
        print_blocks(fit_blocks(fits, settings))


@contextlib.contextmanager
def _background_file(
    path: str | None, files: tuple[str, ...], settings: Settings
) -> Iterator[Callable[[dict[str, "Window"], dict[str, "Fit"]], None]]:
    """Opened before the fits, so that a path or a link that will not do costs no time."""
    if path is None:
        yield lambda _windows, _fits: None
        return
    from tickhawk.adapters.output import refuse_overwrite
    from tickhawk.adapters.rows.events import background_table, open_table
    from tickhawk.engine.inference.attribution import check_additive, window_background
    from tickhawk.replay.inputs import expand

    check_additive(settings.link)
    if path == "-":
        raise InputError("--background needs a file, since the fits go to stdout")
    refuse_overwrite(path, expand(files))

    def write(windows: dict[str, "Window"], fits: dict[str, "Fit"]) -> None:
        found = {name: window_background(windows[name], fits[name].model) for name in fits}
        write_table(background_table(found))

    with open_table(path) as write_table:
        yield write


def _read_windows(
    files: tuple[str, ...], reading: "ReadOptions", settings: Settings
) -> dict[str, "Window"]:
    """Each symbol's events. The result has no place for the other ticks, so they are logged."""
    from tickhawk.adapters.words import counted, instant
    from tickhawk.cli.cautions import IN_HOURS, no_side
    from tickhawk.cli.summaries import reasons
    from tickhawk.engine.events.pauses import warn_of_strays
    from tickhawk.engine.events.schedule import Schedule
    from tickhawk.engine.events.types import UNKNOWN_SIDE, event_types
    from tickhawk.engine.events.whole_file import windows
    from tickhawk.engine.ticks import Dropped, Side, TickBatch
    from tickhawk.replay import read
    from tickhawk.replay.driver import settle_events

    reader = read(files, reading)
    lacks_side = event_types(settings.events).table == UNKNOWN_SIDE
    ticks, sideless, dropped = 0, 0, Counter[str]()
    schedule, outside, newest = Schedule(settings), Counter[str](), 0

    def items() -> Iterator["Item"]:
        nonlocal ticks, sideless, newest
        for item in reader:
            if isinstance(item, TickBatch):
                inside, newest = item, int(item.time.max(initial=newest))
                if schedule.excludes:
                    shut, beyond = (
                        schedule.outside_session(item.time),
                        schedule.outside_span(item.time),
                    )
                    outside["outside_session"] += int((shut & ~beyond).sum())
                    outside["outside_span"] += int(beyond.sum())
                    inside = item[~(shut | beyond)]
                ticks += len(inside)
                if lacks_side.any():
                    sideless += int(lacks_side[inside.kind * len(Side) + inside.side].sum())
            elif isinstance(item, Dropped):
                dropped[item.reason] += item.count
            show(reader.progress)
            yield item

    with reading_progress("Reading", reader) as show:
        found = windows(items(), settle_events(settings, reader))
    if dropped:
        log.info("dropped while reading: %s", reasons(dropped))
    if +outside and not ticks:
        raise InputError(
            f"nothing to fit: no tick {IN_HOURS}; the last is at {instant(newest)} UTC"
        )
    if +outside:
        log.info("excluded: %s", reasons(+outside))
    for name, window in found.items():
        warn_of_strays(name, window.strays)
        ticks -= len(window.strays)
    if sideless:
        log.warning("%s", no_side(sideless))
    if (ticks := ticks - sideless) > (events := sum(len(one.time) for one in found.values())):
        text = "%s make %s; the rest %s an event, or --events leaves them out"
        joined = "are merged into" if settings.merge else "share a timestamp with"
        log.info(text, counted(ticks, "tick"), counted(events, "event"), joined)
    return found


def _fittable(windows: dict[str, "Window"], settings: Settings) -> dict[str, "Window"]:
    from tickhawk.cli.cautions import named
    from tickhawk.engine.inference.fitting import LEAST_EVENTS, can_fit

    kept = {symbol: window for symbol, window in windows.items() if can_fit(window)}
    need = f"a fit needs {LEAST_EVENTS} events"
    left = [window for symbol, window in windows.items() if symbol not in kept]
    if any(len(window.time) >= LEAST_EVENTS for window in left):
        need += ", and time between them that is no outage"
    if not kept:
        most = max((len(window.time) for window in left), default=0)
        raise InputError(
            f"nothing to fit with --events {settings.events}: {need}; "
            f"the busiest symbol has {most:,}"
        )
    if left:
        log.warning("left out %s: %s", named(sorted(windows.keys() - kept.keys())), need)
    return kept

"""`tickhawk fit`: one fit for each symbol, with all its data as one window."""

import contextlib
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import click

from tickhawk.cli.declare import command, option
from tickhawk.cli.logs import log
from tickhawk.cli.model_options import ROLLING, model_options
from tickhawk.cli.read_options import read_options
from tickhawk.cli.terminal import log_note, print_blocks, print_json, progress_bar, reading_progress
from tickhawk.engine.errors import InputError
from tickhawk.engine.settings import Settings

if TYPE_CHECKING:
    from tickhawk.engine.events.window import Window
    from tickhawk.engine.model.results import Fit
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
    from tickhawk.cli.summaries import fit_blocks
    from tickhawk.engine.inference.fitting import fit_window
    from tickhawk.engine.model.records import fit_record
    from tickhawk.engine.stream.precompile import compiling_ahead
    from tickhawk.replay import read
    from tickhawk.replay.cautions import fit_cautions
    from tickhawk.replay.driver import reading_for
    from tickhawk.replay.whole_fits import fittable, read_windows

    fits = {}
    with (
        _background_file(background, files, settings) as write_background,
        compiling_ahead(settings, streaming=False),
    ):
        reader = read(files, reading_for(settings, files, reading))
        with reading_progress("Reading", reader) as show:

            def tell(note: str) -> None:
                show(reader.progress)  # The reader's own notes come first.
                log_note(note)

            found = read_windows(reader, settings, tell, lambda: show(reader.progress))
        windows = fittable(found, settings, log_note)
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

"""`tickhawk report`: one HTML page on recorded ticks."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from tickhawk.cli.declare import command, option
from tickhawk.cli.logs import log
from tickhawk.cli.model_options import model_options
from tickhawk.cli.read_options import read_options
from tickhawk.engine.errors import InputError
from tickhawk.engine.settings import Settings
from tickhawk.replay.options import ReadOptions

if TYPE_CHECKING:
    from tickhawk.engine.ticks import Item


@command
@click.argument("files", nargs=-1, required=True)
@option("--out", "-o", metavar="FILE.html", default="report.html", help="The page to write.")
@option(
    "--top",
    type=click.IntRange(min=1),
    metavar="COUNT",
    default=5,
    help="How many of the busiest symbols get charts; the rest get a line in a table.",
)
@model_options()
@read_options()
def report(
    files: tuple[str, ...], out: str, top: int, settings: Settings, reading: ReadOptions
) -> None:
    """Write one self-contained HTML page on recorded ticks.

    For each symbol it shows the data's quality, the intensity, the branching ratio through time,
    the kernels, the branching matrix, the residuals, the spectrum, and observed against expected
    counts. It opens offline.
    """
    from tickhawk.adapters.output import refuse_overwrite, whole_file
    from tickhawk.adapters.report import render, survey
    from tickhawk.cli.terminal import progress_bar, reading_progress
    from tickhawk.replay import read
    from tickhawk.replay.driver import reading_for, settle_events
    from tickhawk.replay.origin import without_folder

    if Path(out).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"cannot write {out}: the name must end in .html")
    settings.check_streaming()
    reader = read(files, reading_for(settings, files, reading))
    refuse_overwrite(out, reader.paths)
    with whole_file(out) as partial:
        with reading_progress("Replaying", reader) as show:

            def items() -> Iterator["Item"]:
                for item in reader:
                    yield item
                    show(reader.progress)

            found = survey(items(), settle_events(settings, reader))
        with progress_bar("Fitting"):
            notes = [without_folder(note, reader.paths) for note in reader.notes]
            partial.write_bytes(render(found, _title(reader.paths), notes, top))
    log.info("wrote %s", out)


def _title(paths: Sequence[str | Path]) -> str:
    first = "standard input" if str(paths[0]) == "-" else Path(paths[0]).name
    return first if len(paths) == 1 else f"{first} and {len(paths) - 1:,} more"

"""`tickhawk inspect`: how files are read, and what they hold."""

from typing import TYPE_CHECKING

import click

from tickhawk.cli.declare import command, option
from tickhawk.cli.logs import log
from tickhawk.cli.read_options import read_options
from tickhawk.cli.terminal import print_blocks, print_json, progress_bar
from tickhawk.engine.errors import InputError

if TYPE_CHECKING:
    from tickhawk.replay.options import ReadOptions


@command
@click.argument("files", nargs=-1, required=True)
@option("--json", "as_json", is_flag=True, help="Print one JSON object.")
@read_options()
def inspect(files: tuple[str, ...], as_json: bool, reading: "ReadOptions") -> None:
    """Show how files are read and what they hold, without fitting.

    FILES are paths or globs, merged in time order, or - for stdin.
    """
    from tickhawk.cli.inspection_view import inspection_blocks, options_toml
    from tickhawk.replay import inspection

    with progress_bar("Reading"):
        found = inspection.inspect(files, reading)
    if as_json:
        print_json([found])
    else:
        print_blocks(inspection_blocks(found))
        if found["options"] and not found["error"]:
            print(f"\n{options_toml(found['options'])}")
    for note in found["notes"]:
        log.info("%s", note)
    for warning in found["warnings"]:
        log.warning("%s", warning)
    if found["error"]:
        raise InputError(found["error"])

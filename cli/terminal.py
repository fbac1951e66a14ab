"""What every command shows a person: a progress bar on stderr, and tables on stdout."""

import contextlib
import json
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from tickhawk.cli.logs import log, progress_wanted
from tickhawk.engine.errors import printable

if TYPE_CHECKING:
    from rich.console import Console, RenderableType

    from tickhawk.replay import Reader

UNKNOWN = "-"


def console(*, stderr: bool = False) -> "Console":
    """A console that reads no markup in its text, and cuts no line short in a file or a pipe."""
    from rich.console import Console

    width = None if (sys.stderr if stderr else sys.stdout).isatty() else 1000
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False, width=width)


@contextlib.contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float | None], None]]:
    """Gives a function to call with the share done, or `None` where that is unknown."""
    if not progress_wanted():
        yield lambda _: None
        return
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeElapsedColumn

    columns = (label, BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    screen = console(stderr=True)
    with Progress(*columns, console=screen, transient=True, redirect_stdout=False) as progress:
        task = progress.add_task(label, total=None)
        yield lambda share: progress.update(task, total=1.0 if share else None, completed=share)


@contextlib.contextmanager
def reading_progress(label: str, reader: "Reader") -> Iterator[Callable[[float | None], None]]:
    """A `progress_bar` that also logs the reader's notes as they come, and before any error."""
    told = 0

    def tell() -> None:
        nonlocal told
        for note in reader.notes[told:]:
            log_note(note)
            told += 1

    def show(share: float | None) -> None:
        tell()
        advance(share)

    with progress_bar(label) as advance:
        try:
            tell()
            yield show
        finally:
            tell()


def log_note(note: str) -> None:
    from tickhawk.replay.origin import Doubt

    (log.warning if isinstance(note, Doubt) else log.info)("%s", note)


def print_json(records: Iterable[Mapping[str, Any]]) -> None:
    """One object a line."""
    for record in records:
        print(json.dumps(record, allow_nan=False))


def print_blocks(blocks: Iterable["RenderableType"]) -> None:
    """Tables and paragraphs, with an empty line between them."""
    screen = console()
    texts = []
    for block in blocks:
        with screen.capture() as captured:
            screen.print(block)
        texts.append("\n".join(line.rstrip() for line in captured.get().splitlines()))
    print("\n\n".join(filter(None, texts)))


def table(
    title: str, headings: Sequence[str], rows: Iterable[Sequence[str]], *, words: int = 1
) -> "RenderableType":
    """The first `words` columns hold text, and the rest figures."""
    from rich import box
    from rich.console import Group
    from rich.table import Table
    from rich.text import Text

    grid: Table = Table(box=box.SIMPLE_HEAD, show_edge=False, padding=(0, 1, 0, 0), pad_edge=False)
    for index, heading in enumerate(headings):
        side: Any = "left" if index < words else "right"
        grid.add_column(Text(printable(heading)), justify=side, overflow="fold")
    for row in rows:
        grid.add_row(*(Text(printable(cell)) for cell in row))
    return Group(Text(printable(title), style="bold"), grid)


def figure(value: float | None, form: str = ".3f") -> str:
    """
    >>> figure(0.12345), figure(None), figure(float("nan"))
    ('0.123', '-', '-')
    """
    return UNKNOWN if value is None or value != value else format(value, form)

"""What a file format provides, and how a file finds its format.

Detection may import every format's module, so import heavy packages inside `read`.

What a format may need, and a module here that shows it:

- Lines that are no table: `source.lines()`, in `frames`.
- Binary records: `source.head`, and `framing.walk` over `source.chunks()`, in `itch`.
- A bad row: `yield source.reject("line 7", problem)`, which raises or counts, in `frames`.
- The top of the book: `tops.book_fields` and `tops.Quotes`, or `books.levels` to rebuild it, in
  `tardis`.
- Rows that are no events: `yield Dropped(reason, count, symbol)`, in `lobster`. List a new reason
  in `replay/summary.py`, or it counts as `rejected`.
- Time in which ticks are missing: `yield Outage(symbols, start)`, in `tardis`.
- A guess that the user should know of: `source.note(sentence)`, or `source.warn` if it may make the
  results wrong, in `tardis`.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from importlib import import_module
from typing import Protocol, cast

from tickhawk.engine.ticks import Item
from tickhawk.replay.format_registry import FORMATS
from tickhawk.replay.source import Source


@dataclass(frozen=True, slots=True)
class Contents:
    """What a format makes of one file."""

    items: Iterable[Item]
    """Read once, and lazily: a generator. Batches may be of any size, and in any time order."""
    carries_trades: bool | None = None
    """`None` where only reading the whole file can tell."""
    keep_order: bool = False
    """Pass the items on exactly as they come, unsorted: they are in time order by the format's
    own rules, or their order of arrival matters."""


class Format(Protocol):
    """A module with these two functions."""

    def recognises(self, source: Source) -> bool:
        """Whether the file's first bytes, lines or rows look like this format."""

    def read(self, source: Source) -> Contents:
        """Check what the start of the file allows, and leave the rest to `Contents.items`.

        With `--format`, it is called for files that `recognises` would have turned down.
        """


def format_of(source: Source) -> Format:
    """The format that the options name, or else the first to recognise the file."""
    options = source.options
    name = options.format or next(name for name in FORMATS if _load(name).recognises(source))
    described = not options.format and (options.columns or options.kind_values)
    if name != "table" and described and source.table:
        source.note(f"as columns are named, it is read as a plain table, not by --format {name}")
        name = "table"
    if name != "table" and (options.side_values or options.kind_values):
        source.warn(f"--format {name} knows its own sides and kinds, so their values are not used")
    source.settled["format"] = name
    return _load(name)


def _load(name: str) -> Format:
    return cast(Format, import_module(FORMATS[name]))

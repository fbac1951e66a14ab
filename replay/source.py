"""One file as a format sees it: unpacked, with its start at hand and a place to report to."""

import datetime as dt
import io
import re
from collections.abc import Callable, Iterator
from functools import cached_property
from pathlib import Path, PurePath
from typing import TYPE_CHECKING

from tickhawk.engine.errors import InputError
from tickhawk.engine.ticks import Dropped
from tickhawk.replay import text
from tickhawk.replay.compression import PieceReader, Pieces, peek, unpack
from tickhawk.replay.options import ReadOptions, zone_of

if TYPE_CHECKING:
    from tickhawk.replay.tables.table import Table

HEAD_BYTES = 2**18
BLOCK_BYTES = 4 * 2**20
MOST_NAMED_REJECTS = 5

_LIVE_HEAD_LINES = 20
_DATE = re.compile(r"(?<!\d)(19[7-9]\d|2[01]\d\d)([-_.]?)(0[1-9]|1[0-2])\2([0-3]\d)(?!\d)")
_SUFFIXES = re.compile(r"(\.(csv|tsv|txt|dat|jsonl?|ndjson|parquet|pq|gz|zst|xz|bz2|zip))+$", re.I)
_PERIOD = re.compile(
    r"([-_. ](agg_?)?(trades?|ticks?|quotes?))?(^|[-_. ])"
    r"(19|20)\d\d[-_.]?(0[1-9]|1[0-2])([-_.]?[0-3]\d)?([-_T]\d\d([-_:]?\d\d){0,2})?(?!\d)"
    r"([-_. ](agg_?)?(trades?|ticks?|quotes?))?",
    re.I,
)


class Source:
    """A file, a member of a zip, or standard input. It holds nothing open until it is read."""

    def __init__(
        self,
        name: str,
        open_raw: Callable[[], Pieces],
        options: ReadOptions,
        *,
        size: int | None,
        file_name: str | None = None,
        path: Path | None = None,
    ) -> None:
        self.name = name
        """For messages."""
        self.file_name = PurePath(file_name or name).name
        self.options = options
        self.size = size
        """Bytes as stored; `None` for a pipe, which can be read only once."""
        self.position = 0
        """How many of them have been read."""
        self.path = path
        """Where the stored bytes are, if they are a regular file."""
        self.notes: list[str] = []
        self.rejected = 0
        self.took_symbol = False
        self._open_raw = open_raw
        self.live = size is None and options.order == "file"
        """Whether lines are wanted as soon as they arrive."""
        self._unread: Pieces | None = None

    # Bytes and lines

    @cached_property
    def head(self) -> bytes:
        """The first bytes, unpacked."""
        head, pieces = peek(self._unpacked(), self._enough)
        if self.options.on_error == "stop" and not self._enough(head):
            pieces = iter(list(pieces))  # An early cut is named before what is left is judged.
        self._unread = pieces if self.size is None else None
        self.position = 0
        return head[:HEAD_BYTES]

    def forget(self) -> None:
        """Let go of the file's start, if it can be read again; a pattern may match thousands."""
        if self.size is not None:
            for name in ("head", "head_lines", "table"):
                vars(self).pop(name, None)

    def chunks(self) -> Pieces:
        """The unpacked bytes from the start, in pieces of any size."""
        if self.size is not None:
            return self._unpacked()
        if not self.head or self._unread is None:
            raise InputError(f"{self.name} is a pipe, and cannot be read twice")
        pieces, self._unread = self._unread, None
        return pieces

    def stream(self) -> io.BufferedReader:
        """`chunks` as a file."""
        return io.BufferedReader(PieceReader(self.chunks()))

    def blocks(self) -> Iterator[text.Lines]:
        """The text from the start, in large runs of whole lines."""
        size, encoding = None if self.live else BLOCK_BYTES, self._encoding
        return text.blocks_of(self.chunks(), size, encoding, self.name, self.note)

    def lines(self) -> Iterator[tuple[int, str]]:
        """Each line that is not blank, stripped, with its number."""
        for block in self.blocks():
            for number, line in enumerate(block.data.decode().split("\n"), block.first):
                if stripped := line.strip():
                    yield number, stripped

    @cached_property
    def head_lines(self) -> list[str]:
        """The lines of `head`, blank ones too; none for a binary file. A lone line may be cut."""
        if not text.is_text(self.head):
            return []
        # A character may be cut in two, and bad bytes are for the full reading to report.
        head = self.head.decode(self._encoding, "replace").encode() if self._encoding else self.head
        if len(self.head) == HEAD_BYTES or self.live:
            head = head[: max(head.rfind(b"\n"), head.rfind(b"\r")) + 1] or head
        blocks = text.blocks_of(iter([head]), HEAD_BYTES, None, self.name, lambda _: None)
        lines = b"".join(block.data for block in blocks).decode().split("\n")[:-1]
        return [line.rstrip("\r") for line in lines]

    @cached_property
    def table(self) -> "Table | None":
        """The file as rows and columns, if it is delimited text, JSON or Parquet."""
        from tickhawk.replay.tables import open_table

        return open_table(self)

    # What the options and the file's name say

    def symbol(self, default: str | None = None) -> str:
        """For a file with no symbol column: `--symbol`, `default`, or its name less the date."""
        self.took_symbol = True
        stem = _PERIOD.sub("", _SUFFIXES.sub("", self.file_name)).strip("-_. ")
        # Bytes that are no text in a name would fail every writer downstream.
        return (self.options.symbol or default or stem or "ticks").encode(errors="replace").decode()

    def date(self) -> dt.date | None:
        """For times that count from midnight: `--date`, or a date in the file's name."""
        if self.options.date:
            return self.options.date
        for year, _, month, day in _DATE.findall(self.file_name):
            try:
                return dt.date(int(year), int(month), int(day))
            except ValueError:
                continue
        return None

    def zone(self, default: str = "UTC") -> dt.tzinfo:
        """`--timezone`, or the vendor's own."""
        return zone_of(self.options.timezone or default)

    # Reporting

    def note(self, sentence: str) -> None:
        """Tell the user, once, what was chosen or noticed. The file's name is put before it."""
        if sentence not in self.notes:
            self.notes.append(sentence)

    def error(self, problem: str) -> InputError:
        """An error about the file as a whole."""
        return InputError(f"{self.name}: {problem}")

    def reject(self, place: str, problem: str, count: int = 1) -> Dropped:
        """Stop at a bad row or, with `--on-error skip`, give the item that counts it.

        `place` is such as `line 7`; `count` takes in further bad rows that go unnamed.
        """
        if self.options.on_error == "stop":
            raise InputError(f"{self.name}, {place}: {problem} (--on-error skip passes over it)")
        if self.rejected < MOST_NAMED_REJECTS:
            self.note(f"skipped {place}: {problem}")
        self.rejected += count
        return Dropped("malformed", count)

    @cached_property
    def _encoding(self) -> str | None:
        marked = text.encoding_of(self.head)
        return None if marked == "utf-8" else marked or self.options.encoding

    def _enough(self, head: bytes) -> bool:
        return len(head) >= HEAD_BYTES or (self.live and head.count(b"\n") >= _LIVE_HEAD_LINES)

    def _unpacked(self) -> Pieces:
        def counted() -> Pieces:
            self.position = 0
            for piece in self._open_raw():
                self.position += len(piece)
                yield piece

        return unpack(counted(), self.name)

"""One file as bytes or lines: unpacked, and with its start at hand."""

import contextlib
import io
import itertools
import tempfile
from collections.abc import Callable, Iterator
from functools import cached_property
from pathlib import Path
from typing import IO

from tickhawk.engine.errors import InputError
from tickhawk.replay import text_lines
from tickhawk.replay.compression import PieceReader, Pieces, peek, unpack
from tickhawk.replay.options import ReadOptions
from tickhawk.replay.origin import Origin

HEAD_BYTES = 2**18
BLOCK_BYTES = 4 * 2**20
SURVEYED_BYTES = 32 * 2**20
"""How much of a packed file is unpacked a second time, to be sampled."""

_LONGEST_SAMPLED_LINE = 2**16
_LIVE_HEAD_LINES = 20


class InputFile(Origin):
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
        super().__init__(name, options, file_name)
        self.size = size
        """Bytes as stored; `None` for a pipe, which can be read only once."""
        self.position = 0
        """How many of them have been read."""
        self.path = path
        """Where the stored bytes are, if they are a regular file."""
        self._open_raw = open_raw
        self.live = size is None and options.order == "file"
        """Whether lines are wanted as soon as they arrive."""
        self._unread: Pieces | None = None

    @property
    def can_reread(self) -> bool:
        return self.size is not None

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
            for name in ("head", "head_lines", "_copy"):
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

    def blocks(self) -> Iterator[text_lines.Lines]:
        """The text from the start, in large runs of whole lines."""
        size, encoding = None if self.live else BLOCK_BYTES, self._encoding
        return text_lines.blocks_of(self.chunks(), size, encoding, self.name, self.note)

    def lines(self) -> Iterator[tuple[int, str]]:
        """Each line that is not blank, stripped, with its number."""
        for block in self.blocks():
            for number, line in enumerate(block.data.decode().split("\n"), block.first):
                if stripped := line.strip():
                    yield number, stripped

    @cached_property
    def head_lines(self) -> list[str]:
        """The lines of `head`, blank ones too; none for a binary file. A lone line may be cut."""
        if not text_lines.is_text(self.head):
            return []
        # A character may be cut in two, and bad bytes are for the full reading to report.
        head = self.head.decode(self._encoding, "replace").encode() if self._encoding else self.head
        if len(self.head) == HEAD_BYTES or self.live:
            head = head[: max(head.rfind(b"\n"), head.rfind(b"\r")) + 1] or head
        return _lines_of(head, self.name)

    def later_lines(self, first: int, runs: int, length: int) -> list[str]:
        """Runs of lines from all over the text that follows its `first` lines, up to its end."""
        if not self.can_reread or len(self.head) < HEAD_BYTES:
            lines = self.head_lines[first:]
            step = max(length, len(lines) // runs)
            last = len(lines) - length
            return [line for at, line in enumerate(lines) if at % step < length or at >= last]
        with self._plain_text() as file:
            for _ in itertools.islice(file, min(first, len(self.head_lines))):
                pass
            start, end = file.tell(), file.seek(0, io.SEEK_END)
            # The last run is placed so that it reaches the end.
            span = max(end - start - length * start // min(first, len(self.head_lines)) // 2, 0)
            found: list[bytes] = []
            file.seek(start)
            for place in (start + span * run // (runs - 1) for run in range(runs)):
                if place > file.tell():
                    file.seek(place)
                    file.readline(_LONGEST_SAMPLED_LINE)
                found += (file.readline(_LONGEST_SAMPLED_LINE) for _ in range(length))
        return _lines_of(b"".join(line for line in found if line.endswith(b"\n")), self.name)

    def seekable(self) -> Path | IO[bytes]:
        """The unpacked bytes where they can be read in any order: the file itself, or a copy."""
        if self.path and not self._is_packed():
            return self.path
        self._copy.seek(0)
        return self._copy

    @cached_property
    def _copy(self) -> IO[bytes]:
        try:
            copy = tempfile.TemporaryFile()  # noqa: SIM115 (it lives as long as its reader)
            copy.writelines(self.chunks())
            copy.flush()
        except OSError as error:
            folder = tempfile.gettempdir()
            raise self.error(f"cannot copy it to {folder}: {error.strerror}") from None
        return copy

    @cached_property
    def _encoding(self) -> str | None:
        marked = text_lines.encoding_of(self.head)
        return None if marked == "utf-8" else marked or self.options.encoding

    def _is_packed(self) -> bool:
        return next(self._open_raw(), b"")[:4] != self.head[:4]

    def _plain_text(self) -> IO[bytes]:
        """The file itself if any line of it can be reached, or else a copy of its start."""
        if self.path and not self._is_packed() and not self._encoding and b"\n" in self.head:
            return self.path.open("rb")
        copy = io.BytesIO()
        with contextlib.suppress(InputError):  # Damage is for the full reading to report.
            for block in self.blocks():
                if copy.write(block.data) and copy.tell() >= SURVEYED_BYTES:
                    break
        self.position = copy.seek(0)
        return copy

    def _enough(self, head: bytes) -> bool:
        return len(head) >= HEAD_BYTES or (self.live and head.count(b"\n") >= _LIVE_HEAD_LINES)

    def _unpacked(self) -> Pieces:
        def counted() -> Pieces:
            self.position = 0
            for piece in self._open_raw():
                self.position += len(piece)
                yield piece

        return unpack(counted(), self.name)


def _lines_of(data: bytes, name: str) -> list[str]:
    blocks = text_lines.blocks_of(iter([data]), HEAD_BYTES, None, name, lambda _: None)
    lines = b"".join(block.data for block in blocks).decode().split("\n")[:-1]
    return [line.rstrip("\r") for line in lines]

"""Text in whatever encoding and line ends it was saved with, as blocks of whole UTF-8 lines."""

import codecs
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from tickhawk.engine.errors import InputError
from tickhawk.replay.compression import CutOff, Pieces

MAX_LINE_BYTES = 16 * 2**20

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_WINDOWS = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
"""From the stand-in for a byte that is no UTF-8 to its letter in Windows-1252."""


class Lines(NamedTuple):
    first: int
    """The number of the first line, counted from 1."""
    total: int
    data: bytes
    """Valid UTF-8 that ends with a line feed. A carriage return may stand before each."""


def encoding_of(head: bytes) -> str | None:
    """The encoding that a byte-order mark, or a zero in every second byte, gives away.

    >>> encoding_of("time\\n".encode("utf-16-le")), encoding_of(b"time\\n")
    ('utf-16-le', None)
    """
    for mark, name in _MARKS.items():
        if head.startswith(mark):
            return name
    even, odd = head[:2048:2], head[1:2048:2]
    for name, high, low in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if high.count(0) > 0.6 * len(high) and low.count(0) <= 0.01 * len(low):
            return name
    return None


def is_text(head: bytes) -> bool:
    """Whether a file starts like text."""
    start = head[:4096].rstrip(b"\0")
    controls = len(start) - len(start.translate(None, bytes([*range(9), *range(14, 26)])))
    return encoding_of(head) is not None or (bool(start) and controls <= len(start) // 100)


def count_byte(data: bytes, byte: str) -> int:
    """`data.count`, several times as fast."""
    text, step = np.frombuffer(data, np.uint8), 2**17  # Each mask stays in the cache.
    parts = (text[start : start + step] for start in range(0, len(text), step))
    return sum(int(np.count_nonzero(part == ord(byte))) for part in parts)


def blocks_of(
    pieces: Pieces, size: int | None, encoding: str | None, name: str, note: Callable[[str], None]
) -> Iterator[Lines]:
    """Runs of whole lines, of about `size` bytes or else as they come. UTF-8 is the default."""
    first = 1
    if encoding:
        pieces = _recode(pieces, encoding, name)
    pieces = _line_feeds(pieces)
    if size:
        pieces = (piece[at : at + size] for piece in pieces for at in range(0, len(piece), size))
    try:
        for data in _whole_lines(pieces, size or 1):
            if not data.isascii():
                # Files joined end to end have a mark each.
                data = _as_utf8(data, note).replace(codecs.BOM_UTF8, b"")
            total = count_byte(data, "\n")
            yield Lines(first, total, data)
            first += total
    except _TooLong:
        raise InputError(
            f"{name}, line {first}: the line is longer than the limit of {MAX_LINE_BYTES >> 20} MiB"
        ) from None


class _TooLong(Exception):
    pass


def _whole_lines(pieces: Pieces, size: int) -> Pieces:
    whole: list[bytes | memoryview] = []
    unfinished: list[bytes] = []
    whole_bytes = unfinished_bytes = 0
    try:
        for piece in pieces:
            end = piece.rfind(b"\n") + 1
            if unfinished_bytes + (piece.find(b"\n") if end else len(piece)) > MAX_LINE_BYTES:
                raise _TooLong
            if end:
                whole += [*unfinished, memoryview(piece)[:end]]
                whole_bytes += unfinished_bytes + end
                unfinished, unfinished_bytes = [], 0
            unfinished.append(piece[end:])
            unfinished_bytes += len(piece) - end
            if whole_bytes >= size:
                yield b"".join(whole)
                whole, whole_bytes = [], 0
    except (CutOff, _TooLong):
        if whole:
            yield b"".join(whole)
        raise
    # DOS ends a file with Ctrl-Z, and a crash may leave zeros.
    if last := b"".join(unfinished).rstrip(b"\x1a\0"):
        whole += [last, b"\n"]
    if whole:
        yield b"".join(whole)


def _line_feeds(pieces: Pieces) -> Pieces:
    """Old Mac files end their lines with a carriage return alone; the first piece tells."""
    bare = None
    for piece in pieces:
        if bare is None and (b"\n" in piece or b"\r" in piece[:-1]):
            bare = piece.count(b"\r", 0, 2**16) > 2 * piece.count(b"\n", 0, 2**16)
        yield piece.replace(b"\r", b"\n") if bare else piece


def _recode(pieces: Pieces, encoding: str, name: str) -> Pieces:
    decoder, line = codecs.getincrementaldecoder(encoding)(), 1
    try:
        for piece in pieces:
            text = decoder.decode(piece)
            line += text.count("\n")
            yield text.encode()
        yield decoder.decode(b"", final=True).encode()
    except UnicodeError as error:
        if isinstance(error, UnicodeDecodeError):
            line += error.object[: error.start].decode(error.encoding, "replace").count("\n")
        raise InputError(
            f"{name}, line {line}: the text is not valid {encoding}; name another with --encoding"
        ) from None


def _as_utf8(data: bytes, note: Callable[[str], None]) -> bytes:
    try:
        data.decode()
    except UnicodeDecodeError:
        note("the text is not UTF-8, and is read as Windows-1252; --encoding names another")
        return data.decode(errors="surrogateescape").translate(_WINDOWS).encode()
    return data

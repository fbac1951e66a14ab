"""Compressed streams, told by their first bytes and unpacked piece by piece."""

import bz2
import gzip
import io
import itertools
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeAlias

from tickhawk.engine.errors import InputError

Pieces: TypeAlias = Iterator[bytes]

PIECE_BYTES = 2**20

_ZSTD_STEP = 2048
"""zstandard puts no bound on its output, so the input is rationed: this gives at most 64 MiB."""
_MOST_LAYERS = 3


class CutOff(InputError):
    """A file ends before it should. What came before the cut is sound."""


class PieceReader(io.RawIOBase):
    """Pieces of bytes as a readable file."""

    def __init__(self, pieces: Iterable[bytes]) -> None:
        self._pieces = filter(None, pieces)
        self._rest = memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        rest = self._rest or memoryview(next(self._pieces, b""))
        size = min(len(buffer), len(rest))
        buffer[:size], self._rest = rest[:size], rest[size:]
        return size


def pieces_of(file: Any) -> Pieces:
    """What a buffered file holds, without waiting for more than it has at hand."""
    return iter(lambda: file.read1(PIECE_BYTES), b"")


def peek(pieces: Pieces, enough: Callable[[bytes], bool]) -> tuple[bytes, Pieces]:
    """The first bytes, and all the pieces again."""
    head = b""
    try:
        while not enough(head) and (piece := next(pieces, None)) is not None:
            head += piece
    except CutOff as error:
        if not head:
            raise
        pieces = _failing(error)
    return head, itertools.chain([head], pieces)


def unpack(pieces: Pieces, name: str) -> Pieces:
    """The same bytes with any gzip, zstd, xz or bzip2 compression undone."""
    for _ in range(_MOST_LAYERS):
        head, pieces = peek(pieces, lambda head: len(head) >= 10)
        found = [kind for kind, (magic, _) in _CODECS.items() if re.match(magic, head)]
        if not found:
            break
        pieces = checked(_CODECS[found[0]][1](pieces), name, found[0])
    return pieces


def checked(pieces: Pieces, name: str, kind: str) -> Pieces:
    """Turn the failures of a decompressor into errors that name the file."""
    try:
        yield from pieces
    except EOFError:
        raise CutOff(f"{name}: the {kind} archive is truncated; fetch or copy it again") from None
    except (OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise InputError(f"{name}: the {kind} archive is damaged ({error})") from None


def _failing(error: CutOff) -> Pieces:
    yield from ()
    raise error


def _through(opener: Callable[[Any], Any]) -> Callable[[Pieces], Pieces]:
    return lambda pieces: pieces_of(opener(io.BufferedReader(PieceReader(pieces))))


def _zstd(pieces: Pieces) -> Pieces:
    # The library's own stream reader takes a truncated file for a whole one.
    import zstandard

    codec = zstandard.ZstdDecompressor(max_window_size=2**31)
    frame = codec.decompressobj()
    for piece in pieces:
        for start in range(0, len(piece), _ZSTD_STEP):
            data = piece[start : start + _ZSTD_STEP]
            while data:
                if frame.eof:
                    frame = codec.decompressobj()
                try:
                    yield frame.decompress(data)
                except zstandard.ZstdError as error:
                    raise OSError(error) from None
                data = frame.unused_data if frame.eof else b""
    if not frame.eof:
        raise EOFError


_CODECS: dict[str, tuple[bytes, Callable[[Pieces], Pieces]]] = {
    "gzip": (rb"\x1f\x8b", _through(gzip.open)),
    "zstd": (rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18", _zstd),
    "xz": (rb"\xfd7zXZ\x00", _through(lzma.open)),
    "bzip2": (rb"BZh[1-9](1AY&SY|\x17rE8P\x90)", _through(bz2.open)),
}

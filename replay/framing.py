"""Walking a file of binary records: across chunks, past damage, and up to a cut."""

import re
from collections.abc import Callable, Generator, Iterator
from typing import TypeAlias

from tickhawk.engine.ticks import Item, Outage
from tickhawk.replay.compression import CutOff, Pieces
from tickhawk.replay.source import Source

CHUNK_BYTES = 2 * 2**20

Decoding: TypeAlias = Generator[Item, None, tuple[int, str | None]]
"""Yields items, then returns where it stopped and what is wrong with the record there, if any."""

_LONGEST_SYNC = 1024


def walk(
    source: Source,
    pieces: Pieces,
    decode: Callable[[bytes, int], Decoding],
    sync: re.Pattern[bytes],
    offset: int = 0,
) -> Iterator[Item]:
    """Give `decode` each chunk and a position in it, from which it reads all the whole records.

    A bad record that is skipped is an outage, and reading goes on at the next match of `sync`.
    `offset` is where in the file the pieces start.
    """
    data, lost = b"", False
    for chunk in _chunks(pieces):
        data, position = data + chunk, 0
        while True:
            if lost:
                if not (found := sync.search(data, position)):
                    position = max(position, len(data) - _LONGEST_SYNC)
                    break
                position = found.start()
            position, problem = yield from decode(data, position)
            lost = problem is not None
            if problem is None:
                break
            yield source.reject(f"byte {offset + position:,}", problem)
            yield Outage()
            position += 1
        data, offset = data[position:], offset + position
    if data and not lost:
        raise CutOff(f"{source.name}: the file is truncated, inside the record at byte {offset:,}")


def _chunks(pieces: Pieces) -> Pieces:
    data = bytearray()
    try:
        for piece in pieces:
            data += piece
            while len(data) >= CHUNK_BYTES:
                yield bytes(data[:CHUNK_BYTES])
                del data[:CHUNK_BYTES]
    except CutOff:
        yield bytes(data)
        raise
    yield bytes(data)

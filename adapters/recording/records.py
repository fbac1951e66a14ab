"""The format of a recording.

A recording is a stream of msgpack values: the map `{"format": "tickhawk-recording", "version": 2}`,
then records `["th", crc32, payload]`, whose payload is the packed bytes of one map. Each record is
spelled at full width, so a torn one is told by its checksum and the next is found by its start.

Version 2 adds the columns of the book. A reader of version 1 passes over them, so a log of that
version is appended to as it stands: its header is part of its fingerprint, and must not change.
"""

import hashlib
import os
import struct
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from io import FileIO
from typing import Any

import msgpack
import numpy as np

from tickhawk.engine.errors import InputError
from tickhawk.engine.ticks import (
    AMOUNTS,
    Dropped,
    Item,
    Kind,
    Outage,
    Side,
    TickBatch,
    as_nanoseconds,
)

VERSION = 2
MAGIC = b"\x82\xa6format\xb2tickhawk-recording\xa7version"
MAX_RECORD_BYTES = 16 * 2**20
FINGERPRINT_BYTES = 2**16
HEADER = MAGIC + bytes([VERSION])

_MARK = b"\x93\xa2th\xce"
_BINARY = b"\xc6"
_PREFIX = struct.Struct(">5sIcI")
_RECORD_TICKS = 50_000
_COLUMNS = {
    "time": "<i8",
    "symbol": "<i4",
    "kind": "u1",
    "side": "u1",
    **dict.fromkeys(AMOUNTS, "<f8"),
}


@dataclass(frozen=True, slots=True)
class Start:
    """Recording began or resumed here. Unless `follows`, what came just before is missing."""

    torn_bytes: int = 0
    """What a crash had left of a record here, and the recorder removed."""
    follows: tuple[bytes, int] | None = None
    """The fingerprint and the size of the file that this one continues."""
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, slots=True)
class Damage:
    """Bytes that are no whole record."""

    offset: int
    size: int
    at_end: bool
    """Nothing whole follows, as after a crash."""


def fingerprint(head: bytes) -> bytes:
    """What the next file of a rotated set knows a file by, given its first bytes."""
    return hashlib.blake2b(head[:FINGERPRINT_BYTES], digest_size=8).digest()


def encode(entry: Item | Start) -> bytes:
    """The records of one entry."""
    return b"".join(map(_frame, _fields(entry)))


def find_end(file: FileIO, place: str) -> tuple[int, int]:
    """Where a file's last whole record ends, and how many bytes follow it."""
    file.seek(0)
    head = file.read(len(HEADER))
    if len(head) < len(HEADER) and HEADER.startswith(head):
        return 0, len(head)
    _check_header(head, place)
    # Searching from the end makes opening a large log as quick as a small one. It is read, not
    # mapped, since a mapped file that something else cuts would kill the process.
    size = stop = file.seek(0, os.SEEK_END)
    end = len(HEADER)
    while stop > len(HEADER) and end == len(HEADER):
        first = max(stop - MAX_RECORD_BYTES, len(HEADER))
        file.seek(first)
        data = file.read(2 * MAX_RECORD_BYTES + _PREFIX.size)
        start, stop = stop - first + len(_MARK), first
        while (start := data.rfind(_MARK, 0, start)) >= 0:
            if payload := _payload(data, start):
                end = first + start + _PREFIX.size + len(payload)
                break
    file.seek(end)
    # After a power cut, the tail of a file may be zeros.
    if not _MARK.startswith(file.read(len(_MARK)).rstrip(b"\0")):
        raise InputError(f"{place}: from byte {end:,} it holds something else")
    return end, size - end


def read_recording(pieces: Iterable[bytes], name: str) -> Iterator[Item | Start | Damage]:
    """What a recording holds, in order, from its bytes in pieces of any size."""
    data, unread = bytearray(), filter(None, pieces)

    def fill(size: int) -> bool:
        while len(data) < size and (more := next(unread, b"")):
            data.extend(more)
        return len(data) >= size

    if not fill(len(HEADER)) and data and HEADER.startswith(data):
        yield Damage(0, len(data), at_end=True)
        return
    _check_header(bytes(data[: len(HEADER)]), name)
    offset = whole_until = step = len(HEADER)
    while True:
        del data[:step]
        if not fill(_PREFIX.size):
            break
        if data.startswith(_MARK):
            fill(_PREFIX.size + min(_PREFIX.unpack_from(data)[3], MAX_RECORD_BYTES))
        if payload := _payload(data, 0):
            if offset > whole_until:
                yield Damage(whole_until, offset - whole_until, at_end=False)
            yield _decode(payload, f"{name}, byte {offset:,}")
            step = _PREFIX.size + len(payload)
            whole_until = offset + step
        elif (step := data.find(_MARK, 1)) < 0:
            step = len(data) - len(_MARK)
        offset += step
    if rest := offset + len(data) - whole_until:
        yield Damage(whole_until, rest, at_end=True)


def _check_header(head: bytes, place: str) -> None:
    if len(head) < len(HEADER) or not head.startswith(MAGIC):
        raise InputError(f"{place}: it is not a tickhawk recording")
    if not 1 <= head[-1] <= VERSION:
        raise InputError(
            f"{place}: it is a version {head[-1]} recording, and this tickhawk knows 1 to {VERSION}"
        )


def _frame(fields: dict[str, Any]) -> bytes:
    payload: bytes = msgpack.packb(fields, unicode_errors="surrogatepass")
    return _PREFIX.pack(_MARK, zlib.crc32(payload), _BINARY, len(payload)) + payload


def _payload(data: bytes | bytearray, start: int) -> bytes | None:
    """The payload of the record that starts here, if it is whole."""
    if len(data) - start < _PREFIX.size:
        return None
    mark, checksum, binary, size = _PREFIX.unpack_from(data, start)
    if mark != _MARK or binary != _BINARY or size > MAX_RECORD_BYTES:
        return None
    payload = bytes(data[start + _PREFIX.size : start + _PREFIX.size + size])
    return payload if len(payload) == size and zlib.crc32(payload) == checksum else None


def _fields(item: Item | Start) -> Iterator[dict[str, Any]]:
    if isinstance(item, Start):
        more = {"follows": item.follows, "notes": item.notes}
        yield {"type": "start", "torn_bytes": item.torn_bytes} | {
            k: v for k, v in more.items() if v
        }
    elif isinstance(item, Outage):
        yield {"type": "outage", "symbols": item.symbols, "start": item.start, "end": item.end}
    elif isinstance(item, Dropped):
        count = int(item.count)
        yield {"type": "dropped", "reason": item.reason, "count": count, "symbol": item.symbol}
    else:
        for first in range(0, len(item), _RECORD_TICKS):
            fields: dict[str, Any] = {"type": "ticks", "symbols": item.symbols}
            for name, dtype in _COLUMNS.items():
                if (column := getattr(item, name)) is not None:
                    rows = column[first : first + _RECORD_TICKS]
                    fields[name] = rows.astype(dtype, copy=False).tobytes()
            yield fields


def _decode(payload: bytes, place: str) -> Item | Start:
    try:
        fields = msgpack.unpackb(payload, use_list=False, unicode_errors="surrogatepass")
        match fields["type"]:
            case "ticks":
                return _ticks(fields)
            case "outage":
                symbols = None if fields["symbols"] is None else _names(fields["symbols"])
                return Outage(symbols, _instant(fields["start"]), _instant(fields["end"]))
            case "dropped" if fields["count"] >= 0:
                symbol = None if fields["symbol"] is None else _names((fields["symbol"],))[0]
                return Dropped(str(fields["reason"]), int(fields["count"]), symbol)
            case "start":
                follows = (pair := fields.get("follows")) and (pair[0][:8], int(pair[1]))
                notes = _names(fields.get("notes", ()))
                return Start(int(fields["torn_bytes"]), follows or None, notes)
        raise ValueError(f"{fields!r:.80}")
    except (ArithmeticError, LookupError, TypeError, ValueError) as error:
        raise InputError(f"{place}: the record is not valid ({error})") from None


def _names(symbols: object) -> tuple[str, ...]:
    if not isinstance(symbols, tuple) or not all(isinstance(symbol, str) for symbol in symbols):
        raise ValueError(f"{symbols!r:.40} are no symbols")
    return symbols


def _instant(time: int | None) -> int | None:
    return None if time is None else int(as_nanoseconds(time).item())


def _ticks(fields: dict[str, Any]) -> TickBatch:
    columns: dict[str, Any] = {
        name: np.frombuffer(bytearray(fields[name]), dtype)
        for name, dtype in _COLUMNS.items()
        if name in fields
    }
    symbols, codes = _names(fields["symbols"]), columns.pop("symbol", None)
    batch = TickBatch(symbols=symbols, symbol=codes, **columns)
    # Kernels index with these unchecked, and another program may have written the file.
    as_nanoseconds(batch.time)
    if (
        any(len(column) != len(batch) for column in columns.values())
        or batch.kind.max() >= len(Kind)
        or batch.side.max() >= len(Side)
        or not symbols
        or (codes is not None and len(codes) != len(batch))
        or (codes is not None and codes.view(np.uint32).max() >= len(symbols))
    ):
        raise ValueError("its columns do not fit together")
    return batch

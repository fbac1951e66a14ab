"""States as bytes. Decoding runs no code from the data.

    "tickhawk checkpoint\\n"
    version            2 bytes, little-endian like every number here
    for each state:    its length in 8 bytes, then msgpack of [name, state]
    CRC-32             4 bytes, of all that comes before

An array is msgpack extension 1, holding msgpack of [dtype, shape, bytes]. Every later version
keeps the first two fields and the last, so that a newer checkpoint is told from a damaged one.
A new layout raises `VERSION`, keeps the older layout's reader, and adds a sample to the tests.

>>> decode(b"".join(encode({"BTC": {"events": [3]}})))
{'BTC': {'events': [3]}}
"""

import itertools
import struct
import zlib
from collections.abc import Iterator
from typing import Any

import msgpack
import numpy as np

from tickhawk.engine.errors import InputError
from tickhawk.engine.live.protocols import States

VERSION = 1

_MAGIC = b"tickhawk checkpoint\n"
_HEADER = struct.Struct(f"<{len(_MAGIC)}sH")
_LENGTH = struct.Struct("<Q")
_CHECKSUM = struct.Struct("<I")
_ARRAY = 1
_DTYPES = frozenset(np.dtype(code).newbyteorder("<").str for code in "?bBhHiIqQfd")


class DamagedError(InputError):
    """The bytes are not a whole checkpoint."""


def encode(states: States) -> Iterator[bytes]:
    """A checkpoint in pieces, a state at a time, so that it need never be in memory whole."""
    records = (msgpack.packb(pair, default=_pack_numpy) for pair in states.items())
    body = (piece for record in records for piece in (_LENGTH.pack(len(record)), record))
    checksum = 0
    for piece in itertools.chain([_HEADER.pack(_MAGIC, VERSION)], body):
        checksum = zlib.crc32(piece, checksum)
        yield piece
    yield _CHECKSUM.pack(checksum)


def decode(data: bytes) -> States:
    """The states in a checkpoint; `DamagedError`, or `InputError` for a newer version."""
    if len(data) < _HEADER.size + _CHECKSUM.size or not data.startswith(_MAGIC):
        raise DamagedError("it does not start as a checkpoint does")
    body = memoryview(data)[: -_CHECKSUM.size]
    if _CHECKSUM.pack(zlib.crc32(body)) != data[-_CHECKSUM.size :]:
        raise DamagedError("its checksum is wrong")
    if (version := _HEADER.unpack_from(body)[1]) != VERSION:
        raise InputError(f"it has version {version}, and this tickhawk reads {VERSION}; upgrade")
    states, place = {}, _HEADER.size
    try:
        while place < len(body):
            start = place + _LENGTH.size
            place = start + _LENGTH.unpack_from(body, place)[0]
            name, state = msgpack.unpackb(body[start:place], ext_hook=_unpack_array)
            if not (isinstance(name, str) and isinstance(state, dict)):
                raise TypeError
            states[name] = state
    except (ValueError, TypeError, OverflowError, struct.error):
        raise DamagedError(f"the state after the first {len(states)} cannot be read") from None
    return states


def _pack_numpy(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    dtype = value.dtype.newbyteorder("<") if isinstance(value, np.ndarray) else None
    if dtype is None or dtype.str not in _DTYPES:
        raise TypeError(f"a checkpoint cannot hold {value!r}")
    raw = value.astype(dtype, copy=False).tobytes()
    return msgpack.ExtType(_ARRAY, msgpack.packb([dtype.str, value.shape, raw]))


def _unpack_array(code: int, data: bytes) -> Any:
    dtype, shape, raw = msgpack.unpackb(data)
    if code != _ARRAY or dtype not in _DTYPES:
        raise ValueError
    return np.frombuffer(raw, dtype).reshape(shape).astype(np.dtype(dtype).newbyteorder("="))

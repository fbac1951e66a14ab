"""Bytes to a map, with a bound on what they may unpack to.

A limit on bytes is not enough: one byte of msgpack can be an empty map, which takes 64 in Python.
"""

import contextlib
import itertools
import json
from typing import Any, NoReturn

import msgpack

MAX_MESSAGE_BYTES = 4 * 2**20
MAX_VALUES = 600_000
"""Twelve full columns of a batch, and at most about 50 MB once unpacked."""

_SMALL_BYTES = 2**17
_SMALL_LIST = 2048
"""msgpack allocates a list at its declared length, and nests up to 1,024 of them."""

_CONTAINER_WEIGHT = 4
"""In JSON, a list or a map counts as this many values."""
_MOST_KEYS = 1000
_MAP_MARKS = frozenset((*range(0x80, 0x90), 0xDE, 0xDF))
_LIST_MARKS = frozenset((*range(0x90, 0xA0), 0xDC, 0xDD))
_UNREADABLE = (ValueError, TypeError, OverflowError, RecursionError, msgpack.UnpackException)


class RefusalError(Exception):
    """Why a message is refused: `reason` is the word that it is counted under."""

    def __init__(self, reason: str, cause: str) -> None:
        super().__init__(cause)
        self.reason = reason


class _Nested:
    """Stands for a value that no field may have, so that under an unknown key it costs nothing."""

    def __repr__(self) -> str:
        return "lists or maps"


def unpack(payload: bytes) -> dict[Any, Any]:
    """The map that a payload holds, in msgpack or JSON."""
    if len(payload) > MAX_MESSAGE_BYTES:
        raise RefusalError("too_large", f"it has over {MAX_MESSAGE_BYTES:,} bytes")
    try:
        if payload and payload[0] in _MAP_MARKS:
            message = _from_msgpack(payload)
        else:
            check_json_size(payload)
            message = json.loads(payload)
    except _UNREADABLE:
        message = None
    if type(message) is not dict:
        raise RefusalError("malformed", f"not a msgpack or JSON map: {payload[:24]!r}")
    return message


def check_json_size(text: bytes) -> None:
    """Refuse JSON of too many values, which its punctuation shows before it is read."""
    if len(text) > _SMALL_BYTES:
        containers = text.count(b"[") + text.count(b"{")
        _check_values(text.count(b",") + text.count(b":") + _CONTAINER_WEIGHT * containers)


def _check_values(count: int) -> None:
    if count > MAX_VALUES:
        raise RefusalError("too_large", f"it has over {MAX_VALUES:,} values")


def _from_msgpack(payload: bytes) -> Any:
    if len(payload) <= _SMALL_BYTES:
        try:
            return msgpack.unpackb(payload, max_array_len=_SMALL_LIST)
        except ValueError:
            pass
    return _field_by_field(payload)


def _field_by_field(payload: bytes) -> dict[Any, Any]:
    """Skipping builds nothing, so each field is measured before it is unpacked."""
    reader = _flat_reader(payload)
    if (keys := reader.read_map_header()) > _MOST_KEYS and 2 * keys < len(payload):
        raise RefusalError("too_large", f"it has over {_MOST_KEYS:,} keys")
    message: dict[Any, Any] = {}
    values = 0
    for _ in range(keys):
        key, start = reader.unpack(), reader.tell()
        reader.skip()
        field = payload[start : reader.tell()]
        message[key] = _Nested()
        with contextlib.suppress(ValueError):
            if len(field) <= _SMALL_LIST:
                _check_values(values := values + len(field))
                message[key] = msgpack.unpackb(field)
            elif field[0] in _LIST_MARKS:
                items = _flat_reader(field)
                length = items.read_array_header()
                _check_values(values := values + length)
                message[key] = list(itertools.islice(items, length))
            else:
                message[key] = _flat_reader(field).unpack()
    if reader.tell() != len(payload):
        raise ValueError
    return message


def _flat_reader(data: bytes) -> Any:
    """It raises `ValueError` at the start of any list or map that it is asked to unpack."""

    def refuse(_: object) -> NoReturn:
        raise ValueError

    reader = msgpack.Unpacker(
        max_buffer_size=len(data),
        max_array_len=0,
        max_map_len=0,
        list_hook=refuse,
        object_hook=refuse,
    )
    reader.feed(data)
    return reader

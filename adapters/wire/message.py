"""One message: its limits, and its fields checked and made into columns."""

import logging
import math
import reprlib
import struct
from collections.abc import Mapping
from operator import itemgetter
from typing import Any

import numpy as np

from tickhawk.adapters.wire.payload import RefusalError
from tickhawk.engine.arrays import Codes, Floats, Ints
from tickhawk.engine.live.throttle import ThrottledLog
from tickhawk.engine.ticks import (
    AMOUNTS,
    KINDS,
    SECOND,
    SIDES,
    Outage,
    TickBatch,
)

MAX_BATCH_TICKS = 50_000
MAX_SYMBOL_LENGTH = 64

EARLIEST = 631_152_000 * SECOND
LATEST = 4_102_444_800 * SECOND
"""Times lie in [EARLIEST, LATEST), 1990 to 2099: under a factor 1000, so size tells the unit."""

_UNITS = (1, 1_000, 1_000_000, SECOND)
_STRICT = ("price", "size")

_log = ThrottledLog(logging.getLogger(__name__))


def tick_count(message: Mapping[Any, Any]) -> int:
    """How many ticks a refused message is counted as."""
    times = message.get("ts")
    return max(len(times), 1) if type(times) is list else 1


def read_item(message: Mapping[Any, Any], default_symbol: str | None) -> TickBatch | Outage:
    """The ticks or the outage that a map describes. Unknown keys are ignored."""
    symbol, times = message.get("symbol"), message.get("ts")
    if symbol is None:
        symbol = default_symbol
    if times is None:
        return _outage(check_symbol(symbol), message.get("outage"))
    if type(times) is not list:
        times = [times]
    count = len(times)
    if count > MAX_BATCH_TICKS:
        raise RefusalError("too_large", f"it has {count:,} ticks; at most {MAX_BATCH_TICKS:,}")
    if type(symbol) is list and count:
        codes: dict[str, int] = {}
        names = map(check_symbol, _same_length("symbol", symbol, count))
        index = np.array([codes.setdefault(name, len(codes)) for name in names], np.int32)
        symbols = tuple(codes)
    else:
        symbols, index = (check_symbol(symbol),), None
    kind = message.get("kind")
    return TickBatch(
        _times("ts", times),
        symbols,
        index,
        _codes("kind", "trade" if kind is None else kind, KINDS, count),
        _codes("side", message.get("side"), SIDES, count),
        **_amounts(message, count),
    )


def _amounts(message: Mapping[Any, Any], count: int) -> dict[str, Floats]:
    amounts = {}
    for name in AMOUNTS:
        if (value := message.get(name)) is not None:
            try:
                amounts[name] = _numbers(name, value, count)
            except RefusalError as refusal:
                # Unknown keys are ignored, so a publisher may use these names in its own way.
                if name in _STRICT:
                    raise
                _log.warn("book", "took a message's ticks without their book: %s", refusal)
                return {name: amounts[name] for name in _STRICT if name in amounts}
    return amounts


def _outage(symbol: str, outage: Any) -> Outage:
    if outage is None:
        raise RefusalError("malformed", "it has no ts")
    if type(outage) is not dict:
        raise malformed("outage", outage, "a map, with start and end where they are known")
    start, end = (
        None if outage.get(name) is None else int(_times(name, [outage[name]])[0])
        for name in ("start", "end")
    )
    if start and end and end < start:
        raise RefusalError("malformed", "the outage ends before it starts")
    return Outage((symbol,), start, end)


def check_symbol(name: Any) -> str:
    """The name, if it is fit to be a symbol."""
    if type(name) is str and len(name) <= MAX_SYMBOL_LENGTH and name.isprintable() and name.strip():
        return name
    expected = f"1 to {MAX_SYMBOL_LENGTH} printable characters"
    raise RefusalError("bad_symbol", f"symbol is {reprlib.repr(name)}; expected {expected}")


def _times(name: str, values: list[Any]) -> Ints:
    times = np.empty(len(values), np.int64)
    if not values:
        return times
    try:
        # Unlike numpy, struct refuses floats and numeric text; it is also faster.
        struct.pack_into(f"{len(values)}q", times.data, 0, *values)
    except struct.error:
        return _fractional_times(name, values)
    unit = _unit(name, values[times.argmin()], values[times.argmax()])
    return times if unit == 1 else times * unit


def _fractional_times(name: str, values: list[Any]) -> Ints:
    for value in values:
        if type(value) is not int and not (type(value) is float and math.isfinite(value)):
            raise malformed(name, value, "a finite number")
    unit = _unit(name, min(values), max(values))
    # A float holds an epoch to about 0.2 µs, so what lies below a microsecond is noise.
    times = [int(value) * unit + int(round(value % 1 * unit, -3)) for value in values]
    return np.array(times, np.int64)


def _unit(name: str, lowest: float, highest: float) -> int:
    for unit in _UNITS:
        if lowest * unit >= EARLIEST and highest * unit < LATEST:
            return unit
    span = " to ".join(map(reprlib.repr, dict.fromkeys((lowest, highest))))
    expected = "an epoch from 1990 to 2099, in one of s, ms, µs and ns"
    raise RefusalError("bad_time", f"{name} is {span}; expected {expected}")


def _codes(name: str, value: Any, words: Mapping[Any, int], count: int) -> Codes:
    try:
        if type(value) is not list:
            codes = bytearray((words[value],)) * count
        elif len(_same_length(name, value, count)) > 1:
            codes = bytearray(itemgetter(*value)(words))
        else:
            codes = bytearray(words[word] for word in value)
    except (KeyError, TypeError):
        given = value if type(value) is list else [value]
        wrong = next(word for word in given if word not in list(words))
        raise malformed(name, wrong, "one of " + ", ".join(filter(None, words))) from None
    return np.frombuffer(codes, np.uint8)


def _numbers(name: str, value: Any, count: int) -> Floats:
    values = _same_length(name, value, count) if type(value) is list else [value] * count
    numbers = np.empty(count)
    try:
        struct.pack_into(f"{count}d", numbers.data, 0, *values)
    except struct.error:
        try:
            known = (math.nan if number is None else number for number in values)
            struct.pack_into(f"{count}d", numbers.data, 0, *known)
        except struct.error:
            raise malformed(name, value, "numbers") from None
    return numbers


def _same_length(name: str, values: list[Any], count: int) -> list[Any]:
    if len(values) != count:
        raise RefusalError("malformed", f"{name} has {len(values)} values, but ts has {count}")
    return values


def malformed(name: str, value: Any, expected: str) -> RefusalError:
    """A refusal that quotes the start of the wrong value."""
    return RefusalError("malformed", f"{name} is {reprlib.repr(value)}; expected {expected}")

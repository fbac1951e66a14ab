"""One compiled pass over plain delimited text, for files large enough to repay loading it.

It checks each row's width and converts the wanted cells as it goes, in about half the time
of a general reader. It knows only the plainest spellings: at anything else it gives the block up.
Each helper takes a cell's start and gives its end, or −1. The text ends with a line feed, which
stops every loop.
"""

from typing import Any, TypeAlias

import numpy as np
import polars as pl
from numpy.typing import NDArray

from tickhawk.engine.arrays import Codes, Floats, Ints
from tickhawk.engine.jit import Function, hot, kernel, signed, unsigned
from tickhawk.replay.tables.table import Types
from tickhawk.replay.text_lines import Lines

Slots: TypeAlias = NDArray[np.int16]

_SKIP, _WORD, _FLOAT, _WHOLE, _CLOCK, _LOCAL, _ZONED, _FIXED = range(8)
"""How a column is read. `_FIXED + n` is a decimal, times 10^n."""

_FEED, _RETURN, _QUOTE, _HASH, _ZERO, _MINUS, _PLUS, _COLON, _POINT, _ZULU = b'\n\r"#0-+:.Z'
_BLANK, _TEE, _SLASH = b" T/"
_SLOT_BITS = 15
_POWERS = 10 ** np.arange(19, dtype=np.int64)
_MONTH_STARTS = np.arange("1970-01", "2200-02", dtype="datetime64[M]").astype("datetime64[D]")
_MONTH_DAYS = _MONTH_STARTS.astype(np.int64)
_LARGEST = 9 * 10**18

# Once a block this large has been freed, glibc reuses smaller ones instead of mapping them afresh,
# and page faults no longer take a sixth of the reading.
np.empty(30 * 2**20, np.uint8)


def scan(
    lines: Lines, delimiter: str, width: int, types: Types, point: str
) -> dict[int, pl.Series] | None:
    """The wanted columns, or `None`. Decimals come as durations in ns, and text as enums."""
    modes = np.zeros(width, np.int64)
    modes[list(types)] = [_mode(kind) for kind in types.values()]
    values = np.empty((len(types), lines.total), np.int64)
    slots = np.zeros((len(types), 2**_SLOT_BITS), np.int16)
    words = np.empty((len(types), 2**_SLOT_BITS // 2, 3), np.int64)
    text = np.frombuffer(lines.data, np.uint8)
    marks = ord(delimiter), ord(point)
    if not _scan(text, *marks, modes, values, values.view(np.float64), slots, words):
        return None
    columns = {}
    for column, row, spans in zip(sorted(types), values, words, strict=True):
        if modes[column] == _WORD:
            names = [
                lines.data[start:stop].decode()
                for start, stop, _ in spans[: row.max() + 1].tolist()
            ]
            columns[column] = pl.Series(row.astype(np.uint16)).cat.to(pl.Enum(names))
        elif modes[column] == _FLOAT:
            columns[column] = pl.Series(row.view(np.float64))
        else:
            kind = pl.Duration("ns") if modes[column] >= _FIXED else types[column]
            columns[column] = pl.Series(row).cast(kind)
    return columns


def _mode(kind: pl.DataType) -> int:
    if isinstance(kind, pl.Decimal):
        return _FIXED + kind.scale
    if isinstance(kind, pl.Datetime):
        return _ZONED if kind.time_zone else _LOCAL
    modes: dict[Any, int] = {pl.Float64: _FLOAT, pl.Int64: _WHOLE, pl.Time: _CLOCK}
    return modes.get(kind.base_type(), _WORD)


def _inlined(function: Function) -> Function:
    """Left to itself LLVM makes a call for each cell, which costs a third of the time."""
    compiled = hot(function)
    compiled.targetoptions["forceinline"] = True  # type: ignore[attr-defined]
    return compiled


@kernel
def _scan(
    text: Codes,
    delimiter: int,
    point: int,
    modes: Ints,
    values: Ints,
    floats: Floats,
    slots: Slots,
    words: Ints,
) -> bool:
    """`floats` is a view of `values`. Each column has a hash table and its words' spans."""
    at, counts = 0, np.zeros(len(values), np.int64)
    for row in range(values.shape[1]):
        if _byte(text, at) == _HASH or _byte(text, at) == _SLASH:
            return False
        taken = 0
        for column in range(len(modes)):
            mode, start, value = modes[column], at, 0
            if mode <= _WORD:
                at, key = _cell(text, at, delimiter)
                if mode == _WORD:
                    if counts[taken] == words.shape[1]:
                        return False
                    value = _intern(text, start, at, key, slots, words, counts, taken)
            elif mode == _FLOAT:
                at, floats[taken, row] = _float(text, at, point)
            elif mode == _WHOLE:
                at, value = _fixed(text, at, -1, 0)
            elif mode >= _FIXED:
                at, value = _fixed(text, at, point, mode - _FIXED)
            else:
                at, value = _time(text, at, mode)
            if at < 0:
                return False
            if mode != _SKIP and mode != _FLOAT:
                values[taken, row] = value
            taken += mode != _SKIP
            last = column == len(modes) - 1
            at += last and _byte(text, at) == _RETURN
            if _byte(text, at) != (_FEED if last else delimiter):
                return False
            at += 1
    return True


@_inlined
def _byte(text: Codes, at: int) -> int:
    return signed(text[unsigned(at)])


@_inlined
def _cell(text: Codes, at: int, delimiter: int) -> tuple[int, int]:
    """The end of any cell, and its last eight bytes as a number."""
    key = 0
    while True:
        byte = _byte(text, at)
        if byte == delimiter or (byte <= _QUOTE and byte != _BLANK):
            return at, key
        key, at = key << 8 | byte, at + 1


@_inlined
def _intern(
    text: Codes,
    start: int,
    stop: int,
    key: int,
    slots: Slots,
    words: Ints,
    counts: Ints,
    taken: int,
) -> int:
    """A word's number in its column. A slot holds that + 1; `words` its start, stop and key."""
    mixed, mask = key, 2**_SLOT_BITS - 1
    for at in range(start, stop - 8):
        mixed = mixed * 31 + _byte(text, at)
    slot = (mixed * 0x2545F4914F6CDD1D) >> (64 - _SLOT_BITS) & mask
    while slots[taken, slot]:
        word = signed(slots[taken, slot]) - 1
        first = words[taken, word, 0]
        same = words[taken, word, 2] == key and words[taken, word, 1] - first == stop - start
        for offset in range(stop - start - 8 if same else 0):
            same &= _byte(text, start + offset) == _byte(text, first + offset)
        if same:
            return signed(word)
        slot = (slot + 1) & mask
    word = counts[taken]
    slots[taken, slot] = word + 1
    words[taken, word, 0], words[taken, word, 1], words[taken, word, 2] = start, stop, key
    counts[taken] += 1
    return signed(word)


@_inlined
def _digits(text: Codes, at: int, value: int) -> tuple[int, int]:
    """Append a run of digits to `value`. It may overflow; callers judge by the run's length."""
    while unsigned(_byte(text, at) - _ZERO) <= unsigned(9):
        value, at = value * 10 + _byte(text, at) - _ZERO, at + 1
    return at, value


@_inlined
def _float(text: Codes, at: int, point: int) -> tuple[int, float]:
    """Both parts of the quotient are exact in a double, so it is rounded correctly."""
    negative = _byte(text, at) == _MINUS
    start = at + negative
    at, value = _digits(text, start, 0)
    count, decimals = at - start, 0
    if _byte(text, at) == point:
        start = at + 1
        at, value = _digits(text, start, value)
        decimals = at - start
    elif not count and not negative:
        return at, np.nan
    if not 0 < count + decimals <= 18:
        return -1, 0.0
    while value > 2**53 and decimals and value % 10 == 0:
        value, decimals = value // 10, decimals - 1
    return (at if value <= 2**53 else -1), (-value if negative else value) / _POWERS[decimals]


@_inlined
def _fixed(text: Codes, start: int, point: int, scale: int) -> tuple[int, int]:
    """A positive decimal times 10^scale, if that is whole."""
    at, whole = _digits(text, start, 0)
    if not 0 < at - start <= 19 or whole < 0 or whole * float(_POWERS[scale]) > _LARGEST:
        return -1, 0
    at, fraction = _fraction(text, at, point, scale)
    return at, whole * _POWERS[scale] + fraction


@_inlined
def _fraction(text: Codes, start: int, point: int, scale: int) -> tuple[int, int]:
    if _byte(text, start) != point:
        return start, 0
    at, value = _digits(text, start + 1, 0)
    spare = scale - (at - start - 1)
    return (at, value * _POWERS[spare]) if spare >= 0 else (-1, 0)


@_inlined
def _part(text: Codes, start: int, length: int, limit: int, then: int) -> tuple[int, int]:
    """Exactly `length` digits that stay below `limit`, and then a given byte, unless it is 0."""
    if start < 0:
        return -1, 0
    at, value = _digits(text, start, 0)
    if at - start != length or value >= limit or (then and _byte(text, at) != then):
        return -1, 0
    return at + (then != 0), value


@_inlined
def _time(text: Codes, at: int, mode: int) -> tuple[int, int]:
    """ISO 8601 with seconds: a clock, a date and a clock, or both and a zone."""
    days = 0
    if mode != _CLOCK:
        at, year = _part(text, at, 4, 2200, _MINUS)
        at, month = _part(text, at, 2, 13, _MINUS)
        at, day = _part(text, at, 2, 32, 0)
        if at < 0 or year < 1970 or not month or not day:
            return -1, 0
        month += 12 * (year - 1970)
        days = _MONTH_DAYS[month - 1] + day - 1
        if days >= _MONTH_DAYS[month] or (_byte(text, at) != _TEE and _byte(text, at) != _BLANK):
            return -1, 0
        at += 1
    at, hour = _part(text, at, 2, 24, _COLON)
    at, minute = _part(text, at, 2, 60, _COLON)
    at, second = _part(text, at, 2, 60, 0)
    if at < 0:
        return -1, 0
    at, fraction = _fraction(text, at, _POINT, 9)
    if mode == _ZONED and at >= 0:
        sign, at = _byte(text, at), at + 1
        if sign in (_PLUS, _MINUS):
            at, hours = _part(text, at, 2, 20, _COLON)
            at, minutes = _part(text, at, 2, 60, 0)
            minute -= (hours * 60 + minutes) * (1 if sign == _PLUS else -1)
        elif sign != _ZULU:
            return -1, 0
    return at, (((days * 24 + hour) * 60 + minute) * 60 + second) * 10**9 + fraction

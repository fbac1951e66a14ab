"""What sources hand to the engine: ticks, outages, and counts of what they had to drop."""

import datetime as dt
import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from enum import IntEnum
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tickhawk.engine.arrays import Codes, Floats, Ints, as_floats
from tickhawk.engine.errors import InputError

logger = logging.getLogger(__name__)

SECOND = 1_000_000_000
"""Nanoseconds in a second."""

TIME_LIMIT = 8 * 10**18
"""Times lie in [-TIME_LIMIT / 8, TIME_LIMIT] ns, 1938 to 2223, so that differences fit int64."""

NEVER = 2**63 - 1

_USUAL_TIMES = (12 * 10**17, 22 * 10**17)
"""2008 to 2039."""
_EPOCH = dt.datetime(1970, 1, 1, tzinfo=dt.UTC)


class Kind(IntEnum):
    """What happened in the book."""

    TRADE = 0
    ADD = 1
    CANCEL = 2
    QUOTE = 3


class Side(IntEnum):
    """The aggressor of a trade; for other kinds, the side of the book (`BUY` is the bid)."""

    UNKNOWN = 0
    BUY = 1
    SELL = 2


KINDS: Mapping[str, int] = {kind.name.lower(): kind.value for kind in Kind}
SIDES: Mapping[str | None, int] = {None: 0, "unknown": 0, "buy": 1, "bid": 1, "sell": 2, "ask": 2}


@dataclass(frozen=True, slots=True, eq=False)
class TickBatch:
    """Ticks as contiguous columns of one length.

    The constructor trusts its arguments; `TickBatch.of` converts and checks them.

    >>> len(TickBatch.of("BTCUSDT", [1_000, 2_000], side=["buy", "sell"]))
    2
    """

    time: Ints
    """Nanoseconds since the epoch."""
    symbols: tuple[str, ...]
    symbol: NDArray[np.int32] | None
    """An index into `symbols` for each tick; `None` when all are `symbols[0]`."""
    kind: Codes
    side: Codes
    price: Floats | None = None
    """NaN where unknown; `None` when no tick has one. The columns below likewise."""
    size: Floats | None = None
    bid: Floats | None = None
    """From here on, the whole top of the book after the tick. An empty side is NaN."""
    ask: Floats | None = None
    bid_size: Floats | None = None
    ask_size: Floats | None = None

    @classmethod
    def of(
        cls,
        symbol: str | Sequence[str],
        time: ArrayLike,
        kind: ArrayLike = "trade",
        side: ArrayLike | None = None,
        price: ArrayLike | None = None,
        size: ArrayLike | None = None,
        **book: ArrayLike | None,
    ) -> Self:
        """Build a batch from integer-ns times or datetimes; a scalar stands for every tick.

        `book` takes `bid`, `ask`, `bid_size` and `ask_size`.
        """
        times = as_nanoseconds(time)
        count = len(times)
        symbols: tuple[str, ...]
        if isinstance(symbol, str):
            symbols, index = (str(symbol),), None
        else:
            names, inverse = np.unique(_names(symbol, count), return_inverse=True)
            symbols, index = tuple(names.tolist()), inverse.astype(np.int32)
        amounts = {
            name: None if values is None else _column(name, as_floats(name, values), count).copy()
            for name, values in {"price": price, "size": size, **book}.items()
        }
        kinds, sides = _encode("kind", kind, KINDS, count), _encode("side", side, SIDES, count)
        return cls(times, symbols, index, kinds, sides, **amounts)

    @classmethod
    def concatenate(cls, batches: Sequence[Self]) -> Self:
        """Join one or more batches end to end."""
        if len(batches) == 1:
            return batches[0]
        names = dict.fromkeys(name for batch in batches for name in batch.symbols)
        codes = {name: code for code, name in enumerate(names)}

        def recode(batch: Self) -> NDArray[np.int32]:
            table = np.array([codes[name] for name in batch.symbols], np.int32)
            return table[np.zeros(len(batch), np.int32) if batch.symbol is None else batch.symbol]

        def join(columns: list[Floats | None]) -> Floats | None:
            if all(column is None for column in columns):
                return None
            pairs = zip(batches, columns, strict=True)
            return np.concatenate([np.full(len(b), np.nan) if c is None else c for b, c in pairs])

        return cls(
            np.concatenate([batch.time for batch in batches]),
            tuple(names),
            np.concatenate([recode(batch) for batch in batches]) if len(names) > 1 else None,
            np.concatenate([batch.kind for batch in batches]),
            np.concatenate([batch.side for batch in batches]),
            *(join([getattr(batch, name) for batch in batches]) for name in AMOUNTS),
        )

    @property
    def amounts(self) -> dict[str, Floats]:
        """The optional columns that are present, by name."""
        return {name: column for name in AMOUNTS if (column := getattr(self, name)) is not None}

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, rows: slice | NDArray[Any]) -> Self:
        """The ticks chosen by a slice, a mask or an array of positions."""

        def take(column: Any) -> Any:
            return None if column is None else np.ascontiguousarray(column[rows])

        time, symbol, kind, side = map(take, (self.time, self.symbol, self.kind, self.side))
        amounts = {name: take(column) for name, column in self.amounts.items()}
        return type(self)(time, self.symbols, symbol, kind, side, **amounts)

    def by_symbol(self) -> Iterator[Self]:
        """One single-symbol batch for each symbol present, its ticks in their order."""
        if self.symbol is None:
            yield self
            return
        for code, rows in rows_by_code(self.symbol):
            part, name = self[rows], (self.symbols[code],)
            yield type(self)(part.time, name, None, part.kind, part.side, **part.amounts)


AMOUNTS = tuple(column.name for column in fields(TickBatch) if column.default is None)
"""The optional columns. Whatever sorts, stores or sends ticks carries all that are named here."""
BOOK = ("bid", "ask", "bid_size", "ask_size")


@dataclass(frozen=True, slots=True)
class Outage:
    """Ticks may be missing: the time is left out of the exposure instead of read as silence.

    It takes effect at its place in the stream, so a source needs no clock: by default it runs
    from each symbol's last event before it to that symbol's first event after it.
    """

    symbols: tuple[str, ...] | None = None
    """`None` stands for every symbol that the engine knows."""
    start: int | None = None
    """Epoch ns, where known; an outage never starts before the symbol's last event."""
    end: int | None = None
    """Epoch ns, where known; an outage never runs past the symbol's next event."""

    def __post_init__(self) -> None:
        if isinstance(self.symbols, str):
            object.__setattr__(self, "symbols", (self.symbols,))
        for name in ("start", "end"):
            if (time := getattr(self, name)) is not None and type(time) is not int:
                object.__setattr__(self, name, as_instant(name, time))


@dataclass(frozen=True, slots=True)
class Dropped:
    """Ticks that a source received and did not pass on, so that the totals still add up."""

    reason: str
    """A fixed snake_case word, such as `malformed` or `duplicate`; it becomes a metric label."""
    count: int = 1
    symbol: str | None = None


Item: TypeAlias = TickBatch | Outage | Dropped
ITEMS = "a TickBatch (see TickBatch.of), an Outage or a Dropped"
"""For errors."""


def rows_by_code(codes: NDArray[np.int32]) -> Iterator[tuple[int, Ints]]:
    """Each code that occurs, with its positions in rising order."""
    counts = np.bincount(codes)
    # numpy's stable sort is a linear-time radix sort for 16-bit keys only.
    keys = codes.astype(np.uint16) if len(counts) <= 1 << 16 else codes
    order = np.argsort(keys, kind="stable")
    stops = np.cumsum(counts)
    for code in np.flatnonzero(counts).tolist():
        yield code, order[stops[code] - counts[code] : stops[code]]


def as_nanoseconds(time: ArrayLike) -> Ints:
    """A checked int64 column from integer nanoseconds or datetimes; one with no zone is UTC."""
    # A pandas column with a time zone gives objects, unless asked for its underlying datetime64.
    dtype: Any = getattr(time, "dtype", None)
    times = np.atleast_1d(np.asarray(time, dtype.base if hasattr(dtype, "tz") else None))
    if times.ndim != 1:
        raise InputError(f"time must be one column, not an array of shape {times.shape}")
    given = times
    if times.dtype == object:
        times = np.array([_plain_time(value) for value in times.tolist()])
    if times.dtype.kind == "M":
        # Where a date does not fit nanoseconds, numpy wraps round in silence or names no row.
        if times.dtype != "datetime64[ns]":
            seconds, times = times.astype("datetime64[s]").view(np.int64), times.copy()
            times[np.abs(seconds) > TIME_LIMIT // SECOND] = None
        times = times.astype("datetime64[ns]").view(np.int64)
    elif times.dtype.kind not in "iu" and len(times):
        if times.dtype.kind == "f" and np.isnan(times).any():
            raise InputError(f"time[{np.isnan(times).argmax()}] is missing")
        raise InputError(
            f"time must be integer nanoseconds or datetime64, not {times.dtype}; "
            "for seconds, pass (seconds * 1e9).round().astype('int64')"
        )
    if len(times) and (times.min() < -TIME_LIMIT // 8 or times.max() > TIME_LIMIT):
        row = int(np.argmax((times < -TIME_LIMIT // 8) | (times > TIME_LIMIT)))
        raise InputError(f"time[{row}] is {given[row]}, outside the years 1938 to 2223")
    return np.require(times, np.int64, ["C", "W"])


def as_instant(name: str, time: ArrayLike) -> int:
    """One time, in any form that `as_nanoseconds` takes."""
    if type(time) is int and -TIME_LIMIT // 8 <= time <= TIME_LIMIT:
        return time
    times = as_nanoseconds(time)
    if len(times) != 1:
        raise InputError(f"{name} must be one instant, not {len(times)}")
    return int(times[0])


def warn_of_unit(name: str, first: int) -> None:
    """Times may count from any epoch, so a first time that looks like another unit is no error."""
    for unit, scale in (("milliseconds", 10**6), ("microseconds", 10**3)):
        if _USUAL_TIMES[0] <= first * scale <= _USUAL_TIMES[1]:
            logger.warning(
                "%r starts at %d, which is read as nanoseconds; "
                "if it is %s since 1970, multiply the times by %d",
                *(name, first, unit, scale),
            )


def _plain_time(value: Any) -> Any:
    if value is None or str(value) == "NaT":
        return np.nan
    if not isinstance(value, dt.datetime):
        return value
    since = (value if value.tzinfo else value.replace(tzinfo=dt.UTC)) - _EPOCH
    return since // dt.timedelta(microseconds=1) * 1000 + getattr(value, "nanosecond", 0)


def _names(symbol: Any, count: int) -> NDArray[Any]:
    column = _column("symbol", symbol, count)
    for row, name in enumerate(column.tolist() if column.dtype.kind != "U" else ()):
        if not isinstance(name, str):
            raise InputError(f"symbol[{row}] is {name!r}; expected a string")
    return column


def _column(name: str, values: Any, count: int) -> NDArray[Any]:
    column = np.asarray(values)
    if column.ndim and column.shape != (count,):
        raise InputError(f"{name} has {column.size} values, but time has {count}")
    return np.broadcast_to(column, count)


def _encode(name: str, values: Any, words: Mapping[Any, int], count: int) -> Codes:
    column = _column(name, values, count)
    distinct = column[:1] if np.ndim(values) == 0 else column
    if distinct.dtype.kind in "iu":
        codes = np.where(distinct > max(words.values()), -1, distinct.astype(np.int64))
    else:
        codes = np.array([words.get(word, -1) for word in distinct.tolist()], np.int64)
        for row in np.flatnonzero(codes < 0).tolist():
            # Exchanges write BUY and Buy, and pandas holds a missing word as NaN or NA.
            word = str(distinct[row]).lower()
            codes[row] = words.get(None if word in ("nan", "<na>") else word, -1)
    if (codes < 0).any():
        row = int(np.argmax(codes < 0))
        choices = ", ".join(word for word in words if word)
        raise InputError(f"{name}[{row}] is {column.tolist()[row]!r}; expected one of {choices}")
    return np.broadcast_to(codes, count).astype(np.uint8)

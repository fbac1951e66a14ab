"""Bare times: a list or an array of them, or one of those for each event type."""

import datetime as dt
from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl

from tickhawk.engine.arrays import Ints
from tickhawk.engine.errors import InputError, wrong_type
from tickhawk.engine.hours import instant_of, zone_of
from tickhawk.engine.simulation.result import type_layout
from tickhawk.engine.ticks import SECOND, TickBatch, as_nanoseconds
from tickhawk.replay.options import ReadOptions
from tickhawk.replay.origin import Origin
from tickhawk.replay.tables.clocks import epoch_unit, warn_of_rounding
from tickhawk.replay.tables.fields import as_numbers
from tickhawk.replay.tables.times import ANY_TIME, EPOCHS, UNITS
from tickhawk.replay.tables.zones import WallClock

_MOST_TYPES = 10
_APPLY = ("symbol", "symbols", "time_unit", "timezone", "order", "book")
"""The other options are about tables."""


def ticks_of(times: Mapping[str, Any], origin: Origin) -> TickBatch:
    """The ticks that make events of these types, at each type's times."""
    options, usual = origin.options, ReadOptions()
    for name in options.__slots__:
        if name not in _APPLY and getattr(options, name) != getattr(usual, name):
            raise InputError(f"{name} is for files and data frames, not for bare times")
    layout = type_layout(tuple(times))
    if len(layout.members) > _MOST_TYPES:
        raise InputError(
            f"there are {len(times):,} lists of times, and each is taken for an event type; "
            f"at most {_MOST_TYPES} can be fitted together. For rows, give a data frame"
        )
    labels = [f"times[{name!r}]" for name in times] if len(times) > 1 else ["times"]
    columns = [
        instants(label, values, origin, check=True)
        for label, values in zip(labels, times.values(), strict=True)
    ]
    type = np.arange(len(columns)).repeat([len(column) for column in columns])
    names = layout.members or (origin.symbol(),)
    codes = layout.member[type].astype(np.int32) if layout.members else None
    ticks = TickBatch(np.concatenate(columns), names, codes, layout.kind[type], layout.side[type])
    # A reader tells of times that were out of order, which lists laid end to end are not.
    in_order = len(columns) > 1 and all((np.diff(column) >= 0).all() for column in columns)
    return ticks[ticks.time.argsort(kind="stable")] if in_order else ticks


def instants(
    name: str, values: Any, origin: Origin, whole: str | None = None, *, check: bool = False
) -> Ints:
    """Epoch ns from one time or a column of them: datetimes, ISO texts or numbers.

    Numbers count the options' `time_unit`. With none, floats are seconds; integers count `whole`,
    or are refused unless they can only be epoch ns. `check` warns of times that may be misread.
    """
    dtype: Any = getattr(values, "dtype", None)
    zoned = bool(getattr(dtype, "tz", None) or getattr(dtype, "time_zone", None))
    try:
        column = np.atleast_1d(np.asarray(values, dtype.base if hasattr(dtype, "tz") else None))
    except ValueError:
        raise InputError(f"{name} is not one column of times") from None
    if column.ndim > 1 and column.shape[1:] != (1,):
        raise InputError(
            f"{name} has the shape {column.shape}; expected one column of times. For several "
            "types give a list with an array for each, and for a table give a data frame"
        )
    column, zone = column.ravel(), zone_of(origin.options.timezone or "UTC")
    if column.dtype.kind == "O" and (cells := column.tolist()):
        column = np.array([np.nan if str(c) in ("None", "<NA>", "NaT") else c for c in cells])
    if not len(column):
        return np.empty(0, np.int64)
    if (missing := np.asarray(column != column)).any():
        raise InputError(f"{name}[{missing.argmax()}] is missing; leave such times out")
    if column.dtype.kind in "iuf":
        return _counted(name, column, origin, whole, check)
    if column.dtype.kind == "m" or isinstance(column[0], dt.timedelta):
        return column.astype("timedelta64[ns]").view(np.int64)
    if column.dtype.kind != "M":
        if not isinstance(column[0], str | dt.date):
            raise wrong_type(f"{name}[0]", column[0], "a number, a datetime or an ISO text")
        times = [instant_of(f"{name}[{at}]", cell, zone) for at, cell in enumerate(column.tolist())]
        return np.array(times, np.int64)
    if zoned:
        return as_nanoseconds(column)
    clock = WallClock(zone, origin.note, origin.error)
    time, skipped = clock.to_utc(as_nanoseconds(column), ~missing)
    if skipped is not None and skipped.any():
        row = skipped.argmax()
        raise InputError(f"{name}[{row}] is {column[row]}, which the clocks of {zone} skipped")
    return time


def _counted(name: str, numbers: Any, origin: Origin, whole: str | None, check: bool) -> Ints:
    unit: str | None = origin.options.time_unit
    likely = epoch_unit(numbers[:1000].tolist())
    if unit not in (None, "s", "ms", "us", "ns"):
        raise InputError(f"time_unit is {unit!r}; for bare numbers expected one of s, ms, us, ns")
    if numbers.dtype.kind == "f":
        unit = unit or "s"
    elif numbers.min() >= EPOCHS[0]:
        unit = "ns"
    elif not (unit := unit or whole):
        hint = f"; they look like {likely} since 1970" if likely else ""
        raise InputError(
            f"{name} holds whole numbers, such as {numbers[-1]}, which may count seconds or "
            f"nanoseconds; say which with time_unit='s', 'ms', 'us' or 'ns'{hint}"
        )
    scale = UNITS[unit]
    low, high = np.array(ANY_TIME) // scale
    bad = (numbers < low) | (numbers > high)
    if bad.any():
        hint = f"; for {likely} since 1970, give time_unit={likely!r}" if likely else ""
        raise InputError(
            f"{name}[{bad.argmax()}] is {numbers[bad.argmax()]}, which as a time in {unit} is "
            f"outside the years 1938 to 2223{hint * (likely != unit)}"
        )
    if check:
        _check(name, numbers, scale / SECOND, origin)
    if numbers.dtype.kind != "f":
        return np.asarray(numbers.astype(np.int64) * scale)
    # As a table's column is read, so that the same number is always the same instant.
    exact = as_numbers(pl.Series(numbers), pl.Decimal(38, len(str(scale)) - 1), False)
    return exact.to_physical().cast(pl.Int64).to_numpy(writable=True)


def _check(name: str, numbers: Any, seconds: float, origin: Origin) -> None:
    if numbers.dtype.kind == "f":
        warn_of_rounding(origin, name, numbers[:: len(numbers) // 1000 + 1], seconds)
    falls = numbers[1:] < numbers[:-1]
    if len(falls) >= 20 and 0.3 < falls.mean() < 0.7 and numbers.min() * seconds < 1:
        origin.warn(
            f"{name} fall as often as they rise, and were sorted; if they are the gaps between "
            "events, give their running sum instead"
        )

"""Fields for times, counted or written out. Each gives epoch ns, with no digit lost."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from tickhawk.engine.arrays import Ints, Mask
from tickhawk.engine.ticks import SECOND, TIME_LIMIT
from tickhawk.replay.tables.dates import DATE, Calendar, zone_offset
from tickhawk.replay.tables.fields import any_of, as_numbers, encode
from tickhawk.replay.tables.table import Table, Types, as_text
from tickhawk.replay.tables.zones import WallClock

DAY = 86_400 * SECOND
UNITS = {"s": SECOND, "ms": 10**6, "us": 10**3, "ns": 1, "excel": DAY}
EPOCHS = (631_152_000 * SECOND, 4_102_444_800 * SECOND)
"""1990 to 2100: where an epoch must lie for its size to tell its unit."""
ANY_TIME = (-TIME_LIMIT // 8, TIME_LIMIT)

_MISSING = np.iinfo(np.int64).min
_LOCAL = _MISSING + 1
_EXCEL_ORIGIN = -25_569 * DAY
_CLOCK = (
    r"(?P<hour>\d\d?)(?:[:.](?P<minute>\d\d)(?:[:.](?P<second>\d\d)(?:[.,:](?P<fraction>\d+))?)?"
    r"|(?P<packed>\d{4})[., ]?(?P<packed_fraction>\d*))\s*(?:(?P<half>[ap])\.?m\.?)?"
    r"\s*(?P<zone>(?:UTC|GMT)?[-+]\d\d?(?::?\d\d)?|[a-z]{1,4})?(?:\s+[a-z]{3,4}|\s*[\[(].*[\])])?"
)
WRITTEN = rf"(?i)^'?(?:(?P<date>{DATE})(?:[-_:@TD,]?\s*|\s+at\s+|\s+-\s+))?{_CLOCK}$"
"""A clock time, after a date or alone."""
_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ])\d\d:\d\d:\d\d(\.\d+)?(Z|[-+]\d\d:\d\d)?")
_PLAIN_CLOCK = r"^\d\d:\d\d:[0-5]\d(\.\d{1,9})?$"
CTIME = r"(?i)^(?:[a-z]{3} )?([a-z]{3}) +(\d\d?) (\d\d:[\d:.]+(?: \S+)?) (\d{4})$"


class Counted:
    """A number of units since the epoch, or since midnight of a local date."""

    def __init__(
        self,
        table: Table,
        column: int,
        unit: str,
        *,
        within: tuple[int, int] = ANY_TIME,
        days: "Days | None" = None,
    ) -> None:
        values = table.values(column)
        self._scale, self._within, self._days = UNITS[unit], within, days
        self._unit, self._comma = unit, table.decimal_comma
        # With as many decimals as the unit has digits, a decimal's stored integer is the ns.
        self._exact = pl.Decimal(38, len(str(self._scale)) - 1)
        kind: pl.DataType = self._exact
        if all(value.isdecimal() for value in values):
            kind = pl.Int64()
        elif unit == "excel" or within[1] <= 2 * DAY:
            kind = pl.Float64()  # Such times have at most 15 digits, which a double keeps.
        self.types: Types = {column: kind, **(days.types if days else {})}

    def parse(self, *columns: pl.Series) -> tuple[NDArray[Any], Mask | None]:
        if columns[0].dtype.is_integer():
            time, good = _checked(
                columns[0].cast(pl.Int64, strict=False), self._scale, self._within
            )
        else:
            time, good = _checked(self._nanoseconds(columns[0]), 1, self._within)
        if self._days is None:
            return time, any_of(~good)
        if self._unit == "excel":
            return self._days.to_utc(time + _EXCEL_ORIGIN, good)
        days = self._days.parse(columns[1:], len(time))
        return self._days.to_utc(time + days * DAY, good & (days != _MISSING))

    def problem(self, value: str) -> str:
        if self._within == EPOCHS:
            return f"expected {self._unit} since 1970, like the rows at the start (see --time-unit)"
        unit = "a spreadsheet's days" if self._unit == "excel" else f"a time in {self._unit}"
        return f"expected {unit}" + (self._days.caveat if self._days else "")

    def _nanoseconds(self, column: pl.Series) -> pl.Series:
        if isinstance(column.dtype, pl.Duration):
            return column.dt.total_nanoseconds()
        if self._unit == "excel":
            # Days in a double resolve about a microsecond, and a spreadsheet keeps milliseconds.
            milliseconds = (as_numbers(column, pl.Float64(), self._comma) * 86_400_000).round()
            return milliseconds.cast(pl.Int64, strict=False).clip(-1, TIME_LIMIT // 10**6) * 10**6
        if column.dtype == pl.Float64 and self._within[1] <= 2 * DAY:
            return (column * self._scale).round().cast(pl.Int64, strict=False)
        exact = as_numbers(column, self._exact, self._comma)
        return exact.to_physical().cast(pl.Int64, strict=False)


class Written:
    """A clock time with its date, which stands before it, in a column of its own, or nowhere."""

    def __init__(
        self, table: Table, column: int, days: "Days", *, dated: bool, digits: int = 0
    ) -> None:
        iso = _ISO.fullmatch(next(iter(table.values(column)), ""))
        kind: pl.DataType = pl.String()
        if iso and dated:
            kind = pl.Datetime("ns", "UTC" if iso[3] else None)
        elif table.matches(column, _PLAIN_CLOCK):
            kind = pl.Time()
        self.types: Types = {column: kind, **days.types}
        self._days, self._dated = days, dated
        self._digits = digits
        """The width of a clock without colons, whose leading zero may have been lost."""

    def parse(self, *columns: pl.Series) -> tuple[NDArray[Any], Mask | None]:
        column = columns[0]
        if isinstance(column.dtype, pl.Datetime):
            return self._from_datetime(column, zoned=column.dtype.time_zone is not None)
        if (
            column.dtype == pl.String
            and not self._dated
            and column.str.contains(_PLAIN_CLOCK).all()
        ):
            column = column.str.to_time("%H:%M:%S%.f", strict=False, cache=False)
        if column.dtype == pl.Time:
            days = self._days.parse(columns[1:], len(column))
            local = days * DAY + column.to_physical().fill_null(0).to_numpy()
            return self._days.to_utc(local, column.is_not_null().to_numpy() & (days != _MISSING))
        if self._dated and column.dtype == pl.String and (iso := _iso(column)) is not None:
            return self._from_datetime(*iso)
        parts = written_parts(column, self._digits)
        if self._dated:
            days = self._days.parse([parts["date"]], len(parts))
        else:
            days = self._days.parse(columns[1:], len(parts))
            days[parts["date"].is_not_null().to_numpy()] = _MISSING
        offsets = encode(parts["zone"], self._offset, np.int64)
        good = parts["clock"].is_not_null().to_numpy() & (days != _MISSING) & (offsets != _MISSING)
        local, zoned = days * DAY + parts["clock"].fill_null(0).to_numpy(), offsets != _LOCAL
        time, bad = self._days.to_utc(local, good & ~zoned)
        bad = ~good if bad is None else ~good | (bad & ~zoned)
        return np.where(zoned, local - offsets * SECOND, time), any_of(bad)

    def problem(self, value: str) -> str:
        found = re.match(WRITTEN, value)
        if found and self._offset(found["zone"] or "") == _MISSING:
            return f"{found['zone']} could be several zones, so name it with --timezone"
        what = "a date and a time" if self._dated or self._days.types else "a time of day"
        return f"expected {what}{self._days.caveat}"

    def _offset(self, zone: str) -> int:
        if zone and (offset := zone_offset(zone)) is not None:
            return offset
        return _LOCAL if not zone or (zone.isalpha() and self._days.zone_given) else _MISSING

    def _from_datetime(self, column: pl.Series, zoned: bool) -> tuple[NDArray[Any], Mask | None]:
        scale = UNITS[column.dtype.time_unit]  # type: ignore[attr-defined]
        time, good = _checked(column.to_physical(), scale, ANY_TIME)
        return (time, any_of(~good)) if zoned else self._days.to_utc(time, good)


class Days:
    """The dates and the zone of one file's local times."""

    def __init__(self, table: Table, column: int | None, zone: str, *, own: bool = True) -> None:
        """`column` holds the dates; unless `own`, it is the time's column, and no second one."""
        source = self._source = table.source
        self._table, self._column = table, column
        self.types: Types = {column: pl.String()} if own and column is not None else {}
        self.zone_given = source.options.timezone is not None
        date = source.date()
        self._day = date.toordinal() - 719_163 if date else None
        known = column is not None or date is not None
        self._clock = WallClock(source.zone(zone if known else "UTC"), source.note, source.error)
        self._calendar = Calendar(source.options.date_order, self._survey, source.error)
        if column is not None:
            self._calendar.learn(_dates(pl.Series(table.values(column), dtype=pl.String)))
        skips = self._clock.zone.utcoffset(None) is None
        self.caveat = f" that the clocks of {self._clock.zone} showed" if skips else ""

    def parse(self, columns: Any, length: int) -> Ints:
        """Days since 1970 for each row."""
        if not columns:
            return np.full(length, self._day or 0)
        return encode(columns[0], self._days, np.int64)

    def to_utc(self, local: Ints, good: Mask) -> tuple[Ints, Mask | None]:
        time, skipped = self._clock.to_utc(local, good)
        return time, any_of(~good if skipped is None else ~good | skipped)

    def _days(self, text: str) -> int:
        text = re.sub(r"^(\d+)\.0$", r"\1", text)
        if re.fullmatch("[3-7][0-9]{4}", text):
            return int(text) + _EXCEL_ORIGIN // DAY
        found = re.match(rf"(?i)'?({DATE})($|[ T]0?0:00)", text)
        days = self._calendar.days(found[1]) if found else None
        return _MISSING if days is None else days

    def _survey(self) -> Iterator[str]:
        if self._column is not None and self._source.can_reread:
            for block in self._table.blocks({self._column: pl.String()}):
                yield from _dates(block.columns[self._column])


def written_parts(column: pl.Series, digits: int = 0) -> pl.DataFrame:
    """The `date` and `zone` as text, and the `clock` in ns since midnight; null for no time."""
    text = as_text(column).str.replace(CTIME, "$1 $2 $4 $3")
    text = text.str.replace("^0(D| days )", "")  # As kdb+ and pandas write a time of day.
    if digits:
        pieces = text.str.replace(",", ".", literal=True).str.splitn(".", 2).struct.unnest()
        text = pieces[:, 0].str.zfill(digits) + pieces[:, 1].fill_null("")
        parts = text.str.extract_groups(f"^(?P<date>x)?{_CLOCK}$").struct.unnest()
    else:
        parts = text.str.extract_groups(WRITTEN).struct.unnest()

    def number(*texts: pl.Expr) -> pl.Expr:
        return pl.coalesce(*texts, pl.lit("0")).cast(pl.Int64, strict=False)

    packed, half = pl.col("packed"), pl.col("half").str.to_lowercase()
    hour = pl.col("hour").cast(pl.Int64, strict=False)
    minute = number(pl.col("minute"), packed.str.head(2))
    second = number(pl.col("second"), packed.str.tail(2))
    tenths = number(pl.coalesce("fraction", "packed_fraction").str.pad_end(10, "0").str.head(10))
    valid = (
        (hour <= pl.when(half.is_null()).then(23).otherwise(12)) & (minute < 60) & (second <= 60)
    )
    hour = pl.when(half.is_null()).then(hour).otherwise(hour % 12 + 12 * (half == "p"))
    clock = ((hour * 60 + minute) * 60 + second) * SECOND + (tenths + 5) // 10
    return parts.select("date", "zone", clock=pl.when(valid).then(clock))


def _checked(counts: pl.Series, scale: int, within: tuple[int, int]) -> tuple[Ints, Mask]:
    """Counts of `scale` ns as ns, and which of them are there and within the bounds."""
    numbers = (counts.fill_null(_MISSING) if counts.has_nulls() else counts).to_numpy()
    good = (numbers >= within[0] // scale) & (numbers <= within[1] // scale)
    return numbers * scale, good


def _dates(column: pl.Series) -> list[str]:
    dates = as_text(column).str.extract(rf"(?i)^'?({DATE})")
    return dates.drop_nulls().unique(maintain_order=True).to_list()


def _iso(column: pl.Series) -> tuple[pl.Series, bool] | None:
    """The column by polars' own parser, and whether it has a zone, if all of it is ISO 8601."""
    first = column[0] if len(column) else None
    found = _ISO.fullmatch(first or "")
    if not found:
        return None
    zone = {None: "", "Z": "Z"}.get(found[3], "%:z")
    times = column.str.to_datetime(
        f"%Y-%m-%d{found[1]}%H:%M:%S%.f{zone}", time_unit="ns", strict=False, cache=False
    )
    return None if times.has_nulls() else (times, bool(zone))

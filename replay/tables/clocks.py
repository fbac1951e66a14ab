"""Which way a column tells the time, judged by its sample and its name."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tickhawk.replay.origin import Origin
from tickhawk.replay.tables.dates import DATE, readings
from tickhawk.replay.tables.fields import plain_number
from tickhawk.replay.tables.table import SAMPLE_ROWS, Field, Table, thinned
from tickhawk.replay.tables.times import DAY, EPOCHS, UNITS, Counted, Days, Written

_UNIT_WORDS = {
    **dict.fromkeys(("s", "sec", "secs", "seconds"), "s"),
    **dict.fromkeys(("ms", "msec", "msc", "millis", "milliseconds"), "ms"),
    **dict.fromkeys(("us", "µs", "μs", "usec", "micros", "microseconds"), "us"),
    **dict.fromkeys(("ns", "nsec", "nanos", "nanoseconds"), "ns"),
}
_PACKED_CLOCK = r"([01]\d|2[0-3])[0-5]\d[0-5]\d"
_PACKED_DATE = r"(19[7-9]\d|20\d\d)(0[1-9]|1[0-2])[0-3]\d"
_CLOCK = r"'?(0D|0 days )?\d\d?:\d\d.*"
_DATED = (
    rf".*\d\d?:\d\d.*|{DATE}[-_ T]+(\d{{6}}|\d\d?\.\d\d).*"
    rf"|{_PACKED_DATE}{_PACKED_CLOCK}(\d{{1,9}}|\.\d+)?"
)
_LONGEST_PLAIN_SECONDS = 10**6


def holds_dates(table: Table, column: int) -> bool:
    """Whether a column holds dates with no time of day, or with midnight for one."""
    values = table.values(column)
    found = [
        re.fullmatch(rf"(?i)'?({DATE})([ T]0?0:00(:00)?(\.0+)?|\.0)?", v) for v in thinned(values)
    ]
    return 2 * sum(bool(date and readings(date[1])) for date in found) > len(found)


def holds_clocks(table: Table, column: int) -> bool:
    """Whether a column holds times of day with no date."""
    return table.matches(column, _CLOCK)


def holds_instants(table: Table, column: int) -> bool:
    """Whether a column holds dates with times of day."""
    return table.matches(column, _DATED) and not holds_clocks(table, column)


def numbers_in(table: Table, column: int) -> list[float]:
    """The sample as numbers, if most of it is."""
    values = table.values(column)
    numbers = [plain_number(value, table.decimal_comma) for value in values]
    found = [number for number in numbers if number is not None]
    return found if 2 * len(found) >= len(values) else []


def epoch_unit(numbers: list[float]) -> str | None:
    """The unit in which nearly all the numbers are times from 1990 to 2100.

    >>> epoch_unit([1.7e9]), epoch_unit([1.7e15]), epoch_unit([34200.5])
    ('s', 'us', None)
    """
    numbers = numbers[:SAMPLE_ROWS]  # A change of unit further on is for its row to report.
    for unit in ("s", "ms", "us", "ns"):
        low, high = (limit / UNITS[unit] for limit in EPOCHS)
        inside = sum(low <= number <= high for number in numbers)
        if inside and len(numbers) - inside <= max(len(numbers) // 10, len(numbers) > 2):
            return unit
    return None


def warn_of_rounding(origin: Origin, label: str, floats: NDArray[Any], unit: float) -> None:
    """Of a sample of times, each of so many seconds, that a binary float could not hold."""
    step = float(np.spacing(np.abs(floats).max(initial=0))) * unit
    # A time that was written with fewer digits than the float holds comes back whole.
    full = any(float(f"{value:.16g}") != value for value in floats.tolist())
    if floats.itemsize < 8 and step > 1e-3:
        origin.warn(
            f"{label} holds 32-bit floats, which have rounded the times to about "
            f"{step:.3g} s; save them as 64-bit numbers from the original data"
        )
    elif floats.itemsize == 8 and step > 1e-7 and full:
        origin.warn(
            f"{label} holds floats, which have rounded times since 1970 to about "
            f"{step * 1e9:.0f} ns, so closer events became one; if that matters, use "
            "datetimes or whole nanoseconds from the original data"
        )


def time_field(table: Table, column: int, date: int | None = None, zone: str = "UTC") -> Field:
    """The field that reads a column of times, with the column of their dates if there is one."""
    return explained_time_field(table, column, date, zone)[0]


def explained_time_field(
    table: Table, column: int, date: int | None = None, zone: str = "UTC"
) -> tuple[Field, str]:
    """`time_field`, and in a few words how it reads the column."""
    source, unit = table.source, table.source.options.time_unit
    zone_name = source.options.timezone or zone
    if holds_instants(table, column) and not (unit in UNITS and numbers_in(table, column)):
        zoned = table.matches(column, r".*:\d\d[\d.,]* ?([ap]m ?)?(Z|[A-Z]{3,4}|\w*[-+][\d:]+).*")
        field = Written(table, column, Days(table, column, zone, own=False), dated=True)
        return field, "dates and times" + ("" if zoned else f" in {zone_name}")
    if holds_dates(table, column) and not unit and not table.matches(column, r"[3-9]\d{7}"):
        raise source.error(
            f"{table.label(column)} holds dates alone; name the times of day with --time-column"
        )
    numbers = numbers_in(table, column)
    if not unit:
        _refuse_rounded(table, column)
    found = epoch_unit(numbers)
    if found and unit in (None, found) and not _packed_digits(table, column, date):
        return Counted(table, column, found, within=EPOCHS), f"{found} since 1970"
    if unit == "excel":
        days = Days(table, column, zone, own=False)
        return Counted(table, column, unit, days=days), f"a spreadsheet's days in {zone_name}"
    if date is not None:
        day = f"the date in {table.label(date)}, in {zone_name}"
    else:
        day = f"{source.date()} in {zone_name}" if source.date() else ""
    digits = _packed_digits(table, column, date)
    if digits or not numbers:
        how = f"times of day on {day or '1970-01-01; --date sets the day'}"
        return Written(table, column, Days(table, date, zone), dated=False, digits=digits), how
    chosen = unit or _unit_of_small(table, column, numbers, date)
    if unit and _likely_clock(table, column, max(numbers) * UNITS[unit] > DAY):
        source.warn(
            f"{table.label(column)} is read as {unit}, but its numbers, such as "
            f"{table.values(column)[0]}, all look like clocks with no colons; "
            "--time-unit hhmmss reads them so"
        )
    middle = sorted(numbers)[len(numbers) // 2] * UNITS[chosen]
    # A date in the name is not the origin of times that run for longer than a day.
    if day and (middle < 2 * DAY or source.options.date):
        counted = Counted(table, column, chosen, days=Days(table, date, zone))
        return counted, f"{chosen} after midnight on {day}"
    return Counted(table, column, chosen), f"{chosen} from an unknown start, put at 1970-01-01"


def clock_width(values: list[str]) -> int:
    """The width of a clock such as 093000123, if all the values could be one, or else 0."""
    wholes = _wholes(values)
    digits = _width(wholes)
    short = max(map(len, wholes), default=0) < digits - 1
    return (
        0 if short or not all(re.match(_PACKED_CLOCK, w.zfill(digits)) for w in wholes) else digits
    )


def _wholes(values: list[str]) -> list[str]:
    wholes = (value.partition(".")[0].partition(",")[0] for value in values)
    return [whole for whole in wholes if whole.isdecimal()]


def _width(wholes: list[str]) -> int:
    """Six digits, and then a fraction in threes; or in hundredths, where the hour has two."""
    longest = max(map(len, wholes), default=0)
    hundredths = longest == 8 and all(re.match(_PACKED_CLOCK, w.zfill(8)) for w in wholes)
    if hundredths and not all(re.match(_PACKED_CLOCK, w.zfill(9)) for w in wholes):
        return 8
    return max(6, -(-longest // 3) * 3)


def _likely_clock(table: Table, column: int, overlong: bool) -> bool:
    """Whether a count would hardly look like a clock by chance, or would run on past a day."""
    digits = clock_width(values := table.values(column))
    minutes = {whole.zfill(digits)[:4] for whole in _wholes(values)}
    return bool(digits) and (overlong or len(minutes) > 1)


def _packed_digits(table: Table, column: int, date: int | None) -> int:
    """The width of the clock with no colons that a column is to be read as, or else 0."""
    unit, values = table.source.options.time_unit, table.values(column)
    if unit:
        return _width(_wholes(values)) if unit == "hhmmss" else 0
    if not (digits := clock_width(values)):
        return 0
    wholes = _wholes(values)
    longest = max(map(len, wholes))
    if digits == 8:
        return 0
    if any(len(whole) == digits and whole[0] == "0" for whole in wholes):
        return digits
    if _named_unit(table, column) or epoch_unit([float(whole) for whole in wholes]):
        return 0
    if date is None and longest != 15:
        return 0
    # 34205 is 03:42:05, or 09:30:05 in seconds. A few minutes of seconds would break the pattern.
    clocks = [whole.zfill(digits) for whole in wholes]
    if max(clocks) < "0864" and len({clock[:4] for clock in clocks}) < 4:
        raise table.source.error(
            f"{table.label(column)} holds numbers such as {wholes[0]}, which may be a clock with "
            "no colons or a count from midnight; say which with --time-unit hhmmss, s, ms, us or ns"
        )
    return digits


def _named_unit(table: Table, column: int) -> str | None:
    words = table.names[column].split("_") if table.names else []
    return next((_UNIT_WORDS[word] for word in reversed(words) if word in _UNIT_WORDS), None)


def _unit_of_small(table: Table, column: int, numbers: list[float], date: int | None) -> str:
    """The unit of numbers that are no epoch: by the column's name, or seconds if that is safe."""
    if named := _named_unit(table, column):
        return named
    middle = sorted(numbers)[len(numbers) // 2]
    shown = f"{table.label(column)} holds numbers such as {table.values(column)[len(numbers) // 2]}"
    if date is None and _like_serials(table, column, numbers):
        raise table.source.error(
            f"{shown}, which may be a spreadsheet's days or seconds; "
            "say which with --time-unit excel or --time-unit s"
        )
    whole = all(number.is_integer() for number in numbers)
    if abs(middle) >= _LONGEST_PLAIN_SECONDS * (1 if whole else 100):
        hint = ", which they look like" if _likely_clock(table, column, False) else ""
        raise table.source.error(
            f"{shown}, which are no times since 1970; say what they count with --time-unit: "
            f"s, ms, us or ns, or hhmmss for a clock with no colons{hint}"
        )
    return "s"


def _like_serials(table: Table, column: int, numbers: list[float]) -> bool:
    """Days since 1900 are as large as the seconds since midnight of a trading day."""
    if not 32_874 < min(numbers) < 55_000:
        return False
    seconds = [number * 86_400 for number in numbers if round(number, 4) != number]
    whole = len(seconds) > 2 and all(abs(second - round(second)) < 0.01 for second in seconds)
    brief = len(numbers) > 10 and max(numbers) - min(numbers) < 1
    return whole or brief or "date" in table.label(column).lower()


def _refuse_rounded(table: Table, column: int) -> None:
    if table.matches(column, r"[0-5]\d:[0-5]\d[.,]\d{1,3}"):
        raise table.source.error(
            f"{table.label(column)} holds times such as {table.values(column)[0]}, from which a "
            "spreadsheet has cut the date and the hour; use the original file, or save it with "
            "those cells formatted as yyyy-mm-dd hh:mm:ss.000"
        )
    if table.matches(column, r"\d[.,]\d{1,5}E\+?(09|1\d)"):
        raise table.source.error(
            f"{table.label(column)} holds times such as {table.values(column)[0]}, whose digits a "
            "spreadsheet has rounded away; use the original file, or insist with --time-unit"
        )

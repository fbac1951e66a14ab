"""Time zones, trading hours and instants, as options spell them. It loads no numpy."""

import contextlib
import datetime as dt
import re
from numbers import Integral

from tickhawk.engine.errors import InputError

DAY = 86_400
"""Seconds."""

_CLOCK = r"\s*(\d\d?):([0-5]\d)(?::([0-5]\d))?\s*"
_EPOCH = dt.datetime(1970, 1, 1, tzinfo=dt.UTC)
_YEARS = range(-(10**18), 8 * 10**18)
"""The nanoseconds that ticks may have."""


def zone_of(name: str) -> dt.tzinfo:
    """A time zone from its name or its offset.

    >>> str(zone_of("america/new_york")), str(zone_of("-05:00"))
    ('America/New_York', 'UTC-05:00')
    """
    offset = re.fullmatch(r"(?:UTC|GMT)?([-+])([01]?\d):?([0-5]\d)?|UTC|GMT|Z", name.upper())
    if offset:
        sign, hours, minutes = offset.groups("0")
        ahead = dt.timedelta(hours=int(hours), minutes=int(minutes))
        return dt.timezone(-ahead if sign == "-" else ahead)
    import zoneinfo

    try:
        return zoneinfo.ZoneInfo(name)
    except (LookupError, OSError, ValueError):
        for known in zoneinfo.available_timezones():
            if known.lower() == name.lower():
                return zoneinfo.ZoneInfo(known)
    raise InputError(
        f"timezone is {name!r}; expected a name such as America/New_York, or an offset: -05:00"
    )


def session_hours(session: object) -> list[tuple[int, int]]:
    """Each part's opening and close, in seconds from the midnight before it opens.

    >>> session_hours("01:00-02:00,23:00-00:30")
    [(3600, 7200), (82800, 88200)]
    """
    hours = []
    for part in session.split(",") if isinstance(session, str) else [""]:
        found = re.fullmatch(f"{_CLOCK}-{_CLOCK}", part)
        h, m, s, *end = map(int, found.groups("0")) if found else (0,) * 6
        opens, closes = 3600 * h + 60 * m + s, 3600 * end[0] + 60 * end[1] + end[2]
        if opens == closes or opens >= DAY or closes > DAY:
            raise InputError(
                f"session is {session!r}; expected the times of day at which each part opens and "
                "closes, such as 09:30-11:30,13:00-14:57 or, over midnight, 18:00-17:00"
            )
        hours.append((opens, closes if closes > opens else closes + DAY))
    hours.sort()
    following = [opens for opens, _ in hours[1:]] + [hours[0][0] + DAY]
    if any(closes > opens for (_, closes), opens in zip(hours, following, strict=True)):
        raise InputError(f"session is {session!r}; its parts overlap")
    return hours


def instant_of(name: str, value: object, zone: dt.tzinfo) -> int:
    """Epoch ns, from those, a datetime, a date or a text. A time with no zone is in `zone`.

    >>> instant_of("until", "1970-01-01 08:00:01.5", zone_of("+08:00"))
    1500000000
    """
    time = int(value) if isinstance(value, Integral) and not isinstance(value, bool) else None
    text = str(value).strip()
    # Eight digits are a date, and a number of seconds would be one in 1970.
    number = re.fullmatch(r"(?!\d{8}$)(\d{1,12})(?:\.(\d{1,9}))?", text)
    if isinstance(value, str) and number:
        time = int(number[1] + (number[2] or "").ljust(9, "0"))
    elif time is None and not isinstance(value, float):
        with contextlib.suppress(ValueError, OverflowError):
            given = dt.datetime.fromisoformat(text)
            time = nanoseconds(given if given.tzinfo else given.replace(tzinfo=zone))
            if finer := re.search(r"\.\d{6}(\d{1,3})", text):
                time += int(finer[1].ljust(3, "0"))
    if time is None or time not in _YEARS:
        number_is = "seconds" if isinstance(value, str) else "whole nanoseconds"
        raise InputError(
            f"{name} is {value!r}; expected a date (2024-01-31), a date and time "
            "(2024-01-31T09:30, or with its own zone 2024-01-31T09:30:00+08:00), or "
            f"{number_is} since 1970, in the years 1938 to 2223; for hours of each day, use session"
        )
    return time


def nanoseconds(time: dt.datetime) -> int:
    """Since the epoch, of a time that has a zone."""
    return (time - _EPOCH) // dt.timedelta(microseconds=1) * 1000

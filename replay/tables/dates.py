"""Dates and zones as people write them. A file has few distinct ones, so Python reads each."""

import calendar
import datetime as dt
import re
from collections.abc import Callable, Iterable

from tickhawk.engine.errors import InputError
from tickhawk.engine.hours import zone_of

_EPOCH = dt.date(1970, 1, 1).toordinal()
_MONTHS = "january february march april may june july august september october november december"
_WEEKDAY = r"(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+"
DATE = (
    rf"(?:{_WEEKDAY})?(?:\d{{8}}|\d{{1,4}}[-/.] ?\d\d?[-/.] ?\d{{1,4}}"
    r"|\d{4}[年년] ?\d\d?[月월] ?\d\d?[日일]"
    r"|\d{1,4}(?:st|nd|rd|th)?[-/. ]*[a-z]{3,9}[-/., ]*(?:\d{4}|\d\d)"
    r"|[a-z]{3,9}[-/. ]+\d\d?(?:st|nd|rd|th)?[-/, ]+\d{4})"
)
"""Any date, for Python's and polars' regular expressions alike; ignore case."""

_ZONES = {
    **{"EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7},
    **{"WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "MSK": 3},
    **{"HKT": 8, "SGT": 8, "JST": 9, "KST": 9, "AEST": 10, "AEDT": 11},
}
"""CST and IST are missing since each names several zones; `--timezone` then says which."""


def zone_offset(text: str) -> int | None:
    """Seconds ahead of UTC, for an offset or an abbreviation that can mean only one."""
    if text.upper() in _ZONES:
        return _ZONES[text.upper()] * 3600
    try:
        offset = (
            zone_of(text).utcoffset(None) if re.search(r"\d|^(Z|UTC|GMT)$", text.upper()) else None
        )
    except InputError:
        return None
    return None if offset is None else int(offset.total_seconds())


def readings(text: str) -> dict[str, int]:
    """Days since 1970 under each order of day, month and year that gives a date.

    >>> readings("13/01/1970"), readings("01/02/1970"), readings("Jan 3rd, 1970")
    ({'dmy': 12}, {'dmy': 31, 'mdy': 1}, {'any': 2})
    """
    text = re.sub(rf"^{_WEEKDAY}|(?<=\d)(st|nd|rd|th)\b", "", text.lower())
    parts = re.findall(r"[0-9]+|[a-z]+", text)
    if len(parts) == 1 and len(text) == 8:
        parts = [text[:4], text[4:6], text[6:]]
    if len(parts) != 3:
        return {}
    if len(parts[0]) == 4 and parts[0].isdecimal():
        orders = {"any": "ymd"}
    elif parts[0].isalpha() or parts[1].isalpha():
        orders = {"any": "mdy" if parts[0].isalpha() else "dmy"}
    else:
        orders = {"dmy": "dmy", "mdy": "mdy", "ymd": "ymd"}
    days = {name: _days(dict(zip(order, parts, strict=True))) for name, order in orders.items()}
    return {name: day for name, day in days.items() if day is not None}


def _days(parts: dict[str, str]) -> int | None:
    names = [name.startswith(parts["m"]) for name in _MONTHS.split()]
    if not (parts["y"] + parts["d"]).isdecimal() or len(parts["y"]) not in (2, 4):
        return None
    month = (
        names.index(True) + 1 if any(names) else int(parts["m"]) if parts["m"].isdecimal() else 0
    )
    year, day = int(parts["y"]), int(parts["d"])
    if year < 100:
        year += 1900 if year >= 70 else 2000
    if not (1950 <= year < 2200 and 1 <= month <= 12):
        return None
    valid = 1 <= day <= calendar.monthrange(year, month)[1]
    return dt.date(year, month, day).toordinal() - _EPOCH if valid else None


class Calendar:
    """Reads one file's dates, all in one order of day and month.

    `survey` gives every date in the file; it is called only when the dates so far leave a doubt.
    """

    def __init__(
        self,
        order: str | None,
        survey: Callable[[], Iterable[str]],
        refuse: Callable[[str], InputError],
    ) -> None:
        self._orders = {order} if order else {"dmy", "mdy"}
        self._survey, self._refuse = survey, refuse

    def learn(self, texts: Iterable[str]) -> None:
        """Rule out the orders that these dates contradict."""
        for text in texts:
            if len(self._orders) == 1:
                return
            self._orders = self._orders & readings(text).keys() or self._orders

    def days(self, text: str) -> int | None:
        """Days since 1970, or `None` if it is no date."""
        found = readings(text)
        self.learn([text])
        if len({found[order] for order in self._orders & found.keys()}) > 1:
            if re.fullmatch(r"\d\d?\. ?\d\d?\. ?\d{4}", text):
                self._orders = {"dmy"}  # No country writes the month first with dots.
            self.learn(self._survey())
            if len(self._orders) > 1:
                raise self._refuse(
                    f"the date {text!r} could have the day or the month first; "
                    "say which with --date-order dmy or --date-order mdy"
                )
        return next((day for name, day in found.items() if name in {"any", *self._orders}), None)

"""The options that settle how files are read. Importing this loads neither numpy nor polars."""

import codecs
import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias, get_args

from tickhawk.engine.errors import InputError
from tickhawk.engine.hours import zone_of
from tickhawk.replay.format_registry import FORMATS

TimeUnit: TypeAlias = Literal["s", "ms", "us", "ns", "excel", "hhmmss"]
DateOrder: TypeAlias = Literal["dmy", "mdy", "ymd"]
DecimalMark: TypeAlias = Literal["point", "comma"]
OnError: TypeAlias = Literal["stop", "skip"]
Order: TypeAlias = Literal["time", "file"]

ROLES = ("time", "date", "symbol", "kind", "side", "price", "size")
"""What a table's columns can hold; each has an option, `ROLE_column`."""
_MEANINGS = {
    "kind_values": ("trade", "add", "cancel", "quote", "snapshot", "skip"),
    "side_values": ("buy", "sell", "unknown"),
}


@dataclass(frozen=True, slots=True, kw_only=True)
class ReadOptions:
    """How to read files. Whatever is left as `None` is worked out from each file.

    A column is given by its name or by its number, counted from 1; `none` leaves it out.
    `A+B` joins a time and its fractions of a second, or a symbol and its suffix.

    >>> ReadOptions(time_column="ts", time_unit="ms").on_error
    'stop'
    """

    format: str | None = None
    symbol: str | None = None
    """The symbol of files that have no symbol column."""
    symbols: Sequence[str] = ()
    """Read these symbols only."""
    time_column: str | None = None
    date_column: str | None = None
    symbol_column: str | None = None
    kind_column: str | None = None
    side_column: str | None = None
    price_column: str | None = None
    size_column: str | None = None
    side_values: tuple[str, str] | Mapping[str, str] | None = None
    """What the side column holds for a buy and for a sell; or the side of each of its values."""
    kind_values: Mapping[str, str] | None = None
    """The kind of each value of the kind column. `*` is any other value, or with no column all."""
    time_unit: TimeUnit | None = None
    timezone: str | None = None
    """The zone of clock times that name none: `America/New_York`, `UTC` or `-05:00`."""
    date: dt.date | None = None
    """The day of times that count from midnight."""
    date_order: DateOrder | None = None
    delimiter: str | None = None
    decimal: DecimalMark | None = None
    encoding: str | None = None
    on_error: OnError = "stop"
    """Whether a bad row stops the run, or is counted as `malformed`."""
    order: Order = "time"
    """`time` reads all the input first and sorts it; `file` streams it as it stands."""
    book: bool = False
    """Give the ticks the top of the book, where the input has it. That takes longer."""

    def __post_init__(self) -> None:
        choices = {
            "format": (None, *FORMATS),
            "time_unit": (None, *get_args(TimeUnit)),
            "date_order": (None, *get_args(DateOrder)),
            "decimal": (None, *get_args(DecimalMark)),
            "on_error": get_args(OnError),
            "order": get_args(Order),
        }
        for name, words in choices.items():
            if (value := getattr(self, name)) not in words:
                expected = ", ".join(filter(None, words))
                raise InputError(f"{name} is {value!r}; expected one of {expected}")
        if isinstance(self.symbols, str):
            raise InputError(f"symbols is {self.symbols!r}; expected a list of symbols")
        if self.date is not None and not (
            isinstance(self.date, dt.date) and 1970 <= self.date.year < 2200
        ):
            raise InputError(f"date is {self.date}; expected a date from 1970 to 2199")
        if (mark := self.delimiter) and not (
            len(mark) == 1 and mark.isascii() and mark not in '"\r\n'
        ):
            raise InputError(f"delimiter is {mark!r}; expected one character, such as ; or a tab")
        for role in ROLES:
            if not isinstance(column := getattr(self, f"{role}_column"), str | None):
                raise InputError(
                    f"{role}_column is {column!r}; expected a text: the column's name, or its "
                    "number counted from '1'"
                )
        self._check_values()
        if self.encoding:
            try:
                "".encode(codecs.lookup(self.encoding).name)
            except (LookupError, ValueError):
                raise InputError(
                    f"encoding is {self.encoding!r}; expected a name such as utf-8, cp1252 or gbk"
                ) from None
        if self.timezone:
            zone_of(self.timezone)

    def _check_values(self) -> None:
        for name, meanings in _MEANINGS.items():
            given = getattr(self, name)
            if isinstance(given, Mapping):
                for word, meaning in given.items():
                    if not isinstance(word, str) or meaning not in meanings:
                        raise InputError(
                            f"{name} has {word!r} for {meaning!r}; expected a text for one of "
                            + ", ".join(meanings)
                        )
            elif given and name == "kind_values":
                raise InputError(f"{name} is {given!r}; expected a mapping of values to kinds")
            elif given and not all(isinstance(word, str) for word in given):
                raise InputError(f"{name} is {given!r}; expected texts, such as ('0', '1')")
            elif given and (len(given) != 2 or len({word.casefold() for word in given}) != 2):
                raise InputError(f"{name} is {given!r}; expected two different words")

    @property
    def columns(self) -> dict[str, str]:
        """The columns that were given, by role."""
        return {role: name for role in ROLES if (name := getattr(self, f"{role}_column"))}

"""Where rows come from, as far as reading them needs: a name, options and a place to report to."""

import datetime as dt
import re
from collections.abc import Sequence
from pathlib import PurePath

from tickhawk.engine.errors import InputError
from tickhawk.engine.hours import zone_of
from tickhawk.engine.ticks import Dropped
from tickhawk.replay.options import ReadOptions

MOST_NAMED_REJECTS = 5

_DATE = re.compile(r"(?<!\d)(19[7-9]\d|2[01]\d\d)([-_.]?)(0[1-9]|1[0-2])\2([0-3]\d)(?!\d)")
_SUFFIXES = re.compile(
    r"(\.(csv|tsv|txt|dat|jsonl?|ndjson|parquet|pq|feather|arrows?|ipc|np[yz]|gz|zst|xz|bz2|zip))+$",
    re.I,
)
_PERIOD = re.compile(
    r"([-_. ](agg_?)?(trades?|ticks?|quotes?))?(^|[-_. ])"
    r"(19|20)\d\d[-_.]?(0[1-9]|1[0-2])([-_.]?[0-3]\d)?([-_T]\d\d([-_:]?\d\d){0,2})?(?!\d)"
    r"([-_. ](agg_?)?(trades?|ticks?|quotes?))?",
    re.I,
)


class Doubt(str):
    """A note that the ticks may be misread. It is shown as a warning."""


class Origin:
    """A file, or a table in memory. It gives no access to either."""

    is_file = True

    def __init__(self, name: str, options: ReadOptions, file_name: str | None = None) -> None:
        self.name = name
        """For messages."""
        self.file_name = PurePath(file_name or name).name
        self.options = options
        self.notes: list[str] = []
        self.settled: dict[str, str] = {}
        """What was worked out, as the options that would say the same."""
        self.rejected = 0
        self.took_symbol = False

    @property
    def can_reread(self) -> bool:
        """Whether the rows can be read more than once, as those of a pipe cannot."""
        return True

    # What the options and the file's name say

    def symbol(self, default: str | None = None) -> str:
        """For a file with no symbol column: `--symbol`, `default`, or its name less the date."""
        self.took_symbol = True
        stem = _without_dates(_SUFFIXES.sub("", self.file_name)).strip("-_. ")
        # Bytes that are no text in a name would fail every writer downstream.
        return (self.options.symbol or default or stem or "ticks").encode(errors="replace").decode()

    def date(self) -> dt.date | None:
        """For times that count from midnight: `--date`, or a date in the file's name."""
        if self.options.date:
            return self.options.date
        for year, _, month, day in _DATE.findall(self.file_name):
            try:
                return dt.date(int(year), int(month), int(day))
            except ValueError:
                continue
        return None

    def zone(self, default: str = "UTC") -> dt.tzinfo:
        """`--timezone`, or the vendor's own."""
        return zone_of(self.options.timezone or default)

    # Reporting

    def note(self, sentence: str) -> None:
        """Tell the user, once, what was chosen or noticed. The file's name is put before it."""
        if sentence not in self.notes:
            self.notes.append(sentence)

    def warn(self, sentence: str) -> None:
        """`note`, for what may make the results wrong."""
        self.note(Doubt(sentence))

    def error(self, problem: str) -> InputError:
        """An error about the file as a whole."""
        return InputError(f"{self.name}: {problem}")

    def reject(self, place: str, problem: str, count: int = 1, *, rare: bool = True) -> Dropped:
        """Stop at a bad row or, with `--on-error skip`, give the item that counts it.

        `place` is such as `line 7`; `count` takes in further bad rows that go unnamed. Skipping
        is advised only for a `rare` fault: a common one shows that the file is misread.
        """
        if self.options.on_error == "stop":
            advice = " (--on-error skip passes over it)" if rare else ""
            raise InputError(f"{self.name}, {place}: {problem}{advice}")
        if self.rejected < MOST_NAMED_REJECTS:
            self.note(f"skipped {place}: {problem}")
        self.rejected += count
        return Dropped("malformed", count)


def without_folder(note: str, paths: Sequence[str]) -> str:
    """A report or a notebook is sent on, and its readers need not learn its author's folders."""
    path = next((path for path in paths if note.startswith(path)), "")
    return PurePath(path).name + note.removeprefix(path)


def _without_dates(stem: str) -> str:
    """A name less the period that it covers. A later date that stands apart is a contract's.

    >>> _without_dates("ES_20240301_20240331"), _without_dates("20240314_es_202406")
    ('ES', '_es_202406')
    """
    periods = list(_PERIOD.finditer(stem))
    if len(periods) == 2 and re.search(
        r"(?i)(?!to)[a-z]{2}", stem[periods[0].end() : periods[1].start()]
    ):
        first, second = (re.sub(r"\D", "", period[0])[:8] for period in periods)
        if len(first) == 8 and (len(second) == 6 or second[:6] > first[:6]):
            return _PERIOD.sub("", stem, count=1)
    return _PERIOD.sub("", stem)

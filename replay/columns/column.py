"""One column of a table's sample: its title, and what its values are like."""

import re
import shlex
from collections import Counter
from collections.abc import Callable
from functools import cached_property

import numpy as np

from tickhawk.engine.arrays import Floats, Ints
from tickhawk.replay.columns.titles import Title
from tickhawk.replay.tables import clocks
from tickhawk.replay.tables.fields import TRUTHS, plain_number, word_of
from tickhawk.replay.tables.table import Table, is_empty, shorten

MOST_CODES = 8
"""A column of kinds or sides has no more values than this."""
_TICKER = r"(?-i:[A-Z][A-Z0-9]*([-/_.:][A-Z0-9]+)*|\d{4,6}\.[A-Z]{1,4})"
_VENUE = re.compile(
    "x(shg|she|nys|nas|cme|lon|etr|eur|hkg|tks|par|asx|sge|dce|zce)|sh|sz|sse|szse|nyse|nasdaq|nsdq"
    "|arca|amex|bats|edg[ax]|iex|finra|cme|cbot|nymex|comex|eurex|lse|nse|bse|shfe|dce|czce|cffex"
    "|binance|coinbase|kraken|bybit|okx|bitmex|deribit|spot|futures?|swap|perp|linear|inverse"
)


class Column:
    def __init__(self, table: Table, index: int) -> None:
        self._table, self.index = table, index
        self.title = Title(table.titles[index] if table.titles else "")
        self.label = table.label(index)
        self.values = table.values(index)
        """The sample, less its empty cells."""

    @property
    def argument(self) -> str:
        """How an option names it."""
        text = self.title.text
        usable = text and text.lower() != "none" and self._table.titles.count(text) == 1
        return text if usable else str(self.index + 1)

    def option(self, role: str, *others: "Column") -> str:
        """The option that gives it a role, with others joined to it, ready to be typed."""
        return f"--{role}-column {shlex.quote('+'.join(c.argument for c in (self, *others)))}"

    @cached_property
    def cells(self) -> list[str]:
        """One for each row of the sample."""
        return [row[self.index] for row in self._table.sample]

    @cached_property
    def counts(self) -> Counter[str]:
        return Counter(self.values)

    @cached_property
    def words(self) -> set[str]:
        """The distinct values, as vocabularies spell them."""
        return set(map(word_of, self.counts))

    @property
    def examples(self) -> str:
        shown = [repr(shorten(value)) for value, _ in self.counts.most_common(4)]
        return ", ".join(shown + ["..."] * (len(self.counts) > 4))

    @property
    def varies(self) -> bool:
        return len(self.counts) > 1

    def share(self, known: Callable[[str], object]) -> float:
        """The share of the values whose words pass a test."""
        commonest = self.counts.most_common(50)
        hits = sum(count for value, count in commonest if known(word_of(value)))
        return hits / max(len(self.values), 1)

    @cached_property
    def numbers(self) -> Floats:
        """One for each row; NaN where the cell is none."""
        comma = self._table.decimal_comma
        found = {value: plain_number(value, comma) for value in self.counts}
        return np.array([found.get(cell) for cell in self.cells], float)

    @cached_property
    def known(self) -> Floats:
        """The numbers, less the gaps."""
        return self.numbers[~np.isnan(self.numbers)]

    @cached_property
    def is_numeric(self) -> bool:
        first = self.values[:20]
        if all(plain_number(value, self._table.decimal_comma) is None for value in first):
            return False
        return 2 * len(self.known) >= len(self.values)

    @property
    def is_whole(self) -> bool:
        return self.is_numeric and bool((self.known % 1 == 0).all())

    @cached_property
    def is_counter(self) -> bool:
        """Whether it numbers the rows, one by one."""
        steps = np.diff(np.sort(self.known))
        return self.is_whole and len(steps) > 0 and (steps == 1).mean() > 0.9

    @cached_property
    def is_serial(self) -> bool:
        """Whether it holds numbers of rows, trades or orders, which may skip some."""
        if not self.is_whole or len(self.counts) <= 0.9 * len(self.values):
            return False
        if self.is_counter and len(self.known) > 2:
            return True
        rising = (np.diff(self.known) > 0).mean() if len(self.known) > 4 else 0.5
        return bool(abs(rising - 0.5) > 0.45 or np.median(self.known) >= 10**8)

    @cached_property
    def epoch_unit(self) -> str | None:
        return clocks.epoch_unit(self.known.tolist()) if self.is_numeric else None

    @cached_property
    def holds_dates(self) -> bool:
        return clocks.holds_dates(self._table, self.index)

    @cached_property
    def is_written_time(self) -> bool:
        table, index = self._table, self.index
        written = clocks.holds_instants(table, index) or clocks.holds_clocks(table, index)
        return written and not self.holds_dates and not self.is_nested

    @property
    def is_instant(self) -> bool:
        """Whether its values could be nothing but times."""
        return self.is_written_time or self.epoch_unit is not None

    @property
    def is_nested(self) -> bool:
        return bool(self.values) and self.values[-1][0] in "[{"

    @cached_property
    def is_truth(self) -> bool:
        return self.share(TRUTHS.__contains__) > 0.5

    @property
    def is_flag(self) -> bool:
        """Whether it holds nothing but true and false, or 1 and 0."""
        return self.words <= TRUTHS.keys()

    @cached_property
    def is_venue(self) -> bool:
        """Whether it names exchanges or segments of a market."""
        titled = self.title.says("exchange venue publisher tape") and not self.title.rank("symbol")
        return titled or self.share(_VENUE.fullmatch) > 0.5

    @cached_property
    def is_ticker(self) -> bool:
        plain = self._table.matches(self.index, _TICKER) and not self.is_truth
        return plain and 1 < max(map(len, self.counts)) <= 24 and not self.is_venue

    @property
    def repeats(self) -> bool:
        """Whether its values come again and again, as codes and symbols do."""
        return self.varies and 2 * len(self.counts) <= len(self.values)

    @cached_property
    def groups(self) -> Ints:
        """For each row, a number that rows with the same value share."""
        codes = {value: code for code, value in enumerate(self.counts, 1)}
        return np.array([0 if is_empty(cell) else codes[cell] for cell in self.cells], np.int64)

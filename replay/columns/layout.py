"""What each column of a table was taken for, and why."""

from collections.abc import Iterable

import numpy as np

from tickhawk.engine.arrays import Floats, Ints
from tickhawk.engine.ticks import Kind
from tickhawk.replay.columns.column import Column
from tickhawk.replay.options import ROLES
from tickhawk.replay.tables.table import Table, Use


class Layout(dict[str, Column]):
    """The column of each role.

    The roles are `time`, `date` and `subsecond`; `symbol`, with any `suffixes`; `kind`; `side`,
    or the flags `maker` and `taker`, which say that of the buyer; `price` and `size`; and `bid`,
    `ask`, `bid_size` and `ask_size`, for the top of the book.
    """

    def __init__(self, table: Table) -> None:
        self.table, self.origin, self.options = table, table.source, table.source.options
        self.columns = [Column(table, index) for index in range(table.width)]
        self.kind: int | None = Kind.TRADE
        """Of every row, where no column gives it. `None` makes quotes of rows with no trade."""
        self.suffixes: list[Column] = []
        self.signed_sizes = False
        """Whether a sell is told by a size below zero."""
        self.watched: list[Column] = []
        """Unused columns that would matter if they varied, as the sample shows no sign of."""
        table.uses.clear()
        for role, given in self.options.columns.items():
            if given.lower() != "none" or given in table.titles or role == "time":
                self._take_given(role, given)

    @property
    def has_known_titles(self) -> bool:
        """Whether the header is in the usual English, so that a title it lacks means something."""
        return any(column.title.is_usual for column in self.columns)

    def wants(self, role: str) -> bool:
        """Whether a role is still open: no column has it, and no option settles it."""
        return role not in self and role not in self.options.columns

    def free(self) -> list[Column]:
        """The columns that have no role."""
        taken = {*self.values(), *self.suffixes}
        return [column for column in self.columns if column not in taken]

    def named(self, role: str) -> list[Column]:
        """The free columns whose titles suggest a role, best first."""
        ranks = [(column.title.rank(role), column.index) for column in self.free()]
        return [self.columns[index] for _, index in sorted(pair for pair in ranks if pair[0])]

    def take(self, role: str, columns: Iterable[Column], why: str) -> bool:
        """Give an open role to the first of these columns. True if the role has a column."""
        if self.wants(role) and (column := next(iter(columns), None)):
            self.assign(role, column, why)
        return role in self

    def assign(self, role: str, column: Column, why: str) -> None:
        self[role] = column
        self.table.uses[column.index] = Use(role, why)

    def add_suffix(self, column: Column, why: str) -> None:
        self.suffixes.append(column)
        self.table.uses[column.index] = Use("suffix", why)

    def leave(self, column: Column, why: str) -> None:
        """Say why a column is not used, unless that has been said."""
        self.table.uses.setdefault(column.index, Use(None, why))

    def doubt(self, column: Column, sentence: str) -> None:
        """Warn of an unused column."""
        self.origin.warn(f"{column.label} is not used, but {sentence}")
        self.table.uses[column.index] = Use(None, sentence)

    def unexplained(self) -> list[Column]:
        return [column for column in self.columns if column.index not in self.table.uses]

    @property
    def symbols(self) -> Ints:
        """For each row of the sample, a number that rows of one symbol share."""
        groups = np.zeros(len(self.table.sample), np.int64)
        for part in [self["symbol"], *self.suffixes] if "symbol" in self else []:
            groups = groups * (len(part.counts) + 1) + part.groups
        return groups

    def steps(self, numbers: Floats) -> tuple[Floats, Floats]:
        """Each number of the sample that follows another of its symbol, and that other."""
        rows = np.flatnonzero(~np.isnan(numbers))
        groups = self.symbols[rows]
        order = np.argsort(groups, kind="stable")
        values, same = numbers[rows][order], np.diff(groups[order]) == 0
        return values[1:][same], values[:-1][same]

    def _take_given(self, role: str, given: str) -> None:
        joined = role in ("time", "symbol") and not self.table.has(given)
        first, *others = (
            self._column(role, name) for name in given.split("+", -1 if joined else 0)
        )
        why = f"--{role}-column"
        if role == "time" and others[1:]:
            raise self.origin.error(f"{why} is {given}; expected one column, or TIME+FRACTION")
        self.assign(role, first, why)
        for column in others:
            if role == "symbol":
                self.add_suffix(column, why)
            else:
                self.assign("subsecond", column, why)

    def _column(self, role: str, given: str) -> Column:
        if not given.isdecimal() or given in self.table.titles:
            return self.columns[self.table.column(given)]
        if not 1 <= int(given) <= self.table.width:
            raise self.origin.error(f"--{role}-column is {given}; expected 1 to {self.table.width}")
        return self.columns[int(given) - 1]

    def as_options(self) -> dict[str, str]:
        """The options that name these columns, by their names in `ReadOptions`."""
        joined = {
            "symbol": self.suffixes,
            "time": [self["subsecond"]] if "subsecond" in self else [],
        }
        flags = {"maker": "side", "taker": "side"}
        return {
            f"{flags.get(role, role)}_column": "+".join(
                column.argument for column in (self[role], *joined.get(role, ()))
            )
            for role in (*ROLES, *flags)
            if role in self
        }

"""What the containers share: a sample to judge by, and checked columns block by block."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np
import polars as pl
from numpy.typing import NDArray

from tickhawk.engine.arrays import Mask
from tickhawk.engine.errors import InputError
from tickhawk.engine.ticks import AMOUNTS, Dropped, Kind, Side, TickBatch
from tickhawk.replay.origin import MOST_NAMED_REJECTS, Origin

SAMPLE_ROWS = 1000
SAMPLE_RUNS = SAMPLE_RUN_ROWS = 32
"""Beyond the first rows, the sample has so many runs of rows, from all over the table."""

Rows: TypeAlias = dict[str, NDArray[Any]]
Types: TypeAlias = Mapping[int, pl.DataType]


class Field(Protocol):
    """Turns one or two of a table's columns into an array."""

    @property
    def types(self) -> Types:
        """The columns by index, each with the type that is quickest to read it as."""

    def parse(self, *columns: pl.Series) -> tuple[NDArray[Any], Mask | None]:
        """The values, and which rows are bad. Columns come in the types asked for, or any other."""

    def problem(self, value: str) -> str:
        """What is wrong with a bad value, to follow `price is 'x'; `."""


@dataclass(frozen=True, slots=True)
class Block:
    """Consecutive rows of the columns that were asked for."""

    columns: Mapping[int, pl.Series]
    numbers: Sequence[int]
    """The line, or the row, at which each stands."""
    broken: list[tuple[int, str]] = field(default_factory=list)
    """Lines that are no row at all, and why."""
    is_filler: Callable[[int], bool] = lambda _: False
    """Whether a row that failed is only an empty row, a comment or the header again."""
    written: Callable[[int], list[str]] | None = None
    """A row's cells as they stand in the file, where `columns` has converted them."""


class Use(NamedTuple):
    """What a column was taken for, if anything, and why."""

    role: str | None
    why: str


class Table(ABC):
    """Rows and columns. Columns are known by their index."""

    titles: list[str]
    """The header as written; empty if there is none."""
    sample: list[list[str]]
    """The first rows as text, all of one width; after `widen_sample`, later ones too."""
    unit = "line"
    decimal_comma = False
    floats: Mapping[int, str] = {}
    """The columns that are stored as binary floats, with numpy's name for their type."""

    def __init__(self, source: Origin) -> None:
        self.source = source
        self.uses: dict[int, Use] = {}
        self._values: dict[int, list[str]] = {}
        self._widened = False

    @abstractmethod
    def blocks(self, types: Types) -> Iterator[Block]:
        """All rows, of these columns only."""

    @abstractmethod
    def _later_rows(self) -> list[list[str]]:
        """Runs of rows from all over the table, in their order, that the sample lacks."""

    def widen_sample(self) -> None:
        """Add rows from the whole table to the sample, as its start may be unlike the rest."""
        if not self._widened:
            later = self._later_rows()
            self.sample, self._values, self._widened = self.sample + later, {}, True

    @property
    def width(self) -> int:
        return len(self.titles or next(iter(self.sample), ()))

    @cached_property
    def names(self) -> list[str]:
        """The titles in snake case."""
        return [snake_case(title) for title in self.titles]

    def has(self, *names: str) -> bool:
        """Whether the header holds all these, in any letter case and spacing."""
        return all(_squeeze(name) in self._squeezed for name in names)

    def column(self, name: str) -> int:
        """The index of the column of this name."""
        if name in self.titles:
            return self.titles.index(name)
        if not self.has(name):
            found = f"the columns are {self.listing()}" if self.titles else "there is no header"
            raise self.source.error(f"no column is named {name!r}; {found}")
        return self._squeezed.index(_squeeze(name))

    def label(self, column: int) -> str:
        """How messages call a column."""
        title = self.titles[column] if self.titles else ""
        return repr(shorten(title)) if title else f"column {column + 1}"

    def listing(self) -> str:
        labels = [self.label(column) for column in range(self.width)]
        return ", ".join(labels[:20] + ["..."] * (len(labels) > 20))

    def values(self, column: int) -> list[str]:
        """The sample of one column, less its empty cells."""
        if column not in self._values:
            cells = [row[column] for row in self.sample]
            empty = set(filter(is_empty, set(cells)))
            self._values[column] = [cell for cell in cells if cell not in empty]
        return self._values[column]

    def matches(self, column: int, pattern: str) -> bool:
        """Whether most of a column's sample is of this form; a few bad rows do not spoil it."""
        values = thinned(self.values(column)) if column < self.width else []
        hits = sum(map(bool, map(re.compile(pattern, re.I).fullmatch, values)))
        return 2 * hits >= len(values) > 0

    def rows(self, numbered: bool = False, /, **fields: Field) -> Iterator[Rows | Dropped]:
        """Each field's values, block by block. Bad rows stop the run, or are counted.

        If `numbered`, the key `number` holds the line, or the row, at which each stands.
        """
        types: dict[int, pl.DataType] = {}
        for name, each in fields.items():
            for column, kind in each.types.items():
                self.uses.setdefault(column, Use(name, "the format says so"))
                types[column] = kind if types.get(column, kind) == kind else pl.String()
        for block in self.blocks(types):
            parsed = {
                name: each.parse(*(block.columns[column] for column in each.types))
                for name, each in fields.items()
            }
            rows = {name: values for name, (values, _) in parsed.items()}
            if numbered:
                rows["number"] = np.fromiter(block.numbers, np.int64, len(block.numbers))
            faults = [(fields[name], bad) for name, (_, bad) in parsed.items() if bad is not None]
            problems = list(block.broken)
            if faults:
                bad = np.logical_or.reduce([bad for _, bad in faults])
                rows = {name: values[~bad] for name, values in rows.items()}
                wrong = [row for row in np.flatnonzero(bad).tolist() if not block.is_filler(row)]
                named, others = wrong[:MOST_NAMED_REJECTS], wrong[MOST_NAMED_REJECTS:]
                problems += [(block.numbers[row], self._blame(block, row, faults)) for row in named]
                problems += [(block.numbers[row], "") for row in others]
            if problems:
                total = len(block.numbers) + len(block.broken)
                rare = len(problems) < max(3, total // 100)
                for number, problem in sorted(problems):
                    if not rare and self.source.options.on_error == "stop":
                        problem += f"; {len(problems):,} of {total:,} rows here are bad"
                    dropped = self.source.reject(f"{self.unit} {number}", problem, rare=rare)
                yield Dropped(dropped.reason, len(problems))
            if len(next(iter(rows.values()))):
                yield rows

    def _blame(self, block: Block, row: int, faults: list[tuple[Field, Mask]]) -> str:
        culprit = next(each for each, bad in faults if bad[row])
        cells = [
            block.written(row)[column]
            if block.written
            else as_text(block.columns[column][row : row + 1])[0]
            for column in culprit.types
        ]
        value = " ".join(cell for cell in cells if cell)
        label = " with ".join(map(self.label, culprit.types))
        return f"{label} is {repr(shorten(value)) if value else 'empty'}; {culprit.problem(value)}"

    @cached_property
    def _squeezed(self) -> list[str]:
        return [_squeeze(title) for title in self.titles]


class _MayHoldTable(Protocol):
    @property
    def table(self) -> Table | None: ...
    @property
    def head_lines(self) -> list[str]: ...
    def error(self, problem: str) -> InputError: ...


def table_of(source: _MayHoldTable) -> Table:
    """`source.table`, for a format that cannot do without."""
    if source.table is None:
        what = "holds only comments" if source.head_lines else "is binary, and of no known format"
        raise source.error(f"the file {what}")
    return source.table


def batch_of(
    rows: Rows, symbols: str | Sequence[str], kind: Any = Kind.TRADE, side: Any = Side.UNKNOWN
) -> TickBatch:
    """A batch from the fields `time` and, where present, `symbol`, `kind`, `side` and `AMOUNTS`.

    `symbols` is the one symbol, or the names of a `Symbols` field. `kind` and `side`, a code or
    one for each row, stand in for fields of those names.
    """
    time, codes = rows["time"], rows.get("symbol")
    names = (symbols,) if isinstance(symbols, str) else tuple(symbols)
    kinds, sides = (
        np.broadcast_to(rows.get(name, value), len(time)).astype(np.uint8)
        for name, value in (("kind", kind), ("side", side))
    )
    if codes is not None and len(codes) and codes.min() == codes.max():
        names, codes = (names[codes[0]],), None
    time = np.require(time, np.int64, ["C", "W"])
    return TickBatch(time, names, codes, kinds, sides, *map(rows.get, AMOUNTS))


def batches_of(
    blocks: Iterator[Rows | Dropped], symbols: str | Sequence[str], kind: Kind = Kind.TRADE
) -> Iterator[TickBatch | Dropped]:
    """`batch_of` for all that `Table.rows` gives, where each row is one tick as it stands."""
    return (rows if isinstance(rows, Dropped) else batch_of(rows, symbols, kind) for rows in blocks)


def as_text(column: pl.Series) -> pl.Series:
    """Any column as stripped text."""
    if column.dtype.is_nested() or column.dtype in (pl.Binary, pl.Duration, pl.Object):
        cells = [None if cell is None else str(cell) for cell in column.to_list()]
        return pl.Series(cells, dtype=pl.String)
    text = column.cast(pl.String, strict=False)
    if column.dtype.is_decimal() and column.dtype.scale:  # type: ignore[attr-defined]
        return text.str.strip_chars_end("0").str.strip_suffix(".")
    return text.str.strip_chars()


EMPTY_WORDS = ("", "na", "n/a", "#n/a", "nan", "null", "none", "nil", "nat", "\\n", "-", "--", "?")
"""How programs and people write that there is no value, in lower case."""


def is_empty(cell: str) -> bool:
    return cell.lower() in EMPTY_WORDS


def thinned(values: list[str]) -> list[str]:
    """At most 200 values, from all over a sample."""
    return values[:: len(values) // 200 + 1]


def shorten(text: str) -> str:
    return text if len(text) <= 60 else f"{text[:57]}..."


def snake_case(title: str) -> str:
    """
    >>> snake_case("isBuyerMaker"), snake_case("<DATE>"), snake_case("Time (ms)")
    ('is_buyer_maker', 'date', 'time_ms')
    """
    return "_".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title).lower()))


def _squeeze(title: str) -> str:
    return snake_case(title).replace("_", "")

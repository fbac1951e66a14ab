"""The top of the book from a table's columns.

`tops` is an array with a line for each of `BOOK`, and a column for each row.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from tickhawk.engine.arrays import Floats, Mask
from tickhawk.engine.ticks import BOOK, Dropped, Kind, TickBatch, rows_by_code
from tickhawk.replay.origin import Origin
from tickhawk.replay.tables.fields import Number
from tickhawk.replay.tables.table import Field, Rows, Table, batch_of


class _Quoted(Number):
    """A bad cell is unknown: asking for the book must not cost a row its tick."""

    def __init__(self, table: Table, column: int) -> None:
        super().__init__(column, table.decimal_comma)
        self._origin, self._label = table.source, table.label(column)

    def parse(self, *columns: pl.Series) -> tuple[NDArray[Any], Mask | None]:
        values, bad = super().parse(*columns)
        if bad is None:
            return values, None
        self._origin.warn(f"{self._label} has cells that are no number, which are taken for empty")
        return np.where(bad, np.nan, values), None


def book_fields(table: Table, columns: Mapping[str, int]) -> dict[str, Field]:
    """Fields for these columns, by their names in `BOOK`; none unless the book is wanted."""
    wanted = columns.items() if table.source.options.book else ()
    return {name: _Quoted(table, column) for name, column in wanted}


def with_book(batch: TickBatch, tops: Floats) -> TickBatch:
    """The batch with those of the columns that any row has."""
    columns: dict[str, Any] = {
        name: None if np.isnan(line).all() else np.ascontiguousarray(line)
        for name, line in zip(BOOK, tops, strict=True)
    }
    return replace(batch, **columns)


class Quotes:
    """Gives each row the top that it states. A side with a size of 0 is empty.

    A side is missing where its price is blank, or is 0 and has no size. It is then empty too,
    unless rows are `partial`: those leave out a side that is as it was.
    """

    def __init__(self, origin: Origin, *, partial: bool = False) -> None:
        self._origin, self._partial = origin, partial
        self._standing: dict[str, tuple[int, Floats]] = {}

    def batches(
        self, blocks: Iterator[Rows | Dropped], symbols: str | Sequence[str]
    ) -> Iterator[TickBatch | Dropped]:
        """For a table in which each row is one quote."""
        for rows in blocks:
            if isinstance(rows, Dropped):
                yield rows
            else:
                yield self.add(batch_of(rows, symbols, Kind.QUOTE), rows)

    def add(self, batch: TickBatch, rows: Rows) -> TickBatch:
        """The batch that was made of these rows, with the book that their fields hold."""
        if rows.keys().isdisjoint(BOOK):
            return batch
        tops = np.array([np.broadcast_to(rows.get(name, np.nan), len(batch)) for name in BOOK])
        prices, sizes = tops[:2], tops[2:]
        given = ~np.isnan(prices) & ((prices != 0) | (sizes > 0))
        tops[np.tile(~given | (sizes == 0), (2, 1))] = np.nan
        if self._partial:
            self._carry(batch, tops, given)
        return with_book(batch, tops)

    def _carry(self, batch: TickBatch, tops: Floats, given: Mask) -> None:
        quoted = np.flatnonzero(given.any(axis=0))
        codes = np.zeros(len(quoted), np.int32) if batch.symbol is None else batch.symbol[quoted]
        for code, own in rows_by_code(codes):
            rows, name = quoted[own], batch.symbols[code]
            times = batch.time[rows]
            last, before = self._standing.get(name, (times[0], np.full(len(BOOK), np.nan)))
            latest = np.maximum.accumulate(given[:, rows] * np.arange(1, len(rows) + 1), axis=1)
            stated = np.column_stack([before, tops[:, rows]])
            tops[:, rows] = np.take_along_axis(stated, np.tile(latest, (2, 1)), axis=1)
            self._standing[name] = int(times[-1]), tops[:, rows[-1]].copy()
            if (np.diff(times, prepend=last) < 0).any():
                self._origin.warn(
                    "its quotes give one side a row and are not in time order, so the other side, "
                    "which is taken from the row before, may be wrong; sort the file by time"
                )

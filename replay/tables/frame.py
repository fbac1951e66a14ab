"""A table that polars can slice: one in memory, or one in a file of typed columns."""

from collections.abc import Callable, Iterator

import polars as pl

from tickhawk.replay.origin import Origin
from tickhawk.replay.tables.table import (
    SAMPLE_ROWS,
    SAMPLE_RUN_ROWS,
    SAMPLE_RUNS,
    Block,
    Table,
    Types,
    as_text,
)

Slicer = Callable[[list[int] | None, int, int], pl.DataFrame]
"""Gives some columns, or all, from a first row on and for so many rows."""

_BLOCK_ROWS = 2**19


class Frame(Table):
    unit = "row"

    def __init__(
        self, source: Origin, slicer: Slicer, height: int, *, titled: bool = True, first: int = 1
    ) -> None:
        """Messages number the rows from `first`."""
        super().__init__(source)
        self._slicer, self.height, self._first = slicer, height, first
        head = slicer(None, 0, SAMPLE_ROWS)
        self.titles, self.sample = head.columns if titled else [], _cells(head)
        floats: dict[pl.DataType, str] = {pl.Float32(): "float32", pl.Float64(): "float64"}
        self.floats = {n: floats[kind] for n, kind in enumerate(head.dtypes) if kind in floats}

    def blocks(self, types: Types) -> Iterator[Block]:
        for start in range(0, self.height, _BLOCK_ROWS):
            frame = self._slicer(list(types), start, _BLOCK_ROWS)
            columns = dict(zip(types, frame, strict=True))
            yield Block(columns, range(start + self._first, start + self._first + len(frame)))

    def _later_rows(self) -> list[list[str]]:
        length = SAMPLE_RUN_ROWS * SAMPLE_RUNS
        if self.height <= SAMPLE_ROWS + length:
            return _cells(self._slicer(None, SAMPLE_ROWS, length))
        # Each run costs a whole row group of a file, so they are fewer and longer than a text's.
        runs = 8
        span, rows = self.height - SAMPLE_ROWS - length // runs, length // runs
        starts = (SAMPLE_ROWS + span * run // (runs - 1) for run in range(runs))
        return _cells(pl.concat(self._slicer(None, start, rows) for start in starts))


def _cells(frame: pl.DataFrame) -> list[list[str]]:
    texts = [as_text(column).fill_null("").to_list() for column in frame]
    return [list(row) for row in zip(*texts, strict=True)]

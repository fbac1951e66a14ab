"""Parquet, streamed a few row groups at a time."""

from collections.abc import Iterator
from contextlib import contextmanager

import polars as pl

from tickhawk.replay.input_file import InputFile
from tickhawk.replay.tables.table import SAMPLE_ROWS, Block, Table, Types, as_text

_BLOCK_ROWS = 2**19


class Parquet(Table):
    source: InputFile
    unit = "row"

    def __init__(self, source: InputFile) -> None:
        super().__init__(source)
        self._stored = source.seekable()
        with self._errors():
            head = self._scan().head(SAMPLE_ROWS).collect()
        self.titles = head.columns
        texts = [as_text(column).fill_null("").to_list() for column in head]
        self.sample = [list(row) for row in zip(*texts, strict=True)]

    def blocks(self, types: Types) -> Iterator[Block]:
        with self._errors():
            total = self._scan().select(pl.len()).collect().item()
        for start in range(0, total, _BLOCK_ROWS):
            with self._errors():
                wanted = self._scan().select(pl.nth(*types))
                frame = wanted.slice(start, _BLOCK_ROWS).collect()
            self.source.position = (self.source.size or 0) * (start + len(frame)) // total
            columns = dict(zip(types, frame, strict=True))
            yield Block(columns, range(start + 1, start + 1 + len(frame)))

    def _scan(self) -> pl.LazyFrame:
        return pl.scan_parquet(self._stored, glob=False, hive_partitioning=False)

    @contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
            cause = str(error).partition("\n")[0]
            raise self.source.error(f"the Parquet file is truncated or damaged ({cause})") from None

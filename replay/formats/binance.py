"""Binance's dumps of trades and aggTrades: spot and futures, with a header or none, ms or µs."""

import re
from collections.abc import Iterator
from statistics import median_low
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from tickhawk.engine.arrays import Mask
from tickhawk.engine.ticks import Dropped, Item, Side
from tickhawk.replay.formats.protocol import Contents
from tickhawk.replay.source import Source
from tickhawk.replay.tables.clocks import epoch_unit, numbers_in
from tickhawk.replay.tables.fields import TRUTHS, Number, Words, any_of, as_numbers, share_in
from tickhawk.replay.tables.table import Rows, Table, Types, batch_of, table_of
from tickhawk.replay.tables.times import EPOCHS

_NAME = re.compile(r"([^-\s]+)-(?:agg)?trades-\d{4}-\d\d", re.I)
# The flag says that the buyer was the maker, so the seller was the aggressor.
_SIDES = {word: Side.SELL if truth else Side.BUY for word, truth in TRUTHS.items()}


def recognises(source: Source) -> bool:
    return source.table is not None and _time_column(source.table) is not None


def read(source: Source) -> Contents:
    table = table_of(source)
    time = _time_column(table)
    if time is None:
        raise source.error("its columns are not those of Binance's trades or aggTrades")
    named = _NAME.search(source.file_name)
    symbol = source.symbol(named[1].upper() if named else None)
    source.note(f"Binance {'trades' if time == 4 else 'aggTrades'} of {symbol}")
    blocks = table.rows(
        time=_Time(time, table.decimal_comma),
        side=Words(time + 1, _SIDES, "expected true or false"),
        price=Number(1, table.decimal_comma),
        size=Number(2, table.decimal_comma),
    )
    return Contents(_valid(blocks, symbol), carries_trades=True)


def _valid(blocks: Iterator[Rows | Dropped], symbol: str) -> Iterator[Item]:
    """Binance keeps a row that it has found invalid, with a price and a quantity of 0."""
    for rows in blocks:
        if isinstance(rows, Dropped):
            yield rows
            continue
        batch, invalid = batch_of(rows, symbol), (rows["size"] == 0) & (rows["price"] == 0)
        if count := int(np.count_nonzero(invalid)):
            yield Dropped("invalid", count, symbol)
        yield batch[~invalid] if count else batch


def _time_column(table: Table) -> int | None:
    """Spot trades and futures aggTrades both have seven columns; the flag's place differs."""
    for time in (4, 5):
        if table.width < time + 2 or any(table.values(c) for c in range(time + 3, table.width)):
            continue
        # A table that someone has rearranged or added to is better read by its header.
        if table.names and not ("maker" in table.names[time + 1] and "price" in table.names[1]):
            continue
        spelled = [word for word in TRUTHS if len(word) > 3 or table.names]
        if (
            share_in(table.values(time + 1), spelled) > 0.5
            and all(numbers_in(table, column) for column in range(time + 1))
            and epoch_unit([median_low(numbers_in(table, time))]) in ("ms", "us")
            and not table.matches(time, r".*E.*")
        ):
            return time
    return None


class _Time:
    """Spot times are ms before 2025 and µs since, so files joined end to end may hold both."""

    def __init__(self, column: int, decimal_comma: bool) -> None:
        self.types: Types = {column: pl.Int64()}
        self._decimal_comma = decimal_comma

    def parse(self, *columns: pl.Series) -> tuple[NDArray[Any], Mask | None]:
        (column,) = columns
        if not column.dtype.is_integer():
            column = as_numbers(column, pl.Float64(), self._decimal_comma)
        counts = column.cast(pl.Int64, strict=False).fill_null(0).to_numpy()
        micros = np.where(counts < 10**14, counts * 1000, counts)
        bad = (counts < 0) | (micros < EPOCHS[0] // 1000) | (micros > EPOCHS[1] // 1000)
        return micros * 1000, any_of(bad)

    def problem(self, value: str) -> str:
        return "expected ms or µs since 1970"

"""MetaTrader 5 ticks, as the terminal or its Python package exports them."""

from collections.abc import Iterator

import numpy as np

from tickhawk.engine.ticks import Dropped, Item, Kind, Side
from tickhawk.replay.formats.protocol import Contents
from tickhawk.replay.source import Source
from tickhawk.replay.tables.clocks import time_field
from tickhawk.replay.tables.fields import Integer, Number
from tickhawk.replay.tables.table import Field, Table, batch_of, table_of

_LAST, _VOLUME, _BUY, _SELL = 8, 16, 32, 64


def recognises(source: Source) -> bool:
    table = source.table
    if table is None or table.has("symbol"):
        return False
    return table.has("time", "bid", "ask", "last", "volume", "flags")


def read(source: Source) -> Contents:
    table = table_of(source)
    date = table.column("date") if table.has("date") else None
    time = time_field(table, table.column("time_msc" if table.has("time_msc") else "time"), date)
    # The terminal names a file SYMBOL_FROM_TO.
    head, *period = source.file_name.rsplit("_", 2)
    symbol = source.symbol(head if period[1:] and period[0].isdecimal() else None)
    source.note(f"MetaTrader ticks of {symbol}, in the broker's time, taken as {source.zone()}")
    return Contents(_items(table, time, symbol))


def _items(table: Table, time: Field, symbol: str) -> Iterator[Item]:
    for rows in table.rows(
        time=time,
        flags=Integer(table.column("flags")),
        price=Number(table.column("last"), table.decimal_comma),
        size=Number(table.column("volume"), table.decimal_comma),
    ):
        if isinstance(rows, Dropped):
            yield rows
            continue
        # A quote may repeat the last trade's price, so only the flags tell the two apart.
        traded, sides = (
            rows["flags"] & (_LAST | _VOLUME | _BUY | _SELL),
            rows["flags"] & (_BUY | _SELL),
        )
        side = np.select([sides == _BUY, sides == _SELL], [Side.BUY, Side.SELL], Side.UNKNOWN)
        yield batch_of(rows, symbol, np.where(traded, Kind.TRADE, Kind.QUOTE), side)

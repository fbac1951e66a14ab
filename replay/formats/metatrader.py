"""MetaTrader 5 ticks, as the terminal or its Python package exports them."""

from collections.abc import Iterator

import numpy as np

from tickhawk.engine.ticks import Dropped, Item, Kind, Side
from tickhawk.replay.columns.titles import Title
from tickhawk.replay.formats.protocol import Contents
from tickhawk.replay.source import Source
from tickhawk.replay.tables.clocks import time_field
from tickhawk.replay.tables.fields import Integer, Number, Symbols
from tickhawk.replay.tables.table import Field, Table, batch_of, table_of
from tickhawk.replay.tops import Quotes, book_fields

_LAST, _VOLUME, _BUY, _SELL = 8, 16, 32, 64


def recognises(source: Source) -> bool:
    table = source.table
    return table is not None and table.has("time", "bid", "ask", "last", "volume", "flags")


def read(source: Source) -> Contents:
    table = table_of(source)
    date = table.column("date") if table.has("date") else None
    time = time_field(table, table.column("time_msc" if table.has("time_msc") else "time"), date)
    fields: dict[str, Field] = {"time": time}
    named = [column for column, title in enumerate(table.titles) if Title(title).rank("symbol")]
    names: str | list[str]
    if named:
        fields["symbol"] = symbols = Symbols(named[0])
        names, what = symbols.names, f"the symbols in {table.label(named[0])}"
    else:
        # The terminal names a file SYMBOL_FROM_TO.
        head, *period = source.file_name.rsplit("_", 2)
        names = what = source.symbol(head if period[1:] and period[0].isdecimal() else None)
    source.note(f"MetaTrader ticks of {what}, in the broker's time, taken as {source.zone()}")
    return Contents(_items(table, fields, names))


def _items(table: Table, fields: dict[str, Field], names: str | list[str]) -> Iterator[Item]:
    # The terminal leaves a price that has not changed blank.
    quotes = Quotes(table.source, partial=True)
    for rows in table.rows(
        **fields,
        **book_fields(table, {name: table.column(name) for name in ("bid", "ask")}),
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
        yield quotes.add(
            batch_of(rows, names, np.where(traded, Kind.TRADE, Kind.QUOTE), side), rows
        )

"""hftbacktest's arrays of events, whose `ev` holds the kind, the side and whose view a row is."""

from collections.abc import Iterator

import numpy as np

from tickhawk.engine.ticks import Dropped, Item, Kind, Side
from tickhawk.replay.formats.protocol import Contents
from tickhawk.replay.source import Source
from tickhawk.replay.tables.clocks import numbers_in, time_field
from tickhawk.replay.tables.fields import Integer, Number
from tickhawk.replay.tables.table import Table, batch_of, table_of

_AT_EXCHANGE, _BUY, _SELL = 1 << 31, 1 << 29, 1 << 28
_KINDS = {
    1: Kind.QUOTE,
    2: Kind.TRADE,
    5: Kind.QUOTE,
    10: Kind.ADD,
    11: Kind.CANCEL,
    12: Kind.QUOTE,
}
_REASONS = {3: "snapshot", 4: "snapshot", 13: "fill"}


def recognises(source: Source) -> bool:
    table = source.table
    if table is None or not table.has("ev", "exch_ts", "px", "qty"):
        return False
    return max(numbers_in(table, table.column("ev")), default=0) >= _SELL


def read(source: Source) -> Contents:
    symbol = source.symbol()
    source.note(f"hftbacktest events of {symbol}; a change of a level or an order is a quote")
    return Contents(_items(table_of(source), symbol))


def _items(table: Table, symbol: str) -> Iterator[Item]:
    for rows in table.rows(
        time=time_field(table, table.column("exch_ts")),
        flags=Integer(table.column("ev")),
        price=Number(table.column("px"), table.decimal_comma),
        size=Number(table.column("qty"), table.decimal_comma),
    ):
        if isinstance(rows, Dropped):
            yield rows
            continue
        # An event that was received out of turn stands twice: for the exchange, and for us.
        flags = rows["flags"]
        codes = np.where(flags & _AT_EXCHANGE, flags & 0xFF, -1)
        for code, count in zip(*np.unique(codes[codes >= 0], return_counts=True), strict=True):
            if code not in _KINDS:
                yield Dropped(_REASONS.get(code, "filtered"), int(count), symbol)
        kind = np.select([codes == code for code in _KINDS], list(_KINDS.values()))
        side = np.select([flags & _BUY > 0, flags & _SELL > 0], [Side.BUY, Side.SELL])
        yield batch_of(rows, symbol, kind, side)[np.isin(codes, list(_KINDS))]

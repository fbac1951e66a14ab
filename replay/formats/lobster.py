"""LOBSTER message files: time, type, order, size, price and direction, with no header.

The symbol and the date stand only in the name, `TICKER_DATE_START_END_message_LEVELS.csv`.
"""

import datetime as dt
import re
from collections.abc import Iterator

import numpy as np

from tickhawk.engine.ticks import Dropped, Item, Kind, Outage, Side, TickBatch
from tickhawk.replay.formats.lobster_book import PRICE_UNITS, OrderBook, twin_of
from tickhawk.replay.formats.protocol import Contents
from tickhawk.replay.source import Source
from tickhawk.replay.tables.clocks import epoch_unit, numbers_in
from tickhawk.replay.tables.fields import Number, Words, share_in
from tickhawk.replay.tables.table import Table, batch_of, table_of
from tickhawk.replay.tables.times import DAY, Counted, Days

_NAME = re.compile(r"([A-Z][A-Z0-9.-]*)_\d{4}-\d\d-\d\d", re.I)
_TYPES = {str(number): number for number in range(1, 8)}
_HIDDEN, _CROSS, _HALT = 5, 6, 7
_KINDS = np.array([0, Kind.ADD, Kind.CANCEL, Kind.CANCEL, Kind.TRADE, Kind.TRADE, 0, 0], np.uint8)
_DIRECTIONS = {"1": Side.BUY, "-1": Side.SELL, "0": Side.UNKNOWN}
_OPPOSITE = np.array([Side.UNKNOWN, Side.SELL, Side.BUY], np.uint8)
_SIDELESS_HIDDEN = dt.date(2014, 7, 14)
"""From this day Nasdaq calls every hidden order a buy."""


def recognises(source: Source) -> bool:
    return source.table is not None and (_is_messages(source.table) or _is_book(source.table))


def read(source: Source) -> Contents:
    table = table_of(source)
    if _is_book(table):
        twin = source.file_name.replace("orderbook", "message")
        raise source.error(
            "it is a LOBSTER orderbook file, which has no times; replay its message twin"
            + (f", {twin}" if twin != source.file_name else "")
        )
    if table.width < 6:
        raise source.error(f"a LOBSTER message file has 6 or 7 columns, and this has {table.width}")
    named = _NAME.search(source.file_name)
    symbol, date = source.symbol(named[1] if named else None), source.date()
    day = f"on {date}, {source.zone('America/New_York')} time" if date else "of an unknown day"
    source.note(f"LOBSTER messages of {symbol} {day}")
    if date is None:
        source.note("--date sets the day; from 2014-07-14 on, hidden trades have no true side")
    elif date >= _SIDELESS_HIDDEN:
        source.note("hidden trades have no side, as Nasdaq stopped giving it on 2014-07-14")
    book = OrderBook.beside(source) if source.options.book else None
    return Contents(_items(table, symbol, date, book), carries_trades=True)


def without_twins(sources: list[Source]) -> list[Source]:
    """Hand each orderbook file to its message file, where that is there too, as in the zip."""
    by_name = {name: source for source in sources for name in (source.file_name, source.name)}
    messages = [source for source in sources if "_message_" in source.file_name]
    for source in messages:
        source.twin = by_name.get(twin_of(source.name)) or by_name.get(twin_of(source.file_name))
    twins = {twin_of(source.file_name) for source in messages}
    return [source for source in sources if source.file_name not in twins]


def _is_messages(table: Table) -> bool:
    if table.width < 6 or any(table.values(column) for column in range(7, table.width)):
        return False
    if re.search(r"_\d+_\d+_message_\d", table.source.file_name) and not table.names:
        return True
    if table.names and not ("time" in table.names[0] and "dir" in table.names[5]):
        return False
    times = sorted(numbers_in(table, 0))
    return (
        bool(times)
        and 0 <= times[len(times) // 2] <= 86_400
        and share_in(table.values(1), _TYPES) > 0.5
        and share_in(table.values(5), ("1", "-1")) > 0.5
        and all(numbers_in(table, column) for column in (2, 3, 4))
    )


def _is_book(table: Table) -> bool:
    """Each level is an ask price, its size, a bid price just below, and its size."""
    if table.titles or table.width % 4 or not all(table.matches(c, r"-?\d+") for c in range(4)):
        return False
    asks, bids = numbers_in(table, 0), numbers_in(table, 2)
    near = [0.8 * ask < bid < ask for ask, bid in zip(asks, bids, strict=False)]
    return "_orderbook_" in table.source.file_name or (
        2 * sum(near) > len(near) and not epoch_unit(asks)
    )


def _items(
    table: Table, symbol: str, date: dt.date | None, book: OrderBook | None
) -> Iterator[Item]:
    days, halt = Days(table, None, "America/New_York"), _Halt(symbol)
    for rows in table.rows(
        book is not None,
        time=Counted(table, 0, "s", within=(0, DAY), days=days),
        type=Words(1, _TYPES, "expected an event type from 1 to 7"),
        size=Number(3, table.decimal_comma),
        price=Number(4, table.decimal_comma),
        direction=Words(5, _DIRECTIONS, "expected 1 or -1"),
    ):
        if isinstance(rows, Dropped):
            yield rows
            continue
        types, resting = rows["type"], rows["direction"]
        kind = _KINDS[types]
        # The direction is the resting order's, so a trade's aggressor is on the other side.
        side = np.where(kind == Kind.TRADE, _OPPOSITE[resting], resting)
        if date and date >= _SIDELESS_HIDDEN:
            side[types == _HIDDEN] = Side.UNKNOWN
        batch = batch_of(rows | {"price": rows["price"] / PRICE_UNITS}, symbol, kind, side)
        if book:
            batch = book.add(batch, rows["number"] - bool(table.titles), types < _CROSS)
        start = 0
        for row in np.flatnonzero(types >= _CROSS).tolist():
            yield from halt.play(batch[start:row])
            start = row + 1
            yield Dropped("halt" if types[row] == _HALT else "auction", 1, symbol)
            if types[row] == _HALT:
                yield from halt.mark(rows["price"][row], int(batch.time[row]))
        yield from halt.play(batch[start:])
    yield from halt.end(None)
    if book:
        book.finish()


class _Halt:
    """A halt lasts until trading resumes, though orders are taken for some time before that."""

    def __init__(self, symbol: str) -> None:
        self._symbol = symbol
        self._since: int | None = None

    def mark(self, price: float, time: int) -> Iterator[Item]:
        """A marker's price is −1 for a halt, 0 where quoting resumes and 1 where trading does."""
        if price == 1:
            yield from self.end(time)
        elif self._since is None:
            self._since = time

    def play(self, batch: TickBatch) -> Iterator[Item]:
        if self._since is not None:
            # A trade shows that trading has resumed, should the marker be missing.
            trades = np.flatnonzero(batch.kind == Kind.TRADE)
            if halted := int(trades[0]) if len(trades) else len(batch):
                yield Dropped("halt", halted, self._symbol)
            if len(batch := batch[halted:]):
                yield from self.end(int(batch.time[0]))
        yield batch

    def end(self, time: int | None) -> Iterator[Item]:
        if self._since is not None:
            yield Outage((self._symbol,), self._since, time)
        self._since = None

"""Which of Databento's records are events. Its encodings all come through here."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tickhawk.engine.arrays import Floats
from tickhawk.engine.jit import hot, kernel, signed
from tickhawk.engine.ticks import BOOK, Item, Outage
from tickhawk.replay.books.changes import (
    CLEAR,
    SET,
    Changes,
    listed,
    new_list,
    note,
    place,
    strangers,
    withdraw,
)
from tickhawk.replay.books.databento_records import (
    ACTIONS,
    CONSOLIDATED_MBP,
    CONSOLIDATED_TBBO,
    MBO,
    QUOTED_RECORD,
    RECORD,
    SIDES,
    Records,
)
from tickhawk.replay.books.levels import INCOMPLETE, Levels
from tickhawk.replay.books.orders import Orders, Table, find, reduce, rest
from tickhawk.replay.books.tick_rows import (
    ADD,
    BUY,
    CANCEL,
    FILL,
    OUTAGE,
    QUOTE,
    ROW,
    SELL,
    SNAPSHOT,
    TRADE,
    UNCHANGED,
    UNKNOWN,
    Rows,
    items,
    put,
)
from tickhawk.replay.compression import CutOff
from tickhawk.replay.origin import Origin

_BOOK = np.dtype(
    [
        ("orders", "i8"),
        ("last_trade", "i8"),
        ("lead", "i8"),  # The first book of its symbol.
        ("doubtful", "?"),
        ("updated", "?"),  # Whether it has had a record that is no trade.
    ]
)

_ADD, _CANCEL, _MODIFY, _CLEAR, _TRADE, _FILL, _NONE = ACTIONS
_BID, _ASK, _NO_SIDE = SIDES
_TOP_OF_BOOK, _SNAPSHOT, _PRICE_LEVEL, _MAYBE_BAD_BOOK = 64, 32, 16, 4

_HELD_ROWS = 4096
"""So many rows wait for the next chunk, in which the fills of their trades may stand."""


class Books:
    """One book for each symbol and publisher, kept from one chunk of records to the next."""

    def __init__(self, source: Origin) -> None:
        self._source = source
        self._codes: dict[tuple[str, int], int] = {}
        self._names: list[str] = []
        self._leads: dict[str, int] = {}
        self._peers: list[int] = []
        self._books = np.zeros(0, _BOOK)
        self._orders, self._levels = Orders(), Levels()
        self._held: tuple[Rows, Floats] = np.empty(0, ROW), np.empty((len(BOOK), 0))

    def code(self, symbol: str, publisher: int) -> int:
        """What a record's `book` holds."""
        if (symbol, publisher) not in self._codes:
            self._codes[symbol, publisher] = code = len(self._names)
            self._names.append(symbol)
            self._peers.append(code)
            lead = self._leads.setdefault(symbol, code)
            self._peers[code], self._peers[lead] = self._peers[lead], code
        return self._codes[symbol, publisher]

    def play(self, records: Records) -> Iterator[Item]:
        """The ticks, outages and drops in the next records. Some may wait; see `flushing`."""
        new = np.zeros(len(self._names) - len(self._books), _BOOK)
        new["lead"] = [self._leads[name] for name in self._names[len(self._books) :]]
        books = self._books = np.concatenate([self._books, new])
        by_order = int(np.count_nonzero(records["rtype"] == MBO))
        table = self._orders.reserve(by_order, books["orders"][books["orders"] > 0])
        rows = np.empty(3 * len(records), ROW)
        newest = int(books["orders"].max(initial=0))
        changes = new_list(4 * len(records) if self._source.options.book else 0)
        stated = np.empty((0, len(BOOK)))
        if records.dtype == QUOTED_RECORD:
            stated, records = (
                self._stated(records),
                records[list(RECORD.fields or ())].astype(RECORD),
            )
        rows = rows[: _play(records, stated, books, table, newest, rows, changes)]
        if not self._source.options.book:
            return items(rows, self._names)
        if strangers(changes):
            self._source.warn(INCOMPLETE)
        tops = self._levels.follow(listed(changes), rows["symbol"], np.array(self._peers))
        rows, tops = np.concatenate([self._held[0], rows]), np.hstack([self._held[1], tops])
        _show_fills(rows, tops)
        live = not self._source.can_reread and self._source.options.order == "file"
        cut = len(rows) if live else max(len(rows) - _HELD_ROWS, 0)
        self._held = rows[cut:], tops[:, cut:]
        return items(rows[:cut], self._names, tops[:, :cut])

    def flushing(self, played: Iterable[Item]) -> Iterator[Item]:
        """All that a reader makes of the records, with what waits put before a break or the end."""
        try:
            for item in played:
                if isinstance(item, Outage) and item.symbols is None:
                    yield from self._flush()
                yield item
        except CutOff:
            yield from self._flush()
            raise
        yield from self._flush()

    def _flush(self) -> Iterator[Item]:
        rows, tops = self._held
        self._held = rows[:0], tops[:, :0]
        return items(rows, self._names, tops)

    def _stated(self, records: Records) -> Floats:
        """The top after each record. A trade's record states the top before it, which it depletes.

        Where the trade empties a side, the next level is not known. One without an aggressor may
        have met a hidden order, and so leaves a size that is not known.
        """
        tops: Floats = records["top"].copy()
        traded, price, size = records["action"] == _TRADE, records["price"], records["size"]
        if traded.all() and not self._books["updated"].any() and not np.isnan(tops).all():
            self._source.note(
                "its quotes are from before each trade: a tick's book is what the trade leaves of "
                "that, and changes between trades are not seen"
            )
        for at, sign, aggressor in ((0, -1, _ASK), (1, 1, _BID)):
            sure = records["side"] == aggressor
            hit = (
                traded
                & (sure | (records["side"] == _NO_SIDE))
                & (sign * price >= sign * tops[:, at])
            )
            emptied = hit & ((price != tops[:, at]) | (size >= tops[:, at + 2]))
            tops[hit, at + 2] = np.where(sure, tops[:, at + 2] - size, np.nan)[hit]
            tops[emptied, at + 2] = 0
        return tops


def _show_fills(rows: Rows, tops: Floats) -> None:
    """A fill is no tick, so the book that it leaves goes to the tick before it at that instant."""
    order = np.argsort(rows["symbol"], kind="stable")
    kinds = rows["kind"][order]
    latest = np.maximum.accumulate(np.where(kinds < OUTAGE, np.arange(len(order)), -1))
    found = (kinds == FILL) & (latest >= 0)
    fills, ticks = order[found], order[latest[found]]
    same = rows["symbol"][fills] == rows["symbol"][ticks]
    same &= rows["time"][fills] == rows["time"][ticks]
    fills, ticks = fills[same], ticks[same]
    last = np.diff(ticks, append=-1) != 0
    tops[:, ticks[last]] = tops[:, fills[last]]


@hot
def _state(changes: Changes, row: int, book: int, side: int, price: float, size: float) -> None:
    """Make one level all that a side holds."""
    note(changes, row, book, SET | side, side, price, size)


@kernel
def _play(
    records: Records,
    stated: Floats,
    books: NDArray[Any],
    table: Table,
    newest: int,
    rows: Rows,
    changes: Changes,
) -> int:
    count = 0
    for at in range(len(records)):
        record = records[at]
        time, code, price, size = record["time"], record["book"], record["price"], record["size"]
        action, flags, book = record["action"], record["flags"], books[code]
        side = BUY if record["side"] == _BID else SELL if record["side"] == _ASK else UNKNOWN
        if flags & _MAYBE_BAD_BOOK and not book["doubtful"]:
            count = put(rows, count, 0, code, OUTAGE, side, price, size)
        book["doubtful"] = (flags & _MAYBE_BAD_BOOK) != 0
        if action == _CLEAR or not book["orders"]:
            # Under a new number the old orders are out of reach, and `reserve` sweeps them out.
            newest += 1
            book["orders"] = newest
        if action == _CLEAR:
            note(changes, count, code, CLEAR, UNKNOWN, price, 0.0)
        book["updated"] |= action != _TRADE
        if (
            len(stated)
            and action != _CLEAR
            and not (np.isnan(stated[at, 2]) and np.isnan(stated[at, 3]))
        ):
            # A top that only trades show goes stale, so it must not stand beside its peers'.
            whole = record["rtype"] in (CONSOLIDATED_MBP, CONSOLIDATED_TBBO) or not book["updated"]
            owner = book["lead"] if whole else code
            _state(changes, count, owner, BUY, stated[at, 0], stated[at, 2])
            _state(changes, count, owner, SELL, stated[at, 1], stated[at, 3])
        if action in (_CLEAR, _NONE):
            continue

        kind = ADD if action == _ADD else CANCEL if action == _CANCEL else QUOTE
        if action == _TRADE:
            kind, book["last_trade"] = TRADE, time
        elif flags & _TOP_OF_BOOK or record["rtype"] == CONSOLIDATED_MBP:
            kind = QUOTE
            if record["rtype"] == MBO and action != _FILL:
                _state(changes, count, code, side, price, float(size * (action != _CANCEL)))
        elif record["rtype"] != MBO or flags & _PRICE_LEVEL:
            # Without ids, what leaves the book at a trade's instant is taken for its fills.
            if action == _FILL or (action != _ADD and time == book["last_trade"]):
                kind = FILL
        else:
            orders, order_id = book["orders"], record["order_id"]
            slot = find(table, orders, order_id)
            old = table[slot]
            known, old_size = old["book"] != 0, signed(old["size"])
            # The sequence number will not do: CME shows a fill's effect in the next message.
            filled = known and old["filled"] == time
            if filled or action == _FILL:
                kind = FILL
            if action == _FILL:
                if not known:
                    rest(table, orders, order_id, side, price, 0)
                old["filled"] = time
            elif action == _CANCEL:
                old["filled"] = 0
                withdraw(changes, count, code, old, size)
                reduce(table, slot, size)
            else:
                shown = size
                if action == _ADD or not (filled or (known and old_size)):
                    kind = ADD
                elif not filled and old["price"] == price:
                    kind = ADD if size > old_size else CANCEL if size < old_size else UNCHANGED
                    shown = abs(size - old_size)
                elif not filled:
                    kind = ADD
                    withdraw(changes, count, code, old, old_size)
                    old["size"] = 0
                    if not flags & _SNAPSHOT:
                        count = put(rows, count, time, code, CANCEL, side, old["price"], old_size)
                place(changes, count, code, old, side, price, size)
                rest(table, orders, order_id, side, price, size)
                size = shown
        kind = SNAPSHOT if flags & _SNAPSHOT else kind
        count = put(rows, count, time, code, kind, side, price, size)
    return count


def rehearse() -> None:
    """Compile the kernel, on no records."""
    records, stated, books = np.empty(0, RECORD), np.empty((0, len(BOOK))), np.zeros(0, _BOOK)
    _play(records, stated, books, Orders().reserve(1), 0, np.empty(0, ROW), new_list(0))

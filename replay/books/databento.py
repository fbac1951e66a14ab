"""Which of Databento's records are events. Its encodings all come through here."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tickhawk.engine.jit import kernel, signed
from tickhawk.engine.ticks import Item
from tickhawk.replay.books.databento_records import ACTIONS, CONSOLIDATED_MBP, MBO, SIDES, Records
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

_BOOK = np.dtype([("orders", "i8"), ("last_trade", "i8"), ("doubtful", "?")])

_ADD, _CANCEL, _MODIFY, _CLEAR, _TRADE, _FILL, _NONE = ACTIONS
_BID, _ASK, _ = SIDES
_TOP_OF_BOOK, _SNAPSHOT, _PRICE_LEVEL, _MAYBE_BAD_BOOK = 64, 32, 16, 4


class Books:
    """One book for each symbol and publisher, kept from one chunk of records to the next."""

    def __init__(self) -> None:
        self._codes: dict[tuple[str, int], int] = {}
        self._names: list[str] = []
        self._books = np.zeros(0, _BOOK)
        self._orders = Orders()

    def code(self, symbol: str, publisher: int) -> int:
        """What a record's `book` holds."""
        if (symbol, publisher) not in self._codes:
            self._codes[symbol, publisher] = len(self._names)
            self._names.append(symbol)
        return self._codes[symbol, publisher]

    def play(self, records: Records) -> Iterator[Item]:
        """The ticks, outages and drops in the next records."""
        new = np.zeros(len(self._names) - len(self._books), _BOOK)
        books = self._books = np.concatenate([self._books, new])
        by_order = int(np.count_nonzero(records["rtype"] == MBO))
        table = self._orders.reserve(by_order, books["orders"][books["orders"] > 0])
        rows = np.empty(3 * len(records), ROW)
        newest = int(books["orders"].max(initial=0))
        return items(rows[: _play(records, books, table, newest, rows)], self._names)


@kernel
def _play(records: Records, books: NDArray[Any], table: Table, newest: int, rows: Rows) -> int:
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
        if action in (_CLEAR, _NONE):
            continue

        kind = ADD if action == _ADD else CANCEL if action == _CANCEL else QUOTE
        if action == _TRADE:
            kind, book["last_trade"] = TRADE, time
        elif flags & _TOP_OF_BOOK or record["rtype"] == CONSOLIDATED_MBP:
            kind = QUOTE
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
                    if not flags & _SNAPSHOT:
                        count = put(rows, count, time, code, CANCEL, side, old["price"], old_size)
                rest(table, orders, order_id, side, price, size)
                size = shown
        kind = SNAPSHOT if flags & _SNAPSHOT else kind
        count = put(rows, count, time, code, kind, side, price, size)
    return count

"""Resting orders by id, for feeds whose later messages do not repeat an order's side or price.

An order leaves the table when it leaves the book, so memory follows the size of the book and not
the length of the file.
"""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from tickhawk.engine.jit import hot, kernel, signed, unsigned
from tickhawk.engine.ticks import SECOND

Table: TypeAlias = NDArray[Any]

_ORDER = np.dtype(
    [
        ("id", "i8"),
        ("price", "f8"),
        ("filled", "i8"),  # The time of a fill that the book has yet to show, or 0.
        ("book", "u4"),  # Ids are unique within a book. 0 marks an empty slot.
        ("size", "u4"),
        ("side", "u1"),
    ]
)
_GOLDEN = 0x9E3779B97F4A7C15


class Orders:
    """An open-addressed table that kernels work on, and that only `reserve` makes larger."""

    def __init__(self) -> None:
        self.table: Table = np.zeros(1, _ORDER)
        self._at_most = 0

    def reserve(self, more: int, books: NDArray[np.int64] | None = None) -> Table:
        """The table, with room for `more` orders. Those outside `books` may be forgotten."""
        self._at_most += more
        if 4 * self._at_most >= 3 * len(self.table):
            book, filled = self.table["book"], self.table["filled"]
            kept = book > 0 if books is None else np.isin(book, books)
            # An order known only from a fill waits for a book record that may never come.
            kept &= (self.table["size"] > 0) | (filled > filled.max() - SECOND)
            orders = self.table[kept]
            self._at_most = len(orders) + more
            self.table = np.zeros(1 << (2 * self._at_most).bit_length(), _ORDER)
            _insert(self.table, orders)
        return self.table


@hot
def _home(table: Table, book: int, order_id: int) -> int:
    mixed = (unsigned(order_id) ^ unsigned(book << 40)) * unsigned(_GOLDEN)
    return signed(mixed >> unsigned(32)) & (len(table) - 1)


@hot
def find(table: Table, book: int, order_id: int) -> int:
    """The order's slot, or else the empty one where it belongs."""
    slot = _home(table, book, order_id)
    while table[slot]["book"] and (table[slot]["id"] != order_id or table[slot]["book"] != book):
        slot = (slot + 1) & (len(table) - 1)
    return slot


@hot
def rest(table: Table, book: int, order_id: int, side: int, price: float, size: int) -> None:
    """Put an order on the book, in place of any with that id."""
    order = table[find(table, book, order_id)]
    order["book"], order["id"], order["filled"] = book, order_id, 0
    order["side"], order["price"], order["size"] = side, price, size


@hot
def reduce(table: Table, slot: int, size: int) -> None:
    """Take size off the order in a slot, if there is one; at nothing it leaves the table."""
    if size < table[slot]["size"] and table[slot]["book"]:
        table[slot]["size"] -= size
        return
    # Later orders move up into the hole, so that no search ends early and no marker piles up.
    mask, other = len(table) - 1, slot
    while table[other]["book"]:
        home = _home(table, signed(table[other]["book"]), table[other]["id"])
        if (other - home) & mask >= (other - slot) & mask:
            table[slot] = table[other]
            slot = other
        other = (other + 1) & mask
    table[slot]["book"] = 0


@kernel
def _insert(table: Table, orders: Table) -> None:
    for row in range(len(orders)):
        table[find(table, signed(orders[row]["book"]), orders[row]["id"])] = orders[row]

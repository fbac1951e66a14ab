"""Changes to price levels, as a vendor's kernel lists them for `Levels` to follow.

Where the book is not wanted, the list has no room at all, and noting a change costs one test.
"""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from tickhawk.engine.jit import hot, signed

Changes: TypeAlias = NDArray[Any]

CHANGE = np.dtype(
    [
        ("row", "i8"),  # The first row whose book shows it.
        ("price", "f8"),
        ("size", "f8"),
        ("book", "i4"),
        ("side", "u1"),
        ("how", "u1"),
    ]
)

GROW, CLEAR_BIDS, CLEAR_ASKS, SET = 0, 1, 2, 4
"""Bits of `how`. Sides are cleared first; then `size` is added to its level, or `SET` as its total.
The bit that clears a side is that side's code."""
CLEAR = CLEAR_BIDS | CLEAR_ASKS


def new_list(most: int) -> Changes:
    """Room for so many, after a head whose `row` counts them and whose `size` counts strangers."""
    changes = np.empty(most and most + 1, CHANGE)
    changes[:1] = 0
    return changes


def listed(changes: Changes) -> Changes:
    return changes[1 : 1 + changes[0]["row"]] if len(changes) else changes


def strangers(changes: Changes) -> int:
    """How many of the orders to be withdrawn had never been seen to rest."""
    return int(changes["size"][:1].sum())


@hot
def note(
    changes: Changes, row: int, book: int, how: int, side: int, price: float, size: float
) -> None:
    if len(changes):
        changes[0]["row"] += 1
        change = changes[changes[0]["row"]]
        change["row"], change["book"], change["how"] = row, book, how
        change["side"], change["price"], change["size"] = side, price, size


@hot
def withdraw(changes: Changes, row: int, book: int, order: Any, size: int) -> None:
    """Take up to `size` of an order, as `Orders` holds it, off its level."""
    if len(changes) and order["book"]:
        taken = min(size, signed(order["size"]))
        note(changes, row, book, GROW, signed(order["side"]), order["price"], -float(taken))
    elif len(changes):
        changes[0]["size"] += 1


@hot
def place(
    changes: Changes, row: int, book: int, old: Any, side: int, price: float, size: int
) -> None:
    """Put an order on its level, in place of the one that its slot in `Orders` holds."""
    if old["book"]:
        withdraw(changes, row, book, old, signed(old["size"]))
    note(changes, row, book, GROW, side, price, float(size))

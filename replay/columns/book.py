"""The top of the book in a table's rows: in columns of its own, or as quotes of one side each."""

import numpy as np

from tickhawk.engine.ticks import BOOK, Kind, Side, TickBatch
from tickhawk.replay.columns import kinds
from tickhawk.replay.columns.layout import Layout
from tickhawk.replay.tables.fields import word_of
from tickhawk.replay.tables.table import Rows
from tickhawk.replay.tops import Quotes, book_fields

_LEAST_ALONE = 0.05
"""Rows give one side each if the bid and the ask each stand alone in this share of them."""
_MOST_EMPTIED = 0.005
"""Changes of depth empty a level all the time, and the best quote hardly ever."""


class TableBook:
    """It does nothing unless the book is wanted."""

    def __init__(self, layout: Layout) -> None:
        self._layout, wanted = layout, layout.options.book
        priced = bool(layout.keys() & {"bid", "ask"})
        # Where sizes are not known, as in currencies, they are often all written as 0.
        roles = [r for r in BOOK if r in layout and (r in BOOK[:2] or layout[r].known.any())]
        self.fields = book_fields(layout.table, {r: layout[r].index for r in roles if priced})
        self._by_side = wanted and not priced and _quotes_by_side(layout)
        self._partial = self._by_side or bool(self.fields and _one_side_a_row(layout))
        self._quotes = Quotes(layout.origin, partial=self._partial)

    def add(self, batch: TickBatch, rows: Rows) -> TickBatch:
        """The batch that was made of these rows, with its book."""
        if not (self._by_side or self.fields):
            return batch
        stated = self._sides(batch) if self._by_side else {role: rows[role] for role in self.fields}
        if (skipped := batch.kind == kinds.SKIP).any():
            stated = {role: np.where(skipped, np.nan, column) for role, column in stated.items()}
        batch = self._quotes.add(batch, stated)
        if batch.bid is not None or batch.ask is not None:
            self._say_how()
        return batch

    def _sides(self, batch: TickBatch) -> Rows:
        price, size = batch.amounts["price"], np.full(len(batch), np.nan)
        if "size" in self._layout and self._layout["size"].known.any():
            size = batch.amounts["size"]
        # A quote with no price empties its side, which `Quotes` reads from any price with no size.
        empty = np.isnan(price) | ((price == 0) & ~(size > 0))
        stated = {}
        for role, side in (("bid", Side.BUY), ("ask", Side.SELL)):
            own = (batch.kind == Kind.QUOTE) & (batch.side == side)
            stated[role] = np.where(own, np.where(empty, 1, price), np.nan)
            stated[f"{role}_size"] = np.where(own, np.where(empty, 0, size), np.nan)
        return stated

    def _say_how(self) -> None:
        layout = self._layout
        if self._partial:
            layout.origin.note(
                "a quote is the best of its side, and the other side stays as it was"
            )
        if layout.kind == Kind.TRADE and "kind" not in layout:
            layout.origin.note("the quote in a trade's row is taken for the book after that trade")
        for column in layout.free():
            if column.is_venue and column.varies and not column.title.says("bid ask time"):
                layout.origin.warn(
                    "each quote is taken for the best of all venues; if it is only the best of "
                    f"the venue in {column.label}, the book is wrong: keep the rows of one venue"
                )


def _one_side_a_row(layout: Layout) -> bool:
    if not layout.keys() >= {"bid", "ask"}:
        return False
    bid, ask = (np.nan_to_num(layout[role].numbers) != 0 for role in ("bid", "ask"))
    return bool(min((bid & ~ask).sum(), (ask & ~bid).sum()) > _LEAST_ALONE * (bid | ask).sum())


def _quotes_by_side(layout: Layout) -> bool:
    """Whether a quote's side, price and size are the best, and not any level's or order's."""
    meanings = np.full(len(layout.table.sample), -1 if layout.kind is None else layout.kind)
    if column := layout.get("kind"):
        meaning = kinds.KindWords(layout, column)
        meanings = np.array([-1, *(meaning(word_of(cell)) for cell in column.counts)])[
            column.groups
        ]
    quoted = meanings == Kind.QUOTE
    if "price" not in layout or not quoted.any():
        return False
    sizes = layout["size"].numbers[quoted] if "size" in layout else np.zeros(0)
    signs = (
        np.isin(meanings, (Kind.ADD, Kind.CANCEL, kinds.SNAPSHOT)).any(),
        any(c.title.says("level depth order snapshot position") for c in layout.free()),
        (sizes > 0).any() and (sizes == 0).sum() > max(1, _MOST_EMPTIED * len(sizes)),
    )
    return not any(signs)

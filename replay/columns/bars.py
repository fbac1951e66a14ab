"""Whether a table's rows are bars: an open, a high, a low and a close for each period."""

import numpy as np

from tickhawk.replay.columns.column import Column
from tickhawk.replay.columns.layout import Layout

_WIDEST = 0.1
"""The usual bar's range, as a share of its price, is less than this."""


def bar_columns(layout: Layout) -> list[Column]:
    """The open, high, low and close, if the rows are bars."""
    numeric = [column for column in layout.columns if column.is_numeric]
    titled = [
        next((c for c in numeric if c.title.says(word) or c.title.is_one_of(word[0])), None)
        for word in ("open", "high", "low", "close last")
    ]
    if all(titled):
        return [column for column in titled if column]
    for start in range(0 if layout.table.titles else len(numeric) - 3):
        four = numeric[start : start + 4]
        prices = np.array([column.numbers for column in four])
        prices = prices[:, (prices > 0).all(axis=0)]
        if not prices.size or np.median(np.ptp(prices, axis=0) / prices[0]) > _WIDEST:
            continue
        high, low = (int(pick(prices.sum(axis=1))) for pick in (np.argmax, np.argmin))
        bounded = (prices[high] >= prices).all() and (prices[low] <= prices).all()
        # Two levels of a book are bounded too, but do not open with a price inside the others.
        inner = np.diff(np.delete(prices, [high, low], axis=0), axis=0)
        ordered = (inner > 0).all() or (inner < 0).all()
        if bounded and (not ordered or (high, low) == (1, 2)):
            return four
    return []


def are_bars(prices: list[Column]) -> bool:
    """Single trades are often saved as bars, with one price four times."""
    return any(np.nanmax(np.abs(c.numbers - prices[0].numbers), initial=0) > 0 for c in prices)

"""Whether a table's rows are bars, or other samples that a timer took."""

import numpy as np

from tickhawk.replay.columns.clock import Clock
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
    for start in range(len(numeric) - 3):
        four = numeric[start : start + 4]
        if any(_is_something_else(layout, column) for column in four):
            continue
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


def _is_something_else(layout: Layout, column: Column) -> bool:
    """Quotes, clocks and numbers of trades lie close together too."""
    title = column.title
    quoted = title.text and column in (layout.get("bid"), layout.get("ask"))
    titled = title.is_one_of("price px") or title.says("bid ask trade id time size volume")
    return bool(quoted) or titled or column.is_instant


def sampling_sign(layout: Layout) -> str | None:
    """What shows that a timer wrote the rows, and not events."""
    time = layout["time"]
    if len(time.counts) <= 10 or "subsecond" in layout:
        return None
    steps = np.abs(np.subtract(*layout.steps(Clock(layout, time).seconds))).round(6)
    sizes, counts = np.unique(steps[steps > 0], return_counts=True)
    if not len(sizes):
        return None
    usual, single = sizes[counts.argmax()], (steps == 0).mean() < 0.1
    # A busy market on a coarse clock has a tick in every step too, but several in most.
    regular = counts.max() >= max(10, 0.9 * counts.sum()) and (single or usual > 1)
    # Bars are left out where nothing was traded.
    if regular or (single and usual >= 60 and not (sizes % usual).any()):
        return "the times are evenly spaced"
    rows, times = np.unique(np.diff(np.flatnonzero(steps > 0)), return_counts=True)
    if times.sum() >= 10 and times.max() >= 0.9 * times.sum() and rows[times.argmax()] > 2:
        return f"each time has {rows[times.argmax()]} rows"
    return None


def are_bars(prices: list[Column]) -> bool:
    """Single trades are often saved as bars, with one price four times."""
    return any(np.nanmax(np.abs(c.numbers - prices[0].numbers), initial=0) > 0 for c in prices)

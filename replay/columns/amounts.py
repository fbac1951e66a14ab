"""Which columns hold a trade's price and its size."""

import numpy as np

from tickhawk.replay.columns.bars import are_bars, bar_columns
from tickhawk.replay.columns.column import Column
from tickhawk.replay.columns.layout import Layout
from tickhawk.replay.columns.quotes import guess_quote, is_near

_NO_AMOUNT = (
    "id time date flag type code condition exchange value total fee count change bid ask ratio "
    "interest"
)


def find_amounts(layout: Layout) -> None:
    """Settle `price` and `size`; and, where no title told of it, the quote."""
    prices = [c for c in layout.named("price") if c.is_numeric or not c.values]
    layout.take("price", sorted(prices, key=_is_blank), "its title, and it holds numbers")
    sizes = [c for c in layout.named("size") if c.is_numeric or not c.values]
    ranked = sorted(sizes, key=lambda c: (_is_blank(c), _is_worth(layout, c, sizes)))
    single = [column for column in ranked if not is_cumulative(layout, column)]
    layout.take("size", single, "its title, and it holds numbers")
    if layout.keys() & {"bid", "ask"}:
        _find_price_in_quote(layout)
    elif not (bars := bar_columns(layout)):
        _guess(layout)
    elif not are_bars(bars):
        layout.take("price", bars[-1:], "the open, high, low and close are one price in each row")
        later = (c for c in layout.free() if c.index == bars[-1].index + 1 and c.is_numeric)
        layout.take("size", later, "it is the first column of amounts after the price")


def is_cumulative(layout: Layout, column: Column) -> bool:
    """Whether a column is a running total: it grows and grows, but for a new day's start."""
    after, before = layout.steps(column.numbers)
    rises, falls = (after > before).sum(), (after < before).sum()
    return bool(rises >= 10 and falls <= rises // 50)


def _is_blank(column: Column) -> bool:
    return not column.known.any()


def _is_worth(layout: Layout, column: Column, sizes: list[Column]) -> bool:
    """Whether an `amount` is the price times another of the sizes."""
    if not column.title.says("amount") or "price" not in layout:
        return False
    for other in sizes:
        table = np.array([column.numbers, other.numbers, layout["price"].numbers])
        worth, size, price = np.log(table[:, (table > 0).all(axis=0)])
        if len(price) > 1 and np.std(worth - size - price) < min(0.01, np.std(worth - size) / 2):
            return True
    return False


def may_be_amount(column: Column) -> bool:
    """Whether a column could hold prices or sizes, whatever it is called."""
    if not column.is_numeric or len(column.known) < 0.7 * len(column.values):
        return False
    titled = column.title.says(_NO_AMOUNT) and not column.title.is_one_of("value")
    other = column.is_serial or column.is_instant or column.holds_dates
    return column.known.max() > 0 and not other and not titled


def _find_price_in_quote(layout: Layout) -> None:
    """Beside a quote and a size, a column that is mostly the bid or the ask is a trade's price."""
    if layout.keys() >= {"bid", "ask", "size"}:
        bid, ask = layout["bid"].numbers, layout["ask"].numbers
        prices = (
            column
            for column in filter(may_be_amount, layout.free())
            if min(np.mean(column.numbers == bid), np.mean(column.numbers == ask)) > 0.1
        )
        layout.take("price", prices, "its numbers are now the bid and now the ask")


def _guess(layout: Layout) -> None:
    """By content: a price moves in small steps, and a bid lies just below an ask."""
    found = list(filter(may_be_amount, layout.unexplained()))
    if any(not column.is_whole for column in found):
        found = [column for column in found if not _is_stock_code(column)]
    steady = [c for c in found if c.known.min() >= 0 and _is_steady(layout, c)]
    if layout.has_known_titles or not all(map(_is_code, steady)):
        steady = [column for column in steady if not _is_code(column)]
    price = layout.get("price")
    if not (anchor := price or next(iter(steady), None)):
        return
    near = [column for column in steady if is_near(column, anchor)]
    guess_quote(layout, near)
    if "bid" in layout:
        # One further price is a trade's; several are further levels of the book.
        rest = [column for column in near if column in layout.free()]
        layout.take("price", rest if len(near) == 3 else [], "its prices lie within the quote")
    else:
        layout.take("price", near, "its numbers move in small steps")
    if layout.has_known_titles:
        return
    sizes = [column for column in found if column not in near]
    if "price" in layout:
        sizes.sort(key=lambda column: column.index < layout["price"].index)
        layout.take("size", sizes, "it is the first column of amounts after the price")
    elif "bid" in layout and abs(layout["bid"].index - layout["ask"].index) == 2:
        for role in ("bid", "ask"):
            beside = (column for column in sizes if column.index == layout[role].index + 1)
            layout.take(f"{role}_size", beside, f"it follows the {role}")


def _is_stock_code(column: Column) -> bool:
    """Whether it holds a few numbers of six digits, as Asian exchanges name their stocks."""
    six = all(len(value) == 6 and value.isdecimal() for value in column.counts)
    return six and 4 * len(column.counts) <= len(column.values) and bool((column.known % 100).any())


def _is_steady(layout: Layout, column: Column) -> bool:
    after, before = layout.steps(np.where(column.numbers > 0, column.numbers, np.nan))
    return not len(after) or bool(np.quantile(np.abs(np.log(after / before)), 0.75) < 0.1)


def _is_code(column: Column) -> bool:
    """Whether a column is less like a price than like a code, or a size in round lots."""
    given = column.known[column.known > 0]
    few = len(set(given.tolist())) <= 3 and (given.max() < 10 or not (given % 100).any())
    return column.is_whole and bool(few) and given.max() < 10**4

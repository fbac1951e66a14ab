"""Which columns hold the top of the book: `bid`, `ask`, `bid_size` and `ask_size`."""

import itertools
import re

import numpy as np

from tickhawk.engine.arrays import Floats
from tickhawk.replay.columns.column import Column
from tickhawk.replay.columns.layout import Layout

_NO_QUOTE = (
    "total average id order time date exchange yield iv count ct value type flag condition side "
    "previous open high low close change spread code"
)
_QUOTE_WORDS = ("bid", "ask", "price", "size", "volume", "amount", "best")
_SHORT = re.compile(
    r"(?:(?P<bid>b|bid|buy)|a|s|ask|sell)_?(?:(?P<size>size|sz|qty|vol|volume|[svq])|p|px|price)?"
    r"_?(?P<level>\d*)"
)
_NEAR = 0.05
"""Prices of one instrument in one row differ by less than this share."""


def find_quote(layout: Layout) -> None:
    """By the titles."""

    def level(column: Column) -> tuple[int, int]:
        """The plainest title first, and then the best level."""
        words = column.title.words
        odd = sum(not word.isdecimal() and word not in _QUOTE_WORDS for word in words)
        return odd, next((int(word) for word in words if word.isdecimal()), 0)

    titled = [(role, c) for c in sorted(layout.free(), key=level) if (role := _quote_role(c))]
    for role, column in sorted(titled, key=lambda pair: pair[0].endswith("size")):
        if role.removesuffix("_size") in {role, *layout}:
            layout.take(role, [column], "its title, and it holds numbers")
    if layout.keys() & {"bid", "ask"}:
        return
    # Titles such as `bp` and `ap` mean a quote only in a pair whose prices fit.
    short: dict[str, Column] = {}
    for column in sorted(layout.free(), key=level):
        if column.is_numeric and (found := _SHORT.fullmatch(column.title.text.lower())):
            sized = bool(found["size"]) or column.title.text in ("A", "B")
            short.setdefault(("bid" if found["bid"] else "ask") + "_size" * sized, column)
    if short.keys() >= {"bid", "ask"} and _spread_share(short["bid"], short["ask"]):
        for role, column in short.items():
            layout.take(role, [column], "its title, and the bid lies just below the ask")


def guess_quote(layout: Layout, prices: list[Column]) -> None:
    """By the content, among columns that move together as prices of one instrument do."""
    pairs = [pair for pair in itertools.permutations(prices[:40], 2) if _spread_share(*pair)]
    if not pairs:
        return
    if len(prices) > 3:
        # Levels of a book lie on both sides of its top.
        levels = sorted(prices, key=lambda column: np.median(_spreads(prices[0], column)))
        bid, ask = levels[len(levels) // 2 - 1 : len(levels) // 2 + 1]
    else:
        # A trade's price lies within the quote.
        bid, ask = max(pairs, key=lambda pair: (_spread_share(*pair), _spreads(*pair).mean()))
    layout.take("bid", [bid], f"its prices lie just below those of {ask.label}")
    layout.take("ask", [ask], f"its prices lie just above those of {bid.label}")


def depth(layout: Layout) -> list[Column]:
    """The unused columns that hold further levels of the book."""
    # Lists under such titles may be anything in a table whose rows have a side.
    vague = "" if layout.keys() & {"side", "maker", "taker"} else "a b levels"
    return [
        column
        for column in layout.free()
        if _quote_role(column) in ("bid", "ask")
        or (column.is_nested and (column.title.says("bid ask") or column.title.is_one_of(vague)))
    ]


def _quote_role(column: Column) -> str | None:
    title = column.title
    if column.values and not column.is_numeric:
        return None
    if title.says("bid") != title.says("ask") and not title.says(_NO_QUOTE):
        if title.says("is") or column.words == {"0", "1"}:
            return None
        sized = title.says("size volume amount")
        return ("bid" if title.says("bid") else "ask") + "_size" * sized
    return None


def _standing(column: Column) -> Floats:
    """The latest price at each row: a quote may give one side, and 0 for the other."""
    given = column.numbers > 0
    latest = np.maximum.accumulate(np.where(given, np.arange(len(given)), -1))
    return np.where(latest >= 0, column.numbers[latest], np.nan)


def _spreads(bid: Column, ask: Column) -> Floats:
    spreads = np.log(_standing(ask) / _standing(bid))
    return spreads[~np.isnan(spreads)] if not np.isnan(spreads).all() else np.ones(1)


def _spread_share(bid: Column, ask: Column) -> float:
    """The share of rows in which the ask is just above the bid; 0 if they are no quote."""
    spreads = _spreads(bid, ask)
    share = float(((spreads > 0) & (spreads < _NEAR)).mean())
    return share if share > 0.6 and (spreads < 0).mean() < 0.2 else 0.0


def is_near(column: Column, other: Column) -> bool:
    return column is other or bool(np.median(np.abs(_spreads(column, other))) < _NEAR)

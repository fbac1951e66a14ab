"""Which column tells buys from sells, and what its words mean."""

import re
from collections.abc import Mapping

import numpy as np

from tickhawk.engine.arrays import Floats
from tickhawk.engine.ticks import SIDES, Kind, Side
from tickhawk.replay.columns.column import Column
from tickhawk.replay.columns.layout import Layout
from tickhawk.replay.tables.fields import TRUTHS, word_of

_WORDS: Mapping[str, int] = {
    word: code
    for code, words in {
        Side.BUY: "buy b bid bids buyer bought bot long 1 买 买盘 买入",
        Side.SELL: "sell s a ask asks offer seller sold sld short -1 2 卖 卖盘 卖出",
        Side.UNKNOWN: "unknown undefined n u 0 no_aggressor neutral 中性盘",
    }.items()
    for word in words.split()
} | {"": Side.UNKNOWN}
_FLAGS = {"maker": (Side.BUY, Side.SELL), "taker": (Side.SELL, Side.BUY)}
"""The side for false and for true, where a flag says what the buyer was."""
_FLAG_WORDS = {
    *("buy", "buyer", "sell", "seller", "maker", "passive", "taker", "aggressor", "initiated"),
    *("initiator", "is", "was", "the", "trade", "side", "flag"),
}


def find_side(layout: Layout) -> None:
    """Settle `side`, or else one of the flags `maker` and `taker`."""
    given = _given(layout)
    if "side" in layout and not given and (role := _flag_role(layout["side"])):
        layout.assign(role, layout.pop("side"), "--side-column, and its title")
    if "side" in layout.options.columns:
        return
    known = given or _WORDS
    telling = {word for word, side in known.items() if side and (given or not word[:3].isascii())}
    telling |= set() if given else {word for word in known if known[word] and len(word) > 2}

    def is_side(column: Column) -> bool:
        letters = column.words - {"n", "u"} == {"b", "s"}
        blanks = column.share(lambda word: _WORDS.get(word) == Side.UNKNOWN)
        return letters or (blanks < 1 and column.share(telling.__contains__) > (1 - blanks) / 2)

    named = [c for c in layout.named("side") if c.share(lambda w: w in known or w in _WORDS) > 0.5]
    named = [c for c in named if not given or c.words & given.keys() or not c.varies]
    named = [c for c in named if given or not _flag_role(c)]
    named.sort(key=lambda column: not any(known.get(word) for word in column.words))
    if layout.take("side", named, "its title, and it holds words for sides"):
        return
    for role in () if given else _FLAGS:
        flags = (column for column in layout.free() if _flag_role(column) == role)
        if layout.take(role, flags, f"its title says whether the buyer was the {role}"):
            return
    words = (c for c in layout.free() if len(c.counts) <= 20 and c.values and is_side(c))
    if not layout.take("side", words, "it holds words for sides") and given:
        layout.origin.warn("no column holds the words of --side-values; --side-column names one")


def _flag_role(column: Column) -> str | None:
    """What a flag says that the buyer was: `is_seller_maker` says the same as `is_buy`."""
    title = column.title
    buyer, seller = title.says("buy buyer"), title.says("sell seller")
    maker = title.says("maker passive")
    if not column.is_truth:
        return None
    if title.is_one_of("m"):
        return "maker"
    if buyer == seller or not (set(title.words) <= _FLAG_WORDS or (maker and title.says("buyer"))):
        return None
    return "maker" if buyer == maker else "taker"


def side_codes(layout: Layout) -> tuple[Column, Mapping[str, int], str] | None:
    """The column of sides, the side of each of its words, and what a bad cell should be."""
    for role, sides in _FLAGS.items():
        if role in layout:
            codes = {word: sides[truth] for word, truth in TRUTHS.items()} | {"": Side.UNKNOWN}
            return layout[role], codes, "expected true or false"
    if not (column := layout.get("side")):
        return None
    if given := _given(layout):
        unknown = {word: side for word, side in _WORDS.items() if not side}
        return column, unknown | given, f"expected {' or '.join(given)}, as in --side-values"
    doubt = "vendors differ on which of 0 and 1 is a buy; say so with --side-values 1,0 or "
    doubt += "--side-values 0,1 (buy first)"
    if column.words == {"0", "1"}:
        raise layout.origin.error(f"{column.label} holds 0 and 1, and {doubt}")
    if column.words in ({"0"}, {"1"}):
        return column, {w: s for w, s in _WORDS.items() if {w} | column.words != {"0", "1"}}, doubt
    return column, _WORDS, "expected buy or sell, or the words of --side-values"


def side_in(value: str) -> int:
    """The side that a value of the column of kinds names too, as `QUOTE BID` does."""
    found = {_WORDS.get(part, 0) for part in re.findall(r"[a-z]{3,}", value)} - {0}
    return found.pop() if len(found) == 1 else Side.UNKNOWN


def is_makers(layout: Layout) -> bool:
    """Whether the title says that a trade's side is the resting order's."""
    column = layout.get("side")
    return bool(column and column.title.says("maker passive resting") and not _given(layout))


def check_sides(layout: Layout) -> None:
    """Hold the sides against the prices: a buyer pays the ask, so buys are the dearer trades."""
    size, found = layout.get("size"), side_codes(layout)
    if "kind" in layout or layout.kind != Kind.TRADE:
        return
    sells = (size.known < 0).sum() / max(len(size.known), 1) if size else 0
    if not found and size and layout.wants("side") and 0.05 < sells < 0.95:
        layout.signed_sizes = True
        layout.assign("size", size, "it holds amounts, and their sign gives the side")
    if found and not layout.options.side_values:
        column, codes, _ = found
        sides = {value: codes.get(word_of(value)) for value in column.counts}
        signs = np.array([{1: 1, 2: -1}.get(sides.get(cell) or 0, np.nan) for cell in column.cells])
        if price_vote(layout, -signs if is_makers(layout) else signs) < 0:
            layout.origin.warn(
                f"the buys of {column.label} have lower prices than its sells; if it gives the "
                "resting order's side, swap them with --side-values, and if the rows are orders "
                "or quotes, say so with --kind-values '*=add' or '*=quote'"
            )


def price_vote(layout: Layout, signs: Floats) -> int:
    """1 if the price clearly rises where the sign does, −1 if it clearly falls, and else 0."""
    if "price" not in layout:
        return 0
    prices = layout["price"].numbers
    both = ~np.isnan(signs) & (prices > 0)
    turns, moves = (
        np.subtract(*layout.steps(np.where(both, values, np.nan))) for values in (signs, prices)
    )
    votes = np.sign(turns * moves)
    total, count = votes.sum(), np.count_nonzero(votes)
    return int(np.sign(total)) if abs(total) > max(2.5 * np.sqrt(count), 0.4 * count) else 0


def _given(layout: Layout) -> dict[str, int]:
    values = layout.options.side_values or {}
    pairs = (
        values.items() if isinstance(values, Mapping) else zip(values, ("buy", "sell"), strict=True)
    )
    return {word_of(word): SIDES[side] for word, side in pairs}

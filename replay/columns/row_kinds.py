"""What the rows are where no column of kinds was found: trades, unless there are signs against."""

import re

import numpy as np

from tickhawk.engine.ticks import Kind
from tickhawk.replay.columns.amounts import is_cumulative
from tickhawk.replay.columns.bars import are_bars, bar_columns, sampling_sign
from tickhawk.replay.columns.clock import Clock
from tickhawk.replay.columns.column import Column
from tickhawk.replay.columns.kinds import MEANINGS, KindWords, ask_meanings, names_kinds
from tickhawk.replay.columns.layout import Layout
from tickhawk.replay.columns.quotes import depth
from tickhawk.replay.columns.titles import Title

_ORDER_TYPE = re.compile(
    r"[lm]|.*(limit|market|lmt|mkt|ioc|fok|gtc|stop|liquidation|maker|taker).*"
)


def judge_rows(layout: Layout) -> None:
    """With no column of kinds, settle what the rows are, or stop and ask."""
    bars = bar_columns(layout)
    sampled = None if are_bars(bars) else sampling_sign(layout)
    if "kind" not in layout and layout.table.sample:
        if given := (layout.options.kind_values or {}).get("*"):
            layout.kind = MEANINGS[given]
        else:
            _settle_kind(layout, bars, sampled)
    if sampled:
        layout.origin.warn(f"{sampled}, so the rows look like samples or bars, not ticks")


def _settle_kind(layout: Layout, bars: list[Column], sampled: str | None) -> None:
    price = layout.get("price")
    traded = price is not None and not _is_mid(layout)
    if layout.keys() & {"bid", "ask"} or any(column.is_nested for column in depth(layout)):
        layout.kind = None if traded and not _are_snapshots(layout) else Kind.QUOTE
    elif are_bars(bars) and not (price and _has_fractions(layout)) and price in (None, *bars):
        layout.kind = Kind.QUOTE
        layout.origin.warn(
            "these are bars, not ticks: each row is taken for one quote, and a fit says nothing "
            "of the trades within them"
        )
        for column in bars:
            layout.leave(column, "a price of a bar")
    if layout.wants("kind") and layout.kind == Kind.TRADE:
        if layout.keys() & {"price", "side", "size"}:
            for column in layout.unexplained():
                _check_codes(layout, column)
        _check_trades(layout, bars, sampled)
        _check_trade_ids(layout)


def _check_codes(layout: Layout, column: Column) -> None:
    """Stop at an unused column of codes, if there are signs that they tell trades from others."""
    if not column.varies or len(column.counts) > 20 or column.is_venue:
        return
    titled, meaning = column.title.rank("kind") is not None, KindWords(layout, column)
    if names_kinds(column):
        raise ask_meanings(layout, column)
    if _marks_zero_prices(layout, column) and (titled or column.repeats):
        raise ask_meanings(layout, column, ", and rows of one of these have no price")
    if titled and any(
        meaning.is_clear(word) and meaning(word) != Kind.TRADE for word in column.words
    ):
        raise ask_meanings(layout, column)
    if column.share(_ORDER_TYPE.fullmatch) > 0.5 and (titled or len(min(column.words)) > 1):
        layout.leave(column, "types of order, such as limit and market")
    elif titled and _has_order_ids(layout):
        raise ask_meanings(layout, column, " beside the numbers of orders")


def _marks_zero_prices(layout: Layout, column: Column) -> bool:
    if "price" not in layout or column.title.says("id size volume amount value price"):
        return False
    priced = layout["price"].numbers > 0
    with_price, without = set(column.groups[priced]), set(column.groups[~priced]) - {0}
    return bool(with_price and without and (~priced).sum() > 1) and not with_price & without


def _has_order_ids(layout: Layout) -> bool:
    """Whether each row has one order's number, and no trade's."""
    ids = [column.title for column in layout.free() if column.title.says("id")]
    orders = [title for title in ids if title.says("order") and not title.says("book")]
    matched = "trade exec buy sell buyer seller bid ask maker taker"
    return bool(orders) and not any(title.says(matched) for title in ids)


def _check_trade_ids(layout: Layout) -> None:
    """In a log of orders or quotes, only the rows that are trades have a trade's number."""
    for column in layout.unexplained():
        lacking = np.mean((column.groups == 0) | (column.numbers == 0))
        titled = set(column.title.words) in ({"trade", "id"}, {"exec", "id"})
        if titled and 0.1 < lacking < 1:
            blank = "0" if "0" in column.counts else ""
            layout.doubt(
                column,
                f"{lacking:.0%} of the rows lack it; if those are no trades, give "
                f"{column.option('kind')} --kind-values '{blank}=quote,*=trade'",
            )


def _holds_other_figures(layout: Layout) -> bool:
    """Whether a header in plain English names no price and no size, but several other figures."""
    if not layout.has_known_titles or layout.options.columns.keys() & {"price", "size"}:
        return False
    if any(c.title.rank("price") or c.title.rank("size") for c in layout.columns):
        return False
    numeric = (c for c in layout.columns if c.is_numeric and not c.is_instant)
    return sum(not c.is_whole or c.title.says("bid ask total") for c in numeric) > 1


def _check_trades(layout: Layout, bars: list[Column], sampled: str | None) -> None:
    """Every row is about to be taken for a trade: look for signs against that."""
    options = "--kind-values '*=trade' says that all are trades, and '*=add' or '*=quote' what else"
    titles = [layout[role].title for role in ("time", "price", "size") if role in layout]
    ordered = [title.text for title in titles if title.says("order")]
    if ordered and not any(title.says("trade exec") for title in titles):
        sign = f"the title {ordered[0]!r} says that the rows are orders"
        raise layout.origin.error(f"{sign}, and no column says what became of them; {options}")
    size, side = layout.get("size"), layout.get("side")
    if side and (side.words & {"bid", "ask", "bids", "asks"} or side.words == {"a", "b"}):
        emptied = size and size.varies and (size.known == 0).sum() > max(1, len(size.known) / 200)
        if emptied or any(column.title.says("level depth") for column in layout.free()):
            sign = "sizes of 0" if emptied else "levels"
            raise layout.origin.error(f"its bids, asks and {sign} are those of a book; {options}")
    name = Title(layout.origin.file_name.partition(".")[0])
    totals = [c for c in layout.named("size") if c.is_numeric and is_cumulative(layout, c)]
    named = not name.says("trade") and name.says("order quote book depth bid ask snapshot")
    misnamed = "the file's name speaks of orders, quotes or a book"
    figures = not bars and _holds_other_figures(layout)
    # Either sign alone may be a list of events with marks, which can be fitted.
    if figures and (sampled or named):
        raise layout.origin.error(
            f"the rows seem to be no ticks: no title names a price or a size, and "
            f"{sampled or misnamed}; to fit their times all the same, give --kind-values '*=trade'"
        )
    signs = {
        "each has the number of an order, and none of a trade": _has_order_ids(layout)
        and not name.says("trade exec")
        and not any(title.says("trade exec") for title in titles),
        misnamed: named,
        "their only size is a running total, as in snapshots": totals and not size,
        "they have an open, a high and a low, as bars and snapshots do": are_bars(bars),
        "their price is a mid or a mark": "price" in layout
        and layout["price"].title.says("mid mark"),
        "no title names a price or a size": figures,
    }
    for sign in [sign for sign, seen in signs.items() if seen][:1]:
        layout.origin.warn(f"every row is taken for a trade, though {sign}; {options}")


def _has_fractions(layout: Layout) -> bool:
    """Whether the times are finer than those of bars."""
    return Clock(layout, layout["time"]).resolution < 1


def _is_mid(layout: Layout) -> bool:
    """Whether the price lies halfway between the bid and the ask in every row."""
    if not layout.keys() >= {"bid", "ask"}:
        return False
    bid, ask, price = (layout[role].numbers for role in ("bid", "ask", "price"))
    wide = ask > bid
    off = np.abs(2 * price - bid - ask)[wide] / (ask - bid)[wide]
    return len(off) > 2 and bool((off < 0.01).all()) and "size" not in layout


def _stand_still(layout: Layout, price: Column, size: Column) -> bool:
    """Whether most rows repeat the price and the size of the row before, though sizes differ."""
    shares = (np.equal(*layout.steps(column.numbers)) for column in (price, size))
    return len(size.counts) > 3 and all(len(same) > 10 and same.mean() > 0.75 for same in shares)


def _are_snapshots(layout: Layout) -> bool:
    """Whether rows with both a quote and a price only repeat the last trade's."""
    price, size = layout["price"], layout.get("size")
    traded = (price.numbers > 0) & (size.numbers > 0 if size and size.known.any() else True)
    if traded.sum() <= 0.8 * len(traded):
        return False
    totals = [c for c in layout.free() if c.title.says("size volume") and is_cumulative(layout, c)]
    stalled = any(np.equal(*layout.steps(total.numbers)).mean() > 0.05 for total in totals)
    if (totals and not size) or stalled:
        layout.origin.warn(
            f"the rows are snapshots, with the running total {totals[0].label}, and are taken for "
            "quotes: a fit shows when they were sampled, and not when trades took place"
        )
        return True
    if price.title.says("last") or depth(layout) or not size or _stand_still(layout, price, size):
        layout.origin.warn(
            f"each row has both a quote and the price {price.label}, and is taken for a trade; if "
            "the rows are snapshots that repeat the last price, give --kind-values '*=quote'"
        )
    return False

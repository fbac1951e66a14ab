"""Which columns name the instrument."""

import numpy as np

from tickhawk.replay.columns.column import MOST_CODES, Column
from tickhawk.replay.columns.layout import Layout
from tickhawk.replay.columns.quotes import is_near

_NO_NAMES = "condition status flag type message side buyer seller broker account fee tick"
_AMOUNTS = "price bid ask size volume amount"


def find_symbol(layout: Layout) -> None:
    """Settle `symbol` and its suffixes."""
    named = [column for column in layout.named("symbol") if _may_name(column)]
    if layout.options.symbol:
        # The user's own name stands over a code that is the same in every row.
        named = [c for c in named if c.varies or c.title.is_usual]
    # `product` may be the same for two contracts, where `symbol` and its like are trusted.
    if named and not named[0].title.says("symbol"):
        named.sort(key=lambda column: not column.repeats)
    layout.take("symbol", named, "its title, and it holds names")
    if "symbol" in layout and not layout.options.symbol_column:
        for column in layout.free():
            if column.title.says("suffix"):
                layout.add_suffix(column, "its title: it tells classes of one symbol apart")
    if not layout.has_known_titles:
        tickers = [column for column in layout.free() if column.is_ticker]
        if layout.take("symbol", tickers, "it holds names in capitals") and tickers[1:]:
            for column in [column for column in tickers[1:] if column.varies][:1]:
                layout.doubt(column, f"it may hold the symbols; {column.option('symbol')} takes it")


def check_pooling(layout: Layout) -> None:
    """Warn of each unused column that may tell apart instruments which are taken for one."""
    if "symbol" not in layout and not layout.wants("symbol"):
        return
    parts = layout.suffixes.copy()
    for column in layout.unexplained():
        if not _splits(layout, column):
            continue
        titled = (column.title.rank("symbol") and _may_name(column)) or (
            "symbol" in layout and column.title.says("suffix strike expiry option right class")
        )
        if not _parts_prices(layout, column):
            if not titled and ("symbol" in layout or not _may_be_names(layout, column)):
                continue
        elif not titled and "symbol" not in layout and column.is_ticker:
            layout.assign("symbol", column, "it holds names in capitals, each with its own prices")
            continue
        if symbol := layout.get("symbol"):
            parts.append(column)
            both = symbol.option("symbol", *parts)
            layout.doubt(column, f"it varies within a symbol; {both} keeps such rows apart")
        else:
            layout.doubt(
                column,
                f"all rows are taken for one symbol; if {column.label} holds symbols, "
                f"give {column.option('symbol')}",
            )


def _may_name(column: Column) -> bool:
    """Whether the content allows what the title suggests."""
    title = column.title
    if title.says("symbol") or not column.values:
        return bool(column.values)
    if column.is_written_time or column.is_nested:
        return False
    if column.is_numeric:
        return column.is_whole and not title.is_one_of("s market")
    sides = column.words <= {"b", "s", "buy", "sell"}
    return not sides and not (title.says("market code") and column.is_venue)


def _may_be_names(layout: Layout, column: Column) -> bool:
    """Whether the content could be symbols, and the title does not speak against that."""
    title = column.title
    if column.is_venue or title.says(_NO_NAMES):
        return False
    if column.is_ticker:
        return column.repeats or not title.says("id")
    numbers_events = title.says(
        "order trade exec update buy sell bid ask maker taker"
    ) and not title.says("book")
    if not title.text or numbers_events or 4 * len(column.counts) > len(column.values):
        return False
    if title.says("id currency"):
        return column.is_whole or not column.is_numeric
    # A few codes are warned of anyway, with every role that they could have.
    if len(column.counts) <= MOST_CODES or column.is_nested or title.says(_AMOUNTS):
        return False
    if not column.is_numeric:
        return True
    priced = "price" in layout and is_near(column, layout["price"])
    return column.is_whole and column.known.min() >= 1000 and not priced


def _splits(layout: Layout, column: Column) -> bool:
    """Whether a column has several values within one symbol, and is no amount."""
    if not column.varies or column.is_instant or (column.is_numeric and not column.repeats):
        return False
    symbols = layout.symbols
    return len(set(zip(symbols, column.groups, strict=True))) > len(set(symbols))


def _parts_prices(layout: Layout, column: Column) -> bool:
    """Whether the price leaps where the column changes, and only there."""
    price = layout.get("price") or layout.get("bid")
    if not price or not column.repeats or column.title.says(_AMOUNTS):
        return False
    priced = (price.numbers > 0) & (column.groups > 0)
    if column.is_numeric and np.allclose(column.numbers[priced], price.numbers[priced], rtol=0.1):
        return False
    logs, groups = np.log(price.numbers[priced]), column.groups[priced]
    order = np.argsort(layout.symbols[priced], kind="stable")
    same = np.diff(layout.symbols[priced][order]) == 0
    leaps = np.abs(np.diff(logs[order]))[same & (np.diff(groups[order]) != 0)]
    order = np.argsort(groups, kind="stable")
    steps = np.abs(np.diff(logs[order]))[np.diff(groups[order]) == 0]
    return bool(len(leaps) and len(steps) and np.median(leaps) > max(0.02, 10 * np.median(steps)))

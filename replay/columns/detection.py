"""From a table's sample to its layout, with every column accounted for."""

import re

import numpy as np

from tickhawk.engine.ticks import Kind
from tickhawk.replay.columns import amounts, kinds, quotes, row_kinds, sides, symbols
from tickhawk.replay.columns.clock import find_time
from tickhawk.replay.columns.column import MOST_CODES, Column
from tickhawk.replay.columns.layout import Layout
from tickhawk.replay.tables.table import Table

_LABELS = {
    "condition": "conditions of a sale or a quote, which are not judged",
    "currency fee": "a currency or a fee",
    "zone": "a time zone",
    "force": "how long an order stands",
    "buyer seller broker account": "who traded",
}
"""What a column is, by the words of its title, where that changes no event."""
_MEASURES = {
    "bid ask": "more of the book",
    "id": "a number or a name of a row, a trade or an order",
    "value total": "an amount of money, or a total",
    "price open high low close mid": "another price",
    "size volume amount count": "another amount",
    "time date": "another time or date",
}
"""The same, for titles that are belied by a few letters or words, or by true and false."""


def detect(table: Table) -> Layout:
    """Give each column a role or a reason for none, warn of doubts, and stop at a real choice."""
    table.widen_sample()
    layout = Layout(table)
    _check_code_page(layout)
    find_time(layout)
    kinds.find_kind(layout)
    quotes.find_quote(layout)
    sides.find_side(layout)
    symbols.find_symbol(layout)
    amounts.find_amounts(layout)
    row_kinds.judge_rows(layout)
    symbols.check_pooling(layout)
    sides.check_sides(layout)
    _check_bare_times(layout)
    for column in layout.unexplained():
        _account_for(layout, column)
    return layout


def _check_code_page(layout: Layout) -> None:
    """Chinese or Russian, read as Windows-1252, is a long run of accented letters and signs."""
    garbled = [c for c in layout.columns if re.search("[\xa1-\xff]{4}", c.title.text)]
    if garbled and not layout.options.encoding and not layout.has_known_titles:
        layout.origin.warn(
            f"titles such as {garbled[0].label} seem to be in another code page, so the columns "
            "may be mistaken; name it with --encoding, such as gbk, big5, cp932, cp949 or cp1251"
        )


def _account_for(layout: Layout, column: Column) -> None:
    title, roles = column.title, _open_roles(layout, column)
    flags_rows = title.says("correction snapshot status") or bool(title.rank("kind"))
    names_side = bool(title.rank("side")) or title.says("buy sell maker taker")
    harmless, few = _harmless(column), len(column.counts) <= MOST_CODES
    if column.is_venue:
        layout.leave(column, "the venue; a symbol's ticks from all venues are one stream")
    elif not column.varies:
        if flags_rows or names_side or title.rank("symbol") or not (harmless or column.is_numeric):
            layout.watched.append(column)
        layout.leave(column, "it has one value" if column.values else "it is empty")
        if kinds.names_kinds(column) and layout.table.sample and "kind" in roles:
            _doubt_codes(layout, column, ["kind"])
    elif title.says("correction") and few and not layout.options.kind_values:
        _doubt_codes(layout, column, ["kind"])
    elif names_side and not harmless and "side" in roles:
        _doubt_codes(layout, column, ["side"])
    elif flags_rows and (few or column.repeats):
        _doubt_codes(layout, column, [role for role in roles if role != "symbol"])
    elif not harmless and few and column.repeats and _may_be_codes(column):
        _doubt_codes(layout, column, roles)
    elif _may_be_size(layout, column) and (not harmless or title.says("size volume")):
        layout.doubt(column, f"it may hold sizes; {column.option('size')} takes it")
    what = "numbers" if column.is_numeric else "text"
    layout.leave(column, harmless or f"{what} of no known meaning")


def _harmless(column: Column) -> str | None:
    """What a column is, if its title and its content agree on something that changes no event."""
    title = column.title
    if title.says("tick") and title.says("direction rule test"):
        return "which way the price moved"
    if column.varies and column.is_flag and not title.says("condition fee size volume count"):
        return None
    timed = column.is_written_time or column.holds_dates
    worded = column.repeats and len(column.counts) <= MOST_CODES and not column.is_numeric
    known = _LABELS if worded and not timed and not column.is_nested else _LABELS | _MEASURES
    return next((what for words, what in known.items() if title.says(words)), None)


def _may_be_codes(column: Column) -> bool:
    """Numbers are codes if they are digits, very few, or of one width like those of stocks."""
    if not column.is_numeric:
        return True
    widths = set(map(len, column.counts))
    coded = np.abs(column.known).max() < 10 or len(column.counts) <= 3 or len(widths) == 1
    return column.is_whole and bool(coded)


def _may_be_size(layout: Layout, column: Column) -> bool:
    lacking = "price" in layout and layout.wants("size") and layout.kind != Kind.QUOTE
    return lacking and amounts.may_be_amount(column) and not amounts.is_cumulative(layout, column)


def _open_roles(layout: Layout, column: Column) -> list[str]:
    """The roles that a column of a few codes could still have."""
    sided = layout.keys() & {"maker", "taker"} or layout.signed_sizes
    long = min(map(len, column.counts), default=0) > 2 and not column.is_truth
    possible = {
        "side": not sided and layout.kind != Kind.QUOTE and len(column.counts) <= 4,
        "kind": (layout.kind != Kind.QUOTE or kinds.names_kinds(column))
        and not layout.options.kind_values,
        "symbol": long,
    }
    return [role for role, is_open in possible.items() if is_open and layout.wants(role)]


def _doubt_codes(layout: Layout, column: Column, roles: list[str]) -> None:
    advice = {
        "side": f"sides, give {column.option('side')} with --side-values" + _hint(layout, column),
        "kind": f"kinds of row, give {column.option('kind')} with --kind-values",
        "symbol": f"symbols, give {column.option('symbol')}",
    }
    if roles:
        options = "; ".join(f"if they are {advice[role]}" for role in roles)
        layout.doubt(column, f"it holds {column.examples or 'nothing'}; {options}")


def _hint(layout: Layout, column: Column) -> str:
    """What the prices say of a column whose two commonest values may be the sides."""
    pair = [value for value, _ in column.counts.most_common(2)]
    signs = dict(zip(pair, (1.0, -1.0), strict=False))
    vote = sides.price_vote(layout, np.array([signs.get(cell, np.nan) for cell in column.cells]))
    return f" (the prices suggest {','.join(pair[::vote])})" if vote else ""


def _check_bare_times(layout: Layout) -> None:
    """Warn of a bare list whose numbers may not all be times."""
    time, warn = layout["time"], layout.origin.warn
    if layout.table.width == 1 and not layout.table.titles:
        first, *others = time.values or [""]
        if first == "0" and others and all("." in value for value in others):
            warn(
                "its first line, 0, is taken for a time; if that is the header which pandas "
                "gives a series, save it with header=False"
            )
        falls = np.diff(time.known) < 0
        if len(falls) >= 20 and not time.is_instant and 0.3 < falls.mean() < 0.7:
            warn(
                "its numbers fall as often as they rise; if they are the gaps between events, "
                "give their running sum instead"
            )

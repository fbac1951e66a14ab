"""From a table's sample to its layout, with every column accounted for."""

import numpy as np

from tickhawk.engine.ticks import Kind
from tickhawk.replay.columns import amounts, bars, kinds, quotes, row_kinds, sides, symbols
from tickhawk.replay.columns.clock import Clock, find_time
from tickhawk.replay.columns.column import Column
from tickhawk.replay.columns.layout import Layout
from tickhawk.replay.tables.table import Table

_MOST_CODES = 8
_HARMLESS = {
    "bid ask": "more of the book",
    "id": "a number or a name of a row, a trade or an order",
    "condition": "conditions of a sale or a quote, which are not judged",
    "value total fee": "an amount of money, or a total",
    "price open high low close mid": "another price",
    "size volume amount count": "another amount",
    "time date zone": "another time or date",
    "currency": "a currency",
    "tick": "a tick's direction or size",
    "buyer seller broker account": "who traded",
}
"""What a column is, by the words of its title, where that changes no event."""


def detect(table: Table) -> Layout:
    """Give each column a role or a reason for none, warn of doubts, and stop at a real choice."""
    table.widen_sample()
    layout = Layout(table)
    find_time(layout)
    kinds.find_kind(layout)
    quotes.find_quote(layout)
    sides.find_side(layout)
    symbols.find_symbol(layout)
    amounts.find_amounts(layout)
    row_kinds.judge_rows(layout)
    symbols.check_pooling(layout)
    sides.check_sides(layout)
    _check_times(layout)
    for column in layout.unexplained():
        _account_for(layout, column)
    return layout


def _account_for(layout: Layout, column: Column) -> None:
    title, roles = column.title, _open_roles(layout, column)
    flags_rows = title.says("correction snapshot status") or bool(title.rank("kind"))
    names_side = bool(title.rank("side")) or title.says("buy sell maker taker")
    harmless = next((what for words, what in _HARMLESS.items() if title.says(words)), None)
    few = len(column.counts) <= _MOST_CODES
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
    elif not harmless and _lacks_size(layout) and amounts.may_be_amount(column):
        layout.doubt(column, f"it may hold sizes; {column.option('size')} takes it")
    what = "numbers" if column.is_numeric else "text"
    layout.leave(column, harmless or f"{what} of no known meaning")


def _may_be_codes(column: Column) -> bool:
    """Numbers are codes if they are digits, very few, or of one width like those of stocks."""
    if not column.is_numeric:
        return True
    widths = set(map(len, column.counts))
    coded = np.abs(column.known).max() < 10 or len(column.counts) <= 3 or len(widths) == 1
    return column.is_whole and bool(coded)


def _lacks_size(layout: Layout) -> bool:
    return "price" in layout and layout.wants("size") and layout.kind != Kind.QUOTE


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


def _check_times(layout: Layout) -> None:
    """Warn of times that are not those of events."""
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
    if (
        len(time.counts) > 10
        and "subsecond" not in layout
        and not bars.are_bars(bars.bar_columns(layout))
    ):
        steps = np.subtract(*layout.steps(Clock(layout, time).seconds)).round(6)
        sizes, counts = np.unique(np.abs(steps[steps != 0]), return_counts=True)
        # A busy market on a coarse clock has a tick in every step too, but several in most.
        regular = len(sizes) and counts.max() >= max(10, 0.9 * counts.sum())
        if regular and ((steps == 0).mean() < 0.1 or sizes[counts.argmax()] > 1):
            warn("the times are evenly spaced, so the rows look like samples or bars, not ticks")

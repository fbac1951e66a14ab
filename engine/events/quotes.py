"""The kernel that reads the top of the book: adds, cancels and price moves, and each event's mark.

Only the last tick of an instant is sure to show a settled book. So the book is compared with the
one before when a later tick comes, and the events that it gives wait until then.
"""

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from tickhawk.engine.arrays import Codes, Floats, Ints
from tickhawk.engine.events.book_counts import BookCounts
from tickhawk.engine.events.marks import Marks
from tickhawk.engine.events.types import FIRST_TRADE
from tickhawk.engine.jit import brief_kernel, hot, signed
from tickhawk.engine.ticks import NEVER, SECOND, Kind, Side

MARKS_ONLY, CHANGES, MOVES = range(3)
"""What the book gives: no events, adds and cancels, or moves of the price."""

DROPS = ("filtered", "late", "fill", "crossed_book", "empty_book")
COUNTS = (*DROPS, "merged", "split", *BookCounts.__slots__)
"""`split` counts the quotes that gave two events."""

HEAD = np.dtype(
    [
        ("now", "i8"),  # The newest tick's time.
        ("has_trades", "i8"),  # Under `auto`.
        ("mark_time", "i8"),  # The newest event's instant,
        ("mark_type", "i8"),  # its first type, or -1 once its mark is final,
        ("mark_member", "i8"),
        ("mark_size", "f8"),
        *((name, "i8") for name in COUNTS),
    ]
)

BOOK = np.dtype(
    [
        ("top", "f8", 4),  # Settled: bid, ask, and their sizes.
        ("at", "i8"),  # Its newest instant,
        ("left_at", "i8"),  # and the one that it last jumped back from.
        ("shown", "f8", 4),  # The last book that the instant has shown,
        ("showing", "i8"),  # if it has shown one and is not yet settled.
        ("held", "i8"),  # Whether a tick waits for the instant to settle.
        ("has_book", "i8"),
        ("has_orders", "i8"),
        ("price", "f8"),  # Settled: the mid, or with no book the last trade's price.
        ("trade_price", "f8"),
        ("trade_tick", "i8"),  # The side that the last change of trade price points to.
        ("hit_at", "i8", 2),  # For the bid and the ask: the last trade against it,
        ("taken", "f8", 2),  # and the size traded there that no quote has yet shown.
        ("marked", "f8", 3),  # The price, the spread and the queues at the last mark.
    ]
)

_TRADE, _ADD, _CANCEL, _QUOTE = (kind.value for kind in Kind)
_UNKNOWN, _BUY, _SELL = (side.value for side in Side)
_BID, _ASK, _SIZE = 0, 1, 2

_SHOWN_WITHIN = SECOND
"""A trade explains a smaller queue in a later quote for this long."""
_ROUNDING = 1e-12

Records: TypeAlias = NDArray[np.void]
Rules: TypeAlias = tuple[int, NDArray[np.int8], int]
"""What the book gives, the table of `EventTypes`, and the lateness allowed in ns."""
Ticks: TypeAlias = tuple[Ints, Codes, Codes, Floats]
"""Times, kinds as the table numbers them, sides, and rows for `ticks.AMOUNTS`."""
Out: TypeAlias = tuple[Ints, Codes, Codes, Ints, Marks, Ints, Records]
"""Times, kinds, sides, and the row that gave each; marks; the ticks, marks and rows so far; and
the head as it stood at each tick."""


@brief_kernel
def translate(
    heads: Records, books: Records, rules: Rules, ticks: Ticks, out: Out, end: bool
) -> None:
    """Take ticks in order of arrival; with `end`, settle the last instant too."""
    _translate(heads[0], books, rules, ticks, out, end)


@hot
def _translate(head: Any, books: Records, rules: Rules, ticks: Ticks, out: Out, end: bool) -> None:
    time, kinds, sides, amounts = ticks
    gives, table, lateness = rules
    for row in range(len(time)):
        when, member, kind, side = time[row], kinds[row] >> 2, kinds[row] & 3, signed(sides[row])
        book, out[5][2] = books[member], row
        price, size, bid, ask = amounts[0, row], amounts[1, row], amounts[2, row], amounts[3, row]
        shows = not (math.isnan(bid) and math.isnan(ask)) or (kind == _QUOTE and book.has_book != 0)
        if when > head.now or when + lateness < head.now:
            _settle(head, books, rules, out)
            head.mark_time = head.mark_time if when > head.now else -NEVER
            head.now = when

        book.has_orders |= _ADD <= kind <= _CANCEL
        from_quotes = gives == CHANGES and not book.has_orders
        sets_price = kind == _TRADE and math.isfinite(price) and not book.has_book
        current = False
        if shows or (sets_price and gives != CHANGES):
            if when != book.at and (when > book.at or when + lateness < book.at):
                _settle_book(head, books, member, rules, out)
                _turn_to(book, when)
            current = when == book.at
        if when > head.mark_time:
            _close_mark(head, books, out)
        if kind == _TRADE:
            side = _take_trade(head, book, when, side, price, size) if from_quotes else side
            head.priced_trades += math.isfinite(price) and gives == MOVES
            if math.isfinite(price) and (current or book.has_book):
                book.trade_price = price
        if shows and current:
            if not book.has_book:  # A trade's price is no mid.
                book.price = book.marked[0] = math.nan
            book.has_book = book.showing = 1
            for column in range(4):
                book.shown[column] = amounts[2 + column, row]

        waits = shows or sets_price if gives == MOVES else from_quotes and shows and kind == _QUOTE
        if waits and current:
            head.merged += book.held
            book.held = 1
        elif waits:
            head.late += 1
        elif gives == MOVES:
            head.filtered += 1
        else:
            _emit(head, books, table, out, when, signed(kinds[row]), side, size)
    if end:
        _settle(head, books, rules, out)
    elif head.mark_type >= 0:
        _write_mark(head, books, out, 0)


@hot
def _turn_to(book: Any, when: int) -> None:
    """Open an instant. Books on the two sides of a jump in time, or back again, do not compare."""
    if when < book.at or when >= book.left_at:
        book.left_at, book.price = book.at if when < book.at else NEVER, math.nan
        for column in range(4):
            book.top[column] = math.nan
    book.at = when


@hot
def _take_trade(head: Any, book: Any, when: int, side: int, price: float, size: float) -> int:
    """Note what a trade takes from the book; give its side."""
    if math.isnan(book.top[_BID]):
        return side
    if _change(book.trade_price, price):
        book.trade_tick = _BUY if price > book.trade_price else _SELL
    if side == _UNKNOWN and math.isfinite(price):
        # Lee and Ready: by the mid before the trade, and at the mid by the last change of price.
        above = _change(book.price, price)
        side = book.trade_tick if not above else _BUY if above > 0 else _SELL
        head.inferred_sides += side != _UNKNOWN
    if side != _UNKNOWN:
        hit = _ASK if side == _BUY else _BID
        if when - _SHOWN_WITHIN > book.hit_at[hit]:
            book.taken[hit] = 0.0
        book.hit_at[hit] = max(book.hit_at[hit], when)
        # A trade inside the spread met a hidden order.
        if _change(book.top[hit], price) * (1 if hit == _BID else -1) <= 0:
            book.taken[hit] += size if size > 0 else math.inf
    return side


@hot
def _settle(head: Any, books: Records, rules: Rules, out: Out) -> None:
    """The newest instant is over."""
    for member in range(len(books)):
        _settle_book(head, books, member, rules, out)
    _close_mark(head, books, out)


@hot
def _settle_book(head: Any, books: Records, member: int, rules: Rules, out: Out) -> None:
    """Give the events of one book's change, and account for the tick that was held."""
    book: Any = books[member]
    (gives, table, _), when, shows, held = rules, book.at, book.showing, book.held
    if not (shows or held):
        return
    if head.mark_time < when:
        _close_mark(head, books, out)
    book.showing = book.held = events = 0
    if shows and not _is_sound(book.shown):
        crossed = book.shown[_BID] >= book.shown[_ASK]
        head.crossed_book += held and crossed
        head.empty_book += held and not crossed
        head.bad_books += 1
        return
    head.books += shows
    head.books_without_sizes += shows and math.isnan(book.shown[_SIZE] + book.shown[_SIZE + 1])
    filled = False
    for side in range(2 if gives == CHANGES else 0):
        kind, size = _side_change(book, side, when)
        filled |= kind == _TRADE
        if held and _ADD <= kind <= _CANCEL:
            _emit(head, books, table, out, when, 4 * member + kind, _BUY + side, size)
            events += 1
        if (held or kind != _QUOTE) and book.hit_at[side] <= when:
            book.taken[side] = 0.0
    for column in range(4 if shows else 0):
        book.top[column] = book.shown[column]
    price = _price(book, book.top)
    move = _change(book.price, price)
    if gives == MOVES and move:
        book.marked[0], side = book.price, _BUY if move > 0 else _SELL
        _emit(head, books, table, out, when, 4 * member + _QUOTE, side, abs(move))
        events += 1
    book.price = price
    head.split += events == 2
    head.fill += held and not events and filled
    head.filtered += held and not events and not filled


@hot
def _side_change(book: Any, side: int, now: int) -> tuple[int, float]:
    """What best explains one side's change, and its size. `_QUOTE` stands for no change."""
    old, new = book.top[_SIZE + side], book.shown[_SIZE + side]
    better = _change(book.top[side], book.shown[side]) * (1 if side == _BID else -1)
    if math.isnan(book.top[side]) or not (better or _change(old, new)):
        return _QUOTE, 0.0
    if better > 0 or (not better and new > old):
        return _ADD, new if better else new - old
    gone, taken = old if better else old - new, book.taken[side]
    traded = taken > 0 and now - _SHOWN_WITHIN <= book.hit_at[side] <= now
    if book.hit_at[side] == now or (traded and not gone > taken * (1 + 1e-9)):
        return _TRADE, gone
    return _CANCEL, gone - taken if traded else gone


@hot
def _emit(
    head: Any, books: Records, table: Any, out: Out, when: int, kind: int, side: int, size: float
) -> None:
    """Pass a tick on, and add it to the mark of its instant if it is an event."""
    time, kinds, sides, rows, _, counts, heads = out
    at = counts[0]
    time[at], kinds[at], sides[at], rows[at], counts[0] = when, kind, side, counts[2], at + 1
    heads[at] = head
    event = signed(table[kind * 3 + side])
    if event == FIRST_TRADE:
        head.has_trades, event = 1, kind >> 2
    elif event < 0 or head.has_trades:
        return
    if when > head.mark_time:
        _close_mark(head, books, out)
    if when > head.mark_time or (when == head.mark_time and event < head.mark_type):
        head.mark_time, head.mark_type, head.mark_member = when, event, kind >> 2
        head.mark_size = size
    elif when == head.mark_time and event == head.mark_type:
        head.mark_size += size


@hot
def _close_mark(head: Any, books: Records, out: Out) -> None:
    if head.mark_type >= 0:
        _write_mark(head, books, out, 1)
        head.mark_type = -1


@hot
def _write_mark(head: Any, books: Records, out: Out, final: int) -> None:
    marks, counts = out[4], out[5]
    if not len(marks):
        return
    book: Any = books[head.mark_member]
    mark: Any = marks[counts[1]]
    counts[1] += 1
    top = book.shown if book.showing and _is_sound(book.shown) else book.top
    price, spread, queues = _price(book, top), top[_ASK] - top[_BID], top[_SIZE] + top[_SIZE + 1]
    mark.time, mark.final, mark["size"] = head.mark_time, final, head.mark_size
    mark.spread, mark.bid_size, mark.ask_size = spread, top[_SIZE + _BID], top[_SIZE + _ASK]
    mark.move, mark.growth = _change(book.marked[0], price), _change(book.marked[2], queues)
    mark.widening = _change(book.marked[1] + price, spread + price)
    if final:
        book.marked[0], book.marked[1], book.marked[2] = price, spread, queues


@hot
def _price(book: Any, top: Floats) -> float:
    return float((top[_BID] + top[_ASK]) / 2 if book.has_book else book.trade_price)


@hot
def _is_sound(top: Floats) -> bool:
    """Neither crossed, locked nor empty on a side. Sizes may be unknown."""
    priced = -math.inf < top[_BID] < top[_ASK] < math.inf
    return bool(priced and not (top[_SIZE + _BID] <= 0 or top[_SIZE + _ASK] <= 0))


@hot
def _change(old: float, new: float) -> float:
    """0 where either is unknown, or the two differ only by rounding."""
    return new - old if abs(new - old) > _ROUNDING * abs(old) else 0.0

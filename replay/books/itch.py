"""The kernel that turns messages of Nasdaq TotalView-ITCH 5.0 into ticks."""

import numpy as np

from tickhawk.engine.arrays import Codes, Ints
from tickhawk.engine.jit import hot, kernel, signed
from tickhawk.replay.books.changes import Changes, place, withdraw
from tickhawk.replay.books.orders import Table, find, reduce, rest
from tickhawk.replay.books.tick_rows import (
    ADD,
    AUCTION,
    BUY,
    CANCEL,
    HALT,
    OUTAGE,
    SELL,
    TRADE,
    UNKNOWN,
    UNKNOWN_SYMBOL,
    Rows,
    put,
)

BYTES_A_ROW = 16
"""No message gives more than one row for every so many of its bytes, or two changes."""

MORE, BAD_FRAME, BAD_TIME, BAD_SIDE, DAY_START = range(5)
"""Why `decode` stopped."""

_DAY = 86_400 * 10**9
_SYSTEM, _DIRECTORY, _ADD, _ADD_NAMED, _EXECUTED, _EXECUTED_AT = b"SRAFEC"
_CANCEL, _DELETE, _REPLACE, _HIDDEN, _CROSS, _STATUS = b"XDUPQH"
_BID, _ASK, _NO, _OPENING, _TRADING = b"BSNOT"


@hot
def _number(data: Codes, start: int, size: int) -> int:
    value = 0
    for at in range(start, start + size):
        value = value << 8 | signed(data[at])
    return value


@hot
def _counted(kind: int, name: int, halted: int) -> int:
    """The kind, or the reason for which the message is no event."""
    if not name:
        return UNKNOWN_SYMBOL
    return HALT if halted >= 0 and kind != AUCTION else kind


@hot
def _rest(
    table: Table,
    changes: Changes,
    row: int,
    locate: int,
    ref: int,
    side: int,
    price: float,
    size: int,
) -> None:
    if len(changes):
        place(changes, row, locate, table[find(table, locate + 1, ref)], side, price, size)
    rest(table, locate + 1, ref, side, price, size)


@kernel
def decode(
    data: Codes,
    position: int,
    sizes: Ints,
    names: Ints,
    halts: Ints,
    table: Table,
    rows: Rows,
    changes: Changes,
) -> tuple[int, int, int]:
    """Read whole messages from `position`: why it stopped, where, and how many rows it wrote.

    `sizes` holds each type's length, and `names` each locate code's symbol as eight bytes.
    `halts` holds when each was halted, or −1 while it trades. Times are ns after midnight.
    """
    count = 0
    while position + 3 <= len(data):
        at = position + 2
        prefix, letter = _number(data, position, 2), data[at]
        size = sizes[letter]
        # Some writers leave every prefix at zero.
        if not size or (prefix and prefix != size):
            return BAD_FRAME, position, count
        if at + size > len(data):
            break
        locate, time = _number(data, at + 1, 2), _number(data, at + 5, 6)
        if time >= _DAY:
            return BAD_TIME, position, count
        if letter == _SYSTEM and data[at + 11] == _OPENING:
            return DAY_START, position, count

        kind, side, price, shares, book = -1, UNKNOWN, np.nan, 0, locate + 1
        resumes = False
        if letter == _DIRECTORY:
            names[locate] = _number(data, at + 11, 8)
        elif letter == _STATUS:
            names[locate], resumes = _number(data, at + 11, 8), data[at + 19] == _TRADING
            if not resumes and halts[locate] < 0:
                halts[locate] = time
        elif letter == _CROSS:
            kind, names[locate] = AUCTION, _number(data, at + 19, 8)
        elif letter in (_ADD, _ADD_NAMED, _HIDDEN):
            if data[at + 19] != _BID and data[at + 19] != _ASK:
                return BAD_SIDE, position, count
            shares, price = _number(data, at + 20, 4), _number(data, at + 32, 4) / 1e4
            # A hidden trade's side has read B, whatever it was, since July 2014.
            kind, names[locate] = TRADE, _number(data, at + 24, 8)
            if letter != _HIDDEN:
                kind, side = ADD, BUY if data[at + 19] == _BID else SELL
                _rest(table, changes, count, locate, _number(data, at + 11, 8), side, price, shares)
        elif letter in (_EXECUTED, _EXECUTED_AT, _CANCEL, _DELETE, _REPLACE):
            slot = find(table, book, _number(data, at + 11, 8))
            kind, order = CANCEL, table[slot]
            if order["book"]:
                side, price, shares = signed(order["side"]), order["price"], signed(order["size"])
            if letter != _DELETE and letter != _REPLACE:
                shares = _number(data, at + 19, 4)
            withdraw(changes, count, locate, order, shares)
            reduce(table, slot, shares)
            if letter == _REPLACE:
                kind = _counted(CANCEL, names[locate], halts[locate])
                count = put(rows, count, time, locate, kind, side, price, shares)
                kind, shares = ADD, _number(data, at + 27, 4)
                price = _number(data, at + 31, 4) / 1e4
                _rest(table, changes, count, locate, _number(data, at + 19, 8), side, price, shares)
            elif letter in (_EXECUTED, _EXECUTED_AT):
                kind, side = TRADE, SELL if side == BUY else BUY if side == SELL else UNKNOWN
                if letter == _EXECUTED_AT:
                    # A non-printable execution is reported again, in bulk, by its cross.
                    kind = AUCTION if data[at + 31] == _NO else TRADE
                    price = _number(data, at + 32, 4) / 1e4
        # A trade shows that trading has resumed, should the message that says so be missing.
        if halts[locate] >= 0 and (resumes or kind == TRADE):
            since, halts[locate] = halts[locate], -1
            count = put(rows, count, since, locate, OUTAGE, UNKNOWN, np.nan, time - since)
        if kind >= 0:
            kind = _counted(kind, names[locate], halts[locate])
            count = put(rows, count, time, locate, kind, side, price, shares)
        position = at + size
    return MORE, position, count

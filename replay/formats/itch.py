"""Nasdaq TotalView-ITCH 5.0, as a file of messages that each follow a two-byte length."""

import contextlib
import datetime as dt
import re
from collections.abc import Iterator

import numpy as np

from tickhawk.engine.ticks import SECOND, Item, Outage
from tickhawk.replay.formats.protocol import Contents
from tickhawk.replay.framing import Decoding, walk
from tickhawk.replay.source import Source

_SIZES = {
    **{"S": 12, "R": 39, "H": 25, "Y": 20, "L": 26, "V": 35, "W": 12, "K": 28, "J": 35, "h": 21},
    **{"A": 36, "F": 40, "E": 31, "C": 36, "X": 23, "D": 19, "U": 35, "P": 44, "Q": 40, "B": 19},
    **{"I": 50, "N": 20, "O": 48},
}
_HEADER_BYTES = 11
_ALONE = np.arange(2**16)
"""Each locate code has a book of its own."""

# The prefix, which some writers leave at zero; the type; four bytes; a time within the day.
_MESSAGE = "|".join(
    rf"\x00[\x00\x{size:02x}]{letter}.{{4}}[\x00-\x4e].{{{size - 6}}}"
    for letter, size in _SIZES.items()
)
_SYNC = re.compile(rf"(?:{_MESSAGE})(?:{_MESSAGE}|.{{,51}}\Z)".encode(), re.DOTALL)
_NASDAQ_NAMES = {r"(\d{8})\.\w*ITCH": "%m%d%Y", r"S(\d{6})-v50": "%m%d%y"}


def recognises(source: Source) -> bool:
    return bool(_SYNC.match(source.head))


def read(source: Source) -> Contents:
    # A day of the whole market is far too large to sort, and is in time order as it stands.
    return Contents(_Day(source).items(), carries_trades=True, keep_order=True)


def _midnight(source: Source) -> int:
    date = source.options.date
    for pattern, spelling in _NASDAQ_NAMES.items():
        if not date and (found := re.search(pattern, source.file_name)):
            with contextlib.suppress(ValueError):
                date = dt.datetime.strptime(found[1], spelling).date()
    if not (date := date or source.date()):
        source.note("its times have no date, and were put on 1970-01-01; --date gives the day")
    zone = source.zone("America/New_York")
    start = dt.datetime.combine(date or dt.date(1970, 1, 1), dt.time(), zone)
    return int(start.timestamp()) * SECOND


class _Day:
    def __init__(self, source: Source) -> None:
        from tickhawk.replay.books.levels import Levels
        from tickhawk.replay.books.orders import Orders

        self._source = source
        self._midnight = _midnight(source)
        self._sizes = np.array([_SIZES.get(chr(code), 0) for code in range(256)], np.int64)
        self._orders = Orders()
        self._levels = Levels() if source.options.book else None
        self._packed_names = np.zeros(2**16, np.int64)
        self._halts = np.full(2**16, -1, np.int64)
        self._names = [""] * 2**16
        self._has_rows = False

    def items(self) -> Iterator[Item]:
        yield from walk(self._source, self._source.chunks(), self._decode, _SYNC)
        for locate in np.flatnonzero(self._halts >= 0).tolist():
            yield Outage((self._names[locate],), self._midnight + int(self._halts[locate]))
        if not self._has_rows:
            self._source.note("it is ITCH 5.0, but holds no order or trade messages")

    def _decode(self, data: bytes, position: int) -> Decoding:
        from tickhawk.replay.books import changes, itch, levels, tick_rows

        codes = np.frombuffer(data, np.uint8)
        most = len(data) // itch.BYTES_A_ROW
        table, written = self._orders.reserve(most), np.empty(most, tick_rows.ROW)
        while True:
            before = self._packed_names.copy()
            changed = changes.new_list(2 * most if self._levels else 0)
            why, position, count = itch.decode(
                codes,
                position,
                self._sizes,
                self._packed_names,
                self._halts,
                table,
                written,
                changed,
            )
            for locate in np.flatnonzero(before != self._packed_names).tolist():
                name = int(self._packed_names[locate]).to_bytes(8, signed=True)
                self._names[locate] = name.decode("ascii", "replace").strip(" \0")
            written["time"][:count] += self._midnight
            tops = None
            if self._levels:
                tops = self._levels.follow(
                    changes.listed(changed), written["symbol"][:count], _ALONE
                )
                if changes.strangers(changed):
                    self._source.warn(levels.INCOMPLETE)
            yield from tick_rows.items(written[:count], self._names, tops)
            self._has_rows |= bool((written["kind"][:count] != tick_rows.OUTAGE).any())
            if why == itch.MORE:
                return position, None

            message = data[position + 2 : position + 2 + max(_SIZES.values())]
            prefix, letter = int.from_bytes(data[position : position + 2]), chr(message[0])
            if why == itch.DAY_START:
                if self._has_rows:
                    raise self._source.error("it holds a second day; give each day its own file")
                position += 2 + _SIZES[letter]
            elif why == itch.BAD_TIME:
                return position, f"the time is {int.from_bytes(message[5:11]):,} ns after midnight"
            elif why == itch.BAD_SIDE:
                return position, f"the side is {chr(message[19])!a}; expected B or S"
            elif letter in _SIZES:
                return position, f"a {letter} message has {_SIZES[letter]} bytes, not {prefix:,}"
            elif not message[:1].isalpha() or not _HEADER_BYTES <= prefix < 256:
                return position, f"{letter!a} is no type of ITCH 5.0 message"
            elif position + 2 + prefix > len(data):
                return position, None
            else:
                self._source.note(f"passed over messages of the unknown type {letter}")
                position += 2 + prefix

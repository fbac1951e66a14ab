"""Databento Binary Encoding. The vendor's library reads the symbols; numpy reads the records."""

import datetime as dt
import itertools
import re
from collections import defaultdict
from collections.abc import Generator, Iterator
from functools import cache
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from tickhawk.adapters.extras import require_extra
from tickhawk.engine.arrays import Floats, Ints
from tickhawk.engine.ticks import SECOND, TIME_LIMIT, Item
from tickhawk.replay.books.databento_records import (
    ACTIONS,
    CONSOLIDATED_MBP,
    CONSOLIDATED_TBBO,
    MBO,
    NO_PRICE,
    PRICE_UNITS,
    QUOTED_RECORD,
    RECORD,
    SCHEMAS,
    SIDES,
    TRADES,
    Records,
    no_ticks,
)
from tickhawk.replay.compression import CutOff
from tickhawk.replay.formats.protocol import Contents
from tickhawk.replay.framing import Decoding, walk
from tickhawk.replay.source import Source

MAX_METADATA_BYTES = 2**30

_TICK_BYTES = {TRADES: 48, 1: 80, 10: 368, MBO: 56, CONSOLIDATED_MBP: 80, CONSOLIDATED_TBBO: 80}
"""The size of each type of record that holds a tick."""
_ERROR, _SYMBOL_MAPPING = 21, 22
_OTHER_TYPES = (*range(17, 25), *range(32, 37), 192, 193, 195, 196)
_SEND_TIME_BYTES = 8
"""What a live session may add to each record."""

_HEADER = [("words", "u1"), ("rtype", "u1"), ("publisher", "<u2"), ("id", "<u4"), ("time", "<u8")]
_AMOUNTS = [("price", "<i8"), ("size", "<u4")]
_BY_ORDER = np.dtype(
    [
        *_HEADER,
        ("order_id", "<i8"),
        *_AMOUNTS,
        *((name, "u1") for name in ("flags", "channel", "action", "side")),
        ("received", "<u8"),
    ]
)
_BY_PRICE = np.dtype(
    [
        *_HEADER,
        *_AMOUNTS,
        *((name, "u1") for name in ("action", "side", "flags", "depth")),
        ("received", "<u8"),
        ("rest", "V8"),
    ]
)
_TOP = np.dtype([("prices", "<i8", 2), ("sizes", "<u4", 2)])
"""What follows a trade's fields in the other records by price."""
_DAY = 86_400 * SECOND

_TICK_HEADS = {
    bytes([(size + extra) // 4, rtype])
    for rtype, size in _TICK_BYTES.items()
    for extra in (0, _SEND_TIME_BYTES)
}


def _record(head: bytes) -> bytes:
    return re.escape(head) + b".{%d}" % (4 * head[0] - 2)


_ANY_TICK = b"|".join(map(_record, sorted(_TICK_HEADS)))
_SYNC = re.compile(rb"(?:%s)(?:%s|\Z)" % (_ANY_TICK, _ANY_TICK), re.DOTALL)


@cache
def _run_of(head: bytes) -> re.Pattern[bytes]:
    return re.compile(b"(?:%s)*+" % _record(head), re.DOTALL)


def recognises(source: Source) -> bool:
    return re.match(rb"DBN[\x01-\x08]", source.head) is not None


def read(source: Source) -> Contents:
    if not recognises(source):
        raise source.error("it does not start as a DBN file does")
    require_extra("databento", "databento_dbn", f"{source.name}: reading DBN")
    return Contents(_File(source).items())


class _File:
    def __init__(self, source: Source) -> None:
        import databento_dbn

        from tickhawk.replay.books.databento import Books

        self._source = source
        self._decoder, self._failure = databento_dbn.DBNDecoder(), databento_dbn.DBNError
        self._books = Books(source)
        self._symbols: dict[str, list[tuple[dt.date, dt.date, str]]] = defaultdict(list)

    def items(self) -> Iterator[Item]:
        source, pieces, head = self._source, self._source.chunks(), bytearray()
        size = 8 + int.from_bytes(source.head[4:8], "little")
        if size > MAX_METADATA_BYTES:
            raise source.error(f"its metadata claims {size:,} bytes; at most 1 GiB is read")
        while len(head) < size:
            if (piece := next(pieces, None)) is None:
                raise CutOff(f"{source.name}: the file is truncated, inside its metadata")
            head += piece
        self._take_metadata(self._ask_library(bytes(head[:size]), "metadata"))
        rest = itertools.chain([bytes(head[size:])], pieces)
        yield from self._books.flushing(walk(source, rest, self._decode, _SYNC, size))

    def _ask_library(self, data: bytes, what: str) -> Any:
        try:
            self._decoder.write(data)
            (decoded,) = self._decoder.decode()
        except (self._failure, ValueError) as error:
            cause = " ".join(str(error).split())
            raise self._source.error(f"databento-dbn cannot read its {what}: {cause}") from None
        return decoded

    def _take_metadata(self, metadata: Any) -> None:
        if metadata.schema is not None and str(metadata.schema) not in SCHEMAS:
            raise no_ticks(self._source, f"{metadata.schema} records")
        to_ids = str(metadata.stype_out) == "instrument_id"
        for key, spells in metadata.mappings.items():
            for spell in spells:
                instrument, name = (spell["symbol"], key) if to_ids else (key, spell["symbol"])
                self._symbols[instrument].append((spell["start_date"], spell["end_date"], name))

    def _decode(self, data: bytes, position: int) -> Decoding:
        runs: list[range] = []
        while len(head := data[position : position + 2]) == 2:
            size, rtype = 4 * head[0], head[1]
            if head in _TICK_HEADS:
                run = _run_of(head).match(data, position)
                if not run or run.end() == position:
                    break
                runs.append(range(position, run.end(), size))
                position = run.end()
                continue
            # The ticks so far bear the names that were in force before this record.
            if runs and (fault := (yield from self._ticks(data, runs))):
                return fault
            runs = []
            if rtype not in _OTHER_TYPES or size < 16:
                return position, f"no record has the type {rtype} and {size} bytes"
            if position + size > len(data):
                break
            if rtype in (_ERROR, _SYMBOL_MAPPING):
                self._take_message(rtype, data[position : position + size])
            position += size
        fault = (yield from self._ticks(data, runs)) if runs else None
        return fault or (position, None)

    def _take_message(self, rtype: int, record: bytes) -> None:
        message = self._ask_library(record, "session messages")
        if rtype == _ERROR:
            self._source.note(f"Databento reported an error: {message.err!r:.200}")
        else:
            spell = dt.date.min, dt.date.max, message.stype_out_symbol
            self._symbols[str(message.instrument_id)] = [spell]

    def _ticks(
        self, data: bytes, runs: list[range]
    ) -> Generator[Item, None, tuple[int, str] | None]:
        """The items up to the first bad record, and then its position and its fault."""
        starts = np.fromiter(itertools.chain.from_iterable(runs), np.int64)
        windows = sliding_window_view(np.frombuffer(data, np.uint8), _BY_ORDER.itemsize)
        raw = windows[starts]
        by_order, by_price = raw.view(_BY_ORDER)[:, 0], raw.view(_BY_PRICE)[:, 0]
        is_mbo = by_order["rtype"] == MBO

        def field(name: str) -> NDArray[Any]:
            return np.where(is_mbo, by_order[name], by_price[name])

        quoted = self._source.options.book and ~is_mbo & (by_order["rtype"] != TRADES)
        records = np.zeros(len(starts), QUOTED_RECORD if np.any(quoted) else RECORD)
        if np.any(quoted):
            records["top"] = np.nan
            records["top"][quoted] = _tops(data, starts[quoted] + _TICK_BYTES[TRADES])
        for name in ("time", "rtype", "action", "side", "flags", "size"):
            records[name] = field(name)
        records["order_id"] = by_order["order_id"]
        records["price"] = np.where(
            (price := field("price")) == NO_PRICE, np.nan, price / PRICE_UNITS
        )
        good, fault = _check(records)
        if good:
            records["book"][:good] = self._book_codes(by_order[:good], field("received")[:good])
            yield from self._books.play(records[:good])
        return (int(starts[good]), fault) if fault else None

    def _book_codes(self, headers: NDArray[Any], received: NDArray[np.uint64]) -> Ints:
        # Instrument ids hold for one day, by the UTC date of receipt.
        day = np.where(received > TIME_LIMIT, headers["time"], received) // _DAY % 2**16
        keys = headers["id"].astype(np.uint64) << 32 | headers["publisher"].astype(np.uint64) << 16
        distinct, inverse = np.unique(keys | day, return_inverse=True)
        codes = [
            self._books.code(self._symbol(key >> 32, key & 0xFFFF), key >> 16 & 0xFFFF)
            for key in distinct.tolist()
        ]
        return np.array(codes, np.int64)[inverse]

    def _symbol(self, instrument: int, day: int) -> str:
        date = dt.date(1970, 1, 1) + dt.timedelta(day)
        for start, end, name in self._symbols.get(str(instrument), ()):
            if start <= date < end and name:
                return name
        self._source.note("instruments that the metadata does not name go by their ids")
        return str(instrument)


def _tops(data: bytes, starts: Ints) -> Floats:
    windows = sliding_window_view(np.frombuffer(data, np.uint8), _TOP.itemsize)
    top = windows[starts].view(_TOP)[:, 0]
    return np.hstack(
        [np.where(top["prices"] == NO_PRICE, np.nan, top["prices"] / PRICE_UNITS), top["sizes"]]
    )


def _check(records: Records) -> tuple[int, str | None]:
    """How many records come before the first bad one, and what is wrong with that."""
    time, action = records["time"], records["action"]
    # Records that only keep the book's house may leave their time undefined.
    untimed = ((time <= 0) | (time > TIME_LIMIT)) & ~np.isin(action, list(b"RN"))
    wrong_action = ~np.isin(action, list(ACTIONS))
    bad = untimed | wrong_action | ~np.isin(records["side"], list(SIDES))
    if not bad.any():
        return len(records), None
    row = int(bad.argmax())
    if untimed[row]:
        return row, f"ts_event is {int(time[row]) % 2**64}, which is no time"
    name, letters = ("action", ACTIONS) if wrong_action[row] else ("side", SIDES)
    return row, f"{name} is {chr(records[name][row])!a}; expected one of {letters.decode()}"

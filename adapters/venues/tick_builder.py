"""Turns a venue's frames into ticks: removes duplicates, finds gaps, and builds batches."""

import json
import math
from collections import Counter
from collections.abc import Callable, Collection, Hashable, Iterable, Sequence

import numpy as np

from tickhawk.adapters.venues import frames
from tickhawk.adapters.venues.frames import Closing, Frame, Level, Record, Refusal
from tickhawk.adapters.venues.venue import MALFORMED, Venue
from tickhawk.adapters.wire.message import MAX_SYMBOL_LENGTH
from tickhawk.engine.errors import InputError
from tickhawk.engine.ticks import Dropped, Item, Kind, Outage, Side, TickBatch

REMEMBERED_IDS = 50_000
"""A duplicate is caught if it comes within this many trades of the original."""

_LONGEST_ID = 128


def parse(data: bytes | str) -> Frame:
    """One frame's JSON object."""
    try:
        frame = json.loads(data)
    except (ValueError, RecursionError):
        frame = None
    if not isinstance(frame, dict):
        start = data[:60] if isinstance(data, str) else data[:60].decode(errors="replace")
        raise InputError(f"{start!r} is no JSON object")
    return frame


class _Recent:
    """A set that keeps its newest `REMEMBERED_IDS` to twice as many members."""

    def __init__(self) -> None:
        self._new: set[Hashable] = set()
        self._old: set[Hashable] = set()

    def __contains__(self, key: Hashable) -> bool:
        return key in self._new or key in self._old

    def add(self, key: Hashable) -> None:
        if len(self._new) >= REMEMBERED_IDS:
            self._new, self._old = set(), self._new
        self._new.add(key)

    def discard(self, key: Hashable) -> None:
        self._new.discard(key)
        self._old.discard(key)


class TickBuilder:
    """One venue's ticks, outages and drops in order of arrival, live or from a capture.

    `rename` gives the name that a symbol is published under. With `symbols`, ticks of any other
    symbol are dropped, which bounds the memory that a misbehaving server can take.
    """

    def __init__(
        self,
        venue: Venue,
        *,
        symbols: Collection[str] | None = None,
        rename: Callable[[str], str] = str,
    ) -> None:
        self._venue = venue
        self._rename = rename
        self._closed = symbols is not None
        self._names = {symbol: rename(symbol) for symbol in symbols or ()}
        self._seen, self._pending = _Recent(), _Recent()
        self._counters: dict[tuple[str, str], int] = {}
        self._quotes: dict[str, tuple[Level, Level]] = {}
        self._greetings: dict[str, float] = {}
        self._rows: list[tuple[str, int, int, int, float, float]] = []
        self._items: list[Item] = []
        self._drops: Counter[tuple[str, str | None]] = Counter()
        self.backlog = 0
        """Records since the last `take`."""
        self.latest: dict[str, int] = {}
        """The time of the last tick of each symbol that has had one."""
        self.ticks = 0

    def feed(self, frame: Frame, received: float = math.inf) -> list[Refusal | Closing]:
        """Take in a frame, received at that epoch second, and give the venue's complaints in it.

        A malformed frame raises `InputError` and changes nothing.
        """
        return self.play(self.decode(frame), received)

    def play(self, records: Sequence[Record], received: float) -> list[Refusal | Closing]:
        """`feed`, for the records that `decode` found in one frame."""
        self.backlog += len(records)
        complaints = []
        for record in records:
            if isinstance(record, Refusal | Closing):
                complaints.append(record)
            elif isinstance(record, frames.Pending):
                self._pending.add(record.id)
            elif self._closed and record.symbol not in self._names:
                if isinstance(record, frames.Trade | frames.Quote | frames.Order):
                    self.drop("unsubscribed")
            elif isinstance(record, frames.Trade):
                self._trade(record)
            elif isinstance(record, frames.Quote):
                self._quote(record)
            elif isinstance(record, frames.Order):
                self._order(record)
            elif isinstance(record, frames.Serial):
                if not self._is_new(record):
                    ticks = sum(isinstance(r, frames.Trade | frames.Order) for r in records)
                    self.drop("duplicate", record.symbol, ticks)
                    break
            elif isinstance(record, frames.LastTrade):
                self._count(record.symbol, "trade", record.id, spans=0)
            elif isinstance(record, frames.Subscribed):
                self._greetings[record.symbol] = received * 1e9
            elif isinstance(record, frames.Skipped):
                self.drop(record.reason, record.symbol, record.rows)
        return complaints

    def drop(self, reason: str, symbol: str | None = None, count: int = 1) -> None:
        """Count ticks that are not passed on."""
        if count:
            self._drops[reason, symbol and self._name(symbol)] += count
            self.backlog += 1

    def interrupt(self, symbols: Iterable[str] | None = None) -> None:
        """Mark that a connection was lost: an outage for these symbols, or for all."""
        lost = dict.fromkeys(self._names if symbols is None else symbols)
        self._outage(lost)
        self._counters = {key: last for key, last in self._counters.items() if key[0] not in lost}
        self._quotes = {key: best for key, best in self._quotes.items() if key not in lost}

    def take(self) -> list[Item]:
        """Everything since the last call."""
        self._seal()
        drops = [Dropped(reason, count, name) for (reason, name), count in self._drops.items()]
        items, self._items, self.backlog = self._items + drops, [], 0
        self._drops.clear()
        return items

    def decode(self, frame: Frame) -> list[Record]:
        """A frame's records, checked."""
        try:
            records = list(self._venue.decode(frame))
        except MALFORMED as error:
            cause = f"no field {error}" if isinstance(error, KeyError) else str(error)
            raise InputError(f"not a valid {self._venue.name} frame: {cause[:120]}") from None
        for record in records:
            if isinstance(record, Refusal | frames.Accepted):
                continue  # Their symbol is only compared with ours.
            symbol = getattr(record, "symbol", "-")
            key = getattr(record, "id", getattr(record, "number", 0))
            is_text = isinstance(symbol, str) and symbol.isprintable()
            if not is_text or not 0 < len(symbol) <= MAX_SYMBOL_LENGTH:
                raise InputError(f"{symbol!r:.80} is no symbol")
            # Ids are remembered, so their size is bounded.
            if not isinstance(key, int | str) or len(str(key)) > _LONGEST_ID:
                raise InputError(f"{key!r:.80} is no id")
        return records

    def _trade(self, trade: frames.Trade) -> None:
        symbol, key = trade.symbol, (trade.symbol, trade.counter, trade.id)
        stale = trade.time < self._greetings.pop(symbol, 0)
        if key in self._seen:
            self.drop("duplicate", symbol)
            return
        self._seen.add(key)
        if isinstance(trade.id, int):
            self._count(symbol, trade.counter, trade.id, trade.spans)
        if stale or not trade.on_book:
            self.drop("stale" if stale else "off_book", symbol)
        else:
            self._tick(symbol, trade.time, Kind.TRADE, trade.side, trade.price, trade.size)

    def _quote(self, quote: frames.Quote) -> None:
        before = self._quotes.get(quote.symbol)
        old_bid, old_ask = before or (frames.NO_LEVEL, frames.NO_LEVEL)
        bid, ask = self._quotes[quote.symbol] = quote.bid or old_bid, quote.ask or old_ask
        if before is None or before == (bid, ask):
            # The first quote of a connection, or one repeated, is a state and not a change.
            self.drop("snapshot", quote.symbol)
        elif ask == old_ask:
            self._tick(quote.symbol, quote.time, Kind.QUOTE, Side.BUY, *bid)
        elif bid == old_bid:
            self._tick(quote.symbol, quote.time, Kind.QUOTE, Side.SELL, *ask)
        else:
            self._tick(quote.symbol, quote.time, Kind.QUOTE, Side.UNKNOWN, math.nan, math.nan)

    def _order(self, order: frames.Order) -> None:
        if order.kind == Kind.ADD:
            self._pending.discard(order.id)
        if order.id not in self._pending:
            self._tick(order.symbol, order.time, order.kind, order.side, order.price, order.size)

    def _is_new(self, serial: frames.Serial) -> bool:
        if serial.complete or (serial.symbol, "serial") in self._counters:
            if (key := (serial.symbol, "serial", serial.number)) in self._seen:
                return False
            self._seen.add(key)
            self._count(serial.symbol, "serial", serial.number, spans=1)
        return True

    def _count(self, symbol: str, counter: str, reached: int, spans: int) -> None:
        """Move a counter that steps by one; a jump ahead, or a restart, is an outage."""
        last = self._counters.get((symbol, counter), reached)
        # Only a trade shows a restart: a heartbeat may lag.
        restarted = spans > 0 and reached < last - REMEMBERED_IDS
        if restarted:
            self._outage([symbol])
        elif reached - spans > last:
            self._missed(symbol, counter, range(last + 1, reached - spans + 1))
        elif spans and reached <= last:
            self._came_late(symbol, counter, range(reached - spans + 1, reached + 1))
        self._counters[symbol, counter] = reached if restarted else max(last, reached)

    def _missed(self, symbol: str, counter: str, ids: range) -> None:
        self._outage([symbol])

    def _came_late(self, symbol: str, counter: str, ids: range) -> None:
        """Live, the outage has been told by now."""

    def _name(self, symbol: str) -> str:
        if symbol not in self._names:
            self._names[symbol] = self._rename(symbol)
        return self._names[symbol]

    def _tick(
        self, symbol: str, time: int, kind: int, side: int, price: float, size: float
    ) -> None:
        name = self._name(symbol)
        self._rows.append((name, time, kind, side, price, size))
        self.latest[name] = time
        self.ticks += 1

    def _outage(self, symbols: Iterable[str]) -> None:
        self._seal()
        outage = Outage(tuple(map(self._name, symbols)))
        if outage.symbols and self._items[-1:] != [outage]:
            self._items.append(outage)

    def _seal(self) -> None:
        if not self._rows:
            return
        names, time, kind, side, price, size = zip(*self._rows, strict=True)
        codes = {name: code for code, name in enumerate(dict.fromkeys(names))}
        symbol = np.array([codes[name] for name in names], np.int32) if len(codes) > 1 else None
        columns = (
            np.array(kind, np.uint8),
            np.array(side, np.uint8),
            np.array(price),
            np.array(size),
        )
        self._items.append(TickBatch(np.array(time, np.int64), tuple(codes), symbol, *columns))
        self._rows = []

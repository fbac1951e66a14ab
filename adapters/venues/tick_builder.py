"""Turns a venue's frames into ticks: removes duplicates, finds gaps, and builds batches."""

import json
import math
from collections import Counter
from collections.abc import Callable, Collection, Hashable, Iterable, Sequence
from typing import Any

import numpy as np

from tickhawk.adapters.venues import frames
from tickhawk.adapters.venues.depth import Ladder
from tickhawk.adapters.venues.frames import Closing, Frame, Level, Record, Refusal
from tickhawk.adapters.venues.venue import MALFORMED, Venue
from tickhawk.adapters.wire.message import MAX_SYMBOL_LENGTH
from tickhawk.engine.errors import InputError
from tickhawk.engine.ticks import AMOUNTS, Dropped, Item, Kind, Outage, Side, TickBatch

REMEMBERED_IDS = 50_000
"""A duplicate is caught if it comes within this many trades of the original."""

_LONGEST_ID = 128
_TICKS = (frames.Trade, frames.Quote, frames.Order, frames.Arrival)
_NO_BOOK = (math.nan,) * 4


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
        self._ladders: dict[str, Ladder] = {}
        self._arrivals: dict[str, frames.Arrival] = {}
        """Each symbol's newest order, until it is known to rest."""
        self._links: dict[str, str] = {}
        self._greetings: dict[str, float] = {}
        self._rows: list[tuple[Any, ...]] = []
        self._has_quotes = False
        self._items: list[Item] = []
        self._drops: Counter[tuple[str, str | None]] = Counter()
        self.backlog = 0
        """Records since the last `take`."""
        self.latest: dict[str, int] = {}
        """The time of the last tick of each symbol that has had one."""
        self.ticks = 0

    def play(self, records: Sequence[Record], received: float) -> list[Refusal | Closing]:
        """Take what `decode` found in a frame of that epoch second; give the venue's complaints."""
        self.backlog += len(records)
        complaints = []
        for record in records:
            if isinstance(record, Refusal | Closing):
                complaints.append(record)
            elif isinstance(record, frames.Pending):
                self._pending.add(record.id)
            elif self._closed and record.symbol not in self._names:
                if isinstance(record, _TICKS):
                    self.drop("unsubscribed")
            elif isinstance(record, frames.Trade):
                self._trade(record)
            elif isinstance(record, frames.Quote):
                self._quote(record)
            elif isinstance(record, frames.Order):
                self._order(record)
            elif isinstance(record, frames.Arrival):
                self._rest(record.symbol)
                self._arrivals[record.symbol] = record
            elif isinstance(record, frames.Fill):
                self._fill(record)
            elif isinstance(record, frames.Depth):
                self._depth(record)
            elif isinstance(record, frames.Serial | frames.Link):
                if not self._is_new(record):
                    ticks = sum(isinstance(r, (*_TICKS, frames.Fill)) for r in records)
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
        for symbol in lost:
            self._rest(symbol)
            for states in (self._quotes, self._ladders, self._links):
                states.pop(symbol, None)
        self._outage(lost)
        self._counters = {key: last for key, last in self._counters.items() if key[0] not in lost}

    def arrivals(self) -> list[frames.Arrival]:
        """The new orders that wait for a further frame to show whether they rest."""
        return list(self._arrivals.values())

    def release(self, arrivals: Iterable[frames.Arrival]) -> None:
        """Take those of these that still wait to have rested."""
        for arrival in arrivals:
            if self._arrivals.get(arrival.symbol) is arrival:
                self._rest(arrival.symbol)
                self.backlog += 1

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
            return
        unknown = math.nan, math.nan
        side = Side.BUY if ask == old_ask else Side.SELL if bid == old_bid else Side.UNKNOWN
        moved = (unknown, bid, ask)[side]
        bid, ask = (best if best[1] > 0 else unknown for best in (bid, ask))
        self._has_quotes = True
        self._tick(
            quote.symbol, quote.time, Kind.QUOTE, side, *moved, (bid[0], ask[0], bid[1], ask[1])
        )

    def _depth(self, depth: frames.Depth) -> None:
        if depth.time is None:
            self._ladders[depth.symbol] = Ladder(depth)
        # Updates alone do not tell which level is the best.
        if ladder := self._ladders.get(depth.symbol):
            if depth.time is not None:
                ladder.update(depth)
            best = ladder.best(Side.BUY), ladder.best(Side.SELL)
            if depth.time is None:
                self._quotes[depth.symbol] = best
            elif best != self._quotes[depth.symbol]:
                self._quote(frames.Quote(depth.symbol, depth.time, *best))

    def _fill(self, fill: frames.Fill) -> None:
        self.drop("fill", fill.symbol)
        if arrival := self._arrivals.get(fill.symbol):
            if arrival.time != fill.time:
                self._rest(fill.symbol)
            elif arrival.id == fill.id:
                self._arrivals[fill.symbol] = arrival._replace(size=fill.left)

    def _rest(self, symbol: str) -> None:
        """What its matching has left of the symbol's newest order is an add."""
        if (new := self._arrivals.pop(symbol, None)) and new.size > 0:
            self._tick(symbol, new.time, Kind.ADD, new.side, new.price, new.size)
        elif new:
            self.drop("off_book", symbol)

    def _order(self, order: frames.Order) -> None:
        if arrival := self._arrivals.get(order.symbol):
            if (arrival.id, arrival.time) == (order.id, order.time):
                # Cancelled as it came, it never rested.
                del self._arrivals[order.symbol]
                self.drop("off_book", order.symbol, 2)
                return
            self._rest(order.symbol)
        if order.kind == Kind.ADD:
            self._pending.discard(order.id)
        if order.id not in self._pending:
            self._tick(order.symbol, order.time, order.kind, order.side, order.price, order.size)

    def _is_new(self, serial: frames.Serial | frames.Link) -> bool:
        if isinstance(serial, frames.Link):
            return self._follows(serial)
        if serial.complete or (serial.symbol, "serial") in self._counters:
            if (key := (serial.symbol, "serial", serial.number)) in self._seen:
                return False
            self._seen.add(key)
            self._count(serial.symbol, "serial", serial.number, spans=1)
        return True

    def _follows(self, link: frames.Link) -> bool:
        """False for a frame that came before. A break in the chain is an outage."""
        if (key := (link.symbol, "link", link.id)) in self._seen:
            return False
        self._seen.add(key)
        if self._links.get(link.symbol, link.previous) != link.previous:
            self._rest(link.symbol)
            self._outage([link.symbol])
        self._links[link.symbol] = link.id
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
        self,
        symbol: str,
        time: int,
        kind: int,
        side: int,
        price: float,
        size: float,
        book: tuple[float, ...] = _NO_BOOK,
    ) -> None:
        name = self._name(symbol)
        self._rows.append((name, time, kind, side, price, size, *book))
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
        names, time, kind, side, *amounts = zip(*self._rows, strict=True)
        codes = {name: code for code, name in enumerate(dict.fromkeys(names))}
        symbol = np.array([codes[name] for name in names], np.int32) if len(codes) > 1 else None
        present = len(AMOUNTS) if self._has_quotes else AMOUNTS.index("bid")
        columns = (
            np.array(kind, np.uint8),
            np.array(side, np.uint8),
            *map(np.array, amounts[:present]),
        )
        self._items.append(TickBatch(np.array(time, np.int64), tuple(codes), symbol, *columns))
        self._rows, self._has_quotes = [], False

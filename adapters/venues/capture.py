"""Frames captured from any venues and connections, made into ticks for each market."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from urllib.parse import urlsplit

from tickhawk.adapters.venues.frames import Accepted, Depth, Frame, Quote, Record, Refusal, Trade
from tickhawk.adapters.venues.tick_builder import TickBuilder
from tickhawk.adapters.venues.venue import Venue
from tickhawk.engine.model.flags import FLAG_MEANINGS
from tickhawk.engine.ticks import Item, Outage

_MOST_COMPLAINTS = 5


@dataclass(slots=True)
class _Connection:
    venue: Venue | None = None
    symbols: set[str] = field(default_factory=set)


@dataclass(slots=True)
class _Gap:
    ids: range
    missing: int
    outage: Outage


class _DatedTickBuilder(TickBuilder):
    """Its outages bear a time, so they can wait, and a gap that later lines fill is none."""

    def __init__(self, venue: Venue, rename: Callable[[str], str]) -> None:
        super().__init__(venue, rename=rename)
        self._gaps: dict[tuple[str, str], list[_Gap]] = defaultdict(list)

    def outages(self) -> list[Outage]:
        """Those since the last call."""
        found = [gap.outage for gaps in self._gaps.values() for gap in gaps if gap.missing > 0]
        self._gaps.clear()
        return found

    def _outage(self, symbols: Iterable[str]) -> None:
        for symbol in symbols:
            self._missed(symbol, "", range(1))

    def _missed(self, symbol: str, counter: str, ids: range) -> None:
        if (name := self._name(symbol)) in self.latest:
            outage = Outage((name,), self.latest[name])
            self._gaps[symbol, counter].append(_Gap(ids, ids.stop - ids.start, outage))

    def _came_late(self, symbol: str, counter: str, ids: range) -> None:
        gaps = self._gaps[symbol, counter]
        at = bisect_right(gaps, ids.start, key=lambda gap: gap.ids.start) - 1
        if at >= 0 and ids.start in gaps[at].ids:
            gaps[at].missing -= ids.stop - ids.start


class Capture:
    """Tells each frame's venue from its connection's URL, or else from its shape.

    A symbol belongs to the first market that has it; other markets get it with their name before
    it. A symbol that turns up on a new connection has had an outage.
    """

    def __init__(self, venues: Iterable[Venue], note: Callable[[str], None]) -> None:
        self._known, self._note = list(venues), note
        self._connections: dict[str, _Connection] = {}
        self._builders: dict[str, _DatedTickBuilder] = {}
        self._owners: dict[str, str] = {}
        self._carried: set[tuple[str, str]] = set()
        self._complaints = 0
        self.frames = self.idle_frames = 0
        self.backlog = 0
        """Records since the last `take`."""

    @property
    def venues(self) -> list[str]:
        """The names of those that the frames came from."""
        return list(self._builders)

    def is_pong(self, text: str) -> bool:
        """Whether this is some venue's answer to a keep-alive, which is not JSON."""
        return text[:1] != "{" and any(text.encode() == venue.pong for venue in self._known)

    def connect(self, connection: str, url: str) -> None:
        """Mark that a connection was opened, or opened again."""
        venue = next((venue for venue in self._known if _serves(venue, url)), None)
        self._connections[connection] = _Connection(venue)

    def feed(self, connection: str, frame: Frame, received: float) -> None:
        """Take in a frame, received at that epoch second. A malformed one raises `InputError`."""
        self.frames += 1
        if (link := self._connections.get(connection)) is None:
            link = self._connections[connection] = _Connection()
        if not (link.venue and link.venue.recognises(frame)):
            link.venue = next((one for one in self._known if one.recognises(frame)), link.venue)
        if link.venue is None:
            self.idle_frames += 1
            return
        market, builder = link.venue.name, self._builder(link.venue)
        # An acknowledgement may repeat any label that the capturing client chose.
        records = [record for record in builder.decode(frame) if not isinstance(record, Accepted)]
        if records and (caveat := _caveat(link.venue, frame, records[0])):
            self._note(f"{market}: {caveat}")
        self.idle_frames += not records
        self.backlog += len(records)
        named = {getattr(one, "symbol", "") for one in records if not isinstance(one, Refusal)}
        for symbol in named - link.symbols - {""}:
            link.symbols.add(symbol)
            self._owners.setdefault(symbol, market)
            if (market, symbol) in self._carried:
                builder.interrupt([symbol])
            self._carried.add((market, symbol))
        for complaint in builder.play(records, received):
            self._complaints += 1
            if self._complaints <= _MOST_COMPLAINTS:
                self._note(f"{market} said: {complaint.text!r:.200}")

    def finish(self) -> None:
        """Mark that no frame follows."""
        for builder in self._builders.values():
            builder.release(builder.arrivals())

    def take(self) -> list[Item]:
        """The ticks and drops since the last call."""
        self.backlog = 0
        return [item for builder in self._builders.values() for item in builder.take()]

    def outages(self) -> list[Outage]:
        """The outages since the last call, each with its start. Later frames may fill a gap."""
        found = (outage for builder in self._builders.values() for outage in builder.outages())
        return list(dict.fromkeys(found))

    def _builder(self, venue: Venue) -> _DatedTickBuilder:
        def rename(symbol: str) -> str:
            if (owner := self._owners[symbol]) == venue.name:
                return symbol
            self._note(f"{symbol} is {owner}'s; {venue.name}'s is named {venue.name}:{symbol}")
            return f"{venue.name}:{symbol}"

        if venue.name not in self._builders:
            self._builders[venue.name] = _DatedTickBuilder(venue, rename)
        return self._builders[venue.name]


def _caveat(venue: Venue, frame: Frame, record: Record) -> str | None:
    if isinstance(record, Quote) and venue.sampled_quotes:
        return FLAG_MEANINGS["sampled_quotes"]
    if isinstance(record, Depth):
        return "as the book is wanted, each change of the best level in its depth is a quote"
    # Only spot's rows have the field `M`, and they join the fills of one order alone.
    joined = isinstance(record, Trade) and record.counter == "aggTrade"
    if joined and "M" not in frame.get("data", frame):
        return "aggTrade joins fills over 100 ms, which lowers the branching ratio; capture trade"
    return None


def _serves(venue: Venue, url: str) -> bool:
    """Whether the URL is this venue's, on its own host or another that has the same path."""
    try:
        own, other = urlsplit(venue.url), urlsplit(url)
    except ValueError:
        return False
    return other.path == own.path if own.path else other.hostname == own.hostname

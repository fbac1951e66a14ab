"""The websocket source that every venue shares: it connects, keeps alive and tries again."""

import asyncio
import logging
import random
import time
from collections.abc import AsyncIterator, Iterable, Iterator
from dataclasses import replace
from typing import NoReturn

from websockets.exceptions import (
    ConnectionClosed,
    InvalidProxy,
    InvalidStatus,
    WebSocketException,
)
from websockets.frames import CloseCode

from tickhawk.adapters.secrets import redact
from tickhawk.adapters.venues.address import Address
from tickhawk.adapters.venues.connection import MAX_FRAME_BYTES, Connection
from tickhawk.adapters.venues.frames import Closing, Pending, Refusal
from tickhawk.adapters.venues.subscriptions import Refusals
from tickhawk.adapters.venues.tick_builder import TickBuilder, parse
from tickhawk.adapters.wire.payload import RefusalError, check_json_size
from tickhawk.engine.errors import InputError
from tickhawk.engine.live.protocols import FeedStatus
from tickhawk.engine.live.tasks import cancel
from tickhawk.engine.live.throttle import ThrottledLog
from tickhawk.engine.model.flags import FLAG_MEANINGS, Flag
from tickhawk.engine.settings import EventChoice
from tickhawk.engine.ticks import Item

LONGEST_PAUSE = 60.0
"""Seconds. A connection that has lasted this long starts the back-off afresh."""

QUIET_WARNING = 60.0
"""Seconds after which a symbol that has never ticked is named in the log."""

ARRIVAL_WAIT = 0.2
"""Seconds. A new order of which nothing more is heard is an add after this, or twice this."""

_BACKLOG = 4096
"""Records that may wait for the reader before the sockets are left unread."""

_LONGEST_ASKING_PAUSE = 600.0
_LONGEST_BAN = 3 * 86_400

logger = logging.getLogger(__name__)


class _LostError(Exception):
    """Why the source gave up on a connection that was still open."""


def pauses(least: float, longest: float = LONGEST_PAUSE) -> Iterator[float]:
    """Seconds to wait before each further attempt: doubling, jittered, never below `least`."""
    pause = least
    while True:
        yield pause * random.uniform(1, 1.5)
        pause = max(min(2 * pause, longest), least)


def check_distinct(sources: Iterable[object]) -> None:
    """Refuse two venue sources with a symbol in common, whose ticks would mix in one stream."""
    owners: dict[str, VenueSource] = {}
    for source in (source for source in sources if isinstance(source, VenueSource)):
        for symbol in source.symbols:
            if (owner := owners.setdefault(symbol, source)) is not source:
                raise InputError(
                    f"{owner.name} and {source.name} both carry {symbol}; "
                    f"keep them apart with ?prefix={source.address.venue.name}: on the second"
                )


class VenueSource:
    """A `Source` for one venue.

    Its connections live and die together, so that a symbol's trades and quotes share their outages.
    A symbol that the venue refuses is flagged and asked for again. If it refuses them all from the
    start, for a reason that will not pass, that raises `InputError`.
    """

    def __init__(
        self, address: Address, events: EventChoice = "auto", *, book: bool = False
    ) -> None:
        venue = address.venue.with_book() if book else address.venue
        self.address = replace(address, venue=venue)
        self.name = str(address)
        self.symbols = tuple(address.prefix + symbol for symbol in address.symbols)
        self._venue, self._events = venue, events
        routes = list(venue.subscribe(address.symbols[:1], events))
        self.carries_book = any(route.quotes for route in routes)
        """Whether there will be quotes among the ticks, each with the top of the book."""
        self.carries_orders = any(route.orders for route in routes) or (
            events == "book" and venue.has_book and not self.carries_book
        )
        """Whether there will be adds and cancels of single orders."""
        if events == "book" and not (self.carries_orders or self.carries_book):
            lacks = "single orders" + " or quotes with a time" * book
            raise InputError(
                f"{venue.name} does not stream {lacks}, which --events book needs; "
                "choose trades, sides or all"
            )
        from_quotes = events not in ("auto", "trades", "sides") and not self.carries_orders
        self._sampled = venue.sampled_quotes and self.carries_book and from_quotes
        self.caveats = [f"{self.name}: {FLAG_MEANINGS['sampled_quotes']}"] * self._sampled
        """What a user of these ticks should be told."""
        self._refusals = Refusals()
        self._connections = self._new_connections()
        self._builder = TickBuilder(
            venue, symbols=address.symbols, rename=lambda name: address.prefix + name
        )
        self._outbox: list[Item | FeedStatus] = []
        self._filled, self._emptied = asyncio.Event(), asyncio.Event()
        self._log = ThrottledLog(logger)
        self._status = FeedStatus(up=False)
        self._asking_pauses = pauses(venue.retry, _LONGEST_ASKING_PAUSE)
        self._refused = asyncio.Event()
        self._has_worked = False

    async def __aiter__(self) -> AsyncIterator[Item | FeedStatus]:
        connection = asyncio.create_task(self._stay_connected())
        connection.add_done_callback(lambda _: self._filled.set())
        try:
            while True:
                await self._filled.wait()
                self._filled.clear()
                ended = connection.done()
                items, self._outbox = [*self._outbox, *self._builder.take()], []
                self._emptied.set()
                for item in items:
                    yield item
                if ended:
                    connection.result()
        finally:
            await cancel(connection)

    def _new_connections(self) -> list[Connection]:
        # Refused symbols come first, so that no connection is left with them alone.
        symbols = sorted(self.address.symbols, key=lambda name: name not in self._refusals.missing)
        step = self._venue.symbols_per_connection
        return [
            Connection(self.address, self._events, symbols[at : at + step], route, self._refusals)
            for at in range(0, len(symbols), step)
            for route in self._venue.subscribe(symbols[at : at + step], self._events)
        ]

    async def _stay_connected(self) -> NoReturn:
        least = self._venue.retry * len(self._connections)
        waits = pauses(least)
        while True:
            started = time.monotonic()
            error = await self._session()
            cause, ban = self._explain(error)
            answered = any(connection.answered for connection in self._connections)
            self._has_worked |= any(
                connection.subscriptions.heard for connection in self._connections
            )
            if self._all_refused() and self._refusals.lasting and not self._has_worked:
                text = self._safe(self._refusals.text)
                raise InputError(f"{self.name}: the venue refused the subscription: {text}")
            if answered:
                self._builder.interrupt()
            for connection in self._connections:
                connection.answered = False
            self._tell_status()
            if time.monotonic() - started > LONGEST_PAUSE:
                waits = pauses(least)
            pause = max(next(waits), ban)
            fault = "lost the connection" if answered else "cannot connect"
            self._log.warn(fault, "%s: %s (%s); next try in %.0f s", self.name, fault, cause, pause)
            await asyncio.sleep(pause)

    async def _session(self) -> BaseException | None:
        """Run all the connections until one fails, and give its error."""
        self._connections = self._new_connections()
        if self._refusals.unlisted:
            self._refused.set()
        jobs = [
            self._listen(connection, at * self._venue.retry)
            for at, connection in enumerate(self._connections)
        ]
        if self.carries_orders:
            jobs.append(self._release_arrivals())
        tasks = [asyncio.create_task(job) for job in (*jobs, self._watch_ticks(), self._insist())]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        finally:
            await cancel(*tasks)
        return done.pop().exception()

    def _explain(self, error: BaseException | None) -> tuple[str, float]:
        """A fault's cause, and for how long the venue asks to be left alone. Others are raised."""
        if isinstance(error, InvalidProxy | ImportError):
            # Its text would show the proxy's password.
            raise InputError(f"{self.name}: the proxy in the environment is not an http(s) URL")
        if not isinstance(error, OSError | WebSocketException | _LostError | None):
            raise error
        if isinstance(error, InvalidStatus):
            status, after = (
                error.response.status_code,
                error.response.headers.get_all("Retry-After"),
            )
            ban = LONGEST_PAUSE if status in (418, 429) else 0
            if after and after[0].isdecimal():
                ban = min(float(after[0]), _LONGEST_BAN)
            hint = "; the venue may not serve this country" if status in (403, 451) else ""
            return f"HTTP {status}{hint}", ban
        sent = error.sent if isinstance(error, ConnectionClosed) else None
        if sent and sent.code == CloseCode.MESSAGE_TOO_BIG:
            self._builder.drop("too_large")
            self._filled.set()
            return f"a frame is larger than {MAX_FRAME_BYTES:,} bytes", 0
        return self._safe(str(error) or type(error).__name__), 0

    async def _listen(self, connection: Connection, delay: float) -> NoReturn:
        await asyncio.sleep(delay)
        clock, stall = asyncio.get_running_loop().time, self.address.stall
        async with connection.opened() as socket:
            deadline = clock() + stall
            while True:
                try:
                    async with asyncio.timeout_at(deadline):
                        data = await socket.recv(decode=False)
                except TimeoutError:
                    raise _LostError(f"no valid frame for {stall:g} s") from None
                if self._take(connection, data):
                    deadline = clock() + stall
                if self._builder.backlog:
                    self._filled.set()
                if self._builder.backlog >= _BACKLOG:
                    self._emptied.clear()
                    waiting_since = clock()
                    await self._emptied.wait()
                    deadline += clock() - waiting_since

    def _take(self, connection: Connection, data: bytes) -> bool:
        """Put a frame into the builder, and say whether it was valid."""
        try:
            check_json_size(data)
            records = [] if data == self._venue.pong else self._builder.decode(parse(data))
        except (InputError, RefusalError, MemoryError) as error:
            reason = "malformed" if isinstance(error, InputError) else "too_large"
            self._builder.drop(reason)
            # What came back may be the signed request, cut where no search would find the key.
            cause = reason if connection.secrets else self._safe(str(error))
            self._log.warn(reason, "%s: dropped a frame: %s", self.name, cause)
            return False
        changed, connection.answered = not connection.answered, True
        for record in records:
            if isinstance(record, Closing):
                raise _LostError(self._safe(record.text))
            if isinstance(record, Refusal):
                self._heed(connection, record)
                changed = True
            elif not isinstance(record, Pending):
                changed |= connection.subscriptions.hear(record.symbol)
        if changed:
            self._tell_status()
        self._builder.play(records, time.time())
        return True

    def _heed(self, connection: Connection, refusal: Refusal) -> None:
        before = set(self._refusals.missing)
        connection.ask(connection.subscriptions.refuse(refusal))
        self._refused.set()
        lost = sorted(self._refusals.missing - before)
        self._builder.interrupt(
            symbol for symbol in lost if symbol in connection.subscriptions.heard
        )
        text = "%s: the venue refused %.200s (%s); asking again"
        what = ", ".join(lost) or "a subscription"
        # Each symbol is named once, however many are refused in the same moment.
        kind = lost[0] if lost else "refused"
        self._log.warn(kind, text, self.name, what, self._safe(refusal.text))

    def _all_refused(self) -> bool:
        subscriptions = [connection.subscriptions for connection in self._connections]
        hope = any(one.unexplored or one.heard - self._refusals.missing for one in subscriptions)
        refused = any(one.was_refused for one in subscriptions)
        return refused and not hope and self._refusals.missing.issuperset(self.address.symbols)

    async def _insist(self) -> NoReturn:
        """Ask again for what was refused: on a new connection, if this one carries nothing."""
        retry, doubted = self._venue.retry, set(self._refusals.unlisted)
        due: float | None = None
        while True:
            await self._refused.wait()
            if self._refusals.missing - doubted:
                # A symbol that is new to this must not wait as long as one that is long dead.
                doubted |= self._refusals.missing
                self._asking_pauses, due = pauses(retry, _LONGEST_ASKING_PAUSE), None
            for connection in self._connections:
                await connection.all_asked()
            due = due or time.monotonic() + next(self._asking_pauses)
            await asyncio.sleep(retry)
            if self._all_refused():
                raise _LostError(f"the venue refused: {self._safe(self._refusals.text)}")
            if time.monotonic() >= due:
                self._refused.clear()
                due = None
                for connection in self._connections:
                    connection.ask(connection.subscriptions.again())

    async def _release_arrivals(self) -> NoReturn:
        """In a quiet market no further frame comes to show that a new order has rested."""
        while True:
            waiting = self._builder.arrivals()
            await asyncio.sleep(ARRIVAL_WAIT)
            # While the sockets are left unread, the order's next frame may be waiting in one.
            if self._builder.backlog < _BACKLOG:
                self._builder.release(waiting)
                if self._builder.backlog:
                    self._filled.set()

    async def _watch_ticks(self) -> NoReturn:
        """Notice a connection that answers its keep-alives but carries no data."""
        idle, started = self.address.idle, time.monotonic()
        ticks, last_tick, warned = self._builder.ticks, started, False
        while True:
            await asyncio.sleep(min(idle or QUIET_WARNING, QUIET_WARNING) / 10)
            now = time.monotonic()
            if ticks != self._builder.ticks:
                ticks, last_tick = self._builder.ticks, now
            elif idle and now - last_tick > idle:
                raise _LostError(f"no tick for {idle:g} s")
            if not warned and now - started > QUIET_WARNING:
                warned = True
                if quiet := [name for name in self.symbols if name not in self._builder.latest]:
                    text = "%s: no tick yet for %.200s; is it spelled as the venue lists it?"
                    logger.warning(text, self.name, ", ".join(quiet))
                    if self._venue.accepts_any_symbol:
                        unproven = (name.removeprefix(self.address.prefix) for name in quiet)
                        self._refusals.missing.update(unproven)
                        self._tell_status()

    def _tell_status(self) -> None:
        missing = self._refusals.missing
        connected = all(connection.answered for connection in self._connections)
        flags: dict[str, tuple[Flag, ...]] = {}
        for symbol, name in zip(self.address.symbols, self.symbols, strict=True):
            if self._sampled:
                flags[name] = ("sampled_quotes",)
            if symbol in missing:
                flags[name] = (*flags.get(name, ()), "not_subscribed")
        status = FeedStatus(connected and not missing.issuperset(self.address.symbols), flags)
        if status.up and not self._status.up:
            logger.info("%s: connected", self.name)
        if status != self._status:
            self._status = status
            self._outbox += [*self._builder.take(), status]
            self._filled.set()

    def _safe(self, text: str) -> str:
        """A server's text, fit for one line of a log."""
        text = redact(
            text[:1000],
            (secret for connection in self._connections for secret in connection.secrets),
        )
        return "".join(letter if letter.isprintable() else " " for letter in text[:300])

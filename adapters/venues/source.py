"""The websocket source that every venue shares: it connects, keeps alive and tries again."""

import asyncio
import contextlib
import json
import logging
import random
import time
from collections.abc import AsyncIterator, Iterable, Iterator
from typing import NoReturn

from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import (
    ConnectionClosed,
    InvalidProxy,
    InvalidStatus,
    WebSocketException,
)
from websockets.frames import CloseCode

from tickhawk.adapters.venues.address import Address
from tickhawk.adapters.venues.frames import Closing, Refusal
from tickhawk.adapters.venues.tape import Tape, parse
from tickhawk.adapters.venues.venue import Subscription
from tickhawk.engine.errors import InputError
from tickhawk.engine.live.protocols import FeedStatus
from tickhawk.engine.live.tasks import cancel
from tickhawk.engine.live.throttle import ThrottledLog
from tickhawk.engine.settings import EventChoice
from tickhawk.engine.ticks import Item

MAX_FRAME_BYTES = 4 * 2**20
LONGEST_PAUSE = 60.0
"""Seconds. A connection that has lasted this long starts the back-off afresh."""

QUIET_WARNING = 60.0
"""Seconds after which a symbol that has never ticked is named in the log."""

_BACKLOG = 4096
"""Records that may wait for the reader before the sockets are left unread."""

_LONGEST_PING = 20.0
_LONGEST_BAN = 3 * 86_400

logger = logging.getLogger(__name__)

# At debug level the client would log each request, a signed one included.
_client_logger = logging.Logger("websockets", logging.CRITICAL)


class _LostError(Exception):
    """Why the source gave up on a connection that was still open."""


def pauses(least: float) -> Iterator[float]:
    """Seconds to wait before each further attempt: doubling, jittered, never below `least`."""
    pause = least
    while True:
        yield pause * random.uniform(1, 1.5)
        pause = max(min(2 * pause, LONGEST_PAUSE), least)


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
    A subscription that the venue refuses raises `InputError`, unless an earlier one has worked.
    """

    def __init__(self, address: Address, events: EventChoice = "auto") -> None:
        self.address = address
        self.name = str(address)
        self.symbols = tuple(address.prefix + symbol for symbol in address.symbols)
        self._venue = venue = address.venue
        self._events = events
        if events == "book" and not venue.has_book:
            raise InputError(
                f"{venue.name} does not stream single orders, which --events book needs; "
                "choose trades, sides or all"
            )
        self._connections = len(self._subscriptions())
        self._tape = Tape(venue, symbols=address.symbols, rename=lambda name: address.prefix + name)
        self._outbox: list[Item | FeedStatus] = []
        self._filled, self._emptied = asyncio.Event(), asyncio.Event()
        self._log = ThrottledLog(logger)
        self._answered = 0
        self._has_worked = False
        self._secrets: list[str] = []

    async def __aiter__(self) -> AsyncIterator[Item | FeedStatus]:
        connection = asyncio.create_task(self._stay_connected())
        connection.add_done_callback(lambda _: self._filled.set())
        try:
            while True:
                await self._filled.wait()
                self._filled.clear()
                ended = connection.done()
                items, self._outbox = [*self._outbox, *self._tape.take()], []
                self._emptied.set()
                for item in items:
                    yield item
                if ended:
                    connection.result()
        finally:
            await cancel(connection)

    def _subscriptions(self) -> list[Subscription]:
        symbols, step = self.address.symbols, self._venue.symbols_per_connection
        groups = (symbols[at : at + step] for at in range(0, len(symbols), step))
        found = [one for group in groups for one in self._venue.subscribe(group, self._events)]
        private = self.address.url.lower().startswith("wss:") or self.address.is_loopback
        if not private and any(one.secrets for one in found):
            raise InputError(f"{self.name}: a key is sent over wss:// only")
        return found

    async def _stay_connected(self) -> NoReturn:
        least = self._venue.retry * self._connections
        waits = pauses(least)
        while True:
            started = time.monotonic()
            error = await self._session()
            fault = "lost the connection" if self._answered else "cannot connect"
            if self._answered:
                self._has_worked, self._answered = True, 0
                self._tape.interrupt()
                self._set_status(up=False)
            cause, ban = self._explain(error)
            if time.monotonic() - started > LONGEST_PAUSE:
                waits = pauses(least)
            pause = max(next(waits), ban)
            self._log.warn(fault, "%s: %s (%s); next try in %.0f s", self.name, fault, cause, pause)
            await asyncio.sleep(pause)

    async def _session(self) -> BaseException | None:
        """Run all the connections until one fails, and give its error."""
        subscriptions = self._subscriptions()
        self._secrets = [secret for one in subscriptions for secret in one.secrets]
        jobs = [self._listen(one, at * self._venue.retry) for at, one in enumerate(subscriptions)]
        tasks = [asyncio.create_task(job) for job in (*jobs, self._watch_ticks())]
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
            self._tape.drop("too_large")
            self._filled.set()
            return f"a frame is larger than {MAX_FRAME_BYTES:,} bytes", 0
        return self._safe(str(error) or type(error).__name__), 0

    async def _listen(self, subscription: Subscription, delay: float) -> NoReturn:
        await asyncio.sleep(delay)
        async with connect(
            self.address.join(subscription.path),
            proxy=None if self.address.is_loopback else True,
            max_size=MAX_FRAME_BYTES,
            # The venue's own keep-alive proves more, and its pings are answered regardless.
            ping_interval=None,
            open_timeout=min(self.address.stall, 10),
            close_timeout=1,
            logger=_client_logger,
        ) as socket:
            for request in subscription.requests:
                await socket.send(json.dumps(request))
            pinger = asyncio.create_task(self._ping(socket))
            try:
                await self._receive(socket)
            finally:
                await cancel(pinger)

    async def _ping(self, socket: ClientConnection) -> None:
        with contextlib.suppress(ConnectionClosed):
            while self._venue.ping:
                await asyncio.sleep(min(self.address.stall / 3, _LONGEST_PING))
                await socket.send(self._venue.ping)

    async def _receive(self, socket: ClientConnection) -> NoReturn:
        clock, stall, answered = asyncio.get_running_loop().time, self.address.stall, False
        deadline = clock() + stall
        while True:
            try:
                async with asyncio.timeout_at(deadline):
                    data = await socket.recv(decode=False)
            except TimeoutError:
                raise _LostError(f"no valid frame for {stall:g} s") from None
            if self._take(data):
                deadline = clock() + stall
                if not answered:
                    answered = True
                    self._answered += 1
                    if self._answered == self._connections:
                        logger.info("%s: connected", self.name)
                        self._set_status(up=True)
            if self._tape.backlog:
                self._filled.set()
            if self._tape.backlog >= _BACKLOG:
                self._emptied.clear()
                waiting_since = clock()
                await self._emptied.wait()
                deadline += clock() - waiting_since

    def _take(self, data: bytes) -> bool:
        """Put a frame on the tape, and say whether it was valid."""
        if data == self._venue.pong:
            return True
        try:
            complaints = self._tape.feed(parse(data), time.time())
        except InputError as error:
            self._tape.drop("malformed")
            # What came back may be the signed request, cut where no search would find the key.
            cause = "it is malformed" if self._secrets else self._safe(str(error))
            self._log.warn("malformed", "%s: dropped a frame: %s", self.name, cause)
            return False
        for complaint in complaints:
            self._heed(complaint)
        return True

    def _heed(self, complaint: Refusal | Closing) -> None:
        text = self._safe(complaint.text)
        if isinstance(complaint, Closing):
            raise _LostError(text)
        if not self._has_worked:
            raise InputError(f"{self.name}: the venue refused the subscription: {text}")
        # One delisted symbol must not end the others' feed.
        self._log.warn("refused", "%s: the venue refused a subscription: %s", self.name, text)

    async def _watch_ticks(self) -> NoReturn:
        """Notice a connection that answers its keep-alives but carries no data."""
        idle, started = self.address.idle, time.monotonic()
        ticks, last_tick, warned = self._tape.ticks, started, False
        while True:
            await asyncio.sleep(min(idle or QUIET_WARNING, QUIET_WARNING) / 10)
            now = time.monotonic()
            if ticks != self._tape.ticks:
                ticks, last_tick = self._tape.ticks, now
            elif idle and now - last_tick > idle:
                raise _LostError(f"no tick for {idle:g} s")
            if not warned and now - started > QUIET_WARNING:
                warned = True
                # Binance acknowledges a symbol that it does not list.
                if quiet := [name for name in self.symbols if name not in self._tape.latest]:
                    text = "%s: no tick yet for %.200s; is it spelled as the venue lists it?"
                    logger.warning(text, self.name, ", ".join(quiet))

    def _set_status(self, *, up: bool) -> None:
        ticks, status = self._tape.take(), FeedStatus(up)
        self._outbox += [status, *ticks] if up else [*ticks, status]
        self._filled.set()

    def _safe(self, text: str) -> str:
        """A server's text, fit for one line of a log."""
        for secret in self._secrets:
            text = text.replace(secret, "***")
        return "".join(letter if letter.isprintable() else " " for letter in text[:300])

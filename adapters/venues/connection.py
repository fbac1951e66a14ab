"""One websocket to a venue, and all that is sent on it: requests and keep-alives."""

import asyncio
import contextlib
import json
import logging
from collections.abc import AsyncIterator, Iterable, Sequence

from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import ConnectionClosed

from tickhawk.adapters.venues.address import Address
from tickhawk.adapters.venues.frames import Frame
from tickhawk.adapters.venues.subscriptions import Refusals, Subscriptions
from tickhawk.adapters.venues.venue import Subscription
from tickhawk.engine.errors import InputError
from tickhawk.engine.live.tasks import cancel
from tickhawk.engine.settings import EventChoice

MAX_FRAME_BYTES = 4 * 2**20

_LONGEST_PING = 20.0

# At debug level the client would log each request, a signed one included.
_client_logger = logging.Logger("websockets", logging.CRITICAL)


class Connection:
    """Good for one connection, which carries these symbols on the path of `route`."""

    def __init__(
        self,
        address: Address,
        events: EventChoice,
        symbols: Sequence[str],
        route: Subscription,
        refusals: Refusals,
    ) -> None:
        if route.secrets and not (address.url.lower().startswith("wss:") or address.is_loopback):
            raise InputError(f"{address}: a key is sent over wss:// only")
        self.subscriptions = Subscriptions(symbols, refusals, all_or_none=address.venue.all_or_none)
        self.answered = False
        """Whether a valid frame has come."""
        self.secrets: set[str] = set()
        self._address, self._events, self._path = address, events, route.path
        self._requests: asyncio.Queue[Frame] = asyncio.Queue()
        self.ask(self.subscriptions.first())

    def ask(self, groups: Iterable[Sequence[str]]) -> None:
        """Queue the requests for each group of symbols."""
        for symbols in groups:
            for route in self._address.venue.subscribe(symbols, self._events):
                if route.path == self._path:
                    self.secrets.update(route.secrets)
                    for request in route.requests:
                        self._requests.put_nowait(request)

    async def all_asked(self) -> None:
        """Wait until no request is queued."""
        await self._requests.join()

    @contextlib.asynccontextmanager
    async def opened(self) -> AsyncIterator[ClientConnection]:
        """The socket, for reading."""
        address = self._address
        async with connect(
            address.join(self._path),
            proxy=None if address.is_loopback else True,
            max_size=MAX_FRAME_BYTES,
            # The venue's own keep-alive proves more, and its pings are answered regardless.
            ping_interval=None,
            open_timeout=min(address.stall, 10),
            close_timeout=1,
            logger=_client_logger,
        ) as socket:
            senders = [asyncio.create_task(send(socket)) for send in (self._request, self._ping)]
            try:
                yield socket
            finally:
                await cancel(*senders)

    async def _request(self, socket: ClientConnection) -> None:
        with contextlib.suppress(ConnectionClosed):
            while True:
                await socket.send(json.dumps(await self._requests.get()))
                self._requests.task_done()
                await asyncio.sleep(self._address.venue.request_pause)

    async def _ping(self, socket: ClientConnection) -> None:
        with contextlib.suppress(ConnectionClosed):
            while ping := self._address.venue.ping:
                await asyncio.sleep(min(self._address.stall / 3, _LONGEST_PING))
                await socket.send(ping)

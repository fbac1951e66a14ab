"""Ticks from a subscription."""

import asyncio
import logging
from collections.abc import AsyncIterator
from typing import Any
from urllib.parse import unquote

import aiomqtt

from tickhawk.adapters.mqtt.address import Address
from tickhawk.adapters.mqtt.client import Client
from tickhawk.adapters.mqtt.connection import stay_connected, until_lost
from tickhawk.adapters.wire import Decoder, count_ticks
from tickhawk.engine.errors import InputError
from tickhawk.engine.live.inbox import Inbox
from tickhawk.engine.live.protocols import FeedStatus
from tickhawk.engine.live.tasks import cancel
from tickhawk.engine.live.throttle import ThrottledLog
from tickhawk.engine.ticks import Dropped, Item, Outage

_BUFFER_TICKS = 1_000_000
"""The live loop takes each item as it comes; this bounds what a slower reader leaves waiting."""

logger = logging.getLogger(__name__)


class MqttSource:
    """A `Source` for `mqtt://host/ticks/#`. With `?client_id=NAME` its session is persistent."""

    def __init__(self, url: str) -> None:
        self.address = Address.parse(url, wildcards=True)
        self.name = str(self.address)
        self._decoder = Decoder(self.name)
        self._log = ThrottledLog(logger)
        self._inbox: Inbox[FeedStatus] = Inbox(_BUFFER_TICKS)
        self._arrived = asyncio.Event()
        self._connection: asyncio.Task[Any] | None = None
        self._client: Client | None = None
        self._has_subscribed = False

    async def __aiter__(self) -> AsyncIterator[Item | FeedStatus]:
        clean = self.address.client_id is None
        connection = asyncio.create_task(
            stay_connected(self.address, self._listen, receive=self._receive, clean_session=clean)
        )
        connection.add_done_callback(lambda _: self._arrived.set())
        self._connection = connection
        try:
            while self._inbox or not connection.done():
                if self._inbox or self._read_on():
                    yield self._inbox.pop()
                else:
                    self._arrived.clear()
                    await self._arrived.wait()
            if not connection.cancelled():
                connection.result()
        finally:
            await cancel(connection)

    def stop(self) -> None:
        """Leave the broker, and end after the messages that were acknowledged to it."""
        if self._connection:
            self._connection.cancel()

    def _read_on(self) -> bool:
        if self._client is not None:
            self._client.read_on()
        return bool(self._inbox)

    async def _listen(self, client: Client) -> None:
        granted: Any = await client.subscribe(self.address.topic, self.address.qos)
        if granted[0].is_failure:
            if self._has_subscribed:
                # A slip in the broker's access rules must not end a service that has worked.
                raise aiomqtt.MqttError("the broker refused the subscription")
            raise InputError(f"{self.name}: the broker refused the subscription")
        self._has_subscribed = True
        self._put(FeedStatus(up=True))
        self._client = client
        try:
            await until_lost(client)
        except aiomqtt.MqttError:
            self._put(Outage())
            raise
        finally:
            self._client = None
            self._put(FeedStatus(up=False))

    def _receive(self, topic: str, payload: bytes, retained: bool) -> None:
        if retained:
            self._log.warn("retained", "%s: ignored a retained message, as it is old", self.name)
            self._put(Dropped("retained", count_ticks(payload)))
            return
        symbol = unquote(topic.rpartition("/")[2])
        for item in self._decoder.decode(payload, symbol):
            self._put(item)

    def _put(self, item: Item | FeedStatus) -> None:
        self._inbox.put(item)
        self._arrived.set()

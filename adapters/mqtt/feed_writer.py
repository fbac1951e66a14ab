"""Recorded ticks, published as a feed."""

import asyncio
import contextlib
import itertools
import time
from collections.abc import Iterator, Mapping, Sequence
from typing import Self

import aiomqtt

from tickhawk.adapters.mqtt.address import Address, topic_level
from tickhawk.adapters.mqtt.connection import explain, new_client, until_lost
from tickhawk.adapters.wire import Encoder
from tickhawk.engine.errors import InputError
from tickhawk.engine.live.inbox import LEAST_WEIGHT
from tickhawk.engine.live.tasks import cancel
from tickhawk.engine.ticks import Dropped, Item, TickBatch

MESSAGES_PER_SECOND = 1_000
"""Mosquitto queues 1,000 messages for a subscriber, which so may stall a second and lose none."""

_PENDING_TICKS = 1_000_000


class FeedWriter:
    """Publishes items under `mqtt://host/prefix`, a topic for each symbol or group.

    A broker limits a subscriber's queue in messages, and drops the rest in silence. So messages
    leave at a bounded rate, and the ticks that gather meanwhile make the next ones larger.
    """

    def __init__(self, url: str, groups: Mapping[str, Sequence[str]] | None = None) -> None:
        self.address = Address.parse(url)
        self._encoder = Encoder(groups)
        self._pending: list[Item] = []
        self._pending_ticks = 0
        self._next_turn = 0.0
        self._queued = asyncio.Event()
        self._taken = asyncio.Event()
        self._closing = False

    async def __aenter__(self) -> Self:
        self._client = new_client(self.address)
        try:
            await self._client.__aenter__()
        except aiomqtt.MqttError as error:
            raise InputError(f"cannot connect to {self.address}: {explain(error)}") from None
        self._sender = asyncio.create_task(self._send_unless_lost())
        return self

    async def __aexit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        try:
            if error_type is None:
                self._closing = True
                self._queued.set()
                await self._sender
        finally:
            await cancel(self._sender)
            with contextlib.suppress(aiomqtt.MqttError):
                await self._client.__aexit__(None, None, None)

    async def send(self, item: Item) -> None:
        """Queue one item, waiting while many are queued. Leaving `async with` sends the rest."""
        if isinstance(item, Dropped):
            return
        while self._pending_ticks >= _PENDING_TICKS and not self._sender.done():
            self._taken.clear()
            await self._taken.wait()
        if self._sender.done():
            self._sender.result()
        self._pending.append(item)
        self._pending_ticks += max(len(item) if isinstance(item, TickBatch) else 0, LEAST_WEIGHT)
        self._queued.set()
        await asyncio.sleep(0)

    async def _send_unless_lost(self) -> None:
        # A publish does not notice a lost connection by itself; it would wait for its timeout.
        works = (self._send_pending(), until_lost(self._client))
        tasks = [asyncio.create_task(work) for work in works]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            done.pop().result()
        except aiomqtt.MqttError as error:
            cause = explain(error)
            raise InputError(f"lost {self.address} ({cause}); the feed is incomplete") from None
        finally:
            await cancel(*tasks)
            self._taken.set()

    async def _send_pending(self) -> None:
        while self._pending or not self._closing:
            await self._queued.wait()
            if not self._closing:
                self._queued.clear()
            items, self._pending, self._pending_ticks = self._pending, [], 0
            self._taken.set()
            for item in _joined(items):
                for key, payload in self._encoder.encode(item):
                    await self._publish(f"{self.address.topic}/{topic_level(key)}", payload)

    async def _publish(self, topic: str, payload: bytes) -> None:
        now = time.monotonic()
        # A little credit lets short sleeps, which overshoot, average out to the rate.
        self._next_turn = max(self._next_turn, now - 0.05) + 1 / MESSAGES_PER_SECOND
        if self._next_turn > now:
            await asyncio.sleep(self._next_turn - now)
        await self._client.publish(topic, payload, self.address.qos)


def _joined(items: list[Item]) -> Iterator[Item]:
    """The items in their order, with each run of batches made one."""
    for is_ticks, run in itertools.groupby(items, lambda item: isinstance(item, TickBatch)):
        if is_ticks:
            yield TickBatch.concatenate([item for item in run if isinstance(item, TickBatch)])
        else:
            yield from run

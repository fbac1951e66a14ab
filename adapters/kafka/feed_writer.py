"""Recorded ticks, produced as a feed."""

import asyncio
from collections.abc import Mapping, Sequence
from typing import Self

from confluent_kafka import KafkaError, KafkaException, Producer

from tickhawk.adapters.kafka.address import Address
from tickhawk.adapters.kafka.clients import Clients
from tickhawk.adapters.wire import Encoder
from tickhawk.engine.errors import InputError
from tickhawk.engine.ticks import Item

_BATCH_TICKS = 2_000
"""With the longest symbols, a message of so many still fits Kafka's default of 1 MB."""

_CONNECT_SECONDS = 10
_DEFAULTS = {
    # Java's way, so that producers in either language send a symbol to the same partition.
    "partitioner": "murmur2_random",
    # Without it, a retry could repeat a message or put it behind a later one.
    "enable.idempotence": True,
    "compression.type": "lz4",
    "message.timeout.ms": 60_000,
    "queue.buffering.max.kbytes": 64 * 1024,
}


class FeedWriter:
    """Produces items to `kafka://host/topic`, each message keyed by its symbol or group."""

    def __init__(self, url: str, groups: Mapping[str, Sequence[str]] | None = None) -> None:
        self.address = Address.parse(url)
        if self.address.checkpoint_topic:
            raise InputError("checkpoint_topic is for `tickhawk run`; a feed has no checkpoints")
        self._clients = Clients(self.address)
        self._encoder = Encoder(groups, batch=_BATCH_TICKS)
        self._failure: KafkaError | None = None

    async def __aenter__(self) -> Self:
        self._producer = self._clients.make(Producer, _DEFAULTS, {})
        clients, topic = self._clients, self.address.topic
        for _ in range(_CONNECT_SECONDS):
            try:
                cluster = await asyncio.to_thread(self._producer.list_topics, topic, 1)
            except KafkaException:
                self._producer.poll(0)
                if clients.login_failed:
                    break
            else:
                if not (error := cluster.topics[topic].error):
                    return self
                # A broker that makes topics on first use says at first that there is none.
                clients.check(error, "open the topic")
                clients.problem = clients.explain(error)
                await asyncio.sleep(1)
        raise InputError(f"cannot connect to {self.address}: {clients.problem or 'no answer'}")

    async def __aexit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        try:
            while error_type is None and len(self._producer):
                await self._attend(0.005)
        finally:
            self._producer.purge()
            self._producer.flush(0)

    async def send(self, item: Item) -> None:
        """Queue one item, waiting while many are queued. Leaving `async with` sends the rest."""
        for key, payload in self._encoder.encode(item):
            while not self._produce(key, payload):
                await self._attend(0.005)
        await self._attend(0)

    def _produce(self, key: str, payload: bytes) -> bool:
        try:
            self._producer.produce(
                self.address.topic, payload, key.encode(), on_delivery=self._delivered
            )
        except BufferError:
            return False
        except KafkaException as error:
            raise self._incomplete(error) from None
        return True

    def _delivered(self, error: KafkaError | None, _: object) -> None:
        self._failure = self._failure or error

    async def _attend(self, seconds: float) -> None:
        await asyncio.sleep(seconds)
        try:
            self._producer.poll(0)
        except KafkaException as error:
            raise self._incomplete(error) from None
        if self._failure:
            raise self._incomplete(self._failure)

    def _incomplete(self, error: KafkaException | KafkaError) -> InputError:
        cause = self._clients.explain(error)
        return InputError(f"cannot send to {self.address} ({cause}); the feed is incomplete")

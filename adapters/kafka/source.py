"""Ticks from this worker's share of a topic, with the state of each partition kept in Kafka."""

import asyncio
import functools
import logging
import time
from collections import Counter
from collections.abc import AsyncIterator, Iterable, Iterator
from typing import TYPE_CHECKING

from tickhawk.adapters.kafka.address import Address
from tickhawk.adapters.kafka.checkpoint_records import Checkpoint
from tickhawk.adapters.kafka.checkpoint_topic import CheckpointTopic
from tickhawk.adapters.kafka.clients import Clients
from tickhawk.adapters.kafka.group_member import Assigned, Delivery, Jump, Member, Revoked
from tickhawk.adapters.kafka.owned_partitions import OwnedPartitions, Partition
from tickhawk.engine.errors import InputError
from tickhawk.engine.live import Command, FeedStatus
from tickhawk.engine.ticks import Item, Outage

if TYPE_CHECKING:
    from tickhawk.engine.stream.engine import Engine

logger = logging.getLogger(__name__)


class KafkaSource:
    """A `Source` for `kafka://host/topic`. It must be its service's only one.

    Each partition that has changed is saved every `checkpoint_every` seconds, before it goes to
    another member of `group`, and on stopping.
    """

    lossless = True

    def __init__(self, url: str, group: str | None = None, checkpoint_every: float = 30.0) -> None:
        group = "tickhawk" if group is None else group
        if not group.strip() or not group.isprintable() or len(group) > 249:
            raise InputError(f"the consumer group is {group!r}; expected 1 to 249 characters")
        address = Address.parse(url)
        if address.settings.get("group.id", group) != group:
            raise InputError("name the group with --consumer-group, not with Kafka's group.id")
        self.name = str(address)
        self.incidents: Counter[str] = Counter()
        self._group, self._checkpoint_every = group, checkpoint_every
        self._clients = Clients(address)
        self._topic = CheckpointTopic(self._clients, group)
        self._writing: asyncio.Task[bool] | None = None
        self._next_look = 0.0

    async def __aiter__(self) -> AsyncIterator[Item | FeedStatus | Command]:
        yield self._attach
        member = Member(self._clients, self._group, self._topic)
        try:
            while True:
                match event := await member.next_event():
                    case list():
                        for item in self._items(event, keyed=member.partition_count > 1):
                            yield item
                        await self._save_one_due()
                    case Assigned():
                        yield functools.partial(self._take, event)
                    case Revoked():
                        if not event.lost:
                            await self._save_now(event.numbers)
                        yield functools.partial(self._give_up, event)
                    case Jump():
                        yield self._jump(event)
                    case FeedStatus():
                        yield event
                # Or the last checkpoint would stay in memory until the next event.
                del event
        finally:
            try:
                await self._save_now(self._owned.partitions)
            finally:
                await member.close()

    def _attach(self, engine: "Engine") -> None:
        self._owned = OwnedPartitions(self.name, engine)

    def _items(self, deliveries: list[Delivery], *, keyed: bool) -> Iterator[Item]:
        owned = self._owned
        for number, offset, key, value in deliveries:
            partition = owned.partitions[number]
            # The service may stop at any yield, and half a message has no offset to be saved at.
            partition.offset = None
            items = owned.decode(partition, key, value, keyed=keyed)
            yield from items[:-1]
            partition.offset, partition.changed = offset + 1, True
            yield from items[-1:]
            owned.forget_refused()

    def _take(self, event: Assigned, _: "Engine") -> None:
        checkpoint = event.checkpoint
        try:
            self._owned.take(event.number, event.ledger, checkpoint)
        except InputError as error:
            raise InputError(
                f"cannot resume from {self._topic.name}: {error}; "
                "upgrade if a newer release wrote it, or else start afresh "
                "under another --consumer-group"
            ) from None
        if checkpoint:
            text = "took partition %d, with %d symbols at offset %d"
            logger.info(text, event.number, len(checkpoint.streams), checkpoint.position.offset)
        else:
            logger.info("took partition %d, which has no checkpoint", event.number)

    def _give_up(self, event: Revoked, _: "Engine") -> None:
        self._owned.give_up(event.numbers)
        for number in event.numbers:
            logger.info("%s partition %d", "lost" if event.lost else "gave up", number)

    def _jump(self, jump: Jump) -> Outage:
        partition = self._owned.partitions[jump.number]
        if jump.offset > jump.expected:
            text = "partition %d goes from offset %d to %d: Kafka deleted those before we read them"
        else:
            text = "partition %d goes from offset %d back to %d: was its topic made anew?"
            partition.generation += 1
        logger.warning(text, jump.number, jump.expected, jump.offset)
        partition.offset = jump.offset
        return Outage(tuple(sorted(partition.streams)))

    async def _save_one_due(self) -> None:
        """One write at a time, beside the flow of ticks, so that one copy is held at a time."""
        partitions, now = self._owned.partitions.values(), time.monotonic()
        if now < self._next_look or not partitions or (self._writing and not self._writing.done()):
            return
        await self._finish_writing()
        oldest = min(partitions, key=lambda partition: partition.saved_at)
        self._next_look = oldest.saved_at + self._checkpoint_every
        if now >= self._next_look:
            await self._start_writing(oldest)

    async def _save_now(self, numbers: Iterable[int]) -> None:
        """It ends at the first failure: without a broker, each would take as long to fail."""
        if not await self._finish_writing():
            return
        for number in sorted(self._owned.partitions.keys() & set(numbers)):
            await self._start_writing(self._owned.partitions[number])
            if not await self._finish_writing():
                return

    async def _start_writing(self, partition: Partition) -> None:
        if checkpoint := await self._owned.checkpoint(partition):
            self._writing = asyncio.create_task(self._write(partition, checkpoint))

    async def _finish_writing(self) -> bool:
        """False if a write was under way and has failed."""
        if self._writing is None:
            return True
        long_done = self._writing.done()
        written = await asyncio.shield(self._writing)
        self._writing = None
        return written or long_done

    async def _write(self, partition: Partition, checkpoint: Checkpoint) -> bool:
        number = partition.number
        try:
            await asyncio.to_thread(self._topic.save, number, partition.ledger, checkpoint)
        except OSError as error:
            partition.changed = True
            self.incidents["checkpoint_failed"] += 1
            self._clients.warn("save", f"no checkpoint of partition {number}: {error}; going on")
            return False
        logger.debug("saved partition %d at offset %d", number, checkpoint.position.offset)
        return True

"""A member of a consumer group, on a thread of its own, since librdkafka's calls block.

The thread and the loop take turns: the thread hands over one event and waits until the loop asks
for the next. So a partition is not given up before its last checkpoint is written, nor read
before its state is loaded. librdkafka goes on fetching meanwhile.
"""

import asyncio
import contextlib
import json
import threading
from dataclasses import dataclass
from typing import Any, TypeAlias

from confluent_kafka import (
    OFFSET_BEGINNING,
    OFFSET_END,
    Consumer,
    KafkaException,
    TopicPartition,
)
from confluent_kafka.admin import AdminClient

from tickhawk.adapters.kafka.checkpoint_records import Checkpoint, Ledger
from tickhawk.adapters.kafka.checkpoint_topic import CheckpointTopic
from tickhawk.adapters.kafka.clients import Clients
from tickhawk.engine.errors import InputError
from tickhawk.engine.live import FeedStatus

_BATCH = 200
_POLL_SECONDS = 0.1
_RETRY_SECONDS = 0.5
_CLOSE_SECONDS = 5.0


@dataclass(frozen=True, slots=True)
class Assigned:
    number: int
    ledger: Ledger
    checkpoint: Checkpoint | None


@dataclass(frozen=True, slots=True)
class Revoked:
    numbers: list[int]
    lost: bool
    """Another member may own them already."""


@dataclass(frozen=True, slots=True)
class Jump:
    """A partition goes on at `offset`, because Kafka no longer has the one that was `expected`."""

    number: int
    expected: int
    offset: int


Delivery: TypeAlias = tuple[int, int, bytes | None, bytes]
"""A message's partition, offset, key and value."""

Event: TypeAlias = list[Delivery] | Assigned | Revoked | Jump | FeedStatus
"""A list, empty if need be, comes several times a second."""


class _ClosedError(Exception):
    """Unwinds the thread."""


class Member:
    """Make it on the loop, call `next_event` over and over, and end with `close`."""

    def __init__(self, clients: Clients, group: str, checkpoints: CheckpointTopic) -> None:
        self.partition_count = 0
        """Of the topic; known before the first assignment."""
        self._clients, self._group, self._checkpoints = clients, group, checkpoints
        self._topic, settings = clients.address.topic, clients.address.settings
        self._classic = settings.get("group.protocol", "classic").lower() == "classic"
        strategy = settings.get("partition.assignment.strategy", "cooperative-sticky")
        self._incremental = not self._classic or "cooperative" in strategy
        latest = settings.get("auto.offset.reset", "").lower() in ("latest", "largest", "end")
        self._start = OFFSET_END if latest else OFFSET_BEGINNING
        self._expected: dict[int, int] = {}
        self._owned: set[int] = set()
        self._leaderless: set[int] = set()
        self._batch: list[Delivery] = []
        self._joined = self._connected = self._up = False
        self._loop = asyncio.get_running_loop()
        self._events: asyncio.Queue[Event | BaseException] = asyncio.Queue()
        self._turn = threading.Semaphore(0)
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="tickhawk-kafka", daemon=True)
        self._thread.start()

    async def next_event(self) -> Event:
        """Say that the last event has been dealt with, and wait for another."""
        self._turn.release()
        if isinstance(event := await self._events.get(), BaseException):
            raise event
        return event

    async def close(self) -> None:
        """Leave the group, so that the others need not wait for this member's session to end."""
        self._closing.set()
        self._turn.release()
        await asyncio.to_thread(self._thread.join, _CLOSE_SECONDS)

    # All that follows runs on the thread.

    def _run(self) -> None:
        try:
            self._turn.acquire()
            self._await_topics()
            with contextlib.closing(self._new_consumer()) as consumer:
                try:
                    self._consume(consumer)
                finally:
                    self._closing.set()
        except _ClosedError:
            pass
        except BaseException as error:
            if isinstance(error, KafkaException):
                error = InputError(f"{self._clients.address}: {self._clients.explain(error)}")
            with contextlib.suppress(RuntimeError):  # The loop may be gone.
                self._loop.call_soon_threadsafe(self._events.put_nowait, error)

    def _check_running(self) -> None:
        if self._closing.is_set():
            raise _ClosedError

    def _hand(self, event: Event) -> None:
        self._check_running()
        self._loop.call_soon_threadsafe(self._events.put_nowait, event)
        self._turn.acquire()
        self._check_running()

    def _hand_batch(self) -> None:
        batch, self._batch = self._batch, []
        self._hand(batch)

    def _await_topics(self) -> None:
        clients = self._clients
        admin = clients.make(AdminClient, {"allow.auto.create.topics": False}, {})
        patience = 1.0
        while True:
            try:
                topic = admin.list_topics(self._topic, timeout=patience).topics[self._topic]
                self.partition_count = len(topic.partitions)
                if topic.error:
                    clients.check(topic.error, "open the topic")
                elif self._checkpoints.prepare(admin, self.partition_count):
                    return
            except KafkaException as error:
                admin.poll(0)
                if clients.login_failed:
                    raise InputError(f"{clients.address}: {clients.problem}") from None
                clients.check(error.args[0], "connect")
                patience = min(patience + 1, _CLOSE_SECONDS)
            self._closing.wait(_RETRY_SECONDS)
            self._check_running()

    def _new_consumer(self) -> Consumer:
        # Offsets are committed as usual, but only for those who watch the group's lag.
        defaults = {"partition.assignment.strategy": "cooperative-sticky"} if self._classic else {}
        fixed = {
            "group.id": self._group,
            "auto.offset.reset": "earliest",
            "enable.partition.eof": False,
            "statistics.interval.ms": 1000,
            "stats_cb": self._note_statistics,
        }
        return self._clients.make(Consumer, defaults, fixed)

    def _consume(self, consumer: Consumer) -> None:
        consumer.subscribe(
            [self._topic],
            on_assign=self._assign,
            on_revoke=lambda _, partitions: self._revoke(partitions, lost=False),
            on_lost=lambda _, partitions: self._revoke(partitions, lost=True),
        )
        while True:
            # One at a time: `consume` would not say which messages came before a rebalance.
            message = consumer.poll(0 if self._batch else _POLL_SECONDS)
            if message is not None:
                self._take(consumer, message)
            if self._up != (self._joined and self._connected):
                self._up = not self._up
                self._hand(FeedStatus(self._up))
            if message is None or len(self._batch) >= _BATCH:
                self._hand_batch()

    def _take(self, consumer: Consumer, message: Any) -> None:
        if error := message.error():
            self._clients.check(error, "read ticks")
            return
        number, offset = message.partition(), message.offset()
        expected = self._expected.get(number, offset)
        if offset != expected:
            # Transactions skip offsets too, but then the log still starts before the gap.
            place = TopicPartition(self._topic, number)
            if (
                offset < expected
                or consumer.get_watermark_offsets(place, cached=True)[0] > expected
            ):
                self._hand_batch()
                self._hand(Jump(number, expected, offset))
        self._expected[number] = offset + 1
        self._batch.append((number, offset, message.key(), message.value() or b""))

    def _note_statistics(self, text: str) -> None:
        statistics = json.loads(text)
        group = statistics.get("cgrp", {})
        # Under group.protocol=consumer, a member that gets no partition is never told so.
        self._joined |= not self._classic and group.get("state") == "up"
        # A new leader takes a moment to connect to, so one report of none is let pass.
        before, self._leaderless = self._leaderless, self._without_leader(statistics)
        if stuck := sorted(before & self._leaderless):
            numbers = ", ".join(map(str, stuck))
            self._clients.warn("leader", f"cannot reach the leader of partition {numbers}")
        self._connected = group.get("state") == "up" and not stuck

    def _without_leader(self, statistics: dict[str, Any]) -> set[int]:
        """Our partitions from which nothing can be fetched, though the group may be well."""
        brokers = statistics.get("brokers", {}).values()
        reached = {one["nodeid"] for one in brokers if one["state"] == "UP"} - {-1}
        partitions = statistics.get("topics", {}).get(self._topic, {}).get("partitions", {})
        return {n for n in self._owned if partitions.get(str(n), {}).get("broker") not in reached}

    def _assign(self, consumer: Consumer, partitions: list[TopicPartition]) -> None:
        if self._closing.is_set():
            return
        places = []
        numbers = sorted(partition.partition for partition in partitions)
        for number, ledger, checkpoint in self._checkpoints.load(numbers, self._check_running):
            if checkpoint:
                self._expected[number] = checkpoint.position.offset
            places.append(
                TopicPartition(self._topic, number, self._expected.get(number, self._start))
            )
            self._hand(Assigned(number, ledger, checkpoint))
        (consumer.incremental_assign if self._incremental else consumer.assign)(places)
        self._owned.update(numbers)
        self._joined, self._connected = True, not self._leaderless

    def _revoke(self, partitions: list[TopicPartition], *, lost: bool) -> None:
        if self._closing.is_set():
            return
        numbers = sorted(partition.partition for partition in partitions)
        for number in numbers:
            self._expected.pop(number, None)
        self._owned.difference_update(numbers)
        self._joined &= not lost
        self._hand_batch()
        self._hand(Revoked(numbers, lost))

"""The topic that holds a group's checkpoints, a partition for each partition of the ticks."""

import contextlib
import functools
import logging
import re
import zlib
from collections.abc import Callable, Iterable, Iterator

from confluent_kafka import (
    OFFSET_BEGINNING,
    Consumer,
    KafkaError,
    KafkaException,
    Producer,
    TopicPartition,
)
from confluent_kafka.admin import AdminClient, ConfigResource, NewTopic, ResourceType  # type: ignore[attr-defined]

from tickhawk.adapters.kafka.address import is_topic
from tickhawk.adapters.kafka.checkpoint_records import Checkpoint, Ledger, Record
from tickhawk.adapters.kafka.clients import Clients
from tickhawk.engine.errors import InputError

TOPIC_SETTINGS = {
    # Keeps each partition's newest checkpoint for good.
    "cleanup.policy": "compact",
    # A new owner reads the whole partition, and compaction leaves the open segment alone.
    "segment.bytes": str(64 * 2**20),
    "segment.ms": "600000",
    # Compact early, and let tombstones go after an hour.
    "min.cleanable.dirty.ratio": "0.1",
    "delete.retention.ms": "3600000",
}

_CHUNK_BYTES = 512 * 1024
_KEY_ROOM = 2048
_IN_FLIGHT = 16
_ADMIN_SECONDS = 10.0

logger = logging.getLogger(__name__)


class CheckpointTopic:
    """Every method blocks. One thread may load while another saves."""

    def __init__(self, clients: Clients, group: str) -> None:
        self.name = clients.address.checkpoint_topic or _default_name(clients.address.topic, group)
        self._clients, self._group = clients, group
        self._partitions = 0

    def prepare(self, admin: AdminClient, partitions: int) -> bool:
        """Make the topic if need be, and check it. False if it is not there yet."""
        cluster = admin.list_topics(self.name, timeout=_ADMIN_SECONDS)
        topic = cluster.topics[self.name]
        if topic.error and topic.error.code() == KafkaError.UNKNOWN_TOPIC_OR_PART:
            self._create(admin, partitions)
        elif topic.error:
            self._clients.check(topic.error, f"open {self.name}")
        else:
            self._partitions = len(topic.partitions)
            self.check_partition(partitions - 1)
            if cluster.controller_id in cluster.brokers:
                self._check_compaction(admin)
        return self._partitions > 0

    def check_partition(self, number: int) -> None:
        """Raise if a partition of the ticks has no place for its checkpoints."""
        if number >= self._partitions:
            raise InputError(
                f"{self.name} has {self._partitions} partitions, and needs one for each of "
                f"{self._clients.address.topic}; give it at least {number + 1}"
            )

    def _create(self, admin: AdminClient, partitions: int) -> None:
        wanted = NewTopic(self.name, partitions, config=TOPIC_SETTINGS)
        try:
            admin.create_topics([wanted], request_timeout=_ADMIN_SECONDS)[self.name].result()
            logger.info("made the topic %s, with %d partitions", self.name, partitions)
        except KafkaException as error:
            if error.args[0].code() != KafkaError.TOPIC_ALREADY_EXISTS:
                raise InputError(
                    f"cannot make the topic {self.name} ({self._clients.explain(error)}); "
                    f"make it yourself, with {partitions} partitions and cleanup.policy=compact"
                ) from None

    def _check_compaction(self, admin: AdminClient) -> None:
        resource = ConfigResource(ResourceType.TOPIC, self.name)
        # Not every account may read a topic's settings.
        with contextlib.suppress(KafkaException, KeyError):
            answer = admin.describe_configs([resource], request_timeout=_ADMIN_SECONDS)[resource]
            if (policy := answer.result()["cleanup.policy"].value) != "compact":
                text = "%s has cleanup.policy=%s, under which checkpoints expire; set it to compact"
                logger.warning(text, self.name, policy)

    def load(
        self, numbers: Iterable[int], check_running: Callable[[], None]
    ) -> Iterator[tuple[int, Ledger, Checkpoint | None]]:
        """Each partition's best checkpoint. It waits for a broker until `check_running` raises."""
        fixed = {
            # The binding wants a group, which this consumer neither joins nor commits to.
            "group.id": self._group,
            "group.instance.id": None,
            "enable.auto.commit": False,
            "enable.partition.eof": True,
            "auto.offset.reset": "earliest",
            "fetch.min.bytes": 1,
            "fetch.wait.max.ms": 10,
        }
        with contextlib.closing(self._clients.make(Consumer, {}, fixed)) as reader:
            # Not knowing the leaders yet, it would back off for half a second in each rebalance.
            with contextlib.suppress(KafkaException):
                reader.list_topics(self.name, timeout=1)
            for number in numbers:
                self.check_partition(number)
                ledger = Ledger(self._clients.address.topic, self._group)
                try:
                    checkpoint = ledger.read(self._records(reader, number, check_running))
                except InputError as error:
                    raise InputError(f"cannot resume from {self.name}: {error}") from None
                yield number, ledger, checkpoint

    def _records(
        self, reader: Consumer, number: int, check_running: Callable[[], None]
    ) -> Iterator[Record]:
        # To the end as it is on arrival: what a writer deletes meanwhile, it has first replaced.
        reader.assign([TopicPartition(self.name, number, OFFSET_BEGINNING)])
        while True:
            check_running()
            if (message := reader.poll(0.1)) is None:
                continue
            if (error := message.error()) is None:
                if message.partition() == number:
                    yield message.key() or b"", message.value()
            elif error.code() != KafkaError._PARTITION_EOF:
                self._clients.check(error, "read checkpoints")
            elif message.partition() == number:
                reader.unassign()
                return

    def save(self, number: int, ledger: Ledger, checkpoint: Checkpoint) -> None:
        """Write a checkpoint, or raise `OSError` and leave the earlier ones as they were."""
        limit = int(self._clients.address.settings.get("message.max.bytes", 1_000_000))
        size = min(_CHUNK_BYTES, max(limit - _KEY_ROOM, limit // 4))
        ledger.write(checkpoint, functools.partial(self._send, number), size)

    @functools.cached_property
    def _producer(self) -> Producer:
        defaults = {"compression.type": "lz4", "message.timeout.ms": 10_000}
        return self._clients.make(Producer, defaults, {"acks": "all", "transactional.id": None})

    def _send(self, number: int, records: Iterable[Record]) -> None:
        producer = self._producer
        outcomes: list[KafkaError | None] = []
        try:
            for sent, (key, value) in enumerate(records, 1):
                producer.produce(
                    self.name, value, key, number, on_delivery=lambda e, _: outcomes.append(e)
                )
                while value and sent - len(outcomes) >= _IN_FLIGHT:
                    producer.poll(0.1)
                if value and any(outcomes):
                    break
        except (KafkaException, BufferError) as error:
            raise OSError(self._clients.explain(error)) from None
        finally:
            producer.flush()
        for failure in filter(None, outcomes):
            raise OSError(self._clients.explain(failure))


def _default_name(topic: str, group: str) -> str:
    """
    >>> _default_name("ticks", "desk"), _default_name("ticks", "rates desk")
    ('ticks.desk.checkpoints', 'ticks.rates-desk-....checkpoints')
    """
    if is_topic(name := f"{topic}.{group}.checkpoints"):
        return name
    stem = re.sub(r"[^\w.-]", "-", f"{topic}.{group}", flags=re.ASCII)[:200]
    return f"{stem}-{zlib.crc32(name.encode(errors='replace')):08x}.checkpoints"

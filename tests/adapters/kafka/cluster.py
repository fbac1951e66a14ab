"""librdkafka's mock cluster on loopback, and what tests put into it and read from it."""

import contextlib
import ctypes

import confluent_kafka as kafka
from confluent_kafka.admin import AdminClient

from tickhawk.adapters.kafka import FeedWriter
from tickhawk.adapters.kafka.address import Address
from tickhawk.adapters.kafka.checkpoint_records import Ledger
from tickhawk.adapters.kafka.checkpoint_topic import CheckpointTopic
from tickhawk.adapters.kafka.clients import Clients

PARTITIONS = 4

QUICK = "session.timeout.ms=2000&heartbeat.interval.ms=100&fetch.wait.max.ms=20"
"""The mock draws every rebalance out to a second less than the session."""

# The binding has no handle on the mock, so it is driven through rdkafka_mock.h.
_LIBRARY = ctypes.CDLL(kafka.cimpl.__file__)


class _Handle(ctypes.c_void_p):
    """Unlike its base, it is not turned into an int when returned."""


def _call(name, *arguments, gives=ctypes.c_int):
    function = _LIBRARY[f"rd_kafka_{name}"]
    function.restype = gives
    return function(*arguments)


class Cluster:
    """It lives in this process while `with` lasts, and serves other processes too.

    Broker 1 leads every partition and group, until `lead` says otherwise.
    """

    def __init__(self, brokers=1):
        self._brokers = brokers

    def __enter__(self):
        settings = _call("conf_new", gives=_Handle)
        assert _call("conf_set", settings, b"log_level", b"0", None, ctypes.c_size_t()) == 0
        self._host = _call("new", 0, settings, None, ctypes.c_size_t(), gives=_Handle)
        self._mock = _call("mock_cluster_new", self._host, self._brokers, gives=_Handle)
        _call("mock_group_initial_rebalance_delay_ms", self._mock, 100)
        self.broker = _call("mock_cluster_bootstraps", self._mock, gives=ctypes.c_char_p).decode()
        assert self.broker.startswith("127.0.0.1:")
        self._producer = None
        return self

    def __exit__(self, *_):
        self._producer = None
        _call("mock_cluster_destroy", self._mock)
        _call("destroy", self._host)

    def set_up(self, up, broker=1):
        """Stop the broker, or start it again with all that it held."""
        assert _call(f"mock_broker_set_{'up' if up else 'down'}", self._mock, broker) == 0

    def lead(self, topic, partition, broker):
        assert (
            _call("mock_partition_set_leader", self._mock, topic.encode(), partition, broker) == 0
        )

    def refuse(self, topic, code):
        """Answer with an error whoever asks about a topic."""
        _call("mock_topic_set_error", self._mock, topic.encode(), code)

    def topic(self, name, *groups, options=QUICK, partitions=PARTITIONS):
        """Make a topic, and its checkpoint topic for each group; give its URL."""
        for topic in (name, *(f"{name}.{group}.checkpoints" for group in groups)):
            assert _call("mock_topic_create", self._mock, topic.encode(), partitions, 1) == 0
            for partition in range(partitions):
                self.lead(topic, partition, 1)
        for group in groups:
            _call("mock_coordinator_set", self._mock, b"group", group.encode(), 1)
        return f"kafka://{self.broker}/{name}?{options}"

    def put(self, topic, records, partition=-1):
        if self._producer is None:
            settings = {"bootstrap.servers": self.broker, "partitioner": "murmur2_random"}
            self._producer = kafka.Producer(settings | {"log_level": 0})
        for key, value in records:
            self._producer.produce(topic, value, key, partition)
        assert self._producer.flush(60) == 0

    def records(self, topic, partition):
        """Every key and value of one partition."""
        settings = {"bootstrap.servers": self.broker, "group.id": "test", "fetch.wait.max.ms": 10}
        found = []
        with contextlib.closing(
            kafka.Consumer(settings | {"enable.partition.eof": True})
        ) as reader:
            # Or it would first ask for an unknown leader's offsets, and back off for 0.5 s.
            reader.list_topics(topic, timeout=60)
            reader.assign([kafka.TopicPartition(topic, partition, kafka.OFFSET_BEGINNING)])
            while not (message := reader.poll(60)).error():
                found.append((message.key(), message.value()))
        assert message.error().code() == kafka.KafkaError._PARTITION_EOF
        return found

    def checkpoint(self, topic, group, partition):
        """What a new owner of the partition would load."""
        return Ledger(topic, group).read(self.records(f"{topic}.{group}.checkpoints", partition))

    def checkpoint_topic(self, url, group):
        topic = CheckpointTopic(Clients(Address.parse(url)), group)
        assert topic.prepare(AdminClient({"bootstrap.servers": self.broker}), PARTITIONS)
        return topic


async def send(url, items, groups=None):
    async with FeedWriter(url, groups) as feed:
        for item in items:
            await feed.send(item)

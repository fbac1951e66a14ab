"""librdkafka's mock cluster on loopback, and what tests put into it and read from it."""

import contextlib

import confluent_kafka as kafka
from confluent_kafka.admin import AdminClient

from tickhawk.adapters.kafka import FeedWriter
from tickhawk.adapters.kafka.address import Address
from tickhawk.adapters.kafka.checkpoint_topic import CheckpointTopic
from tickhawk.adapters.kafka.clients import Clients
from tickhawk.adapters.kafka.ledger import Ledger

PARTITIONS = 4
"""The mock makes each topic with so many, when a producer first asks for it."""

QUICK = "session.timeout.ms=3000&heartbeat.interval.ms=200&fetch.wait.max.ms=20"


class Cluster:
    """It lives in this process until `close`, and serves other processes too."""

    def __init__(self):
        settings = {"test.mock.num.brokers": 1, "log_level": 0, "partitioner": "murmur2_random"}
        self._host = kafka.Producer(settings)
        (broker,) = self._host.list_topics(timeout=60).brokers.values()
        assert broker.host == "127.0.0.1"
        self.broker = f"{broker.host}:{broker.port}"

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    def close(self):
        self._host = None

    def topic(self, name, *groups, options=QUICK):
        """Make a topic, and its checkpoint topic for each group; give its URL."""
        for topic in (name, *(f"{name}.{group}.checkpoints" for group in groups)):
            self._host.list_topics(topic, timeout=60)
        return f"kafka://{self.broker}/{name}?{options}"

    def put(self, topic, records, partition=-1):
        for key, value in records:
            self._host.produce(topic, value, key, partition)
        assert self._host.flush(60) == 0

    def records(self, topic, partition):
        """Every key and value of one partition."""
        settings = {"bootstrap.servers": self.broker, "group.id": "test", "fetch.wait.max.ms": 10}
        found = []
        with contextlib.closing(
            kafka.Consumer(settings | {"enable.partition.eof": True})
        ) as reader:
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

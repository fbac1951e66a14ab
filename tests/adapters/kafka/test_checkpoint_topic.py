from concurrent.futures import Future
from types import SimpleNamespace

import numpy as np
import pytest
from confluent_kafka import KafkaError, KafkaException

from tests.adapters.kafka.cluster import Cluster
from tickhawk.adapters.kafka.address import Address
from tickhawk.adapters.kafka.checkpoint_records import Checkpoint, Position
from tickhawk.adapters.kafka.checkpoint_topic import CheckpointTopic
from tickhawk.adapters.kafka.clients import Clients
from tickhawk.engine.errors import InputError


def at(offset, size=10):
    noise = np.random.default_rng(offset).integers(2**62, size=size)
    return Checkpoint(Position(0, offset), {"A": {"time": noise}}, {"A": [offset, 0, 0]})


def load(topic, number):
    ((_, ledger, checkpoint),) = topic.load([number], lambda: None)
    return ledger, checkpoint


def test_a_state_over_the_message_limit_survives_and_so_does_a_late_write_of_a_stale_owner():
    with Cluster() as cluster:
        url = cluster.topic("ticks", "desk")
        old, new = (cluster.checkpoint_topic(url, "desk") for _ in range(2))
        stale, nothing = load(old, 2)
        old.save(2, stale, at(10))
        new.save(2, load(new, 2)[0], large := at(30, size=300_000))
        old.save(2, stale, at(20))
        _, found = load(new, 2)
        values = [value for _, value in cluster.records(new.name, 2) if value]
    assert nothing is None
    assert (found.position, found.sequences) == (large.position, large.sequences)
    assert (found.streams["A"]["time"] == large.streams["A"]["time"]).all()
    assert max(map(len, values)) < 1_000_000 < sum(map(len, values)) / 2


def test_chunks_follow_a_lower_message_limit():
    with Cluster() as cluster:
        url = cluster.topic("ticks", "desk", options="message.max.bytes=10000")
        topic = cluster.checkpoint_topic(url, "desk")
        topic.save(0, load(topic, 0)[0], at(7, size=10_000))
        assert load(topic, 0)[1].position.offset == 7


class Admin:
    """Stands in for the admin client, since the mock cluster can neither make nor describe."""

    def __init__(self, partitions=0, policy="compact", refusal=None):
        self.partitions, self.policy, self.refusal = partitions, policy, refusal

    def list_topics(self, name, timeout):
        error = None if self.partitions else KafkaError(KafkaError.UNKNOWN_TOPIC_OR_PART)
        topic = SimpleNamespace(error=error, partitions=range(self.partitions))
        return SimpleNamespace(topics={name: topic}, controller_id=1, brokers={1: None})

    def create_topics(self, topics, request_timeout):
        future, (topic,) = Future(), topics
        if self.refusal:
            future.set_exception(KafkaException(KafkaError(self.refusal)))
        else:
            self.partitions, self.policy = topic.num_partitions, topic.config["cleanup.policy"]
            future.set_result(None)
        return {topic.topic: future}

    def describe_configs(self, resources, request_timeout):
        (future := Future()).set_result({"cleanup.policy": SimpleNamespace(value=self.policy)})
        return {resources[0]: future}


def prepare(admin):
    address = Address.parse("kafka://127.0.0.1:1/ticks?checkpoint_topic=kept")
    return CheckpointTopic(Clients(address), "desk").prepare(admin, 6)


def test_a_missing_topic_is_made_compacted_with_a_partition_for_each():
    admin = Admin(policy="delete")
    assert [prepare(admin), prepare(admin)] == [False, True]
    assert (admin.partitions, admin.policy) == (6, "compact")
    assert not prepare(Admin(refusal=KafkaError.TOPIC_ALREADY_EXISTS))


def test_a_topic_that_will_not_do_is_named_with_the_remedy(caplog):
    with pytest.raises(InputError, match=r"cannot make the topic kept.*with 6 partitions"):
        prepare(Admin(refusal=KafkaError.TOPIC_AUTHORIZATION_FAILED))
    with pytest.raises(InputError, match=r"kept has 1 partitions.*at least 6"):
        prepare(Admin(partitions=1))
    assert prepare(Admin(partitions=6, policy="delete"))
    assert "cleanup.policy=delete" in caplog.text

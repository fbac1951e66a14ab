"""A cluster that is partly down, and a worker that has nothing to do."""

import asyncio

from tests.adapters.kafka.cluster import Cluster
from tests.adapters.kafka.test_source import tick, worker
from tests.engine.live.running import running, until
from tests.faults.test_messages import SWELLING
from tickhawk.adapters.kafka.address import Address

OPTIONS = "group.protocol=consumer&reconnect.backoff.max.ms=200&fetch.wait.max.ms=20"


def test_a_partition_whose_leader_is_down_reads_as_down_though_the_group_is_well(caplog):
    async def scenario(cluster):
        url = cluster.topic("ticks", "desk", options=OPTIONS, partitions=2)
        cluster.put("ticks", [(b"A", SWELLING["JSON maps"]()[:900_000]), (b"A", tick(0))], 1)
        cluster.lead("ticks", 1, broker=2)
        async with running(worker(url)) as service:
            await until(lambda: service.engine.totals.events == 1)
            assert service.engine.totals.dropped == {"too_large": 1}
            cluster.set_up(False, broker=2)
            await until(lambda: not service.ready)
            assert "cannot reach the leader of partition 1" in caplog.text
            cluster.lead("ticks", 1, broker=1)
            await until(lambda: service.ready)

    with Cluster(brokers=2) as cluster:
        asyncio.run(scenario(cluster))


def test_a_spare_worker_reads_as_up():
    async def scenario(url):
        async with running(worker(url)) as one, running(worker(url)) as spare:
            await until(lambda: one.ready and spare.ready)

    with Cluster() as cluster:
        url = cluster.topic("ticks", "desk", options=OPTIONS, partitions=1)
        asyncio.run(asyncio.wait_for(scenario(url), 120))


def test_what_a_container_platform_sets_is_not_taken_for_a_setting(monkeypatch):
    theirs = "SERVICE_HOST SERVICE_PORT SERVICE_PORT_TLS PORT PORT_9092_TCP PORT_9092_TCP_ADDR NAME"
    theirs += " BOOTSTRAP_SERVICE_HOST HEADLESS_PORT_9093_TCP_PROTO ENV_KEYSTORE_FILE"
    for name in (*theirs.split(), "SASL_KERBEROS_SERVICE_NAME", "MISPELT"):
        monkeypatch.setenv(f"TICKHAWK_KAFKA_{name}", "x")
    settings = Address.parse("kafka://127.0.0.1:1/ticks").settings
    assert settings.keys() == {"sasl.kerberos.service.name", "mispelt"}

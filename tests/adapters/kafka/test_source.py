import asyncio
import dataclasses
import json
import os
from collections import Counter

import msgpack
import pytest
from confluent_kafka import KafkaError

from tests.adapters.kafka.cluster import PARTITIONS, QUICK, Cluster, send
from tests.engine.live.running import (
    SETTINGS,
    START,
    assert_adds_up,
    flow,
    new_service,
    running,
    until,
)
from tickhawk.adapters.kafka import KafkaSource
from tickhawk.adapters.kafka.checkpoint_records import Checkpoint, Ledger, Position
from tickhawk.adapters.kafka.owned_partitions import OwnedPartitions
from tickhawk.adapters.wire import Encoder, count_ticks
from tickhawk.engine import Engine
from tickhawk.engine.errors import InputError
from tickhawk.engine.ticks import SECOND, Dropped, TickBatch

NEVER = float("inf")


def worker(url, settings=SETTINGS, every=NEVER):
    return new_service([KafkaSource(url, "desk", every)], settings=settings)


def events(*services):
    snapshots = [s for service in services for s in service.overview().snapshots]
    assert len({s.symbol for s in snapshots}) == len(snapshots), "a symbol has two owners"
    return {s.symbol: sum(s.events) for s in snapshots}


def tick(second, **fields):
    return json.dumps({"ts": START + second * SECOND, **fields}).encode()


def test_partitions_move_with_their_state_and_no_tick_is_read_twice():
    async def scenario(cluster):
        # Between them the tests use all three kinds of rebalance.
        url = cluster.topic("ticks", "desk", options=f"{QUICK}&partition.assignment.strategy=range")
        encoder = Encoder()
        first = [m for symbol in "ABCDEFGH" for m in encoder.encode(flow(symbol))]
        counts = dict.fromkeys("ABCDEFGH", len(flow("A")))
        cluster.put("ticks", first)
        async with running(worker(url)) as one:
            await until(lambda: events(one) == counts)
            async with running(worker(url)) as two:
                await until(lambda: events(one, two) == counts and events(one) and events(two))
                assert two.engine.totals.received == 0
                # Only the `seq` that came with the checkpoint can tell these from new messages.
                cluster.put("ticks", first)
                moved = sum(events(two).values())
                await until(lambda: two.engine.totals.dropped == {"duplicate": moved})
        received = one.engine.totals.received + two.engine.totals.received
        kept = [cluster.checkpoint("ticks", "desk", number) for number in range(PARTITIONS)]
        assert sum(checkpoint.position.offset for checkpoint in kept) == received / counts["A"]
        async with running(worker(url, dataclasses.replace(SETTINGS, window=60))) as other:
            await until(lambda: events(other) == counts)
            assert other.engine.totals.received == 0

    with Cluster() as cluster:
        asyncio.run(scenario(cluster))


def test_a_worker_outlives_lost_messages_a_topic_made_anew_and_a_lost_broker(caplog):
    async def scenario(cluster):
        options = "group.protocol=consumer&message.timeout.ms=1000&reconnect.backoff.max.ms=200"
        url = cluster.topic("ticks", "desk", options=options)
        topic, engine = cluster.checkpoint_topic(url, "desk"), Engine(SETTINGS)
        owned = OwnedPartitions("test", engine)
        for number, symbol, offset in ((0, "BEHIND", 1), (1, "AHEAD", 50)):
            owned.take(number, Ledger("ticks", "desk"), None)
            partition = owned.partitions[number]
            engine.feed(*owned.decode(partition, symbol.encode(), tick(0), keyed=True))
            partition.offset, partition.changed = offset, True
            topic.save(number, partition.ledger, await owned.checkpoint(partition))
        # The mock keeps about 5 MB of a partition.
        for second in range(1, 11):
            cluster.put("ticks", [(b"BEHIND", tick(second, pad=os.urandom(450_000).hex()))], 0)
        kept = len(cluster.records("ticks", 0))
        cluster.put(
            "ticks", [(b"AHEAD", tick(5)), (b"AHEAD", None), (None, tick(6, symbol="X"))], 1
        )

        async with running(worker(url, every=0.01)) as service:
            await until(lambda: service.engine.totals.received == kept + 3)
            assert events(service) == {"BEHIND": 1 + kept, "AHEAD": 2}
            assert service.overview().incidents["outage"] == 2
            assert service.engine.totals.dropped == {"malformed": 1, "wrong_key": 1}
            assert_adds_up(service.engine.totals, kept + 3)
            await until(lambda: cluster.checkpoint("ticks", "desk", 1).position == (1, 3))
            cluster.set_up(False)
            service.engine.remove("AHEAD")  # As an eviction does, which calls for a checkpoint.
            await until(lambda: service.overview().incidents["checkpoint_failed"])
            await until(lambda: not service.overview().ready)
            cluster.set_up(True)
            await until(lambda: service.overview().ready)
            await until(lambda: not cluster.checkpoint("ticks", "desk", 1).streams)
        assert f"partition 0 goes from offset 1 to {10 - kept}" in caplog.text
        assert "partition 1 goes from offset 50 back to 0" in caplog.text

    with Cluster() as cluster:
        asyncio.run(scenario(cluster))


def test_a_topic_that_is_forbidden_ends_a_worker_and_a_feed():
    with Cluster() as cluster:
        url = cluster.topic("ticks")
        cluster.refuse("ticks", KafkaError.TOPIC_AUTHORIZATION_FAILED)
        for work in (worker(url).run, lambda: send(url, [])):
            with pytest.raises(InputError, match=r"cannot open the topic.*authorization failed"):
                asyncio.run(work())


def test_replay_produces_a_feed_keyed_by_symbol_or_group(cli, tmp_path):
    counts = {"A": 2, "B": 1, "C": 4500}
    rows = [f"{START + step},{symbol}" for symbol in counts for step in range(counts[symbol])]
    (path := tmp_path / "ticks.csv").write_text("\n".join(["time,symbol", *rows]))
    with Cluster() as cluster:
        options = ("--to", cluster.topic("ticks"), "--group", "AB=A,B", "--min-events", 10_000)
        assert cli("replay", path, *options, "--kernel", "exp").status == 0
        found = [cluster.records("ticks", number) for number in range(PARTITIONS)]
    sent = Counter()
    for number, records in enumerate(found):
        for key, value in records:
            sent[key, number] += count_ticks(value)
    assert sorted((key, count) for (key, _), count in sent.items()) == [(b"AB", 3), (b"C", 4500)]


def test_a_feed_that_loses_its_broker_says_that_it_is_incomplete():
    def items(cluster):
        cluster.set_up(False)
        yield flow("A")

    with Cluster() as cluster, pytest.raises(InputError, match="the feed is incomplete"):
        asyncio.run(send(cluster.topic("ticks", options="message.timeout.ms=200"), items(cluster)))


@pytest.mark.parametrize(
    ("key", "fields", "keyed", "accepted"),
    [
        (b"X", {}, True, True),
        (b"trade 17", {"symbol": "X"}, True, False),
        (b"\xff", {"symbol": "X"}, True, False),
        (None, {"symbol": "X"}, True, False),
        (None, {"symbol": "X"}, False, True),
        (b"pair", {"symbol": "A"}, True, True),
        (b"A", {}, True, False),
        (b"theirs", {"symbol": "X", "group": "theirs"}, True, True),
        (b"theirs", {"symbol": "A", "group": "theirs"}, True, False),
    ],
)
def test_ticks_count_only_under_a_key_that_keeps_their_stream_whole(key, fields, keyed, accepted):
    owned = OwnedPartitions(
        "test", Engine(dataclasses.replace(SETTINGS, groups={"pair": ("A", "B")}))
    )
    owned.take(0, Ledger("ticks", "desk"), None)
    (item,) = owned.decode(owned.partitions[0], key, tick(0, **fields), keyed=keyed)
    assert isinstance(item, TickBatch) if accepted else item == Dropped("wrong_key")


def test_a_stream_stays_in_one_partition_until_it_is_evicted_and_refused_names_are_let_go():
    owned = OwnedPartitions("test", engine := Engine(SETTINGS))
    for number in (0, 1):
        owned.take(number, Ledger("ticks", "desk"), None)

    def deliver(number, key, feed=engine.feed):
        feed(*owned.decode(owned.partitions[number], key, tick(0), keyed=True))
        owned.forget_refused()
        return [partition.streams for partition in owned.partitions.values()]

    assert deliver(0, b"X") == deliver(1, b"X") == [{"X"}, set()]
    assert engine.totals.dropped == {"wrong_key": 1}
    assert deliver(1, b"PAST THE LIMIT", feed=lambda _: None) == [{"X"}, set()]
    engine.remove("X")
    assert deliver(1, b"X") == [set(), {"X"}]
    owned.give_up([1, 3])
    assert engine.symbols == ()


def test_a_new_group_is_made_from_members_of_several_partitions_and_follows_its_key(caplog):
    engine = Engine(dataclasses.replace(SETTINGS, window=60, groups={"pair": ("A", "B")}))
    owned, alone = OwnedPartitions("test", engine), Engine(SETTINGS)
    for number, name in enumerate("ABC"):
        alone.feed(flow(name, 20, seed=number))
        checkpoint = Checkpoint(Position(0, 1), {name: alone.save(name)}, {})
        owned.take(number, Ledger("ticks", "desk"), checkpoint)
    assert engine.symbols == ("C", "pair")
    assert engine.snapshot("pair").events == alone.snapshot("A").events + alone.snapshot("B").events
    assert engine.snapshot("pair").window_events > 250
    assert "'C': window 120.0 (now 60.0): kept all of the state" in caplog.text

    message = msgpack.packb({"symbol": "A", "ts": int(flow("A", start=21).time[0])})
    assert [
        type(item) for item in owned.decode(owned.partitions[2], b"pair", message, keyed=True)
    ] == [TickBatch]
    assert [one.streams for one in owned.partitions.values()] == [set(), set(), {"C", "pair"}]
    assert owned.decode(owned.partitions[1], b"pair", message, keyed=True)[0].reason == "wrong_key"

"""Run this module to write the present version's sample."""

import json
from pathlib import Path

import msgpack
import numpy as np
import pytest

from tests.engine.live.running import SETTINGS, flow
from tickhawk.adapters.kafka.checkpoint_records import VERSION, Checkpoint, Ledger, Position
from tickhawk.engine import Engine
from tickhawk.engine.errors import InputError


def sample(version):
    return Path(__file__).parents[1] / "samples" / f"kafka-checkpoint-v{version}.msgpack"


def at(offset, generation=0):
    return Checkpoint(Position(generation, offset), {"A": {"time": np.arange(offset, 300)}}, {})


def compacted(log):
    """What Kafka keeps in the end: the last value of each key, unless it is a tombstone."""
    last = {key: index for index, (key, _) in enumerate(log)}
    return [log[index] for index in sorted(last.values()) if log[index][1] is not None]


def owner(log):
    ledger = Ledger("ticks", "desk")
    ledger.read(log)
    return ledger


def best(log):
    checkpoint = Ledger("ticks", "desk").read(log)
    return checkpoint and checkpoint.position


def written(*checkpoints):
    log, ledger = [], owner([])
    for checkpoint in checkpoints:
        ledger.write(checkpoint, log.extend, 1000)
    return log


@pytest.mark.parametrize("version", range(1, VERSION + 1))
def test_the_committed_sample_resumes_a_stream(version):
    """It holds `flow("A", 20)` under `SETTINGS`, as `Ledger.write` gave it in 4,096-byte chunks."""
    records = msgpack.unpackb(sample(version).read_bytes())
    checkpoint = Ledger("ticks", "desk").read(records)
    assert len(records) > 1
    assert json.loads(records[0][0])[0] == checkpoint.streams["A"]["version"] == version
    assert (checkpoint.position, checkpoint.sequences) == ((0, 42), {"A": [7, 1, 2]})
    resumed, unbroken = Engine(SETTINGS), Engine(SETTINGS)
    resumed.load("A", checkpoint.streams["A"])
    unbroken.feed(flow("A", 20))
    for engine in (resumed, unbroken):
        engine.feed(flow("A", 20, start=20))
    assert resumed.snapshot("A").events == unbroken.snapshot("A").events
    assert resumed.intensity("A") == pytest.approx(unbroken.intensity("A"), rel=1e-4)


def test_a_write_after_the_upgrade_replaces_the_old_version():
    log = [tuple(record) for record in msgpack.unpackb(sample(1).read_bytes())]
    owner(log).write(at(42), log.extend, 1000)
    assert {json.loads(key)[0] for key, _ in compacted(log)} == {VERSION}


def test_a_stale_owners_late_checkpoint_does_not_undo_a_newer_one():
    log = []
    stale = owner(log)
    stale.write(at(10), log.extend, 1000)
    owner(log).write(at(30), log.extend, 1000)
    stale.write(at(20), log.extend, 1000)
    assert best(log) == best(compacted(log)) == (0, 30)
    owner(log).write(at(40), log.extend, 1000)
    assert len(compacted(log)) == len(written(at(40)))


def test_a_new_generation_outranks_any_offset_before_it():
    assert best(compacted(written(at(200), at(5, generation=1)))) == (1, 5)


def test_a_compacted_topic_holds_one_checkpoint_however_many_were_written():
    assert len(compacted(written(*map(at, range(100))))) == len(written(at(99)))


@pytest.mark.parametrize("seed", range(20))
def test_no_mix_of_owners_and_failures_loses_the_furthest_checkpoint(seed):
    random, log, owners, furthest = np.random.default_rng(seed), [], [], 0

    def send(records):
        for record in records:
            if random.random() < 0.05:
                raise OSError("no broker")
            log.append(record)
            if depth[0] < 2 and random.random() < 0.1:
                act()  # Another owner, in the middle of this one's write.
            assert (best(compacted(log)) or (0, 0))[1] >= furthest

    def act():
        nonlocal furthest
        if not owners or random.random() < 0.3:
            owners.append([owner(log), (best(log) or (0, 0))[1]])
        writer = owners.pop(random.integers(len(owners)))
        writer[1] += int(random.integers(3))
        depth[0] += 1
        try:
            writer[0].write(at(writer[1]), send, 1000)
            furthest = max(furthest, writer[1])
        except OSError:
            pass
        depth[0] -= 1
        owners.append(writer)

    depth = [0]
    for _ in range(12):
        act()
    assert best(log)[1] >= furthest > 0
    owner(log).write(at(100), log.extend, 1000)
    assert len(compacted(log)) == len(written(at(100)))


def test_a_partial_or_damaged_checkpoint_gives_way_to_the_one_before(caplog):
    old, new = written(at(10)), written(at(20))
    assert best(old + new[:-1]) == (0, 10)
    key, value = new[1]
    assert best([*old, *new, (key, value[::-1])]) == (0, 10)
    assert "damaged checkpoint" in caplog.text


def test_other_records_are_left_alone():
    odd = [b"", b"\xff", b"[" * 5000, b"7", b'[1,"ticks","desk",0,99,"x",3,2]']
    log = [(key, b"?") for key in odd]
    Ledger("ticks", "other desk").write(at(50), log.extend, 1000)
    others = list(log)
    assert best(log) is None
    owner(log).write(at(60), log.extend, 1000)
    assert compacted(log)[: len(others)] == others


def test_a_newer_version_is_refused_rather_than_passed_over():
    with pytest.raises(InputError, match=rf"version {VERSION + 1}.*upgrade"):
        best([(json.dumps([VERSION + 1, "ticks", "desk", "anything"]).encode(), b"")])


if __name__ == "__main__":
    source, sent = Engine(SETTINGS), []
    source.feed(flow("A", 20))
    present = Checkpoint(Position(0, 42), {"A": source.save("A")}, {"A": [7, 1, 2]})
    Ledger("ticks", "desk").write(present, sent.extend, 4096)
    with sample(VERSION).open("xb") as file:
        file.write(msgpack.packb(sent))

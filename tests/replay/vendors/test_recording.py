import gzip

import numpy as np
import pytest

from tests.adapters.test_recording import SAMPLE, T0, record
from tests.replay.vendors.reading import saved
from tickhawk.engine.errors import InputError
from tickhawk.engine.ticks import SECOND, Dropped, Outage, TickBatch
from tickhawk.replay import read
from tickhawk.replay.options import ReadOptions


def ticks(*seconds):
    return [TickBatch.of("X", T0 + second * SECOND) for second in seconds]


def timeline(paths, **options):
    told = []
    for item in read(paths, ReadOptions(**options)):
        if isinstance(item, TickBatch):
            told += ((item.time - T0) // SECOND).tolist()
        else:
            told.append("outage" if isinstance(item, Outage) else item.reason)
    return told


@pytest.fixture
def log(tmp_path):
    return tmp_path / "log"


def test_the_committed_sample_replays(cli):
    records = cli("replay", SAMPLE, "--events", "book", "--json").records
    assert {one["symbol"]: one["events"] for one in records} == {
        "BTCUSDT": [1, 1, 0, 0, 1, 0],
        "ÉTH": [0, 0, 1, 0, 0, 0],
    }
    assert records[0]["dropped"] == {"duplicate": 2}


def test_the_order_of_arrival_stands_so_a_late_tick_is_late_again(log, cli):
    record(log, [*ticks(0, 10, 3), Outage(("X",)), *ticks(11)])
    assert timeline(log) == [0, 10, 3, "outage", 11, "outage"]
    (summary,) = cli("replay", log, "--json").records
    assert (summary["events"], summary["late"]) == ([3], 1)


def test_the_time_between_two_runs_is_an_outage_in_one_log_or_two(log, tmp_path):
    record(log, ticks(0, 1))
    record(tmp_path / "next", ticks(50, 51))
    apart = timeline([tmp_path / "next", log])
    record(log, ticks(50, 51))
    assert timeline(log) == apart == [0, 1, "outage", 50, 51, "outage"]


def test_single_ticks_are_joined_into_large_batches(log):
    record(log, [*ticks(*range(2500)), Dropped("stale"), *ticks(*range(2500, 3000))])
    batches = [item for item in read(log) if isinstance(item, TickBatch)]
    assert len(batches) == 2
    assert np.array_equal(TickBatch.concatenate(batches).time, T0 + np.arange(3000) * SECOND)


def test_a_log_cut_at_any_byte_gives_its_whole_records_and_says_so(log):
    ends, data = record(log, ticks(0, 1, 2)), log.read_bytes()
    for size in range(1, len(data)):
        reader = read(saved(log.parent, data[:size]))
        count = sum(len(item) for item in reader if isinstance(item, TickBatch))
        assert count == sum(end <= size for end in ends)
        if size > ends[0]:
            assert ("cut off" in " ".join(reader.notes)) == (size not in ends)


def test_the_command_tells_of_a_cut_also_after_recording_has_resumed(log, cli):
    record(log, ticks(0, 1, 2))
    log.write_bytes(log.read_bytes()[:-5])
    outcome = cli("replay", log, "--json")
    assert outcome.records[0]["events"] == [2]
    assert "cut off, and was read to its last whole record" in outcome.err
    record(log, ticks(9))
    outcome = cli("replay", log, "--json")
    assert outcome.records[0]["events"] == [3]
    assert "a crash cut the log off" in outcome.err


def test_damage_inside_the_log_is_placed_or_skipped(log):
    ends, data = record(log, ticks(0, 1, 2)), bytearray(log.read_bytes())
    data[ends[1] - 3] ^= 1
    log.write_bytes(data)
    with pytest.raises(InputError, match=f"log, byte {ends[0]}: {ends[1] - ends[0]} bytes are dam"):
        timeline(log)
    assert timeline(log, on_error="skip") == ["malformed", 0, "outage", 2, "outage"]


def test_a_compressed_log_reads_up_to_a_cut_in_the_archive(log):
    record(log, ticks(*range(500)))
    packed = gzip.compress(log.read_bytes())
    assert timeline(saved(log.parent, packed)) == [*range(500), "outage"]
    *times, dropped, _ = timeline(saved(log.parent, packed[:-200]), on_error="skip")
    assert (times, dropped) == (list(range(len(times))), "malformed")
    assert 400 < len(times) < 500

import errno
import io
import os
import struct
import zlib
from pathlib import Path

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tickhawk.adapters import recording
from tickhawk.adapters.recording import Damage, Recorder, Start, read_recording
from tickhawk.engine.errors import InputError
from tickhawk.engine.ticks import AMOUNTS, Dropped, Outage, TickBatch

SAMPLE = Path(__file__).parent / "samples" / "recording-v1.ticks"
T0 = 1_750_000_000_123_456_789
ITEMS = [
    TickBatch.of("BTCUSDT", [T0, T0 + 5], side=["buy", "sell"], price=[1.5, 2.5], size=[3, 4]),
    Outage(("BTCUSDT",), T0 + 6, None),
    Dropped("duplicate", 2, "BTCUSDT"),
    TickBatch.of(["ÉTH", "BTCUSDT"], [T0 + 9, T0 + 7], kind=["add", "cancel"], side="bid"),
    Outage(),
]
QUOTES = TickBatch.of(
    "BTCUSDT", [T0 + 10, T0 + 11], "quote", bid=1.5, ask=[2, 2.5], bid_size=3, ask_size=4
)


def plain(item):
    if not isinstance(item, TickBatch):
        return item
    columns = (item.time, item.symbol, item.kind, item.side, *(getattr(item, n) for n in AMOUNTS))
    return item.symbols, *(None if column is None else column.tolist() for column in columns)


def contents(data):
    pieces = (data[at : at + 7] for at in range(0, len(data), 7))
    return [plain(item) for item in read_recording(pieces, "log")]


def record(path, items):
    """Append the items, and give the file's size after each."""
    sizes = []
    with Recorder(path) as recorder:
        for item in items:
            recorder.write(item)
            sizes.append(path.stat().st_size)
    return sizes


def framed(fields):
    payload = msgpack.packb(fields)
    return (
        b"\x93\xa2th"
        + struct.pack(">BIBI", 0xCE, zlib.crc32(payload), 0xC6, len(payload))
        + payload
    )


@pytest.fixture
def log(tmp_path):
    return tmp_path / "log"


def test_version_2_is_read_and_written_as_the_committed_sample(log):
    record(log, [*ITEMS, QUOTES])
    sample = SAMPLE.with_name("recording-v2.ticks").read_bytes()
    assert contents(sample) == [Start(), *map(plain, [*ITEMS, QUOTES])]
    assert log.read_bytes() == sample


def test_version_1_is_read_and_takes_a_book_under_its_own_header(log):
    assert contents(SAMPLE.read_bytes()) == [Start(), *map(plain, ITEMS)]
    log.write_bytes(SAMPLE.read_bytes())
    record(log, [QUOTES])
    assert log.read_bytes().startswith(SAMPLE.read_bytes())
    assert contents(log.read_bytes())[-2:] == [Start(), plain(QUOTES)]


def test_any_msgpack_reader_opens_it():
    header, *records = msgpack.Unpacker(io.BytesIO(SAMPLE.read_bytes()))
    assert header == {"format": "tickhawk-recording", "version": 1}
    assert all(mark == "th" and crc == zlib.crc32(payload) for mark, crc, payload in records)
    ticks = msgpack.unpackb(records[1][2])
    assert np.frombuffer(ticks["time"], "<i8").tolist() == [T0, T0 + 5]


def test_a_large_batch_is_split_and_comes_back_whole(log):
    time = T0 + np.arange(120_000)
    record(log, [TickBatch.of("A", time)])
    _, *batches = read_recording([log.read_bytes()], "log")
    assert len(batches) > 1
    assert np.array_equal(TickBatch.concatenate(batches).time, time)


def test_a_restart_appends_and_marks_the_place(log):
    record(log, ITEMS[:2])
    record(log, [])
    record(log, ITEMS[2:])
    expected = [Start(), *ITEMS[:2], Start(), *ITEMS[2:]]
    assert contents(log.read_bytes()) == list(map(plain, expected))


def test_a_log_cut_at_any_byte_opens_to_its_last_whole_record(log):
    ends, data = record(log, ITEMS), log.read_bytes()
    header = len(recording.MAGIC) + 1
    ends = [header, header + len(framed({"type": "start", "torn_bytes": 0})), *ends]
    for size in range(1, len(data) + 1):
        whole = [end for end in ends if end <= size]
        expected = [Start(), *map(plain, ITEMS)][: max(len(whole) - 1, 0)]
        if size not in ends:
            end = max(whole, default=0)
            expected.append(Damage(end, size - end, at_end=True))
        assert contents(data[:size]) == expected, size


def test_recording_resumes_after_a_cut_at_any_byte(log, monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda _: None)
    data = SAMPLE.read_bytes()
    for size in range(1, len(data)):
        log.write_bytes(data[:size])
        before = contents(data[:size])
        torn = before.pop().size if before and isinstance(before[-1], Damage) else 0
        record(log, ITEMS[:1])
        assert contents(log.read_bytes()) == [*before, Start(torn), plain(ITEMS[0])], size


def test_the_zeros_of_a_power_cut_are_removed_with_a_warning(log, caplog):
    log.write_bytes(SAMPLE.read_bytes() + bytes(4096))
    record(log, ITEMS[:1])
    assert contents(log.read_bytes())[-3:] == [Outage(), Start(4096), plain(ITEMS[0])]
    assert "was cut off" in caplog.text


@settings(derandomize=True, max_examples=100, deadline=None, database=None)
@given(st.integers(len(recording.MAGIC) + 1, SAMPLE.stat().st_size - 1), st.integers(1, 255))
def test_a_changed_byte_costs_one_record_and_is_reported(position, change):
    data = bytearray(SAMPLE.read_bytes())
    expected = contents(data)
    data[position] ^= change
    found = contents(data)
    (at,) = (at for at, item in enumerate(found) if isinstance(item, Damage))
    assert found[at].offset <= position < found[at].offset + found[at].size
    assert found[:at] + found[at + 1 :] == expected[:at] + expected[at + 1 :]


@pytest.mark.parametrize(
    "fields",
    [
        {"kind": b"\x09"},
        {"side": b""},
        {"bid": bytes(16)},
        {"symbol": struct.pack("<i", -1)},
        {"symbols": "AB"},
        {"time": struct.pack("<q", 9 * 10**18)},
        {"type": "news"},
        {"type": "outage", "start": "noon", "end": None},
        {"type": "outage", "symbols": [1], "start": None, "end": None},
        {"type": "dropped", "reason": "late", "count": -1, "symbol": None},
        {"type": "dropped", "reason": "late", "count": 1, "symbol": 5},
    ],
)
def test_a_whole_record_that_makes_no_sense_is_refused(fields):
    good = {"type": "ticks", "symbols": ["A"], "time": bytes(8), "kind": b"\0", "side": b"\0"}
    data = SAMPLE.read_bytes()
    assert contents(data + framed(good))[-1][0] == ("A",)
    with pytest.raises(InputError, match=f"log, byte {len(data)}: the record is not valid"):
        contents(data + framed(good | fields))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"time,price\n1,2\n", "it is not a tickhawk recording"),
        (recording.MAGIC + b"\x03", "a version 3 recording"),
        (SAMPLE.read_bytes() + b"my notes", "holds something else"),
    ],
)
def test_another_file_is_never_written_to(log, content, message):
    log.write_bytes(content)
    with pytest.raises(InputError, match=message):
        Recorder(log)
    assert log.read_bytes() == content


def test_a_place_that_cannot_be_recorded_to_is_named(log, tmp_path):
    with pytest.raises(InputError, match="not a regular file"):
        Recorder(tmp_path)
    with pytest.raises(InputError, match="No such file or directory"):
        Recorder(log / "below")
    with Recorder(log), pytest.raises(InputError, match="another process is recording"):
        Recorder(log)


def test_a_full_disk_leaves_the_log_whole_and_marks_the_loss(log):
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    with Recorder(log) as recorder:
        recorder.write(ITEMS[0])
        resource.setrlimit(resource.RLIMIT_FSIZE, (log.stat().st_size + 20, limits[1]))
        try:
            with pytest.raises(OSError, match=str(errno.EFBIG)):
                recorder.write(ITEMS[1])
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        assert contents(log.read_bytes()) == [Start(), plain(ITEMS[0])]
        recorder.write(ITEMS[2])
    assert contents(log.read_bytes()) == [Start(), plain(ITEMS[0]), Start(), ITEMS[2]]

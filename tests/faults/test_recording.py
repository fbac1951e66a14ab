"""A recording that is rotated, meddled with, or on a disk that hangs."""

import gzip
import os
import random
import threading

import pytest

from tests.adapters.test_recording import SAMPLE, T0
from tests.prometheus import eventually
from tests.replay.vendors.test_recording import ticks, timeline
from tickhawk.adapters.recording import Recorder, background
from tickhawk.adapters.recording.background import BackgroundRecorder
from tickhawk.engine.ticks import SECOND, Dropped, Outage, TickBatch
from tickhawk.replay import read


@pytest.fixture(autouse=True)
def _no_syncing(monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda _: None)


@pytest.fixture
def log(tmp_path):
    return tmp_path / "log"


def record(path, items, **options):
    with Recorder(path, **options) as recorder:
        for item in items:
            recorder.write(item)


def notes(paths):
    reader = read(paths)
    list(reader)
    return " ".join(reader.notes)


def test_a_rotated_set_replays_as_one_log_would_in_any_order_and_compressed(log, tmp_path):
    dice = random.Random(0)
    # Ticks out of order, which a merge by time would put in another order than they came.
    items = [TickBatch.of(dice.choice("AB"), T0 + dice.randrange(99) * SECOND) for _ in range(200)]
    items[::7] = [Outage(("A",))] * len(items[::7])
    for path, options in ((log, {"rotate_size": 1000}), (tmp_path / "whole", {})):
        record(path, items[:120], **options)
        record(path, items[120:], **options)
    parts = sorted(tmp_path.glob("log*"))
    assert len(parts) > 10
    assert max(part.stat().st_size for part in parts) <= 1000
    parts[3].with_name(f"{parts[3].name}.gz").write_bytes(gzip.compress(parts[3].read_bytes()))
    parts[3].unlink()
    expected = timeline(tmp_path / "whole")
    assert timeline(f"{log}*") == timeline(sorted(tmp_path.glob("log*"))[::-1]) == expected
    assert notes(f"{log}*") == ""


def test_a_missing_or_shortened_file_of_a_set_is_an_outage_and_is_named(log):
    record(log, ticks(0, 1, 2, 3), rotate_size=1)
    assert timeline(f"{log}*") == [0, 1, 2, 3, "outage"]
    assert "name a rotated set as 'FILE*'" in notes(log)
    log.with_name("log.000002").unlink()
    assert timeline(f"{log}*") == [0, "outage", 2, 3, "outage"]
    assert "continues a file that is not among those given" in notes(f"{log}*")


def test_a_large_file_of_a_set_that_lost_its_end_leaves_an_outage(log):
    many = TickBatch.of("X", [T0] * 10_000)
    record(log, [many, *ticks(1, 2), many], rotate_size=101_000)
    first = log.with_name("log.000001")
    first.write_bytes(first.read_bytes()[:-5])
    assert timeline(f"{log}*")[10_000:10_003] == [1, "outage", 0]
    assert "the file before it had" in notes(f"{log}*")


def test_rotation_by_time_survives_a_restart_and_goes_on_from_a_version_1_log(log, tmp_path):
    log.write_bytes(SAMPLE.read_bytes())
    log.with_name("log.000007.gz").write_bytes(gzip.compress(b""))
    record(log, ticks(5), rotate_every=10**9)
    assert len(list(tmp_path.iterdir())) == 2
    os.utime(log, (0, 0))
    record(log, ticks(6, 7), rotate_every=10**9)
    rotated = log.with_name("log.000008")
    assert rotated.read_bytes().startswith(SAMPLE.read_bytes())
    assert timeline([log, rotated])[-5:] == [5, "outage", 6, 7, "outage"]


def cut(size):
    return lambda log: os.truncate(log, size(log.stat().st_size))


def replace(content):
    def put(log):
        log.with_name("other").write_bytes(content)
        log.with_name("other").replace(log)

    return put


@pytest.mark.parametrize(
    ("meddle", "expected"),
    [
        (os.remove, [2, 3]),
        (cut(lambda size: 0), [2, 3]),
        (cut(lambda size: size - 5), [0, "outage", 2, 3]),
        (replace(b""), [2, 3]),
        (lambda log: log.rename(log.with_name("log.1")), [0, 1, 2, 3]),
    ],
)
def test_meddling_is_noticed_at_once_and_recording_goes_on(log, caplog, meddle, expected):
    with BackgroundRecorder(Recorder(log)) as recorder:
        for item in ticks(0, 1):
            recorder(item)
        eventually(lambda: log.stat().st_size)
        eventually(lambda: 1 in timeline(log))
        meddle(log)
        eventually(lambda: recorder.incidents["record_failed"] == 1)
        for item in ticks(2, 3):
            recorder(item)
    assert timeline(f"{log}*") == [*expected, "outage"]
    assert "by something else" in caplog.text


def test_a_cut_between_the_check_and_the_write_loses_no_more(log, monkeypatch):
    with Recorder(log) as recorder:
        recorder.write(*ticks(0))
        monkeypatch.setattr(recorder, "check", lambda: os.truncate(log, 0))
        recorder.write(*ticks(1))
    assert (timeline(log), recorder.disturbances) == ([1, "outage"], 1)


def test_someone_elses_file_in_its_place_is_left_alone(log, caplog):
    with Recorder(log) as recorder:
        recorder.write(*ticks(0))
        replace(b"my notes")(log)
        recorder.write(*ticks(1))
    assert log.read_bytes() == b"my notes"
    assert timeline(log.with_name("log.000001")) == [1, "outage"]
    assert "recording to" in caplog.text


def test_ticks_that_come_while_the_folder_is_gone_are_counted_in_the_log(tmp_path):
    (folder := tmp_path / "logs").mkdir()
    with BackgroundRecorder(Recorder(log := folder / "log")) as recorder:
        folder.rename(tmp_path / "away")
        for failures, item in enumerate(ticks(0, 1), 2):
            eventually(lambda: recorder.incidents["record_failed"] == failures - 1)  # noqa: B023
            recorder(item)
        eventually(lambda: recorder.incidents["record_failed"] == 3)
        folder.mkdir()
        recorder(*ticks(2))
    assert Dropped("unrecorded", 2) in list(read(log))
    assert timeline(log)[-2:] == [2, "outage"]


def test_a_disk_that_hangs_holds_nothing_up_and_the_hole_is_marked(log, monkeypatch):
    monkeypatch.setattr(background, "MAX_WAITING_BYTES", 500)
    hanging, mended, refused = threading.Event(), threading.Event(), []

    class Hanging(Recorder):
        def append(self, items):
            hanging.set()
            assert mended.wait(60)
            super().append(items)

    with BackgroundRecorder(Hanging(log)) as recorder:
        assert hanging.wait(60)
        for second in range(100):
            try:
                recorder(*ticks(second))
            except OSError:
                refused.append(second)
        mended.set()
        eventually(lambda: log.stat().st_size)
        recorder(*ticks(100))
    assert 90 < len(refused) < 100
    assert Dropped("unrecorded", len(refused)) in list(read(log))
    assert timeline(log) == [*range(refused[0]), "outage", "unrecorded", 100, "outage"]


def test_a_sources_caveat_is_repeated_by_a_replay(log):
    record(log, ticks(0, 1), rotate_size=1, notes=["the quotes are samples"])
    assert notes(f"{log}*").count("the quotes are samples") == 1

"""The external sort and the merge of streams, against plain sorting."""

import tempfile
import tracemalloc

import numpy as np
import pytest

from tests.replay.files import ticks_of
from tickhawk.engine import Dropped, InputError, Outage, TickBatch
from tickhawk.replay import sorting
from tickhawk.replay.merging import merge
from tickhawk.replay.sorting import Sorter

ORDERS = {
    "sorted": lambda random, count: np.arange(count) // 3,
    "newest first": lambda random, count: np.arange(count)[::-1] // 3,
    "shuffled": lambda random, count: random.integers(0, count, count),
    "jittered": lambda random, count: np.arange(count) + random.integers(0, 50, count),
    "by symbol": lambda random, count: np.arange(count) % (count // 7),
    "all tied": lambda random, count: np.zeros(count, np.int64),
}


@pytest.fixture
def small(monkeypatch):
    for name, value in {"MEMORY_BYTES": 1000, "RUN_TICKS": 256, "PAGE_TICKS": 16}.items():
        monkeypatch.setattr(sorting, name, value)


def flat(items):
    return [part for item in items for part in (ticks_of(item) or [item])]


@pytest.mark.parametrize("order", ORDERS)
def test_any_order_comes_out_sorted(small, order):
    random = np.random.default_rng(0)
    times = ORDERS[order](random, 3000)
    parts = np.split(times, np.sort(random.integers(0, 3000, 40)))
    batches = [
        TickBatch.of(
            random.choice(list("ABC"[: n % 3 + 1]), len(part)), part, price=part if n % 5 else None
        )
        for n, part in enumerate(parts)
    ]
    sorter = Sorter()
    assert sorter.add(batches) is (order in ("sorted", "all tied"))
    found = flat(sorter)
    sorter.close()
    assert [tick.time for tick in found] == sorted(times)
    assert sorted(found, key=repr) == sorted((t for b in batches for t in ticks_of(b)), key=repr)


@pytest.mark.parametrize("order", ORDERS)
def test_memory_is_a_small_part_of_the_data(monkeypatch, order):
    for name, value in {"MEMORY_BYTES": 2**16, "RUN_TICKS": 2**13, "PAGE_TICKS": 2**7}.items():
        monkeypatch.setattr(sorting, name, value)
    times, sorter = ORDERS[order](np.random.default_rng(0), 2**19), Sorter()
    tracemalloc.start()
    sorter.add(TickBatch.of("A", part) for part in np.split(times, 64))
    count = sum(map(len, sorter))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    sorter.close()
    assert count == len(times)
    assert peak < times.nbytes / 3


def test_outages_keep_their_place_in_time_and_drops_are_summed():
    sorter, gap, halt = Sorter(), Outage(("A",)), Outage(("B",), start=2)
    sorter.add([TickBatch.of("A", [1, 4]), gap, Dropped("stale"), TickBatch.of("A", [6])])
    sorter.add([halt, TickBatch.of("B", [5, 2, 3]), Dropped("stale", 2)])
    found = [getattr(part, "time", part) for part in flat(sorter)]
    assert found == [1, 2, halt, 3, 4, gap, 5, 6, Dropped("stale", 3)]


def test_no_room_to_spill_is_explained(small, monkeypatch, tmp_path):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "gone"))
    with pytest.raises(InputError, match=r"TMPDIR.*--order file"):
        Sorter().add([TickBatch.of("A", np.arange(1000))])


def test_merging_keeps_each_streams_own_order():
    gap = Outage(("A",))
    arrivals = [TickBatch.of("A", [1, 5, 3]), gap, TickBatch.of("A", [4, 8])]
    found = flat(merge([arrivals, [], [TickBatch.of("B", [2, 6]), TickBatch.of("B", [7, 9])]]))
    assert [getattr(part, "time", part) for part in found] == [1, 2, 5, 3, gap, 4, 6, 7, 8, 9]


@pytest.mark.parametrize("way", ["sorted", "merged"])
@pytest.mark.parametrize("span", [1, 7, 400])
def test_ties_put_files_of_trades_first_and_else_keep_their_order(small, way, span):
    random, files = np.random.default_rng(span), []
    for at, kinds in enumerate([["quote"], ["trade"], ["add", "trade"], ["trade"]]):
        time, number = random.integers(0, span, 700), np.arange(700) + 1000 * at
        time = np.sort(time) if way == "merged" or at % 2 else time
        kind = np.resize(kinds, 700)
        files.append(TickBatch.of("A", time, kind, price=number, ask_size=None if at else number))
    streams = [[file[start : start + 90] for start in range(0, 700, 90)] for file in files]
    sorter = Sorter()
    for stream in streams:
        sorter.add(stream)
    found = TickBatch.concatenate(list(sorter if way == "sorted" else merge(streams)))
    sorter.close()
    expected = TickBatch.concatenate([files[at] for at in (1, 3, 0, 2)])
    expected = expected[np.argsort(expected.time, kind="stable")]
    np.testing.assert_equal(found.amounts, expected.amounts)

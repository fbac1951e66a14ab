"""The top of the book from files that state it, and what a reader says that its ticks carry."""

import io
import sys
import zipfile

import numpy as np
import pytest

from tests.market_data import market_file
from tests.replay.vendors.reading import Reading, saved
from tests.replay.vendors.test_itch import XYZ, message
from tickhawk.adapters.recording import Recorder
from tickhawk.engine.ticks import Dropped, TickBatch
from tickhawk.replay import ReadOptions, input_file, read

UNKNOWN = (None,) * 4
LOBSTER = "XYZ_2012-06-21_34200000_57600000_{}_1.csv"
MESSAGES = [
    "34200.1,1,1,100,1000000,1",
    "34200.2,1,2,200,1010000,-1",
    "34200.3,6,0,50,1005000,-1",
    "34200.4,4,2,50,1010000,-1",
    "34200.5,3,1,100,1000000,1",
]
LEVELS = [
    "9999999999,0,1000000,100",
    "1010000,200,1000000,100",
    "1010000,200,1000000,100",
    "1010000,150,1000000,100",
    "1010000,150,-9999999999,0",
]
TOPS = [(100, None, 100, None), (100, 101, 100, 200), (100, 101, 100, 150), (None, 101, None, 150)]


def with_book(paths, **options):
    """A reading with the book, checked to be the same otherwise as one without."""
    reading, plain = Reading(paths, book=True, **options), Reading(paths, **options)
    assert (reading.ticks, reading.drops) == (plain.ticks, plain.drops)
    assert reading.outages == plain.outages
    assert set(plain.tops) <= {UNKNOWN}
    return reading


def lobster(folder, messages=MESSAGES, levels=LEVELS):
    files = {"message": messages, "orderbook": levels}
    return [saved(folder, "\n".join(rows) + "\n", LOBSTER.format(n)) for n, rows in files.items()]


@pytest.mark.parametrize("given", ["messages", "both", "zip", "member"])
def test_lobster_finds_its_orderbook_file(tmp_path, given):
    both, archive = lobster(tmp_path), tmp_path / "day.zip"
    with zipfile.ZipFile(archive, "w") as packed:
        for path in both:
            packed.write(path, f"day/{path.name}")
    paths = {"messages": both[0], "both": both, "zip": archive, "member": f"{archive}:*message*"}
    assert with_book(paths[given]).tops == TOPS


def test_lobster_stays_in_step_across_blocks_and_bad_rows(tmp_path, monkeypatch):
    monkeypatch.setattr(input_file, "BLOCK_BYTES", 500)
    messages = [f"{34200 + n},1,{n},{n},1000000,1" for n in range(1, 400)]
    messages[100], messages[200] = "34301,9,1,1,1,1", "cut"
    levels = [f"1010000,7,1000000,{n}" for n in range(1, 400)]
    levels[300] = "1010000,7,x,1"
    reading = with_book(lobster(tmp_path, messages, levels), on_error="skip")
    sizes = [None if tick.size == 301 else tick.size for tick in reading.ticks]
    assert [top[2] for top in reading.tops] == sizes
    assert (len(sizes), "no number" in reading.notes) == (397, True)


@pytest.mark.parametrize(
    ("levels", "tops", "said"),
    [
        (LEVELS[:2], [*TOPS[:2], UNKNOWN, UNKNOWN], "has fewer rows"),
        (LEVELS * 2, TOPS, "has more rows"),
        (["1020000,1,990000,1"] * 5, [UNKNOWN] * 4, "does not show the order of line 1"),
        (["1,2"] * 5, [UNKNOWN] * 4, "cannot be read"),
    ],
)
def test_an_orderbook_file_that_does_not_fit_is_named(tmp_path, levels, tops, said):
    reading = with_book(lobster(tmp_path, levels=levels)[0])
    assert reading.tops == tops
    assert said in reading.notes


def test_lobster_without_its_orderbook_file_says_so(tmp_path):
    messages, levels = lobster(tmp_path)
    levels.unlink()
    assert f"{levels.name} is not beside it" in with_book(messages).notes


def test_the_mid_price_moves_of_amzn():
    batch = TickBatch.concatenate(with_book(market_file("lobster/*AMZN*.zip")).items)
    moves = np.diff((batch.bid + batch.ask)[np.diff(batch.time, append=0) != 0])
    assert ((moves > 0).sum(), (moves < 0).sum()) == (13_200, 13_401)


VENDORS = {
    "tardis": (
        "exchange,symbol,timestamp,local_timestamp,ask_amount,ask_price,bid_price,bid_amount\n"
        "x,A,1700000000000001,1700000000000005,4,11,10,5\n"
        "x,A,1700000000000002,1700000000000006,,,10,3\n",
        [(10, 11, 5, 4), (10, None, 3, None)],
    ),
    "histdata": (
        "20200101 170000065,1.25,1.5,0\n20200101 170010447,1.25,1.75,0\n",
        [(1.25, 1.5, None, None), (1.25, 1.75, None, None)],
    ),
    "metatrader": (
        "<DATE>\t<TIME>\t<BID>\t<ASK>\t<LAST>\t<VOLUME>\t<FLAGS>\n"
        "2024.01.02\t10:00:00.100\t10\t11\t\t\t6\n"
        "2024.01.02\t10:00:00.200\t\t\t11\t1\t56\n"
        "2024.01.02\t10:00:00.300\t\t12\t\t\t4\n",
        [(10, 11, None, None), UNKNOWN, (10, 12, None, None)],
    ),
}


@pytest.mark.parametrize("vendor", VENDORS)
def test_vendors_quotes(tmp_path, vendor):
    text, tops = VENDORS[vendor]
    assert with_book(saved(tmp_path, text)).tops == tops


def carried(reader):
    return reader.carries_book, reader.carries_orders


@pytest.mark.parametrize("order", ["time", "file"])
def test_a_reader_tells_what_its_ticks_carry_and_then_gives_them_all(tmp_path, order):
    quotes = saved(tmp_path, VENDORS["tardis"][0], "quotes")
    trades = saved(tmp_path, "time,price\n1700000000,9\nx,9\n1700000001,9\n", "trades")
    with Recorder(log := tmp_path / "log") as recorder:
        recorder.write(TickBatch.of("A", [1]))
        recorder.write(TickBatch.of("B", [2], "add", bid=1))
    for paths, more, expected in [
        (lobster(tmp_path), {}, (True, True)),
        (lobster(tmp_path), {"book": False}, (False, True)),
        ([trades], {}, (False, False)),
        ([trades, quotes], {}, (True, False)),
        ([log], {}, (True, True)),
        ([log], {"symbols": ["A"]}, (False, False)),
    ]:
        options = {"book": True, "order": order, "on_error": "skip"} | more
        reader, unasked = read(paths, ReadOptions(**options)), Reading(paths, **options)
        assert carried(reader) == expected
        assert sum(len(b) for b in reader if isinstance(b, TickBatch)) == len(unasked.ticks)
        assert sorted(reader.notes) == sorted(unasked.notes.splitlines())


def test_of_a_streamed_pipe_only_the_first_ticks_tell(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(VENDORS["tardis"][0].encode())))
    reader = read("-", ReadOptions(book=True, order="file"))
    assert carried(reader) == (True, None)
    assert sum(map(len, reader)) == 2


def test_looking_into_a_pipe_leaves_its_cut_to_the_reading(monkeypatch):
    start = message("R", 0, XYZ) * 2 + message("A", 1, 1, b"B", 300, XYZ, 100_000)[:-3]
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(start)))
    reader = read("-", ReadOptions(book=True, on_error="skip"))
    assert reader.carries_book is None
    assert Dropped("malformed") in list(reader)


def test_a_recordings_book_is_left_out_unless_it_is_wanted(tmp_path):
    with Recorder(tmp_path / "log") as recorder:
        recorder.write(TickBatch.of("A", [1], "quote", bid=1, ask=2, bid_size=3, ask_size=4))
    assert with_book(tmp_path / "log").tops == [(1, 2, 3, 4)]


def test_inspect_shows_the_book(tmp_path, cli):
    messages, _ = lobster(tmp_path)
    (found,) = cli("inspect", messages, "--json").records
    assert found["symbols"][0]["book"] == {"sound": 2, "crossed": 0, "one_sided": 2}
    assert [tick["ask_size"] for tick in found["first_ticks"]] == [None, 200, 150, 150]
    assert "book" not in found["options"]
    assert "bid below ask" in cli("inspect", messages).out

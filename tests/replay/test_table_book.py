"""The top of the book from any table of quotes."""

import numpy as np
import pytest

from tests.market_data import market_file
from tests.replay.test_book import UNKNOWN, with_book
from tests.replay.vendors.reading import saved
from tickhawk.engine.ticks import TickBatch
from tickhawk.replay import input_file

TABLES = {
    "an empty side stays empty": (
        "bid,ask,bid_size,ask_size",
        ["10,11,5,4", "10,,5,", "10,9999999999,5,0", "10,0,5,0"],
        [(10, 11, 5, 4), *[(10, None, 5, None)] * 3],
    ),
    "sizes that are all 0 are unknown": (
        "bid,ask,bid_size,ask_size",
        ["10,11,0,0", "10,12,0,0"],
        [(10, 11, None, None), (10, 12, None, None)],
    ),
    "a spread's prices pass through 0": (
        "bid,ask,bid_size,ask_size",
        ["-1,0,5,4", "0,2,5,4"],
        [(-1, 0, 5, 4), (0, 2, 5, 4)],
    ),
    "a cell that is no number costs no tick": (
        "bid,ask",
        ["10,11", "oops,11", "10,12"],
        [(10, 11, None, None), (None, 11, None, None), (10, 12, None, None)],
    ),
    "one side a row, for each symbol": (
        "symbol,bid,bid_size,ask,ask_size",
        ["AA,10,5,0,0", "BB,0,0,21,1", "AA,0,0,11,4", "BB,20,2,0,0", "AA,10,0,0,0"],
        [
            (10, None, 5, None),
            (None, 21, None, 1),
            (10, 11, 5, 4),
            (20, 21, 2, 1),
            (None, 11, None, 4),
        ],
    ),
    "words name the side": (
        "type,price,size",
        ["BID,10,5", "ASK,11,4", "TRADE,11,1", "ASK,11,3", "BID,0,0"],
        [(10, None, 5, None), (10, 11, 5, 4), UNKNOWN, (10, 11, 5, 3), (None, 11, None, 3)],
    ),
    "changes of orders are no best quotes": (
        "action,side,price,size",
        ["created,bid,10,5", "changed,bid,10,4", "deleted,bid,10,4"],
        [UNKNOWN] * 3,
    ),
    "nor are levels": (
        "type,side,level,price,size",
        ["quote,bid,1,10,5", "quote,bid,2,9,4", "quote,ask,1,11,4"],
        [UNKNOWN] * 3,
    ),
}


def table(folder, header, rows, step=1, name="file"):
    lines = [f"{1_700_000_000 + step * n}.5,{row}" for n, row in enumerate(rows)]
    return saved(folder, "\n".join([f"time,{header}", *lines, ""]), name)


@pytest.mark.parametrize("case", TABLES)
def test_tables(tmp_path, case):
    header, rows, tops = TABLES[case]
    assert with_book(table(tmp_path, header, rows)).tops == tops


def test_a_side_is_carried_across_blocks(tmp_path, monkeypatch):
    monkeypatch.setattr(input_file, "BLOCK_BYTES", 100)
    rows = [f"{100 + n},," if n % 9 else f",{900 - n}," for n in range(200)]
    tops = with_book(table(tmp_path, "bid,ask,note", rows)).tops
    assert [top[1] for top in tops] == [900 - n // 9 * 9 for n in range(200)]


def test_what_may_make_a_book_wrong_is_said(tmp_path):
    backwards = table(tmp_path, "bid,ask", ["10,", ",11", "9,"], step=-1)
    assert "sort the file by time" in with_book(backwards).notes
    venues = table(tmp_path, "bid,ask,exchange", ["10,11,N", "9,12,P"] * 3)
    assert "keep the rows of one venue" in with_book(venues).notes


@pytest.mark.parametrize("order", ["time", "file"])
def test_trades_come_before_the_quotes_of_their_time_and_have_no_book(tmp_path, order):
    quotes = table(tmp_path, "bid,ask", ["10,11", "10,12"], name="quotes")
    trades = table(tmp_path, "price,size", ["11,1", "12,1"], name="trades")
    reading = with_book([quotes, trades], symbol="A", order=order)
    assert [tick.kind for tick in reading.ticks] == ["trade", "quote"] * 2
    assert reading.tops == [UNKNOWN, (10, 11, None, None), UNKNOWN, (10, 12, None, None)]


def test_real_quotes_of_one_side_a_row():
    batch = TickBatch.concatenate(with_book(market_file("lean/*quote.zip"), time_unit="ms").items)
    assert np.isnan(batch.bid + batch.ask + batch.bid_size + batch.ask_size).sum() == 1
    assert 100 <= np.nanmedian(batch.ask - batch.bid) <= 1000

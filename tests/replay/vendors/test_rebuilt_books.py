"""Books that are rebuilt from orders or levels, against slow versions that search a dictionary."""

import random
from itertools import groupby

import numpy as np
import pytest

from tests.market_data import market_file
from tests.replay.test_book import with_book
from tests.replay.vendors.reading import best, saved
from tests.replay.vendors.test_databento import BOOK, dbn, metadata, record, transcoded
from tests.replay.vendors.test_itch import XYZ, busy_day, message, textbook
from tickhawk.replay import framing, input_file
from tickhawk.replay.books import databento as databento_books
from tickhawk.replay.books.changes import CHANGE, SET
from tickhawk.replay.books.levels import Levels
from tickhawk.replay.formats import databento


@pytest.fixture(params=["whole", "in small chunks"])
def chunks(request, monkeypatch):
    if request.param != "whole":
        monkeypatch.setattr(framing, "CHUNK_BYTES", 1000)
        monkeypatch.setattr(input_file, "BLOCK_BYTES", 4000)
        monkeypatch.setattr(databento, "_CHUNK_RECORDS", 17)
        monkeypatch.setattr(databento_books, "_HELD_ROWS", 5)


def pair(bid, ask, bid_size, ask_size):
    bid, ask = (dbn.UNDEF_PRICE if px is None else round(px * 10**9) for px in (bid, ask))
    return dbn.BidAskPair(bid_px=bid, ask_px=ask, bid_sz=bid_size, ask_sz=ask_size)


def encoded(tmp_path, encoding, schema, records):
    data = metadata(schema) + b"".join(records)
    if encoding != "dbn":
        data = transcoded(data, pretty_px=encoding == "csv", pretty_ts=encoding == "csv")
    return saved(tmp_path, data)


@pytest.mark.parametrize("prices", [12, 10**6])
def test_itch(tmp_path, chunks, prices):
    data, tops = b"".join(busy_day(1500, book=100, prices=prices)), []
    textbook(data, tops=tops)
    assert with_book(saved(tmp_path, data)).tops == tops


def test_itch_follows_the_book_through_a_halt_and_an_auction(tmp_path):
    sent = [
        message("A", 1, 1, b"B", 300, XYZ, 100_000),
        message("H", 2, XYZ, b"H"),
        message("A", 3, 2, b"S", 500, XYZ, 110_000),
        message("C", 4, 1, 100, b"N", 105_000),
        message("H", 5, XYZ, b"T"),
        message("C", 6, 2, 50, b"Y", 109_000),
        message("D", 7, 99),
    ]
    reading = with_book(saved(tmp_path, b"".join(sent)))
    assert reading.tops == [(10, None, 300, None), *[(10, 11, 200, 450)] * 2]
    assert "orders from before its start" in reading.notes


def test_the_simulated_itch_day():
    path, tops = market_file("itch/SIMULATED*"), []
    textbook(path.read_bytes(), tops=tops)
    assert with_book(path).tops == tops


def last_of_each_time(times, tops):
    return dict(zip(times, tops, strict=True))


def slow_mbo(data):
    """The resting orders after the last record of each time, by way of the vendor's decoder."""
    decoder, orders = dbn.DBNDecoder(), {}
    decoder.write(data)
    for time, group in groupby(decoder.decode()[1:], lambda one: one.ts_event):
        for one in group:
            key, action = (one.publisher_id, one.order_id), str(one.action)
            if action == "R":
                orders = {key: order for key, order in orders.items() if key[0] != one.publisher_id}
            elif action in "AM":
                orders[key] = {"B": "buy", "A": "sell"}[str(one.side)], one.price / 1e9, one.size
            elif action == "C" and key in orders:
                side, price, size = orders.pop(key)
                orders.update({key: (side, price, size - one.size)} if size > one.size else {})
        yield time, orders


def order_flow(count):
    """Two publishers' adds, cancels, changes and fills, with a clearing now and then."""
    rng, resting, sent = random.Random(2), {}, []
    for ns in range(1, count):
        if not resting or rng.random() < 0.4:
            side, publisher = rng.choice("BA"), rng.choice([1, 2])
            price, size = (
                10.0 + rng.randrange(1, 9) * (1 if side == "A" else -1),
                rng.randrange(1, 9),
            )
            resting[ns] = side, price, size, publisher
            sent.append(record(ns, f"A{side}", price, size, ns, publisher=publisher))
            continue
        side, price, size, publisher = resting.pop(order := rng.choice(list(resting)))
        part, what = rng.randrange(1, size + 1), rng.choice([*"CMPTU" * 20, "R"])
        steps = [(f"C{side}", price, part)]
        if what in "MPU" and part < size:
            price += 0.5 * (what == "P")
            steps = [(f"M{side}", price, size - part)]
        if what in "TU":
            steps[:0] = [("TB" if side == "A" else "TA", price, part), (f"F{side}", price, part)]
        if part < size:
            resting[order] = side, price, size - part, publisher
        if what == "R":
            steps = [("RN", None, 0)]
            resting = {key: one for key, one in resting.items() if one[3] != publisher}
        sent += [record(ns, *step, order, publisher=publisher) for step in steps]
    return sent


@pytest.mark.parametrize("encoding", ["dbn", "csv", "raw csv"])
def test_databento_by_order_with_two_publishers(tmp_path, chunks, encoding):
    sent = order_flow(500)
    reading = with_book(encoded(tmp_path, encoding, "mbo", sent))
    found = last_of_each_time([tick.time for tick in reading.ticks], reading.tops)
    slow = slow_mbo(metadata() + b"".join(sent))
    assert found == {time: best(orders.values()) for time, orders in slow if time in found}
    assert len(found) > 450


def test_a_trades_book_shows_its_fill_and_a_move_is_two_steps(tmp_path):
    reading = with_book(encoded(tmp_path, "dbn", "mbo", BOOK))
    assert reading.tops[:2] == [(10, 10.5, 5, 9), (10, 10.5, 5, 7)]
    assert reading.tops[8:10] == [(10, None, 8, None), (10, 10.75, 8, 6)]
    assert reading.tops[-1] == (10, None, 2, None)


def test_the_real_cme_book():
    import zstandard

    path = market_file("databento/esh4*")
    reading = with_book(path)
    found = last_of_each_time([tick.time for tick in reading.ticks], reading.tops)
    trades = [tick.time for tick in reading.ticks if tick.kind == "trade"]
    checked = {*trades[::30], *list(found)[::500]}
    with zstandard.open(path) as file:
        slow = {t: best(orders.values()) for t, orders in slow_mbo(file.read()) if t in checked}
    assert slow == {time: found[time] for time in checked}
    assert "before its start" not in reading.notes


@pytest.mark.parametrize("encoding", ["dbn", "csv", "raw csv"])
def test_databento_by_price(tmp_path, encoding):
    sent = [
        record(1, "AB", 10.0, 5, levels=pair(10, None, 5, 0)),
        record(2, "AA", 11.0, 4, levels=pair(10, 11, 5, 4)),
        record(3, "TB", 11.0, 4, levels=pair(10, 11, 5, 4)),
        record(3, "CA", 11.0, 4, levels=pair(10, 12, 5, 7)),
        record(4, "MB", 10.0, 2, levels=pair(10, 12, 2, 7)),
    ]
    tops = with_book(encoded(tmp_path, encoding, "mbp-1", sent)).tops
    assert tops == [(10, None, 5, None), (10, 11, 5, 4), (10, 12, 5, 7), (10, 12, 2, 7)]


def test_ten_levels_give_their_first(tmp_path):
    levels = [pair(10 - depth, 11 + depth, 1 + depth, 2) for depth in range(10)]
    sent = [record(1, "AB", 8.0, 3, kind=dbn.MBP10Msg, levels=levels)]
    for encoding in ("dbn", "csv"):
        assert with_book(encoded(tmp_path, encoding, "mbp-10", sent)).tops == [(10, 11, 1, 2)]


@pytest.mark.parametrize("encoding", ["dbn", "csv"])
def test_tbbo_gives_what_each_trade_leaves_of_the_book_before_it(tmp_path, encoding):
    trades = [("TB", 11.0, 1), ("TA", 10.0, 5), ("TB", 12.0, 1), ("TN", 10.5, 9), ("TN", 11.0, 1)]
    sent = [record(ns, *one, levels=pair(10, 11, 5, 4)) for ns, one in enumerate(trades, 1)]
    reading = with_book(encoded(tmp_path, encoding, "tbbo", sent))
    assert reading.tops == [
        (10, 11, 5, 3),
        (None, 11, None, 4),
        (10, None, 5, None),
        (10, 11, 5, 4),
        (10, 11, 5, None),
    ]
    assert "from before each trade" in reading.notes


def test_trades_alone_have_no_book(tmp_path):
    sent = [record(1, "TB", 11.0, 1, kind=dbn.TradeMsg)]
    reading = with_book(encoded(tmp_path, "dbn", "trades", sent))
    assert (reading.items[0].bid, "before each trade" in reading.notes) == (None, False)


def test_a_top_of_book_feed_by_order_replaces_its_side(tmp_path):
    quotes = [("AB", 10.0, 5), ("AA", 11.0, 4), ("AB", 9.0, 2), ("AA", None, 0)]
    sent = [record(ns, *one, 0, flags=64) for ns, one in enumerate(quotes, 1)]
    tops = with_book(encoded(tmp_path, "dbn", "mbo", sent)).tops
    assert tops[1:] == [(10, 11, 5, 4), (9, 11, 2, 4), (9, None, 2, None)]


def test_rows_that_wait_for_a_fill_come_before_damage_and_a_cut(tmp_path):
    data = metadata() + b"".join(BOOK[:5]) + b"\xff" * 56 + b"".join(BOOK[5:])
    reading = with_book(saved(tmp_path, data[:-9]), on_error="skip", order="file")
    assert reading.outages == [2, len(reading.ticks)]


def level_changes(count):
    """Tardis' incremental_book_L2 of two symbols, and the top after each row that is a tick."""
    rng, books, tops = random.Random(3), {}, []
    lines = ["exchange,symbol,timestamp,local_timestamp,is_snapshot,side,price,amount"]
    fresh = set()
    for step in range(count):
        symbol, time = rng.choice("AB"), 1_700_000_000_000_000 + step
        snapshot = symbol not in books or (symbol not in fresh and rng.random() < 0.01)
        (fresh.add if snapshot else fresh.discard)(symbol)
        book = books[symbol] = {} if snapshot else books[symbol]
        for _ in range(6 if snapshot else 1):
            side, away, size = (
                rng.choice(["bid", "ask"]),
                rng.randrange(1, 30),
                rng.randrange(3) / 4,
            )
            level = ("buy", 100 - away / 2) if side == "bid" else ("sell", 100 + away / 2)
            changed, book[level] = book.get(level, 0) != size, size
            lines.append(
                f"x,{symbol},{time},{time},{str(snapshot).lower()},{side},{level[1]},{size}"
            )
        if changed and not snapshot:
            tops.append(best((*level, size) for level, size in book.items()))
    return "\n".join(lines) + "\n", tops


def test_tardis_levels(tmp_path, chunks):
    text, tops = level_changes(1500)
    reading = with_book(saved(tmp_path, text))
    assert reading.tops == tops
    assert reading.outages


def test_levels_that_come_in_order_stay_shallow_and_their_room_is_used_again():
    levels, changes = Levels(), np.zeros(4000, CHANGE)
    changes["row"], changes["side"], changes["how"] = np.arange(4000), 2, SET
    changes["size"][:2000] = 1
    for start in range(5):
        changes["price"] = np.tile(np.arange(2000.0), 2) + 2000 * start
        tops = levels.follow(changes, np.zeros(4000, int), np.arange(1))
        assert np.array_equal(tops[1, 2000:-1], changes["price"][2001:])
    assert len(levels._nodes) == 4001
    levels.follow(changes[:2000], np.zeros(0, int), np.arange(1))

    def depth(node):
        return node and 1 + max(map(depth, levels._links[2 * node : 2 * node + 2]))

    assert 11 <= depth(levels._links[-2]) < 50

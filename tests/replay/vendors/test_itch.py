import datetime as dt
import gzip
import random
import struct
from collections import Counter

import pytest

from tests.market_data import market_file
from tests.replay.vendors.reading import Reading, Tick, best, saved
from tickhawk.engine.errors import InputError
from tickhawk.engine.ticks import Outage
from tickhawk.replay import framing
from tickhawk.replay.books.orders import Orders

BODIES = {
    "S": "c",
    "R": "8s20x",
    "H": "8sc5x",
    "A": "QcI8sI",
    "F": "QcI8sI4x",
    "E": "QI8x",
    "C": "QI8xcI",
    "X": "QI",
    "D": "Q",
    "U": "QQII",
    "P": "QcI8sI8x",
    "Q": "Q8sI8xc",
}
XYZ = b"XYZ     "
OPEN = 34_200 * 10**9
MIDNIGHT = int(dt.datetime(2019, 1, 30, 5, tzinfo=dt.UTC).timestamp()) * 10**9


def message(letter, ns, *fields, locate=1, prefixed=True):
    head = letter.encode() + struct.pack(">HH", locate, 0) + (OPEN + ns).to_bytes(6)
    body = head + struct.pack(f">{BODIES[letter]}", *fields)
    return struct.pack(">H", len(body) * prefixed) + body


def textbook(data, midnight=MIDNIGHT, tops=None):
    """The ticks of a file that has only the types in `BODIES`, by way of a dictionary.

    `tops` gains the top of the book after each.
    """
    at, names, book, ticks = 0, {}, {}, []

    def note_top():
        if tops is not None:
            tops.append(best(order for key, order in book.items() if key[0] == locate))

    while at < len(data):
        letter, locate, time = chr(data[at + 2]), data[at + 3 : at + 5], data[at + 7 : at + 13]
        fields = struct.unpack_from(f">{BODIES[letter]}", data, at + 13)
        at += 13 + struct.calcsize(f">{BODIES[letter]}")
        key, told = (locate, fields[0]), []
        side, price, left = book.get(key, ("unknown", None, 0))
        if letter == "R":
            names[locate] = fields[0].decode().strip()
        elif letter in "AF":
            book[key] = {b"B": "buy", b"S": "sell"}[fields[1]], fields[4] / 1e4, fields[2]
            told = [("add", *book[key])]
        elif letter == "P":
            told = [("trade", "unknown", fields[4] / 1e4, fields[2])]
        elif letter in "EXDU":
            shares = fields[1] if letter in "EX" else left
            book.pop(key, None)
            if shares < left:
                book[key] = side, price, left - shares
            told = [("cancel", side, price, shares)]
            if letter == "E":
                told = [("trade", {"buy": "sell", "sell": "buy"}.get(side, side), price, shares)]
            if letter == "U":
                note_top()
                book[locate, fields[1]] = side, fields[3] / 1e4, fields[2]
                told.append(("add", *book[locate, fields[1]]))
        if told:
            note_top()
        ticks += [Tick(names[locate], midnight + int.from_bytes(time), *one) for one in told]
    return ticks


def busy_day(count, prefixed=True, book=300, prices=10**6):
    """Messages of three symbols, with about `book` orders resting at a time."""
    rng, names = random.Random(1), [b"A       ", b"BB      ", b"CCCCCCCC"]
    sent = [message("R", 0, name, locate=at, prefixed=prefixed) for at, name in enumerate(names)]
    resting = []
    for ns in range(count):
        ref, price = rng.getrandbits(64), rng.randrange(1, prices)
        if rng.random() > len(resting) / (2 * book):
            locate = rng.randrange(3)
            fields = rng.choice("AF"), ns, ref, rng.choice([b"B", b"S"]), 300, names[locate], price
            resting.append((locate, ref))
        else:
            letter, at = rng.choice("DDDEXU"), rng.randrange(len(resting))
            locate, old = resting.pop(at) if letter in "DU" else resting[at]
            fields = letter, ns, old, *{"D": (), "U": (ref, 200, price)}.get(letter, (100,))
            resting += [(locate, ref)] * (letter == "U")
        sent.append(message(*fields, locate=locate, prefixed=prefixed))
    return sent


def day_file(folder, sent):
    return saved(folder, b"".join(sent), "01302019.NASDAQ_ITCH50")


def test_each_message_becomes_its_events(tmp_path):
    sent = [
        message("S", 0, b"O", locate=0),
        message("R", 0, XYZ),
        message("A", 1, 7, b"S", 500, XYZ, 101_500),
        message("E", 2, 7, 100),
        message("C", 3, 7, 50, b"Y", 101_400),
        message("C", 4, 7, 50, b"N", 101_400),
        message("X", 5, 7, 100),
        message("U", 6, 7, 8, 70, 102_000),
        message("D", 7, 8),
        message("H", 8, XYZ, b"H"),
        message("Q", 9, 900, XYZ, 100_000, b"H"),
        message("P", 10, 0, b"B", 5, XYZ, 100_000),
        message("E", 11, 8, 1),
        message("D", 12, 99, locate=2),
    ]
    found = Reading(day_file(tmp_path, sent))
    assert found.story == [
        ("add", "sell", 10.15, 500),
        ("trade", "buy", 10.15, 100),
        ("trade", "buy", 10.14, 50),
        ("cancel", "sell", 10.15, 100),
        ("cancel", "sell", 10.15, 200),
        ("add", "sell", 10.2, 70),
        ("cancel", "sell", 10.2, 70),
        ("trade", "unknown", 10, 5),
        ("trade", "unknown", None, 1),
    ]
    assert found.ticks[0][:2] == ("XYZ", MIDNIGHT + OPEN + 1)
    assert (found.outages, found.drops) == ([7], {"auction": 2, "unknown_symbol": 1})


def test_a_halt_lasts_until_trading_resumes(tmp_path):
    sent = [
        message("A", 1, 7, b"S", 500, XYZ, 101_500),
        message("H", 2, XYZ, b"H"),
        message("H", 3, XYZ, b"Q"),
        message("A", 4, 8, b"B", 100, XYZ, 101_000),
        message("U", 5, 7, 9, 70, 102_000),
        message("A", 6, 1, b"B", 100, b"ABC     ", 10_000, locate=2),
        message("H", 7, XYZ, b"T"),
        message("E", 9, 8, 100),
        message("H", 10, XYZ, b"P"),
    ]
    found, start = Reading(day_file(tmp_path, sent)), MIDNIGHT + OPEN
    assert [(tick.symbol, tick.kind, tick.side) for tick in found.ticks] == [
        *(("XYZ", "add", "sell"), ("ABC", "add", "buy"), ("XYZ", "trade", "sell"))
    ]
    outages = [item for item in found.items if isinstance(item, Outage)]
    assert outages == [Outage(("XYZ",), start + 2, start + 7), Outage(("XYZ",), start + 10)]
    assert found.drops == {"halt": 3}


@pytest.mark.parametrize(("chunk", "prefixed"), [(2**21, True), (997, True), (997, False)])
def test_a_busy_day_reads_as_by_the_textbook(tmp_path, monkeypatch, chunk, prefixed):
    monkeypatch.setattr(framing, "CHUNK_BYTES", chunk)
    path = day_file(tmp_path, busy_day(6000, prefixed))
    assert Reading(path).ticks == textbook(path.read_bytes())


def test_memory_follows_the_book_and_not_the_file(tmp_path, monkeypatch):
    slots, reserve = [], Orders.reserve
    monkeypatch.setattr(framing, "CHUNK_BYTES", 2000)
    monkeypatch.setattr(Orders, "reserve", lambda *a: slots.append(len(t := reserve(*a))) or t)
    found = Reading(day_file(tmp_path, busy_day(10_000, book=50)))
    assert found.counts["add buy"] > 2000
    assert max(slots) <= 512


@pytest.mark.parametrize(
    ("name", "options", "midnight"),
    [
        ("S013019-v50.txt", {}, MIDNIGHT),
        ("20190130.BX_ITCH_50", {}, MIDNIGHT),
        ("12302019.NASDAQ_ITCH50", {"date": dt.date(2019, 1, 30)}, MIDNIGHT),
        ("01302019.NASDAQ_ITCH50", {"timezone": "UTC"}, MIDNIGHT - 5 * 3600 * 10**9),
        ("07012019.NASDAQ_ITCH50", {}, MIDNIGHT + (152 * 24 - 1) * 3600 * 10**9),
        ("sample", {}, 5 * 3600 * 10**9),
    ],
)
def test_the_day_comes_from_the_option_or_the_name(tmp_path, name, options, midnight):
    found = Reading(saved(tmp_path, message("P", 0, 0, b"B", 1, XYZ, 1), name), **options)
    assert found.ticks[0].time == midnight + OPEN
    assert ("--date" in found.notes) == (name == "sample")


@pytest.mark.parametrize("prefixed", [True, False])
@pytest.mark.parametrize(
    ("bad", "problem"),
    [
        (b"\xff" * 3000, r"'\\xff' is no type of ITCH 5.0 message"),
        (b"\0\x14" + message("D", 0, 1)[2:], "a D message has 19 bytes, not 20"),
        (message("A", 0, 1, b"?", 1, XYZ, 1), "the side is '\\?'; expected B or S"),
        (message("D", 60_000 * 10**9, 1), "the time is 94,200,000,000,000 ns after midnight"),
    ],
    ids=["noise", "length", "side", "time"],
)
def test_damage_is_placed_or_skipped(tmp_path, monkeypatch, bad, problem, prefixed):
    monkeypatch.setattr(framing, "CHUNK_BYTES", 500)
    sent = busy_day(100, prefixed)
    before = b"".join(sent[:50])
    path = day_file(tmp_path, [before, bad, *sent[50:]])
    with pytest.raises(InputError, match=f"ITCH50, byte {len(before):,}: {problem}"):
        Reading(path)
    found = Reading(path, on_error="skip")
    assert found.ticks == textbook(b"".join(sent))
    assert (found.drops, found.outages) == ({"malformed": 1}, [len(textbook(before))])


def test_a_newer_type_of_message_is_passed_over(tmp_path):
    sent = busy_day(20)
    found = Reading(day_file(tmp_path, [*sent[:9], b"\0\x0eZ" + bytes(13), *sent[9:]]))
    assert found.ticks == textbook(b"".join(sent))
    assert "unknown type Z" in found.notes


def test_a_truncated_file_is_named_and_can_be_read_up_to_the_cut(tmp_path):
    sent = busy_day(3000)
    data, whole = b"".join(sent), textbook(b"".join(sent[:-1]))
    for cut in (1, len(sent[-1]) - 1):
        path = day_file(tmp_path, [data[:-cut]])
        with pytest.raises(InputError, match=f"truncated.* byte {len(data) - len(sent[-1]):,}"):
            Reading(path)
        assert Reading(path, on_error="skip").ticks == whole
    path = day_file(tmp_path, [gzip.compress(data)[:-2000]])
    with pytest.raises(InputError, match="gzip archive is truncated"):
        Reading(path)
    ticks = Reading(path, on_error="skip").ticks
    assert len(ticks) > 2000
    assert ticks == whole[: len(ticks)]


def test_two_days_in_one_file_are_refused(tmp_path):
    day = [message("S", 0, b"O"), *busy_day(5)]
    with pytest.raises(InputError, match="holds a second day"):
        Reading(day_file(tmp_path, day * 2))


def test_the_ritch_sample_with_its_zero_prefixes():
    path = market_file("itch/SIMULATED*")
    found = Reading(path, date=dt.date(2019, 1, 30))
    assert found.ticks == textbook(path.read_bytes())
    kinds = Counter(tick.kind for tick in found.ticks)
    assert kinds == {"trade": 5000 + 198, "add": 4997 + 3 + 12, "cancel": 1745 + 45 + 12}


def test_the_head_of_a_real_day_is_framed_and_has_no_ticks():
    found = Reading(market_file("itch/real_head*"))
    assert (found.ticks, found.drops) == ([], {})
    assert "holds no order or trade messages" in found.notes

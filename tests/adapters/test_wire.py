import json
import logging
import math

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tickhawk.adapters.wire import Decoder, Encoder, decoder
from tickhawk.adapters.wire.message import (
    EARLIEST,
    LATEST,
    MAX_BATCH_TICKS,
)
from tickhawk.adapters.wire.payload import MAX_MESSAGE_BYTES
from tickhawk.engine.errors import InputError
from tickhawk.engine.ticks import AMOUNTS, SECOND, Dropped, Outage, TickBatch

T = 1_723_161_601_437_000_000
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=100)


def decode(pack=msgpack.packb, **message):
    (item,) = Decoder().decode(pack(message), "FROM-TOPIC")
    return item


def as_json(message):
    return json.dumps(message).encode()


def rows(items):
    """Every tick as a tuple, by symbol, in its order."""
    found = {}
    for batch in (part for item in items for part in item.by_symbol()):
        numbers = [
            np.full(len(batch), -1) if column is None else np.nan_to_num(column, nan=-1)
            for column in (batch.price, batch.size)
        ]
        columns = (column.tolist() for column in (batch.time, batch.kind, batch.side, *numbers))
        found.setdefault(batch.symbols[0], []).extend(zip(*columns, strict=True))
    return found


@pytest.mark.parametrize("pack", [msgpack.packb, as_json])
def test_one_tick_and_a_batch(pack):
    tick = decode(pack, symbol="BTC", ts=T, kind="add", side="ask", price=2.5, size=3, seq=7)
    assert rows([tick]) == {"BTC": [(T, 1, 2, 2.5, 3.0)]}
    batch = decode(pack, ts=[T, T + 1], side=["bid", None], price=[1, None], size=4, venue="x")
    assert rows([batch]) == {"FROM-TOPIC": [(T, 0, 1, 1.0, 4.0), (T + 1, 0, 0, -1, 4.0)]}
    assert len(decode(pack, ts=[], side=[])) == 0


@pytest.mark.parametrize("ts", [T, T // 10**3, T // 10**6, T / 1e9, T / 1e6, float(T // 10**3)])
def test_the_unit_is_told_by_size(ts):
    assert decode(ts=ts).time.tolist() == [T]


def test_json_as_editors_save_it():
    for encoding in ("utf-8-sig", "utf-16"):
        (tick,) = Decoder().decode(f' {{"ts": {T // SECOND}}}\r\n'.encode(encoding), "X")
        assert tick.time.tolist() == [T // SECOND * SECOND]


@pytest.mark.parametrize(
    ("message", "reason", "cause"),
    [
        ({"price": 1}, "malformed", "it has no ts"),
        ({"ts": math.nan}, "malformed", "ts is nan"),
        ({"ts": str(T)}, "malformed", "expected a finite number"),
        ({"ts": [T, None]}, "malformed", "ts is None"),
        ({"ts": [T, T], "side": ["buy"]}, "malformed", "side has 1 values, but ts has 2"),
        ({"ts": [T, T], "side": ["buy", "up"]}, "malformed", "side is 'up'"),
        ({"ts": T, "kind": {"a": 1}}, "malformed", "one of trade, add, cancel, quote"),
        ({"ts": T, "price": "1.5"}, "malformed", "price is '1.5'"),
        ({"ts": T, "seq": -1}, "malformed", "seq is -1"),
        ({"ts": [T, T], "symbol": ["A", "B"], "seq": 1}, "malformed", "names no group"),
        ({"outage": {"start": T, "end": T - 1}}, "malformed", "ends before it starts"),
        ({"ts": 0}, "bad_time", "ts is 0"),
        ({"ts": True}, "bad_time", "ts is True"),
        ({"ts": 34_200 * SECOND}, "bad_time", "1990 to 2099"),
        ({"ts": 7_258_118_400 * SECOND}, "bad_time", "1990 to 2099"),
        ({"ts": 2**64 - 1}, "bad_time", "1990 to 2099"),
        ({"ts": [T, T // SECOND]}, "bad_time", "in one of s, ms"),
        ({"ts": T, "symbol": ""}, "bad_symbol", "printable"),
        ({"ts": T, "symbol": "a\nb"}, "bad_symbol", r"'a\nb'"),
        ({"ts": T, "symbol": "\x1b[2J"}, "bad_symbol", r"\x1b"),
        ({"ts": T, "symbol": "A" * 65}, "bad_symbol", "1 to 64"),
        ({"ts": T, "symbol": 7}, "bad_symbol", "symbol is 7"),
        ({"ts": [T] * (MAX_BATCH_TICKS + 1)}, "too_large", "50,001 ticks"),
    ],
)
def test_a_refusal_is_counted_in_ticks_and_explained(message, reason, cause, caplog):
    count = len(message["ts"]) if isinstance(message.get("ts"), list) else 1
    assert decode(**message) == Dropped(reason, count)
    assert cause in caplog.text


def test_unreadable_payloads():
    nested = [b"[" * 100_000, b"\x81\xa2ts" + b"\x91" * 100_000, b"\x81\xa2ts\xdd\xff\xff\xff\xff"]
    for payload in [
        b"",
        b"\xff\xfe\x00",
        b"[1]",
        b"\x81\x01\x01",
        b'{"ts": 1' + b"0" * 9000,
        *nested,
    ]:
        assert Decoder().decode(payload, "X") == (Dropped("malformed"),)
    for payload in (bytes(MAX_MESSAGE_BYTES + 1), msgpack.packb({"ts": [1] * 10**6})):
        assert Decoder().decode(payload, "X") == (Dropped("too_large"),)


def test_a_flood_of_bad_messages_logs_one_line(caplog):
    reader = Decoder()
    for _ in range(1000):
        reader.decode(b"junk", "X")
    assert len(caplog.records) == 1


def outcomes(*numbered, reader=None):
    reader = reader or Decoder()
    payloads = (msgpack.packb({"ts": T + time, "seq": seq}) for seq, time in numbered)
    names = {TickBatch: "tick", Outage: "outage", Dropped: "duplicate"}
    return " ".join(names[type(item)] for p in payloads for item in reader.decode(p, "X"))


def test_seq_shows_gaps_duplicates_and_restarts():
    assert outcomes((5, 0), (6, 1), (7, 2)) == "tick tick tick"
    assert outcomes((1, 0), (2, 1), (2, 1), (1, 0), (3, 2)) == "tick tick duplicate duplicate tick"
    assert outcomes((1, 0), (3, 2), (2, 1), (2, 1)) == "tick outage tick tick duplicate"
    assert outcomes((900, 0), (1, 5), (2, 6)) == "tick outage tick tick"
    assert outcomes((1, 0), (2**62, 1), (2, 2), (3, 3)) == "tick outage tick outage tick tick"


def test_sequences_can_be_saved_and_are_bounded(monkeypatch):
    first, second = Decoder(), Decoder()
    outcomes((1, 0), (2, 1), reader=first)
    second.sequences = msgpack.unpackb(msgpack.packb(first.sequences))
    assert outcomes((2, 1), (3, 2), reader=second) == "duplicate tick"
    monkeypatch.setattr(decoder, "MAX_SEQUENCES", 3)
    for symbol in "ABCAD":
        first.decode(msgpack.packb({"ts": T, "seq": 1}), symbol)
    assert list(first.sequences) == ["C", "A", "D"]


def through_the_wire(encoder, *items):
    reader = Decoder()
    return [out for item in items for _, p in encoder.encode(item) for out in reader.decode(p)]


def test_outages_travel_for_the_symbols_sent():
    ticks = TickBatch.of(["A", "B"], [T, T])
    items = through_the_wire(Encoder(), ticks, Outage(), Outage(("B", "C"), T, T + 5), Dropped("x"))
    assert items[2:] == [Outage(("A",)), Outage(("B",)), Outage(("B",), T, T + 5)]


def test_a_group_travels_interleaved_under_one_key():
    ticks = TickBatch.of(["A", "C", "B", "A"], T + np.arange(4))
    assert [key for key, _ in Encoder({"pair": ["A", "B"]}).encode(ticks)] == ["pair", "C"]
    group, _ = through_the_wire(Encoder({"pair": ["A", "B"]}), ticks)
    assert [group.symbols[code] for code in group.symbol] == ["A", "B", "A"]


def test_a_gap_in_a_group_is_an_outage_for_all_its_symbols_within_bounded_memory(monkeypatch):
    monkeypatch.setattr(decoder, "MAX_SEQUENCES", 4)
    feed = Decoder()

    def send(symbol, seq, group="all"):
        return feed.decode(msgpack.packb({"ts": T + seq, "seq": seq, "group": group}), symbol)

    send("A", 1)
    send("C", 1, "other")
    assert send("B", 3)[0] == Outage(("A", "B"))
    send("D", 4)
    assert send("E", 6)[0] == Outage(("E",))


def test_times_near_zero_move_by_whole_days_and_say_so(caplog):
    ticks = TickBatch.of("A", [0, 1000 * SECOND + 1])
    with caplog.at_level(logging.WARNING):
        batch, outage = through_the_wire(Encoder(), ticks, Outage(None, 5, 9))
    start = int(np.datetime64("2000-01-01", "ns").astype(np.int64))
    assert batch.time.tolist() == [start, start + 1000 * SECOND + 1]
    assert (outage.start, outage.end) == (start + 5, start + 9)
    assert "2000-01-01" in caplog.text


def test_the_encoder_refuses_what_a_decoder_would():
    with pytest.raises(InputError, match="2100-01-01"):
        list(Encoder().encode(TickBatch.of("A", [LATEST])))
    with pytest.raises(InputError, match="printable"):
        list(Encoder().encode(TickBatch.of("A\tB", [T])))


ticks = st.tuples(
    st.sampled_from(["A", "BTC/USD", "a+b", "#", "é 日本"]),
    st.integers(EARLIEST, LATEST - 1),
    st.integers(0, 3),
    st.integers(0, 2),
    st.floats(),
    st.floats(),
)


@seeded
@given(st.lists(ticks, min_size=1, max_size=20), st.integers(1, 8), st.booleans())
def test_what_is_encoded_is_decoded(drawn, size, grouped):
    batch = TickBatch.of(*zip(*drawn, strict=True))
    encoder = Encoder({"g": ["A", "#"]} if grouped else None, batch=size)
    assert rows(through_the_wire(encoder, batch)) == rows([batch])


def check_decoded(payload):
    (item,) = Decoder().decode(payload, "X")
    if isinstance(item, TickBatch):
        assert ((item.time >= EARLIEST) & (item.time < LATEST)).all()
        assert all(symbol.isprintable() for symbol in item.symbols)
        assert (item.kind <= 3).all()
        assert (item.side <= 2).all()
        for column in (item.symbol, item.kind, item.side, item.price, item.size):
            assert column is None or (len(column) == len(item) and column.flags.writeable)
    elif isinstance(item, Dropped):
        assert item.count >= 1


scalars = (
    st.sampled_from([T, T // SECOND, "buy", "trade", None, True])
    | st.integers(-(2**63), 2**64 - 1)
    | st.floats()
    | st.text(max_size=3)
)
values = scalars | st.lists(scalars | st.lists(scalars, max_size=1), max_size=3)
others = ["symbol", "kind", "side", "price", "size", "seq", "group", "outage"]


@seeded
@given(values, st.dictionaries(st.sampled_from(others), values, max_size=3), st.booleans())
def test_any_map_is_ticks_or_a_refusal(ts, fields, use_json):
    for times in (ts, T, [T, T]):
        check_decoded((as_json if use_json else msgpack.packb)({"ts": times, **fields}))


def test_any_damage_to_a_message_is_ticks_or_a_refusal():
    message = {"symbol": "A", "ts": [T, T], "side": ["buy", "sell"], "price": 1.5, "seq": 3}
    random = np.random.default_rng(1)
    for whole in (msgpack.packb(message), as_json(message)):
        for _ in range(3000):
            payload = bytearray(whole)
            for place in random.integers(len(whole), size=random.integers(1, 4)):
                payload[place] = random.integers(256)
            check_decoded(bytes(payload[: random.integers(2 * len(whole))]))


def test_every_optional_column_travels():
    columns = {name: [at, np.nan] for at, name in enumerate(AMOUNTS)}
    batch = TickBatch.of("A", [1_750_000_000 * 10**9] * 2, "quote", **columns)
    ((_, payload),) = Encoder().encode(batch)
    (found,) = Decoder().decode(payload)
    np.testing.assert_equal(found.amounts, batch.amounts)
    assert list(found.amounts) == ["price", "size", "bid", "ask", "bid_size", "ask_size"]


@pytest.mark.parametrize("bid", ['"10.5"', "[10.5, 3]", '{"px": 10.5}'])
def test_a_publishers_own_use_of_the_books_keys_costs_no_tick(bid):
    payload = f'{{"ts": 1750000000, "price": 9, "ask": 11, "bid": {bid}}}'
    (found,) = Decoder().decode(payload.encode(), "A")
    assert found.amounts == {"price": [9]}

"""Messages that are small on the wire, and would be huge in memory."""

import asyncio
import json
import tracemalloc

import msgpack
import pytest

from tests.adapters.venues.exchange import collect, drops, exchange, plays, source, timeline, trade
from tickhawk.adapters.wire import Decoder, count_ticks, decoder
from tickhawk.adapters.wire.payload import MAX_MESSAGE_BYTES, unpack
from tickhawk.engine.ticks import Dropped

T = 1_723_161_601_437


def array(length):
    return b"\xdd" + length.to_bytes(4)


def under_ts(value):
    return b"\x81\xa2ts" + value


def columns(item, length):
    fields = (bytes([0xA1, 65 + n]) + array(length) + item * length for n in range(20))
    return b"\xde\x00\x14" + b"".join(fields)


SWELLING = {
    "lists of empty maps": lambda: under_ts(array(20) + (array(199_999) + b"\x80" * 199_999) * 20),
    "columns of empty maps": lambda: columns(b"\x80", 199_999),
    "columns of short texts": lambda: columns(b"\xa2ab", 69_000),
    "lists never finished": lambda: under_ts((array(200_000) + b"\xe0" * 199_000) * 20),
    "lengths that are lies": lambda: under_ts(array(60_000) * 1000 + bytes(60_000)),
    "small lengths that are lies": lambda: under_ts(array(2048) * 1000),
    "a million keys": lambda: b"\xdf" + (10**6).to_bytes(4) + b"\xa2ab\x80" * 10**6,
    "many small fields": lambda: (
        b"\xde\x03\xe8"
        + b"".join(b"\xa3%03d" % n + array(2000) + b"\x80" * 2000 for n in range(1000))
    ),
    "JSON maps": lambda: b'{"ts":[' + b"{}," * 1_390_000 + b"{}]}",
    "JSON nests": lambda: b'{"ts":[' + b"[[[[[[]]]]]]," * 300_000 + b"1]}",
    "JSON texts": lambda: b'{"ts":[' + b'"ab",' * 830_000 + b"1]}",
    "JSON in UTF-16": lambda: ('{"ts":[' + "[]," * 690_000 + "1]}").encode("utf-16"),
}


@pytest.mark.parametrize("name", SWELLING)
def test_a_message_is_refused_before_it_swells(name):
    payload = SWELLING[name]()
    assert len(payload) <= MAX_MESSAGE_BYTES
    tracemalloc.start()
    try:
        (item,) = Decoder().decode(payload, "A")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert item.reason in ("too_large", "malformed")
    assert peak < 50 * 2**20


@pytest.mark.parametrize("pack", [msgpack.packb, lambda fields: json.dumps(fields).encode()])
def test_the_largest_batch_still_passes_with_fields_of_its_publishers_own(pack):
    count = 50_000
    fields = {"ts": list(range(T, T + count)), "symbol": ["A", "B"] * (count // 2)}
    fields |= {"side": ["buy"] * count, "kind": ["add"] * count, "price": [1.5] * count}
    fields |= {"size": [None] * count, "seq": 1, "group": "pair", "note": "x" * 5000}
    fields |= {"origin": {"host": "a", "tags": [1, 2]}}
    assert unpack(pack(fields)) == fields
    (batch,) = Decoder().decode(pack(fields | {"book": [[1, 2]] * 9000, "by": {"a": [0] * 9000}}))
    assert (len(batch), batch.symbols) == (count, ("A", "B"))
    assert Decoder().decode(pack(fields) + b"1") == (Dropped("malformed"),)


@pytest.mark.parametrize(("error", "reason"), [(MemoryError, "too_large"), (KeyError, "malformed")])
def test_no_failure_while_decoding_reaches_the_connection(monkeypatch, error, reason):
    def fail(_):
        raise error

    monkeypatch.setattr(decoder, "unpack", fail)
    assert Decoder().decode(b"{}") == (Dropped(reason),)
    assert count_ticks(b"{}") == 1


def test_a_venues_frame_is_bounded_likewise_and_the_connection_stays():
    frames = trade("bybit", 1), SWELLING["JSON maps"](), trade("bybit", 2)
    scripts = plays(*frames, then_close=True), plays(trade("bybit", 3))

    async def scenario():
        async with exchange(*scripts) as url:
            return await collect(source("bybit", url), 3)

    items = asyncio.run(scenario())
    assert timeline(items) == [1, 2, "outage", 3]
    assert drops(items) == {"too_large": 1}

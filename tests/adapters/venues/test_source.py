import asyncio
import base64
import contextlib
import hashlib
import hmac
import json
import logging
import time
from collections import Counter
from itertools import islice

import pytest

from tests.adapters.venues.exchange import (
    collect,
    drops,
    exchange,
    order,
    plays,
    send,
    source,
    story,
    timeline,
    trade,
)
from tickhawk.adapters.venues import VENUES, check_distinct, open_venue
from tickhawk.adapters.venues import source as source_module
from tickhawk.engine.errors import InputError
from tickhawk.engine.live import FeedStatus
from tickhawk.engine.ticks import Outage

FAMILIES = ["binance", "bitstamp", "bybit", "coinbase", "kraken", "okx"]


def listen(venue, *scripts, ticks, server=None, **options):
    async def run():
        async with exchange(*scripts, **server or {}) as url:
            return await collect(source(venue, url, **options), ticks)

    return asyncio.run(run())


def statuses(items):
    return [item.up for item in items if isinstance(item, FeedStatus)]


@pytest.mark.parametrize("venue", VENUES)
def test_a_lost_connection_is_an_outage_and_overlap_is_removed(venue):
    first = plays(trade(venue, 1), trade(venue, 2), then_close=True)
    items = listen(venue, first, plays(trade(venue, 2), trade(venue, 3), trade(venue, 4)), ticks=4)
    assert timeline(items) == [1, 2, "outage", 3, 4]
    assert Outage((VENUES[venue].example,)) in items
    assert statuses(items) == [True, False, True]


@pytest.mark.parametrize("venue", FAMILIES)
def test_garbage_is_counted_and_the_feed_goes_on(venue, caplog):
    junk = ["<html>", b"\xff\xfe\x00", "[1]", "[" * 100_000, json.dumps(trade(venue, 9))[:-9]]
    junk.append(json.dumps(trade(venue, 9)).replace("100.5", "NaN"))
    first = plays(trade(venue, 1), *junk, {"news": 1}, trade(venue, 2), then_close=True)
    items = listen(venue, first, plays(trade(venue, 3)), ticks=3)
    assert (timeline(items), drops(items)) == ([1, 2, "outage", 3], {"malformed": 6})
    assert caplog.text.count("dropped a frame") == 1


def test_a_stalled_connection_is_replaced_even_while_it_sends_garbage(caplog):
    async def babbles(socket):
        await send(socket, trade("kraken", 1))
        async for _ in socket:
            await socket.send("?")

    items = listen("kraken", babbles, plays(trade("kraken", 2)), ticks=2, stall=0.5)
    assert timeline(items) == [1, "outage", 2]
    assert "no valid frame for 0.5 s" in caplog.text


def test_a_connection_cut_without_a_goodbye_is_replaced():
    async def cuts(socket):
        await send(socket, trade("okx", 1))
        await (await socket.ping())
        socket.transport.abort()

    assert timeline(listen("okx", cuts, plays(trade("okx", 2)), ticks=2)) == [1, "outage", 2]


KEEP_ALIVES = {
    "bitstamp": (
        '{"event":"bts:heartbeat"}',
        {"event": "bts:heartbeat", "channel": "", "data": {}},
    ),
    "binance": ('{"method":"LIST_SUBSCRIPTIONS","id":2}', {"result": ["btcusdt@trade"], "id": 2}),
    "bybit": ('{"op":"ping"}', {"success": True, "ret_msg": "pong", "op": "ping"}),
    "kraken": ('{"method":"ping"}', {"method": "pong"}),
    "okx": ("ping", "pong"),
}


def test_keep_alives_carry_a_quiet_connection_past_the_watchdog():
    async def quiet_spell(venue):
        ping, pong = KEEP_ALIVES[venue]

        async def script(socket):
            await socket.recv()
            await send(socket, trade(venue, 1))
            for _ in range(4):
                assert await socket.recv() == ping
                await send(socket, pong)
            await send(socket, trade(venue, 2))
            await socket.wait_closed()

        async with exchange(script, plays(trade(venue, 99))) as url:
            items = await collect(source(venue, url, stall=1.2), 2)
        return timeline(items), drops(items)

    async def run():
        return await asyncio.gather(*map(quiet_spell, KEEP_ALIVES))

    assert asyncio.run(run()) == [([1, 2], {})] * len(KEEP_ALIVES)


def test_idle_ends_a_connection_without_ticks_and_a_silent_symbol_is_named(caplog, monkeypatch):
    monkeypatch.setattr(source_module, "QUIET_WARNING", 0.2)
    scripts = plays(trade("binance", 1)), plays(trade("binance", 2))
    items = listen("binance", *scripts, ticks=2, idle=0.5, symbols="BTCUSDT,BTCUSTD")
    assert timeline(items) == [1, "outage", 2]
    assert "BTCUSTD; is it spelled" in caplog.text


def test_a_frame_past_the_size_limit_is_counted():
    first = plays(trade("bybit", 1), "x" * (source_module.MAX_FRAME_BYTES + 1))
    items = listen("bybit", first, plays(trade("bybit", 2)), ticks=2)
    assert (timeline(items), drops(items)) == ([1, "outage", 2], {"too_large": 1})


@pytest.mark.parametrize(
    ("venue", "notice"),
    [
        ("binance", {"stream": "!serverShutdown", "data": {"e": "serverShutdown", "E": 1}}),
        ("okx", {"event": "notice", "code": "64008", "msg": "upgrade soon"}),
        ("coinbase", {"type": "error", "message": "ErrSlowConsume"}),
    ],
)
def test_a_notice_of_closing_starts_a_new_connection(venue, notice):
    items = listen(venue, plays(trade(venue, 1), notice), plays(trade(venue, 2)), ticks=2)
    assert timeline(items) == [1, "outage", 2]


REFUSALS = {
    "bitstamp": {
        "event": "bts:error",
        "channel": "",
        "data": {"code": None, "message": "no such\nthing"},
    },
    "binance": {"error": {"code": 2, "msg": "no such\nthing"}, "id": 1},
    "bybit": {"success": False, "ret_msg": "no such\nthing", "op": "subscribe"},
    "coinbase": {"type": "error", "message": "Failed to subscribe", "reason": "no such\nthing"},
    "kraken": {"method": "subscribe", "success": False, "error": "no such\nthing"},
    "okx": {"event": "error", "code": "60018", "msg": "no such\nthing"},
}


@pytest.mark.parametrize("venue", FAMILIES)
def test_a_refusal_is_an_error_at_the_start_and_a_warning_later(venue, caplog):
    with pytest.raises(InputError, match=r"refused the subscription: .*no such thing"):
        listen(venue, plays(REFUSALS[venue]), ticks=1)
    scripts = plays(trade(venue, 1), then_close=True), plays(REFUSALS[venue], trade(venue, 2))
    assert timeline(listen(venue, *scripts, ticks=2)) == [1, "outage", 2]
    assert "no such thing" in caplog.text


def test_a_busy_server_is_left_alone_for_as_long_as_it_asks():
    attempts = []

    def turn_away(socket, request):
        attempts.append(time.monotonic())
        if len(attempts) > 1:
            return None
        response = socket.respond(503, "busy")
        response.headers["Retry-After"] = "1"
        return response

    server = {"process_request": turn_away}
    items = listen("okx", plays(trade("okx", 1)), ticks=1, server=server)
    assert attempts[1] - attempts[0] >= 1
    assert (timeline(items), statuses(items)) == ([1], [True])


@pytest.mark.parametrize(
    ("venue", "attempts", "seconds"),
    [("binance", 300, 300), ("bybit", 500, 300), ("kraken", 120, 600), ("okx", 3, 1)],
)
def test_back_off_stays_inside_the_venues_limit(venue, attempts, seconds):
    waits = list(islice(source_module.pauses(VENUES[venue].retry), 20))
    assert min(waits) * attempts >= seconds
    assert waits[0] < waits[1] < waits[2]
    assert all(60 <= wait <= 90 for wait in waits[10:])
    assert len(set(waits)) == 20


@pytest.mark.parametrize(
    ("venue", "path", "expected"),
    [
        (
            "binance",
            "/stream?timeUnit=MICROSECOND",
            [{"method": "SUBSCRIBE", "params": ["btcusdt@trade"], "id": 1}],
        ),
        (
            "bybit",
            "/",
            [
                {
                    "op": "subscribe",
                    "req_id": "BTCUSDT",
                    "args": ["publicTrade.BTCUSDT", "orderbook.1.BTCUSDT"],
                }
            ],
        ),
        (
            "coinbase",
            "/",
            [
                {
                    "type": "subscribe",
                    "product_ids": ["BTC-USD"],
                    "channels": ["matches", "heartbeat"],
                }
            ],
        ),
        (
            "kraken",
            "/",
            [
                {"method": "subscribe", "params": params | {"symbol": ["BTC/USD"]}}
                for params in (
                    {"channel": "trade", "snapshot": False},
                    {"channel": "ticker", "event_trigger": "bbo"},
                )
            ],
        ),
        (
            "okx",
            "/",
            [
                {
                    "op": "subscribe",
                    "args": [{"channel": c, "instId": "BTC-USDT"} for c in ("trades", "bbo-tbt")],
                }
            ],
        ),
    ],
)
def test_the_requests_are_the_documented_ones(venue, path, expected):
    heard = []

    async def script(socket):
        heard.extend([socket.request.path, *[json.loads(await socket.recv()) for _ in expected]])
        await send(socket, trade(venue, 1))

    listen(venue, script, ticks=1, events="all")
    assert heard == [path, *expected]


def test_futures_take_raw_trades_in_requests_that_are_not_too_long_to_be_heard():
    venue, heard = "binance-futures", []
    symbols = [f"{'币' * (number % 9)}1000COIN{number}USDT" for number in range(200)]

    async def script(socket):
        assert socket.request.path == "/public/stream"
        while len(heard) < 400:
            request = await socket.recv()
            assert len(request.encode()) < 4000
            heard.extend(json.loads(request)["params"])
        await send(socket, trade(venue, 1, symbol=symbols[0]))

    listen(venue, script, ticks=1, events="all", symbols=",".join(symbols))
    assert heard == [f"{s.lower()}@{kind}" for kind in ("trade", "bookTicker") for s in symbols]


def test_many_symbols_are_split_over_connections():
    symbols, sizes = [f"S{number}" for number in range(205)], Counter()

    async def script(socket):
        async for request in socket:
            (topic,) = json.loads(request)["args"]
            sizes[socket] += 1
            await send(socket, trade("bybit", 1, symbol=topic.split(".")[1]))

    items = listen("bybit", script, script, ticks=205, symbols=",".join(symbols))
    assert (sorted(sizes.values()), timeline(items)) == ([5, 200], [1] * 205)


def test_kraken_keeps_the_case_of_a_tokenised_stock():
    async def script(socket):
        assert json.loads(await socket.recv())["params"]["symbol"] == ["AAPLx/USD", "BTC/USD"]
        await send(socket, trade("kraken", 1, symbol="AAPLx/USD"))

    items = listen("kraken", script, ticks=1, symbols="AAPLx/USD,btc/usd")
    assert items[-1].symbols == ("AAPLx/USD",)


def test_symbols_take_the_prefix_and_others_are_dropped():
    first = plays(trade("okx", 1, symbol="OTHER"), trade("okx", 2), then_close=True)
    items = listen("okx", first, plays(trade("okx", 3)), ticks=2, query="&prefix=okx:")
    assert {item.symbols for item in items if hasattr(item, "symbols")} == {("okx:BTC-USDT",)}
    assert drops(items) == {"unsubscribed": 1}


def test_a_slow_reader_holds_the_socket_back_and_loses_nothing(monkeypatch):
    monkeypatch.setattr(source_module, "_BACKLOG", 20)
    items = listen("bybit", plays(*(trade("bybit", n) for n in range(500))), ticks=500)
    assert timeline(items) == list(range(500))
    assert max(len(item) for item in items if hasattr(item, "time")) <= 20


def test_closing_the_source_closes_the_socket_and_leaves_no_task():
    async def run():
        closed = asyncio.Event()

        async def script(socket):
            await plays(trade("okx", 1))(socket)
            closed.set()

        async with exchange(script) as url:
            async with contextlib.aclosing(aiter(source("okx", url))) as items:
                await anext(items)
            await closed.wait()
        return asyncio.all_tasks() - {asyncio.current_task()}

    assert asyncio.run(run()) == set()


@pytest.fixture
def keys(monkeypatch, tmp_path):
    (tmp_path / "secret").write_bytes(base64.b64encode(b"sesame") + b"\n")
    monkeypatch.setenv("TICKHAWK_COINBASE_KEY", "my-key-id")
    monkeypatch.setenv("TICKHAWK_COINBASE_PASSPHRASE", "my-phrase")
    monkeypatch.setenv("TICKHAWK_COINBASE_SECRET_FILE", str(tmp_path / "secret"))


def test_the_full_channel_is_signed_and_the_key_is_never_logged(keys, caplog):
    caplog.set_level(logging.DEBUG)
    requests = []

    async def script(socket):
        requests.append(json.loads(await socket.recv()))
        opened = order("open", len(requests), "x", price="1", remaining_size="1")
        echo = {"type": "error", "message": "my-key-id my-phrase " + requests[-1]["signature"]}
        await send(socket, opened, "my-phrase", echo)

    server = {"logger": logging.Logger("quiet", logging.CRITICAL)}
    items = listen("coinbase", script, script, ticks=2, events="book", server=server)
    request = requests[0]
    signed = f"{request['timestamp']}GET/users/self/verify".encode()
    assert base64.b64decode(request["signature"]) == hmac.digest(b"sesame", signed, hashlib.sha256)
    assert abs(int(request["timestamp"]) - time.time()) < 30
    assert (request["key"], request["passphrase"]) == ("my-key-id", "my-phrase")
    assert request["channels"] == ["full", "heartbeat"]
    assert story(items)[:3] == [(1, "add", "buy"), "outage", (2, "add", "buy")]
    assert "*** *** ***" in caplog.text
    assert "my-" not in caplog.text


def test_a_key_is_checked_before_connecting(keys, monkeypatch):
    with pytest.raises(InputError, match="over wss:// only"):
        open_venue("coinbase://BTC-USD?url=ws://relay.invalid", "book")
    monkeypatch.delenv("TICKHAWK_COINBASE_SECRET_FILE")
    with pytest.raises(InputError, match="set TICKHAWK_COINBASE_SECRET, or"):
        open_venue("coinbase://BTC-USD?url=ws://127.0.0.1:1", "book")
    monkeypatch.setenv("TICKHAWK_COINBASE_SECRET", "not base64!")
    with pytest.raises(InputError, match="SECRET is not base64"):
        open_venue("coinbase://BTC-USD?url=ws://127.0.0.1:1", "book")


@pytest.mark.parametrize(
    ("url", "events", "message"),
    [
        ("binance://", "auto", "write binance://BTCUSDT"),
        ("binance://key:hunter2@BTCUSDT", "auto", "^binance: expected symbols"),
        ("okx://A?uri=x", "auto", "unknown option 'uri'"),
        ("okx://A?url=https://127.0.0.1", "auto", "url must read ws://"),
        ("okx://A?url=ws://127.0.0.1:99999", "auto", "url must read ws://"),
        ("okx://A?stall=soon", "auto", "stall is 'soon'"),
        ("okx://A?prefix=a/b", "auto", "a prefix is"),
        ("kraken://BTC/USD", "book", "choose trades, sides or all"),
    ],
)
def test_a_wrong_url_is_explained(url, events, message):
    with pytest.raises(InputError, match=message):
        open_venue(url, events)


def test_two_venues_may_not_mix_in_one_symbol():
    check_distinct([open_venue("binance://BTCUSDT"), open_venue("bybit://BTCUSDT?prefix=bybit:")])
    with pytest.raises(InputError, match=r"both carry BTCUSDT; .* \?prefix=bybit:"):
        check_distinct([open_venue("binance://BTCUSDT"), open_venue("bybit://ETHUSDT,btcusdt")])

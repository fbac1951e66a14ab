"""Frames built to the venues' documentation, and a loopback server that plays them."""

import asyncio
import contextlib
import json
from collections import Counter
from dataclasses import replace
from datetime import UTC, datetime

from websockets.asyncio.server import serve
from websockets.exceptions import ConnectionClosed

from tickhawk.adapters.venues import VENUES, VenueSource
from tickhawk.adapters.venues.address import Address
from tickhawk.engine.ticks import Dropped, Kind, Outage, Side, TickBatch

START_MS = 1_750_000_000_000


def nanoseconds(ms):
    return (START_MS + ms) * 1_000_000


def iso(ms):
    seconds, fraction = divmod(START_MS + ms, 1000)
    return f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%dT%H:%M:%S}.{fraction:03}000Z"


def trade(venue, number, ms=None, buyer=True, symbol=None, **extra):
    """The venue's frame for trade `number`: 2 at 100.5, where `buyer` is the aggressor or not."""
    symbol, ms = symbol or VENUES[venue].example, number if ms is None else ms
    taker, maker, epoch = *(("buy", "sell") if buyer else ("sell", "buy")), START_MS + ms
    if venue.startswith("binance"):
        unit = 1000 if venue == "binance" else 1
        data = {"e": "trade", "E": (epoch + 5) * unit, "s": symbol, "t": number, "T": epoch * unit}
        data |= {"p": "100.5", "q": "2", "m": not buyer}
        return {"stream": f"{symbol.lower()}@trade", "data": data | extra}
    if venue == "bitstamp":
        data = {"id": number, "type": int(not buyer), "price_str": "100.5", "amount_str": "2"}
        data |= {"microtimestamp": str(epoch * 1000)}
        return {"event": "trade", "channel": f"live_trades_{symbol}", "data": data | extra}
    if venue == "coinbase":
        frame = {"type": "match", "trade_id": number, "sequence": 7 * number, "time": iso(ms)}
        return frame | {"product_id": symbol, "side": maker, "price": "100.5", "size": "2"} | extra
    if venue == "kraken":
        row = {"symbol": symbol, "side": taker, "price": 100.5, "qty": 2, "trade_id": number}
        return {
            "channel": "trade",
            "type": "update",
            "data": [row | {"timestamp": iso(ms)}],
        } | extra
    if venue.startswith("bybit"):
        row = {"T": epoch, "s": symbol, "S": taker.title(), "v": "2", "p": "100.5"}
        rows = [row | {"i": f"id-{number}", "BT": False} | extra]
        return {"topic": f"publicTrade.{symbol}", "type": "snapshot", "ts": epoch + 5, "data": rows}
    row = {"instId": symbol, "tradeId": str(number), "px": "100.5", "sz": "2", "side": taker}
    rows = [row | {"ts": str(epoch), "count": "1"} | extra]
    return {"arg": {"channel": "trades", "instId": symbol}, "data": rows}


def quote(venue, ms, bid, ask):
    """The venue's frame for a best bid and ask, each of size 1."""
    symbol, epoch = VENUES[venue].example, START_MS + ms
    if venue == "binance-futures":
        data = {"e": "bookTicker", "u": ms, "s": symbol, "E": epoch + 5, "T": epoch}
        return data | {"b": str(bid), "B": "1", "a": str(ask), "A": "1"}
    if venue == "kraken":
        row = {"symbol": symbol, "bid": bid, "bid_qty": 1, "ask": ask, "ask_qty": 1}
        return {"channel": "ticker", "type": "update", "data": [row | {"timestamp": iso(ms)}]}
    bids, asks = [[str(bid), "1"]], [[str(ask), "1"]]
    if venue == "bitstamp":
        data = {"microtimestamp": str(epoch * 1000), "bids": bids, "asks": asks}
        return {"event": "data", "channel": f"order_book_{symbol}", "data": data}
    if venue == "bybit":
        frame = {"topic": f"orderbook.1.{symbol}", "type": "snapshot", "ts": epoch + 5}
        return frame | {"cts": epoch, "data": {"s": symbol, "b": bids, "a": asks}}
    row = {"bids": bids, "asks": asks, "ts": str(epoch)}
    return {"arg": {"channel": "bbo-tbt", "instId": symbol}, "data": [row]}


def order(what, sequence, order_id, side="buy", **fields):
    """A frame of Coinbase's full channel."""
    frame = {"type": what, "sequence": sequence, "order_id": order_id, "side": side}
    return frame | {"product_id": "BTC-USD", "time": iso(sequence)} | fields


def story(items):
    """Ticks as (ms, kind, side) and outages as the word, in their order."""
    told = []
    for item in items:
        if isinstance(item, TickBatch):
            for time, kind, side in zip(item.time.tolist(), item.kind, item.side, strict=True):
                ms = (time - nanoseconds(0)) / 10**6
                told.append((ms, Kind(kind).name.lower(), Side(side).name.lower()))
        elif isinstance(item, Outage):
            told.append("outage")
    return told


def timeline(items):
    """The `story` with each tick's time alone."""
    return [entry if entry == "outage" else entry[0] for entry in story(items)]


def drops(items):
    counts = Counter()
    for item in items:
        if isinstance(item, Dropped):
            counts[item.reason] += item.count
    return counts


async def send(socket, *frames):
    for frame in frames:
        await socket.send(json.dumps(frame) if isinstance(frame, dict) else frame)


def plays(*frames, then_close=False):
    """A script: wait for the subscription, send the frames, then close or fall silent."""

    async def script(socket):
        await socket.recv()
        await send(socket, *frames)
        if not then_close:
            await socket.wait_closed()

    return script


@contextlib.asynccontextmanager
async def exchange(*scripts, deadline=60, **options):
    """Serve one script to each connection in turn, and give the server's URL."""
    waiting = list(scripts)

    async def handle(socket):
        with contextlib.suppress(ConnectionClosed):
            await (waiting.pop(0)(socket) if waiting else socket.wait_closed())

    async with asyncio.timeout(deadline), serve(handle, "127.0.0.1", 0, **options) as server:
        yield f"ws://127.0.0.1:{server.sockets[0].getsockname()[1]}"


def source(venue, url, events="auto", symbols=None, query="", retry=0.01, book=False, **changes):
    """A source aimed at a loopback server, which tries again at once."""
    assert url.startswith("ws://127.0.0.1:")
    text = f"{venue}://{symbols or VENUES[venue].example}?url={url}{query}"
    address = Address.parse(text, VENUES)
    quick = replace(address.venue, retry=retry, request_pause=0)
    return VenueSource(replace(address, venue=quick, **changes), events, book=book)


async def collect(feed, ticks):
    """A source's items, until it has given so many ticks."""
    items, count = [], 0
    async with contextlib.aclosing(aiter(feed)) as stream:
        while count < ticks:
            items.append(item := await anext(stream))
            count += len(item) if isinstance(item, TickBatch) else 0
    return items

"""Bitstamp's orders: which of them rest, and the chain that shows a lost one."""

import asyncio
import json

import polars as pl

from tests.adapters.venues.exchange import (
    START_MS,
    collect,
    drops,
    exchange,
    plays,
    send,
    source,
    story,
    timeline,
    trade,
)
from tests.adapters.venues.test_source import listen
from tests.market_data import market_file
from tests.replay.vendors.reading import Reading, saved
from tickhawk.adapters.venues import open_venue


def order(number, ms, what, order_id, side, left, price=100, symbol="btcusd"):
    data = {"id": order_id, "order_type": ["bid", "ask"].index(side), "price_str": str(price)}
    data |= {"microtimestamp": str((START_MS + ms) * 1000), "amount_str": str(left)}
    chain = {"event_id": f"e-{number}", "pre_event_id": f"e-{number - 1}"}
    return {"event": f"order_{what}", "channel": f"live_orders_{symbol}", "data": data} | chain


def chained(*orders):
    return [order(number, *one) for number, one in enumerate(orders, 1)]


def captured(folder, frames):
    return Reading(saved(folder, "\n".join(map(json.dumps, frames))))


def test_only_what_rests_is_an_add_or_a_cancel(tmp_path):
    sent = chained(
        (1, "created", 1, "ask", 5),
        # It takes part of the first, and is filled.
        (2, "created", 2, "bid", 2, 110),
        (2, "deleted", 2, "bid", 0),
        (2, "changed", 1, "ask", 3),
        # It takes the rest, and what is left of it rests at its limit.
        (3, "created", 3, "bid", 4, 101),
        (3, "changed", 3, "bid", 1),
        (3, "deleted", 1, "ask", 0),
        # Immediate or cancel.
        (4, "created", 4, "ask", 9, 105),
        (4, "deleted", 4, "ask", 9, 105),
        (5, "deleted", 3, "bid", 1, 101),
        (6, "created", 5, "ask", 7),
        (7, "deleted", 5, "ask", 7),
        (8, "created", 6, "bid", 8),
    )
    reading = captured(tmp_path, sent)
    assert reading.story == [
        ("add", "sell", 100, 5),
        ("add", "buy", 101, 1),
        ("cancel", "buy", 101, 1),
        ("add", "sell", 100, 7),
        ("cancel", "sell", 100, 7),
        ("add", "buy", 100, 8),
    ]
    assert (reading.drops, reading.outages) == ({"fill": 4, "off_book": 3}, [])


def test_a_break_in_the_chain_is_an_outage_and_a_repeat_is_dropped(tmp_path):
    sent = [order(n, n, "created", n, "bid", 1) for n in (1, 2, 2, 4, 5)]
    sent.insert(1, order(70, 1, "deleted", 9, "bid", 1, symbol="ethusd"))
    items = listen("bitstamp", plays(*sent), ticks=5, events="book", symbols="btcusd,ethusd")
    assert (timeline(items), drops(items)) == ([1, 1, 2, "outage", 4, 5], {"duplicate": 1})
    reading = captured(tmp_path, sent)
    assert (reading.outages, reading.items[1].symbols) == ([3], ("btcusd",))


def test_it_subscribes_with_no_key_and_reconnects_when_asked():
    asked = []

    async def first(socket):
        asked.extend([json.loads(await socket.recv()) for _ in range(2)])
        done = {"event": "bts:subscription_succeeded", "channel": "live_orders_btcusd", "data": {}}
        again = {"event": "bts:request_reconnect", "channel": "", "data": ""}
        await send(socket, done, trade("bitstamp", 1), order(1, 2, "created", 1, "ask", 1), again)
        await socket.wait_closed()

    async def run():
        async with exchange(first, plays(order(9, 3, "created", 2, "bid", 1))) as url:
            return await collect(source("bitstamp", url, "book"), 3)

    told = story(asyncio.run(run()))
    assert told == [(1, "trade", "buy"), (2, "add", "sell"), "outage", (3, "add", "buy")]
    channels = ["live_trades_btcusd", "live_orders_btcusd"]
    assert asked == [{"event": "bts:subscribe", "data": {"channel": name}} for name in channels]
    assert open_venue("bitstamp://BTC/USD").symbols == ("btcusd",)


def test_real_orders_leave_no_taker_in_the_book(tmp_path):
    orders = pl.read_csv(market_file("bitstamp/orders*"), infer_schema_length=None).head(40_000)
    trades = pl.read_csv(market_file("bitstamp/trades.csv"))
    rows = orders.with_columns(pl.col("exchange_timestamp") - START_MS).select(
        "exchange_timestamp", "action", "id", "direction", "volume", "price"
    )
    reading = captured(tmp_path, chained(*rows.rows()))
    assert len(reading.ticks) + reading.drops.total() == len(rows)
    # Every fill belongs to an order that the trades name, and so no cancel was taken for one.
    traded = pl.col("id").is_in([*trades["buy_order_id"], *trades["sell_order_id"]])
    fills = orders.filter(traded, (pl.col("action") == "changed") | (pl.col("volume") == 0))
    assert reading.drops["fill"] == len(fills) > 40
    # A taker's limit lies a hundredth through the market, where nothing could rest.
    limits = orders.filter(pl.col("action") == "created", pl.col("direction") == "bid")["price"]
    bids = [tick.price for tick in reading.ticks if tick[2:4] == ("add", "buy")]
    assert max(bids) <= trades["price"].max() < limits.max()

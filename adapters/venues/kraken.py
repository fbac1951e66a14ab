"""Kraken spot, websocket version 2."""

import re
from collections.abc import Iterator, Sequence
from functools import partial

from tickhawk.adapters.venues.frames import (
    Accepted,
    Frame,
    Quote,
    Record,
    Refusal,
    Skipped,
    Trade,
    iso,
    level,
    number,
    side,
)
from tickhawk.adapters.venues.venue import Subscription, Venue
from tickhawk.engine.settings import EventChoice


def decode(frame: Frame) -> Iterator[Record]:
    """Read a frame of the `trade` or `ticker` channel."""
    channel = frame.get("channel")
    if channel == "trade" and frame["type"] == "snapshot":
        yield from (Skipped("stale", row["symbol"]) for row in frame["data"])
    elif channel == "trade":
        for row in frame["data"]:
            when, price, size = iso(row["timestamp"]), number(row["price"]), number(row["qty"])
            yield Trade(row["symbol"], when, side(row["side"]), price, size, int(row["trade_id"]))
    elif channel == "ticker":
        # Older captures have no time on a ticker.
        for row in (row for row in frame["data"] if "timestamp" in row):
            if row["timestamp"].startswith("1970-"):
                # The ticker of an empty book.
                yield Skipped("snapshot", row["symbol"])
                continue
            bid, ask = level([row["bid"], row["bid_qty"]]), level([row["ask"], row["ask_qty"]])
            yield Quote(row["symbol"], iso(row["timestamp"]), bid, ask)
    elif frame.get("method") == "subscribe" and frame["success"]:
        if symbol := frame.get("result", {}).get("symbol"):
            yield Accepted(str(symbol))
    elif frame.get("error") and frame["error"] != "Already subscribed":
        yield Refusal(str(frame["error"]), str(frame.get("symbol", "")))


def _spell(symbol: str) -> str:
    """Capitals, but for an asset that was typed in a mix of cases that no habit explains.

    >>> [_spell(symbol) for symbol in ("btc/usd", "Eth/Eur", "AAPLx/usd", "Vx/USD")]
    ['BTC/USD', 'ETH/EUR', 'AAPLx/USD', 'Vx/USD']
    """
    return "/".join(
        asset.upper() if asset.islower() or re.fullmatch("[A-Z](?!x$)[a-z]+", asset) else asset
        for asset in symbol.split("/")
    )


def recognises(frame: Frame) -> bool:
    rows = frame.get("data")
    return (
        frame.get("type") in ("snapshot", "update")
        and "channel" in frame
        and isinstance(rows, list)
    )


def _subscribe(
    symbols: Sequence[str], events: EventChoice, book: bool = False
) -> Iterator[Subscription]:
    channels: list[Frame] = [{"channel": "trade", "snapshot": False}]
    if quotes := book or events == "all":
        channels.append({"channel": "ticker", "event_trigger": "bbo"})
    yield Subscription(
        [{"method": "subscribe", "params": channel | {"symbol": symbols}} for channel in channels],
        quotes=quotes,
    )


SPOT = Venue(
    name="kraken",
    url="wss://ws.kraken.com/v2",
    example="BTC/USD",
    subscribe=_subscribe,
    subscribe_with_book=partial(_subscribe, book=True),
    decode=decode,
    recognises=recognises,
    ping='{"method":"ping"}',
    # About 150 attempts in ten minutes earn a ban.
    retry=5.0,
    spell=_spell,
)

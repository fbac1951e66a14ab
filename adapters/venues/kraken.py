"""Kraken spot, websocket version 2."""

from collections.abc import Iterator, Sequence

from tickhawk.adapters.venues.frames import (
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
            bid, ask = level([row["bid"], row["bid_qty"]]), level([row["ask"], row["ask_qty"]])
            yield Quote(row["symbol"], iso(row["timestamp"]), bid, ask)
    elif frame.get("method") == "subscribe" and not frame["success"]:
        yield Refusal(str(frame["error"]))


def recognises(frame: Frame) -> bool:
    rows = frame.get("data")
    return (
        frame.get("type") in ("snapshot", "update")
        and "channel" in frame
        and isinstance(rows, list)
    )


def _subscribe(symbols: Sequence[str], events: EventChoice) -> Iterator[Subscription]:
    channels: list[Frame] = [{"channel": "trade", "snapshot": False}]
    if events == "all":
        channels.append({"channel": "ticker", "event_trigger": "bbo"})
    yield Subscription(
        [{"method": "subscribe", "params": channel | {"symbol": symbols}} for channel in channels]
    )


SPOT = Venue(
    name="kraken",
    url="wss://ws.kraken.com/v2",
    example="BTC/USD",
    subscribe=_subscribe,
    decode=decode,
    recognises=recognises,
    ping='{"method":"ping"}',
    # About 150 attempts in ten minutes earn a ban.
    retry=5.0,
)

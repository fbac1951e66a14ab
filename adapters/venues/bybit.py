"""Bybit v5: spot, linear and inverse contracts."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

from tickhawk.adapters.venues.frames import (
    NO_LEVEL,
    Accepted,
    Frame,
    Level,
    Quote,
    Record,
    Refusal,
    Trade,
    epoch,
    level,
    number,
    side,
)
from tickhawk.adapters.venues.venue import Subscription, Venue
from tickhawk.engine.settings import EventChoice


def decode(frame: Frame) -> Iterator[Record]:
    """Read a frame of the `publicTrade` or `orderbook.1` topic."""
    topic = frame.get("topic", "")
    if topic.startswith("publicTrade."):
        # `type` reads "snapshot" on live trades too. Ids may be UUIDs, and show no gaps.
        for row in frame["data"]:
            fill = epoch(row["T"]), side(row["S"]), number(row["p"]), number(row["v"])
            yield Trade(row["s"], *fill, str(row["i"]), on_book=not row.get("BT"))
    elif topic.startswith("orderbook.1."):
        book, whole = frame["data"], frame["type"] == "snapshot"
        # `cts` is the matching engine's time, on the clock of a trade's `T`.
        when = epoch(frame["cts"] if "cts" in frame else frame["ts"])
        yield Quote(book["s"], when, _best(book["b"], whole), _best(book["a"], whole))
    elif frame.get("op") == "subscribe":
        symbol = str(frame.get("req_id") or "")
        if frame.get("success") is False and "already subscribed" not in frame["ret_msg"]:
            yield Refusal(str(frame["ret_msg"]), symbol)
        elif symbol:
            yield Accepted(symbol)


def _best(rows: list[list[str]], whole: bool) -> Level | None:
    """A delta lists the old level with size 0 beside the new one, and omits an unchanged side."""
    resting = (row for row in map(level, rows) if row[1])
    return next(resting, NO_LEVEL) if rows or whole else None


def recognises(frame: Frame) -> bool:
    return {"topic", "type", "ts", "data"} <= frame.keys() or {"conn_id", "op"} <= frame.keys()


def _subscribe(
    symbols: Sequence[str], events: EventChoice, book: bool = False
) -> Iterator[Subscription]:
    quotes = book or events == "all"
    kinds = ("publicTrade", "orderbook.1") if quotes else ("publicTrade",)
    # One dead symbol makes it refuse a whole request, so each has its own. The answer repeats
    # `req_id`.
    yield Subscription(
        [
            {"op": "subscribe", "req_id": symbol, "args": [f"{kind}.{symbol}" for kind in kinds]}
            for symbol in symbols
        ],
        quotes=quotes,
    )


SPOT = Venue(
    name="bybit",
    url="wss://stream.bybit.com/v5/public/spot",
    example="BTCUSDT",
    subscribe=_subscribe,
    subscribe_with_book=partial(_subscribe, book=True),
    decode=decode,
    recognises=recognises,
    ping='{"op":"ping"}',
    request_pause=0.01,
    sampled_quotes=True,
)
LINEAR = replace(SPOT, name="bybit-linear", url="wss://stream.bybit.com/v5/public/linear")
INVERSE = replace(
    SPOT, name="bybit-inverse", url="wss://stream.bybit.com/v5/public/inverse", example="BTCUSD"
)

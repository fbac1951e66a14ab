"""Coinbase Exchange: `matches`, or with a key the order-by-order `full` channel.

Its ticker comes only with trades, so the best quotes are followed through the whole depth.
"""

import base64
import hmac
import math
import time
from collections.abc import Iterable, Iterator, Sequence
from functools import partial

from tickhawk.adapters.secrets import read_secret
from tickhawk.adapters.venues.frames import (
    Accepted,
    Closing,
    Depth,
    Frame,
    LastTrade,
    Order,
    Pending,
    Record,
    Refusal,
    Serial,
    Skipped,
    Trade,
    iso,
    level,
    number,
    side,
)
from tickhawk.adapters.venues.venue import Subscription, Venue
from tickhawk.engine.errors import InputError
from tickhawk.engine.settings import EventChoice
from tickhawk.engine.ticks import Kind, Side

_VARIABLES = [f"TICKHAWK_COINBASE_{part}" for part in ("KEY", "SECRET", "PASSPHRASE")]
_ORDER_MESSAGES = ("received", "open", "done", "change")
_MESSAGES = (*_ORDER_MESSAGES, "match", "last_match", "heartbeat", "ticker", "snapshot", "l2update")


def decode(frame: Frame) -> Iterator[Record]:
    """Read a frame of the `matches`, `heartbeat` or `full` channel."""
    what = frame.get("type")
    if what == "match":
        symbol = frame["product_id"]
        if "sequence" in frame:
            # `sequence` counts every order event, so it jumps on the matches channel alone.
            yield Serial(symbol, int(frame["sequence"]), complete=False)
        # `side` is the resting order's.
        aggressor = Side.BUY if side(frame["side"]) == Side.SELL else Side.SELL
        price, size = number(frame["price"]), number(frame["size"])
        yield Trade(symbol, iso(frame["time"]), aggressor, price, size, int(frame["trade_id"]))
    elif what in _ORDER_MESSAGES:
        yield Serial(frame["product_id"], int(frame["sequence"]), complete=True)
        yield from _book_change(what, frame)
    elif what == "last_match":
        yield LastTrade(frame["product_id"], int(frame["trade_id"]))
        yield Skipped("stale", frame["product_id"])
    elif what == "heartbeat":
        # An id of 0 means that the server knows of none.
        symbol, last = frame["product_id"], int(frame["last_trade_id"])
        yield LastTrade(symbol, last) if last else Accepted(str(symbol))
    elif what == "error":
        text = ": ".join(str(frame[key]) for key in ("message", "reason") if frame.get(key))
        refused = "subscri" in text.lower() or "authenticat" in text.lower()
        yield Refusal(text) if refused else Closing(text)


def _decode_with_book(frame: Frame) -> Iterable[Record]:
    """Read a frame of the `level2_batch` channel too."""
    if frame.get("type") == "snapshot":
        bids = [(Side.BUY, *level(row)) for row in frame["bids"]]
        asks = [(Side.SELL, *level(row)) for row in frame["asks"]]
        return [Depth(frame["product_id"], None, bids + asks)]
    if frame.get("type") == "l2update" and "time" in frame:
        levels = [(side(row[0]), *level(row[1:])) for row in frame["changes"]]
        return [Depth(frame["product_id"], iso(frame["time"]), levels)]
    return decode(frame)


def _book_change(what: str, frame: Frame) -> Iterator[Record]:
    """`open` is an add, and a cancelled `done` is a cancel unless the order never rested.

    `change` is a cancel or an add of the difference in size; both, if the price moves.
    """

    def order(kind: Kind, price: str | None, size: float) -> Order:
        limit = math.nan if price is None else number(price)
        symbol, when = frame["product_id"], iso(frame["time"])
        return Order(symbol, when, kind, side(frame["side"]), limit, size, frame["order_id"])

    if what == "received":
        yield Pending(frame["order_id"])
    elif what == "open":
        yield order(Kind.ADD, frame["price"], number(frame["remaining_size"]))
    elif what == "done":
        # A filled order was counted by its match; a market order has no remaining size.
        if frame["reason"] == "canceled" and "remaining_size" in frame:
            yield order(Kind.CANCEL, frame.get("price"), number(frame["remaining_size"]))
    elif "new_size" in frame:
        old, new = number(frame["old_size"]), number(frame["new_size"])
        price = frame.get("new_price", frame.get("price"))
        if "old_price" in frame and number(frame["old_price"]) != number(frame["new_price"]):
            yield order(Kind.CANCEL, frame["old_price"], old)
            yield order(Kind.ADD, price, new)
        elif new != old:
            yield order(Kind.ADD if new > old else Kind.CANCEL, price, abs(new - old))


def recognises(frame: Frame) -> bool:
    if frame.get("type") == "subscriptions":
        return "channels" in frame
    return "product_id" in frame and frame.get("type") in _MESSAGES


def _subscribe(
    symbols: Sequence[str], events: EventChoice, book: bool = False
) -> Iterator[Subscription]:
    # Without any part of a key, the quotes stand in for single orders.
    orders = events == "book" and (not book or any(map(read_secret, _VARIABLES)))
    channels = ["full" if orders else "matches", "heartbeat", *["level2_batch"] * book]
    request = {"type": "subscribe", "product_ids": symbols, "channels": channels}
    proof = _sign() if orders else {}
    secrets = [value for name, value in proof.items() if name != "timestamp"]
    yield Subscription([request | proof], secrets=secrets, quotes=book, orders=orders)


def _sign() -> dict[str, str]:
    key, secret, passphrase = values = [read_secret(name) or "" for name in _VARIABLES]
    if missing := [name for name, value in zip(_VARIABLES, values, strict=True) if not value]:
        raise InputError(
            f"--events book on Coinbase needs an API key: set {', '.join(missing)}, "
            "or the same with _FILE to name a file"
        )
    try:
        signing_key = base64.b64decode(secret, validate=True)
    except ValueError:
        raise InputError("TICKHAWK_COINBASE_SECRET is not base64, as Coinbase issues it") from None
    now = str(int(time.time()))
    digest = hmac.digest(signing_key, f"{now}GET/users/self/verify".encode(), "sha256")
    signature = base64.b64encode(digest).decode()
    return {"key": key, "passphrase": passphrase, "timestamp": now, "signature": signature}


EXCHANGE = Venue(
    name="coinbase",
    url="wss://ws-feed.exchange.coinbase.com",
    example="BTC-USD",
    subscribe=_subscribe,
    subscribe_with_book=partial(_subscribe, book=True),
    decode=decode,
    decode_with_book=_decode_with_book,
    recognises=recognises,
    has_book=True,
    sampled_quotes=True,
    request_pause=0.125,
    all_or_none=True,
)

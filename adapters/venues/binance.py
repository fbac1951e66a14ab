"""Binance spot and USD-M futures."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

from tickhawk.adapters.venues.frames import (
    Closing,
    Frame,
    Quote,
    Record,
    Refusal,
    Trade,
    epoch,
    level,
    number,
)
from tickhawk.adapters.venues.venue import Subscription, Venue
from tickhawk.engine.settings import EventChoice
from tickhawk.engine.ticks import Side

_REQUEST_BYTES = 3500
"""A request of over about 4,088 bytes is reported to be ignored."""

_ID_FIELDS = {"trade": "t", "aggTrade": "a"}
_AGGRESSOR_BY_BUYER_IS_MAKER = {True: Side.SELL, False: Side.BUY}


def decode(frame: Frame) -> Iterator[Record]:
    """Read a bare payload, or one wrapped by a combined stream."""
    data = frame.get("data", frame)
    event = data.get("e")
    if event in _ID_FIELDS:
        side = _AGGRESSOR_BY_BUYER_IS_MAKER[data["m"]]
        serial = int(data[_ID_FIELDS[event]])
        price, size = number(data["p"]), number(data["q"])
        # Insurance-fund and deleveraging transfers take an id but never touch the book.
        on_book = data.get("X") not in ("INSURANCE_FUND", "ADL", "NA")
        yield Trade(data["s"], epoch(data["T"]), side, price, size, serial, 1, event, on_book)
    elif event == "bookTicker":
        # Only futures come here: a spot bookTicker has no `e`, and no time.
        bid, ask = level([data["b"], data["B"]]), level([data["a"], data["A"]])
        yield Quote(data["s"], epoch(data["T"]), bid, ask)
    elif event == "serverShutdown":
        yield Closing("the server is shutting down")
    elif "msg" in (error := frame.get("error", frame)):
        yield Refusal(str(error["msg"]))


def recognises(frame: Frame) -> bool:
    data = frame.get("data", frame)
    shapes = ({"e", "E", "s"}, {"u", "s", "b", "B", "a", "A"})
    return isinstance(data, dict) and any(shape <= data.keys() for shape in shapes)


def _requests(symbols: Sequence[str], *streams: str) -> list[Frame]:
    parts: list[list[str]] = []
    room = 0
    for name in (f"{symbol.lower()}@{stream}" for stream in streams for symbol in symbols):
        if (size := len(json.dumps(name)) + len(", ")) > room:
            parts.append([])
            room = _REQUEST_BYTES
        parts[-1].append(name)
        room -= size
    return [{"method": "SUBSCRIBE", "params": names, "id": 1} for names in parts]


def _subscribe_spot(symbols: Sequence[str], events: EventChoice) -> Iterator[Subscription]:
    yield Subscription(_requests(symbols, "trade"), "/stream?timeUnit=MICROSECOND")


def _subscribe_futures(
    symbols: Sequence[str], events: EventChoice, book: bool = False
) -> Iterator[Subscription]:
    # The documented `aggTrade` joins fills over 100 ms, which hides the fastest excitation.
    # `trade` is raw, and only on this route: another acknowledges it and sends nothing.
    quotes = book or events == "all"
    streams = ("trade", "bookTicker") if quotes else ("trade",)
    yield Subscription(_requests(symbols, *streams), "/public/stream", quotes=quotes)


SPOT = Venue(
    name="binance",
    url="wss://stream.binance.com:9443",
    example="BTCUSDT",
    subscribe=_subscribe_spot,
    decode=decode,
    recognises=recognises,
    # There is no ping request, but this one is answered even when no symbol trades.
    ping='{"method":"LIST_SUBSCRIPTIONS","id":2}',
    # It allows five messages a second, pings and pongs included.
    request_pause=0.35,
    accepts_any_symbol=True,
)
FUTURES = replace(
    SPOT,
    name="binance-futures",
    url="wss://fstream.binance.com",
    subscribe=_subscribe_futures,
    subscribe_with_book=partial(_subscribe_futures, book=True),
)

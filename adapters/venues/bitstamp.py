"""Bitstamp, websocket version 2: trades, single orders and the book's top, all with no key."""

from collections.abc import Iterator, Sequence
from functools import partial

from tickhawk.adapters.venues.frames import (
    NO_LEVEL,
    Arrival,
    Closing,
    Fill,
    Frame,
    Link,
    Order,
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
from tickhawk.engine.ticks import Kind, Side

_TRADES, _ORDERS, _BOOK = "live_trades_", "live_orders_", "order_book_"
_ORDER_EVENTS = ("order_created", "order_changed", "order_deleted")
_SIDES = {0: Side.BUY, 1: Side.SELL}


def decode(frame: Frame) -> Iterator[Record]:
    """Read a frame of the `live_trades`, `live_orders` or `order_book` channel."""
    event, channel, data = frame.get("event"), frame.get("channel") or "", frame.get("data", {})
    if event == "trade" and channel.startswith(_TRADES):
        fill = _SIDES[data["type"]], _amount(data, "price"), _amount(data, "amount")
        # All markets share one count of trades, so its jumps are no gaps.
        yield Trade(channel.removeprefix(_TRADES), _time(data), *fill, str(data["id"]))
    elif event in _ORDER_EVENTS and channel.startswith(_ORDERS):
        symbol = channel.removeprefix(_ORDERS)
        if "event_id" in frame:
            yield Link(symbol, frame["event_id"], frame.get("pre_event_id") or "")
        yield _order(event, symbol, data)
    elif event == "data" and channel.startswith(_BOOK):
        bid, ask = (level(data[key][0]) if data[key] else NO_LEVEL for key in ("bids", "asks"))
        yield Quote(channel.removeprefix(_BOOK), _time(data), bid, ask)
    elif event == "bts:request_reconnect":
        yield Closing("the server asks for a new connection")
    elif event == "bts:error":
        yield Refusal(str(data["message"]), channel.split("_", 2)[-1])


def _order(event: str, symbol: str, data: Frame) -> Record:
    when, left, name = _time(data), _amount(data, "amount"), str(data["id"])
    side, price = _SIDES[data["order_type"]], _amount(data, "price")
    if event == "order_created":
        return Arrival(symbol, when, side, price, left, name)
    # An order changes only by trading, and is deleted with nothing left when it is filled.
    if event == "order_changed" or not left:
        return Fill(symbol, when, left, name)
    return Order(symbol, when, Kind.CANCEL, side, price, left, name)


def _time(data: Frame) -> int:
    return epoch(data["microtimestamp"])


def _amount(data: Frame, name: str) -> float:
    return number(data[f"{name}_str"] if f"{name}_str" in data else data[name])


def recognises(frame: Frame) -> bool:
    event, channel = frame.get("event"), str(frame.get("channel"))
    ours = str(event).startswith("bts:") or channel.startswith((_TRADES, _ORDERS, _BOOK))
    return ours and {"event", "channel", "data"} <= frame.keys()


def _subscribe(
    symbols: Sequence[str], events: EventChoice, book: bool = False
) -> Iterator[Subscription]:
    orders, quotes = events == "book", book or events == "all"
    channels = [_TRADES, *[_ORDERS] * orders, *[_BOOK] * quotes]
    names = (channel + symbol for symbol in symbols for channel in channels)
    requests = [{"event": "bts:subscribe", "data": {"channel": name}} for name in names]
    yield Subscription(requests, quotes=quotes, orders=orders)


SPOT = Venue(
    name="bitstamp",
    url="wss://ws.bitstamp.net",
    example="btcusd",
    subscribe=_subscribe,
    subscribe_with_book=partial(_subscribe, book=True),
    decode=decode,
    recognises=recognises,
    ping='{"event":"bts:heartbeat"}',
    has_book=True,
    request_pause=0.02,
    spell=lambda symbol: symbol.lower().replace("/", ""),
    accepts_any_symbol=True,
    sampled_quotes=True,
)

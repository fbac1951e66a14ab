"""OKX v5: spot, swaps and futures share one public feed."""

from collections.abc import Iterator, Sequence
from functools import partial

from tickhawk.adapters.venues.frames import (
    NO_LEVEL,
    Closing,
    Frame,
    Quote,
    Record,
    Refusal,
    Subscribed,
    Trade,
    epoch,
    level,
    number,
    side,
)
from tickhawk.adapters.venues.venue import Subscription, Venue
from tickhawk.engine.settings import EventChoice

_UPGRADE_NOTICE = "64008"
_TOO_FREQUENT = "60014"


def decode(frame: Frame) -> Iterator[Record]:
    """Read a frame of the `trades`, `trades-all` or `bbo-tbt` channel."""
    event, channel = frame.get("event"), frame.get("arg", {}).get("channel")
    if frame.get("code") in (_UPGRADE_NOTICE, _TOO_FREQUENT):
        yield Closing(str(frame["msg"]))
    elif event == "error":
        yield Refusal(str(frame["msg"]))
    elif event == "subscribe" and channel == "trades":
        yield Subscribed(frame["arg"]["instId"])
    elif event is None and channel in ("trades", "trades-all"):
        for row in frame["data"]:
            fill = epoch(row["ts"]), side(row["side"]), number(row["px"]), number(row["sz"])
            # A row joins `count` fills of one order at one price, and bears the last one's id.
            yield Trade(
                row["instId"], *fill, int(row["tradeId"]), int(row.get("count", 1)), channel
            )
    elif event is None and channel == "bbo-tbt":
        for row in frame["data"]:
            bid, ask = (level(row[key][0]) if row[key] else NO_LEVEL for key in ("bids", "asks"))
            yield Quote(frame["arg"]["instId"], epoch(row["ts"]), bid, ask)


def recognises(frame: Frame) -> bool:
    return isinstance(arg := frame.get("arg"), dict) and arg.keys() == {"channel", "instId"}


def _subscribe(
    symbols: Sequence[str], events: EventChoice, book: bool = False
) -> Iterator[Subscription]:
    quotes = book or events == "all"
    channels = ("trades", "bbo-tbt") if quotes else ("trades",)
    topics = [{"channel": channel, "instId": symbol} for channel in channels for symbol in symbols]
    yield Subscription([{"op": "subscribe", "args": topics}], quotes=quotes)


PUBLIC = Venue(
    name="okx",
    url="wss://ws.okx.com/ws/v5/public",
    example="BTC-USDT",
    subscribe=_subscribe,
    subscribe_with_book=partial(_subscribe, book=True),
    decode=decode,
    recognises=recognises,
    ping="ping",
    pong=b"pong",
    request_pause=0.35,
    # It names the bad symbol, but its documentation does not say what becomes of the others.
    all_or_none=True,
    sampled_quotes=True,
)

"""What a venue's decoder may find in a frame, and the field parsers that decoders share.

A decoder is a pure function of one frame. Whatever needs memory of earlier frames, such as
duplicates and gaps, is left to the `TickBuilder`.
"""

import math
import re
from datetime import datetime
from typing import Any, NamedTuple, TypeAlias

from tickhawk.engine.ticks import SECOND, TIME_LIMIT, Kind, Side

Frame: TypeAlias = dict[str, Any]
Level: TypeAlias = tuple[float, float]
"""A price and the size resting at it."""


class Trade(NamedTuple):
    """A fill, or several of one order; `side` is the aggressor's."""

    symbol: str
    time: int
    side: Side
    price: float
    size: float
    id: int | str
    """An integer counts the symbol's trades, so it shows gaps; text shows only duplicates."""
    spans: int = 1
    """How many ids, ending with `id`, this row stands for."""
    counter: str = "trade"
    """Tells apart the ids of channels that count separately."""
    on_book: bool = True
    """False for a block trade or a transfer, which is no event but still takes an id."""


class Quote(NamedTuple):
    """The best bid and ask; `None` leaves a side as it was."""

    symbol: str
    time: int
    bid: Level | None
    ask: Level | None


class Order(NamedTuple):
    """Size added to or cancelled from the book."""

    symbol: str
    time: int
    kind: Kind
    side: Side
    price: float
    size: float
    id: str


class Depth(NamedTuple):
    """New total sizes of price levels, for a venue that sends no best quotes as such."""

    symbol: str
    time: int | None
    """`None` for a snapshot, which replaces the book."""
    levels: list[tuple[Side, float, float]]


class Arrival(NamedTuple):
    """A new order, from a venue that announces it before it is matched. It may never rest."""

    symbol: str
    time: int
    side: Side
    price: float
    size: float
    id: str


class Fill(NamedTuple):
    """An order has traded, which is no event beside the trade's own."""

    symbol: str
    time: int
    left: float
    id: str


class Link(NamedTuple):
    """The frame's place in a symbol's chain of frames. It comes first in its frame."""

    symbol: str
    id: str
    previous: str


class Pending(NamedTuple):
    """An order that is not resting yet, so that cancelling it does not touch the book."""

    id: str


class Serial(NamedTuple):
    """The frame's place in a per-symbol count of frames. It comes first in its frame."""

    symbol: str
    number: int
    complete: bool
    """Whether such a frame proves that the feed carries every number."""


class LastTrade(NamedTuple):
    """The venue says which trade id it has reached."""

    symbol: str
    id: int


class Subscribed(NamedTuple):
    """The symbol's next trade may be an old one, sent again as a greeting."""

    symbol: str


class Accepted(NamedTuple):
    """The venue has taken the subscription to this symbol, so it counts even while it is quiet."""

    symbol: str


class Skipped(NamedTuple):
    """Rows that look like ticks and are no events."""

    reason: str
    symbol: str
    rows: int = 1


class Refusal(NamedTuple):
    """The venue turned down a subscription, for the symbols that its text names."""

    text: str
    symbol: str = ""
    """Where the frame names one outside its text."""


class Closing(NamedTuple):
    """The venue is about to close the connection, or has given up on it."""

    text: str


Record: TypeAlias = (Trade | Quote | Order | Pending | Serial | LastTrade | Skipped) | (
    Depth | Arrival | Fill | Link | Subscribed | Accepted | Refusal | Closing
)

NO_LEVEL: Level = (0.0, 0.0)
"""An empty side of the book."""

_SIDES = {"buy": Side.BUY, "sell": Side.SELL, "Buy": Side.BUY, "Sell": Side.SELL}
_ISO = re.compile(r"(\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d)(?:\.(\d+))?(Z|[+-]\d\d:?\d\d)", re.ASCII)
_EARLIEST = 10**18


def side(word: str) -> Side:
    """`buy` or `sell`, as the venues spell them."""
    if word not in _SIDES:
        raise ValueError(f"{word!r} is no side")
    return _SIDES[word]


def number(value: str | float) -> float:
    """A finite price or size, from text or a JSON number."""
    if isinstance(value, bool) or not math.isfinite(result := float(value)):
        raise ValueError(f"{value!r} is no number")
    return result


def level(row: list[str]) -> Level:
    """A book row that starts with price and size."""
    return number(row[0]), number(row[1])


def epoch(value: int | str) -> int:
    """Nanoseconds from an epoch in ms or µs, told apart by size."""
    count = int(value)
    return _checked(count * (1_000_000 if count < 10**14 else 1_000), value)


def iso(text: str) -> int:
    """Nanoseconds from an RFC 3339 time with any number of fraction digits."""
    if not (parts := _ISO.fullmatch(text)):
        raise ValueError(f"{text!r} is no time")
    seconds = int(datetime.fromisoformat(parts[1] + parts[3]).timestamp())
    return _checked(seconds * SECOND + int((parts[2] or "")[:9].ljust(9, "0")), text)


def _checked(time: int, written: object) -> int:
    if not _EARLIEST <= time <= TIME_LIMIT:
        raise ValueError(f"{written!r} is no time between 2001 and 2223")
    return time

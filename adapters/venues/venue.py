"""The description of one exchange feed: all that the shared source needs to know of it."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Self, TypeAlias

from tickhawk.adapters.venues.frames import Frame, Record
from tickhawk.engine.settings import EventChoice


@dataclass(frozen=True, slots=True)
class Subscription:
    """One connection, and the requests to send once it is open."""

    requests: Sequence[Frame] = field(repr=False)
    path: str = ""
    """Appended to the venue's URL."""
    secrets: Sequence[str] = field(default=(), repr=False)
    """Text in the requests that must never be logged or sent in the clear."""
    quotes: bool = False
    """Whether it asks for the best quotes."""
    orders: bool = False
    """Whether it asks for single orders."""


Subscribe: TypeAlias = Callable[[Sequence[str], EventChoice], Iterable[Subscription]]


@dataclass(frozen=True, slots=True, kw_only=True)
class Venue:
    """An exchange's market-data websocket."""

    name: str
    """The scheme of its source URL."""
    url: str
    example: str
    """A symbol, as the venue spells it."""
    subscribe: Subscribe
    """The connections that carry these symbols' events; called anew for each attempt."""
    subscribe_with_book: Subscribe | None = None
    """The same with the best quotes, used when the book is wanted; `None` if they have no time.

    Its subscriptions set `quotes`, and `decode` yields a `Quote` for each.
    """
    decode: Callable[[Frame], Iterable[Record]]
    """The records in a frame. It may raise any `MALFORMED` error on a frame of the wrong shape."""
    decode_with_book: Callable[[Frame], Iterable[Record]] | None = None
    """The same, where the book takes frames that are otherwise passed over."""
    recognises: Callable[[Frame], bool]
    """Whether a captured frame is surely this venue's."""
    ping: str | None = None
    """A message that the venue answers; `None` where it sends heartbeats unasked."""
    pong: bytes | None = None
    """The answer, where it is not JSON."""
    has_book: bool = False
    """Whether it streams single orders."""
    retry: float = 1.0
    """The least seconds between connection attempts that stays inside the venue's limit."""
    request_pause: float = 0.0
    """The same, between requests on one connection."""
    symbols_per_connection: int = 200
    spell: Callable[[str], str] = str.upper
    """A symbol as the user typed it, to the venue's spelling."""
    all_or_none: bool = False
    """Whether one bad symbol may make it refuse the others of that request."""
    accepts_any_symbol: bool = False
    """Whether it acknowledges a symbol that it does not list, and then sends nothing."""
    sampled_quotes: bool = False
    """Whether its quotes are the book at fixed intervals, and not every change."""

    def with_book(self) -> Self:
        """The venue as it is read when the top of the book is wanted."""
        subscribe = self.subscribe_with_book or self.subscribe
        return replace(self, subscribe=subscribe, decode=self.decode_with_book or self.decode)


MALFORMED = (ArithmeticError, AttributeError, LookupError, RecursionError, TypeError, ValueError)
"""What reading a frame of the wrong shape raises."""

"""Which stream a tick belongs to, whether it is an event, and of which type."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from tickhawk.engine.arrays import Codes, Ints
from tickhawk.engine.settings import EventChoice, Settings
from tickhawk.engine.ticks import KINDS, SIDES, Kind, Outage, Side, TickBatch, rows_by_code

FILTERED, UNKNOWN_SIDE, FIRST_TRADE, OUTSIDE_SESSION, OUTSIDE_SPAN, MERGED = range(-1, -7, -1)
"""Verdicts in a stream's table, in place of an event type."""

CODES = {kind: {side: KINDS[kind] * 3 + SIDES[side] for side in SIDES} for kind in KINDS}
"""A tick's place in that table, by its words."""

PRICE_TYPES = ("up", "down")
_BOOK = ("buy", "sell", "add_bid", "add_ask", "cancel_bid", "cancel_ask")
_NAMES = {
    "trades": ("trade",),
    "sides": _BOOK[:2],
    "book": _BOOK,
    "price": PRICE_TYPES,
    "all": ("event",),
}


@dataclass(frozen=True, slots=True, eq=False)
class EventTypes:
    """One `--events` choice, for one symbol or for the members of a group."""

    choice: EventChoice
    members: tuple[str, ...]
    names: tuple[str, ...]
    table: NDArray[np.int8]
    """The type or the verdict at (member · 4 + kind) · 3 + side."""

    def after_a_trade(self) -> "EventTypes":
        """Under `auto`, the first trade shows that the ticks so far were no events."""
        return event_types("trades", self.members)


@cache
def event_types(choice: EventChoice, members: tuple[str, ...] = ()) -> EventTypes:
    """`auto` is `all`, but with a verdict on trades that makes the stream switch to `trades`."""
    names = _NAMES["all" if choice == "auto" else choice]
    own = np.array([_verdict(choice, kind, side) for kind in Kind for side in Side])
    shifts = len(names) * np.arange(max(len(members), 1))[:, None]
    table = np.where(own < 0, own, own + shifts).astype(np.int8).ravel()
    if members:
        names = tuple(f"{member}:{name}" for member in members for name in names)
    return EventTypes(choice, members, names, table)


class Router:
    """Sends each symbol's ticks to a stream of its own, or to its group's."""

    def __init__(self, settings: Settings) -> None:
        self._groups = settings.groups
        self._routes = {
            symbol: (group, member * len(Kind))
            for group, symbols in settings.groups.items()
            for member, symbol in enumerate(symbols)
        }

    def name(self, symbol: str) -> str:
        return self._routes[symbol][0] if symbol in self._routes else symbol

    def interrupted(self, outage: Outage, known: Mapping[str, object]) -> list[str]:
        """Those of the `known` streams that an outage covers."""
        names = known if outage.symbols is None else map(self.name, outage.symbols)
        return sorted(known.keys() & names)

    def is_plain(self, batch: TickBatch) -> bool:
        """Whether the batch is all one symbol's stream, and so needs no `split`."""
        return batch.symbol is None and not self._routes and len(batch.time) > 0

    def split(self, batch: TickBatch) -> Iterator[tuple[str, Ints, Codes, bool]]:
        """Each stream's name, its rows, their kinds as its table numbers them, and whether the
        name is in fact that of a symbol which clashes with a group.
        """
        codes = np.zeros(len(batch), np.int32) if batch.symbol is None else batch.symbol
        keys, kind = [(self.name(s), s in self._groups) for s in batch.symbols], batch.kind
        if self._routes:
            shifts = [self._routes.get(symbol, ("", 0))[1] for symbol in batch.symbols]
            kind = kind + np.array(shifts, np.uint8)[codes]
            places = {key: code for code, key in enumerate(keys)}
            codes = np.array([places[key] for key in keys], np.int32)[codes]
        for code, rows in rows_by_code(codes):
            yield keys[code][0], rows, kind[rows], keys[code][1]


def _verdict(choice: EventChoice, kind: Kind, side: Side) -> int:
    if choice in ("all", "auto"):
        return FIRST_TRADE if choice == "auto" and kind == Kind.TRADE else 0
    if choice == "price":  # The translator gives each move as a quote with a side.
        return side - Side.BUY if kind == Kind.QUOTE and side != Side.UNKNOWN else FILTERED
    if kind == Kind.QUOTE or (kind != Kind.TRADE and choice != "book"):
        return FILTERED
    if choice == "trades":
        return 0
    return UNKNOWN_SIDE if side == Side.UNKNOWN else 2 * kind + (side == Side.SELL)

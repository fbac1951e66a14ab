"""Which ticks are events, and of which type."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from tickhawk.engine.settings import EventChoice, Settings
from tickhawk.engine.stream.ingest import FILTERED, FIRST_TRADE, UNKNOWN_SIDE
from tickhawk.engine.ticks import Kind, Side

_BOOK = ("buy", "sell", "add_bid", "add_ask", "cancel_bid", "cancel_ask")
_NAMES = {"trades": ("trade",), "sides": _BOOK[:2], "book": _BOOK, "all": ("event",)}


@dataclass(frozen=True, slots=True, eq=False)
class EventTypes:
    """One `--events` choice, for one symbol or for the members of a group."""

    choice: EventChoice
    names: tuple[str, ...]
    table: NDArray[np.int8]
    """The type or the verdict at (member · 4 + kind) · 3 + side."""


@cache
def event_types(choice: EventChoice, members: Sequence[str] = ()) -> EventTypes:
    """`auto` is `all`, but with a verdict on trades that makes the stream switch to `trades`."""
    names = _NAMES["all" if choice == "auto" else choice]
    own = np.array([_verdict(choice, kind, side) for kind in Kind for side in Side])
    shifts = len(names) * np.arange(max(len(members), 1))[:, None]
    table = np.where(own < 0, own, own + shifts).astype(np.int8).ravel()
    if members:
        names = tuple(f"{member}:{name}" for member in members for name in names)
    return EventTypes(choice, names, table)


def routes(settings: Settings) -> dict[str, tuple[str, int]]:
    """For each symbol in a group: the group, and what to add to its ticks' kinds."""
    return {
        symbol: (group, member * len(Kind))
        for group, symbols in settings.groups.items()
        for member, symbol in enumerate(symbols)
    }


def _verdict(choice: EventChoice, kind: Kind, side: Side) -> int:
    if choice in ("all", "auto"):
        return FIRST_TRADE if choice == "auto" and kind == Kind.TRADE else 0
    if kind == Kind.QUOTE or (kind != Kind.TRADE and choice != "book"):
        return FILTERED
    if choice == "trades":
        return 0
    return UNKNOWN_SIDE if side == Side.UNKNOWN else 2 * kind + (side == Side.SELL)

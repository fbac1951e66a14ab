"""Simulated events, and the ticks that stand for them."""

from dataclasses import dataclass
from itertools import pairwise
from typing import get_args

import numpy as np
from numpy.typing import ArrayLike

from tickhawk.engine.arrays import Codes, Floats, Ints, OwnsArrays
from tickhawk.engine.errors import InputError
from tickhawk.engine.events.types import event_types
from tickhawk.engine.model.display import Shown, Table, by_type
from tickhawk.engine.settings import EventChoice
from tickhawk.engine.ticks import SECOND, TIME_LIMIT, Side, TickBatch, as_instant

_CHOICES: list[EventChoice] = [c for c in get_args(EventChoice) if c not in ("auto", "price")]
"""No tick is a move of the price by its kind and side, so such types become symbols."""


@dataclass(frozen=True, slots=True, eq=False, repr=False)
class Simulation(OwnsArrays, Shown):
    """One or more paths. Path p is rows offsets[p] to offsets[p + 1] of `time` and `type`."""

    types: tuple[str, ...]
    seconds: float
    time: Floats
    """Seconds from the start, rising within each path."""
    type: Codes
    """An index into `types` for each event."""
    counts: Ints
    """[path, type]."""
    state: Floats
    """[path, type, scale]: S at the end. Pass it to `simulate` to go on from there."""

    @property
    def offsets(self) -> Ints:
        return np.append(0, self.counts.sum(axis=1).cumsum())

    def __len__(self) -> int:
        return len(self.time)

    def _table(self) -> Table:
        events = by_type(self.types, self.counts.sum(axis=0), ",")
        rows = [("paths", f"{len(self.counts):,}"), ("events", events)]
        return Table(f"Simulation of {self.seconds:,.6g} s", rows)

    def ticks(self, symbol: str = "SIM", start: ArrayLike = 0) -> TickBatch:
        """The events as ticks in time order, from `start` (epoch ns); see `type_layout`.

        Several paths are the symbols SIM-0, SIM-1 and so on.
        """
        start = as_instant("start", start)
        if start > TIME_LIMIT - self.seconds * SECOND:
            raise InputError(f"{self.seconds:g} s from {start} ns leaves the years 1938 to 2223")
        layout = type_layout(self.types)
        time = (self.time * SECOND).astype(np.int64) + start
        if (time[1:] == time[:-1]).any():
            for low, high in pairwise(self.offsets.tolist()):
                # Events of one path move 1 ns apart, or a reader would merge them.
                rank = np.arange(high - low)
                time[low:high] = np.maximum.accumulate(time[low:high] - rank) + rank
        members, paths = layout.members or (symbol,), len(self.counts)
        names = tuple(name for path in range(paths) for name in self.symbols(members, path))
        codes = None
        if len(names) > 1:
            firsts = np.arange(paths, dtype=np.int32) * len(members)
            codes = np.repeat(firsts, np.diff(self.offsets)) + layout.member[self.type]
        batch = TickBatch(time, names, codes, layout.kind[self.type], layout.side[self.type])
        return batch if paths == 1 else batch[np.argsort(time, kind="stable")]

    def symbols(self, names: tuple[str, ...], path: int) -> tuple[str, ...]:
        """What these names become in one path: numbered, where there are several paths."""
        last = len(self.counts) - 1
        return tuple(f"{name}-{path:0{len(str(last))}}" for name in names) if last else names


@dataclass(frozen=True, slots=True, eq=False)
class TypeLayout:
    """How to read ticks back as a model's types, and the tick of each type."""

    events: EventChoice
    members: tuple[str, ...]
    """The symbols to fit as a group; empty where the types belong to one symbol."""
    member: Codes
    kind: Codes
    side: Codes


def usual_types(count: int) -> tuple[str, ...] | None:
    """The engine's names for that many types, if it has any."""
    choices = (event_types(choice).names for choice in _CHOICES)
    return next((names for names in choices if len(names) == count), None)


def members_of(types: tuple[str, ...]) -> tuple[str, ...]:
    """The symbols in a group's types, such as `AAPL:buy`."""
    return tuple(dict.fromkeys(name.rpartition(":")[0] for name in types if ":" in name))


def type_layout(types: tuple[str, ...]) -> TypeLayout:
    """Types named as the engine names them get those ticks; any others become a symbol each.

    >>> type_layout(("buy", "sell")).events, type_layout(("news", "orders")).members
    ('sides', ('news', 'orders'))
    """
    members = members_of(types)
    named = (choice for choice in _CHOICES if event_types(choice, members).names == types)
    choice = next(named, None)
    if choice is None:
        choice, members = "trades", types if len(types) > 1 else ()
    own = event_types(choice)
    # `all` takes any tick; the last in its table is a quote, which `auto` too reads as `event`.
    places = [np.flatnonzero(own.table == code) for code in range(len(own.names))]
    place = np.array([at[-len(Side) if choice == "all" else 0] for at in places], np.uint8)
    member, code = np.divmod(np.arange(len(types), dtype=np.uint8), len(place))
    kind, side = np.divmod(place[code], len(Side))
    return TypeLayout(choice, members, member, kind, side)

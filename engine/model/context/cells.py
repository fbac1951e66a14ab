"""The context's tables, and which cell of each the market is in just after an event."""

import math
from typing import Any, NamedTuple

import numpy as np

from tickhawk.engine.arrays import Ints
from tickhawk.engine.events.marks import MARK
from tickhawk.engine.jit import hot
from tickhawk.engine.settings import MAX_GROUP_SYMBOLS
from tickhawk.engine.ticks import NEVER

_POWERS = [2.5, 3, 3.5, 4, 4.25, *np.arange(4.5, 5.5, 0.125), 5.5, 5.75, *np.arange(6, 10, 0.5)]
AGE_EDGES = np.array([0, *(round(10**power) for power in _POWERS), NEVER])
"""In ns: half decades from 0.3 µs to 3 s, and finer at the latencies that markets answer with."""
AGES = len(AGE_EDGES) - 1


def _bins(*powers: float) -> tuple[int, ...]:
    """For each bin of age, its place among wider bins with these edges."""
    return tuple(sum(bool(own > power) for power in powers) for own in (*_POWERS, math.inf))


FINE, COARSE, AGELESS = _bins(*_POWERS), _bins(3, 4, 4.75, 5.25, 6, 7.5, 9), _bins()
SHOWN = _bins(*np.arange(3.5, 10, 0.5))
SHOWN_AGES = SHOWN[-1] + 1

CLASSES = 7
"""Of a size, a spread or an imbalance. One more stands for unknown."""
_GAPS, _MOVES = 7, 5


class Table(NamedTuple):
    name: str
    axes: tuple[str | int, ...]
    """A number of classes, or `type` or `member` for as many as the stream has."""
    bins: tuple[int, ...]
    """Its own bin for each bin of age."""


TABLES = (
    Table("age", (), FINE),
    Table("type_and_move", ("type", _MOVES), FINE),
    Table("type_and_pace", ("type", CLASSES + 1), FINE),
    Table("type_and_gap", ("type", _GAPS), FINE),
    Table("spread", ("member", CLASSES + 1), COARSE),
    Table("imbalance", ("member", CLASSES + 1), COARSE),
    Table("bid_size", ("member", CLASSES + 1), COARSE),
    Table("ask_size", ("member", CLASSES + 1), COARSE),
    Table("widening", (3,), COARSE),
    Table("type_before", ("type",), COARSE),
    Table("type_and_size", ("type", CLASSES + 1), COARSE),
    Table("two_types", ("type", "type"), AGELESS),
    Table("type_move_and_spread", ("type", _MOVES, CLASSES + 1), AGELESS),
    Table("type_and_imbalance", ("type", CLASSES + 1), AGELESS),
)
"""Those with fine bins come first."""
_WIDTHS = np.array([table.bins[-1] + 1 for table in TABLES])

AMOUNTS = ("size", "spread", "bid_size", "ask_size", "pace")
"""Those that are classed by how far their logs are from the usual."""
_SIZE, _SPREAD, _BID_SIZE, _ASK_SIZE, _PACE = range(len(AMOUNTS))

SITUATION = np.dtype(
    [
        ("types", "i8"),
        ("members", "i8"),
        ("since", "i8"),  # The newest event's time,
        ("last", "i8"),  # its type, or the first of its types,
        ("previous", "i8"),  # that of the event before,
        ("gap", "i8"),  # and the time between the two.
        ("pace", "f8"),  # The mean log of the last few gaps.
        ("mark", MARK),
        ("usual", "f8", (MAX_GROUP_SYMBOLS, len(AMOUNTS), 3)),  # Count, mean, mean deviation.
        ("event_age", "i8"),  # For events tied with the newest: their age bin, and their rows.
        ("event_rows", "i8", len(TABLES)),
        ("scored", "i8"),
        ("gain", "f8"),  # Over the Hawkes model alone, in nats.
        ("cursor", "i8"),  # From here on, scratch. Where the search for the next mark starts.
        ("amounts", "f8", len(AMOUNTS)),
        ("cells", "i8", len(TABLES)),  # Each table's first row for the cell that the market is in.
        ("spread_class", "i8"),
        ("imbalance_class", "i8"),
        ("age", "i8"),
    ]
)

_USUAL_EVENTS, _PACE_GAPS = 2000.0, 3.0
_CLASS_WIDTH, _LEAST_DEVIATION = 0.7, 0.05


def shapes(types: int, members: int) -> list[tuple[int, ...]]:
    """Each table's axes, and then its bins of age."""
    lengths: dict[Any, Any] = {"type": types, "member": members}
    return [(*(lengths.get(a, a) for a in t.axes), t.bins[-1] + 1) for t in TABLES]


@hot
def find_cells(here: Any, firsts: Ints) -> None:
    """Fill `cells`, in the order of `TABLES`."""
    mark, last, amounts = here.mark, here.last, here.amounts
    member, width = last * here.members // here.types, CLASSES + 1
    amounts[_SIZE], amounts[_SPREAD] = math.log(mark["size"]), math.log(mark.spread)
    amounts[_BID_SIZE], amounts[_ASK_SIZE] = math.log(mark.bid_size), math.log(mark.ask_size)
    amounts[_PACE] = here.pace
    spread, imbalance = _class_of(here, member, _SPREAD), CLASSES
    share = mark.bid_size / (mark.bid_size + mark.ask_size)
    if 0 <= share <= 1:
        imbalance = min(int(share * CLASSES), CLASSES - 1)
    here.spread_class, here.imbalance_class = spread, imbalance
    move = _sign(mark.move) if mark.move else 2 + _sign(mark.growth) if mark.growth else 0
    cells = (
        0,
        last * _MOVES + move,
        last * width + _class_of(here, member, _PACE),
        last * _GAPS + _decade(here.gap),
        member * width + spread,
        member * width + imbalance,
        member * width + _class_of(here, member, _BID_SIZE),
        member * width + _class_of(here, member, _ASK_SIZE),
        _sign(mark.widening),
        here.previous,
        last * width + _class_of(here, member, _SIZE),
        last * here.types + here.previous,
        (last * _MOVES + move) * width + spread,
        last * width + imbalance,
    )
    for table in range(len(cells)):
        here.cells[table] = firsts[table] + cells[table] * _WIDTHS[table]


@hot
def note(here: Any, when: int) -> None:
    """A new instant has an event. `find_cells` has been called for the one before."""
    usual = here.usual[here.last * here.members // here.types]
    for amount in range(len(here.amounts) if here.since != -NEVER else 0):
        value = here.amounts[amount]
        if math.isfinite(value):
            count = usual[amount, 0] = min(usual[amount, 0] + 1, _USUAL_EVENTS)
            usual[amount, 1] += (value - usual[amount, 1]) / count
            usual[amount, 2] += (abs(value - usual[amount, 1]) - usual[amount, 2]) / count
    here.gap = NEVER if here.since == -NEVER else when - here.since
    if here.since != -NEVER:
        here.pace += (math.log(here.gap) - here.pace) / _PACE_GAPS
    here.since, here.previous, here.last = when, here.last, here.types - 1
    mark = here.mark
    mark["size"] = mark.spread = mark.bid_size = mark.ask_size = math.nan
    mark.move = mark.widening = mark.growth = 0.0
    mark.final = 0


@hot
def _class_of(here: Any, member: int, amount: int) -> int:
    """By how far its log is from the usual, in mean deviations."""
    value, usual = here.amounts[amount], here.usual
    if not (math.isfinite(value) and usual[member, amount, 0]):
        return CLASSES
    width = _CLASS_WIDTH * max(usual[member, amount, 2], _LEAST_DEVIATION)
    return int(min(max((value - usual[member, amount, 1]) / width + CLASSES / 2, 0), CLASSES - 1))


@hot
def _sign(change: float) -> int:
    return 1 if change > 0 else 2 if change < 0 else 0


@hot
def _decade(gap: int) -> int:
    """From under 10 µs to over 1 s."""
    found = 0
    for edge in (10**4, 10**5, 10**6, 10**7, 10**8, 10**9):
        found += gap > edge
    return found

"""Which symbols a request lists, and in what order."""

import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from tickhawk.adapters.server.sharing import take_snapshots
from tickhawk.engine.live.protocols import Observable
from tickhawk.engine.model.results import Snapshot

COLUMNS: Mapping[str, Callable[[Snapshot], Any]] = {
    "symbol": lambda s: s.symbol,
    "intensity": lambda s: sum(s.intensity),
    "branching_ratio": lambda s: s.branching_ratio,
    "age": lambda s: s.feed.age_seconds if s.feed else None,
    "state": lambda s: (s.bursting, len(s.flags)),
}

FILTERS: Mapping[str, Callable[[Snapshot], bool]] = {
    "flagged": lambda s: bool(s.flags),
    "bursting": lambda s: s.bursting,
}

_KEPT_FOR = 10
"""Times what a reading took, so that open pages cost the loop at most a tenth of its time."""

_FEW_SYMBOLS = 200


class Census:
    """Every symbol's snapshot, to sort and count by. With many, requests share a reading."""

    def __init__(self, observable: Observable) -> None:
        self._observable = observable
        self._snapshots: list[Snapshot] = []
        self._expires = 0.0

    async def __call__(self) -> list[Snapshot]:
        names, began = self._observable.symbols, time.monotonic()
        if len(names) <= _FEW_SYMBOLS or began >= self._expires:
            self._snapshots = await take_snapshots(self._observable, names)
            self._expires = began + _KEPT_FOR * (time.monotonic() - began)
        return self._snapshots


def ordered(snapshots: Sequence[Snapshot], sort: str) -> list[Snapshot]:
    """By a column, falling if its name starts with a minus. Unknown values come last."""
    value = COLUMNS[sort.removeprefix("-")]
    known = [one for one in snapshots if value(one) is not None]
    unknown = [one for one in snapshots if value(one) is None]
    return sorted(known, key=value, reverse=sort.startswith("-")) + unknown

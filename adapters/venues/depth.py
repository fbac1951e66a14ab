"""One symbol's price levels, followed for their top."""

from bisect import bisect_left, insort

from tickhawk.adapters.venues.frames import NO_LEVEL, Depth, Level
from tickhawk.engine.ticks import Side

MAX_LEVELS = 100_000
"""On each side. Past that, the furthest from the top are forgotten."""


class Ladder:
    """Made from a snapshot."""

    def __init__(self, snapshot: Depth) -> None:
        self._sizes: dict[Side, dict[float, float]] = {Side.BUY: {}, Side.SELL: {}}
        for side, price, size in snapshot.levels:
            if size > 0:
                self._sizes[side][_key(side, price)] = size
        self._keys = {side: sorted(sizes) for side, sizes in self._sizes.items()}

    def update(self, depth: Depth) -> None:
        for side, price, size in depth.levels:
            keys, sizes, key = self._keys[side], self._sizes[side], _key(side, price)
            if size > 0:
                if key not in sizes:
                    insort(keys, key)
                sizes[key] = size
            elif sizes.pop(key, None):
                del keys[bisect_left(keys, key)]
            if len(keys) > MAX_LEVELS:
                del sizes[keys.pop(0)]

    def best(self, side: Side) -> Level:
        keys = self._keys[side]
        return (_key(side, keys[-1]), self._sizes[side][keys[-1]]) if keys else NO_LEVEL


def _key(side: Side, price: float) -> float:
    """Asks are negated, so that the best level is the last, where a list is cheap to change."""
    return price if side == Side.BUY else -price

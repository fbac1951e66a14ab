"""What the order-book kernels write: one row for each tick, drop or outage."""

from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from tickhawk.engine.arrays import Floats
from tickhawk.engine.jit import hot
from tickhawk.engine.ticks import Dropped, Item, Kind, Outage, Side, TickBatch
from tickhawk.replay.tops import with_book

Rows: TypeAlias = NDArray[Any]

ROW = np.dtype(
    [
        ("time", "i8"),
        ("price", "f8"),
        ("size", "f8"),
        ("symbol", "i4"),
        ("kind", "u1"),
        ("side", "u1"),
    ]
)

TRADE, ADD, CANCEL, QUOTE = map(int, Kind)
UNKNOWN, BUY, SELL = map(int, Side)

_REASONS = ("snapshot", "fill", "unchanged", "auction", "unknown_symbol", "halt")
OUTAGE, SNAPSHOT, FILL, UNCHANGED, AUCTION, UNKNOWN_SYMBOL, HALT = range(QUOTE + 1, QUOTE + 8)
"""Further values of `kind`: an outage, of `size` ns from `time` unless that is 0; then reasons
for a drop."""


@hot
def put(
    rows: Rows, count: int, time: int, symbol: int, kind: int, side: int, price: float, size: int
) -> int:
    """Write the row after the first `count`, and give the new count."""
    row = rows[count]
    row["time"], row["symbol"], row["kind"], row["side"] = time, symbol, kind, side
    row["price"], row["size"] = price, size
    return count + 1


def items(rows: Rows, names: Sequence[str], tops: Floats | None = None) -> Iterator[Item]:
    """The rows as the engine takes them; `symbol` is an index into `names`."""
    tops = None if tops is None else tops.compress(rows["kind"] <= OUTAGE, axis=1)
    dropped = rows[rows["kind"] > OUTAGE]
    keys = dropped["symbol"].astype(np.int64) << 8 | dropped["kind"]
    rows, start = rows[rows["kind"] <= OUTAGE], 0
    for stop in [*np.flatnonzero(rows["kind"] == OUTAGE).tolist(), len(rows)]:
        if start < stop:
            batch = _batch(rows[start:stop], names)
            yield batch if tops is None else with_book(batch, tops[:, start:stop])
        if stop < len(rows):
            since = int(rows[stop]["time"]) or None
            until = since and since + int(rows[stop]["size"])
            yield Outage((names[rows[stop]["symbol"]],), since, until)
        start = stop + 1
    for key, count in zip(*np.unique(keys, return_counts=True), strict=True):
        yield Dropped(_REASONS[key % 256 - SNAPSHOT], int(count), names[key >> 8] or None)


def _batch(rows: Rows, names: Sequence[str]) -> TickBatch:
    present = np.flatnonzero(np.bincount(rows["symbol"]))
    codes: dict[str, int] = {}
    recode = np.zeros(present[-1] + 1, np.int32)
    recode[present] = [codes.setdefault(names[code], len(codes)) for code in present.tolist()]
    time, kind, side, price, size = (
        rows[name].copy() for name in ("time", "kind", "side", "price", "size")
    )
    symbol = recode[rows["symbol"]] if len(codes) > 1 else None
    return TickBatch(time, tuple(codes), symbol, kind, side, price, size)

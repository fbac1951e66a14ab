"""Items as messages, such that decoding them gives the engine the same events."""

import logging
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import msgpack
import numpy as np

from tickhawk.adapters.wire.message import EARLIEST, LATEST, check_symbol
from tickhawk.adapters.wire.payload import RefusalError
from tickhawk.engine.arrays import Codes, Ints
from tickhawk.engine.errors import InputError
from tickhawk.engine.ticks import (
    AMOUNTS,
    KINDS,
    SECOND,
    Item,
    Outage,
    TickBatch,
    rows_by_code,
)

_MOST_BYTES = 1_900_000
"""Mosquitto 2.1 cuts off a client that sends a packet of over 2,000,000."""

_TICK_BYTES = 46 + 9 * len(AMOUNTS)
"""More than a tick's fields take, its symbol apart."""

_DAY = 86_400 * SECOND
_YEAR_2000 = 946_684_800 * SECOND
_KIND_WORDS = np.array(list(KINDS), object)
_SIDE_WORDS = np.array([None, "buy", "sell"], object)

logger = logging.getLogger(__name__)


class Encoder:
    """Turns items into numbered msgpack messages of at most `batch` ticks.

    Each message has a key, for its topic or partition: its symbol, or that symbol's group. A
    group's ticks travel interleaved, since one symbol sent ahead would make the others late.
    Times before 1990 cannot be told from another unit's, so a feed that starts there is moved by
    whole days to 1 January 2000, with a warning; `shift` is the nanoseconds added.
    """

    def __init__(
        self, groups: Mapping[str, Sequence[str]] | None = None, *, batch: int = 10_000
    ) -> None:
        self.shift: int | None = None
        self._groups = {symbol: name for name, all_ in (groups or {}).items() for symbol in all_}
        self._batch = batch
        self._symbols: dict[str, None] = {}
        self._sent: Counter[str] = Counter()

    def encode(self, item: Item) -> Iterator[tuple[str, bytes]]:
        """The key and payload of each message. `Dropped` ticks are not part of a feed."""
        if isinstance(item, Outage):
            ends = {"start": item.start, "end": item.end}
            outage = {name: self._clip(time) for name, time in ends.items() if time is not None}
            for symbol in self._symbols if item.symbols is None else item.symbols:
                if symbol in self._symbols:
                    yield self._pack(symbol, {"symbol": symbol, "outage": outage})
        elif isinstance(item, TickBatch) and len(item):
            self._check_times(item.time)
            longest = 4 * max(map(len, item.symbols))
            step = max(min(self._batch, _MOST_BYTES // (longest + _TICK_BYTES)), 1)
            for part in self._by_key(item):
                for start in range(0, len(part), step):
                    yield self._pack_ticks(part[start : start + step])

    def _clip(self, time: int) -> int:
        return min(max(time + (self.shift or 0), EARLIEST), LATEST - 1)

    def _check_times(self, times: Ints) -> None:
        first, last = int(times.min()), int(times.max())
        if self.shift is None:
            self.shift = 0 if first >= EARLIEST else _YEAR_2000 - first // _DAY * _DAY
            if self.shift:
                text = "a feed's times must be epochs after 1990: these are sent %d days later"
                logger.warning(text + ", starting on 2000-01-01", self.shift // _DAY)
        for time in (first + self.shift, last + self.shift):
            if not EARLIEST <= time < LATEST:
                date = np.datetime64(time // SECOND, "s")
                raise InputError(f"cannot send a tick of {date}: a feed holds 1990 to 2099")

    def _by_key(self, batch: TickBatch) -> Iterator[TickBatch]:
        if batch.symbol is None:
            yield batch
            return
        codes: dict[str, int] = {}
        keys = [codes.setdefault(self._groups.get(s, s), len(codes)) for s in batch.symbols]
        for _, rows in rows_by_code(np.array(keys, np.int32)[batch.symbol]):
            yield batch[rows]

    def _pack_ticks(self, batch: TickBatch) -> tuple[str, bytes]:
        codes = np.zeros(1, np.int32) if batch.symbol is None else batch.symbol
        present = [batch.symbols[code] for code in np.unique(codes).tolist()]
        try:
            self._symbols.update(dict.fromkeys(map(check_symbol, present)))
        except RefusalError as refusal:
            raise InputError(f"cannot send a feed: {refusal}") from None
        message = {
            "symbol": [batch.symbols[c] for c in codes.tolist()] if present[1:] else present[0],
            "ts": (batch.time + (self.shift or 0)).tolist(),
            "kind": _words(batch.kind, _KIND_WORDS),
            "side": _words(batch.side, _SIDE_WORDS),
        }
        message |= {name: column.tolist() for name, column in batch.amounts.items()}
        return self._pack(present[0], message)

    def _pack(self, symbol: str, message: dict[str, Any]) -> tuple[str, bytes]:
        key = self._groups.get(symbol, symbol)
        if key != symbol:
            message["group"] = key
        self._sent[key] += 1
        return key, msgpack.packb(message | {"seq": self._sent[key]})


def _words(codes: Codes, words: Any) -> Any:
    return words[codes[0]] if (codes == codes[0]).all() else words[codes].tolist()

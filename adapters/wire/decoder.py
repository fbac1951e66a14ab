"""A feed of messages: refusals counted, and gaps and duplicates found by `seq`."""

import logging
import reprlib
from collections.abc import Sequence
from typing import Any

from tickhawk.adapters.wire.message import check_symbol, malformed, read_item, tick_count
from tickhawk.adapters.wire.payload import RefusalError, unpack
from tickhawk.engine.live.throttle import ThrottledLog
from tickhawk.engine.ticks import (
    Dropped,
    Item,
    Outage,
    TickBatch,
)

MAX_SEQUENCES = 100_000
"""How many symbols' `seq` a decoder remembers; past that it forgets the longest silent."""

_RECENT = 62
_ALL_SEEN = (1 << _RECENT) - 1

_LAST_32, _MOST_BREAKS = (1 << 32) - 1, 8
"""With this many breaks in its last 32 messages, a `seq` does not count that symbol's messages."""

logger = logging.getLogger(__name__)


class Decoder:
    """Turns messages into items. It never raises: what it refuses comes back as `Dropped`."""

    def __init__(self, name: str = "feed") -> None:
        self.sequences: dict[str, Sequence[int]] = {}
        """Three int64s for each symbol or group. Save and restore it to resume a feed exactly."""
        self._members: dict[str, set[str]] = {}
        self._member_count = 0
        self._breaks: dict[str, int] = {}
        """For each `seq` that broke lately, a bit for each of its last messages."""
        self._name = name
        self._log = ThrottledLog(logger)

    def decode(self, payload: bytes, symbol: str | None = None) -> Sequence[Item]:
        """The items of one message; `symbol` stands in where the message names none."""
        message: dict[Any, Any] = {}
        try:
            message = unpack(payload)
            item = read_item(message, symbol)
            seq = message.get("seq")
            if seq is None:
                return (item,)
            if type(seq) is not int or not 0 <= seq < 2**63:
                raise malformed("seq", seq, "a whole number from 0")
            group = message.get("group")
            key = check_symbol(group) if group is not None else _only_symbol(item)
        except Exception as error:
            # A broker sends again what was not dealt with, so raising would block the feed.
            refusal = _as_refusal(error)
            text = "%s: refused a message for %s: %s"
            self._log.warn(refusal.reason, text, self._name, reprlib.repr(symbol), refusal)
            return (Dropped(refusal.reason, tick_count(message)),)
        if group is not None:
            self._note_members(key, item)
        return self._follow(key, seq, item)

    def _note_members(self, group: str, item: TickBatch | Outage) -> None:
        if self._member_count >= MAX_SEQUENCES:
            self._members, self._member_count = {}, 0
        members = self._members.setdefault(group, set())
        self._member_count -= len(members)
        members.update(item.symbols or ())
        self._member_count += len(members)

    def _outage(self, key: str, item: TickBatch | Outage) -> Outage:
        """A lost message of a group may have held any of its symbols."""
        symbols = tuple(sorted({*self._members.get(key, ()), *(item.symbols or ())}))
        if len(self._breaks) >= MAX_SEQUENCES:
            self._breaks.clear()
        breaks = self._breaks[key] = self._breaks.get(key, 0) | 1
        if breaks.bit_count() < _MOST_BREAKS:
            return Outage(symbols)
        # Leaving out the time between all messages would leave only the instants with ticks.
        # An outage of no length takes no time away, and still shows as a gap.
        text = (
            "%s: the seq of %r keeps breaking, so its gaps are not taken for outages; "
            "give each symbol one publisher, which counts its messages in steps of 1"
        )
        self._log.warn("breaks", text, self._name, key)
        return Outage(symbols, 0, 0)

    def _follow(self, key: str, seq: int, item: TickBatch | Outage) -> Sequence[Item]:
        """Bit i of `seen` says that message `last − i` came; `time` is the last one's last tick."""
        last, seen, time = self.sequences.pop(key, None) or (seq - 1, _ALL_SEEN, 0)
        if len(self.sequences) >= MAX_SEQUENCES:
            del self.sequences[next(iter(self.sequences))]
        now = item.time.item(-1) if isinstance(item, TickBatch) and len(item) else time
        if self._breaks and (breaks := self._breaks.pop(key, 0) << 1 & _LAST_32):
            self._breaks[key] = breaks
        step = seq - last
        items: Sequence[Item] = (item,)
        if step > 0:
            last, seen, time = seq, (seen << min(step, _RECENT) | 1) & _ALL_SEEN, now
            if step > 1:
                self._log.warn(
                    "gap", "%s: %d messages of %r are missing", self._name, step - 1, key
                )
                items = (self._outage(key, item), item)
        elif -step < _RECENT and not seen >> -step & 1:
            seen |= 1 << -step
        elif now > time:
            # An old number on new ticks: the publisher has started again.
            last, seen, time = seq, _ALL_SEEN, now
            items = (self._outage(key, item), item)
        else:
            items = (Dropped("duplicate", len(item), key),) if isinstance(item, TickBatch) else ()
        self.sequences[key] = (last, seen, time)
        return items


def count_ticks(payload: bytes) -> int:
    """How many ticks a message holds; one, if it cannot be read."""
    try:
        return tick_count(unpack(payload))
    except Exception:
        return 1


def _as_refusal(error: Exception) -> RefusalError:
    if isinstance(error, MemoryError):
        return RefusalError("too_large", "there is no memory to read it")
    return error if isinstance(error, RefusalError) else RefusalError("malformed", repr(error)[:99])


def _only_symbol(item: TickBatch | Outage) -> str:
    if not item.symbols or len(item.symbols) > 1:
        raise RefusalError("malformed", "it has seq and several symbols, but names no group")
    return item.symbols[0]

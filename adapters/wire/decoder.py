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

logger = logging.getLogger(__name__)


class Decoder:
    """Turns messages into items. It never raises: what it refuses comes back as `Dropped`."""

    def __init__(self, name: str = "feed") -> None:
        self.sequences: dict[str, Sequence[int]] = {}
        """Three int64s for each symbol or group. Save and restore it to resume a feed exactly."""
        self._members: dict[str, set[str]] = {}
        self._member_count = 0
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
        return Outage(tuple(sorted({*self._members.get(key, ()), *(item.symbols or ())})))

    def _follow(self, key: str, seq: int, item: TickBatch | Outage) -> Sequence[Item]:
        """Bit i of `seen` says that message `last − i` came; `time` is the last one's last tick."""
        last, seen, time = self.sequences.pop(key, None) or (seq - 1, _ALL_SEEN, 0)
        if len(self.sequences) >= MAX_SEQUENCES:
            del self.sequences[next(iter(self.sequences))]
        now = item.time.item(-1) if isinstance(item, TickBatch) and len(item) else time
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

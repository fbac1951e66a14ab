"""The partitions that a worker owns, and which of the engine's streams belong to each."""

import asyncio
import logging
import reprlib
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from tickhawk.adapters.kafka.checkpoint_records import Checkpoint, Ledger, Position
from tickhawk.adapters.wire import Decoder
from tickhawk.adapters.wire.payload import unpack
from tickhawk.engine.live.resuming import adapt
from tickhawk.engine.live.throttle import ThrottledLog
from tickhawk.engine.ticks import Dropped, Item, TickBatch

if TYPE_CHECKING:
    from tickhawk.engine.stream.engine import Engine

logger = logging.getLogger(__name__)


@dataclass(slots=True, eq=False)
class Partition:
    number: int
    ledger: Ledger
    decoder: Decoder
    generation: int = 0
    offset: int | None = None
    """Of the next message; `None` before the first, and while one is half applied."""
    streams: set[str] = field(default_factory=set)
    changed: bool = False
    """Since its last checkpoint."""
    saved_at: float = field(default_factory=time.monotonic)


class OwnedPartitions:
    """Call it on the loop, and `take` and `give_up` only from a `Command`."""

    def __init__(self, name: str, engine: "Engine") -> None:
        self.partitions: dict[int, Partition] = {}
        self._name, self._engine = name, engine
        self._homes: dict[str, Partition] = {}
        self._arrivals: list[str] = []
        self._regrouped: set[str] = set()
        """Streams that a change of groups made. Their keys, and so their homes, may be new."""
        self._members: dict[str, dict[str, Any]] = {}
        """The states that they were made from, in case another partition holds more members."""
        self._log = ThrottledLog(logger)

    def take(self, number: int, ledger: Ledger, checkpoint: Checkpoint | None) -> None:
        """Own a partition, and load its streams into the engine."""
        partition = Partition(number, ledger, Decoder(self._name))
        if checkpoint:
            partition.generation, partition.offset = checkpoint.position
            partition.decoder.sequences = dict(checkpoint.sequences)
            saved = {**self._members, **checkpoint.streams}
            states, _ = adapt(saved, self._engine.settings)
            self._members = {name: saved[name] for name in saved.keys() - states.keys()}
            for name, state in states.items():
                if self._settle(name, partition):
                    self._engine.load(name, state)
                    self._regrouped.discard(name)
                    if name not in saved:
                        self._regrouped.add(name)
        self._arrivals.clear()
        self.partitions[number] = partition

    def give_up(self, numbers: Sequence[int]) -> None:
        """Forget partitions. Their streams leave the engine, and so the metrics."""
        for number in self.partitions.keys() & numbers:
            for name in self.partitions.pop(number).streams:
                del self._homes[name]
                self._regrouped.discard(name)
                self._members.clear()
                if self._exists(name):
                    self._engine.remove(name)

    def decode(
        self, partition: Partition, key: bytes | None, value: bytes, *, keyed: bool
    ) -> Sequence[Item]:
        """A message's items. With `keyed`, ticks are refused unless the key keeps them together."""
        label = key.decode(errors="replace") if key else None
        items = partition.decoder.decode(value, label)
        if not items or isinstance(item := items[-1], Dropped):
            return items
        for symbol in item.symbols or ():
            name = self._engine.stream_name(symbol)
            if keyed and label != name and not (name == symbol and _keyed_by_group(label, value)):
                text = "%s: refused a message for %r: its key is %s, and must be %r"
                self._log.warn("key", text, self._name, symbol, reprlib.repr(label), name)
            elif self._settle(name, partition):
                if name in self._regrouped:
                    self._regrouped.remove(name)
                    self._members.clear()
                continue
            return (Dropped("wrong_key", len(item)),) if isinstance(item, TickBatch) else ()
        return items

    def forget_refused(self) -> None:
        """After a message: let go of new names that the engine did not take, as at its limit."""
        while self._arrivals:
            self._forget_if_gone(self._arrivals.pop())

    def forget_evicted(self, partition: Partition) -> None:
        """Let go of the streams that the service has forgotten for being idle."""
        for name in list(partition.streams):
            self._forget_if_gone(name)

    async def checkpoint(self, partition: Partition) -> Checkpoint | None:
        """A copy of a partition's state, if it has changed. Feed no ticks until it returns."""
        partition.saved_at = time.monotonic()
        self.forget_evicted(partition)
        if not partition.changed or partition.offset is None:
            return None
        streams = {}
        for name in sorted(partition.streams):
            if self._exists(name) and name not in self._regrouped:
                streams[name] = self._engine.save(name)
                await asyncio.sleep(0)
        partition.changed = False
        position = Position(partition.generation, partition.offset)
        return Checkpoint(position, streams, dict(partition.decoder.sequences))

    def _settle(self, name: str, partition: Partition) -> bool:
        """Give a stream its home, unless it has another: one offset must account for it all."""
        home = self._homes.get(name)
        if home is partition:
            return True
        if home is not None and name in self._regrouped:
            home.streams.remove(name)
        elif home is not None and not self._forget_if_gone(name):
            text = (
                "%s: %r is in partition %d, so it is ignored in %d; "
                "every producer must use the same partitioner and number of partitions"
            )
            self._log.warn("split", text, self._name, name, home.number, partition.number)
            return False
        self._homes[name] = partition
        partition.streams.add(name)
        self._arrivals.append(name)
        return True

    def _forget_if_gone(self, name: str) -> bool:
        if self._exists(name):
            return False
        home = self._homes.pop(name)
        home.streams.remove(name)
        home.changed = True
        return True

    def _exists(self, name: str) -> bool:
        try:
            self._engine.last_event_time(name)
        except KeyError:
            return False
        return True


def _keyed_by_group(label: str | None, value: bytes) -> bool:
    """A feed may keep together a group that this worker fits as separate symbols."""
    return label is not None and unpack(value).get("group") == label

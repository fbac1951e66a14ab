"""The log of `run --record`, in the order in which the live engine took it."""

from collections.abc import Iterator

from tickhawk.adapters.recording import MAGIC, Damage, Start, read_recording
from tickhawk.engine.ticks import Dropped, Item, Outage, TickBatch
from tickhawk.replay.compression import CutOff
from tickhawk.replay.formats.protocol import Contents
from tickhawk.replay.source import Source

_MOST_JOINED_BATCHES = 2048
_MOST_JOINED_TICKS = 100_000


def recognises(source: Source) -> bool:
    return MAGIC.startswith(source.head[: len(MAGIC)])


def read(source: Source) -> Contents:
    # Sorting would let in ticks that the live run dropped as late.
    return Contents(_joined(_items(source)), keep_order=True)


def _items(source: Source) -> Iterator[Item]:
    begun = False
    for entry in read_recording(source.chunks(), source.name):
        if isinstance(entry, Start):
            if entry.torn_bytes:
                source.note("a crash cut the log off before a restart, and one record was lost")
            if begun:
                yield Outage()
        elif not isinstance(entry, Damage):
            begun = True
            yield entry
        elif entry.at_end:
            source.note(
                "the log is cut off, and was read to its last whole record, which ends at byte "
                f"{entry.offset:,} of {entry.offset + entry.size:,}"
            )
        else:
            yield source.reject(f"byte {entry.offset:,}", f"{entry.size:,} bytes are damaged")
            yield Outage()
    # Nobody was listening from here on, which matters if a later file follows.
    yield Outage()


def _joined(items: Iterator[Item]) -> Iterator[Item]:
    """A live batch often holds one tick, and the engine's cost is mostly per batch."""
    batches: list[TickBatch] = []
    ticks = 0

    def joined() -> list[Item]:
        return [TickBatch.concatenate(batches)] if batches else []

    try:
        for item in items:
            if isinstance(item, Dropped):
                yield item
                continue
            full = len(batches) >= _MOST_JOINED_BATCHES or ticks >= _MOST_JOINED_TICKS
            if full or isinstance(item, Outage):
                yield from joined()
                batches, ticks = [], 0
            if isinstance(item, Outage):
                yield item
            else:
                batches.append(item)
                ticks += len(item)
    except CutOff:
        yield from joined()
        raise
    yield from joined()

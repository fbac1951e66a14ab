"""The log of `run --record`, in the order in which the live engine took it."""

from collections.abc import Iterator

from tickhawk.adapters.recording import MAGIC, Damage, Start, fingerprint, read_recording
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


class _RotatedSet(Source):
    """Files of which each continues the one before. It stands for them under the first's name."""

    def __init__(self, parts: list[Source]) -> None:
        first, size = parts[0], sum(part.size or 0 for part in parts)
        super().__init__(first.name, first.chunks, first.options, size=size)
        self.parts = parts


def join_rotated(sources: list[Source]) -> list[Source]:
    """Each rotated set as one source. Merging its files by time would lose the order of arrival."""
    prints: dict[Source, bytes] = {}
    followers: dict[bytes, Source] = {}
    for source in sources:
        if len(sources) > 1 and source.size and source.head.startswith(MAGIC):
            prints[source] = fingerprint(source.head)
            first = next(read_recording([source.head], source.name), None)
            if isinstance(first, Start) and first.follows:
                followers.setdefault(first.follows[0], source)
        source.forget()
    later = {followers[known] for known in prints.values() if known in followers}
    joined: list[Source] = []
    for source in (source for source in sources if source not in later):
        parts = [source]
        while follower := followers.pop(prints.get(parts[-1], b""), None):
            parts.append(follower)
        joined.append(_RotatedSet(parts) if parts[1:] else source)
    return joined


def _items(source: Source) -> Iterator[Item]:
    begun, sizes, done = False, [], 0

    def pieces(part: Source) -> Iterator[bytes]:
        sizes.append(0)
        for piece in part.chunks():
            sizes[-1] += len(piece)
            source.position = done + part.position
            yield piece

    for part in source.parts if isinstance(source, _RotatedSet) else [source]:
        where = "" if part is source else f"{part.file_name}: "
        for entry in read_recording(pieces(part), part.name):
            if isinstance(entry, Start):
                for sentence in (*entry.notes, *_remarks(entry, sizes)):
                    source.note(sentence if sentence in entry.notes else where + sentence)
                if begun and not (entry.follows and [entry.follows[1]] == sizes[-2:-1]):
                    yield Outage()
            elif not isinstance(entry, Damage):
                begun = True
                yield entry
            elif entry.at_end:
                source.note(
                    f"{where}the log is cut off, and was read to its last whole record, which ends "
                    f"at byte {entry.offset:,} of {entry.offset + entry.size:,}"
                )
            else:
                place = f"{where}byte {entry.offset:,}"
                yield source.reject(place, f"{entry.size:,} bytes are damaged")
                yield Outage()
        done += part.size or 0
    # Nobody was listening from here on, which matters if a later file follows.
    yield Outage()


def _remarks(start: Start, sizes: list[int]) -> Iterator[str]:
    """`sizes` are those of the files read so far, this one last."""
    if start.torn_bytes:
        yield "a crash cut the log off before a restart, and one record was lost"
    if start.follows and len(sizes) == 1:
        yield "it continues a file that is not among those given; name a rotated set as 'FILE*'"
    elif start.follows and start.follows[1] != sizes[-2]:
        yield f"the file before it had {start.follows[1]:,} bytes, and now has {sizes[-2]:,}"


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

"""One partition's checkpoints, as the records of a compacted topic.

A checkpoint is `checkpoint.encoding`'s bytes, cut into chunks that fit Kafka's message limit. It
holds each stream by name, and under the empty name the decoder's `sequences`. A chunk's key is
JSON, which in every later version starts with the same three fields:

    [version, topic, group, generation, next offset, checkpoint id, index, count]

Any whole checkpoint is right, whoever wrote it, since it is the state at its offset. So a reader
takes the furthest, not the last, and a stale owner cannot undo a newer one's work. No key is used
twice, so neither can compaction on its behalf. Instead a writer deletes, once its checkpoint is
safe, those that it knows of and that are no further on.
"""

import json
import logging
import secrets
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from tickhawk.adapters.checkpoint.encoding import DamagedError, decode, encode
from tickhawk.engine.errors import InputError
from tickhawk.engine.live.protocols import States

VERSION = 2
"""It rises with the streams' own, so that a worker too old for them stops and says so."""

Record: TypeAlias = tuple[bytes, bytes | None]
"""A key and a value; `None` is a tombstone, which deletes the key."""

logger = logging.getLogger(__name__)


class Position(NamedTuple):
    """How far a partition has been read."""

    generation: int
    """How often its offsets have started over, as they do in a topic that is made anew."""
    offset: int
    """Of the next message."""


@dataclass(frozen=True, slots=True)
class Checkpoint:
    position: Position
    streams: States
    sequences: Mapping[str, Sequence[int]]


class _Label(NamedTuple):
    position: Position
    identity: str
    chunks: int


class Ledger:
    """What one owner of a partition knows of its checkpoints."""

    def __init__(self, topic: str, group: str) -> None:
        self._owner = [topic, group]
        self._known: dict[bytes, Position] = {}

    def read(self, records: Iterable[Record]) -> Checkpoint | None:
        """The furthest whole checkpoint among all the records of the partition."""
        found: dict[_Label, dict[int, bytes]] = {}
        for key, value in records:
            if parsed := self._parse(key):
                label, index = parsed
                if value is not None:
                    self._known[key] = label.position
                    found.setdefault(label, {})[index] = value
                elif self._known.pop(key, None) is not None:
                    found.get(label, {}).pop(index, None)
        whole = [label for label, chunks in found.items() if len(chunks) == label.chunks]
        # Among equals the last written comes first, as it may hold a later refit.
        for label in sorted(whole, key=lambda label: label.position)[::-1]:
            chunks = found.pop(label)
            try:
                streams = dict(decode(b"".join(chunks.pop(i) for i in range(label.chunks))))
                sequences = streams.pop("")["sequences"]
            except (DamagedError, KeyError) as error:
                text = "passing over the damaged checkpoint %s at offset %d: %s"
                logger.warning(text, label.identity, label.position.offset, error)
            else:
                return Checkpoint(label.position, streams, sequences)
        return None

    def write(
        self, checkpoint: Checkpoint, send: Callable[[Iterable[Record]], None], chunk_bytes: int
    ) -> None:
        """Add a checkpoint and delete the older. `send` returns only once its records are safe."""
        old = [key for key, position in self._known.items() if position <= checkpoint.position]
        send(self._chunks(checkpoint, chunk_bytes))
        send((key, None) for key in old)
        for key in old:
            del self._known[key]

    def _chunks(self, checkpoint: Checkpoint, size: int) -> Iterator[Record]:
        data = b"".join(encode({"": {"sequences": checkpoint.sequences}, **checkpoint.streams}))
        label = [VERSION, *self._owner, *checkpoint.position, secrets.token_hex(8)]
        starts = range(0, len(data), size)
        for index, start in enumerate(starts):
            key = json.dumps([*label, index, len(starts)], separators=(",", ":")).encode()
            # Known before it is sent, so that the next write clears up after one that fails.
            self._known[key] = checkpoint.position
            yield key, data[start : start + size]

    def _parse(self, key: bytes) -> tuple[_Label, int] | None:
        """`None` for a record that is someone else's."""
        try:
            fields = json.loads(key)
        except (ValueError, RecursionError):
            return None
        if not isinstance(fields, list) or fields[1:3] != self._owner:
            return None
        if fields[0] not in range(1, VERSION + 1):
            raise InputError(
                f"it has version {fields[0]!r}, and this tickhawk reads 1 to {VERSION}; upgrade"
            )
        match fields[3:]:
            case [int(generation), int(offset), str(identity), int(index), int(count)]:
                if 0 <= index < count and offset >= 0:
                    return _Label(Position(generation, offset), identity, count), index
        return None

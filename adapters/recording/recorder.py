"""The file of a recording: appended to, rotated, and watched for what others do to it."""

import logging
import math
import os
import re
import stat
import time
from collections import deque
from collections.abc import Sequence
from io import FileIO
from pathlib import Path
from typing import Self

from tickhawk.adapters.recording.records import (
    FINGERPRINT_BYTES,
    HEADER,
    Start,
    encode,
    find_end,
    fingerprint,
)
from tickhawk.engine.errors import InputError
from tickhawk.engine.ticks import Item

logger = logging.getLogger(__name__)


class Recorder:
    """Appends items to a recording. Its methods block; see `BackgroundRecorder`.

    When the disk is full they raise `OSError`, the file stays whole, and the next item that fits
    is preceded by an outage. The file is renamed to `NAME.000001` and so on before it would pass
    `rotate_size` bytes, and at each multiple of `rotate_every` seconds of the epoch. `notes` are
    sentences for whoever replays it.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        *,
        rotate_size: float = math.inf,
        rotate_every: float = math.inf,
        notes: Sequence[str] = (),
    ) -> None:
        self.path = Path(path).expanduser()
        self.disturbances = 0
        """How often something else has cut, replaced or removed the file."""
        self._rotate_size, self._rotate_every, self._notes = rotate_size, rotate_every, tuple(notes)
        self._previous: tuple[bytes, int] | None = None
        self._gap = True
        try:
            self._open(self.path)
        except OSError as error:
            raise InputError(f"cannot record to {path}: {error.strerror}") from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def write(self, item: Item) -> None:
        """Append one item, whole or not at all."""
        self.append(deque([encode(item)]))

    def append(self, items: deque[bytes]) -> None:
        """Append encoded items, taking each off the queue once it is written."""
        self.check()
        while items:
            size, due = self._size, self._period(time.time()) != self._period(self._written_at)
            if size > len(HEADER) and (due or size + len(items[0]) > self._rotate_size):
                self._rotate()
            parts = [self._preamble()]
            size = self._size + len(parts[0])
            for item in items:
                if (size := size + len(item)) > self._rotate_size and parts[1:]:
                    break
                parts.append(item)
            if self._put(b"".join(parts)):
                for _ in parts[1:]:
                    items.popleft()
            else:
                self._recover("was cut or written to")

    def check(self) -> None:
        """Start again if the file is not as it was left."""
        if self._file.closed:
            self._reopen()
            return
        try:
            named = self._place.stat()
        except (FileNotFoundError, NotADirectoryError):
            named = None
        if named is None or not os.path.samestat(named, os.fstat(self._file.fileno())):
            self._recover("was deleted, moved or replaced")
        elif named.st_size != self._size + self._torn:
            self._recover("was cut or written to")

    def close(self) -> None:
        """Force the log to disk and release it."""
        if self._file.closed:
            return
        with self._file:
            try:
                if not self._size:
                    self._file.truncate(0)
                    self._file.write(HEADER)
                os.fsync(self._file.fileno())
            except OSError as error:
                logger.warning("the end of %s may be lost: %s", self._place, error.strerror)

    def _open(self, place: Path) -> None:
        if place.exists() and not stat.S_ISREG(place.stat().st_mode):
            raise InputError(f"cannot record to {place}: it is not a regular file")
        file = place.open("a+b", buffering=0)
        try:
            _lock(file, place)
            size, torn = find_end(file, f"cannot append to {place}")
        except BaseException:
            file.close()
            raise
        if torn:
            logger.warning("%s was cut off; removed %d bytes of an unfinished record", place, torn)
        self._file, self._place, self._size, self._torn = file, place, size, torn
        self._written_at = os.fstat(file.fileno()).st_mtime
        if size > len(HEADER):
            self._previous, self._gap = None, True

    def _reopen(self) -> None:
        try:
            self._open(self.path)
        except InputError as error:
            # What stands there now is someone else's, and is left as it is.
            try:
                self._open(self._next_name())
            except InputError as again:
                raise OSError(str(again)) from None
            logger.warning("%s; recording to %s", error, self._place)

    def _recover(self, what: str) -> None:
        logger.warning("%s %s by something else; what it held may be lost", self._place, what)
        self.disturbances += 1
        status = os.fstat(self._file.fileno())
        if status.st_nlink and status.st_size == self._size:
            self._note_previous()  # Only moved, as by logrotate.
        else:
            self._previous, self._gap = None, True
        self._file.close()
        self._reopen()

    def _rotate(self) -> None:
        self._file.truncate(self._size)
        self._torn = 0
        self._note_previous()
        self.close()
        if self._place == self.path:
            try:
                self.path.rename(self._next_name())
            except OSError as error:
                # Better a file that is too large than a hole in it.
                text = "cannot rotate %s: %s; it will grow from here on"
                logger.warning(text, self.path, error.strerror)
                self._rotate_size = self._rotate_every = math.inf
                self.disturbances += 1
        self._reopen()

    def _note_previous(self) -> None:
        if self._size > len(HEADER):
            self._file.seek(0)
            self._previous = fingerprint(self._file.read(FINGERPRINT_BYTES)), self._size

    def _next_name(self) -> Path:
        # An earlier one may have been compressed since.
        numbered = re.compile(rf"{re.escape(self.path.name)}\.(\d{{6,}})(\.\w+)?", re.ASCII)
        found = map(numbered.fullmatch, os.listdir(self.path.parent))
        last = max((int(match[1]) for match in found if match), default=0)
        return self.path.with_name(f"{self.path.name}.{last + 1:06}")

    def _period(self, instant: float) -> float:
        return instant // self._rotate_every

    def _preamble(self) -> bytes:
        starts = [Start(0, self._previous, self._notes)] if self._previous else []
        if self._gap:
            starts.append(Start(self._torn, None, self._notes))
        return b"".join([b"" if self._size else HEADER, *map(encode, starts)])

    def _put(self, data: bytes) -> bool:
        """Append all of it or none. False if the file has changed since it was checked."""
        if self._torn:
            self._file.truncate(self._size)
            self._torn = 0
        written = 0
        try:
            while written < len(data):
                written += self._file.write(memoryview(data)[written:])
        except OSError:
            self._gap = True
            if written:
                self._file.truncate(self._file.tell() - written)
            raise
        if (start := self._file.tell() - written) != self._size:
            self._file.truncate(start)
            return False
        self._size += written
        self._previous, self._gap, self._written_at = None, False, time.time()
        return True


def _lock(file: FileIO, place: Path) -> None:
    if os.name == "posix":
        import fcntl

        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"another process is recording to {place}") from None

"""Checkpoints as numbered files in a folder, safe against a crash at any moment.

Each is written as `partial`, synced and renamed, as to `000000042.checkpoint`. Only then is an
older one deleted.
"""

import contextlib
import logging
import os
import re
import shutil
import sys
from pathlib import Path
from typing import Self

from tickhawk.adapters.checkpoint.encoding import DamagedError, decode, encode
from tickhawk.engine.errors import InputError
from tickhawk.engine.live.protocols import States

KEPT = 2

_NAME = re.compile(r"(\d+)\.checkpoint(\.damaged|\.before-change)?")

logger = logging.getLogger(__name__)


class CheckpointFolder:
    """A `Store`; use it in `with`, which makes the folder and locks out other services."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path).expanduser()

    def __str__(self) -> str:
        return str(self.path)

    def __enter__(self) -> Self:
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            self._lock = (self.path / "lock").open("w")
        except OSError as error:
            cause = "it is a file" if isinstance(error, FileExistsError) else error.strerror
            raise InputError(f"cannot keep checkpoints in {self}: {cause}") from None
        if sys.platform != "win32":
            import fcntl

            try:
                fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                self._lock.close()
                raise InputError(f"another service keeps its checkpoints in {self}") from None
        return self

    def __exit__(self, *_: object) -> None:
        self._lock.close()

    def read(self) -> States:
        """The newest good checkpoint. A damaged one is named in a warning and renamed."""
        for file in reversed(self._good_files()):
            try:
                return decode(file.read_bytes())
            except DamagedError as error:
                aside = file.rename(f"{file}.damaged")
                logger.warning("%s is damaged (%s); kept aside as %s", file, error, aside.name)
            except (InputError, OSError) as error:
                cause = getattr(error, "strerror", None) or error
                raise InputError(f"cannot read {file}: {cause}") from None
        return {}

    def set_aside(self) -> None:
        """Keep the newest checkpoint under a name that later ones leave alone."""
        for file in self._good_files()[-1:]:
            aside = shutil.copyfile(file, f"{file}.before-change")
            logger.warning("the state as it was saved is kept as %s", aside)

    def write(self, states: States) -> None:
        """Write under a temporary name, sync and rename; only then delete older checkpoints."""
        partial = self.path / "partial"
        try:
            with partial.open("wb") as file:
                file.writelines(encode(states))
                file.flush()
                os.fsync(file.fileno())
            number = max((number for number, _ in self._files()), default=0) + 1
            partial.replace(self.path / f"{number:09d}.checkpoint")
        except OSError:
            with contextlib.suppress(OSError):
                partial.unlink()
            raise
        self._sync_folder()
        for old in self._good_files()[:-KEPT]:
            old.unlink()

    def _files(self) -> list[tuple[int, Path]]:
        matches = ((_NAME.fullmatch(file.name), file) for file in self.path.iterdir())
        return sorted((int(match[1]), file) for match, file in matches if match)

    def _good_files(self) -> list[Path]:
        return [file for _, file in self._files() if file.suffix == ".checkpoint"]

    def _sync_folder(self) -> None:
        # Windows and some network file systems cannot sync a folder.
        with contextlib.suppress(OSError):
            folder = os.open(self.path, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)

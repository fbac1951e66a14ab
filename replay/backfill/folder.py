"""The output folder. Only the process that holds it changes it; workers write to its staging."""

import contextlib
import json
import os
import shutil
import sys
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from tickhawk.engine.errors import InputError
from tickhawk.engine.settings import Settings
from tickhawk.replay.backfill.manifest import Done, Manifest
from tickhawk.replay.backfill.plan import StreamDay, group_names
from tickhawk.replay.backfill.survey import Survey
from tickhawk.replay.backfill.worker import Recipe
from tickhawk.replay.options import ReadOptions

MANIFEST = "_manifest.jsonl"

_STAGING = "_staging-"


class Folder:
    """Parts are deleted before the manifest forgets them, and are in place before it names them.

    So after a crash at any point, a day is either whole or is seen not to be.
    """

    def __init__(self, path: Path, manifest: Manifest, staging: str) -> None:
        self.path, self.manifest, self.staging = path, manifest, staging

    def owns(self, path: str) -> bool:
        """Whether a path is part of the output, as a wide pattern of inputs may match."""
        inside = os.path.realpath(path).removeprefix(f"{self.path}{os.sep}")
        return inside.startswith(("symbol=", _STAGING, MANIFEST))

    def holds(self, unit: StreamDay) -> bool:
        """Whether a day is done. One made from more files than there are now stays as it is."""
        done = self.manifest.done.get((unit.stream, unit.day))
        return (
            done is not None
            and {file.digest for file in unit.inputs}.issubset(done.inputs)
            and all((self.path / part).is_file() for part in done.parts)
        )

    def note_survey(self, survey: Survey, groups: Mapping[str, Sequence[str]]) -> None:
        """Enter a file. If it has changed, what was made from its old content is void."""
        manifest, names = self.manifest, group_names(groups)
        old = manifest.files.get(survey.path)
        if old and old.digest != survey.digest:
            own = {(names.get(e.symbol, e.symbol), e.day) for e in old.extents}
            stale = [done for done in manifest.done.values() if old.digest in done.inputs]
            self.delete(done for done in stale if (done.stream, done.day) in own)
            manifest.add(replace(done, inputs=[]) for done in stale)
        manifest.add([survey])

    def commit(self, days: Sequence[Done], staged: Mapping[str, str]) -> None:
        """Put a task's parts in the place of its days' earlier ones."""
        earlier = [old for day in days if (old := self.manifest.done.get((day.stream, day.day)))]
        self.manifest.add(replace(old, inputs=[]) for old in earlier)
        self.delete(earlier, keep=staged.keys())
        for name, source in staged.items():
            (self.path / name).parent.mkdir(parents=True, exist_ok=True)
            os.replace(source, self.path / name)
        self.manifest.add(days)

    def delete(self, days: Iterable[Done], keep: Iterable[str] = ()) -> None:
        """Delete the days' parts, and the folders that this leaves empty."""
        for name in {part for day in days for part in day.parts}.difference(keep):
            part = self.path / name
            part.unlink(missing_ok=True)
            with contextlib.suppress(OSError):
                part.parent.rmdir()
                part.parent.parent.rmdir()


@contextlib.contextmanager
def open_folder(path: str | Path, recipe: Recipe, *, overwrite: bool = False) -> Iterator[Folder]:
    """Make or resume a folder. With `overwrite`, the parts that its manifest names go first."""
    root = Path(path).expanduser().resolve()
    try:
        root.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        cause = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"cannot write to {path}: {cause}") from None
    with _locked(root):
        manifest = Manifest(root / MANIFEST)
        manifest.load()
        options = _options(recipe.settings, recipe.reading, recipe.warm_up)
        if manifest.options is None and any(root.glob("symbol=*")):
            raise InputError(f"{path} has partitions but no {MANIFEST}; choose an empty folder")
        if manifest.options is not None and not overwrite:
            _check_options(path, manifest.options, options)
        for leftover in root.glob(f"{_STAGING}*"):
            shutil.rmtree(leftover, ignore_errors=True)
        # A new name for each job: a worker that outlives one has nowhere left to write.
        with tempfile.TemporaryDirectory(None, _STAGING, root, True) as staging:
            shutil.copymode(root, staging)
            folder = Folder(root, manifest, staging)
            if overwrite:
                folder.delete(manifest.done.values())
                manifest.files, manifest.done = {}, {}
            manifest.options = options
            manifest.rewrite()
            yield folder


def _options(settings: Settings, reading: ReadOptions, warm_up: float) -> dict[str, Any]:
    options = asdict(settings) | asdict(reading) | {"warm_up": warm_up}
    del options["book"]  # It follows from the settings.
    options["session_timezone"] = settings.timezone
    options["symbols"] = sorted(reading.symbols)
    return dict(json.loads(json.dumps(options, default=str)))


def _check_options(path: str | Path, before: Mapping[str, Any], now: Mapping[str, Any]) -> None:
    # An option that did not exist then had its default. Whether a bad row stops a file changes
    # nothing of the files that were read.
    # A folder from before pauses were found goes on under either reading.
    before = _options(Settings(), ReadOptions(), 0) | {"pauses": now["pauses"]} | dict(before)
    changed = [
        f"{name} {before[name]!r} (now {value!r})"
        for name, value in now.items()
        if before[name] != value and not (name == "on_error" and value == "skip")
    ]
    if changed:
        raise InputError(
            f"{path} was made with other options: {', '.join(changed)}; "
            "choose another folder, or add --overwrite"
        )


@contextlib.contextmanager
def _locked(root: Path) -> Iterator[None]:
    with (root / "_lock").open("w") as lock:
        if sys.platform != "win32":
            import fcntl

            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(f"another backfill is writing to {root}") from None
        yield

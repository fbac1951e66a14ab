"""What a folder was made with and from, as JSON Lines that are only added to while a job runs.

    {"format": "tickhawk backfill", "version": 1, "options": {...}}
    {"file": {the fields of a Survey}}
    {"done": {the fields of a Done}}

A later line replaces an earlier one for the same path, or for the same stream and day.
"""

import json
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from tickhawk.engine.errors import InputError
from tickhawk.replay.backfill.partition_names import PART
from tickhawk.replay.backfill.survey import Extent, Survey

VERSION = 1

_FORMAT = "tickhawk backfill"


@dataclass(frozen=True, slots=True)
class Done:
    """One symbol-day whose rows are in the folder."""

    stream: str
    day: int
    inputs: list[str]
    """The digests of the files that it was made from."""
    parts: dict[str, int]
    """Its files, as paths within the folder, and the rows in each."""
    events: int
    merged: int
    dropped: dict[str, int]


class Manifest:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.options: Mapping[str, Any] | None = None
        """`None` in a new folder."""
        self.files: dict[str, Survey] = {}
        self.done: dict[tuple[str, int], Done] = {}

    def load(self) -> None:
        """Read it, if there is one. A last line that a crash cut short is left out."""
        if not self.path.exists():
            return
        number = 1
        try:
            with self.path.open("rb") as file:
                header = json.loads(file.readline())
                if header["format"] != _FORMAT:
                    raise ValueError
                if (version := header["version"]) == VERSION:
                    self.options = dict(header["options"])
                    for line in file:
                        number += 1
                        if line.endswith(b"\n"):
                            self._take(_entry(json.loads(line)))
        except (ValueError, TypeError, KeyError, RecursionError):
            raise InputError(
                f"{self.path}, line {number}: it is damaged; "
                "delete that line and those after it, or choose another folder"
            ) from None
        if version != VERSION:
            raise InputError(
                f"{self.path} has version {version!r}, and this tickhawk reads {VERSION}; upgrade"
            )

    def rewrite(self) -> None:
        """Replace the file, in one step, by what is held now."""
        header = {"format": _FORMAT, "version": VERSION, "options": self.options}
        fresh = self.path.with_suffix(".partial")
        with fresh.open("w", encoding="ascii") as file:
            print(json.dumps(header), file=file)
            file.writelines(map(_line, self.files.values()))
            file.writelines(map(_line, self.done.values()))
            file.flush()
            os.fsync(file.fileno())
        fresh.replace(self.path)

    def add(self, entries: Iterable[Survey | Done]) -> None:
        """Add lines. If a power cut loses some, their work is only done again."""
        with self.path.open("a", encoding="ascii") as file:
            for entry in entries:
                self._take(entry)
                file.write(_line(entry))

    def _take(self, entry: Survey | Done) -> None:
        if isinstance(entry, Survey):
            self.files[entry.path] = entry
        else:
            self.done[entry.stream, entry.day] = entry


def _line(entry: Survey | Done) -> str:
    values = {field.name: getattr(entry, field.name) for field in fields(entry)}
    return json.dumps({"file" if isinstance(entry, Survey) else "done": values}) + "\n"


def _entry(line: dict[str, Any]) -> Survey | Done:
    if "file" in line:
        file = line["file"]
        extents = tuple(Extent(*extent) for extent in file["extents"])
        return Survey(**file | {"stamp": tuple(file["stamp"]), "extents": extents})
    done = Done(**line["done"])
    # These names are deleted when their day is redone.
    if not all(map(PART.fullmatch, done.parts)):
        raise ValueError
    return done

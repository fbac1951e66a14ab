"""From what the user typed to sources: patterns, standard input and the members of zips."""

import glob
import os
import re
import stat
import sys
import zipfile
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, TypeAlias

from tickhawk.engine.errors import InputError
from tickhawk.replay.compression import Pieces, checked, pieces_of
from tickhawk.replay.options import ReadOptions
from tickhawk.replay.source import Source
from tickhawk.replay.tables.columnar import holds_columns

Paths: TypeAlias = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]

_NOT_DATA = re.compile(
    r"(^|/)(__MACOSX/|\.[^/]+$)|(read_?me|licen[cs]e)[^/]*$|\.(checksum|md5|sha\d*|md|pdf|html?)$"
    r"|(^|/)(manifest|metadata|condition|symbology)\.(json|csv)$",
    re.I,
)
_WORKBOOK = "a spreadsheet workbook; save the sheet as CSV"
_REFUSED = {
    rb"7z\xbc\xaf\x27\x1c": "a 7z archive; unpack it first",
    rb"Rar!\x1a\x07": "a RAR archive; unpack it first",
    rb"(?s).{257}ustar[ \0]": "a tar archive; unpack it first",
    rb"\xd0\xcf\x11\xe0": _WORKBOOK,
    rb"FEA1": "a Feather file of version 1; save the table as version 2, or as Parquet",
    rb"\x89HDF\r\n": "an HDF5 file; save the table as Parquet or CSV",
    rb"\x80[\x04\x05]\x95": "a Python pickle; save the table as Parquet or CSV",
    rb"version https://git-lfs": "a Git LFS pointer, not the data; fetch that with git lfs pull",
    rb"(?i)\s*<(!doctype|html|\?xml)": "a web page or XML, as a failed download leaves",
}


def expand(paths: Paths) -> list[str]:
    """The files that are meant, each once. A name that exists is never taken for a pattern."""
    found: dict[str, str] = {}
    for path in [paths] if isinstance(paths, str | os.PathLike) else paths:
        given = os.fspath(path)
        matches = [given]
        if (
            given != "-"
            and not os.path.lexists(_archive_and_member(given)[0])
            and glob.has_magic(given)
        ):
            matches = glob.glob(os.path.expanduser(given), recursive=True)
            matches = sorted(match for match in matches if not os.path.isdir(match))
            if not matches:
                raise InputError(f"no file matches {given}")
            matches = [m for m in matches if not _NOT_DATA.search(Path(m).name)] or matches
        for match in matches:
            found.setdefault(match if match == "-" else os.path.realpath(match), match)
    if not found:
        raise InputError("no file was given")
    return list(found.values())


def sources_of(path: str, options: ReadOptions) -> Iterator[Source]:
    """The file itself or, for a zip, the data files in it; `day.zip:trade.csv` picks some."""
    path, wanted = _archive_and_member(path)
    if path == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise InputError("- stands for standard input, but nothing is piped in")
        source = Source("stdin", partial(pieces_of, sys.stdin.buffer), options, size=None)
    else:
        try:
            status = os.stat(path)
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from None
        if stat.S_ISDIR(status.st_mode):
            pattern = os.path.join(path, "*")
            raise InputError(f"{path} is a folder; name its files, as in '{pattern}'")
        size, place = (status.st_size, Path(path)) if stat.S_ISREG(status.st_mode) else (None, None)
        source = Source(path, partial(_file_pieces, path), options, size=size, path=place)
    for each in _members(source, wanted) if source.head[:4] in (b"PK\3\4", b"PK\5\6") else [source]:
        for magic, what in _REFUSED.items():
            if re.match(magic, each.head):
                raise each.error(f"it is {what}")
        each.forget()
        yield each


def _archive_and_member(path: str) -> tuple[str, str | None]:
    found = re.fullmatch(r"(?is)(.+?\.(?:zip|npz)):(.+)", path)
    if found and not os.path.lexists(path) and os.path.isfile(found[1]):
        return found[1], found[2]
    return path, None


def _file_pieces(path: str) -> Pieces:
    try:
        with open(path, "rb") as file:
            yield from pieces_of(file)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def _members(source: Source, wanted: str | None) -> Iterator[Source]:
    stored = source.seekable()
    try:
        with zipfile.ZipFile(stored) as archive:
            members, is_table = archive.infolist(), not wanted and holds_columns(archive)
    except (zipfile.BadZipFile, NotImplementedError, OSError, ValueError):
        raise source.error("the zip archive is truncated; fetch or copy it again") from None
    if is_table:
        yield source
        return
    if {"[Content_Types].xml", "META-INF/manifest.xml"} & {member.filename for member in members}:
        raise source.error(f"it is {_WORKBOOK}")
    data = [
        member for member in members if member.file_size and not _NOT_DATA.search(member.filename)
    ]
    if wanted:
        listed = ", ".join(member.filename for member in data[:20])
        data = [m for m in members if not m.is_dir() and PurePosixPath(m.filename).match(wanted)]
        if not data:
            raise source.error(f"the zip archive holds no {wanted}; it has {listed}")
    if not data:
        raise source.error("the zip archive holds no data file")
    for member in sorted(data, key=lambda member: member.filename):
        name = f"{source.name}:{member.filename}"
        pieces = partial(_member_pieces, stored, member, name)
        each = Source(
            name, pieces, source.options, size=member.file_size, file_name=member.filename
        )
        each.archive = source.name
        yield each


def _member_pieces(stored: Path | IO[bytes], member: zipfile.ZipInfo, name: str) -> Pieces:
    def pieces() -> Pieces:
        with zipfile.ZipFile(stored) as archive, archive.open(member) as file:
            yield from pieces_of(file)

    if member.flag_bits & 1:
        raise InputError(f"{name}: it is locked with a password; unpack it first")
    try:
        yield from checked(pieces(), name, "zip")
    except NotImplementedError as error:
        raise InputError(f"{name}: {error}; unpack it first") from None

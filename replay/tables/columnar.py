"""Files of typed columns: Parquet, Arrow and Feather, and NumPy's .npy and .npz."""

import tokenize
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np
import polars as pl
from numpy.lib import format as npy
from numpy.typing import NDArray

from tickhawk.engine.errors import InputError
from tickhawk.replay.input_file import InputFile
from tickhawk.replay.tables.frame import Frame
from tickhawk.replay.tables.table import Block, Types

_MOST_COLUMNS = 1000
_MOST_FLAT_ROWS = 12
_FAILURES = (
    *(pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError, ValueError, EOFError),
    *(zipfile.BadZipFile, zlib.error, tokenize.TokenError, SyntaxError, TypeError),
)


class Columnar(Frame):
    source: InputFile

    def __init__(self, source: InputFile, container: str) -> None:
        self.source, self._container = source, container
        self._stored = source.seekable()
        self._arrays: dict[str, NDArray[Any]] = {}
        with self._errors():
            if container == "NumPy":
                self._arrays = _arrays(source, self._stored)
                height = len(next(iter(self._arrays.values())))
            else:
                self._frame = _SCANS[container](self._stored)
                height = self._frame.select(pl.len()).collect().item()
        untitled = bool(self._arrays) and all(name.isdecimal() for name in self._arrays)
        super().__init__(source, self._slice, height, titled=not untitled)

    def blocks(self, types: Types) -> Iterator[Block]:
        for block in super().blocks(types):
            self.source.position = (self.source.size or 0) * block.numbers[-1] // self.height
            yield block

    def _slice(self, columns: list[int] | None, start: int, length: int) -> pl.DataFrame:
        with self._errors():
            if not self._arrays:
                wanted = self._frame if columns is None else self._frame.select(pl.nth(*columns))
                return wanted.slice(start, length).collect()
            names = list(self._arrays)
            names = names if columns is None else [names[column] for column in columns]
            return pl.DataFrame(
                [_series(n, self._arrays[n][start : start + length]) for n in names]
            )

    @contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except _FAILURES as error:
            cause = str(error).partition("\n")[0]
            if "pickle" in cause or "Python objects" in cause:
                raise self.source.error(
                    "it holds Python objects, whose loading could run code; save numbers, "
                    "datetime64 or text of a fixed width"
                ) from None
            problem = f"the {self._container} file is truncated or damaged ({cause})"
            raise self.source.error(problem) from None


_SCANS: dict[str, Callable[[Any], pl.LazyFrame]] = {
    "Parquet": lambda stored: pl.scan_parquet(stored, glob=False, hive_partitioning=False),
    "Arrow": lambda stored: pl.scan_ipc(stored, glob=False, hive_partitioning=False),
    "Arrow stream": lambda stored: pl.read_ipc_stream(stored).lazy(),
}


def container_of(head: bytes) -> str | None:
    """Which of these a file is, by its first bytes. The only zip that gets here is an .npz."""
    marks = {b"PAR1": "Parquet", b"ARROW1": "Arrow", npy.MAGIC_PREFIX: "NumPy", b"PK\3\4": "NumPy"}
    if head.startswith(b"\xff\xff\xff\xff") and head[7:8] == b"\0":
        return "Arrow stream"
    return next((name for mark, name in marks.items() if head.startswith(mark)), None)


def holds_columns(archive: zipfile.ZipFile) -> bool:
    """Whether a zip is an .npz of one table: one array, or a column in each of its arrays."""
    shapes = []
    for member in archive.infolist():
        try:
            with archive.open(member) as file:
                old = npy.read_magic(file) == (1, 0)
                shape, _, kind = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(
                    file
                )
        except (*_FAILURES, RuntimeError):
            return False
        shapes += [(shape, kind.names)] if shape else []
    plain = all(len(shape) == 1 and not fields for shape, fields in shapes)
    return len(shapes) == 1 or (plain and len(set(shapes)) == 1)


def _arrays(source: InputFile, stored: Path | IO[bytes]) -> dict[str, NDArray[Any]]:
    """The columns by title, or by number where they have none."""
    if source.head.startswith(npy.MAGIC_PREFIX):
        mapped = np.load(stored, mmap_mode="r" if isinstance(stored, Path) else None)
        return _columns_of(source, mapped)
    with np.load(stored) as archive:
        arrays = {name.removeprefix("arr_"): archive[name] for name in archive.files}
    lists = {name: array for name, array in arrays.items() if array.ndim}
    first = next(iter(lists.values()))
    if len(lists) == 1 and (first.ndim > 1 or first.dtype.names or len(arrays) == 1):
        lists = _columns_of(source, first)
    height = len(next(iter(lists.values())))
    # A single value, such as a symbol, holds for every row.
    return lists | {name: np.broadcast_to(a, height) for name, a in arrays.items() if not a.ndim}


def _columns_of(source: InputFile, array: NDArray[Any]) -> dict[str, NDArray[Any]]:
    if array.dtype.names and array.ndim == 1:
        return {name: array[name] for name in array.dtype.names}
    if not array.dtype.names and array.ndim in (1, 2):
        table = array[:, None] if array.ndim == 1 else array.T if _lies_flat(array) else array
        if 0 < table.shape[1] <= _MOST_COLUMNS:
            return {str(index): table[:, index] for index in range(table.shape[1])}
    raise source.error(f"it holds an array of shape {array.shape}; expected one row for each tick")


def _lies_flat(array: NDArray[Any]) -> bool:
    """Whether each column of the table is a row of the array, as `np.array([times, prices])`."""
    height, width = array.shape
    if height <= 1 or not height <= _MOST_FLAT_ROWS < width or array.dtype.kind not in "iuf":
        return bool(height == 1)
    return any((row[1:] >= row[:-1]).all() and row[-1] > row[0] for row in array)


def _series(name: str, values: NDArray[Any]) -> pl.Series:
    kind = values.dtype.kind
    if values.ndim > 1 or kind in "Vc":
        return pl.Series(name, ["[...]"] * len(values), pl.String)
    if kind == "S":
        values = np.char.decode(values, "utf-8", "replace")
    elif kind in "Mm" and np.datetime_data(values.dtype)[0] not in ("ms", "us", "ns"):
        values = values.astype(f"{kind}8[us]")
    return pl.Series(name, np.ascontiguousarray(values, values.dtype.newbyteorder("=")))

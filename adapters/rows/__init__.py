"""Files with a row for each symbol and refit."""

import contextlib
import pkgutil
from collections.abc import Iterator
from pathlib import Path
from typing import Protocol

from tickhawk.adapters.output import whole_file
from tickhawk.engine.errors import InputError
from tickhawk.engine.model.results import Snapshot
from tickhawk.engine.settings import Settings

__all__ = ["RowWriter", "open_rows"]

_FORMATS = {
    ".csv": "tickhawk.adapters.rows.writers:csv_rows",
    ".jsonl": "tickhawk.adapters.rows.writers:json_rows",
    ".parquet": "tickhawk.adapters.rows.writers:parquet_rows",
    ".om": "tickhawk.adapters.metrics.openmetrics:openmetrics_rows",
}
"""By suffix: a context manager that takes `(path, settings)` and gives a `RowWriter`."""


class RowWriter(Protocol):
    def write(self, snapshot: Snapshot) -> None:
        """Add one row."""


@contextlib.contextmanager
def open_rows(path: str | Path, settings: Settings) -> Iterator[RowWriter]:
    """A writer chosen by suffix. The file appears only when the block ends without an error.

    The columns follow from the engine's `settings` alone, never from the data, so the files of
    different symbols and days can be read as one table.
    """
    suffix = Path(path).suffix.lower()
    if suffix not in _FORMATS:
        raise InputError(f"cannot write {path}: the name must end in one of {', '.join(_FORMATS)}")
    open_format = pkgutil.resolve_name(_FORMATS[suffix])
    with whole_file(path) as partial, open_format(partial, settings) as writer:
        yield writer

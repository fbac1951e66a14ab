"""Compile every kernel ahead of its first use: the engine's, and those that read files."""

import numpy as np
import polars as pl

from tickhawk.engine.jit.parallel import in_parallel
from tickhawk.engine.settings import Settings
from tickhawk.engine.stream.precompile import engine_tasks
from tickhawk.engine.stream.rehearsals import side_tasks
from tickhawk.replay.books import databento, itch
from tickhawk.replay.books.changes import listed, new_list
from tickhawk.replay.books.levels import Levels
from tickhawk.replay.books.orders import Orders
from tickhawk.replay.books.tick_rows import ROW
from tickhawk.replay.tables.scan import scan
from tickhawk.replay.text_lines import Lines


def precompile_all() -> None:
    """After it, nothing waits for the compiler."""
    tasks = [*engine_tasks(), _itch, databento.rehearse, _delimited]
    # The other processes start with the longest chain, and go on from the far end.
    with in_parallel([*side_tasks(Settings(kernel="exp"), streaming=True), *reversed(tasks)]):
        for task in tasks:
            task()


def _itch() -> None:
    numbers, changes = np.zeros(0, np.int64), new_list(0)
    data, table, rows = np.frombuffer(b"", np.uint8), Orders().reserve(1), np.empty(0, ROW)
    itch.decode(data, 0, numbers, numbers, numbers, table, rows, changes)
    Levels().follow(listed(changes), numbers, numbers)


def _delimited() -> None:
    scan(Lines(1, 1, b"1\n"), ",", 1, {0: pl.Int64()}, ".")

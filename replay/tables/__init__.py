"""Files of rows and columns, whatever their container: delimited text, JSON or Parquet."""

import re
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tickhawk.replay.source import Source
    from tickhawk.replay.tables.table import Table


def open_table(source: "Source") -> "Table | None":
    """The source as a table, or `None` if it is some other binary file."""
    if source.head.startswith(b"PAR1"):
        from tickhawk.replay.tables.parquet import Parquet

        return Parquet(source)
    if not source.head_lines:
        return None
    from tickhawk.replay.tables.dialect import is_comment

    lines = [line for line in source.head_lines if line.strip() and not is_comment(line)]
    if not lines:
        return None
    if re.match(r"\s*[{\[]", lines[0]) and not re.match(r"\s*\[[A-Za-z]", lines[0]):
        from tickhawk.replay.tables.json import Json

        return Json(source)
    from tickhawk.replay.tables.delimited import Delimited

    return Delimited(source)

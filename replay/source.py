"""One file as a format sees it: bytes, lines or a table, and a place to report to."""

import re
from functools import cached_property

from tickhawk.replay.input_file import InputFile
from tickhawk.replay.tables.columnar import Columnar, container_of
from tickhawk.replay.tables.delimited import Delimited
from tickhawk.replay.tables.dialect import is_comment
from tickhawk.replay.tables.json import Json
from tickhawk.replay.tables.table import Table


class Source(InputFile):
    """A file that may hold a table."""

    archive: str | None = None
    """The zip that it is in."""
    twin: "Source | None" = None
    """The file that holds its book, row for row, where that was given too."""

    @cached_property
    def table(self) -> Table | None:
        """The file as rows and columns, or `None` if it is some other binary file."""
        if container := container_of(self.head):
            return Columnar(self, container)
        first = next(
            (line for line in self.head_lines if line.strip() and not is_comment(line)), ""
        )
        if re.match(r"\s*[{\[]", first) and not re.match(r"\s*\[[A-Za-z]", first):
            return Json(self)
        return Delimited(self) if first else None

    def forget(self) -> None:
        super().forget()
        if self.can_reread:
            vars(self).pop("table", None)

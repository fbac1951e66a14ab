"""Any table with a column of times; a bare list of times is a table of one column."""

import re

from tickhawk.engine.errors import InputError
from tickhawk.replay.columns.detection import detect
from tickhawk.replay.columns.ticks import Ticks
from tickhawk.replay.formats.protocol import Contents
from tickhawk.replay.input_file import HEAD_BYTES
from tickhawk.replay.source import Source
from tickhawk.replay.tables.table import table_of

_LOGGED_JSON = re.compile(r'[^,;|{\["]*\d[^,;|{\["]*(\{\s*".*\}|\[.*[,"].*\])\s*')
_PACKED_RECORD = re.compile(r"[^,;|\t]*\d{9}[^,;|\t]*")
_FIX = re.compile(r".*\b8=FIX.*")


def recognises(source: Source) -> bool:
    return True


def read(source: Source) -> Contents:
    if _most_lines(source, _FIX):
        raise source.error(
            "it is a log of FIX messages, which is not supported; save it as a table"
        )
    table = table_of(source)
    if not table.width:
        raise source.error("it has no rows")
    headed = table.titles and not re.search("[{\\[]", "".join(table.titles))
    if not headed and _most_lines(source, _LOGGED_JSON):
        raise source.error(
            "it is a log of JSON messages from a venue or an API version that is not supported; "
            "save the ticks as a table, or as JSON Lines with one tick a line"
        )
    try:
        layout = detect(table)
        if not table.sample and len(source.head) < HEAD_BYTES:
            source.note("it has a header and no rows")
            return Contents((), carries_trades=False)
        ticks = Ticks(layout)
    except InputError:
        if _is_fixed_width(source):
            raise source.error(
                "it has fields of fixed width with nothing between them, which is not supported; "
                "cut them into columns by the vendor's specification, and save them as CSV"
            ) from None
        raise
    source.settled |= layout.as_options()
    return Contents(ticks, ticks.carries_trades)


def _most_lines(source: Source, pattern: re.Pattern[str]) -> bool:
    lines = [line for line in source.head_lines[:50] if line.strip()]
    return 2 * sum(bool(pattern.fullmatch(line)) for line in lines) > len(lines)


def _is_fixed_width(source: Source) -> bool:
    lines = source.head_lines[1:-1][:50] or source.head_lines
    glued = any(re.search(r"\S{24}", line) for line in lines)
    return len(set(map(len, lines))) == 1 and glued and _most_lines(source, _PACKED_RECORD)

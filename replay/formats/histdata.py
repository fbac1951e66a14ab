"""HistData's ASCII ticks: `YYYYMMDD HHMMSSmmm,bid,ask,0`, all quotes, in EST all year round."""

import re

from tickhawk.replay.formats.protocol import Contents
from tickhawk.replay.source import Source
from tickhawk.replay.tables.clocks import time_field
from tickhawk.replay.tables.table import table_of
from tickhawk.replay.tops import Quotes, book_fields

_ZONE = "-05:00"
_PAIR = re.compile(r"_([A-Z]{6})_")


def recognises(source: Source) -> bool:
    table = source.table
    if table is None or table.titles or table.matches(4, ".+"):
        return False
    return table.matches(0, r"\d{8} \d{9}") and table.matches(3, "[0.,]+")


def read(source: Source) -> Contents:
    table = table_of(source)
    named = _PAIR.search(source.file_name)
    symbol = source.symbol(named[1] if named else None)
    source.note(f"HistData quotes of {symbol}, timed in {source.zone(_ZONE)}")
    blocks = table.rows(
        time=time_field(table, 0, zone=_ZONE), **book_fields(table, {"bid": 1, "ask": 2})
    )
    return Contents(Quotes(source).batches(blocks, symbol), carries_trades=False)

"""HistData's ASCII ticks: `YYYYMMDD HHMMSSmmm,bid,ask,0`, all quotes, in EST all year round."""

import re

from tickhawk.engine.ticks import Kind
from tickhawk.replay.formats.protocol import Contents
from tickhawk.replay.source import Source
from tickhawk.replay.tables.clocks import time_field
from tickhawk.replay.tables.table import batches_of, table_of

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
    blocks = table.rows(time=time_field(table, 0, zone=_ZONE))
    return Contents(batches_of(blocks, symbol, Kind.QUOTE), carries_trades=False)

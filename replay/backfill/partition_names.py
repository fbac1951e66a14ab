"""Where a symbol-day's rows go: Hive's `column=value` folders, safe for any symbol."""

import datetime as dt
import hashlib
import re
from urllib.parse import quote

PART = re.compile(r"symbol=[\w.%~-]*/date=[\d-]{10}/part-\d+-[0-9a-f]{8}\.parquet", re.ASCII)

_LONGEST = 200
_READ_AS_NULL = "__HIVE_DEFAULT_PARTITION__"


def date_of(day: int) -> str:
    """
    >>> date_of(20_000)
    '2024-10-04'
    """
    return (dt.date(1970, 1, 1) + dt.timedelta(day)).isoformat()


def part_name(stream: str, row_day: int, day: int) -> str:
    """The file for the rows dated `row_day` that the ticks of `day` set off.

    The hash keeps apart symbols that share a folder, as `a` and `A` do on some file systems.

    >>> part_name("../BTC/USD", 20_000, 20_000)
    'symbol=..%2FBTC%2FUSD/date=2024-10-04/part-0-....parquet'
    """
    raw = stream.encode(errors="backslashreplace")
    tag = hashlib.sha256(raw).hexdigest()[:8]
    folder = quote(raw, safe="")
    if folder.endswith("."):  # Windows would drop it.
        folder = f"{folder[:-1]}%2E"
    if len(folder) > _LONGEST or folder == _READ_AS_NULL:
        # Twelve characters are the most that one can take, escaped.
        folder = f"{quote(raw.decode()[: _LONGEST // 12], safe='')}~{tag}"
    return f"symbol={folder}/date={date_of(row_day)}/part-{day - row_day}-{tag}.parquet"

"""Databento's records as all its encodings are read, and the codes that they share."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from tickhawk.engine.errors import InputError
from tickhawk.replay.source import Source

Records: TypeAlias = NDArray[Any]

RECORD = np.dtype(
    [
        ("time", "i8"),
        ("received", "i8"),
        ("order_id", "i8"),
        ("price", "f8"),
        ("size", "i8"),
        ("book", "i8"),  # From `Books.code`.
        ("sequence", "u4"),
        ("rtype", "u1"),
        ("action", "u1"),
        ("side", "u1"),
        ("flags", "u1"),
    ]
)
QUOTED_RECORD = np.dtype([*RECORD.descr, ("top", "f8", 4)])
"""With the top of the book that a record by price states. Without one, its sizes are NaN."""

ACTIONS, SIDES = b"ACMRTFN", b"BAN"
TRADES, MBO, CONSOLIDATED_MBP, CONSOLIDATED_TBBO = 0, 160, 177, 194
NO_PRICE = 2**63 - 1
PRICE_UNITS = 1e9
SCHEMAS = ("mbo", "mbp-1", "mbp-10", "cmbp-1", "trades", "tbbo", "tcbbo")
"""Those that hold ticks."""


def no_ticks(source: Source, what: str) -> InputError:
    """The error for a file of any other schema."""
    return source.error(f"it holds Databento's {what}, not ticks; request {', '.join(SCHEMAS)}")

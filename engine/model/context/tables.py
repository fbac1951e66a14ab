"""What a context has learnt, as a result that can be saved, shown, and used on other events."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from tickhawk.engine.arrays import Floats, OwnsArrays, as_floats
from tickhawk.engine.errors import InputError
from tickhawk.engine.model.context.cells import AMOUNTS, CLASSES, SHOWN_AGES, TABLES, shapes


@dataclass(frozen=True, slots=True, eq=False)
class ContextTables(OwnsArrays):
    """The factors of `--context`, at one moment."""

    logs: Floats
    """[row, type]: the log factors of all tables, end to end."""
    trust: Floats
    """By type: the share of the intensity that the factors apply to."""
    usual: Floats
    """[member, amount]: the count, mean and mean deviation of each log amount that is classed."""

    @property
    def knows_book(self) -> bool:
        """Whether a spread was seen while they were learnt."""
        return bool(self.usual[:, AMOUNTS.index("spread"), 0].any())

    def record(self) -> dict[str, Any]:
        """As `fit --json` holds it."""
        tables = split_tables(self.logs, len(self.usual))
        return {"trust": self.trust, "usual": self.usual, "tables": tables}

    @classmethod
    def of(cls, record: Mapping[str, Any], types: int) -> Self:
        """Checked tables for so many types, from what `record` gave."""
        try:
            trust, usual = (as_floats(name, record[name]) for name in ("trust", "usual"))
            members = len(usual)
            logs = join_tables(record["tables"], types, members)
            fits = trust.shape == (types,) and usual.shape[1:] == (len(AMOUNTS), 3)
            if not fits or types % members:
                raise ValueError(f"trust or usual has the wrong shape for {types} types")
            if not all(np.isfinite(values).all() for values in (logs, trust, usual)):
                raise ValueError("a value is not a finite number")
        except (KeyError, TypeError, ValueError, ZeroDivisionError) as error:
            raise InputError(f"context is not what fit --context --json wrote: {error!r}") from None
        return cls(logs, trust, usual)


@dataclass(frozen=True, slots=True, eq=False)
class ContextProfile(OwnsArrays):
    """The mean factor that each type's intensity has lately had, as [class, type].

    NaN stands for a class that has hardly been seen.
    """

    by_age: Floats
    """The time since the last event, in half decades: up to 3 µs, 10 µs, …, 3 s, and beyond."""
    by_imbalance: Floats
    """The bid's share of the two best queues, in sevenths."""
    by_spread: Floats
    """From far below the usual spread to far above it; the middle class is the usual."""


class Axis(NamedTuple):
    """How to show one field of a `ContextProfile`."""

    name: str
    subject: str
    title: str
    classes: tuple[str, ...]


_AGES = [f"{step} {unit}" for unit in ("µs", "ms", "s") for step in (1, 3, 10, 30, 100, 300)]
PROFILE_AXES = (
    Axis(
        "by_imbalance",
        "imbalance",
        "the bid's share of the best queues",
        tuple(f"{(step + 0.5) / CLASSES:.0%}" for step in range(CLASSES)),
    ),
    Axis(
        "by_spread",
        "spread",
        "the spread, in steps from the usual",
        ("−3", "−2", "−1", "usual", "+1", "+2", "+3"),
    ),
    Axis("by_age", "age", "time since the last event, up to", (*_AGES[1:SHOWN_AGES], "more")),
)


def split_tables(rows: Floats, members: int) -> dict[str, Floats]:
    """[row, type] as each table's [cell…, age bin, type], by name."""
    types = rows.shape[1]
    forms = shapes(types, members)
    parts = np.split(rows, np.cumsum([math.prod(form) for form in forms])[:-1])
    named = zip(TABLES, parts, forms, strict=True)
    return {table.name: part.reshape(*form, types).copy() for table, part, form in named}


def join_tables(tables: Mapping[str, Any], types: int, members: int) -> Floats:
    """The reverse of `split_tables`."""
    named = zip(TABLES, shapes(types, members), strict=True)
    return np.vstack(
        [
            np.reshape(np.array(tables[t.name], np.float64), (math.prod(form), types))
            for t, form in named
        ]
    )

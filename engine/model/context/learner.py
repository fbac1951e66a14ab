"""The Python handle on a context's memory, for a stream or for one pass over a file."""

import math
from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from tickhawk.engine.arrays import Floats, fields_of, fill_fields
from tickhawk.engine.errors import InputError
from tickhawk.engine.events.marks import MARK, NO_MARKS, Marks
from tickhawk.engine.jit import brief_kernel
from tickhawk.engine.jit.simd import LANES
from tickhawk.engine.model.context import factors
from tickhawk.engine.model.context.cells import CLASSES, SHOWN_AGES, SITUATION, shapes
from tickhawk.engine.model.context.factors import Context, look, looked, take_mark
from tickhawk.engine.model.context.tables import (
    ContextProfile,
    ContextTables,
    join_tables,
    split_tables,
)
from tickhawk.engine.ticks import NEVER

_GIVEN_EVIDENCE = 50.0
_LEAST_SHOWN = 5.0
"""Events expected in a class of the profile."""

_SAVED = ("since", "last", "previous", "gap", "pace", "event_age", "event_rows", "scored", "gain")
_SAVED_ROWS: dict[str, int | slice] = {
    "trust": factors.TRUST,
    "trust_evidence": factors.TRUST_EVIDENCE,
    "event_trust": factors.EVENT_TRUST,
    "event_factor": factors.EVENT_FACTOR,
    "open": factors.OPEN,
    "plain_by_age": slice(factors.PLAIN, factors.PROFILE),
    "profile": slice(factors.PROFILE, factors.KEPT_ROWS),
}


class Learner:
    """Its size is set by the number of types alone."""

    def __init__(self, types: int, members: int = 1) -> None:
        self.types, self.members = types, members
        firsts = np.cumsum([0, *map(math.prod, shapes(types, members))])
        width = types + LANES - 1 & -LANES
        here = self._here = np.zeros(1, SITUATION)
        here["types"], here["members"] = types, members
        self._logs, self._evidence = np.zeros((firsts[-1], width)), np.zeros((firsts[-1], width))
        self._rows = np.zeros((factors.ROWS, width))
        self._rows[factors.TRUST] = 0.5
        self.memory: Context = here, self._logs, self._evidence, self._rows, firsts, NO_MARKS
        self.interrupt()

    @classmethod
    def given(cls, tables: ContextTables) -> Self:
        """One that starts from these tables. They suit their last moments, so it must learn on."""
        own = cls(len(tables.trust), len(tables.usual))
        own.start_from(tables)
        return own

    def start_from(self, tables: ContextTables) -> None:
        """Take tables that were learnt elsewhere, for as many types."""
        own = slice(self.types)
        self._logs[:, own], self._rows[factors.TRUST, own] = tables.logs, tables.trust
        self._evidence[:, own] = _GIVEN_EVIDENCE * (tables.logs != 0)
        if len(tables.usual) != self.members:
            raise InputError("the model's context was learnt on another number of symbols")
        self._here["usual"][0, : self.members] = tables.usual

    def interrupt(self) -> None:
        """Forget the last events, and keep what has been learnt."""
        self._here["since"], self._here["event_age"], self._here["mark"]["final"] = -NEVER, -1, 1
        for name in ("size", "spread", "bid_size", "ask_size"):
            self._here["mark"][name] = math.nan
        self._rows[factors.OPEN] = self._rows[_SAVED_ROWS["plain_by_age"]] = 0.0

    def expect(self, marks: Marks) -> None:
        """Hand over the marks of the events to come, once the newest event has had its own."""
        _take_mark(self.memory)
        self._here["cursor"], self.memory = 0, (*self.memory[:5], marks)

    def factors(self, when: int) -> Floats:
        """What multiplies each type's intensity at `when`, from the newest event on."""
        return _factors(self.memory, when)

    @property
    def gain_per_event(self) -> float | None:
        """In nats over the Hawkes model alone."""
        scored = int(self._here["scored"][0])
        return float(self._here["gain"][0]) / scored if scored else None

    def tables(self) -> ContextTables:
        trust = self._rows[factors.TRUST, : self.types].clip(0, 1)
        return ContextTables(
            self._logs[:, : self.types], trust, self._here["usual"][0, : self.members]
        )

    def profile(self) -> ContextProfile:
        rows = self._rows[_SAVED_ROWS["profile"], : self.types]
        means = rows[1::2] / np.where(rows[::2] < _LEAST_SHOWN, math.nan, rows[::2])
        by_age, by_imbalance, by_spread = np.split(means, [SHOWN_AGES, SHOWN_AGES + CLASSES + 1])
        return ContextProfile(by_age, by_imbalance[:CLASSES], by_spread[:CLASSES])

    def save(self) -> dict[str, Any]:
        own, here = slice(self.types), fields_of(self._here)
        state = {name: here[name] for name in _SAVED} | {"usual": here["usual"][0, : self.members]}
        state |= {name: self._rows[rows, own].copy() for name, rows in _SAVED_ROWS.items()}
        state |= {f"mark.{name}": value for name, value in fields_of(here["mark"]).items()}
        for prefix, values in (("log", self._logs), ("evidence", self._evidence)):
            tables = split_tables(values[:, own], self.members)
            state |= {f"{prefix}.{name}": table for name, table in tables.items()}
        return state

    def load(self, saved: Mapping[str, Any]) -> None:
        def part(prefix: str) -> dict[str, Any]:
            return {key.removeprefix(f"{prefix}."): value for key, value in saved.items()}

        own, here = slice(self.types), self._here
        fill_fields(here[list(_SAVED)], saved)
        fill_fields(here["mark"], {name: saved[f"mark.{name}"] for name in MARK.names or ()})
        here["usual"][0, : self.members] = saved["usual"]
        for name, rows in _SAVED_ROWS.items():
            self._rows[rows, own] = saved[name]
        for prefix, values in (("log", self._logs), ("evidence", self._evidence)):
            values[:, own] = join_tables(part(prefix), self.types, self.members)
        # The kernels check no index.
        limits = {"last": self.types, "previous": self.types, "event_rows": len(self._logs)}
        if any(not 0 <= here[name].min() <= here[name].max() < top for name, top in limits.items()):
            raise ValueError("the context points outside its tables")


@brief_kernel
def _take_mark(context: Context) -> None:
    take_mark(context)


@brief_kernel
def _factors(context: Context, when: int) -> Floats:
    look(context, when)
    out = np.empty(context[0][0]["types"])
    for i in range(len(out)):
        out[i] = looked(context, i)[0]
    return out

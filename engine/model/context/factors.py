"""Factors on the intensity, learnt online from what is known just after the last event.

λ_i = λ_i^Hawkes · (1 + trust_i · (f_i − 1)), where log f_i = Σ over tables of z[cell, age bin, i].
The age is the time since the last event. Each event is scored first, and learnt from after that.
"""

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from tickhawk.engine.arrays import Floats, Ints
from tickhawk.engine.events.marks import Marks, find_mark
from tickhawk.engine.jit import hot, simd
from tickhawk.engine.jit.simd import LANES, fma, load, splat, store
from tickhawk.engine.model.context.cells import (
    AGE_EDGES,
    AGES,
    CLASSES,
    COARSE,
    FINE,
    SHOWN,
    SHOWN_AGES,
    TABLES,
    find_cells,
    note,
)
from tickhawk.engine.model.links import LINEAR, Shape, integrate_link
from tickhawk.engine.model.recursion import DECAYS, LIFETIMES, STATE
from tickhawk.engine.ticks import NEVER

Context: TypeAlias = tuple[NDArray[np.void], Floats, Floats, Floats, Ints, Marks]
"""A `SITUATION`; log factors and their evidence, as [row, type]; the rows named below; each
table's first row; and the marks of the events to come. Types are padded to whole vectors."""

TRUST, TRUST_EVIDENCE, EVENT_TRUST, EVENT_FACTOR, OPEN, ADDED = range(6)
"""Rows by type: the trust and its evidence; the trust and f at the newest event; ∫λ since the
type's last event; and all that the context has added to ∫λ up to the newest event."""
PLAIN = 6
"""From here, ∫λ^Hawkes in each age bin since the newest event."""
PROFILE, PROFILE_CLASSES = PLAIN + AGES, SHOWN_AGES + 2 * (CLASSES + 1)
"""From here, recent ∫λ^Hawkes and ∫λ by turns, in each class of age, imbalance and spread."""
KEPT_ROWS = PROFILE + 2 * PROFILE_CLASSES
_FACTOR, _AREA, _EXTRA, _EXPECTED = range(KEPT_ROWS, KEPT_ROWS + 4)
"""From `look`: f, ∫λ^Hawkes, ∫λ^Hawkes · (f − 1), and ∫λ^Hawkes · f before each age bin."""
ROWS = _EXPECTED + AGES + 1

_STEP, _PRIOR, _MEMORY = 2.0, 30.0, 500.0
"""A cell moves by _STEP · (seen − expected) / (evidence + _PRIOR); evidence stops at _MEMORY."""
_DAMPING = len(TABLES) / 2
"""All tables move at once, so one long silence must not take them far past their goal."""
_TRUST_PRIOR, _TRUST_MEMORY, _MOST_TRUST = 5.0, 200.0, 0.99
_LOWEST, _HIGHEST = -12.0, 6.0
"""Of log f."""
_PROFILE_MEMORY = 4000.0
_BINS = np.array([table.bins for table in TABLES])
_TABLES, _FINE_TABLES = len(TABLES), sum(table.bins == FINE for table in TABLES)
_COARSE, _SHOWN = np.array(COARSE), np.array(SHOWN)
_STARTS = np.array([np.searchsorted(table.bins, range(AGES + 1)) for table in TABLES])
"""The first age bin in each of a table's own."""


@hot
def cross(
    context: Context, lanes: Floats, baseline: Floats, link: Shape, start: int, stop: int
) -> None:
    """Time is observed from `start`, where the lanes stand, to `stop`: share it among age bins."""
    here: Any = context[0][0]
    if here.since == -NEVER:
        return
    rows, types, width = context[3], len(baseline), lanes.shape[1]
    passed = start - here.since
    first, last = _age_bin(passed + 1), _age_bin(stop - here.since)
    for k in range(0, width if link[0] == LINEAR else 0, LANES):
        left, lifetimes = splat(1.0), load(lanes, LIFETIMES * width + k)
        for age in range(first, last + 1):
            seconds = min(AGE_EDGES[age + 1] - passed, stop - start) * 1e-9
            factor = simd.exp(load(lanes, DECAYS * width + k) * splat(-seconds))
            span, left = (left - factor) * lifetimes, factor
            for i in range(types):
                drive = load(lanes, (STATE + types + i) * width + k)
                rows[PLAIN + age, i] += simd.total(drive * span)
    for i in range(types):
        before = 0.0
        for age in range(first, last + 1):
            seconds = min(AGE_EDGES[age + 1] - passed, stop - start) * 1e-9
            area = baseline[i] * seconds
            if link[0] != LINEAR:
                area = integrate_link(lanes, STATE + types + i, baseline[i], link, seconds)
            rows[PLAIN + age, i] += area - before
            before = area


@hot
def take_mark(context: Context) -> None:
    """Copy the newest event's mark, if it is among the marks at hand and was not yet final."""
    here: Any = context[0][0]
    row = -1 if here.mark.final else find_mark(context[5], here.cursor, here.since)
    if row >= 0:
        here.cursor, here.mark = row, context[5][row]


@hot
def look(context: Context, when: int) -> None:
    """Work out the factors from the newest event up to `when`. Nothing is learnt."""
    heads, logs, _, rows, firsts, _ = context
    here: Any = heads[0]
    width = rows.shape[1]
    take_mark(context)
    find_cells(here, firsts)
    here.age = -1 if here.since == -NEVER else _age_bin(when - here.since)
    for k in range(0, width, LANES):
        factor, plain, expected, slow = splat(1.0), splat(0.0), splat(0.0), splat(0.0)
        for age in range(here.age + 1):
            if age == 0 or _COARSE[age] != _COARSE[age - 1]:
                slow = splat(0.0)
                for table in range(_FINE_TABLES, _TABLES):
                    slow += load(logs, (here.cells[table] + _BINS[table, age]) * width + k)
            total = slow
            for table in range(_FINE_TABLES):
                total += load(logs, (here.cells[table] + _BINS[table, age]) * width + k)
            below = _minimum(simd.maximum(total, splat(_LOWEST)) - splat(_HIGHEST), splat(0.0))
            factor = simd.exp(below) * splat(math.exp(_HIGHEST))
            area = load(rows, (PLAIN + age) * width + k)
            plain, expected = plain + area, fma(area, factor, expected)
            store(rows, (_EXPECTED + age + 1) * width + k, expected)
        store(rows, _FACTOR * width + k, factor)
        store(rows, _AREA * width + k, plain)
        store(rows, _EXTRA * width + k, expected - plain)


@hot
def looked(context: Context, target: int) -> tuple[float, float]:
    """At the last `look`: what multiplies a type's λ, and all that has been added to its ∫λ."""
    rows = context[3]
    trust = _trust(rows, target)
    return 1 + trust * (rows[_FACTOR, target] - 1), rows[ADDED, target] + trust * rows[
        _EXTRA, target
    ]


@hot
def take_event(context: Context, when: int, event: int, scored: bool) -> float:
    """Score an event, up to which `cross` has come, and learn from it. Gives its residual."""
    heads, logs, evidence, rows, _, _ = context
    here: Any = heads[0]
    if when != here.since:
        _close_gap(context, when)
        note(here, when)
    here.last = min(here.last, event)
    if not scored:
        return math.nan
    factor, residual = rows[EVENT_FACTOR, event], rows[OPEN, event]
    mixed, rows[OPEN, event] = 1 + rows[EVENT_TRUST, event] * (factor - 1), 0.0
    here.gain += math.log(mixed)
    here.scored += 1
    if here.event_age >= 0:
        slope = (factor - 1) / mixed
        rows[TRUST_EVIDENCE, event] = min(rows[TRUST_EVIDENCE, event] + slope**2, _TRUST_MEMORY)
        _move_trust(rows, event, slope)
        for table in range(_TABLES):
            row = here.event_rows[table]
            evidence[row, event] = min(evidence[row, event] + 0.5, _MEMORY)
            logs[row, event] += _STEP / (evidence[row, event] + _PRIOR)
    return float(residual)


@hot
def _close_gap(context: Context, when: int) -> None:
    """Score the silence before `when`, and learn from it. Tied events share what this keeps."""
    here: Any = context[0][0]
    rows = context[3]
    look(context, when)
    width, here.event_age = rows.shape[1], here.age
    for i in range(here.types):
        rows[EVENT_TRUST, i], rows[EVENT_FACTOR, i] = _trust(rows, i), rows[_FACTOR, i]
        added = rows[EVENT_TRUST, i] * rows[_EXTRA, i]
        here.gain -= added
        rows[ADDED, i] += added
        rows[OPEN, i] += rows[_AREA, i] + added
        _move_trust(rows, i, -rows[_EXTRA, i])
    if here.age >= 0:
        for k in range(0, width, LANES):
            _learn_silence(context, k)
            area, first = splat(0.0), 0
            for age in range(here.age + 1):
                area += load(rows, (PLAIN + age) * width + k)
                if age == here.age or _SHOWN[age + 1] != _SHOWN[age]:
                    _profile(rows, _SHOWN[age], k, area, _expected(rows, first, age + 1, k) - area)
                    area, first = splat(0.0), age + 1
            area, extra = load(rows, _AREA * width + k), load(rows, _EXTRA * width + k)
            _profile(rows, SHOWN_AGES + here.imbalance_class, k, area, extra)
            _profile(rows, SHOWN_AGES + CLASSES + 1 + here.spread_class, k, area, extra)
    for place in range(PLAIN * width, (PLAIN + here.age + 1) * width, LANES):
        store(rows, place, splat(0.0))


@hot
def _learn_silence(context: Context, k: int) -> None:
    """Lower each cell by the events that it expected, for one vector of types."""
    heads, logs, evidence, rows, _, _ = context
    here: Any = heads[0]
    width, last = rows.shape[1], here.age
    for table in range(_TABLES):
        first = here.cells[table]
        here.event_rows[table] = first + _BINS[table, last]
        for own in range(_BINS[table, last] + 1):
            place, stop = (first + own) * width + k, min(_STARTS[table, own + 1], last + 1)
            expected = _expected(rows, _STARTS[table, own], stop, k)
            known = _minimum(fma(expected, splat(0.5), load(evidence, place)), splat(_MEMORY))
            step = expected / fma(expected, splat(_DAMPING), known + splat(_PRIOR))
            store(evidence, place, known)
            store(logs, place, fma(step, splat(-_STEP), load(logs, place)))


@hot
def _expected(rows: Floats, first: int, stop: int, k: int) -> Any:
    width = rows.shape[1]
    return load(rows, (_EXPECTED + stop) * width + k) - load(rows, (_EXPECTED + first) * width + k)


@hot
def _profile(rows: Floats, group: int, k: int, area: Any, extra: Any) -> None:
    """The tables overlap, so that none means much alone. What is shown is the mean factor used."""
    width = rows.shape[1]
    place = (PROFILE + 2 * group) * width + k
    kept = splat(_PROFILE_MEMORY) / (area + splat(_PROFILE_MEMORY))
    used = fma(extra, load(rows, EVENT_TRUST * width + k), area)
    store(rows, place, (load(rows, place) + area) * kept)
    store(rows, place + width, (load(rows, place + width) + used) * kept)


@hot
def _minimum(a: Any, b: Any) -> Any:
    return splat(0.0) - simd.maximum(splat(0.0) - a, splat(0.0) - b)


@hot
def _trust(rows: Floats, i: int) -> float:
    return float(min(max(rows[TRUST, i], 0.0), _MOST_TRUST))


@hot
def _move_trust(rows: Floats, i: int, slope: float) -> None:
    """A Newton step on the score. It may overshoot a little, or the bounds would bias it."""
    step = slope / (rows[TRUST_EVIDENCE, i] + _TRUST_PRIOR + abs(slope))
    rows[TRUST, i] = min(max(rows[TRUST, i] + step, -0.25), 1.25)


@hot
def _age_bin(age: int) -> int:
    """A bin holds its upper edge."""
    found = 0
    for edge in range(1, AGES):
        found += age > AGE_EDGES[edge]
    return found

"""The intensity, the compensator and the residuals of any model on any events."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tickhawk.engine.arrays import Codes, Floats, Ints
from tickhawk.engine.events.window import Window
from tickhawk.engine.jit import kernel, signed
from tickhawk.engine.model.context.factors import Context, cross, look, looked, take_event
from tickhawk.engine.model.context.learner import Learner
from tickhawk.engine.model.links import LINKS, Shape
from tickhawk.engine.model.parameters import Model
from tickhawk.engine.model.recursion import elapse, excite, new_lanes
from tickhawk.engine.ticks import NEVER, SECOND

_STRETCHES = 4
_CONTEXT_EVENTS = 256
"""A context has forgotten the events before so many."""


class Evaluation(NamedTuple):
    intensity: Floats
    """λ, from the events strictly before each time."""
    compensator: Floats
    """∫λ dt from the first of the times, with outages left out."""


def evaluate(
    model: Model,
    window: Window,
    times: Ints,
    targets: Codes | None = None,
    learner: Learner | None = None,
) -> Evaluation:
    """At rising `times` (ns), as [time, type]; or, given a target type for each, as [time].

    It is conditioned on the window's history, and knows no forgetting. The model's context, if it
    has one, goes on learning from the window's start, as in a stream. A `learner` takes its place.
    """
    types = len(model.types)
    if targets is None:
        every = np.tile(np.arange(types, dtype=np.uint8), len(times))
        flat = evaluate(model, window, times.repeat(types), every, learner)
        return Evaluation(*(values.reshape(-1, types) for values in flat))
    if model.lags is not None:
        return _of_steps(model, model.lags, window, times, targets)
    if learner is None and model.context:
        # From the start, so that the answer at one time does not depend on the others asked for.
        lead = np.append(min(window.start, times[0]), np.full(types, times[0]))
        codes = np.concatenate([targets[:1], np.arange(types, dtype=np.uint8), targets])
        given = Learner.given(model.context)
        rates, sums = evaluate(model, window, np.append(lead, times), codes, given)
        return Evaluation(rates[len(lead) :], sums[len(lead) :] - sums[1 + targets])
    lanes = new_lanes(model.decays, model.weights, window.state(model.decays, int(times[0])))
    rows = slice(window.time.searchsorted(times[0]), None)
    law = lanes, model.baseline, (LINKS[model.link], float(model.ceiling))
    if learner:
        learner.expect(window.marks)
        earlier = slice(max(rows.start - _CONTEXT_EVENTS, 0), rows.start)
        _recall(learner.memory, window.time[earlier], window.type[earlier])
    events = window.time[rows], window.type[rows], window.edges[1:-1]
    found = _walk(law, events, times, targets, learner.memory if learner else None)
    return Evaluation(found[0], found[1])


def log_likelihood(model: Model, window: Window) -> float:
    """Σ log λ over the events observed, less ∫λ dt."""
    intensity, compensator = at_events(model, window)
    seen = window.edges[1:].searchsorted(window.time) % 2 == 0
    with np.errstate(divide="ignore"):
        logs = np.log(intensity[1 : -len(model.types)][seen].clip(min=0))
    return float(logs.sum() - compensator[-len(model.types) :].sum())


def at_events(
    model: Model, window: Window, learner: Learner | None = None, part: Window | None = None
) -> Evaluation:
    """At the start, at each event for its own type, and at the end for every type: of the window,
    or of a `part` of it.
    """
    types, part = np.arange(len(model.types), dtype=np.uint8), part or window
    times = np.concatenate([[part.start], part.time, np.full(len(types), part.end)])
    return evaluate(model, window, times, np.concatenate([types[:1], part.type, types]), learner)


def residuals(
    model: Model, window: Window, learner: Learner | None = None
) -> tuple[Floats, float | None]:
    """For each event, ∫λ of its type since that type's last event: Exp(1) under the model, and
    NaN at the window's very start and in outages. Then the gain over Poisson, in nats an event.
    """
    types, found = len(model.types), at_events(model, window, learner)
    rescaled, least = _rescale(found, window), least_intensity(window.duration)
    scored = ~np.isnan(rescaled)
    rates = np.maximum(window.counts / window.exposure, least)[window.type[scored]]
    logs = np.log(found.intensity[1:-types][scored].clip(min=least) / rates)
    gain = float(logs.sum() - found.compensator[-types:].sum()) + len(window.time)
    return rescaled, gain / len(logs) if len(logs) and math.isfinite(gain) else None


def sampled_residuals(model: Model, window: Window, most: int) -> Floats:
    """Those of `residuals`; past the `most` events, of that many in a few even stretches."""
    time, count = window.time, len(window.time)
    if count <= most:
        return _rescale(at_events(model, window), window)
    found = []
    for stop in np.linspace(most // _STRETCHES, count, _STRETCHES).astype(int).tolist():
        rows = slice(stop - most // _STRETCHES, stop)
        start, end = int(time[rows.start]), int(time[stop - 1])
        part = replace(window, time=time[rows], type=window.type[rows], start=start, end=end)
        found.append(_rescale(at_events(model, window, part=part), part))
    return np.concatenate(found)


def _rescale(found: Evaluation, window: Window) -> Floats:
    scored, rescaled = window.time > window.start, np.full(len(window.time), np.nan)
    if len(window.outages):
        scored &= window.edges[1:].searchsorted(window.time) % 2 == 0
    for code in range(len(window.types)):
        rows = np.flatnonzero(scored & (window.type == code))
        spent = found.compensator[1:].take(rows)
        rescaled[rows[:1]], rescaled[rows[1:]] = spent[:1], spent[1:] - spent[:-1]
    return rescaled


def least_intensity(seconds: float) -> float:
    """An event of a type that the model gave no chance must cost much, but not everything."""
    return 0.01 / seconds


@kernel
def _walk(
    law: tuple[Floats, Floats, Shape],
    window: tuple[Ints, Codes, Ints],
    times: Ints,
    targets: Codes,
    context: Context | None,
) -> Floats:
    lanes, baseline, link = law
    time, type, outage_edges = window
    types, out = len(baseline), np.empty((2, len(times)))
    intensity, integral, total = np.empty(types), np.empty(types), np.zeros(types)
    clock, m, edge = times[0], 0, 0
    elapse(lanes, baseline, link, 0.0, intensity, integral)
    for q in range(len(times)):
        while clock < times[q]:
            while m < len(time) and time[m] == clock:
                if context is not None:
                    take_event(context, clock, signed(type[m]), clock > times[0] and edge % 2 == 0)
                excite(lanes, types, signed(type[m]), 0.0)
                m += 1
            while edge < len(outage_edges) and outage_edges[edge] <= clock:
                edge += 1
            now = min(times[q], time[m] if m < len(time) else NEVER)
            now = min(now, outage_edges[edge] if edge < len(outage_edges) else NEVER)
            if context is not None:  # noqa: SIM102 (numba prunes only a plain test for None)
                if edge % 2 == 0:
                    cross(context, lanes, baseline, link, clock, now)
            elapse(lanes, baseline, link, (now - clock) * 1e-9, intensity, integral)
            for i in range(0 if edge % 2 else types):
                total[i] += integral[i]
            clock = now
        out[0, q], out[1, q] = intensity[targets[q]], total[targets[q]]
        if context is not None:
            if q == 0 or times[q] > times[q - 1]:
                look(context, clock)
            factor, added = looked(context, signed(targets[q]))
            out[0, q], out[1, q] = out[0, q] * factor, out[1, q] + added
    return out


@kernel
def _recall(context: Context, time: Ints, type: Codes) -> None:
    for m in range(len(time)):
        take_event(context, time[m], signed(type[m]), False)


def _of_steps(
    model: Model, lags: Floats, window: Window, times: Ints, targets: Codes
) -> Evaluation:
    """A step kernel has no state, so each step's events are counted."""
    edges, types = window.edges.clip(min=times[0]), len(model.types)
    # The window's edges are asked for too, to take out what was spent in outages.
    at = np.concatenate([times, edges.repeat(types)]) - window.start
    whose = np.concatenate([targets, np.tile(np.arange(types), len(edges))])
    intensity = model.baseline[whose]
    total = intensity * (at / SECOND)
    for source in range(types):
        own = window.time[window.type == source] - window.start
        sums, nearer = np.append(0, own.cumsum()), None
        for step, lag in enumerate((lags * SECOND).round().astype(np.int64), -1):
            # Σ (age − lag)₊ in integers: it may wrap around, but its differences are exact.
            count = own.searchsorted(at - lag)
            beyond = count * (at - lag) - sums[count]
            if nearer:
                height = model.weights[whose, source, step] * model.decays[step]
                intensity += height * (nearer[0] - count)
                total += height * ((nearer[1] - beyond) / SECOND)
            nearer = count, beyond
    at_edges, piece = total[len(times) :].reshape(-1, types), edges[1:-1].searchsorted(times)
    unseen = np.diff(at_edges, axis=0) * (np.arange(len(edges) - 1) % 2)[:, None]
    reached = np.where(piece % 2, at_edges[piece + 1, targets], total[: len(times)])
    spent = reached - at_edges[0, targets] - unseen.cumsum(axis=0)[piece, targets]
    return Evaluation(intensity[: len(times)], spent)

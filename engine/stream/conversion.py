"""Saved states carried over to other model options and other groups, as far as they can be."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from tickhawk.engine.arrays import Floats, Ints
from tickhawk.engine.events.history import NODES, absorb, slowest_for
from tickhawk.engine.events.rules import union
from tickhawk.engine.events.translator import may_need_translator
from tickhawk.engine.events.types import Router, event_types
from tickhawk.engine.monitor.memory import BUCKET
from tickhawk.engine.settings import EventChoice, Settings
from tickhawk.engine.stream import checkpoint
from tickhawk.engine.stream.stream import Stream
from tickhawk.engine.ticks import NEVER

State = dict[str, Any]

_NEW_TYPES: Mapping[tuple[str, str], Sequence[int]] = {
    ("sides", "trades"): (0, 0),
    ("book", "trades"): (0, 0, -1, -1, -1, -1),
    ("book", "sides"): (0, 1, -1, -1, -1, -1),
    ("auto", "all"): (0,),
    ("auto", "trades"): (-1,),
    ("auto", "sides"): (-1,),
}
"""From one choice of events to another: what each type becomes, or -1 for no event. A stream that
is still `auto` has had no trade. Other changes need ticks that a state does not hold."""

_SAME_MODEL = {"context", "window", "half_life", "events"}
"""A fit still describes the same events when only these change, and its types do not."""

_OTHER_EVENTS = {"merge", "session", "timezone"}
"""These choose other ticks for the same types. A window of both kinds would read as drift."""

_UNSAID_DECAYS = (
    "version 1 of the state does not say whether --decay was given; "
    "kept the saved decays, which hold until the next refit, if there is one"
)

_UNSEEN_QUOTES = (
    "release 0.1.0 made no events from quotes; if they have a bid and an ask, they make adds and "
    "cancels from here on, and the branching ratio reads too high until one window has passed"
)


class _Donor(NamedTuple):
    """One symbol's part of a saved state."""

    name: str
    state: Mapping[str, Any]
    member: int
    changed: Mapping[str, str]


def convert(
    saved: Mapping[str, State], settings: Settings
) -> tuple[dict[str, State], dict[str, list[str]]]:
    """States that load under these settings, and notes on what was kept, each with its streams."""
    states, notes, router = {}, defaultdict[str, list[str]](list), Router(settings)
    donors = defaultdict[str, dict[str, _Donor]](dict)
    for name, given in saved.items():
        with checkpoint.reading(name):
            state = checkpoint.upgraded(name, given, settings)
            changed = checkpoint.changes(name, state, settings)
            if settings.ceiling not in (None, old := state.get("model.ceiling", settings.ceiling)):
                changed["ceiling"] = f"ceiling {old!r} (now {settings.ceiling!r})"
            if given["version"] == 1 and _passed_over_quotes(state, settings):
                notes[_UNSEEN_QUOTES].append(name)
            if not changed and router.name(name) == name:
                states[name] = given
                if _may_hide_decays(given, settings):
                    notes[_UNSAID_DECAYS].append(name)
                continue
            changed.pop("group", None)
            for member, symbol in enumerate(state["members"] or [name]):
                if symbol in settings.groups:
                    notes["kept nothing, since a group has taken its name"].append(symbol)
                else:
                    donors[router.name(symbol)][symbol] = _Donor(name, state, member, changed)
    for name, parts in donors.items():
        if name not in states:
            with checkpoint.reading(name):
                states[name], note = _carry_over(name, parts, settings)
            notes[note].append(name)
    return states, notes


def _may_hide_decays(state: State, settings: Settings) -> bool:
    """The migration tells given decays from a kernel's own, unless they happen to look alike."""
    if state["version"] != 1 or settings.decays or "model.decays" not in state:
        return False
    if settings.kernel == "exp":
        return settings.loss == "least-squares"
    return len(state["model.decays"]) <= 2 or settings.refit is None


def _passed_over_quotes(state: Mapping[str, Any], settings: Settings) -> bool:
    """Under `book`, the only ticks that version 1 filtered were quotes."""
    from_quotes = state["choice"] == settings.events == "book" and settings.quote_events
    return from_quotes and "dropped.filtered" in state and not all(checkpoint.has_orders(state))


def _carry_over(name: str, parts: Mapping[str, _Donor], settings: Settings) -> tuple[State, str]:
    members, first = tuple(settings.groups.get(name, ())), next(iter(parts.values()))
    choice = settings.events
    if choice == "auto" and any(d.state["choice"] not in ("auto", "all") for d in parts.values()):
        choice = "trades"
    causes = list(dict.fromkeys(text for d in parts.values() for text in d.changed.values()))
    regrouped = tuple(first.state["members"]) != members or (not members and first.name != name)
    if regrouped or first.name != name:
        causes.append(f"made from {', '.join(dict.fromkeys(repr(d.name) for d in parts.values()))}")
    cause = ", ".join(causes)
    options = checkpoint.model_options(settings)
    if not regrouped and first.state["choice"] == choice and first.changed.keys() <= _SAME_MODEL:
        but = " but the context's tables" * (first.state["settings.context"] > settings.context)
        return _with_same_model(first.state) | options, f"{cause}: kept all of the state{but}"

    stream = Stream(name, replace(settings, events=choice))
    if choice == "book" and may_need_translator(settings):
        _keep_source_of_events(stream, parts)
    state = checkpoint.save(stream) | options
    maps = {s: _type_map(d, choice, members.index(s) if members else 0) for s, d in parts.items()}
    typed = [(parts[symbol].state, types) for symbol, types in maps.items() if types is not None]
    _add_counts(state, typed, [d.state for d in parts.values() if d.member == 0])
    kept, lost = ["the counts"], "the fit, its scores"
    if not regrouped:
        state |= {key: value for key, value in first.state.items() if key.startswith("ratios.")}
        kept.append("the ratio history")
    else:
        lost += ", the ratio history"
    if len(typed) < len(parts):
        lost += " and the events, whose new types only the ticks could tell; it warms up anew"
    elif any(donor.changed.keys() & _OTHER_EVENTS for donor in parts.values()):
        lost += " and the events, which were chosen by another rule; it warms up anew"
    elif len(parts) < len(members):
        missing = next(symbol for symbol in members if symbol not in parts)
        lost += f" and the events, since none of {missing!r} were saved; it warms up anew"
    else:
        _add_window(state, typed, stream)
        kept.insert(0, "the events")
        lost += "; it is fitted again from those events"
    return state, f"{cause}: kept {', '.join(kept)}; not kept: {lost}"


def _keep_source_of_events(stream: Stream, parts: Mapping[str, _Donor]) -> None:
    """A stream with no translator takes its counts of adds and cancels for proof of orders."""
    with_orders = {
        symbol
        for symbol, donor in parts.items()
        if donor.state["choice"] == "book" and checkpoint.has_orders(donor.state)[donor.member]
    }
    has_orders = [symbol in with_orders for symbol in stream.members or [stream.name]]
    if stream.translation or not all(has_orders):
        stream.translate().translator.books["has_orders"] = has_orders


def _with_same_model(old: Mapping[str, Any]) -> State:
    """The fit stays in force until a refit, which is due at once and starts its search afresh."""
    searches = "search.", "anchor.", "margins."
    state = {key: value for key, value in old.items() if not key.startswith(searches)}
    if "assessment.time" in state:
        state["assessment.time"] = None
    if state["next_refit"] is not None:
        state["due"] = state["order.now"]
    return state


def _type_map(donor: _Donor, choice: EventChoice, place: int) -> Ints | None:
    """The new type of each of the state's types, or -1; `place` is the symbol's in its group."""
    old = donor.state["choice"]
    if choice == "book" and "quote_events" in donor.changed:
        return None
    before, after = (len(event_types(one).names) for one in (old, choice))
    if (own := range(before) if old == choice else _NEW_TYPES.get((old, choice))) is None:
        return None
    types = np.full(len(donor.state["counts.events"]), -1)
    types[donor.member * before :][:before] = [t + place * after if t >= 0 else -1 for t in own]
    return types


def _add_counts(
    state: State,
    typed: Sequence[tuple[Mapping[str, Any], Ints]],
    owners: Sequence[Mapping[str, Any]],
) -> None:
    """Counts that are not by type go with the first member of a group that is split."""
    for old, types in typed:
        np.add.at(state["counts.events"], types[types >= 0], old["counts.events"][types >= 0])
    counts = Counter[str]()
    for old in owners:
        prefixes = ("dropped.", "refits.", "counts.merged", "monitor.bursts")
        counts.update({key: count for key, count in old.items() if key.startswith(prefixes)})
        counts["dropped.future"] += len(old["clock.held"])
    if "monitor.bursts" not in state:
        del counts["monitor.bursts"]
    state |= +counts


def _add_window(
    state: State, typed: Sequence[tuple[Mapping[str, Any], Ints]], stream: Stream
) -> None:
    """The window starts where all parts' windows have begun; earlier events become history."""
    typed = [(old, types) for old, types in typed if old["clock.begun"]]
    starts = [old["window.start"] for old, _ in typed]
    start = max(starts, default=0)
    has_history = len(set(starts)) > 1 or any(old["window.has_history"] for old, _ in typed)
    events = [np.empty((0, 2), np.int64)]
    for old, types in typed:
        time, type = old["window.time"], types[old["window.type"]]
        time, type = time[type >= 0], type[type >= 0].astype(np.uint8)
        past: Floats = np.zeros_like(state["window.history"])
        np.add.at(past, types[types >= 0], old["window.history"].reshape(-1, NODES)[types >= 0])
        gone = int(time.searchsorted(start, "right")) if has_history else 0
        slowest = slowest_for(stream.settings.window)
        absorb(past, time[:gone], type[:gone], old["window.start"], start, slowest)
        state["window.history"] += past
        events.append(np.column_stack([time[gone:], type[gone:]]))
    time, type = np.unique(np.vstack(events), axis=0).T
    if not len(time):
        state["window.history"][:] = 0
        return
    last, unscored = int(time[-1]), np.full(len(time), np.nan, np.float32)
    opened = [old["clock.outage"] for old, _ in typed if old["clock.outage"]]
    spans = [span for old, _ in typed for span in old["window.outages"].tolist()] + opened
    pauses = typed[0][0]["window.pauses"].tolist() if len(typed) == 1 else []
    state |= {
        "window.time": time.copy(),
        "window.type": type.astype(np.uint8),
        "window.residual": unscored,
        "window.expected": unscored,
        "window.start": start,
        "window.has_history": int(has_history),
        "window.outages": _union(spans, start, last),
        "window.pauses": _union(pauses, start, last),
        "order.now": last,
        "order.last_event": last,
        "intensity.peaks_until": last + BUCKET,
        "clock.begun": True,
        "clock.outage": [last, NEVER] if opened else None,
    }
    if len(typed) == 1 and (typed[0][1] >= 0).all():
        state |= {key: value for key, value in typed[0][0].items() if key.startswith("landmarks.")}
    if len(time) >= stream.settings.min_events:
        state |= {"due": last, "next_refit": last + stream.period}


def _union(spans: Sequence[Sequence[int]], start: int, end: int) -> Ints:
    return union(np.array(spans, np.int64).reshape(-1, 2).clip(start, end))

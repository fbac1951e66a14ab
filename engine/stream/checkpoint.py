"""A stream's whole state as a flat map, and back.

Users keep these, so every version must stay readable. The map holds what each number means, as
docs/service.md sets out, and nothing that can be worked out again. A name that is added needs a
default for older maps; any other change needs a new `VERSION` and a step like `_from_version_1`.
Raise `VERSION` in adapters/kafka/checkpoint_records.py with it.

`tests/adapters/samples/` keeps a checkpoint of each version, which must never be written again.
`python -m tests.adapters.test_checkpoint_samples` writes a new version's, and
`python -m tests.adapters.kafka.test_checkpoint_records` Kafka's. The tests fail until they exist.
"""

import contextlib
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from tickhawk.engine.errors import InputError
from tickhawk.engine.estimation.anchor import Anchor
from tickhawk.engine.estimation.decay_search import Trail
from tickhawk.engine.estimation.estimator import Estimator
from tickhawk.engine.estimation.objective import Point, new_terms
from tickhawk.engine.events.landmarks import Landmarks
from tickhawk.engine.events.margins import Margins
from tickhawk.engine.events.rules import NO_SPANS
from tickhawk.engine.events.translator import may_need_translator
from tickhawk.engine.events.types import event_types
from tickhawk.engine.model import Model
from tickhawk.engine.model.results import Assessment, Fit, Health
from tickhawk.engine.monitor.level import slow_level
from tickhawk.engine.monitor.memory import ALL, BUCKETS, OWN
from tickhawk.engine.monitor.monitor import Monitor
from tickhawk.engine.monitor.tracker import Tracker
from tickhawk.engine.settings import Settings
from tickhawk.engine.stream.clock import Clock
from tickhawk.engine.stream.stream import Stream
from tickhawk.engine.ticks import NEVER

VERSION = 2

_IN_HEAD = {
    "order.now": "now",
    "order.last_event": "last",
    "order.suspect": "suspect",
    "order.witnesses": "witnesses",
    "order.last_witness": "last_witness",
    "late_run.ticks": "behind",
    **{f"late_run.{name}": f"behind_{name}" for name in ("of", "last", "first", "cells")},
    "window.start": "start",
    "window.has_history": "has_history",
    "counts.merged": "merged",
    "intensity.peaks_until": "bucket_end",
    "scores.events": "scored",
    "scores.log_likelihood": "log_likelihood",
    "scores.likelihood_factor": "product",
    "scores.poisson_log_likelihood": "poisson",
    "scores.expected_since_event": "unspent",
    "burst.on": "bursting",
    **{f"burst.{name}": f"burst_{name}" for name in ("since", "until", "events", "expected")},
    **{f"burst.{name}": name for name in ("lull_events", "lull_expected")},
}
_BY_TYPE = {"counts.events": "events", "intensity.before": "before", "scores.open": "residual"}
_NOT_SAVED = {"model", "assessment", "health", "rival_gain", "pauses"}
_NOT_SAVED |= {"context", "context_gain", "book", "price_variances"}  # A whole file's only.

_OPTIONAL = {f"settings.{name}" for name in ("merge", "session", "timezone", "quote_events")}
"""A state that lacks one of these is taken to agree with the present options."""

_RENAMED_IN_2 = {
    "head.doubted": "order.suspect",
    "head.doubts": "order.witnesses",
    "head.doubter": "order.last_witness",
    "head.histogram": "scores.residual_counts",
    "head.odds": "burst.odds",
    **{f"head.{name}": key for key, name in _IN_HEAD.items()},
    **{f"tally.{name}": key for key, name in _BY_TYPE.items()},
    **{name: f"window.{name}" for name in ("time", "type", "outages", "history")},
    **{name: f"clock.{name}" for name in ("begun", "outage")},
}
"""A field of the memory that is renamed needs its old name here; the samples' tests show it."""

_Sections = Mapping[str, dict[str, Any]]


class _VersionError(InputError):
    pass


def save(stream: Stream) -> dict[str, Any]:
    """Copy the stream. A fit in flight is saved as one that is due."""
    tracker, rows, fit = stream.tracker, stream.tracker.rows, stream.fit
    due = stream.in_flight.window.end if stream.due is None and stream.in_flight else stream.due
    head, peaks = tracker.head, tracker.tally["peaks"]
    recent = sorted(stream.screen.recent.items()) if stream.screen else []
    ticks = [(when, event) for event, times in recent for when in times]
    state: dict[str, Any] = {
        "version": VERSION,
        **model_options(stream.settings),
        "members": list(stream.members),
        "choice": tracker.types.choice,
        "next_refit": stream.next_refit,
        "due": due,
        **{f"dropped.{reason}": count for reason, count in stream.drops().items()},
        **{f"refits.{outcome}": count for outcome, count in stream.refits.items()},
        **{key: getattr(head, name) for key, name in _IN_HEAD.items()},
        **{key: tracker.tally[name].copy() for key, name in _BY_TYPE.items()},
        "window.time": tracker.time[rows].copy(),
        "window.type": tracker.type[rows].copy(),
        "window.residual": tracker.residuals[rows, OWN].copy(),
        "window.expected": tracker.residuals[rows, ALL].copy(),
        "window.outages": tracker.outages.copy(),
        "window.pauses": tracker.closures.pauses.copy(),
        "merge.ticks": np.array(ticks, np.int64).reshape(-1, 2),
        "window.history": tracker.history.copy(),
        "landmarks.times": np.array(tracker.landmarks.times, np.int64),
        "landmarks.sparse_until": tracker.landmarks.sparse_until,
        **{f"ratios.{name}": column for name, column in stream.ratios.columns().items()},
        "intensity.peaks": peaks.take(range(head.bucket + 1 - BUCKETS, head.bucket + 1), axis=1),
        "scores.residual_counts": np.array(head.histogram),
        "burst.odds": np.array(head.odds),
        **_fields("clock", stream.clock),
    }
    if fit:
        state["intensity.state"], state["intensity.drive"] = tracker.kernel_sums.copy()
        state["fit.pauses"] = np.array(fit.pauses, np.int64).reshape(-1, 2)
        state |= _fields("fit", fit) | _fields("model", fit.model)
        state |= _fields("assessment", fit.assessment) | _fields("search", stream.estimator.trail)
    if anchor := stream.estimator.anchor:
        parts = anchor.point._asdict() | anchor.terms._asdict() | {"sharpness": anchor.sharpness}
        state |= {f"anchor.{name}": part.copy() for name, part in parts.items()}
        state |= {"anchor.taken": anchor.taken} | _fields("margins", anchor.margins)
    if monitor := stream.monitor:
        board = monitor.scoreboard
        state |= _fields("health", monitor.diagnostics.health) | {
            "monitor.bursts": monitor.bursts,
            "monitor.assessed_ratio": monitor.diagnostics.assessed_ratio,
            "monitor.ledger_counts": np.array([entry[:2] for entry in monitor.ledger], np.int64),
            "monitor.ledger_gains": np.array([entry[2] for entry in monitor.ledger]),
            "monitor.horizons": list(board.horizons),
            "monitor.spreads": monitor.diagnostics.spreads.copy(),
            "monitor.level": None if (level := monitor.diagnostics.level) is None else level.copy(),
            "monitor.doubted_until": monitor.diagnostics.doubted_until,
            "monitor.issued": np.array(board.issued, np.int64),
            "monitor.rates": np.array(board.rates),
            "monitor.settled": board.settled,
            "monitor.errors": board.errors.copy(),
        }
    for prefix, part in _optional_parts(stream).items():
        state |= {f"{prefix}.{name}": value for name, value in part.save().items()}
    return state


def _optional_parts(stream: Stream) -> dict[str, Any]:
    """Those that only some options have. Each saves and loads itself."""
    prices = stream.monitor and stream.monitor.prices
    parts = {"book": stream.translation, "context": stream.tracker.context, "prices": prices}
    return {prefix: part for prefix, part in parts.items() if part}


def load(stream: Stream, state: Mapping[str, Any]) -> None:
    """Fill a new stream from what `save` gave, in this release or an earlier one."""
    with reading(stream.name):
        state = upgraded(stream.name, state, stream.settings)
        if not (changed := changes(stream.name, state, stream.settings)):
            _restore(stream, state, _sections(state))
    if changed:
        text = ", ".join(changed.values())
        raise InputError(
            f"the saved state of {stream.name!r} was made with other model options: {text}"
        )


@contextlib.contextmanager
def reading(name: str) -> Iterator[None]:
    """Whatever goes wrong with a saved state inside the block is called damage."""
    try:
        yield
    except _VersionError:
        raise
    except (AttributeError, IndexError, KeyError, TypeError, ValueError, OverflowError) as error:
        raise InputError(f"the saved state of {name!r} is damaged: {error!r}") from error


def upgraded(name: str, state: Mapping[str, Any], settings: Settings) -> Mapping[str, Any]:
    """A state of any version, as one of the present version."""
    if (version := state.get("version")) not in (1, VERSION):
        raise _VersionError(
            f"the saved state of {name!r} has version {version!r}; "
            f"this release reads 1 to {VERSION}"
        )
    return _from_version_1(state, settings) | {"version": VERSION} if version == 1 else state


def changes(name: str, state: Mapping[str, Any], settings: Settings) -> dict[str, str]:
    """The model options that differ from those of a present state, each put in words."""
    wanted = model_options(settings) | {"members": list(settings.groups.get(name, ()))}
    if state["choice"] != "book" or all(has_orders(state)):
        del wanted["settings.quote_events"]
    known = [key for key in wanted if key in state or key not in _OPTIONAL]
    options = {key: key.removeprefix("settings.").replace("members", "group") for key in known}
    return {
        option: f"{option} {_copy(state[key])!r} (now {wanted[key]!r})"
        for key, option in options.items()
        if _copy(state[key]) != wanted[key]
    }


def has_orders(state: Mapping[str, Any]) -> list[bool]:
    """Under `book`, whether each member has had a single order, and so takes none from quotes."""
    if "book.has_orders" in state:
        return [bool(one) for one in state["book.has_orders"]]
    return [bool(one[2:].any()) for one in state["counts.events"].reshape(-1, 6)]


def saved_settings(name: str, state: Mapping[str, Any]) -> Settings:
    """Settings under which a state loads."""
    groups = {name: state["members"]} if state.get("members") else {}
    present = _from_version_1(state, Settings()) if state.get("version") == 1 else state
    return Settings(groups=groups, **_sections(present)["settings"])


def _from_version_1(old: Mapping[str, Any], settings: Settings) -> dict[str, Any]:
    """Version 1 held the kernels' memory as it lay. Its first refit searches all decays."""
    state = {_RENAMED_IN_2.get(key, key): value for key, value in old.items()}
    table, held = event_types(old["choice"], tuple(old["members"])).table, old["held"]
    state["clock.held_time"] = int(held[0, 0]) if len(held) else 0
    state |= {"settings.context": False, "settings.merge": 0.0, "settings.session": None}
    state["clock.held"] = table[held[:, 1]].tolist()
    state |= {f"late_run.{name}": 0 for name in ("ticks", "of", "last", "first", "cells")}
    state["landmarks.times"], state["landmarks.sparse_until"] = np.empty(0, np.int64), -NEVER
    state["window.pauses"] = state["merge.ticks"] = NO_SPANS
    state["window.has_history"] = not old["head.uncut"]
    state["window.residual"], state["window.expected"] = old["marks"].T
    state["intensity.peaks"] = np.roll(old["tally.peaks"], -1 - old["head.bucket"], axis=1)
    for reason in ("late", "filtered", "unknown_side"):
        if count := old[f"head.{reason}"]:
            state[f"dropped.{reason}"] = old.get(f"dropped.{reason}", 0) + count
    state["settings.decays"] = sorted(settings.decays)
    if (decays := old.get("model.decays")) is None:
        state["intensity.before"] = np.full(len(old["tally.events"]), np.nan)
    else:
        state["fit.pauses"] = NO_SPANS
        sums = old["lanes"][2 : 2 + 2 * len(old["tally.events"]), : len(decays)]
        state["intensity.state"], state["intensity.drive"] = np.split(sums, 2)
        # The setting was not saved, but decays that the kernel chose show it.
        searched = state.pop("fit.rival_gain") is not None or old["fit.loss"] == "least-squares"
        steps = 2 * np.log10(decays)
        on_grid = np.allclose(steps, round(steps[0]) - np.arange(len(steps)))
        if settings.decays or not (searched if old["fit.kernel"] == "exp" else on_grid):
            state["settings.decays"] = sorted(decays.tolist())
    return state


def _restore(stream: Stream, state: Mapping[str, Any], sections: _Sections) -> None:
    tracker = Tracker(event_types(state["choice"], stream.members), stream.settings)
    stream.tracker, head, types = tracker, tracker.head, tracker.types.names
    if sections["fit"]:
        _restore_fit(stream, sections)
    tracker.history[:] = np.reshape(state["window.history"], tracker.history.shape)
    tracker.outages = np.array(state["window.outages"], np.int64).reshape(-1, 2)
    if tracker.closures.finds:
        tracker.closures.pauses = np.array(state["window.pauses"], np.int64).reshape(-1, 2)
    ticks = np.reshape(state["merge.ticks"], (-1, 2)).tolist()
    if stream.screen:
        for when, event in ticks:
            stream.screen.recent[event].append(when)
    residuals = np.column_stack([state["window.residual"], state["window.expected"]])
    tracker.set_events(state["window.time"], state["window.type"], residuals)
    clock = stream.clock = Clock(**sections["clock"])
    clock.held = list(clock.held)
    # The kernels check no index, so whatever they will use as one is checked here.
    time, highest = tracker.time[tracker.rows], tracker.type[tracker.rows].max(initial=0)
    if not {highest, *clock.held, *(event for _, event in ticks)} <= {*range(len(types))}:
        raise ValueError("an event has no type of this stream")
    if (time[1:] < time[:-1]).any():
        raise ValueError("the events are out of order")
    for key, name in _IN_HEAD.items():
        tracker.heads[name] = state[key]
    for key, name in _BY_TYPE.items():
        tracker.tally[name] = state[key]
    tracker.heads["histogram"] = state["scores.residual_counts"]
    tracker.heads["odds"] = state["burst.odds"]
    tracker.note_ties()
    tracker.landmarks = Landmarks(
        state["landmarks.times"].tolist(), state["landmarks.sparse_until"]
    )
    if sections["ratios"]:
        stream.ratios.restore(sections["ratios"])
    tracker.tally["peaks"], head.bucket = state["intensity.peaks"], BUCKETS - 1
    head.holding = bool(clock.held)
    stream.next_refit, stream.due = state["next_refit"], state["due"]
    if stream.frozen:
        stream.next_refit = stream.due = None
    elif stream.fit and stream.next_refit is None:
        stream.next_refit = head.last
    stream.dropped, stream.refits = Counter(sections["dropped"]), Counter(sections["refits"])
    stream.arm()
    if stream.monitor:
        _restore_monitor(stream.monitor, stream, sections)
    else:
        head.bursting = 0
    if sections["book"] and may_need_translator(stream.settings):
        stream.translate()
    for prefix, part in _optional_parts(stream).items():
        if sections[prefix]:
            part.load(sections[prefix])


def _restore_fit(stream: Stream, sections: _Sections) -> None:
    model, tracker = Model.of(**sections["model"]), stream.tracker
    if model.types != tracker.types.names or model.lags is not None:
        raise ValueError("the model is not one of this stream")
    assessment, trail = sections["assessment"], sections["search"]
    found = Assessment(**assessment) if assessment else None
    sections["fit"]["pauses"] = tuple(map(tuple, sections["fit"]["pauses"].tolist()))
    fit = Fit(model=model, assessment=found, **sections["fit"])
    stream.install(fit)
    tracker.kernel_sums[:] = sections["intensity"]["state"], sections["intensity"]["drive"]
    stream.estimator = Estimator(stream.settings, model, Trail(**trail) if trail else None)
    if sections["anchor"]:
        stream.estimator.anchor = _restored_anchor(sections, model)
    stream.ratios.add(fit)


def _restored_anchor(sections: _Sections, model: Model) -> Anchor:
    saved, types = sections["anchor"], len(model.types)
    theta = np.array(saved["theta"], np.float64).reshape(types, 1 + model.weights[0].size)
    point = Point(theta, np.array(saved["decays"], np.float64).reshape(model.decays.shape))
    terms = new_terms(*np.shape(saved["sharpness"]))
    for name, part in terms._asdict().items():
        part[:] = saved[name]
    margins = Margins(**{name: _copy(value) for name, value in sections["margins"].items()})
    margins.check(types)
    if terms.slope.shape not in (theta.shape, (types, theta.shape[1] + 1)):
        raise ValueError("the anchor is not one of this model")
    sharpness = np.array(saved["sharpness"], np.float64)
    return Anchor(point, terms, sharpness, int(saved.get("taken", margins.end)), margins)


def _restore_monitor(monitor: Monitor, stream: Stream, sections: _Sections) -> None:
    """Diagnostics that were off start afresh, and so do forecasts over other horizons."""
    monitor.reset(len(stream.tracker.tally))
    found, board, fit, tracker = monitor.diagnostics, monitor.scoreboard, stream.fit, stream.tracker
    if saved := sections["monitor"]:
        monitor.bursts, found.assessed_ratio = int(saved["bursts"]), saved["assessed_ratio"]
        found.doubted_until = saved.get("doubted_until")
        found.health = Health(**health) if (health := sections["health"]) else None
        counts, gains = saved["ledger_counts"].tolist(), saved["ledger_gains"].tolist()
        monitor.ledger = [(when, n, gain) for (when, n), gain in zip(counts, gains, strict=True)]
    if saved.get("horizons") == tuple(board.horizons):
        found.spreads = np.array(saved["spreads"], np.float64).reshape(found.spreads.shape)
        board.errors = np.array(saved["errors"], np.float64).reshape(board.errors.shape)
        board.issued = [(when, count) for when, count in saved["issued"].tolist()]
        board.rates, board.settled = saved["rates"].tolist(), saved["settled"]
    if fit:
        if fit.branching_ratio is not None:
            found.level = (
                saved["level"]
                if "level" in saved
                else slow_level(fit, tracker.window(tracker.head.now, tracker.head.stop))
            )
            found.project(fit, stream.settings)
        monitor.adopt(found, tracker, fit)


def model_options(settings: Settings) -> dict[str, Any]:
    """Under another value of one of these, the saved state would mean something else."""
    names = ("events", "kernel", "window", "half_life", "link", "loss", "stationary", "context")
    of_events = ("merge", "session", "quote_events")
    options = {name: getattr(settings, name) for name in (*names, *of_events)} | {
        "decays": sorted(settings.decays),
        "timezone": str(settings.timezone or "UTC") if settings.session else None,
    }
    return {f"settings.{name}": value for name, value in options.items()}


def _fields(prefix: str, record: Any) -> dict[str, Any]:
    names = [name for name in record.__slots__ if name not in _NOT_SAVED] if record else []
    return {f"{prefix}.{name}": _copy(getattr(record, name)) for name in names}


def _sections(state: Mapping[str, Any]) -> _Sections:
    sections = defaultdict[str, dict[str, Any]](dict)
    for key, value in state.items():
        prefix, _, name = key.partition(".")
        sections[prefix][name] = tuple(value) if isinstance(value, list) else value
    return sections


def _copy(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.copy()
    return list(value) if isinstance(value, (tuple, list)) else value

"""A stream's whole state as a flat map, and back.

Users keep these in checkpoints, so every version must stay readable. Values go by name, not by
their place in memory; a name that is added needs a default for older maps, and any other change
needs a new `VERSION` and a step that converts the old map in `load`.
"""

import dataclasses
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from tickhawk.engine.errors import InputError
from tickhawk.engine.events import history
from tickhawk.engine.events.types import event_types
from tickhawk.engine.model import Model
from tickhawk.engine.model.results import Assessment, Fit, Health
from tickhawk.engine.model.shares import endogenous_share
from tickhawk.engine.monitor import memory as online
from tickhawk.engine.monitor.monitor import Monitor
from tickhawk.engine.monitor.tracker import Tracker
from tickhawk.engine.stream.stream import Stream

VERSION = 1

_MODEL_SETTINGS = ("events", "kernel", "window", "half_life", "link", "loss", "stationary")
"""Under another value of one of these, the saved state would mean something else."""

_FROM_SETTINGS = {
    "first",
    "stop",
    "table",
    "lateness",
    "longest_gap",
    "floor",
    "deadline",
    "enough",
    "watching",
    "unwatched",
    "stakes",
}
_HEAD = [name for name in online.HEAD.names or () if name not in _FROM_SETTINGS]
_TALLY = online.TALLY.names or ()
_FIT_PARTS = {"model", "assessment", "health"}


def save(stream: Stream) -> dict[str, Any]:
    """Copy the stream. A fit in flight is saved as one that is due."""
    tracker, rows, fit = stream.tracker, stream.tracker.rows, stream.fit
    due = stream.in_flight.window.end if stream.due is None and stream.in_flight else stream.due
    state: dict[str, Any] = {
        "version": VERSION,
        **{f"settings.{name}": getattr(stream.settings, name) for name in _MODEL_SETTINGS},
        "members": list(stream.members),
        "choice": tracker.types.choice,
        "begun": int(stream.begun),
        "next_refit": stream.next_refit,
        "due": due,
        "outage": list(stream.outage) if stream.outage else None,
        "held": np.array(stream.held, np.int64).reshape(-1, 2),
        **{f"dropped.{reason}": count for reason, count in stream.dropped.items()},
        **{f"refits.{outcome}": count for outcome, count in stream.refits.items()},
        **{f"head.{name}": _copy(tracker.heads[name][0]) for name in _HEAD},
        **{f"tally.{name}": tracker.tally[name].copy() for name in _TALLY},
        **{name: getattr(tracker, name)[rows].copy() for name in ("time", "type", "marks")},
        **{name: getattr(tracker, name).copy() for name in ("lanes", "history", "outages")},
    }
    if fit:
        for prefix, part in (("fit", fit), ("model", fit.model), ("assessment", fit.assessment)):
            names = [field.name for field in dataclasses.fields(part)] if part else []
            state |= {
                f"{prefix}.{n}": _copy(getattr(part, n)) for n in names if n not in _FIT_PARTS
            }
    if stream.monitor:
        state |= _save_monitor(stream.monitor)
    return state


def _save_monitor(monitor: Monitor) -> dict[str, Any]:
    board, health = monitor.scoreboard, monitor.health
    return {
        "monitor.bursts": monitor.bursts,
        "monitor.assessed_ratio": monitor.assessed_ratio,
        "monitor.ledger_counts": np.array([entry[:2] for entry in monitor.ledger], np.int64),
        "monitor.ledger_gains": np.array([entry[2] for entry in monitor.ledger]),
        "monitor.horizons": list(board.horizons),
        "monitor.spreads": monitor.spreads.copy(),
        "monitor.issued": np.array(board.issued, np.int64),
        "monitor.rates": np.array(board.rates),
        "monitor.settled": board.settled,
        "monitor.errors": board.errors.copy(),
        **{f"health.{k}": v for k, v in (dataclasses.asdict(health) if health else {}).items()},
    }


def load(stream: Stream, state: Mapping[str, Any]) -> None:
    """Fill a new stream from what `save` gave."""
    what = f"the saved state of {stream.name!r}"
    if state.get("version") != VERSION:
        raise InputError(
            f"{what} has version {state.get('version')!r}; this release reads {VERSION}"
        )
    try:
        settings = _section(state, "settings") | {"group": list(state["members"])}
        wanted = {name: getattr(stream.settings, name) for name in _MODEL_SETTINGS}
        changed = [
            f"{name} {settings[name]!r} (now {value!r})"
            for name, value in (wanted | {"group": list(stream.members)}).items()
            if settings[name] != value
        ]
        if not changed:
            _restore(stream, state)
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{what} is damaged: {error!r}") from error
    if changed:
        raise InputError(f"{what} was made with other model options: {', '.join(changed)}")


def _restore(stream: Stream, state: Mapping[str, Any]) -> None:
    tracker = stream.tracker = Tracker(
        event_types(state["choice"], stream.members), stream.settings
    )
    for name in _HEAD:
        tracker.heads[name][0] = state[f"head.{name}"]
    for name in _TALLY:
        tracker.tally[name] = state[f"tally.{name}"]
    tracker.lanes = np.array(state["lanes"], np.float64)
    tracker.history = np.array(state["history"], np.float64).reshape(-1, history.NODES)
    tracker.outages = np.array(state["outages"], np.int64).reshape(-1, 2)
    tracker.set_events(state["time"], state["type"], state["marks"])

    stream.begun = bool(state["begun"])
    stream.next_refit, stream.due = state["next_refit"], state["due"]
    stream.outage = tuple(state["outage"]) if state["outage"] else None
    stream.held = [(when, code) for when, code in np.asarray(state["held"]).tolist()]
    stream.dropped = Counter(_section(state, "dropped"))
    stream.refits = Counter(_section(state, "refits"))
    if "fit.kernel" in state:
        assessment = _section(state, "assessment")
        stream.fit = Fit(
            model=Model.of(**_section(state, "model")),
            assessment=Assessment(**assessment) if assessment else None,
            **_section(state, "fit"),
        )
        tracker.model, stream.shares = stream.fit.model, endogenous_share(stream.fit)
        stream.ratios.add(stream.fit)
        if stream.frozen:
            stream.next_refit = stream.due = None
        elif stream.next_refit is None:
            stream.next_refit = tracker.head.last
    _check(stream)
    stream.arm()
    if stream.monitor:
        _restore_monitor(stream.monitor, len(tracker.tally), state)
        if stream.fit:
            stream.monitor.restore(tracker, stream.fit)
    else:
        tracker.head.bursting = 0


def _restore_monitor(monitor: Monitor, types: int, state: Mapping[str, Any]) -> None:
    """Diagnostics that were off start afresh, and so do forecasts over other horizons."""
    monitor.reset(types)
    saved, health, board = _section(state, "monitor"), _section(state, "health"), monitor.scoreboard
    if not saved:
        return
    monitor.bursts, monitor.assessed_ratio = int(saved["bursts"]), saved["assessed_ratio"]
    monitor.health = Health(**health) if health else None
    counts, gains = saved["ledger_counts"].tolist(), saved["ledger_gains"].tolist()
    monitor.ledger = [(when, n, gain) for (when, n), gain in zip(counts, gains, strict=True)]
    if saved["horizons"] == tuple(board.horizons):
        monitor.spreads = np.array(saved["spreads"], np.float64).reshape(monitor.spreads.shape)
        board.errors = np.array(saved["errors"], np.float64).reshape(board.errors.shape)
        board.issued = [(when, count) for when, count in saved["issued"].tolist()]
        board.rates, board.settled = saved["rates"].tolist(), saved["settled"]


def _check(stream: Stream) -> None:
    """The kernels check no index, so whatever they will use as one is checked here."""
    tracker, head = stream.tracker, stream.tracker.head
    count, scales = len(tracker.tally), len(tracker.model.decays) if tracker.model else 0
    time = tracker.time[tracker.rows]
    sound = {
        "lanes": tracker.lanes.shape == (online.lane_rows(count), max(scales + -scales % 4, 4)),
        "history": len(tracker.history) == count,
        "model": tracker.model is None or tracker.model.types == tracker.types.names,
        "scales": head.scales == scales,
        "bucket": 0 <= head.bucket < online.BUCKETS,
        "type": (tracker.type[tracker.rows] < count).all(),
        "time": (time[1:] >= time[:-1]).all(),
        "held": all(0 <= code < len(tracker.types.table) for _, code in stream.held),
    }
    for name, good in sound.items():
        if not good:
            raise ValueError(f"{name} does not fit the rest")


def _section(state: Mapping[str, Any], prefix: str) -> dict[str, Any]:
    return {
        key.removeprefix(f"{prefix}."): tuple(value) if isinstance(value, list) else value
        for key, value in state.items()
        if key.startswith(f"{prefix}.")
    }


def _copy(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.copy()
    if isinstance(value, np.generic):
        return value.item()
    return list(value) if isinstance(value, tuple) else value

"""Saved states of earlier versions, converted to the present one."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tickhawk.engine.events.types import event_types
from tickhawk.engine.settings import Settings

_RENAMED_IN_2 = {
    "head.now": "order.now",
    "head.last": "order.last_event",
    "head.doubted": "order.suspect",
    "head.doubts": "order.witnesses",
    "head.doubter": "order.last_witness",
    "head.start": "window.start",
    "head.merged": "counts.merged",
    "head.bucket_end": "intensity.peaks_until",
    "head.scored": "scores.events",
    "head.log_likelihood": "scores.log_likelihood",
    "head.product": "scores.likelihood_factor",
    "head.poisson": "scores.poisson_log_likelihood",
    "head.unspent": "scores.expected_since_event",
    "head.histogram": "scores.residual_counts",
    "head.bursting": "burst.on",
    "tally.events": "counts.events",
    "tally.before": "intensity.before",
    "tally.residual": "scores.open",
    **{f"head.burst_{name}": f"burst.{name}" for name in ("since", "until", "events", "expected")},
    **{f"head.{name}": f"burst.{name}" for name in ("odds", "lull_events", "lull_expected")},
    **{name: f"window.{name}" for name in ("time", "type", "outages", "history")},
    **{name: f"clock.{name}" for name in ("begun", "outage")},
}


def from_version_1(old: Mapping[str, Any], settings: Settings) -> dict[str, Any]:
    """Version 1 held the kernels' memory as it lay. Its first refit searches all decays."""
    state = {_RENAMED_IN_2.get(key, key): value for key, value in old.items()}
    table, held = event_types(old["choice"], tuple(old["members"])).table, old["held"]
    state["clock.held_time"] = int(held[0, 0]) if len(held) else 0
    state["clock.held"] = table[held[:, 1]].tolist()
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
        sums = old["lanes"][2 : 2 + 2 * len(old["tally.events"]), : len(decays)]
        state["intensity.state"], state["intensity.drive"] = np.split(sums, 2)
        # The setting was not saved, but decays that the kernel chose show it.
        searched = state.pop("fit.rival_gain") is not None or old["fit.loss"] == "least-squares"
        steps = 2 * np.log10(decays)
        on_grid = np.allclose(steps, round(steps[0]) - np.arange(len(steps)))
        if settings.decays or not (searched if old["fit.kernel"] == "exp" else on_grid):
            state["settings.decays"] = sorted(decays.tolist())
    return state

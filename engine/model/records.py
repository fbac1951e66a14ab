"""Results as plain dictionaries: the one shape used by JSON output, MQTT and the web page."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from tickhawk.engine.model.parameters import Model
from tickhawk.engine.model.results import Assessment, Fit, Health, Snapshot
from tickhawk.engine.model.shares import endogenous_share

FIT_VERSION = 1
"""Of `fit_record`, which users keep and `simulate` reads. A new field does not change it."""

_ASSESSED = [
    field.name for field in dataclasses.fields(Assessment) if field.name not in ("time", "flags")
]
_IN_SNAPSHOTS = [name for name in _ASSESSED if not name.startswith("covariance")]


def plain(value: Any) -> Any:
    """Dataclasses, arrays and tuples as dictionaries and lists; NaN and infinity as `None`."""
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist() if np.isfinite(value).all() else plain(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if dataclasses.is_dataclass(value):
        return {f.name: plain(getattr(value, f.name)) for f in dataclasses.fields(value)}
    return [plain(item) for item in value]


def fit_record(symbol: str, fit: Fit) -> dict[str, Any]:
    """What `fit --json` prints for one symbol. Per-type values are lists in `types` order."""
    model, assessment = fit.model, fit.assessment or Assessment()
    health = plain(fit.health or Health(0))
    del health["events"]
    record = {
        "symbol": symbol,
        "version": FIT_VERSION,
        "kernel": fit.kernel,
        "loss": fit.loss,
        "method": fit.method,
        "types": model.types,
        "events": fit.events,
        "duration_seconds": fit.duration_seconds,
        **_parameters(model),
        "log_likelihood": fit.log_likelihood,
        "branching_matrix": model.branching_matrix,
        "endogenous_share": endogenous_share(fit),
        "branching_ratio": fit.branching_ratio,
        "branching_ratio_by_scale": model.branching_ratio_by_scale,
        **{name: getattr(assessment, name) for name in _ASSESSED},
        **health,
        "flags": fit.flags,
        "book": fit.book,
        "price_variances": fit.price_variances,
        "context_gain": fit.context_gain,
        "pauses": fit.pauses,
    }
    return dict(plain(record))


def model_record(symbol: str, model: Model) -> dict[str, Any]:
    """The part of `fit_record` that a model with no fit has."""
    named = {"symbol": symbol, "version": FIT_VERSION, "types": model.types}
    return dict(plain(named | _parameters(model)))


def _parameters(model: Model) -> dict[str, Any]:
    return {
        "link": model.link,
        "ceiling": model.ceiling if model.link == "sigmoid" else None,
        "baseline": model.baseline,
        "decays": model.decays if model.lags is None else None,
        "lags": model.lags,
        "weights": model.weights,
        "context": model.context and model.context.record(),
    }


def snapshot_record(snapshot: Snapshot) -> dict[str, Any]:
    """A snapshot with its fit's figures brought to the top level; unknown ones are `None`."""
    fit = snapshot.fit
    assessment = (fit and fit.assessment) or Assessment()
    own = (field.name for field in dataclasses.fields(snapshot) if field.name != "fit")
    parameters = (
        "link",
        "baseline",
        "decays",
        "weights",
        "branching_matrix",
        "branching_ratio_by_scale",
    )
    record = {
        **{name: getattr(snapshot, name) for name in own},
        "fit_time": fit.end if fit else None,
        "branching_ratio": snapshot.branching_ratio,
        **{name: getattr(assessment, name) for name in _IN_SNAPSHOTS},
        "assessment_time": assessment.time,
        **{name: getattr(fit.model, name) if fit else None for name in parameters},
    }
    return dict(plain(record))

"""A snapshot as one flat row of plain values, for the formats that have columns."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any, Literal, TypeAlias

from tickhawk.engine.events.types import event_types
from tickhawk.engine.model.results import Forecast, Snapshot
from tickhawk.engine.settings import EventChoice, Settings

SCHEMA_VERSION = 1
"""Rises only if a column changes its meaning. Columns may be added within a version."""

ColumnType: TypeAlias = Literal["text", "integer", "number", "boolean", "time"]

_QUANTILES = {0.05: "q05", 0.5: "q50", 0.95: "q95"}
_ASSESSED = (
    "branching_ratio_error",
    "branching_ratio_adjusted",
    "branching_ratio_kernel_free",
    "decay_error",
)
_HEALTH = (
    "ks_statistic",
    "ks_p_value",
    "ljung_box_statistic",
    "ljung_box_p_value",
    "excess_dispersion",
    "log_likelihood_gain",
)
_FIXED: dict[str, ColumnType] = {
    "symbol": "text",
    "time": "integer",
    "time_utc": "time",
    "types": "text",
    "kernel": "text",
    "link": "text",
    "window_seconds": "number",
    "window_events": "integer",
    "branching_ratio": "number",
    "branching_ratio_low": "number",
    "branching_ratio_high": "number",
    **dict.fromkeys(_ASSESSED[:-1], "number"),
    "baseline_drift": "boolean",
    "assessment_time": "integer",
    "flags": "text",
    "decay": "number",
    "decay_error": "number",
    "log_likelihood": "number",
    **dict.fromkeys(_HEALTH, "number"),
    "imbalance": "number",
    "surprise": "number",
    "bursting": "boolean",
    "bursts": "integer",
    "merged": "integer",
    "dropped": "integer",
    "refits": "integer",
    "branching_ratio_floor": "number",
}
_BY_TYPE = ("events", "intensity", "peak", "baseline", "baseline_error", "endogenous_share")
_FORECAST = ("expected", "probability", *_QUANTILES.values())


def columns(settings: Settings) -> dict[str, ColumnType]:
    """Every column that a snapshot under these settings can fill, in order.

    A figure that has a value for each type has a column for the whole stream, as `intensity`,
    and where a stream can have several types one for each too, as `intensity_buy`.
    """
    type_sets = [types for types in _type_sets(settings) if len(types) > 1]
    suffixes = ["", *dict.fromkeys(f"_{name}" for types in type_sets for name in types)]
    forecasts = [f"{name}_{_label(h)}" for h in settings.horizons for name in _FORECAST]
    found = dict(_FIXED)
    for figure, suffix in itertools.product((*_BY_TYPE, *forecasts), suffixes):
        found[figure + suffix] = "integer" if figure == "events" else "number"
    for types in type_sets:
        found.update(dict.fromkeys(_matrix_names(types), "number"))
    if settings.context:
        found["context_gain"] = "number"
    if settings.events == "price":
        found |= {f"price_variance_{_label(horizon)}": "number" for horizon in settings.horizons}
    return found | {"schema_version": "integer"}


def columns_in(rows: Sequence[dict[str, Any]]) -> dict[str, ColumnType]:
    """The fixed columns, and the others that these rows fill."""
    values = {name: value for row in rows for name, value in row.items() if name not in _FIXED}
    return _FIXED | {name: "integer" if type(v) is int else "number" for name, v in values.items()}


def flat_row(snapshot: Snapshot) -> dict[str, Any]:
    """The values by column, leaving out what is unknown. `time_utc` is still in nanoseconds."""
    return {
        name: value
        for name, value in _cells(snapshot)
        if value is not None and not (isinstance(value, float) and not math.isfinite(value))
    }


def _type_sets(settings: Settings) -> Iterator[tuple[str, ...]]:
    choices: Sequence[EventChoice] = (
        ("trades", "all") if settings.events == "auto" else (settings.events,)
    )
    for members, choice in itertools.product([(), *settings.groups.values()], choices):
        yield event_types(choice, tuple(members)).names


def _label(horizon: float) -> str:
    return f"{horizon:.6f}".rstrip("0").rstrip(".") + "s"


def _matrix_names(types: Sequence[str]) -> Iterator[str]:
    return (f"branching_{target}_from_{source}" for target in types for source in types)


def _cells(snapshot: Snapshot) -> Iterator[tuple[str, Any]]:
    own = ("symbol", "time", "kernel", "window_seconds", "window_events", "branching_ratio")
    for name in (*own, "imbalance", "surprise", "bursting", "bursts", "merged", "refits"):
        yield name, getattr(snapshot, name)
    yield "context_gain", snapshot.context_gain
    yield "time_utc", snapshot.time
    yield "types", " ".join(snapshot.types)
    yield "flags", " ".join(snapshot.flags)
    yield "dropped", sum(snapshot.dropped.values())
    yield "schema_version", SCHEMA_VERSION
    for name in ("events", "intensity", "peak"):
        values = getattr(snapshot, name)
        # Types peak at different instants, so their peaks do not add up.
        yield from _spread(name, snapshot.types, values, None if name == "peak" else sum(values))
    yield from _spread("endogenous_share", snapshot.types, snapshot.endogenous_share)
    if snapshot.health:
        yield from ((name, getattr(snapshot.health, name)) for name in _HEALTH)
    for forecast in snapshot.forecasts:
        yield from _forecast_cells(forecast, snapshot.types)
    yield from _fit_cells(snapshot)


def _fit_cells(snapshot: Snapshot) -> Iterator[tuple[str, Any]]:
    if (fit := snapshot.fit) is None:
        return
    model, types = fit.model, snapshot.types
    yield "link", model.link
    yield "log_likelihood", fit.log_likelihood
    if fit.kernel == "exp":
        yield "decay", float(model.decays[0])
    baseline = model.baseline.tolist()
    yield from _spread(
        "baseline", types, baseline, sum(baseline) if model.link == "linear" else None
    )
    if len(types) > 1 and (matrix := model.branching_matrix) is not None:
        yield from zip(_matrix_names(types), matrix.ravel().tolist(), strict=True)
    if assessment := fit.assessment:
        yield from ((name, getattr(assessment, name)) for name in (*_ASSESSED, "baseline_drift"))
        yield "branching_ratio_floor", assessment.branching_ratio_floor
        yield "assessment_time", assessment.time
        if interval := assessment.branching_ratio_interval:
            yield from zip(("branching_ratio_low", "branching_ratio_high"), interval, strict=True)
        if assessment.baseline_errors is not None:
            yield from _spread("baseline_error", types, assessment.baseline_errors.tolist())


def _forecast_cells(forecast: Forecast, types: Sequence[str]) -> Iterator[tuple[str, Any]]:
    label = _label(forecast.horizon)
    yield from _spread(f"expected_{label}", types, forecast.expected, sum(forecast.expected))
    yield from _spread(
        f"probability_{label}", types, forecast.probability, forecast.probability_any
    )
    yield f"price_variance_{label}", forecast.price_variance
    for level, counts in (forecast.quantiles or {}).items():
        yield from _spread(f"{_QUANTILES[level]}_{label}", types, counts)


def _spread(
    figure: str, types: Sequence[str], values: Sequence[float] | None, whole: float | None = None
) -> Iterator[tuple[str, Any]]:
    if values is None:
        yield figure, whole
    elif len(types) == 1:
        yield figure, values[0]
    else:
        yield figure, whole
        yield from zip((f"{figure}_{name}" for name in types), values, strict=True)

"""Results as data frames, figures and files."""

import json
import os
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import polars as pl

from tickhawk._plots import ratio_figure
from tickhawk._reading import Ticks, opened, speaking
from tickhawk._results import Evaluation, Fitted, fit_frame, model_of, with_utc
from tickhawk.adapters.origins import read_fits
from tickhawk.adapters.output import whole_file
from tickhawk.adapters.rows.columns import columns_in, flat_row
from tickhawk.adapters.rows.events import tick_table
from tickhawk.adapters.rows.writers import row_frame
from tickhawk.engine import Burst, Fit, InputError, Model, Simulation, Snapshot, TickBatch
from tickhawk.engine.errors import wrong_type
from tickhawk.engine.model.display import listed
from tickhawk.engine.model.records import fit_record, model_record
from tickhawk.replay.memory import frame_of
from tickhawk.replay.reader import Reader

if TYPE_CHECKING:
    from plotly.graph_objects import Figure


def to_frame(result: Any) -> pl.DataFrame:
    """A polars frame of fits, an evaluation, snapshots, a simulation, or the ticks of a reader."""
    if isinstance(result, Fitted | Evaluation):
        return result.to_frame()
    if isinstance(result, Fit | Mapping):
        return fit_frame(_by_symbol(result, Fit))
    if isinstance(result, Reader | Simulation | TickBatch):
        return _tick_frame(result.ticks() if isinstance(result, Simulation) else result)
    reports = list(result) if isinstance(result, Iterable) else [result]
    if not all(isinstance(report, Snapshot | Burst) for report in reports):
        raise wrong_type("result", result, "a fit, an evaluation, snapshots, or ticks")
    rows = [flat_row(report) for report in reports if isinstance(report, Snapshot)]
    return row_frame(rows, columns_in(rows))


def plot(result: Any) -> "Figure":
    """The branching ratio through time, from the rows of `rolling` or from snapshots.

    For a fit or an evaluation, it is their own `plot()`.
    """
    if isinstance(result, Fitted | Evaluation):
        return result.plot()
    if isinstance(result, Fit | Model | Mapping):
        raise InputError("plot one fit of tickhawk.fit, or evaluate(model, data) for a model")
    frame = frame_of(result)
    return ratio_figure(to_frame(result) if frame is None else frame)


def save(model: Model | Fit | Mapping[str, Model | Fit], path: str | os.PathLike[str]) -> None:
    """Write a model, a fit, or several by symbol, as `tickhawk fit --json` prints them."""
    records = [
        fit_record(symbol, one) if isinstance(one, Fit) else model_record(symbol, model_of(one))
        for symbol, one in _by_symbol(model, Model, Fit).items()
    ]
    with whole_file(os.fspath(path)) as partial:
        partial.write_text("".join(f"{json.dumps(record)}\n" for record in records), "utf-8")


def load(path: str | os.PathLike[str], symbol: str | None = None) -> Model:
    """The model that `save` or `tickhawk fit --json` wrote; of several, that of `symbol`."""
    try:
        models = {name: origin.model for name, origin in read_fits(os.fspath(path)).items()}
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if symbol is None and len(models) == 1:
        (symbol,) = models
    if symbol not in models:
        raise InputError(f"{path} holds models of {listed(list(models))}; choose one with symbol=")
    return models[symbol]


def _by_symbol(given: Any, *kinds: type) -> dict[str, Any]:
    found = dict(given) if isinstance(given, Mapping) else {getattr(given, "symbol", "SIM"): given}
    for one in found.values() or [given]:
        if not isinstance(one, kinds):
            expected = " or ".join(f"a {kind.__name__}" for kind in kinds)
            raise wrong_type("the result", one, f"{expected}, or a dict of them by symbol")
    return found


def _tick_frame(ticks: Reader | TickBatch) -> pl.DataFrame:
    with speaking():
        items = ticks if isinstance(ticks, Ticks) else opened(ticks, {})
    batches = [item for item in items if isinstance(item, TickBatch)]
    whole = TickBatch.concatenate(batches or [TickBatch.of("", [])])
    amounts = [pl.Series(name, values, nan_to_null=True) for name, values in whole.amounts.items()]
    return with_utc(tick_table(whole).with_columns(amounts))

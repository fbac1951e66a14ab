"""Fits and scores of recorded data: `tickhawk fit` and `tickhawk replay`, as functions."""

import logging
from collections.abc import Container, Mapping
from dataclasses import fields, replace
from typing import Any, Unpack

import polars as pl

from tickhawk._options import Evaluating, Fitting, Rolling, checked, spelled_out
from tickhawk._reading import Data, Ticks, opened, speaking
from tickhawk._results import Evaluation, Fits, Fitted, model_of
from tickhawk.adapters.compiling import compile_notice
from tickhawk.adapters.rows.columns import columns, flat_row
from tickhawk.adapters.rows.writers import PARQUET_PART_CELLS, row_frame
from tickhawk.adapters.words import pauses
from tickhawk.engine import Engine, Fit, InputError, Model, Settings, Snapshot
from tickhawk.engine.events.window import Window
from tickhawk.engine.inference.fitting import fit_window
from tickhawk.engine.model.display import listed
from tickhawk.engine.stream import given as given_model
from tickhawk.engine.stream.precompile import compiling_ahead
from tickhawk.replay.cautions import fit_cautions, replay_cautions
from tickhawk.replay.driver import Replay, settle_events
from tickhawk.replay.origin import Doubt
from tickhawk.replay.summary import summarise
from tickhawk.replay.whole_fits import fittable, read_windows


@spelled_out
def fit(data: Data, **options: Unpack[Fitting]) -> Fitted:
    """One model for all the events of one symbol.

    `data` is a path, a pattern or a list of them; a pandas or polars frame; an array of seconds,
    or a list or a dict with one for each event type; a `TickBatch`, a `Simulation` or a reader.
    The options are those of `tickhawk fit`, with `since` for `--from`.

    >>> from tickhawk import Model, simulate
    >>> seconds = simulate(Model.of(baseline=1, decays=5, weights=0.5), "1h", seed=1).time
    >>> round(fit(seconds, kernel="exp").branching_ratio, 1)
    0.5
    """
    (result,) = _fit(data, checked(fit, options), one=True).values()
    return result


@spelled_out
def fit_each(data: Data, **options: Unpack[Fitting]) -> Fits:
    """`fit` for each symbol or group, by name. One with too few events is left out."""
    return _fit(data, checked(fit_each, options), one=False)


def _fit(data: Data, given: Mapping[str, Any], *, one: bool) -> Fits:
    with speaking():
        ticks = opened(data, given)
    with speaking(ticks), compile_notice(logging.WARNING):
        settings = ticks._settings(given)
        with compiling_ahead(settings, streaming=False):
            found = _windows(ticks, settings, given)
            found = _only(found, "; fit_each fits them all") if one else found
            windows = fittable(found, settings, ticks._tell)
            fits = {name: fit_window(window, settings) for name, window in windows.items()}
        for caution in fit_cautions(windows, fits, _as_asked(settings, given, found)):
            ticks._tell(Doubt(caution))
    notes = tuple(ticks.notes)
    return Fits(
        (name, Fitted(**_values(result), symbol=name, notes=notes, _window=windows[name]))
        for name, result in fits.items()
    )


@spelled_out
def evaluate(model: Model | Fit, data: Data, **options: Unpack[Evaluating]) -> Evaluation:
    """Any model, fitted or made by hand, on the events of one symbol. Nothing is fitted.

    Unless `events` is given, the model's types choose it.

    >>> model = Model.of(baseline=1, decays=2, weights=0.5)
    >>> scored = evaluate(model, [1.0, 2.0], since=0, until=3)
    >>> round(scored.log_likelihood, 4), scored.intensity([0.5, 1.5]).round(4).tolist()
    (-3.7962, [1.0, 1.3679])
    """
    given, model = checked(evaluate, options), model_of(model)
    given["context"] = model.context is not None
    with speaking():
        ticks = opened(data, given, model.types)
    with speaking(ticks), compile_notice(logging.WARNING):
        settings = given_model.events_for(model.types, ticks._settings(given))
        found = _windows(ticks, settings, given)
        suited = {name: one for name, one in found.items() if given_model.suits(model, one.types)}
        if found and not suited:
            raise given_model.mismatch(model, next(iter(found.values())).types)
        symbol, window = next(iter(_only(suited).items()), ("", None))
        if window is None or not len(window.time):
            raise InputError(f"the data holds no events under --events {settings.events}")
        if window.exposure <= 0:
            raise InputError("the events span no time; give --from and --until")
        if model.lags is not None and window.history.size:
            raise InputError("a step kernel cannot take in events before --from; leave those out")
        if len(window.pauses):
            ticks._tell(Doubt(f"left out {pauses(window.pauses.tolist())}; --pauses off scores it"))
        if model.context:
            ticks._tell("the scores include the model's context")
            if model.context.knows_book and not (window.book and window.book.books):
                ticks._tell(Doubt("the model's context was learnt with a book; this data has none"))
        notes, scale = tuple(ticks.notes), ticks._time_scale()
        return Evaluation.of(model, symbol, window, notes, scale, settings.until)


@spelled_out
def rolling(
    data: Data, *, model: Model | Fit | None = None, **options: Unpack[Rolling]
) -> pl.DataFrame:
    """A row for each symbol and refit on a rolling window: the columns of `replay --out`.

    `model` is in force until the first fit.
    """
    given, start = checked(rolling, options), None if model is None else model_of(model)
    if start and start.context:
        given["context"] = True
    with speaking():
        ticks = opened(data, given, start.types if start else ())
    with speaking(ticks), compile_notice(logging.WARNING):
        settings = ticks._settings(given)
        if start and settings.refit is None:
            raise InputError("a model that is never refitted gives no rows; use evaluate")
        settings = given_model.settings_for(start, settings) if start else settings
        engine = Engine(settle_events(settings, ticks), model=start)
        kinds, parts, rows = columns(engine.settings), list[pl.DataFrame](), list[dict[str, Any]]()
        with compiling_ahead(engine.settings):
            for report in Replay(ticks, engine):
                rows += [flat_row(report)] if isinstance(report, Snapshot) else []
                if len(rows) * len(kinds) > PARQUET_PART_CELLS:
                    parts, rows = [*parts, row_frame(rows, kinds)], []
        summaries, unowned = summarise(engine)
        for caution in replay_cautions([one.snapshot for one in summaries], unowned, settings):
            ticks._tell(Doubt(caution))
        if not (parts or rows):
            ticks._tell(Doubt("there are no rows, as no fit was made; see --min-events, --window"))
    return pl.concat([*parts, row_frame(rows, kinds)], rechunk=True)


def _windows(ticks: Ticks, settings: Settings, given: Mapping[str, Any]) -> dict[str, Window]:
    found = read_windows(ticks, settings, ticks._tell)
    if given.get("groups") and (name := given.get("symbol", "")) in found:
        return {name: found[name]}  # The reader cannot pick a group, so it has read every symbol.
    if not (ticks._types and found):
        return found
    (window,) = found.values()
    types = ticks._types if len(ticks._types) == len(window.types) else window.types
    return {given.get("symbol") or "ticks": replace(window, types=types)}


def _as_asked(settings: Settings, given: Mapping[str, Any], found: Container[str]) -> Settings:
    """Without the group that stands for several lists of times, or those that were not chosen."""
    groups, chosen = given.get("groups") or {}, given.get("symbol")
    if chosen in found:
        groups = {name: members for name, members in groups.items() if name == chosen}
    return replace(settings, groups=groups)


def _only(windows: dict[str, Window], other_way: str = "") -> dict[str, Window]:
    held = {name: window for name, window in windows.items() if len(window.time)} or windows
    if len(held) > 1 and any(len(window.time) for window in held.values()):
        raise InputError(
            f"the data holds {len(held):,} symbols ({listed(list(held))}); choose one with "
            f"symbol={next(iter(held))!r}{other_way}"
        )
    return held


def _values(result: Fit) -> dict[str, Any]:
    return {field.name: getattr(result, field.name) for field in fields(result)}

"""Forecasts from a stream's state: closed forms, and quantiles by simulation."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tickhawk.engine.arrays import Floats
from tickhawk.engine.diagnostics.propagator import propagator
from tickhawk.engine.errors import InputError
from tickhawk.engine.kernels.outlook import LEVELS, project
from tickhawk.engine.model import Model
from tickhawk.engine.results import Forecast
from tickhawk.engine.simulation import simulate_counts
from tickhawk.engine.ticks import SECOND
from tickhawk.engine.tracker import Tracker

_MOST_PATHS = 1_000_000
_MOST_SIMULATED = 50_000_000
"""Events in all the paths of one forecast: a few seconds' work."""

_FIRST_PATHS = 200
_FEWEST_PATHS = 40
_MOST_IN_A_REFIT = 5_000_000


def read_forecasts(
    tracker: Tracker, when: int, horizons: Sequence[float], rows: Floats, spreads: Floats
) -> tuple[Forecast, ...]:
    """The forecasts at `when` ≥ now, from a `propagator`. NaN `spreads` give no quantiles."""
    types = len(tracker.tally)
    out = np.empty((len(horizons), (2 + len(LEVELS)) * types + 1))
    project(tracker.lanes, (when - tracker.head.now) / SECOND, rows, spreads, out)
    forecasts = []
    a, b, c, d = 2 * types, 2 * types + 1, 3 * types + 1, 4 * types + 1
    for horizon, values in zip(horizons, map(tuple, out.tolist()), strict=True):
        quantiles = None
        if math.isfinite(sum(values)):
            quantiles = {LEVELS[0]: values[b:c], LEVELS[1]: values[c:d], LEVELS[2]: values[d:]}
        forecasts.append(Forecast(horizon, values[:types], values[types:a], values[a], quantiles))
    return tuple(forecasts)


def unknown_spreads(horizons: int, types: int) -> Floats:
    return np.full((horizons, len(LEVELS), types), np.nan)


def simulate_spreads(
    model: Model, state: Floats, horizons: Sequence[float], rows: Floats, old: Floats, events: int
) -> Floats:
    """Simulated quantiles as (quantile − expected) / sqrt(expected), [horizon, level, type].

    A count is a sum over independent clusters, so in these units it hardly depends on the state.
    `old` spreads of a like model are averaged in, so that about `events` simulated ones are enough.
    """
    expected = rows[:, : len(model.types)] @ np.append(1.0, state)
    totals, known = expected.sum(axis=1), np.isfinite(old).all()
    spreads = unknown_spreads(*expected.shape)
    within = totals * _FEWEST_PATHS <= _MOST_IN_A_REFIT
    if not within.any():
        return spreads
    longest = max(float(totals[within].max()), 1.0)
    affordable = (events if known else _MOST_IN_A_REFIT) / longest
    paths = int(min(max(affordable, _FEWEST_PATHS), _FIRST_PATHS))
    ends, cap = np.array(horizons)[within].tolist(), int(1000 + 20 * longest)
    counts = simulate_counts(model, ends, paths=paths, seed=events, state=state, max_events=cap)
    counts.sort(axis=0)
    # The k-th of n draws has k / (n + 1) of the law below it, on average.
    ranks = [round(level * (paths + 1)) - 1 for level in LEVELS]
    means = expected[within][:, None]
    spreads[within] = (counts[ranks].swapaxes(0, 1) - means) / np.sqrt(np.maximum(means, 1e-9))
    return old + (spreads - old) * math.sqrt(paths / _FIRST_PATHS) if known else spreads


def forecast(
    tracker: Tracker, when: int, horizons: Sequence[float], paths: int, seed: int | None
) -> tuple[Forecast, ...]:
    """Forecasts with a simulation of their own, which under a nonlinear link gives all of them."""
    model = tracker.model
    assert model is not None
    least = 0 if model.link == "linear" else 1
    if not isinstance(paths, int | np.integer) or not least <= paths <= _MOST_PATHS:
        raise InputError(f"paths is {paths!r}; expected a whole number, {least} to {_MOST_PATHS:,}")
    if not horizons:
        return ()
    exact: Sequence[Forecast | None] = [None] * len(horizons)
    if model.link == "linear":
        spreads = unknown_spreads(len(horizons), len(model.types))
        closed = read_forecasts(tracker, when, horizons, propagator(model, horizons), spreads)
        if not paths:
            return tuple(replace(known, quantiles=None) for known in closed)
        exact = closed
    cap, state = _MOST_SIMULATED // paths, tracker.state(when)
    counts = simulate_counts(model, horizons, paths=paths, seed=seed, state=state, max_events=cap)
    return tuple(
        _summarise(horizon, counts[:, index], known)
        for index, (horizon, known) in enumerate(zip(horizons, exact, strict=True))
    )


def _summarise(horizon: float, counts: Floats, known: Forecast | None) -> Forecast:
    """`counts` is [path, type], and infinite for a path that was cut short."""
    values = np.quantile(counts, LEVELS, axis=0, method="inverted_cdf")
    quantiles = None
    if np.isfinite(values).all():
        quantiles = dict(zip(LEVELS, map(tuple, values.tolist()), strict=True))
    if known:
        return replace(known, quantiles=quantiles)
    expected, chances = (tuple(x.mean(axis=0).tolist()) for x in (counts, counts > 0))
    return Forecast(horizon, expected, chances, float(counts.any(axis=1).mean()), quantiles)

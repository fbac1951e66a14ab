"""Forecasts from a stream's state: closed forms, and quantiles by simulation."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tickhawk.engine.arrays import Floats
from tickhawk.engine.errors import InputError
from tickhawk.engine.jit import brief_kernel
from tickhawk.engine.model.recursion import DECAYS, STATE
from tickhawk.engine.model.results import Fit, Forecast
from tickhawk.engine.monitor.level import for_mean, for_spread
from tickhawk.engine.monitor.offspring import offspring
from tickhawk.engine.monitor.propagator import propagator
from tickhawk.engine.monitor.tracker import Tracker
from tickhawk.engine.simulation import simulate_counts
from tickhawk.engine.simulation.generations import count_generations
from tickhawk.engine.ticks import SECOND

LEVELS = (0.05, 0.5, 0.95)

_NEGLIGIBLE = 1e-30
"""A state below this is skipped: its products could be subnormal, which is slow."""

_MOST_PATHS = 1_000_000
_MOST_SIMULATED = 50_000_000
"""Events in all the paths of one forecast: a few seconds' work."""

_LEAST_DRAWN, _LEAST_DRAWN_AFRESH, _MOST_DRAWN = 3000, 20_000, 5_000_000
"""Events simulated for one horizon in a refit. Past the most, that horizon has no quantiles."""
_FULL, _CLUSTERED = 399, 1200
"""Paths that are enough; and events that are, times (1 − n)², to know a spread to about 6%."""
_LOW_OVER_HIGH = 0.6
"""The low quantile's usual distance from the mean, over the high one's, in an excited state."""


def read_forecasts(
    tracker: Tracker, when: int, horizons: Sequence[float], rows: Floats, spreads: Floats
) -> tuple[Forecast, ...]:
    """The forecasts at `when` ≥ now, from a `propagator`. NaN `spreads` give no quantiles."""
    types = len(tracker.tally)
    out = np.empty((len(horizons), (2 + len(LEVELS)) * types + 1))
    _project(tracker.lanes, (when - tracker.head.now) / SECOND, rows, spreads, out)
    forecasts = []
    a, b, c, d = 2 * types, 2 * types + 1, 3 * types + 1, 4 * types + 1
    for horizon, values in zip(horizons, map(tuple, out.tolist()), strict=True):
        quantiles = None
        if math.isfinite(sum(values)):
            quantiles = {LEVELS[0]: values[b:c], LEVELS[1]: values[c:d], LEVELS[2]: values[d:]}
        forecasts.append(Forecast(horizon, values[:types], values[types:a], values[a], quantiles))
    return tuple(forecasts)


@brief_kernel
def _project(lanes: Floats, silence: float, rows: Floats, spreads: Floats, out: Floats) -> None:
    """Apply a propagator's `rows` to the state after `silence` seconds.

    out[horizon] gets the expected counts, the chances of an event, and the quantiles by level:
    expected + spreads[horizon, level, type] · sqrt(expected), in whole events.
    """
    horizons, size, columns = rows.shape
    types = size // 2
    scales = (columns - 1) // types
    for h in range(horizons):
        for r in range(size):
            out[h, r] = rows[h, r, 0]
    for k in range(scales):
        factor = math.exp(-lanes[DECAYS, k] * silence)
        for j in range(types):
            state = lanes[STATE + j, k] * factor
            for h in range(horizons if state > _NEGLIGIBLE else 0):
                for r in range(size):
                    out[h, r] += rows[h, r, 1 + j * scales + k] * state
    for h in range(horizons):
        for r in range(types, size):
            out[h, r] = -math.expm1(-out[h, r])
        for level in range(len(LEVELS)):
            for i in range(types):
                count = np.rint(out[h, i] + spreads[h, level, i] * math.sqrt(out[h, i]))
                # The chance of no event is known, and says which quantiles are 0.
                if 1 - out[h, types + i] >= LEVELS[level]:
                    count = 0.0
                elif count < 1:
                    count = 1.0
                out[h, size + level * types + i] = count


def unknown_spreads(horizons: int, types: int) -> Floats:
    return np.full((horizons, len(LEVELS), types), np.nan)


def simulate_spreads(
    fit: Fit, level: Floats | None, horizons: Sequence[float], old: Floats
) -> Floats:
    """Simulated quantiles as (quantile − expected) / sqrt(expected), [horizon, level, type].

    A count is a sum over independent clusters, so in these units it depends little on the state;
    the window's mean state is used. About as many events are simulated as the window holds. Where
    that makes few paths, the `old` spreads of a like model are averaged in.
    """
    model, events = for_spread(fit.model, level), sum(fit.events)
    rates = np.array(fit.events) / fit.duration_seconds if level is None else level
    state = np.outer(rates, np.ones(len(model.decays)))
    drive = np.column_stack([model.baseline, (model.weights * state).sum(axis=1)])
    expected = (np.where(drive > 0, offspring(model, horizons), 0) * drive).sum(axis=(2, 3))
    spreads, drawn, ends = unknown_spreads(*expected.shape), 0, np.array(horizons)
    budget = max(events, _LEAST_DRAWN if np.isfinite(old).any() else _LEAST_DRAWN_AFRESH)
    enough = max(_CLUSTERED / max(1 - (model.branching_ratio or 0.0), 1e-3) ** 2, _LEAST_DRAWN)
    for end, by_type in sorted(zip(horizons, expected.tolist(), strict=True))[::-1]:
        total, rarest = sum(by_type), min(filter(None, by_type), default=0.0)
        twentieths = int(budget / max(20 * total, 1.0))
        paths = 20 * min(max(twentieths, 2), 20) - 1
        if total * paths > _MOST_DRAWN or paths < 2 * drawn:
            continue
        # These paths serve the shorter horizons too, unless those can afford many more.
        within = ends <= end
        # A path is the sum of like parts, so fewer events serve if each type has enough.
        parts = int(min(_FULL * rarest / enough, _FULL))
        pooled = parts * paths > _FULL
        paths, parts = (_FULL, parts) if pooled else (paths, 1)
        drawn = paths // parts
        counts = count_generations(model, state, ends[within], paths, events, total, parts)
        new, known = _standardise(counts, expected[within]), old[within]
        with np.errstate(invalid="ignore"):
            blend = known + (new - known) * math.sqrt(paths / _FULL)
        spreads[within] = np.where(np.isfinite(known), blend, new)
    return spreads


def _standardise(counts: Floats, expected: Floats) -> Floats:
    """The spreads of counts[path, horizon, type]."""
    counts.sort(axis=0)
    # The k-th of n draws has k / (n + 1) of the law below it, on average.
    quantiles = counts[[round(level * (len(counts) + 1)) - 1 for level in LEVELS]]
    # The draws' own mean shares most of their quantiles' error, unless a path was cut short.
    centre = np.where(np.isfinite(counts[-1]), counts.mean(axis=0), expected)
    spreads: Floats = (quantiles - centre) / np.sqrt(np.maximum(expected, 1e-9))
    # A low quantile that stops at 0 does not show how far it would reach from a busier state.
    reach = np.minimum(spreads[0], -_LOW_OVER_HIGH * spreads[-1])
    spreads[0] = np.where(quantiles[0] == 0, reach, spreads[0])
    return spreads.swapaxes(0, 1)


def forecast(
    tracker: Tracker,
    level: Floats | None,
    when: int,
    horizons: Sequence[float],
    paths: int,
    seed: int | None,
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
        rows = propagator(for_mean(model, level), horizons)
        exact = read_forecasts(tracker, when, horizons, rows, spreads)
        if not paths:
            return tuple(replace(known, quantiles=None) for known in exact)
    cap, state = _MOST_SIMULATED // paths, tracker.state(when)
    model = for_spread(model, level)
    counts = simulate_counts(model, horizons, paths=paths, seed=seed, state=state, max_events=cap)
    if level is not None and np.isfinite(counts).all():
        # Moved onto the expected counts, with a variance in proportion.
        expected = np.array([known.expected for known in exact if known])
        centre = counts.mean(axis=0).clip(min=1e-9)
        counts = (expected + (counts - centre) * np.sqrt(expected / centre)).clip(min=0).round()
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

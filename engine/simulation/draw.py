"""Seeded simulation of many paths, under a cap on their events."""

from collections.abc import Sequence
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from tickhawk.engine.arrays import Floats, as_floats
from tickhawk.engine.durations import Duration, in_seconds
from tickhawk.engine.errors import InputError, as_whole_number, wrong_type
from tickhawk.engine.model import Model
from tickhawk.engine.simulation.clusters import draw_clusters
from tickhawk.engine.simulation.layout import Knots, check_paths, lay_out, start_paths
from tickhawk.engine.simulation.result import Simulation
from tickhawk.engine.simulation.thinning import draw_one, thin

Seed: TypeAlias = int | np.random.Generator | None

_FIRST_ROOM = 4096


def simulate(
    model: Model,
    seconds: Duration,
    *,
    paths: int = 1,
    seed: Seed = None,
    state: ArrayLike | None = None,
    baseline_at: Knots | None = None,
    sampler: Literal["thinning", "inversion"] = "thinning",
    max_events: int = 20_000_000,
) -> Simulation:
    """Draw independent paths of a model, from an empty past or from `state` (S[type, scale]).

    `baseline_at` replaces the model's baseline by straight lines through (seconds, value) pairs.
    More than `max_events` events, in all paths together, is an `InputError`.

    >>> model = Model.of(baseline=0.5, decays=1.5, weights=0.8 / 1.5)
    >>> first = simulate(model, 500, paths=1000, seed=1)
    >>> bool(abs(first.counts.mean() - 535) < 5)
    True
    >>> simulate(model, 60, paths=1000, state=first.state).counts.shape
    (1000, 1)
    """
    if not isinstance(model, Model):
        raise wrong_type("model", model, "a Model, such as a fit's .model")
    max_events = as_whole_number("max_events", max_events)
    baseline_at = None if baseline_at is None else list(baseline_at)
    simple, random = _is_simple(model, baseline_at, sampler), _generator(seed)
    ends = _ends("seconds", [in_seconds(seconds)])
    seconds, process = float(ends[0]), lay_out(model, ends, baseline_at, with_state=True)
    if model.lags is not None:
        if state is not None or baseline_at:
            raise InputError("a step kernel is simulated from no state, with a constant baseline")
        check_paths(process, paths)
        if (drawn := draw_clusters(model, seconds, paths, random, max_events)) is None:
            raise InputError(_past_cap(model, max_events, ""))
        return drawn
    run = start_paths(model, process, paths, state, min(_FIRST_ROOM, max_events + 1))
    path = rows = 0
    while True:
        if simple:
            path, rows = draw_one(random, process, run, path, rows, sampler == "inversion")
        else:
            path, rows = thin(random, process, run, path, rows, max_events + 1)
        if path == paths:
            break
        if rows > max_events:
            place = f" at {run.now[path]:.6g} s of {seconds:g} s"
            place += f" in path {path + 1} of {paths}" if paths > 1 else ""
            raise InputError(_past_cap(model, max_events, place))
        # Aim a little past where the pace so far would end, but trust an early pace only so far.
        done = (path + run.now[path] / seconds) / paths
        room = min(int(rows * min(1.1 / max(done, 1e-3) + 0.2, 64)), max_events + 1)
        time, type = np.empty(room), np.empty(room, np.uint8)
        time[:rows], type[:rows] = run.time, run.type
        run = run._replace(time=time, type=type)
    final = run.memory[:, len(model.types) :, : len(model.decays)].copy()
    events = run.time[:rows], run.type[:rows]
    return Simulation(model.types, seconds, *events, run.counts.sum(axis=1), final)


def simulate_counts(
    model: Model,
    horizons: Sequence[float],
    *,
    paths: int,
    seed: Seed = None,
    state: ArrayLike | None = None,
    max_events: int = 1_000_000,
) -> Floats:
    """Events [path, horizon, type] within each horizon (seconds), without keeping their times.

    A path stops at `max_events`; its counts at the horizons that it did not reach are infinite.

    >>> model = Model.of(baseline=2.0, decays=1.0, weights=0.0)
    >>> simulate_counts(model, (1, 10), paths=4000, seed=1).mean(axis=0).round().tolist()
    [[2.0], [20.0]]
    """
    if model.lags is not None:
        raise InputError("a step kernel has no state to count from; use simulate")
    ends, order = np.unique(_ends("a horizon", horizons), return_inverse=True)
    process = lay_out(model, ends, None, with_state=False)
    run = start_paths(model, process, paths, state, 0)
    thin(_generator(seed), process, run, 0, 0, int(max_events))
    counts = run.counts.cumsum(axis=1, dtype=np.float64)
    counts[run.now[:, None] < ends] = np.inf
    return counts[:, order]


def _is_simple(model: Model, knots: Knots | None, sampler: str) -> bool:
    simple = model.weights.size == 1 and model.link == "linear" and model.lags is None and not knots
    if sampler not in ("thinning", "inversion"):
        raise InputError(f"sampler is {sampler!r}; expected thinning or inversion")
    if sampler == "inversion" and not simple:
        raise InputError(
            "inversion solves for each gap with one type, one decay, the linear link "
            "and a constant baseline; use thinning for any other model"
        )
    return simple


def _generator(seed: Seed) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(f"seed is {seed!r}; expected a whole number, at least 0") from None


def _ends(name: str, seconds: Sequence[float]) -> Floats:
    ends = as_floats(name, seconds)
    if not len(ends) or not (np.isfinite(ends) & (ends > 0)).all():
        shown = ", ".join(map(str, seconds)) or "missing"
        raise InputError(f"{name} is {shown}; it must be positive and finite")
    return ends


def _past_cap(model: Model, cap: int, place: str) -> str:
    ratio = model.branching_ratio
    if ratio is not None and ratio >= 1:
        cause = f"the model is explosive, with a branching ratio of {ratio:.4g}"
    elif model.link == "exp" and (model.weights > 0).any():
        cause = "under the exp link any positive weight can explode; if none has, raise max_events"
    else:
        cause = "ask for less time or fewer paths, or raise max_events"
    return f"the simulation passed its cap of {cap:,} events{place}: {cause}"

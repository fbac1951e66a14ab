"""A model, a state and a moving baseline: checked, and laid out for the kernels."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from tickhawk.engine.arrays import Floats
from tickhawk.engine.errors import InputError
from tickhawk.engine.jit.simd import padded
from tickhawk.engine.model import Model
from tickhawk.engine.model.links import LINKS
from tickhawk.engine.simulation.thinning import Paths, Process

Knots: TypeAlias = Sequence[tuple[float, ArrayLike]]
"""(seconds, baseline) pairs, joined by straight lines. Two at one time make a step."""

_MOST_TYPES = 255
_MOST_NUMBERS = 100_000_000
"""In the memory and counts of all paths together: 800 MB."""


def lay_out(model: Model, ends: Floats, knots: Knots | None, *, with_state: bool) -> Process:
    """The process from 0 to the last of `ends`, with a stretch ending at each of them."""
    types, scales = model.weights.shape[1:]
    if types > _MOST_TYPES:
        raise InputError(f"the model has {types} types; a simulation takes at most {_MOST_TYPES}")
    decays = padded(model.decays)
    jumps = np.zeros((types, 2 * types if with_state else types, len(decays)))
    jumps[:, :types, :scales] = model.weights.transpose(1, 0, 2) * model.decays
    if with_state:
        jumps[:, types:, :scales] = np.eye(types)[:, :, None] * model.decays
    edges = np.append(0.0, ends)
    if knots:
        edges, levels, slopes = _stretches(model, edges, knots)
    else:
        levels, slopes = np.tile(model.baseline, (len(ends), 1)), np.zeros((len(ends), types))
    return Process(decays, jumps, (LINKS[model.link], float(model.ceiling)), edges, levels, slopes)


def check_paths(process: Process, paths: int) -> None:
    most = _MOST_NUMBERS // (process.jumps[0].size + process.levels.size)
    if not isinstance(paths, int | np.integer) or not 1 <= paths <= most:
        raise InputError(f"paths is {paths!r}; expected a whole number from 1 to {most:,}")


def start_paths(
    model: Model, process: Process, paths: int, state: ArrayLike | None, room: int
) -> Paths:
    """Paths at time 0, with columns for `room` events."""
    types, scales = model.weights.shape[1:]
    check_paths(process, paths)
    memory = np.zeros((paths, *process.jumps.shape[1:]))
    if state is not None:
        given = np.asarray(state, np.float64)
        if given.shape not in ((types, scales), (1, types, scales), (paths, types, scales)):
            raise InputError(
                f"state has shape {given.shape}; expected {(types, scales)}, or one for each path"
            )
        if not (np.isfinite(given) & (given >= 0)).all():
            raise InputError("state must be finite and at least 0")
        memory[:, :types, :scales] = np.einsum("ijk,...jk->...ik", model.weights, given)
        if memory.shape[1] > types:
            memory[:, types:, :scales] = given
    counts = np.zeros((paths, *process.levels.shape), np.int64)
    return Paths(memory, np.zeros(paths), counts, np.empty(room), np.empty(room, np.uint8))


def _stretches(model: Model, edges: Floats, knots: Knots) -> tuple[Floats, Floats, Floats]:
    """Before the first knot and after the last, the baseline stays where that knot has it."""
    types = len(model.types)
    times, values = np.array([float(time) for time, _ in knots]), np.empty((len(knots), types))
    for row, (time, value) in enumerate(knots):
        if np.shape(value) not in ((), (1,), (types,)):
            raise InputError(f"the baseline at {time:g} s needs 1 or {types} values")
        values[row] = value
        if not np.isfinite(values[row]).all() or (model.link == "linear" and min(values[row]) < 0):
            rule = "at least 0" if model.link == "linear" else "finite"
            raise InputError(f"the baseline at {time:g} s is {value!r}; it must be {rule}")
    if not (np.isfinite(times).all() and (np.diff(times, prepend=0) >= 0).all()):
        raise InputError(f"the baseline's times are {times.tolist()}; they must rise from 0")
    edges = np.union1d(edges, times[times < edges[-1]])
    after = times.searchsorted(edges[:-1], "right")
    left, right = (after - 1).clip(0), after.clip(max=len(times) - 1)
    run = np.where(left < right, times[right] - times[left], np.inf)
    slopes = (values[right] - values[left]) / run[:, None]
    return edges, values[left] + slopes * (edges[:-1] - times[left])[:, None], slopes

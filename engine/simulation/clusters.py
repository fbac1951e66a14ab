"""Paths of a step kernel, which has no state to thin from, drawn generation by generation."""

import numpy as np

from tickhawk.engine.model import Model
from tickhawk.engine.simulation.result import Simulation


def draw_clusters(
    model: Model, seconds: float, paths: int, random: np.random.Generator, cap: int
) -> Simulation | None:
    """Background events, their children, and so on; `None` if more than `cap` would be drawn."""
    assert model.lags is not None, "thinning serves the exponential kernels"
    types, bins = model.weights.shape[1:]
    # Summed over each source's targets and bins, and on from one source to the next.
    reached = np.append(0, model.weights.transpose(1, 0, 2).cumsum())
    means = np.tile(model.baseline * seconds, paths)
    counts = random.poisson(means.clip(max=2.0 * cap + 100))
    if (drawn := counts.sum()) > cap:
        return None
    path, type = np.divmod(np.arange(len(means)).repeat(counts), types)
    time = random.uniform(0, seconds, len(path))
    generations = [(path, time, type)]
    while len(time):
        children = random.poisson(model.weights.sum(axis=(0, 2))[type].clip(max=2.0 * cap + 100))
        if (drawn := drawn + children.sum()) > cap:
            return None
        parent = np.arange(len(time)).repeat(children)
        first = type[parent] * types * bins
        draws = random.uniform(reached[first], reached[first + types * bins])
        cell = (reached.searchsorted(draws, "right") - 1 - first).clip(max=types * bins - 1)
        type, step = np.divmod(cell, bins)
        time = time[parent] + random.uniform(model.lags[step], model.lags[step + 1])
        inside = time < seconds
        path, time, type = path[parent][inside], time[inside], type[inside]
        generations.append((path, time, type))
    path, time, type = map(np.concatenate, zip(*generations, strict=True))
    order = np.lexsort((time, path))
    counts = np.bincount(path * types + type, minlength=paths * types).reshape(paths, types)
    events = time[order], type[order].astype(np.uint8)
    return Simulation(model.types, seconds, *events, counts, np.empty((paths, types, 0)))

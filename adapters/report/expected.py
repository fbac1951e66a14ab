"""The events that a model expects over stretches of a window."""

import numpy as np

from tickhawk.engine.arrays import Floats, Ints
from tickhawk.engine.events.window import Window
from tickhawk.engine.model import Model
from tickhawk.engine.model.evaluation import Residuals
from tickhawk.engine.ticks import SECOND


def compensator(window: Window, model: Model, times: Ints) -> Floats:
    """[time, type]: ∫λ from the start of a whole-file window, with outages left out."""
    if model.link != "linear":
        return _between_events(window, model, times)
    edges = np.unique(np.concatenate([[window.start, window.end], times, window.outages.ravel()]))
    seconds = np.diff(edges) / SECOND
    step, types = edges.searchsorted(window.time), len(window.types)
    cells, lags = step * types + window.type, (edges[step] - window.time) / SECOND

    def by_step(weights: Floats | None) -> Floats:
        return np.bincount(cells, weights, len(edges) * types).reshape(-1, types).astype(float)

    # Over a step, ∫S is the events in it less the rise in S / decay, their weight still to come.
    to_come = np.stack([by_step(np.exp(-decay * lags)) for decay in model.decays], axis=2)
    for index, length in enumerate(seconds):
        to_come[index + 1] += to_come[index] * np.exp(-model.decays * length)
    areas = by_step(None)[1:, :, None] - np.diff(to_come, axis=0)
    expected = np.outer(seconds, model.baseline) + np.einsum("ijk,sjk->si", model.weights, areas)
    expected[np.diff(observed_seconds(window, edges)) == 0] = 0
    running: Floats = np.vstack([np.zeros(types), expected.cumsum(axis=0)])
    return running[edges.searchsorted(times)]


def observed_seconds(window: Window, times: Ints) -> Floats:
    """From the start to each time, with outages left out."""
    starts, ends = window.outages.T
    before = np.append(0, np.cumsum(ends - starts))
    begun = starts.searchsorted(times, "right")
    remaining = (np.append(window.start, ends)[begun] - times).clip(min=0)
    seconds: Floats = (times - window.start - before[begun] + remaining) / SECOND
    return seconds


def _between_events(window: Window, model: Model, times: Ints) -> Floats:
    """A nonlinear link has no closed form, so the integral up to each event is interpolated."""
    gaps = Residuals.of(window, model).rescaled
    wanted, known = observed_seconds(window, times), observed_seconds(window, window.time)
    columns = []
    for type in range(len(window.types)):
        own = window.type == type
        running = np.nancumsum(gaps[own], dtype=np.float64)
        columns.append(np.interp(wanted, np.append(0, known[own]), np.append(0, running)))
    return np.column_stack(columns)

"""Windows that the estimators' tests share."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from tests.engine import textbook
from tickhawk.engine import Settings, simulate
from tickhawk.engine.events import history
from tickhawk.engine.events.whole_file import windows
from tickhawk.engine.events.window import Window
from tickhawk.engine.simulation.result import type_layout

SECOND = textbook.SECOND
SIDES = ("buy", "sell")


def simulated(model, seconds, seed=1, **options):
    run = simulate(model, seconds, seed=seed, **options)
    (window,) = windows(run.ticks(), Settings(events=type_layout(run.types).events)).values()
    return window


def awkward(*, past=True):
    """All events, and a short window on them with ties, an outage, forgetting and a history."""
    time, type = textbook.two_sided(3, 30, clock=SECOND // 20)
    assert (np.diff(time) == 0).any()
    start, end = textbook.EPOCH + 6 * SECOND, textbook.EPOCH + 31 * SECOND
    outages = np.array([[time[len(time) // 2], time[len(time) // 2 + 4]]])
    inside = time > start
    window = Window(time[inside], type[inside], SIDES, start, end, outages, half_life=15.0)
    if not past:
        return window.time, window.type, window
    summary = np.zeros((2, history.NODES))
    history.absorb(summary, time[~inside], type[~inside], int(time[0]), start, 1e-3)
    return time, type, replace(window, history=summary)


def slow_loss(window, score, at_events, between, breaks):
    """Σ ℓ₊ + ∫ℓ₋ for each target. `score(ns)` is smooth between `breaks`."""
    fade = np.log(2) / window.half_life / SECOND
    ((out, back),) = window.outages
    total = np.zeros(len(window.types))
    for when, target in zip(window.time, window.type, strict=True):
        if not out < when <= back:
            total[target] += np.exp(fade * (when - window.end)) * at_events(score(when)[target])
    edges = np.unique(np.clip([*breaks, window.start, window.end], window.start, window.end))
    points, masses = np.polynomial.legendre.leggauss(40)
    for low, high in pairwise(edges):
        if not out <= low < back:
            for point, mass in zip(points, masses, strict=True):
                when = low + round((high - low) * (1 + point) / 2)
                weight = mass * (high - low) / 2 / SECOND * np.exp(fade * (when - window.end))
                total += weight * between(score(when))
    return total

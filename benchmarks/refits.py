"""What `--refit-tolerance` saves and what it gives up. `python -m benchmarks.refits`"""

import logging
import time
from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks.diagnostics import FILES, FURTHER_FILES, recorded, snapshots
from benchmarks.harness import report
from benchmarks.scaling import feed, memory, replay
from benchmarks.streams import simulated_times
from tickhawk.engine import Engine, Settings, TickBatch, precompile
from tickhawk.engine.estimation.estimator import Estimator
from tickhawk.engine.estimation.newton import maximise
from tickhawk.engine.estimation.terms import GRADIENT
from tickhawk.engine.model.branching import spectral_radius
from tickhawk.engine.ticks import SECOND
from tickhawk.replay import ReadOptions, read


def errors(source: tuple[str, ReadOptions], settings: Settings) -> list[tuple[float, float]]:
    """For every refit, against the exact peak beside it: nats short for each type, and in n."""
    found, fit = [], Estimator.fit

    def checking(estimator, window):
        estimate = fit(estimator, window)
        objective, point = replace(estimate.objective, single=False), estimate.optimum.point
        exact = maximise(objective, point.decays, point, estimate.bounds)
        short = exact.value - objective.terms(point, GRADIENT).value.sum()
        ratios = (spectral_radius(each.weights) for each in (point, exact.point))
        found.append((short / len(window.types), abs(np.subtract(*ratios))))
        return estimate

    Estimator.fit, engine = checking, Engine(settings)
    for item in read(source[0], source[1]):
        engine.feed(item)
    Estimator.fit = fit
    return found


def accuracy() -> None:
    files = [(recorded(pattern), events) for pattern, events in (FILES | FURTHER_FILES).values()]
    for options in ({}, {"kernel": "exp"}, {"half_life": 300}):
        settings, found = Settings(diagnostics=False, **options), []
        for source, events in files:
            found += errors(source, replace(settings, events=events)) if source else []
        if found:
            (nats, ratio), name = np.max(found, axis=0), f"{len(found)} real windows, {options}"
            report(f"{name}: worst shortfall, nats a type", nats, at_most=1)
            report(f"{name}: worst error in n", ratio, at_most=0.005)


def longer_window() -> None:
    ticks = TickBatch.of("X", simulated_times(30 * 22_000))
    filled = int(ticks.time.searchsorted(ticks.time[0] + 18_100 * SECOND))
    for diagnostics in (False, True):
        costs = []
        for window in (1800, 18_000):
            engine = Engine(Settings(window=window, diagnostics=diagnostics, min_events=50_000))
            engine.feed(ticks[:filled])
            start = time.process_time()
            refits = len(snapshots(engine.feed(ticks[filled:])))
            costs.append((time.process_time() - start) / refits)
        detail = f"{costs[0] * 1e3:.2f} and {costs[1] * 1e3:.2f} ms a refit"
        name = f"Ten times the window at 30 events a second, diagnostics {diagnostics}"
        report(name, costs[1] / costs[0], detail, at_most=2)


def added_memory() -> None:
    for events, types in (("book", 6), ("trades", 1)):
        settings, batches = Settings(events=events, window=300, refit=5), feed(40, types=types)
        replay(settings, batches)  # Kernels are loaded once, and are no part of a stream.
        now = memory(partial(replay, settings, batches))[0]
        exact = memory(partial(replay, replace(settings, refit_tolerance=0), batches))[0]
        detail = f"{now / 1e3:.0f} kB; exact refits {exact / 1e3:.0f} kB"
        if types == 1:
            report("Memory of a one-type stream, ratio", now / exact, detail, at_most=1.1)
        else:
            report(
                "Memory added to a six-type stream, kB", (now - exact) / 1e3, detail, at_most=400
            )


if __name__ == "__main__":
    logging.disable()
    precompile()
    added_memory()
    longer_window()
    accuracy()

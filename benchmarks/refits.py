"""What `--refit-tolerance` saves and what it gives up. `python -m benchmarks.refits`"""

import logging
import time
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from benchmarks.diagnostics import FILES, FURTHER_FILES, recorded, snapshots
from benchmarks.harness import report
from benchmarks.streams import simulated_times
from tickhawk.engine import Engine, Model, Settings, TickBatch, precompile, simulate
from tickhawk.engine.estimation.estimator import Estimator
from tickhawk.engine.estimation.newton import maximise
from tickhawk.engine.estimation.terms import GRADIENT
from tickhawk.engine.events.types import event_types
from tickhawk.engine.model.branching import spectral_radius
from tickhawk.engine.ticks import SECOND, Item
from tickhawk.replay import read


def errors(items: Iterable[Item], settings: Settings, *, cold: bool) -> list[tuple[float, float]]:
    """For every refit: nats short for each type, and the error in n. They are against the exact
    peak beside it, or with `cold` against a search of all decays, if that finds a higher one.
    """
    found, fit = [], Estimator.fit

    def checking(estimator, window):
        estimate = fit(estimator, window)
        if not estimate.optimum.converged:  # It is not published.
            return estimate
        objective, point = replace(estimate.objective, single=False), estimate.optimum.point
        exact = maximise(objective, point.decays, point, estimate.bounds)
        if cold and estimate.bounds:
            other = fit(Estimator(replace(settings, refit_tolerance=0)), window).optimum
            exact = other if other.value > exact.value + 0.01 else exact
        short = exact.value - objective.terms(point, GRADIENT).value.sum()
        ratios = (spectral_radius(each.weights) for each in (point, exact.point))
        found.append((short / len(window.types), abs(np.subtract(*ratios))))
        return estimate

    Estimator.fit, engine = checking, Engine(settings)
    for item in items:
        engine.feed(item)
    Estimator.fit = fit
    return found


def accuracy() -> None:
    files = [(recorded(pattern), events) for pattern, events in (FILES | FURTHER_FILES).values()]
    for options in ({}, {"kernel": "exp"}, {"half_life": 300}):
        settings, found = Settings(diagnostics=False, **options), []
        for source, events in files:
            if source:
                found += errors(read(*source), replace(settings, events=events), cold=True)
        if found:
            (nats, ratio), name = np.max(found, axis=0), f"{len(found)} real windows, {options}"
            report(f"{name}: worst shortfall, nats a type", nats, at_most=1)
            report(f"{name}: worst error in n", ratio, at_most=0.005)


def awkward_stream(seed: int) -> tuple[TickBatch, Settings]:
    """Types of very unequal rates, whose baselines may step, spike or wake, in a short window."""
    random = np.random.default_rng(seed)
    events = random.choice(["trades", "sides", "sides", "book", "book"]).item()
    names, scales = event_types(events).names, random.integers(1, 5)
    sizes = 10 ** random.uniform(-random.choice([0, 1, 2.5]), 0, len(names))
    weights = random.random((len(names), len(names), scales)) ** 4 * sizes[:, None, None]
    weights *= random.choice([0, 0.3, 0.7, 0.9, 0.97]) / spectral_radius(weights)
    shape = {"types": names, "decays": 10 ** random.uniform(-0.5, 4, scales), "weights": weights}
    level = (
        sizes * random.choice([10, 30, 100]) / Model.of(baseline=sizes, **shape).mean_rates.sum()
    )
    asleep = level * np.append(0 if len(names) > 1 else 0.1, np.ones(len(names) - 1))
    steps = np.sort(random.uniform(0, 700, 4)).repeat(2)
    knots = [
        None,
        [(when, level * random.lognormal(size=len(names))) for when in steps],
        [(450, asleep), (450, level)],
        [(500, level), (500, 50 * level), (502, 50 * level), (502, level)],
    ][random.integers(4)]
    ticks = simulate(Model.of(baseline=level, **shape), 700, seed=seed, baseline_at=knots).ticks()
    return ticks, Settings(
        events=events,
        kernel=random.choice(["exp", "multiscale", "multiscale"]).item(),
        window=300,
        half_life=[None, None, 80.0][random.integers(3)],
        refit=random.choice([2, 5, 10]).item(),
        diagnostics=False,
    )


def awkward_accuracy() -> None:
    streams = map(awkward_stream, range(1000, 1120))
    nats, ratio = np.transpose([e for t, s in streams for e in errors([t], s, cold=False)])
    name = f"{len(nats)} awkward simulated windows"
    report(f"{name}: worst shortfall, nats a type", nats.max(), at_most=1)
    report(
        f"{name}: % off in n by over 0.005",
        100 * np.mean(ratio > 0.005),
        f"worst {ratio.max():.2f}",
    )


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


if __name__ == "__main__":
    logging.disable()
    precompile()
    longer_window()
    accuracy()
    awkward_accuracy()

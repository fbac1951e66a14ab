"""Bias and spread of the branching ratio, and coverage of its 95% interval, on simulated data."""

import sys
from itertools import product

import numpy as np

from benchmarks.harness import report
from tickhawk.engine import Model, Settings, simulate
from tickhawk.engine.estimation.estimator import Estimator
from tickhawk.engine.events.types import event_types
from tickhawk.engine.events.whole_file import windows
from tickhawk.engine.inference.assessment import uncertainty
from tickhawk.engine.inference.peak import Peak

SECONDS = 1800
RATIOS = (0.2, 0.5, 0.8, 0.95)
RUNS = {500: 1000, 5_000: 1000, 50_000: 300}
FIRST_SEED = 100_000
"""The interval's constants were set on seeds from 0, so those would flatter it."""

DECAYS = {"exp": (20.0,), "multiscale": (500.0, 50.0, 5.0, 0.5)}
"""Equal weights on the four make a power law over three decades, off `multiscale`'s own grid."""

TYPES = {1: "trades", 2: "sides", 6: "book"}


def truth(kernel: str, ratio: float, events: int, types: int = 1) -> Model:
    """A stationary model that gives about so many events in `SECONDS`."""
    decays = DECAYS[kernel]
    matrix = ratio * (0.4 * np.eye(types) + 0.6 / types)
    return Model.of(
        baseline=[events / SECONDS * (1 - ratio) / types] * types,
        decays=decays,
        weights=np.repeat(matrix[:, :, None] / len(decays), len(decays), axis=2),
        types=event_types(TYPES[types]).names,
    )


def study(model: Model, settings: Settings, runs: int) -> dict[str, float]:
    """Fit `runs` samples of a model, and compare with its branching ratio."""
    rows, ratio = [], model.branching_ratio
    for seed in range(FIRST_SEED, FIRST_SEED + runs):
        (window,) = windows(simulate(model, SECONDS, seed=seed).ticks(), settings).values()
        estimate = Estimator(settings).fit(window)
        found = uncertainty(Peak.near(estimate), settings)
        error = found.branching_ratio_error or np.nan
        rows.append((estimate.model.branching_ratio, error, *found.branching_ratio_interval))
    estimates, errors, low, high = np.array(rows).T
    return {
        "coverage": 100 * np.mean((low <= ratio) & (ratio <= high)),
        "bias": estimates.mean() - ratio,
        "spread": estimates.std(),
        "error": np.nanmedian(errors),
        "width": np.median(high - low),
    }


def show(name: str, found: dict[str, float], kernel: str, *, targets: bool) -> None:
    least, most = {"exp": (92, 98), "multiscale": (90, None)}[kernel] if targets else (None, None)
    width = f"median width {found['width']:.3f}"
    report(f"{name}: coverage, %", found["coverage"], width, at_least=least, at_most=most)
    spread = f"spread {found['spread']:.3f}, median standard error {found['error']:.3f}"
    limits = {"at_least": -0.03, "at_most": 0.03} if targets else {}
    report(f"{name}: bias", round(found["bias"], 3), spread, **limits)


def main(share: float = 1.0) -> None:
    """`share` scales the number of runs."""
    for kernel, (events, runs), ratio in product(DECAYS, RUNS.items(), RATIOS):
        found = study(truth(kernel, ratio, events), Settings(kernel=kernel), round(share * runs))
        show(f"{kernel}, n = {ratio}, {events:,} events", found, kernel, targets=events >= 5000)
    for events, ratio in product((5_000, 50_000), RATIOS):
        found = study(truth("exp", ratio, events), Settings(), round(share * RUNS[events] / 2))
        name = f"multiscale, n = {ratio}, {events:,} events, one true decay"
        show(name, found, "multiscale", targets=True)
    for kernel in DECAYS:
        found = study(truth(kernel, 0.0, 2000), Settings(kernel=kernel), round(share * 300))
        show(f"{kernel}, Poisson, 2,000 events", found, kernel, targets=False)
    for kernel, ratio in product(DECAYS, (0.2, 0.8)):
        others = {
            "two types": (truth(kernel, ratio, 5000, 2), {"events": "sides"}),
            "six types": (truth(kernel, ratio, 5000, 6), {"events": "book"}),
            "half-life of 5 minutes": (truth(kernel, ratio, 5000), {"half_life": 300.0}),
        }
        for name, (model, options) in others.items():
            found = study(model, Settings(kernel=kernel, **options), round(share * 200))
            show(f"{kernel}, n = {ratio}, 5,000 events, {name}", found, kernel, targets=False)


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))

"""A whole rolling replay against a loop over the fastest peer. `python -m benchmarks.rolling`"""

import contextlib
import warnings
from collections.abc import Sequence
from functools import partial

import numpy as np

from benchmarks import peers
from benchmarks.harness import best_times, market_file, report
from benchmarks.streams import simulated_times
from tickhawk.engine import Engine, Fit, Settings, Snapshot, TickBatch
from tickhawk.engine.arrays import Floats, Ints
from tickhawk.engine.ticks import SECOND
from tickhawk.replay import read

SETTINGS = Settings(events="trades", kernel="exp", diagnostics=False)
TRIAL = 20
"""Windows in a row on which the fastest peer is chosen."""


def replay(ticks: TickBatch) -> list[Fit]:
    engine = Engine(SETTINGS)
    reports = [*engine.feed(ticks), *engine.flush()]
    return [report.fit for report in reports if isinstance(report, Snapshot) and report.fit]


def seconds_in(times: Ints, fit: Fit) -> Floats:
    first, stop = times.searchsorted((fit.start, fit.end), "right")
    return (times[first:stop] - fit.start) / SECOND


def peer_loop(
    fitter: peers.Fitter, times: Ints, fits: Sequence[Fit], start: peers.Estimate | None = None
) -> list[peers.Estimate | None]:
    """Fit the engine's windows, each from the peer's last estimate; `None` where it gives up."""
    estimates: list[peers.Estimate | None] = [None] * len(fits)
    with warnings.catch_warnings(action="ignore"):
        for index, fit in enumerate(fits):
            with contextlib.suppress(ArithmeticError, RuntimeError, ValueError):
                estimates[index] = fitter(seconds_in(times, fit), fit.duration_seconds, start)
            start = estimates[index]
    return estimates


def shortfall(times: Ints, fits: Sequence[Fit], estimates: Sequence[peers.Estimate | None]) -> str:
    """Both sides' parameters under the peers' own likelihood, which knows no earlier events."""
    leads = []
    for fit, theirs in zip(fits, estimates, strict=True):
        if theirs is not None and min(theirs) > 0:
            ours = peers.as_estimate(fit.model)
            events = seconds_in(times, fit), fit.duration_seconds
            leads.append(
                peers.value_and_gradient(ours, *events) - peers.value_and_gradient(theirs, *events)
            )
    return (
        f"nats short a window: mean {np.mean(leads):.3g}, median {np.median(leads):.2g}, "
        f"least {min(leads):.2g}; gave up on {len(fits) - len(leads)}"
    )


def compare(name: str, ticks: TickBatch) -> None:
    fits, times = replay(ticks), np.unique(ticks.time)
    before, *trial = fits[len(fits) // 2 :][: TRIAL + 1]
    start = peers.as_estimate(before.model)
    loops = [partial(peer_loop, each, times, trial, start) for each in peers.FITTERS.values()]
    fastest = list(peers.FITTERS)[int(np.argmin(best_times(*loops, repeats=2)))]
    loop = partial(peer_loop, peers.FITTERS[fastest], times, fits)
    theirs, ours = best_times(loop, partial(replay, ticks), repeats=3)
    detail = f"{len(fits):,} fits in {ours:.3g} s; {fastest} {theirs:.3g} s"
    detail += f", {shortfall(times, fits, loop())}"
    report(f"Rolling `exp` replay, {name}: speed-up", theirs / ours, detail, at_least=20)


def main() -> None:
    if path := market_file("binance/spot-PEPE*"):
        batches = [item for item in read([path]) if isinstance(item, TickBatch)]
        compare("a day of PEPE", TickBatch.concatenate(batches))
    compare("12 h at 30 a second", TickBatch.of("X", simulated_times(12 * 3600 * 30)))


if __name__ == "__main__":
    main()

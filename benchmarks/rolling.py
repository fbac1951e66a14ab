"""A whole rolling replay against a loop over the fastest peer. `python -m benchmarks.rolling`"""

import contextlib
import time
import warnings
from collections.abc import Callable, Sequence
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

Fitter = Callable[[Floats, float], peers.Estimate]


def replay(ticks: TickBatch) -> list[Fit]:
    engine = Engine(SETTINGS)
    reports = [*engine.feed(ticks), *engine.flush()]
    return [report.fit for report in reports if isinstance(report, Snapshot) and report.fit]


def seconds_in(times: Ints, fit: Fit) -> Floats:
    first, stop = times.searchsorted((fit.start, fit.end), "right")
    return (times[first:stop] - fit.start) / SECOND


def peer_loop(fitter: Fitter, times: Ints, fits: Sequence[Fit]) -> list[peers.Estimate | None]:
    """Fit the windows that the engine fitted; `None` where the peer gives up."""
    estimates: list[peers.Estimate | None] = [None] * len(fits)
    with warnings.catch_warnings(action="ignore"):
        for index, fit in enumerate(fits):
            with contextlib.suppress(ArithmeticError, RuntimeError, ValueError):
                estimates[index] = fitter(seconds_in(times, fit), fit.duration_seconds)
    return estimates


def shortfall(times: Ints, fits: Sequence[Fit], estimates: Sequence[peers.Estimate | None]) -> str:
    """Both sides' parameters under the peers' own likelihood, which knows no earlier events."""
    leads = []
    for fit, theirs in zip(fits, estimates, strict=True):
        if theirs is not None and min(theirs) > 0:
            model, events = fit.model, (seconds_in(times, fit), fit.duration_seconds)
            ours = (model.baseline[0], max(model.weights.item(), 1e-12), model.decays[0])
            leads.append(
                peers.value_and_gradient(ours, *events) - peers.value_and_gradient(theirs, *events)
            )
    return f"our lead a window: mean {np.mean(leads):.3g} nats, least {min(leads):.2g}"


def compare(name: str, ticks: TickBatch) -> None:
    fits, times = replay(ticks), np.unique(ticks.time)
    loops = [partial(peer_loop, each, times, fits[::100]) for each in peers.FITTERS.values()]
    fastest = list(peers.FITTERS)[int(np.argmin(best_times(*loops, repeats=2)))]
    began = time.perf_counter()
    estimates = peer_loop(peers.FITTERS[fastest], times, fits)
    theirs = time.perf_counter() - began
    (ours,) = best_times(partial(replay, ticks), repeats=3)
    detail = f"{len(fits):,} fits in {ours:.3g} s; {fastest} {theirs:.3g} s"
    detail += f"; {shortfall(times, fits, estimates)}"
    report(f"Rolling `exp` replay, {name}: speed-up", theirs / ours, detail, at_least=30)


def main() -> None:
    if path := market_file("binance/spot-PEPE*"):
        batches = [item for item in read([path]) if isinstance(item, TickBatch)]
        compare("a day of PEPE", TickBatch.concatenate(batches))
    compare("12 h at 30 a second", TickBatch.of("X", simulated_times(12 * 3600 * 30)))


if __name__ == "__main__":
    main()

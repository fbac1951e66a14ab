"""The cost of taking ticks in, without refits and with them. `python -m benchmarks.updates`"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numba
import numpy as np

from benchmarks.harness import best_times, market_file, report
from benchmarks.streams import simulated_times
from tickhawk.engine import Engine, Settings, TickBatch
from tickhawk.engine.arrays import Ints
from tickhawk.replay import read

REPEATS = 15
RATE = 30.0


@numba.njit
def bare_recursion(time: Ints, decay: float) -> float:
    state = 0.0
    for m in range(1, len(time)):
        state = (state + decay) * math.exp(-decay * 1e-9 * (time[m] - time[m - 1]))
    return state


@numba.njit
def trivial(symbol: str, time: int) -> int:
    return time


@numba.njit
def trivial_kernel(memory: Any, when: int, code: int) -> int:
    return code


def running(held: int, size: int, *, diagnostics: bool = True) -> tuple[Engine, Iterator[Ints]]:
    """A fitted engine whose full window holds about `held` events, and the times that come next."""
    settings = Settings(
        kernel="exp",
        window=held / RATE,
        refit=None,
        min_events=held // 2,
        max_window_events=2 * held,
    )
    times = simulated_times(2 * held + REPEATS * size, RATE)
    engine = Engine(replace(settings, diagnostics=diagnostics))
    engine.update("X", times[: 2 * held])
    assert engine.snapshot("X").status == "ready"
    assert 0.5 < engine.snapshot("X").window_events / held < 2
    return engine, iter(times[2 * held :].reshape(REPEATS, size))


def in_batches(size: int, *, diagnostics: bool) -> Callable[[], object]:
    engine, times = running(54_000, size, diagnostics=diagnostics)
    batches = iter([TickBatch.of("X", part) for part in times])
    return lambda: engine.feed(next(batches))


def one_by_one(update: Callable[[str, int], object], times: Iterator[Ints]) -> Callable[[], None]:
    lists = iter([part.tolist() for part in times])

    def work() -> None:
        for when in next(lists):
            update("X", when)

    return work


def with_defaults(name: str, ticks: TickBatch) -> None:
    """All that a user gets unasked: `multiscale`, a refit every 30 s, and the diagnostics."""

    def replay() -> int:
        engine = Engine()
        engine.feed(ticks)
        engine.flush()
        return engine.totals.events

    events = replay()
    (seconds,) = best_times(replay, repeats=3)
    detail = f"{events:,} events in {seconds:.3g} s"
    report(f"Default settings, {name}: µs an event", seconds / events * 1e6, detail)


def main() -> None:
    size = 1_000_000
    times = simulated_times(size, RATE)
    bare_recursion(times, 5.0)
    works = [in_batches(size, diagnostics=on) for on in (False, True)]
    taken = best_times(*works, lambda: bare_recursion(times, 5.0), repeats=REPEATS)
    *batches, bare = (_ns(seconds / size) for seconds in taken)
    for ours, name in zip(batches, ("window and scoring", "burst detection too"), strict=True):
        detail = f"{ours:.3g} ns an event; bare loop {bare:.3g} ns"
        report(f"Batch update with {name}, over the bare recursion", ours / bare, detail, at_most=2)

    size = 50_000
    small, large, usual = (running(held, size) for held in (1000, 1_000_000, 54_000))
    trivial("X", 1)
    works = [one_by_one(engine.update, parts) for engine, parts in (small, large, usual)]
    works.append(one_by_one(trivial, iter(np.zeros((REPEATS, size), np.int64))))
    memory = usual[0]._streams["X"].tracker.memory
    trivial_kernel(memory, 1, 0)

    def kernel_calls() -> None:
        for when in range(size):
            trivial_kernel(memory, when, 0)

    taken = best_times(*works, kernel_calls, repeats=REPEATS)
    few, many, ours, *calls = (_ns(seconds / size) for seconds in taken)
    # numba is slow to unpack a string, so the second baseline is the harder one.
    for call, arguments in zip(calls, ("the caller's", "the kernel's"), strict=True):
        name = f"One tick, over a trivial numba call with {arguments} arguments"
        report(name, ours / call, f"{ours:.0f} ns; the call {call:.0f} ns", at_most=5)
    detail = f"{many:.0f} ns and {few:.0f} ns"
    name = "One tick, window of 1,000,000 over 1,000"
    report(name, many / few, detail, at_least=0.8, at_most=1.2)

    with_defaults("4 h at 30 a second", TickBatch.of("X", simulated_times(4 * 3600 * 30)))
    if path := market_file("binance/spot-PEPE*"):
        batches = [item for item in read([path]) if isinstance(item, TickBatch)]
        with_defaults("a day of PEPE", TickBatch.concatenate(batches))


def _ns(seconds: float) -> float:
    return seconds * 1e9


if __name__ == "__main__":
    main()

"""Time and memory as windows and symbols grow. `python -m benchmarks.scaling`"""

import tracemalloc
from collections.abc import Callable
from functools import partial

import numpy as np

from benchmarks.harness import best_times, report
from benchmarks.streams import simulated_times
from tickhawk.engine import Engine, Settings, TickBatch, precompile

SECONDS = 900
WINDOW = 300.0


def replay(settings: Settings, batches: list[TickBatch]) -> Engine:
    engine = Engine(settings)
    for batch in batches:
        engine.feed(batch)
    return engine


def feed(rate: float, symbols: int = 1, types: int = 1) -> list[TickBatch]:
    """Three windows' worth of ticks, in a batch for each symbol and 10 s."""
    random, batches = np.random.default_rng(0), []
    for symbol in range(symbols):
        times = simulated_times(round(rate * SECONDS), rate, seed=symbol)
        type = random.integers(types, size=len(times))
        ticks = TickBatch.of(f"S{symbol}", times, type // 2, type % 2 + 1)
        step = round(10 * rate)
        batches += [ticks[start : start + step] for start in range(0, len(times), step)]
    return sorted(batches, key=lambda batch: batch.time[0])


def memory(work: Callable[[], Engine]) -> tuple[int, int, int]:
    """The bytes that the engine keeps, the most that it took, and the events in its windows."""
    tracemalloc.start()
    engine = work()
    kept, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return kept, peak, sum(engine.snapshot(symbol).window_events for symbol in engine.symbols)


def tenfold(name: str, small: list[TickBatch], large: list[TickBatch]) -> None:
    works = [partial(replay, Settings(window=WINDOW), batches) for batches in (small, large)]
    less, more = best_times(*works, repeats=3)
    report(f"Ten times {name}: time", more / less, f"{less:.3g} s and {more:.3g} s", at_most=12)
    less, more = (memory(work)[1] / 1e6 for work in works)
    detail = f"{less:.3g} MB and {more:.3g} MB"
    report(f"Ten times {name}: peak memory", more / less, detail, at_most=12)


def main() -> None:
    precompile()
    tenfold("the window's events", feed(100), feed(1000))
    tenfold("the symbols", feed(10, symbols=10), feed(10, symbols=100))
    for events, kernel, types in (("trades", "exp", 1), ("book", "multiscale", 6)):
        settings = Settings(events=events, kernel=kernel, window=WINDOW)
        precompile(settings)
        kept, peak, held = memory(partial(replay, settings, feed(1000, types=types)))
        detail = f"{held:,} events; {peak / held:.0f} at the peak"
        name = f"Bytes a window event, `{kernel}`, `{events}`"
        report(name, kept / held, detail, at_most=64)


if __name__ == "__main__":
    main()

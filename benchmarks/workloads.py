"""What `benchmarks.release` times. It runs under both versions, so it uses the public API alone.

To add a workload, write a function that prepares it and gives back the work, and name it with
`@workload`. The work is called once untimed, and must cost the same each time.
"""

import itertools
import os
import resource
import subprocess
import sys
import time
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from tickhawk.engine import Engine, Model, Settings, TickBatch, fit, simulate
from tickhawk.replay import read

Work = Callable[[], object]

WORKLOADS: dict[str, Callable[[], Work]] = {}

AAPL, AMZN, PEPE = "lobster/AAPL*", "lobster/AMZN*", "binance/spot-PEPE*"
PLAIN_EXP = {"kernel": "exp", "diagnostics": False}
EACH_SECOND = {"refit": 1, "diagnostics": False}
HOUR = 3600 * 30
"""Simulated events in an hour."""


def workload(name: str) -> Callable[[Callable[[], Work]], Callable[[], Work]]:
    return partial(WORKLOADS.setdefault, name)


@cache
def simulated(events: int) -> TickBatch:
    """30 events a second with n = 0.7 and a decay of 5. numpy draws them, alike for both sides."""
    random, seconds = np.random.default_rng(1), 1.1 * events / 30
    generations = [random.uniform(0, seconds, round(9 * seconds))]
    while len(parents := generations[-1]):
        children = np.repeat(parents, random.poisson(0.7, len(parents)))
        generations.append(children + random.exponential(1 / 5, len(children)))
    times = np.unique((np.concatenate(generations) * 1e9).astype(np.int64))
    return TickBatch.of("X", 1_700_000_000 * 10**9 + times[:events])


@cache
def recorded(pattern: str) -> TickBatch:
    paths = sorted(Path(os.environ.get("TICKHAWK_TEST_DATA", "market-data")).glob(pattern))
    if not paths:
        raise FileNotFoundError(f"needs {pattern} under TICKHAWK_TEST_DATA")
    return TickBatch.concatenate([item for item in read(paths[0]) if isinstance(item, TickBatch)])


def fitting(ticks: TickBatch, **options: Any) -> Work:
    return partial(fit, ticks, Settings(**options))


def replaying(ticks: TickBatch, **options: Any) -> Work:
    def work() -> None:
        engine = Engine(Settings(**options))
        engine.feed(ticks)
        engine.flush()

    return work


WORKLOADS |= {
    "fit-exp": lambda: fitting(simulated(100_000), **PLAIN_EXP),
    "fit-book-aapl": lambda: fitting(recorded(AAPL), events="book", diagnostics=False),
    "fit-least-squares": lambda: fitting(simulated(100_000), loss="least-squares", **PLAIN_EXP),
    "fit-exp-link": lambda: fitting(simulated(10_000), link="exp", **PLAIN_EXP),
    "rolling-exp-pepe": lambda: replaying(recorded(PEPE), events="trades", **PLAIN_EXP),
    "rolling-exp-simulated": lambda: replaying(simulated(4 * HOUR), **PLAIN_EXP),
    "rolling-exp-book-amzn": lambda: replaying(recorded(AMZN), events="book", kernel="exp"),
    "default-trades-amzn": lambda: replaying(recorded(AMZN)),
    "default-book-amzn": lambda: replaying(recorded(AMZN), events="book"),
    "default-book-aapl": lambda: replaying(recorded(AAPL), events="book"),
    "each-second-book-aapl": lambda: replaying(recorded(AAPL), events="book", **EACH_SECOND),
    "each-second-simulated": lambda: replaying(simulated(HOUR), **EACH_SECOND),
    "default-simulated": lambda: replaying(simulated(HOUR)),
}


def _frozen(size: int) -> tuple[Engine, Callable[[], Any]]:
    """A fitted `exp` engine with refits off, and a source of its next `size` times."""
    times = simulated(HOUR + size).time
    engine = Engine(Settings(kernel="exp", refit=None, min_events=HOUR // 4))
    engine.update("X", times[:HOUR])
    shifts = itertools.count(0, int(times[-1] - times[HOUR - 1]))
    return engine, lambda: times[HOUR:] + next(shifts)


@workload("update-batch")
def _update_batch() -> Work:
    engine, more = _frozen(1_000_000)
    return lambda: engine.update("X", more())


@workload("update-one-tick")
def _update_one_tick() -> Work:
    engine, more = _frozen(20_000)

    def work() -> None:
        for when in more().tolist():
            engine.update("X", when)

    return work


def _running() -> Engine:
    engine = Engine()
    engine.feed(simulated(HOUR))
    return engine


@workload("snapshot")
def _snapshot() -> Work:
    engine = _running()
    # Each is for a new time, as in a service, so that no cache can answer.
    times = itertools.count(engine.last_event_time("X"), 1000)
    return lambda: engine.snapshot("X", next(times))


@workload("save")
def _save() -> Work:
    return partial(_running().save, "X")


@workload("load")
def _load() -> Work:
    return partial(Engine().load, "X", _running().save("X"))


@workload("simulate-one-type")
def _simulate_one_type() -> Work:
    return partial(simulate, Model.of(baseline=9, decays=5, weights=0.7), 10_000, seed=1)


@workload("simulate-six-types")
def _simulate_six_types() -> Work:
    weights = np.full((6, 6, 4), 0.7 / 24)
    model = Model.of(baseline=np.ones(6), decays=[1000, 100, 10, 1], weights=weights)
    return partial(simulate, model, 5000, seed=1)


@workload("start-up")
def _start_up() -> Work:
    folder = TemporaryDirectory()
    np.savetxt(Path(folder.name, "X.csv"), simulated(1500).time, "%d", header="time", comments="")
    line = [sys.executable, "-m", "tickhawk.cli", "replay", "X.csv"]
    return lambda: subprocess.run(line, cwd=folder.name, capture_output=True, check=True)


def _cpu_seconds() -> float:
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def turn(work: Work) -> float:
    """CPU seconds a call, over at least a tenth of a second: the clock is too rough for less."""
    start, calls = _cpu_seconds(), 0
    while (taken := _cpu_seconds() - start) < 0.1:
        work()
        calls += 1
    return taken / calls


def serve() -> None:
    """For each name on stdin, print the seconds of one turn, or why it cannot run."""

    @cache
    def prepared(name: str) -> Work:
        work = WORKLOADS[name]()
        work()  # Compiling is not timed.
        return work

    for line in sys.stdin:
        try:
            print(turn(prepared(line.strip())), flush=True)
        except FileNotFoundError as error:
            print(error, flush=True)


if __name__ == "__main__":
    serve()

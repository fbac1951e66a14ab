"""Compile, or load from numba's cache, every kernel that some settings will need."""

from dataclasses import replace

import numpy as np

from tickhawk.engine.engine import Engine
from tickhawk.engine.settings import Settings
from tickhawk.engine.ticks import SECOND, Outage


def precompile(settings: Settings | None = None) -> None:
    """Run a small clustered stream through an engine, so that no tick waits for the compiler."""
    rehearsal = replace(
        settings or Settings(),
        events="trades",
        groups={},
        window=120.0,
        refit=60.0,
        min_events=200,
        max_window_events=1000,
        half_life=None,
    )
    random = np.random.default_rng(0)
    parents = random.uniform(0, 200, 400)
    children = parents[::2] + random.exponential(0.05, 200)
    times = np.sort(np.append(parents, children) * SECOND).astype(np.int64)
    engine = Engine(rehearsal)
    engine.update("rehearsal", times[:-1])
    engine.feed(Outage())
    engine.update("rehearsal", int(times[-1]))
    engine.snapshot("rehearsal")

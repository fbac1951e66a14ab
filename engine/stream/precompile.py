"""Compile, or load from numba's cache, every kernel that some settings will need."""

from dataclasses import replace

import numpy as np

from tickhawk.engine.estimation.quadratic import bounded_step
from tickhawk.engine.settings import Settings
from tickhawk.engine.stream.engine import Engine
from tickhawk.engine.ticks import SECOND, Outage, Side


def precompile(settings: Settings | None = None, *, traces: bool = False) -> None:
    """Run a small clustered stream through an engine, so that no tick waits for the compiler.

    With `traces`, no chart waits for it either.
    """
    settings = settings or Settings()
    if settings.stationary:
        # No fit below meets the constraint. These load all that a constrained fit needs.
        bounded_step(np.eye(1), np.ones(1), np.zeros(1))
        precompile(replace(settings, stationary=False, loss="least-squares", method="newton"))
    several = settings.events in ("sides", "book") or bool(settings.groups)
    small = replace(
        settings,
        events="sides" if several else "trades",
        groups={},
        window=120.0,
        refit=60.0,
        min_events=200,
        max_window_events=1000,
        half_life=None,
        decays=(20.0,) if settings.decays else (),
        horizons=(1.0,),
        ceiling=None,
        session=None,
        since=None,
        until=None,
        merge=1e-9 if settings.merge or settings.since is not None else 0.0,
    )
    random = np.random.default_rng(0)
    parents = 200 * random.uniform(0, 1, 400) ** 2  # A falling rate takes the floor's kernels.
    children = parents[::2] + random.exponential(0.05, 200)
    times = np.sort(np.append(parents, children) * SECOND).astype(np.int64)
    sides = random.integers(Side.BUY, Side.SELL + 1, len(times))
    engine = Engine(small)
    engine.update("sample", times[:300], side=sides[:300])
    engine.feed(Outage())  # A window that holds one takes the general kernels.
    engine.update("sample", times[300:-1], side=sides[300:-1])
    engine.update("sample", int(times[-1]), side="buy")
    engine.snapshot("sample")
    engine.snapshot("sample", int(times[-1]) + 100 * SECOND)
    if traces:
        engine.trace("sample", 1.0, 1)

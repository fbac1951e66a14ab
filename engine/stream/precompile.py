"""Compile, or load from numba's cache, every kernel that some settings will need."""

from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial

from tickhawk.engine.events.translator import may_need_translator, needs_translator
from tickhawk.engine.jit.parallel import Task, in_parallel
from tickhawk.engine.model import Model
from tickhawk.engine.settings import Settings, or_defaults
from tickhawk.engine.simulation import simulate, simulate_counts
from tickhawk.engine.stream import rehearsals
from tickhawk.engine.stream.engine import Engine
from tickhawk.engine.ticks import SECOND, Outage


def precompile(settings: Settings | None = None, *, traces: bool = False) -> None:
    """Run a small clustered stream through an engine, so that no tick waits for the compiler.

    With `traces`, no chart waits for it either.
    """
    settings = or_defaults(settings)
    with compiling_ahead(settings):
        precompile_feed(settings, traces=traces)
        # `Engine.forecast` draws paths of its own.
        simulate_counts(Model.of(baseline=1, decays=1, weights=0.5), [1], paths=1)
        if needs_translator(settings):
            return  # Its single ticks go as batches.
        engine = Engine(rehearsals.scaled_down(settings))
        for when in rehearsals.sample().time[:2].tolist():
            engine.update("sample", when, side="buy")


def precompile_feed(settings: Settings, *, traces: bool = False) -> None:
    """`precompile` for a caller that gives batches to `Engine.feed`, and never a single tick."""
    with compiling_ahead(settings):
        engine, ticks = Engine(rehearsals.scaled_down(settings)), rehearsals.sample()
        engine.feed(ticks[:300])
        engine.feed(Outage())  # A window that holds one takes the general kernels.
        engine.feed(ticks[300:])
        engine.snapshot("sample")
        engine.snapshot("sample", int(ticks.time[-1]) + 100 * SECOND)
        rehearsals.large_refit(settings)
        if settings.diagnostics:
            rehearsals.levels()
        rehearsals.readings(rehearsals.scaled_down(settings))
        if may_need_translator(settings):
            rehearsals.translation()
        if traces:
            engine.trace("sample", 1.0, 1)
        if settings.stationary:
            # No fit above meets the constraint. These load all that a constrained fit needs.
            rehearsals.constrained_step()
            free = replace(settings, stationary=False, loss="least-squares", method="newton")
            precompile_feed(free)


def compiling_ahead(settings: Settings, *, streaming: bool = True) -> AbstractContextManager[None]:
    """If the block has to compile, the spare cores start on the kernels that it will need next."""
    return in_parallel(rehearsals.side_tasks(settings, streaming=streaming))


def engine_tasks() -> list[Task]:
    """Between them they call every kernel of the engine, in every form that it takes."""
    streams = [
        Settings(),
        Settings(events="sides", merge=1e-9),
        Settings(link="exp"),
        Settings(kernel="exp"),
        Settings(kernel="exp", events="sides", stationary=True),
        Settings(events="price", context=True),
    ]
    fits = [Settings(), Settings(kernel="nonparametric"), Settings(context=True)]
    return [
        *(partial(precompile, settings, traces=True) for settings in streams),
        *(partial(rehearsals.whole_fit, settings) for settings in fits),
        partial(simulate, Model.of(baseline=1, decays=1, weights=0.5), 1),
    ]

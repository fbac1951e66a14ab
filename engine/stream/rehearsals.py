"""Small made-up work, each piece of which reaches some kernels without needing the rest.

That lets processes compile them side by side. A kernel that no piece reaches is compiled when it
is first called.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from tickhawk.engine.arrays import Ints, Mask
from tickhawk.engine.estimation.estimator import in_singles
from tickhawk.engine.estimation.free_baseline import FreeBaseline
from tickhawk.engine.estimation.newton import maximise
from tickhawk.engine.estimation.objective import Objective, Point
from tickhawk.engine.estimation.quadratic import bounded_step
from tickhawk.engine.estimation.terms import Terms
from tickhawk.engine.events.translator import Translator
from tickhawk.engine.events.types import event_types
from tickhawk.engine.events.window import Window
from tickhawk.engine.inference.fitting import fit
from tickhawk.engine.jit.parallel import Task
from tickhawk.engine.model import Model
from tickhawk.engine.model.evaluation import residuals
from tickhawk.engine.model.results import Fit
from tickhawk.engine.monitor.bursts import recent
from tickhawk.engine.monitor.forecast import forecast, simulate_spreads, unknown_spreads
from tickhawk.engine.monitor.level import slow_level
from tickhawk.engine.monitor.tracker import Tracker
from tickhawk.engine.settings import Settings
from tickhawk.engine.stream.doubles import is_doubled
from tickhawk.engine.ticks import SECOND, Side, TickBatch


def sample() -> TickBatch:
    """600 clustered trades in 200 seconds."""
    random = np.random.default_rng(0)
    parents = 200 * random.uniform(0, 1, 400) ** 2  # A falling rate takes the floor's kernels.
    children = parents[::2] + random.exponential(0.05, 200)
    times = np.sort(np.append(parents, children) * SECOND).astype(np.int64)
    sides = random.integers(Side.BUY, Side.SELL + 1, len(times))
    prices = np.cumsum(2.0 * sides - 3)
    return TickBatch.of("sample", 1_700_000_000 * SECOND + times, side=sides, price=prices)


def scaled_down(settings: Settings) -> Settings:
    """Settings that suit the sample, and take the same kernels."""
    several = settings.events in ("sides", "book") or bool(settings.groups)
    return replace(
        settings,
        events="price" if settings.events == "price" else "sides" if several else "trades",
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


def side_tasks(settings: Settings, *, streaming: bool) -> list[Task]:
    """What a fit or a stream comes to last, and so what is best left to other processes."""
    small = scaled_down(settings)
    tasks: list[Task] = [partial(_steps, small.fits_decay)]
    if settings.diagnostics:
        tasks += [_residuals, levels]
    if streaming:
        tasks += [partial(readings, small), partial(large_refit, small)]
    return [*tasks, _pass, partial(whole_fit, small)]


def large_refit(settings: Settings) -> None:
    """What a window of many events adds."""
    if in_singles(settings):
        _pass(single=True)
        constrained_step()


def whole_fit(settings: Settings) -> None:
    fit(sample(), settings)


def translation() -> None:
    ticks = sample()
    Translator(Settings(events="price"), ()).take(ticks, ticks.kind)


def constrained_step() -> None:
    bounded_step(np.eye(1), np.ones(1), np.zeros(1))


def _window(types: tuple[str, ...] = ("trade",)) -> Window:
    time = sample().time
    codes = (np.arange(len(time)) % len(types)).astype(np.uint8)
    return Window(time, codes, types, int(time[0]), int(time[-1]))


def _model(types: tuple[str, ...] = ("trade",)) -> Model:
    weights = np.full((len(types), len(types)), 0.1)
    return Model.of(baseline=np.ones(len(types)), decays=1, weights=weights, types=types)


class _Level(Objective):
    """It has no pass to wait for."""

    compiled = False

    def fill(self, terms: Terms, point: Point, work: Ints, playing: Mask) -> None:
        terms.value[:], terms.slope[:], terms.curvature[:], terms.cost[:] = 0, 0, 1, 1


def _steps(fits_decay: bool) -> None:
    maximise(_Level(_window()), np.ones(1), bounds=(0.5, 2.0) if fits_decay else None)


def _pass(*, single: bool = False) -> None:
    objective = Objective(_window(), single=single)
    objective.terms(objective.start(np.ones(1), None))


def levels() -> None:
    FreeBaseline(_window(), bins=2, stiffness=np.ones(1)).climb_levels(np.ones(1, np.int64))


def _residuals() -> None:
    residuals(_model(), _window())
    constrained_step()


def readings(settings: Settings) -> None:
    tracker = Tracker(event_types(settings.events), settings)
    window, model = _window(tracker.types.names), _model(tracker.types.names)
    events = tuple(window.counts.tolist())
    fitted = Fit(model, "exp", events, 0, SECOND, 1.0, 0.0, 0.1, 1, ("past_critical",))
    tracker.install(fitted)
    if settings.diagnostics:
        level = slow_level(fitted, window)
        simulate_spreads(fitted, level, (1.0,), unknown_spreads(1, len(events)))
        forecast(tracker, level, 0, (1.0,), 0, 0)
        recent(tracker.heads, tracker.residuals, 0, 0.0)
    is_doubled(window.time, window.type, len(events))
    tracker.read(0)
    tracker.elapse(1)

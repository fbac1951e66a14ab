"""The event streams that the engine's benchmarks run on."""

from tickhawk.engine import Fit, Model, Settings, TickBatch, simulate
from tickhawk.engine.arrays import Ints
from tickhawk.engine.estimation.estimator import Estimator
from tickhawk.engine.events.whole_file import windows
from tickhawk.engine.events.window import Window
from tickhawk.engine.inference.fitting import describe


def simulated_times(events: int, rate: float = 30.0, seed: int = 1) -> Ints:
    """Distinct ns times of a one-type process with n = 0.7, a decay of 5 and this mean rate."""
    model = Model.of(baseline=0.3 * rate, decays=5.0, weights=0.7)
    run = simulate(model, (1.05 * events + 1000) / rate, seed=seed, max_events=2 * events + 5000)
    return run.ticks("X").time[:events]


def only_window(ticks: TickBatch, settings: Settings) -> Window:
    """All the events of the one symbol in `ticks`."""
    (window,) = windows(ticks, settings).values()
    return window


def estimate(window: Window, settings: Settings, earlier: Estimator | None = None) -> Fit:
    """A fit with no diagnostics: cold, or going on from a copy of an `earlier` estimator."""
    return describe((earlier.copy() if earlier else Estimator(settings)).fit(window))

"""One fit, cold and warm, against the other packages. `python -m benchmarks.fits`"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks import peers
from benchmarks.harness import best_times, market_file, report
from benchmarks.streams import estimate, only_window, simulated_times
from tickhawk.engine import Fit, Settings, TickBatch, fit
from tickhawk.engine.arrays import Floats
from tickhawk.engine.estimation.estimator import Estimator
from tickhawk.engine.estimation.objective import Objective
from tickhawk.engine.events.whole_file import windows
from tickhawk.engine.events.window import Window
from tickhawk.engine.ticks import SECOND
from tickhawk.replay import read

EVENTS = 100_000
ROUNDING = 1e-6
"""Log-likelihoods closer than this, in nats, are equal."""


def one_type() -> None:
    settings = Settings(kernel="exp", diagnostics=False)
    times = simulated_times(EVENTS + EVENTS // 50, rate=1.67)
    ticks = TickBatch.of("X", times[-EVENTS:])
    window = only_window(ticks, settings)
    earlier = Estimator(settings)
    earlier.fit(only_window(TickBatch.of("X", times[:EVENTS]), settings))
    seconds, end = (window.time - window.start) / SECOND, window.duration

    warm = partial(estimate, window, settings, earlier)
    name = "`exp`, 100,000 events"
    race = partial(_race, seconds=seconds, end=end)
    race(f"{name}: cold fit", lambda: fit(ticks, settings)["X"], None, target=20)
    race(f"{name}: refit at 2% new", warm, peers.as_estimate(earlier.model), target=100)

    model = warm().model
    objective = Objective(window)
    rust = partial(peers.value_and_gradient, peers.as_estimate(model), seconds, end)
    own = partial(objective.terms, objective.point(model), in_decay=True)
    assert abs(own().value[0] - rust()) < ROUNDING
    own_time, rust_time = best_times(own, rust, repeats=30)
    detail = f"{_ms(own_time)} with the Hessian; hawkes-rs {_ms(rust_time)} without"
    report(f"{name}: value and gradient, speed-up", rust_time / own_time, detail, at_least=6)


def _race(
    name: str,
    ours: Callable[[], Fit],
    start: peers.Estimate | None,
    *,
    seconds: Floats,
    end: float,
    target: float,
) -> None:
    """Our fit against the fastest peer's from `start`, however far short that peer stops."""
    reached = ours().log_likelihood
    fitters = {peer: partial(each, seconds, end, start) for peer, each in peers.FITTERS.items()}
    short = {
        peer: reached - peers.value_and_gradient(fitter(), seconds, end)
        for peer, fitter in fitters.items()
    }
    assert min(short.values()) >= -ROUNDING, f"a peer passed our log-likelihood: {short}"
    taken = dict(zip(fitters, best_times(*fitters.values(), repeats=3), strict=True))
    fastest = min(taken, key=taken.__getitem__)
    taken[fastest], own = best_times(fitters[fastest], ours, repeats=15)
    each = (f"{peer} {_ms(taken[peer])}, {short[peer]:.2g} nats short" for peer in fitters)
    report(f"{name}, speed-up", taken[fastest] / own, "; ".join([_ms(own), *each]), at_least=target)


def six_types() -> None:
    if not (path := market_file("lobster/AAPL*")):
        return
    settings = Settings(events="book", diagnostics=False)
    (window,) = windows(read([path]), settings).values()
    earlier = Estimator(settings)
    earlier.fit(_without_last(window, 30 * SECOND))
    cold, warm = partial(estimate, window, settings), partial(estimate, window, settings, earlier)
    found = cold()
    assert abs(warm().log_likelihood - found.log_likelihood) < ROUNDING
    seconds = (window.time - window.start) / SECOND
    by_type = [seconds[window.type == type] for type in range(len(window.types))]
    goal = found.log_likelihood - ROUNDING
    tick = partial(peers.drive_tick, by_type, window.duration, found.model.decays, goal)
    assert np.array_equal(earlier.model.decays, found.model.decays)
    warm_tick = partial(tick, earlier.model)
    *tick_times, cold_time, warm_time = best_times(tick, warm_tick, cold, warm)
    name = f"`multiscale`, six types, {len(window.time):,} events"
    for work, peer, theirs, own, target in (
        ("cold fit", tick, tick_times[0], cold_time, 10),
        ("refit at 30 s new", warm_tick, tick_times[1], warm_time, None),
    ):
        short = found.log_likelihood - peer()
        assert short >= -ROUNDING
        detail = f"{_ms(own)}; tick {_ms(theirs)}, {short:.2g} nats short"
        report(f"{name}: {work}, speed-up", theirs / own, detail, at_least=target)
    detail = f"{_ms(warm_time)} in {warm().iterations} passes; cold {found.iterations}"
    report(f"{name}: refit at 30 s new, over cold", cold_time / warm_time, detail, at_least=5)


def _without_last(window: Window, span: int) -> Window:
    stop = int(np.searchsorted(window.time, window.end - span))
    return replace(window, time=window.time[:stop], type=window.type[:stop], end=window.end - span)


def _ms(seconds: float) -> str:
    return f"{seconds * 1e3:.3g} ms"


def main() -> None:
    one_type()
    six_types()


if __name__ == "__main__":
    main()

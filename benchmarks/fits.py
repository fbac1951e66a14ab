"""One fit, cold and warm, against the other packages. `python -m benchmarks.fits`"""

from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks import peers
from benchmarks.harness import best_times, market_file, report
from benchmarks.streams import only_window, simulated_times
from tickhawk.engine import Settings, TickBatch, fit
from tickhawk.engine.fitting.estimate import estimate
from tickhawk.engine.fitting.likelihood import Likelihood, Parameters
from tickhawk.engine.ticks import SECOND
from tickhawk.engine.whole import windows
from tickhawk.engine.window import Window
from tickhawk.replay import read

EVENTS = 100_000
ROUNDING = 1e-6
"""Log-likelihoods closer than this, in nats, are equal."""


def one_type() -> None:
    settings = Settings(kernel="exp", diagnostics=False)
    times = simulated_times(EVENTS + EVENTS // 50, rate=1.67)
    ticks = TickBatch.of("X", times[-EVENTS:])
    window = only_window(ticks, settings)
    earlier = fit(TickBatch.of("X", times[:EVENTS]), settings)["X"]
    seconds, end = (window.time - window.start) / SECOND, window.duration

    cold, warm = partial(fit, ticks, settings), partial(estimate, window, settings, earlier)
    ours = min(cold()["X"].log_likelihood, warm().log_likelihood)
    fitters = {name: partial(fitter, seconds, end) for name, fitter in peers.FITTERS.items()}
    for name, fitter in fitters.items():
        theirs = peers.value_and_gradient(fitter(), seconds, end)
        assert ours >= theirs - ROUNDING, f"{name} reached {theirs}, above our {ours}"
    taken = dict(zip(fitters, best_times(*fitters.values(), repeats=2), strict=True))
    fastest = min(taken, key=taken.__getitem__)
    peer, cold_time, warm_time = best_times(fitters[fastest], cold, warm, repeats=15)
    others = ", ".join(f"{name} {_ms(time)}" for name, time in taken.items() if name != fastest)
    detail = f"{_ms(cold_time)}; {fastest} {_ms(peer)}, {others}"
    name = "`exp`, 100,000 events"
    report(f"{name}: cold fit, speed-up", peer / cold_time, detail, at_least=20)
    detail = f"{_ms(warm_time)}; {fastest} {_ms(peer)}"
    report(f"{name}: refit at 2% new, speed-up", peer / warm_time, detail, at_least=100)

    model = warm().model
    point = Parameters(model.baseline[:, None], model.decays, model.weights)
    estimated = (model.baseline[0], model.weights.item(), model.decays[0])
    rust = partial(peers.value_and_gradient, estimated, seconds, end)
    own = partial(Likelihood(window).derivatives, point, in_decay=True)
    assert abs(own().value - rust()) < ROUNDING
    own_time, rust_time = best_times(own, rust, repeats=30)
    detail = f"{_ms(own_time)} with the Hessian; hawkes-rs {_ms(rust_time)} without"
    report(f"{name}: value and gradient, speed-up", rust_time / own_time, detail, at_least=6)


def six_types() -> None:
    if not (path := market_file("lobster/AAPL*")):
        return
    settings = Settings(events="book", diagnostics=False)
    (window,) = windows(read([path]), settings).values()
    earlier = estimate(_without_last(window, 30 * SECOND), settings)
    cold, warm = partial(estimate, window, settings), partial(estimate, window, settings, earlier)
    found = cold()
    assert abs(warm().log_likelihood - found.log_likelihood) < ROUNDING
    seconds = (window.time - window.start) / SECOND
    by_type = [seconds[window.type == type] for type in range(len(window.types))]
    goal = found.log_likelihood - ROUNDING
    tick = partial(peers.drive_tick, by_type, window.duration, found.model.decays, goal)
    assert tick() <= found.log_likelihood + ROUNDING
    tick_time, cold_time, warm_time = best_times(tick, cold, warm)
    name = f"`multiscale`, six types, {len(window.time):,} events"
    detail = f"{_ms(cold_time)}; tick {_ms(tick_time)}"
    report(f"{name}: cold fit, speed-up", tick_time / cold_time, detail, at_least=10)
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

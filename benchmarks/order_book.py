"""Events from quotes, the price's variance and `--context`, on recorded files.

`python -m benchmarks.order_book neural [AMZN|ESH4]` trains the neural rival instead.
"""

import copy
import sys
from dataclasses import replace

import numpy as np

from benchmarks.harness import best_times, market_file, report
from tickhawk.engine import Engine, Model, Settings, TickBatch, simulate
from tickhawk.engine.events.whole_file import windows
from tickhawk.engine.model.results import Scores
from tickhawk.replay import ReadOptions, read

FILES = {
    "AMZN": ("lobster/LOBSTER*AMZN*.zip", "book", 0.22),
    "ESH4": ("databento/esh4*", "book", 0.15),
    "PEPE": ("binance/spot-PEPE*", "sides", 0.06),
}
_TRAINED_SHARE = 0.6
_ONLINE_RATES = (1e-3, 2e-3)


def ticks_of(name: str) -> TickBatch | None:
    if (path := market_file(FILES[name][0])) is None:
        return None
    items = read([path], ReadOptions(book=True))
    return TickBatch.concatenate([item for item in items if isinstance(item, TickBatch)])


def replay(ticks: TickBatch, settings: Settings) -> Scores:
    engine = Engine(settings)
    for start in range(0, len(ticks), 8192):
        engine.feed(ticks[start : start + 8192])
    engine.flush()
    return engine.scores(ticks.symbols[0])


def context_cost(ticks: TickBatch) -> tuple[float, float]:
    """Seconds an event with and without it, under one frozen fit, so that no refit blurs them."""
    plain = Settings(events="book", refit=None, min_events=5000, diagnostics=False)
    both = replace(plain, context=True), plain
    events = replay(ticks, plain).scored_events
    own, without = best_times(*(lambda one=one: replay(ticks, one) for one in both), repeats=15)
    return own / events, without / events


def gains() -> None:
    for name, (_, events, target) in FILES.items():
        if (ticks := ticks_of(name)) is None:
            continue
        plain = Settings(events=events)
        own, without = replay(ticks, replace(plain, context=True)), replay(ticks, plain)
        detail = f"{without.log_likelihood_per_event:.3f} to {own.log_likelihood_per_event:.3f}"
        report(f"{name}: context's gain, nats an event", own.context_gain, detail, at_least=target)
        limit, detail = 0.025 if name == "AMZN" else None, f"{without.ks_statistic:.3f} without"
        report(f"{name}: KS with context", own.ks_statistic, detail, at_most=limit)
        if events == "book":
            bare = TickBatch(
                ticks.time, ticks.symbols, None, ticks.kind, ticks.side, size=ticks.size
            )
            gain = replay(bare, replace(plain, context=True, diagnostics=False)).context_gain
            report(f"{name}: the gain with no book", gain)
            cost = np.subtract(*context_cost(ticks)) * 1e6
            (total,) = best_times(lambda: replay(ticks, plain), repeats=1)  # noqa: B023
            total *= 1e6 / own.scored_events
            detail = f"the plain replay takes {total:.0f} µs"
            report(f"{name}: context's µs an event", cost, detail, at_most=max(1.5, total / 4))
        else:
            noise = np.random.default_rng(0).integers(0, 10**6, len(ticks))
            firsts = ticks.time.searchsorted(ticks.time)
            spread = replace(ticks, time=ticks.time + noise[firsts])
            gain = replay(spread, replace(plain, context=True, diagnostics=False)).context_gain
            report(f"{name}: the gain with times spread over their millisecond", gain)
    weights = [[[0.3, 0.2], [0.05, 0.1]], [[0.05, 0.1], [0.3, 0.2]]]
    model = Model.of(baseline=[0.5, 0.5], decays=[100, 2], weights=weights, types=("buy", "sell"))
    settings = Settings(events="sides", context=True, diagnostics=False)
    runs = [replay(simulate(model, 7200, seed=seed).ticks(), settings) for seed in range(5)]
    worst = min(scores.context_gain for scores in runs)
    report("Simulated Hawkes: context's gain, the worst of 5", worst, at_least=-0.01)


def variances() -> None:
    for name in FILES:
        if (ticks := ticks_of(name)) is not None:
            for one in replay(ticks, Settings(events="price")).price_variances:
                work = f"{name}: price variance at {one.horizon:g} s, error over the EWMA's"
                report(work, one.hawkes / one.ewma, f"{one.forecasts} forecasts")


def against_a_network(name: str) -> None:
    """Both are scored on the last events; the network is trained on those before."""
    from benchmarks import neural

    if (ticks := ticks_of(name)) is None:
        return
    settings = Settings(events="book", context=True, diagnostics=False)
    (window,) = windows(ticks, settings).values()
    split = int(window.time[round(_TRAINED_SHARE * len(window.time))])
    early, whole = replay(ticks[ticks.time <= split], settings), replay(ticks, settings)
    sums = [one.log_likelihood_per_event * one.scored_events for one in (early, whole)]
    own = (sums[1] - sums[0]) / (whole.scored_events - early.scored_events)
    data, known = neural.prepare(window, split)
    network, seconds = neural.train(data, known)
    once, *online = (
        neural.walk_forward(copy.deepcopy(network), data, known, rate)
        for rate in (0, *_ONLINE_RATES)
    )
    for how, score in (("trained once", once), ("that goes on learning", max(online))):
        detail = f"{own:.3f} against {score:.3f}"
        report(f"{name}: nats an event over a network {how}", own - score, detail, at_least=0)
    (batched, single), cost = neural.costs(network, data), context_cost(ticks)[0]
    (total,) = best_times(lambda: replay(ticks, settings), repeats=2)
    events = len(window.time)
    detail = f"{batched * 1e6:.1f} µs in a batch, {single * 1e6:.0f} singly; ours {cost * 1e6:.1f}"
    report(f"{name}: its cost of predicting, over ours", batched / cost, detail, at_least=1)
    detail = f"{seconds / events * 1e6:.0f} µs an event; our replay {total / events * 1e6:.0f}"
    report(
        f"{name}: its training, over our replay with refits", seconds / total, detail, at_least=1
    )


if __name__ == "__main__":
    if sys.argv[1:2] == ["neural"]:
        for name in sys.argv[2:] or ("AMZN", "ESH4"):
            against_a_network(name)
    else:
        gains()
        variances()

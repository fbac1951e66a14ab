"""Simulation studies of the diagnostics, forecasts on recorded files, and what it all costs.

`python -m benchmarks.diagnostics [STUDY...]`, with the names in `STUDIES`.
"""

import sys
import tempfile
from collections.abc import Callable
from functools import partial
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.harness import best_times, market_file, report
from tickhawk.engine import Burst, Engine, Model, Settings, Snapshot, TickBatch, fit, simulate
from tickhawk.engine.arrays import Floats
from tickhawk.engine.events.whole_file import windows
from tickhawk.engine.inference.health import judge
from tickhawk.engine.model.evaluation import residuals
from tickhawk.engine.model.results import Health, Report
from tickhawk.engine.ticks import SECOND
from tickhawk.replay import ReadOptions
from tickhawk.replay.driver import Replay

KERNELS = ("exp", "multiscale")
WINDOW = 1800
ALARM_SEED = 100_000
"""The burst detector's stakes were set on seed 0, so that one would flatter it."""
FILES = {
    "AMZN trades": ("lobster/AMZN*", "trades"),
    "AMZN book": ("lobster/AMZN*", "book"),
    "AAPL trades": ("lobster/AAPL*", "trades"),
    "AAPL book": ("lobster/AAPL*", "book"),
    "PEPE trades": ("binance/spot-PEPE*", "trades"),
}
FURTHER_FILES = {
    "ESH4 trades": ("databento/esh4*", "trades"),
    "ESH4 book": ("databento/esh4*", "book"),
    "ARL book": ("databento/ARL*", "book"),
    "BTCUSDT futures trades": ("tardis/*futures_trades*", "trades"),
    "MtGox trades": ("mtgox/all_trades*", "trades"),
    "EURUSD quotes": ("other/histdata*", "all"),
    "Bitstamp book": ("bitstamp/orders*", "book"),
    "Lean trades": ("lean/*trade*", "trades"),
    "Moutai trades": ("shanghai/*.zip:trade.csv", "trades"),
    "Moutai orders": ("shanghai/*.zip:entrust.csv", "book"),
}
"""With `FILES`, every recorded file that is long enough to score forecasts on."""


def hawkes(ratio: float, rate: float, decay: float = 5.0) -> Model:
    return Model.of(baseline=rate * (1 - ratio), decays=decay, weights=ratio)


def snapshots(reports: list[Report]) -> list[Snapshot]:
    return [row for row in reports if isinstance(row, Snapshot)]


class Drift(NamedTuple):
    name: str
    ratio: float
    tolerance: float
    baseline: Callable[[Floats], Floats] | None = None
    """Of the share of the window that has passed."""

    @property
    def moves(self) -> bool:
        return self.baseline is not None


DRIFTS = (
    Drift("Poisson, step", 0, 0.1, lambda x: np.where(x < 0.5, 0.5, 3.5)),
    Drift("Poisson, ramp", 0, 0.1, lambda x: 0.5 + 3 * x),
    Drift("Poisson, one sine wave", 0, 0.1, lambda x: 2 + 1.5 * np.sin(2 * np.pi * x)),
    Drift("Poisson, six sine waves", 0, 0.1, lambda x: 2 + 1.5 * np.sin(12 * np.pi * x)),
    Drift("Poisson, U shape", 0, 0.1, lambda x: 0.5 + 3 * (2 * x - 1) ** 2),
    Drift("Hawkes 0.5", 0.5, 0.05),
    Drift("Hawkes 0.8", 0.8, 0.05),
    Drift("Hawkes 0.5, step", 0.5, 0.1, lambda x: np.where(x < 0.5, 0.25, 1.75)),
)


def drift_study(case: Drift, kernel: str, runs: int) -> dict[str, float]:
    """Medians of the three ratios, and the share of runs that were flagged."""
    grid, rows = np.linspace(0, 1, WINDOW + 1), []
    knots = case.baseline and list(zip(grid * WINDOW, case.baseline(grid), strict=True))
    for seed in range(runs):
        ticks = simulate(hawkes(case.ratio, 2, 2), WINDOW, seed=seed, baseline_at=knots).ticks()
        (result,) = fit(ticks, Settings(kernel=kernel)).values()
        found, flagged = result.assessment, "baseline_drift" in result.flags
        others = found.branching_ratio_adjusted, found.branching_ratio_kernel_free
        rows.append((result.branching_ratio, *others, flagged))
    medians = zip(("plain", "adjusted", "kernel_free"), np.median(rows, axis=0), strict=False)
    return dict(medians, flagged=np.mean(rows, axis=0)[3])


def drift() -> None:
    for case, kernel in product(DRIFTS, KERNELS):
        found = drift_study(case, kernel, runs=20)
        detail = ", ".join(f"{name} {value:.2f}" for name, value in found.items())
        name, error = f"{case.name}, {kernel}: error of the adjusted ratio", found["adjusted"]
        report(name, round(abs(error - case.ratio), 3), detail, at_most=case.tolerance)


def rejects(health: Health) -> tuple[bool, bool, bool]:
    """At 5%, by KS, Ljung-Box and dispersion."""
    dispersed = abs(health.excess_dispersion) > 1.96
    return health.ks_p_value < 0.05, health.ljung_box_p_value < 0.05, dispersed


def rejections(events: int, wrong_by: float, runs: int, types: int = 1) -> Floats:
    """How often each test rejects the true model, with its decay multiplied by `wrong_by`."""
    shape = {"baseline": [0.4 / types] * types, "weights": np.full((types, types), 0.6 / types)}
    names, choice = (("trade",), "trades") if types == 1 else (("buy", "sell"), "sides")
    true, tested = (Model.of(decays=2 * by, types=names, **shape) for by in (1, wrong_by))
    verdicts = []
    for seed in range(runs):
        ticks = simulate(true, events, seed=seed).ticks()
        (window,) = windows(ticks, Settings(events=choice)).values()
        verdicts.append(rejects(judge(residuals(tested, window)[0], window.type, None)))
    return np.mean(verdicts, axis=0)


def health() -> None:
    def show(name: str, rates: Floats, **target: float) -> None:
        detail = f"Ljung-Box {100 * rates[1]:.1f}, dispersion {100 * rates[2]:.1f}"
        report(f"{name}: KS rejects, %", 100 * rates[0], detail, **target)

    size = {"at_least": 2.5, "at_most": 7.5}
    for types in (1, 2):
        show(f"True model, {types} types", rejections(2000, 1, 1000, types), **size)
    for kernel in KERNELS:
        ticks = simulate(hawkes(0.6, 1), 300 * WINDOW, seed=0).ticks()
        rows = snapshots(Engine(Settings(kernel=kernel, refit=60, horizons=())).feed(ticks))
        rates = np.mean([rejects(row.health) for row in rows[60:]], axis=0)
        show(f"Rolling {kernel} fits, out of sample", rates, **size)
    for events in (100, 300, 1000, 3000, 10_000):
        show(f"Decay twice too fast, {events:,} events", rejections(events, 2, 300))


def recorded(pattern: str) -> tuple[str, ReadOptions] | None:
    """The source that a pattern of `FILES` names, and how to read it."""
    pattern, colon, member = pattern.partition(":")
    reading = ReadOptions(time_unit="ms" if "lean" in pattern else None)
    return (f"{path}{colon}{member}", reading) if (path := market_file(pattern)) else None


def forecasts() -> None:
    for kernel in KERNELS:
        ratios = []
        for name, (pattern, events) in (FILES | FURTHER_FILES).items():
            if not (source := recorded(pattern)):
                continue
            replay = Replay.open([source[0]], Settings(kernel=kernel, events=events), source[1])
            last = snapshots(list(replay))[-1]
            scores = replay.engine.scores(last.symbol).forecasts
            ratios.append([score.hawkes / score.ewma for score in scores])
            hours = last.refits * replay.engine.settings.refit / 3600
            detail = ", ".join(f"{ratio:.3f}" for ratio in ratios[-1])
            detail += f"; {scores[0].forecasts} forecasts; {last.bursts / hours:.2g} bursts an hour"
            report(
                f"{name}, {kernel}: worst error over the EWMA's",
                max(ratios[-1]),
                detail,
                at_most=1.05,
            )
        means = np.exp(np.log(ratios).mean(axis=0)) if ratios else ()
        for horizon, mean in zip(Settings().horizons, means, strict=False):
            report(f"All files, {kernel}, {horizon:g} s: geometric mean", mean, at_most=1)


def false_alarms(kernel: str, ratio: float, rate: float, per_hour: float, hours: float) -> float:
    """Bursts in a steady Hawkes process, over the number that the setting allows."""
    engine = Engine(Settings(kernel=kernel, false_alarms_per_hour=per_hour, horizons=()))
    engine.feed(simulate(hawkes(ratio, rate), hours * 3600, seed=ALARM_SEED).ticks())
    return engine.snapshot("SIM").bursts / (per_hour * hours)


def news_study(kernel: str, ratio: float, lift: float, runs: int) -> dict[str, float]:
    """A baseline of 1 a second is `lift` times as high for 20 s."""
    knots, rows = [(WINDOW, 1), (WINDOW, lift), (WINDOW + 20, lift), (WINDOW + 20, 1)], []
    for seed in range(runs):
        path = simulate(hawkes(ratio, 1 / (1 - ratio)), WINDOW + 200, seed=seed, baseline_at=knots)
        reports = Engine(Settings(kernel=kernel, horizons=())).feed(path.ticks())
        turns = [turn.time / SECOND - WINDOW for turn in reports if isinstance(turn, Burst)]
        turns = [turn for turn in turns if turn > 0]
        if turns and turns[0] < 25:
            rows.append((len(turns) / 2, turns[0], turns[-1] - 20))
    means = zip(("starts", "delay", "end_delay"), np.mean(rows, axis=0), strict=True)
    return dict(means, caught=len(rows) / runs)


def bursts() -> None:
    cases = [
        (0.0, 1, 1, 60),
        (0.5, 0.2, 1, 60),
        (0.8, 5, 1, 50),
        (0.95, 5, 1, 50),
        (0.8, 5, 10, 10),
    ]
    for kernel, case in [*product(KERNELS, cases), ("exp", (0.5, 1, 0.1, 400))]:
        name = "n = {}, {} events a second, {} an hour".format(*case)
        found = false_alarms(kernel, *case)
        detail = f"{found * case[2] * case[3]:.0f} in {case[3]} h"
        report(f"{kernel}, {name}: false alarms over set", found, detail, at_least=0.5, at_most=2)
    for kernel, (ratio, lift) in product(KERNELS, ((0.5, 10), (0.8, 10), (0.5, 4), (0.8, 4))):
        found = news_study(kernel, ratio, lift, runs=20)
        detail = "start after {delay:.1f} s, end after {end_delay:.1f} s, {starts:.2f} starts"
        name = f"{kernel}, n = {ratio}, baseline × {lift} for 20 s: caught, %"
        report(name, 100 * found["caught"], detail.format(**found))


def lead_study(kernel: str, runs: int) -> tuple[float, float, Floats]:
    """Medians of the effect of A on B (0.4), of B on A (0), and of the endogenous shares."""
    weights, types = [[0.3, 0.0], [0.4, 0.2]], ("A:trade", "B:trade")
    model, rows = Model.of(baseline=[0.7, 0.3], decays=10, weights=weights, types=types), []
    for seed in range(runs):
        engine = Engine(Settings(kernel=kernel, groups={"PAIR": ["A", "B"]}, refit=300))
        engine.feed(simulate(model, 1.2 * WINDOW, seed=seed).ticks())
        snapshot = engine.snapshot("PAIR")
        matrix = snapshot.fit.model.branching_matrix
        rows.append((matrix[1, 0], matrix[0, 1], *snapshot.endogenous_share))
    lead, back, *shares = np.median(rows, axis=0)
    return lead, back, np.array(shares)


def groups() -> None:
    for kernel in KERNELS:
        lead, back, shares = lead_study(kernel, runs=20)
        detail = f"B on A {back:.3f} (truth 0); shares {shares.round(2)} (truth 0.30, 0.66)"
        report(f"{kernel}: effect of A on B (truth 0.4)", lead, detail)


def jump_study(
    kernel: str, half_life: float | None, before: float, after: float, runs: int
) -> dict[str, float]:
    """Seconds for the mean estimate to go half and nine tenths of the way, and its steady noise."""
    curves, settings = [], Settings(kernel=kernel, half_life=half_life, diagnostics=False)
    for seed in range(runs):
        first = simulate(hawkes(before, 3), 2 * WINDOW, seed=2 * seed)
        second = simulate(hawkes(after, 3), 1.5 * WINDOW, seed=2 * seed + 1, state=first.state)
        ticks = TickBatch.concatenate([first.ticks(start=-2 * WINDOW * SECOND), second.ticks()])
        rows = snapshots(Engine(settings).feed(ticks))
        times, ratios = np.array([(row.time / SECOND, row.branching_ratio) for row in rows]).T
        seconds = np.arange(-WINDOW, 1.4 * WINDOW, 10)
        curves.append(np.interp(seconds, times, ratios))
    steady, mean = np.array(curves)[:, seconds < 0], np.mean(curves, axis=0)
    progress = (mean - steady.mean()) / (mean[-1] - steady.mean())
    half, most = (seconds[(progress > share).argmax()] for share in (0.5, 0.9))
    return {"half": half, "most": most, "noise": steady.std()}


def forgetting() -> None:
    for kernel, jump, life in product(KERNELS, ((0.3, 0.7), (0.7, 0.3)), (None, 300, 120)):
        found = jump_study(kernel, life, *jump, runs=20)
        how = f"half-life {life} s" if life else "hard window"
        detail = "nine tenths in {most:.0f} s; noise before the jump {noise:.3f}".format(**found)
        report(
            f"{kernel}, n from {jump[0]} to {jump[1]}, {how}: half way, s", found["half"], detail
        )


def cost() -> None:
    """Reading and the engine alone: Python's start would be added to both sides, and flatter."""

    def replay(path: Path, kernel: str, events: str, diagnostics: bool) -> None:
        settings = Settings(kernel=kernel, events=events, diagnostics=diagnostics)
        for _ in Replay.open([path], settings):
            pass

    with tempfile.TemporaryDirectory() as folder:
        dense = Path(folder, "dense.csv")
        times = simulate(hawkes(0.6, 30, 20), 4 * 3600, seed=0).ticks(start=17 * 10**17).time
        np.savetxt(dense, times, "%d", header="time", comments="")
        names = ("PEPE trades", "AMZN trades", "AMZN book")
        files = {name: (market_file(FILES[name][0]), FILES[name][1]) for name in names}
        files["4 h at 30 a second"] = dense, "trades"
        for (name, (path, events)), kernel in product(files.items(), KERNELS):
            if path:
                works = [partial(replay, path, kernel, events, on) for on in (True, False)]
                on, off = best_times(*works, repeats=1 if events == "book" else 2)
                detail = f"{on:.2f} s against {off:.2f} s"
                report(f"Replay of {name}, {kernel}: on over off", on / off, detail, at_most=3)


STUDIES = {s.__name__: s for s in (drift, health, forecasts, bursts, groups, forgetting, cost)}


def main(*names: str) -> None:
    for name in names or STUDIES:
        STUDIES[name]()


if __name__ == "__main__":
    main(*sys.argv[1:])

"""Simulation against tick, hawkes-rs and hawkesbook: time for each event, on the same models."""

import warnings
from collections.abc import Callable, Iterator

import numpy as np

from benchmarks.harness import best_times, report
from tickhawk.engine import Model, simulate

Draw = Callable[[], int]
"""Simulates, and gives the number of events."""


def _book(scales: int) -> Model:
    matrix = 0.3 * np.eye(6) + 0.4 / 6
    weights = np.repeat(matrix[:, :, None] / scales, scales, axis=2)
    return Model.of(baseline=[1.0] * 6, decays=100 / 10 ** (np.arange(scales) / 2), weights=weights)


CASES = {
    "one type, n = 0.53, one long path": (
        Model.of(baseline=0.5, decays=1.5, weights=0.8 / 1.5),
        1,
        500_000,
    ),
    "one type, n = 0.9, sharp kernel": (Model.of(baseline=1, decays=200, weights=0.9), 1, 500_000),
    "one type, 1,000 paths of 500 s": (
        Model.of(baseline=0.5, decays=1.5, weights=0.8 / 1.5),
        1000,
        535_000,
    ),
    "six types, one decay": (_book(1), 1, 200_000),
    "six types, eight scales": (_book(8), 1, 20_000),
}
"""The model, the paths, and about how many events they hold together."""


def _peers(model: Model, seconds: float, paths: int) -> Iterator[tuple[str, Draw]]:
    """Every sampler of theirs that takes the model."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import hawkesbook
        from hawkes import multivariate, univariate
        from tick.hawkes import SimuHawkesExpKernels, SimuHawkesSumExpKernels

    # They write to what they are given, and a model's arrays are read-only.
    baseline, decays, weights = map(np.array, (model.baseline, model.decays, model.weights))

    def repeated(one: Callable[[int], int]) -> Draw:
        return lambda: sum(one(seed) for seed in range(1, paths + 1))

    def with_tick(seed: int) -> int:
        options = {"baseline": baseline, "end_time": seconds, "seed": seed, "verbose": False}
        if len(model.decays) > 1:
            process = SimuHawkesSumExpKernels(weights, decays, **options)
        else:
            process = SimuHawkesExpKernels(weights[:, :, 0], decays[0], **options)
        process.simulate()
        return process.n_total_jumps

    yield "tick", repeated(with_tick)
    if len(model.decays) > 1:
        return
    matrix, decay = weights[:, :, 0], float(decays[0])
    if len(baseline) == 1:
        rust = univariate.Parameters(baseline[0], matrix[0, 0], decay)
        yield "hawkes-rs", repeated(lambda seed: len(univariate.simulate(rust, seconds, seed)))
        book = np.array([baseline[0], matrix[0, 0] * decay, decay])
        for name in ("thinning", "composition_alt"):
            draw = getattr(hawkesbook, f"exp_simulate_by_{name}")
            yield f"hawkesbook {name}", repeated(lambda _, draw=draw: len(draw(book, seconds)))
    else:
        rust = multivariate.Parameters(baseline, matrix, decay)
        yield "hawkes-rs", lambda: sum(map(len, multivariate.simulate(rust, seconds, 1)))
        # Its sampler for several types is plain Python, so it gets a shorter path.
        mutual = (baseline, matrix.T * decay, np.full(len(baseline), decay))
        yield (
            "hawkesbook",
            lambda: len(hawkesbook.mutual_exp_simulate_by_thinning(mutual, seconds / 100)),
        )


def main() -> None:
    for name, (model, paths, events) in CASES.items():
        seconds = events / paths / model.mean_rates.sum()

        def ours(model: Model = model, seconds: float = seconds, paths: int = paths) -> int:
            return len(simulate(model, seconds, paths=paths, seed=1))

        draws = {"tickhawk": ours, **dict(_peers(model, seconds, paths))}
        counts = [draw() for draw in draws.values()]
        times = best_times(*draws.values(), repeats=3)
        costs = dict(zip(draws, np.divide(times, counts) * 1e9, strict=True))
        detail = ", ".join(f"{who} {cost:,.0f}" for who, cost in costs.items())
        own = costs.pop("tickhawk")
        title = f"Simulation, {name}: times as fast as the fastest peer"
        report(title, min(costs.values()) / own, f"ns an event: {detail}", at_least=1)


if __name__ == "__main__":
    main()

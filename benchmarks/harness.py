"""What every benchmark shares: timing, and one way to print a result beside its target."""

import os
import time
from collections.abc import Callable
from pathlib import Path

HEADER = "| Work | Figure | Target | | Measured |\n|---|---|---|---|---|"


def best_times(*works: Callable[[], object], repeats: int = 7) -> list[float]:
    """The least seconds that each work takes. They take turns, so noise falls on all alike."""
    best = [float("inf")] * len(works)
    for _ in range(repeats):
        for index, work in enumerate(works):
            start = time.perf_counter()
            work()
            best[index] = min(best[index], time.perf_counter() - start)
    return best


def report(
    name: str,
    value: float,
    detail: str = "",
    *,
    at_least: float | None = None,
    at_most: float | None = None,
) -> None:
    """Print one row of a Markdown table: work, figure, target, verdict and raw measurements."""
    bounds = [f"{sign} {b:g}" for sign, b in (("≥", at_least), ("≤", at_most)) if b is not None]
    met = (at_least is None or value >= at_least) and (at_most is None or value <= at_most)
    verdict = ("met" if met else "MISSED") if bounds else ""
    print(f"| {name} | {value:.3g} | {', '.join(bounds)} | {verdict} | {detail} |", flush=True)


def market_file(pattern: str) -> Path | None:
    """A recorded file under `TICKHAWK_TEST_DATA`; without it, say so and give `None`."""
    matches = sorted(Path(os.environ.get("TICKHAWK_TEST_DATA", "market-data")).glob(pattern))
    if not matches:
        print(f"| needs {pattern} under TICKHAWK_TEST_DATA | | | not run | |", flush=True)
    return matches[0] if matches else None

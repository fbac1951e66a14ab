"""Is the true branching ratio in the interval, or does a flag say why not?

`python -m benchmarks.honesty [--runs 20] [--first-seed N] [--kernel exp] [--rolling]
[--further] [WORDS]`
"""

import argparse
from collections import Counter
from typing import NamedTuple

import numpy as np

from benchmarks.further_processes import FURTHER
from benchmarks.processes import KINDS, Kind
from tickhawk.engine import Engine, Fit, fit

FIRST_SEED = 100_000
"""Thresholds were set on seeds from 0, so those would flatter them."""

_OF_N_ALONE = {"near_critical", "past_critical"}


class Outcome(NamedTuple):
    """Shares of the runs, and medians."""

    honest: float
    covered: float
    flagged: float
    ratio: float
    adjusted: float
    floor: float
    width: float
    flags: Counter[str]


def study(kind: Kind, kernel: str, seeds: range, *, rolling: bool = False) -> Outcome:
    """`rolling` takes the last fit of a replay in place of one fit of all the events."""
    rows, flags = [], Counter[str]()
    for seed in seeds:
        result = _fit(kind, seed, kernel, rolling)
        found, raised = result.assessment, set(result.flags) - _OF_N_ALONE
        low, high = found.branching_ratio_interval or (np.nan, np.nan)
        covered = low - 1e-9 <= kind.ratio <= high
        ratios = result.branching_ratio, found.branching_ratio_adjusted, found.branching_ratio_floor
        rows.append((covered or bool(raised), covered, bool(raised), *ratios, high - low))
        flags.update(raised)
    table = np.array(rows, float)
    return Outcome(*table[:, :3].mean(axis=0), *np.median(table[:, 3:], axis=0), flags)


def _fit(kind: Kind, seed: int, kernel: str, rolling: bool) -> Fit:
    ticks, settings = kind.draw(seed, kernel=kernel, min_events=50)
    if not rolling:
        return next(iter(fit(ticks, settings).values()))
    engine = Engine(settings)
    engine.feed(ticks)
    return engine.snapshot(engine.symbols[0]).fit


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="only kinds whose names hold one of these")
    parser.add_argument("--runs", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    parser.add_argument("--kernel", action="append", choices=["multiscale", "exp"])
    parser.add_argument("--rolling", action="store_true")
    parser.add_argument("--further", action="store_true", help="the ten further kinds instead")
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.runs)
    names = (
        "Kind",
        "Kernel",
        "Truth",
        "Honest %",
        "Covered %",
        "Flagged %",
        "n",
        "Adjusted",
        "Floor",
    )
    print("|", " | ".join((*names, "Width", "Target", "Flags")), "|\n" + "|---" * 12 + "|")
    for kind in FURTHER if options.further else KINDS:
        if not options.words or any(word in kind.name for word in options.words):
            for kernel in options.kernel or ("multiscale", "exp"):
                found = study(kind, kernel, seeds, rolling=options.rolling)
                met = found.honest >= 0.85 and (found.flagged <= 0.1 or not kind.sound)
                cells = [kind.name, kernel, f"{kind.ratio:.2f}"]
                cells += [f"{100 * share:.0f}" for share in found[:3]]
                cells += [f"{value:.2f}" for value in found[3:-1]]
                flags = ", ".join(f"{flag} {count}" for flag, count in found.flags.most_common())
                print("|", " | ".join((*cells, "met" if met else "MISSED", flags)), "|", flush=True)


if __name__ == "__main__":
    main()

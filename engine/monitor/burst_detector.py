"""Bursts: more events than the model predicts, with the clusters that it predicts allowed for.

On the clock ∫λ dt the events of a right model are a unit Poisson process, however they cluster.
For each of four ratios ρ, a Shiryaev-Roberts statistic R ← (R + stake) · ρ · exp(−(ρ − 1) · gap)
weighs "the rate is now ρ times the model's" against the model. Under the model R grows by its stake
for each event on average, so the stakes set the rate of false alarms. A burst starts at ΣR ≥ 1.
"""

import math
from typing import Any

from tickhawk.engine.arrays import Ints, Singles
from tickhawk.engine.jit import hot, simd, unsigned
from tickhawk.engine.jit.simd import fma, load, splat, store
from tickhawk.engine.monitor.memory import EXPECTED

RATIOS = (1.2, 1.5, 2.2, 5.0)

_BRIEFEST = 2.0
"""Seconds over which a burst's excess is spread, at least, to give its pace."""
_PACE_KEPT = 1 / 3
_PATIENCE = 6.0


@hot
def watch(head: Any, time: Ints, marks: Singles) -> bool:
    """Go through the unwatched events. True if it stopped after one that starts or ends a burst."""
    stop = head["stop"]
    first, head["unwatched"] = stop - head["unwatched"], 0
    if head["bursting"]:
        for m in range(first, stop):
            if not math.isnan(marks[m, EXPECTED]) and _follow(head, time[m], marks[m, EXPECTED]):
                head["unwatched"] = stop - m - 1
                return True
        return False
    ratios = simd.pack(RATIOS[0], RATIOS[1], RATIOS[2], RATIOS[3])
    odds, stakes = load(head["odds"], 0), load(head["stakes"], 0)
    for m in range(first, stop):
        gap = marks[unsigned(m), EXPECTED]
        if not math.isnan(gap):
            evidence = ratios * simd.exp((splat(1.0) - ratios) * splat(gap))
            odds = fma(odds, evidence, stakes * evidence)
            if simd.total(odds) >= 1:
                store(head["odds"], 0, splat(0.0))
                head["unwatched"] = stop - m - 1
                return True
    store(head["odds"], 0, odds)
    return False


@hot
def _follow(head: Any, when: int, gap: float) -> bool:
    """Add an event to the burst, or to the lull since its height. True if the burst is over."""
    head["lull_expected"] += gap
    if has_ended(head, when, 0.0):
        return True
    head["lull_events"] += 1
    if _shortfall(head, when) <= 0:
        head["burst_events"] += head["lull_events"]
        head["burst_expected"] += head["lull_expected"]
        head["burst_until"], head["lull_events"], head["lull_expected"] = when, 0, 0.0
    return False


@hot
def has_ended(head: Any, when: int, unspent: float) -> bool:
    """Whether the lull is long enough, with `unspent` more events predicted and none come.

    This is a CUSUM test, so the shortfall that decides is the larger the fainter the burst.
    """
    excess = head["burst_events"] - head["burst_expected"]
    ended: bool = (_shortfall(head, when) + unspent) * excess >= _PATIENCE * head["burst_events"]
    return ended


@hot
def _shortfall(head: Any, when: int) -> float:
    """How far the lull's events lag behind the model's plus a share of the burst's extra pace."""
    seconds = max((head["burst_until"] - head["burst_since"]) * 1e-9, _BRIEFEST)
    pace = (head["burst_events"] - head["burst_expected"]) / seconds
    extra = _PACE_KEPT * pace * (when - head["burst_until"]) * 1e-9
    shortfall: float = head["lull_expected"] + extra - head["lull_events"]
    return shortfall

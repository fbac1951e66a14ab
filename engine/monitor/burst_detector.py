"""Bursts: more events than the model predicts, with the clusters that it predicts allowed for.

On the clock ∫λ dt the events of a right model are a unit Poisson process, however they cluster.
For each of four ratios ρ, a Shiryaev-Roberts statistic R ← (R + stake) · ρ · exp(−(ρ − 1) · gap)
weighs "the rate is now ρ times the model's" against the model. Under the model R grows by its stake
for each event on average, so the stakes set the rate of false alarms. A burst starts at ΣR ≥ 1.
"""

import math
from collections.abc import Sequence

from tickhawk.engine.arrays import Ints, Singles
from tickhawk.engine.jit import brief_kernel, hot, simd, unsigned
from tickhawk.engine.jit.simd import fma, load, splat, store
from tickhawk.engine.monitor.memory import ALL, Head

RATIOS = (1.2, 1.5, 2.2, 5.0)

_BRIEFEST = 2.0
"""Seconds over which a burst's excess is spread, at least, to give its pace."""
_PACE_KEPT = 1 / 3
_PATIENCE = 6.0

_RECENT = 100
"""Events that the surprise looks back over."""


@brief_kernel
def recent(
    heads: Sequence[Head], residuals: Singles, when: int, more: float
) -> tuple[int, float, bool]:
    """The latest scored events, how many were predicted up to `when`, and whether a burst is on.

    `more` were predicted from now to then.
    """
    head = heads[0]
    observed, expected = 0, head.unspent + more
    bursting = head.bursting != 0 and not _has_ended(head, when, expected)
    for m in range(max(head.stop - _RECENT, head.first), head.stop):
        if not math.isnan(residuals[m, ALL]):
            observed, expected = observed + 1, expected + residuals[m, ALL]
    return observed, expected, bursting


@hot
def watch(head: Head, time: Ints, residuals: Singles) -> bool:
    """Go through the unwatched events. True if it stopped after one that starts or ends a burst."""
    stop = head.stop
    first, head.unwatched = stop - head.unwatched, 0
    if head.bursting:
        for m in range(first, stop):
            if not math.isnan(residuals[m, ALL]) and _follow(head, time[m], residuals[m, ALL]):
                head.unwatched = stop - m - 1
                return True
        return False
    ratios = simd.pack(RATIOS[0], RATIOS[1], RATIOS[2], RATIOS[3])
    odds, stakes = load(head.odds, 0), load(head.stakes, 0)
    for m in range(first, stop):
        gap = residuals[unsigned(m), ALL]
        if not math.isnan(gap):
            evidence = ratios * simd.exp((splat(1.0) - ratios) * splat(gap))
            odds = fma(odds, evidence, stakes * evidence)
            if simd.total(odds) >= 1:
                store(head.odds, 0, splat(0.0))
                head.unwatched = stop - m - 1
                return True
    store(head.odds, 0, odds)
    return False


@hot
def _follow(head: Head, when: int, gap: float) -> bool:
    """Add an event to the burst, or to the lull since its height. True if the burst is over."""
    head.lull_expected += gap
    if _has_ended(head, when, 0.0):
        return True
    head.lull_events += 1
    if _shortfall(head, when) <= 0:
        head.burst_events += head.lull_events
        head.burst_expected += head.lull_expected
        head.burst_until, head.lull_events, head.lull_expected = when, 0, 0.0
    return False


@hot
def _has_ended(head: Head, when: int, unspent: float) -> bool:
    """Whether the lull is long enough, with `unspent` more events predicted and none come.

    This is a CUSUM test, so the shortfall that decides is the larger the fainter the burst.
    """
    excess = head.burst_events - head.burst_expected
    ended: bool = (_shortfall(head, when) + unspent) * excess >= _PATIENCE * head.burst_events
    return ended


@hot
def _shortfall(head: Head, when: int) -> float:
    """How far the lull's events lag behind the model's plus a share of the burst's extra pace."""
    seconds = max((head.burst_until - head.burst_since) * 1e-9, _BRIEFEST)
    pace = (head.burst_events - head.burst_expected) / seconds
    extra = _PACE_KEPT * pace * (when - head.burst_until) * 1e-9
    shortfall: float = head.lull_expected + extra - head.lull_events
    return shortfall

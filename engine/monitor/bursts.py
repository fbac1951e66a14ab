"""Bursts: more events than the model predicts, with the clusters that it predicts allowed for.

On the clock ∫λ dt the events of a right model are a unit Poisson process, however they cluster.
For each of four ratios ρ, a Shiryaev-Roberts statistic R ← (R + stake) · ρ · exp(−(ρ − 1) · gap)
weighs "the rate is now ρ times the model's" against the model. Under the model R grows by its stake
for each event on average, so the stakes set the rate of false alarms. A burst starts at ΣR ≥ 1.
"""

import math
from collections.abc import Sequence

import numpy as np

from tickhawk.engine.arrays import Ints, Singles
from tickhawk.engine.events.window import effective_share
from tickhawk.engine.jit import brief_kernel, hot, simd, unsigned
from tickhawk.engine.jit.simd import fma, load, splat, store
from tickhawk.engine.model.results import Fit
from tickhawk.engine.monitor.memory import ALL, Head
from tickhawk.engine.settings import Settings

RATIOS = (1.2, 1.5, 2.2, 5.0)

_BRIEFEST = 2.0
"""Seconds over which a burst's excess is spread, at least, to give its pace."""
_PACE_KEPT = 1 / 3
_PATIENCE = 6.0

_RECENT = 100
"""Events that the surprise looks back over."""

_LOOK_BACK = 2048
"""Events among which a burst's onset is sought."""

_ABSORBED = 1.2
"""Refits absorb a part of any slow excess. In simulations that cost a sixth of the false alarms."""

_EVIDENCE = [math.log(ratio) - 1 + 1 / ratio for ratio in RATIOS]
"""The nats that each event of a burst gives, for each ratio."""
_OVERSHOOT = [(r * math.log(r) - r + 1) / (r - 1 - math.log(r)) for r in RATIOS]
"""The mean of a statistic as it passes 1."""


def surprise(observed: int, expected: float) -> float:
    """The signed root of the Poisson deviance: near standard normal, positive for an excess.

    >>> round(surprise(130, 100.0), 2), round(surprise(70, 100.0), 2)
    (2.87, -3.17)
    """
    deviance = 2 * (observed * math.log(observed / max(expected, 1e-9)) - observed + expected)
    return math.copysign(math.sqrt(max(deviance, 0.0)), observed - expected)


def stakes(fit: Fit, settings: Settings) -> list[float]:
    """The detector's stakes under a fit; each ratio gets an equal share of the false alarms.

    The fit's own error looks like a faint burst. A test that needs m events, against a model
    estimated from n, sees its evidence spread wider by 1 + m / n, and its stake is cut to match.
    """
    events = float(sum(fit.events))
    between = events / fit.duration_seconds * 3600 / settings.false_alarms_per_hour
    events *= effective_share(fit.duration_seconds, settings.half_life)
    values = []
    for evidence, overshoot in zip(_EVIDENCE, _OVERSHOOT, strict=True):
        threshold = math.log1p(between * evidence)
        needed = threshold / evidence
        allowance = math.exp(-threshold * needed / (events + needed))
        values.append(_ABSORBED * overshoot * allowance / (len(RATIOS) * between))
    return values


def begin_burst(head: Head, time: Ints, residuals: Singles, row: int) -> None:
    """Open a burst at the event in `row`. Its onset is where the excess looks least like chance."""
    first = max(head.first, row + 1 - _LOOK_BACK)
    first += int(time[first:row].searchsorted(head.burst_until, "right"))
    gaps = residuals[first : row + 1, ALL][::-1]
    ages = np.flatnonzero(gaps >= 0)
    expected = gaps[ages].cumsum(dtype=np.float64)
    observed = np.arange(1.0, len(ages) + 1)
    # Bounding the ratio keeps a tie between types, whose gap is 0, from looking infinitely odd.
    ratios = (observed / np.maximum(expected, observed / (2 * RATIOS[-1]))).clip(min=1)
    best = int((observed * np.log(ratios) - (ratios - 1) * expected).argmax())
    head.burst_since, head.lull_events, head.lull_expected = time[row - ages[best]], 0, 0.0
    head.burst_events, head.burst_expected = best + 1, min(expected[best], best + 0.5)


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
    return (_shortfall(head, when) + unspent) * excess >= _PATIENCE * head.burst_events


@hot
def _shortfall(head: Head, when: int) -> float:
    """How far the lull's events lag behind the model's plus a share of the burst's extra pace."""
    seconds = max((head.burst_until - head.burst_since) * 1e-9, _BRIEFEST)
    pace = (head.burst_events - head.burst_expected) / seconds
    extra = _PACE_KEPT * pace * (when - head.burst_until) * 1e-9
    return head.lull_expected + extra - head.lull_events

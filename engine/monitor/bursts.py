"""Setting the burst detector to a rate of false alarms, and reporting what it finds."""

import math

import numpy as np

from tickhawk.engine.events.window import effective_share
from tickhawk.engine.model.results import Burst, Fit
from tickhawk.engine.monitor.burst_detector import RATIOS
from tickhawk.engine.monitor.memory import ALL
from tickhawk.engine.monitor.tracker import Tracker
from tickhawk.engine.settings import Settings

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


def begin_burst(tracker: Tracker, symbol: str, row: int) -> Burst:
    """Open a burst at the event in `row`. Its onset is where the excess looks least like chance."""
    head = tracker.head
    first = max(head.first, row + 1 - _LOOK_BACK)
    first += int(tracker.time[first:row].searchsorted(head.burst_until, "right"))
    gaps = tracker.residuals[first : row + 1, ALL][::-1]
    ages = np.flatnonzero(gaps >= 0)
    expected = gaps[ages].cumsum(dtype=np.float64)
    observed = np.arange(1.0, len(ages) + 1)
    # Bounding the ratio keeps a tie between types, whose gap is 0, from looking infinitely odd.
    ratios = (observed / np.maximum(expected, observed / (2 * RATIOS[-1]))).clip(min=1)
    best = int((observed * np.log(ratios) - (ratios - 1) * expected).argmax())
    head.burst_since, head.burst_until = tracker.time[row - ages[best]], tracker.time[row]
    head.burst_events, head.burst_expected = best + 1, min(expected[best], best + 0.5)
    head.bursting, head.lull_events, head.lull_expected = 1, 0, 0.0
    return _report(tracker, symbol, int(tracker.time[row]))


def end_burst(tracker: Tracker, symbol: str, when: int) -> Burst:
    """Close the open burst; its counts run up to the lull that ended it."""
    tracker.head.bursting, tracker.head.burst_until = 0, when
    return _report(tracker, symbol, when)


def _report(tracker: Tracker, symbol: str, when: int) -> Burst:
    head = tracker.head
    observed, expected = head.burst_events, head.burst_expected
    score, since = surprise(observed, expected), head.burst_since
    return Burst(
        symbol, "start" if head.bursting else "end", when, observed, expected, score, since
    )

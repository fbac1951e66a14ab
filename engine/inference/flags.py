"""What a fit says about its own limits."""

from tickhawk.engine.estimation.decays import clock_step
from tickhawk.engine.estimation.estimator import Estimate
from tickhawk.engine.events.window import effective_share
from tickhawk.engine.model import Model
from tickhawk.engine.model.flags import Flag

_NEAR_CRITICAL = 0.9

_FEW_CLUSTERS = 50
"""An estimate rests on the number of independent clusters, about events · (1 − n)."""

_FEW_EVENTS_A_PARAMETER = 5

COARSE_STEP = 0.01
"""Seconds. Most of a market's excitation is over within one tick of such a clock."""


def fit_flags(estimate: Estimate, events: tuple[int, ...], ratio: float | None) -> tuple[Flag, ...]:
    _, objective, optimum, model, clock, bounds, _ = estimate
    window = objective.window
    flags: list[Flag] = []
    effective = sum(events) * effective_share(window.open_seconds, window.half_life)
    present = len(events) - events.count(0)
    parameters = present * (1 + present * len(model.decays))
    clusters = effective * (1 - min(ratio or 0.0, _NEAR_CRITICAL))
    if clusters < _FEW_CLUSTERS or effective < _FEW_EVENTS_A_PARAMETER * parameters:
        flags.append("too_few_events")
    if 0 in events:
        flags.append("empty_type")
    fastest = float(model.decays[0])
    if bounds and not bounds[0] * 1.001 < fastest < bounds[1] / 1.001 and model.weights.any():
        flags.append("at_bound")
    if ratio is not None and ratio >= _NEAR_CRITICAL:
        flags.append("past_critical" if ratio >= 1 else "near_critical")
    # Ties were merged, so excitation within one tick of the clock is lost. That shows as events
    # crowding the ticks, or as a kernel with much of its weight within ten of them.
    step = clock_step(window)
    hidden = step >= COARSE_STEP or max(events) * step > 0.1 * window.exposure
    if hidden or (fastest * clock >= 0.1 and _sharp_weight(model, clock) > 0.05):
        flags.append("coarse_clock")
    if not optimum.converged:
        flags.append("not_converged")
    if len(window.pauses):
        flags.append("paused")
    return tuple(flags)


def _sharp_weight(model: Model, clock: float) -> float:
    if model.link == "linear" and model.weights.size == 1:
        return float(model.weights.item())
    sharp = model.decays * clock >= 0.1
    if model.link != "linear":
        # Weights count no children here; a jump of a half in the score is as sharp.
        return float(abs(model.weights * model.decays)[:, :, sharp].max()) / 10
    return float(model.weights.sum(where=sharp)) / len(model.types)

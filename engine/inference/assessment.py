"""How far a fit's branching ratio can be trusted: worked out, or carried to the next fit."""

import math
from dataclasses import replace

from tickhawk.engine.arrays import Floats
from tickhawk.engine.errors import attempt
from tickhawk.engine.estimation.estimator import Estimate
from tickhawk.engine.inference.blocks import block_limit
from tickhawk.engine.inference.drift import drifting_fit
from tickhawk.engine.inference.floor import floor
from tickhawk.engine.inference.health import judge
from tickhawk.engine.inference.information import standard_errors
from tickhawk.engine.inference.interval import profile_interval
from tickhawk.engine.inference.misfit import misfit_flags
from tickhawk.engine.inference.peak import Peak, ratio_gradient
from tickhawk.engine.inference.rate import kernel_free_ratio
from tickhawk.engine.model.branching import ratios_by_scale, spectral_radius
from tickhawk.engine.model.evaluation import residuals, sampled_residuals
from tickhawk.engine.model.flags import Flag
from tickhawk.engine.model.results import Assessment, Fit, Health
from tickhawk.engine.settings import Settings

_OTHER_PEAK = 2.0
"""A decay that changes by this factor in one refit leaves the parameters' errors behind."""

_MATTERS, _FAR = 0.04, 0.2
"""Differences between two branching ratios: one that may be worth a flag, and one that is."""
_MOST_RESIDUALS = 64_000
"""They give a KS distance to about 0.001, a fortieth of what raises a flag."""
_NO_INTERVAL = 0.1
"""What stands in for each half of an interval that is not known."""


def assess(estimate: Estimate, fit: Fit) -> tuple[Assessment | None, Health | None]:
    """All that can be said of a fit's ratio, if it has one, and its health in sample."""
    window, settings = estimate.objective.window, estimate.settings
    health, misfit = attempt(_in_sample, estimate) or (None, [])
    if (ratio := fit.branching_ratio) is None:
        return None, health
    peak = attempt(Peak.near, estimate) if fit.model.lags is None else None
    # The likelihood's curvature says nothing about the spread of another estimator.
    found = peak and settings.loss == "likelihood" and attempt(uncertainty, peak, settings)
    seconds = window.observed(window.time)
    kernel_free = kernel_free_ratio(seconds, window.exposure)
    found = replace(found or Assessment(), branching_ratio_kernel_free=kernel_free, time=window.end)
    found = attempt(_slow_causes, found, estimate, peak, seconds, ratio) or found
    return replace(found, flags=(*found.flags, *misfit)), health


def uncertainty(peak: Peak, settings: Settings) -> Assessment | None:
    """The standard errors and the interval, unless the fit is not at a peak."""
    point = peak.top.point
    ratio = spectral_radius(point.weights)
    if not peak.top.converged or (settings.stationary and ratio >= 1):
        return None
    gradient = ratio_gradient(point.weights.sum(axis=2), peak.events)
    errors = standard_errors(peak, gradient)
    error, on_grid = errors.branching_ratio_error, not (settings.fits_decay or settings.decays)
    low, high = profile_interval(peak, ratio, gradient, error, on_grid=on_grid)
    if math.isnan(low + high):
        return errors
    if low:
        low = min(low, block_limit(peak))
    interval = low, min(high, 1.0) if settings.stationary else high
    return replace(errors, branching_ratio_interval=interval)


def _in_sample(estimate: Estimate) -> tuple[Health | None, list[Flag]]:
    """A stream's health is judged out of sample, so here it needs only the flags."""
    window, health = estimate.objective.window, None
    if window.length:
        rescaled = sampled_residuals(estimate.model, window, _MOST_RESIDUALS)
    else:
        rescaled, gain = residuals(estimate.model, window)
        health = judge(rescaled, window.type, gain)
    return health, misfit_flags(window, rescaled, estimate.settings.merge)


def _slow_causes(
    found: Assessment, estimate: Estimate, peak: Peak | None, seconds: Floats, ratio: float
) -> Assessment:
    """`found` with the floor, the adjusted ratio, and what they show."""
    wide, decays = Peak.wide(estimate), estimate.model.decays
    if not wide.top.converged:
        raise ArithmeticError("the fit at all time scales did not converge")
    noise = min(peak.noise, ratio) if peak else 0.0
    by_scale, wide_floor = ratios_by_scale(wide.shed.weights), floor(wide)
    steady, lowest = ratio - noise, min(wide_floor, ratio - noise)
    low, high = found.branching_ratio_interval or (steady - _NO_INTERVAL, ratio + _NO_INTERVAL)

    slow = by_scale[-1] - wide_floor > _MATTERS + noise / 4
    far = _FAR * math.sqrt(len(wide.top.point.theta))
    apart = slow and (lowest < min(low, ratio - _MATTERS) or lowest < steady - far)
    richer = peak is not None and _beats(wide, peak)
    drift: tuple[bool | None, float | None] = False, steady
    if apart or (slow and richer):
        drift = attempt(_adjust, wide, seconds, lowest, steady) or (None, None)
    slowest = by_scale[-1] - by_scale[wide.shed.decays > 1.01 * decays.min()].max(initial=0)
    piled = apart and estimate.settings.kernel == "multiscale" and slowest > _FAR
    short = piled or (richer and by_scale[-1] > high + _MATTERS)
    raised: dict[Flag, bool] = {
        "slow_clustering": apart,
        "kernel_too_short": short and not drift[0],
    }
    return replace(
        found,
        branching_ratio_floor=lowest,
        branching_ratio_adjusted=drift[1],
        baseline_drift=drift[0],
        flags=tuple(flag for flag, up in raised.items() if up),
    )


def _beats(wide: Peak, peak: Peak) -> bool:
    """Whether more scales gain more than chance, which gives about 0.12 nats for each weight."""
    chance = 0.12 * (wide.top.point.weights.size - peak.top.point.weights.size)
    return (wide.top.value - peak.top.value) / peak.inflation > chance + 3 * math.sqrt(chance) + 2.5


def _adjust(wide: Peak, seconds: Floats, floor: float, steady: float) -> tuple[bool, float]:
    point = drifting_fit(wide, seconds, floor)
    if point is None:
        return False, steady
    return True, min(max(spectral_radius(point.weights), floor), steady)


def carry(previous: Fit, fit: Fit, settings: Settings) -> Assessment | None:
    """The last fit's assessment for a like fit: the interval moves with the estimate."""
    old, ratio = previous.assessment, fit.branching_ratio
    if old is None or ratio is None or previous.branching_ratio is None:
        return None
    shift = ratio - previous.branching_ratio
    if not 1 / _OTHER_PEAK < fit.model.decays[0] / previous.model.decays[0] < _OTHER_PEAK:
        old = replace(old, baseline_errors=None, weight_errors=None, decay_error=None)
        old = replace(old, covariance=None, covariance_parameters=None)
    interval = old.branching_ratio_interval
    if interval:
        low, high = max(interval[0] + shift, 0.0) if interval[0] else 0.0, interval[1] + shift
        if settings.stationary and max(high, interval[1]) >= 1:
            high = 1.0  # A limit that was cut off at 1 lay some unknown way beyond it.
        interval = low, high
    # What raised n may be the baseline, so the floor waits for the next assessment to rise.
    lowest, adjusted = old.branching_ratio_floor, old.branching_ratio_adjusted
    lowest = None if lowest is None else min(lowest, ratio)
    if adjusted is not None:
        adjusted = min(max(adjusted + shift * (not old.baseline_drift), lowest or 0.0), ratio)
    return replace(
        old,
        branching_ratio_interval=interval,
        branching_ratio_adjusted=adjusted,
        branching_ratio_floor=lowest,
    )


def assessed(fit: Fit, assessment: Assessment | None) -> Fit:
    """The fit with its assessment, and the flags that come of it."""
    if assessment is None:
        return fit
    drift: tuple[Flag, ...] = ("baseline_drift",) if assessment.baseline_drift else ()
    return replace(fit, assessment=assessment, flags=(*fit.flags, *drift, *assessment.flags))

"""A fit's errors, interval and adjusted branching ratio: worked out, or carried to the next fit."""

import math
from dataclasses import replace

from tickhawk.engine.arrays import Floats
from tickhawk.engine.errors import attempt
from tickhawk.engine.estimation.estimator import Estimate
from tickhawk.engine.inference.drift import drifting_fit
from tickhawk.engine.inference.information import standard_errors
from tickhawk.engine.inference.interval import profile_interval
from tickhawk.engine.inference.peak import Peak, ratio_gradient
from tickhawk.engine.inference.rate import kernel_free_ratio
from tickhawk.engine.model.parameters import spectral_radius
from tickhawk.engine.model.results import Assessment, Fit
from tickhawk.engine.settings import Settings

_OTHER_PEAK = 2.0
"""A decay that changes by this factor in one refit leaves the parameters' errors behind."""


def assess(estimate: Estimate, fit: Fit) -> Assessment | None:
    """All that can be said of a fit. Under a nonlinear link, that is nothing."""
    if fit.branching_ratio is None:
        return None
    window, settings = estimate.objective.window, estimate.settings
    seconds, found, drift, adjusted = window.observed(window.time), None, None, None
    if fit.model.lags is None and (peak := attempt(Peak.near, estimate)):
        # The likelihood's curvature says nothing about the spread of another estimator.
        if settings.loss == "likelihood":
            found = attempt(uncertainty, peak, settings)
        drift, adjusted = attempt(_adjust, peak, seconds, fit.branching_ratio) or (None, None)
    return replace(
        found or Assessment(),
        branching_ratio_adjusted=adjusted,
        branching_ratio_kernel_free=kernel_free_ratio(seconds, window.exposure),
        baseline_drift=drift,
        time=window.end,
    )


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
    interval = low, min(high, 1.0) if settings.stationary else high
    return replace(errors, branching_ratio_interval=interval)


def carry(previous: Fit, fit: Fit, settings: Settings) -> Assessment | None:
    """The last fit's assessment for a like fit: the interval moves with the estimate."""
    old, ratio = previous.assessment, fit.branching_ratio
    if old is None or ratio is None or previous.branching_ratio is None:
        return None
    if not 1 / _OTHER_PEAK < fit.model.decays[0] / previous.model.decays[0] < _OTHER_PEAK:
        old = replace(old, baseline_errors=None, weight_errors=None, decay_error=None)
        old = replace(old, covariance=None, covariance_parameters=None)
    interval = old.branching_ratio_interval
    if interval:
        shift = ratio - previous.branching_ratio
        low, high = max(interval[0] + shift, 0.0) if interval[0] else 0.0, interval[1] + shift
        if settings.stationary and max(high, interval[1]) >= 1:
            high = 1.0  # A limit that was cut off at 1 lay some unknown way beyond it.
        interval = low, high
    adjusted = ratio if old.baseline_drift is False else old.branching_ratio_adjusted
    return replace(old, branching_ratio_interval=interval, branching_ratio_adjusted=adjusted)


def assessed(fit: Fit, assessment: Assessment | None) -> Fit:
    """The fit with its assessment, and the flag that may come of it."""
    if assessment is None:
        return fit
    flags = (*fit.flags, "baseline_drift") if assessment.baseline_drift else fit.flags
    return replace(fit, assessment=assessment, flags=flags)


def _adjust(peak: Peak, seconds: Floats, ratio: float) -> tuple[bool, float]:
    point = drifting_fit(peak, seconds)
    return (False, ratio) if point is None else (True, spectral_radius(point.weights))

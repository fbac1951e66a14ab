"""One window and the settings in, one `Fit` out: the interface of every estimator."""

from tickhawk.engine.estimation.decays import decay_bounds, resolution
from tickhawk.engine.estimation.likelihood import Likelihood
from tickhawk.engine.estimation.linear import fit_exp, fit_multiscale
from tickhawk.engine.events.window import Window
from tickhawk.engine.inference.flags import fit_flags
from tickhawk.engine.model import Model
from tickhawk.engine.model.results import Fit
from tickhawk.engine.settings import STATIONARY_LIMIT, Settings


def estimate(window: Window, settings: Settings, previous: Fit | None = None) -> Fit:
    """Fit one window. `previous`, the fit of an earlier one, only makes it faster."""
    likelihood, clock = Likelihood(window), resolution(window)
    bounds = decay_bounds(window, clock) if settings.fits_decay else None
    model, ratio, rival = None, None, None
    if _is_default(settings):
        if bounds:
            optimum, rival = fit_exp(likelihood, bounds, previous)
        else:
            optimum = fit_multiscale(likelihood, clock, previous)
        point, value, passes = optimum.point, optimum.value, optimum.passes
        model = Model(window.types, point.baseline[:, 0].copy(), point.decays, point.weights)
        ratio, converged = model.branching_ratio, optimum.converged
    if model is None or (settings.stationary and (ratio or 0.0) > STATIONARY_LIMIT):
        # Imported late: it brings scipy, and kernels that the default never compiles.
        from tickhawk.engine.estimation.alternatives import fit_alternative

        found = fit_alternative(likelihood, settings, clock, bounds, previous)
        model, value, passes, converged, rival = found
        ratio = model.branching_ratio
    events = tuple(likelihood.counts.tolist())
    flags = fit_flags(window, model, events, ratio, clock, bounds, converged=converged)
    return Fit(
        model,
        settings.kernel,
        events,
        window.start,
        window.end,
        window.exposure,
        value,
        ratio,
        passes,
        flags,
        loss=settings.loss,
        method=settings.method,
        rival_gain=rival,
    )


def _is_default(settings: Settings) -> bool:
    return (
        settings.method == "newton"
        and settings.link == "linear"
        and settings.loss == "likelihood"
        and settings.kernel != "nonparametric"
        and not settings.decays
    )

"""One window and the settings in, one `Fit` out: the interface of every estimator."""

from tickhawk.engine.fitting.decays import decay_bounds, resolution
from tickhawk.engine.fitting.flags import fit_flags
from tickhawk.engine.fitting.likelihood import Likelihood
from tickhawk.engine.fitting.linear import fit_exp, fit_multiscale
from tickhawk.engine.model import Model
from tickhawk.engine.results import Fit
from tickhawk.engine.settings import Settings
from tickhawk.engine.window import Window


def estimate(window: Window, settings: Settings, previous: Fit | None = None) -> Fit:
    """Fit one window. `previous`, the fit of an earlier one, only makes it faster."""
    likelihood, clock = Likelihood(window), resolution(window)
    bounds, rival = None, None
    if settings.kernel == "exp":
        bounds = decay_bounds(window, clock)
        optimum, rival = fit_exp(likelihood, bounds, previous)
    else:
        optimum = fit_multiscale(likelihood, clock, previous)
    point = optimum.point
    model = Model(window.types, point.baseline[:, 0].copy(), point.decays, point.weights)
    events, ratio = tuple(likelihood.counts.tolist()), model.branching_ratio
    flags = fit_flags(window, model, events, ratio, clock, bounds, converged=optimum.converged)
    return Fit(
        model,
        settings.kernel,
        events,
        window.start,
        window.end,
        window.exposure,
        optimum.value,
        ratio,
        optimum.passes,
        flags,
        rival_gain=rival,
    )

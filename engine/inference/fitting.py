"""An estimate as a `Fit`, and the fits that take all the data as one window."""

import logging
from collections.abc import Iterable, Mapping
from dataclasses import replace

from tickhawk.engine.errors import InputError, attempt, wrong_type
from tickhawk.engine.estimation.estimator import Estimate, Estimator
from tickhawk.engine.events.pauses import warn_of_strays
from tickhawk.engine.events.whole_file import windows
from tickhawk.engine.events.window import Window
from tickhawk.engine.inference.assessment import assess, assessed
from tickhawk.engine.inference.cautions import window_cautions
from tickhawk.engine.inference.flags import fit_flags
from tickhawk.engine.inference.health import judge
from tickhawk.engine.model.book_fit import with_book
from tickhawk.engine.model.results import Fit
from tickhawk.engine.settings import Settings, or_defaults
from tickhawk.engine.ticks import Item, TickBatch, warn_of_unit

LEAST_EVENTS = 3

logger = logging.getLogger(__name__)


def fit(ticks: TickBatch | Iterable[Item], settings: Settings | None = None) -> dict[str, Fit]:
    """One fit for each symbol or group, from its first event to its last, with no history before.

    Ticks may come in any order. A symbol with too few events to fit is left out, unless all are.

    >>> import numpy as np
    >>> times = np.cumsum(np.random.default_rng(0).exponential(1e9, 2000)).astype(np.int64)
    >>> result = fit(TickBatch.of("POISSON", times), Settings(kernel="exp"))["POISSON"]
    >>> result.branching_ratio < 0.2
    True
    """
    settings = or_defaults(settings)
    found = windows(ticks, settings)
    for name, window in found.items():
        warn_of_unit(name, window.start)
        warn_of_strays(name, window.strays)
    for caution in window_cautions(found, settings):
        logger.warning("%s", caution)
    fits = {name: fit_window(window, settings) for name, window in found.items() if can_fit(window)}
    if not fits:
        most = max((len(window.time) for window in found.values()), default=0)
        raise InputError(
            f"nothing to fit: with events={settings.events!r}, no symbol has more than {most} "
            f"events, and a fit needs {LEAST_EVENTS} at more than one time"
        )
    return fits


def can_fit(window: Window) -> bool:
    return len(window.time) >= LEAST_EVENTS and window.exposure > 0


def fit_window(window: Window, settings: Settings) -> Fit:
    """The fit of one whole window, with its diagnostics if they are on."""
    estimate = Estimator(settings).fit(window)
    result = describe(estimate)
    if settings.diagnostics:
        assessment, health = attempt(assess, estimate, result) or (None, None)
        result = replace(assessed(result, assessment), health=health)
    if settings.context and window.half_life:
        # A fit that forgets suits only the end. Beside it, the tables would learn its misfit to
        # the rest, count that as their gain, and carry it into later data.
        unfaded = replace(settings, half_life=None)
        estimate = Estimator(unfaded).fit(replace(window, half_life=None))
    return with_book(result, window, settings, judge, estimate.model)


def describe(estimate: Estimate) -> Fit:
    """The fit with its flags, before any costly diagnostics."""
    settings, objective, optimum, model, *_ = estimate
    window, ratio = objective.window, model.branching_ratio
    events = tuple(objective.counts.tolist())
    return Fit(
        model,
        settings.kernel,
        events,
        window.start,
        window.end,
        window.exposure,
        objective.log_likelihood(optimum),
        ratio,
        optimum.passes,
        fit_flags(estimate, events, ratio),
        loss=settings.loss,
        method=settings.method,
        pauses=tuple(map(tuple, window.pauses.tolist())),
    )


def fitted_windows(
    ticks: TickBatch | Iterable[Item], fits: Mapping[str, Fit], settings: Settings | None
) -> dict[str, Window]:
    """The window of each fit's symbol, checked against the fit's types."""
    if not isinstance(fits, Mapping):
        raise wrong_type("fits", fits, "a mapping of symbols to fits, as fit gives")
    found = windows(ticks, or_defaults(settings))
    for name, fit in fits.items():
        if name not in found or not can_fit(found[name]):
            raise InputError(f"the ticks hold too few events of {name!r}, or none")
        if found[name].types != fit.model.types:
            raise InputError(
                f"the fit of {name!r} has the types {', '.join(fit.model.types)}, but its ticks "
                f"give {', '.join(found[name].types)}; pass the settings that it was fitted with"
            )
    return {name: found[name] for name in fits}

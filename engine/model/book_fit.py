"""What prices and the book add to a fit of a whole file. The Hawkes parameters stay as they are."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tickhawk.engine.arrays import Codes, Floats
from tickhawk.engine.events.types import event_types
from tickhawk.engine.events.window import Window
from tickhawk.engine.model.context.learner import Learner
from tickhawk.engine.model.evaluation import residuals
from tickhawk.engine.model.parameters import Model
from tickhawk.engine.model.results import Fit, Health
from tickhawk.engine.model.variance import price_variances, variance_rows
from tickhawk.engine.settings import Settings

Judge = Callable[[Floats, Codes, float | None], Health]


def with_book(fit: Fit, window: Window, settings: Settings, judge: Judge, even: Model) -> Fit:
    """The fit with its book's counts, its price's variances and its context, where it has them.

    The context is learnt beside `even`, a model of the whole window.
    """
    if window.book is None:
        return fit
    fit, model = replace(fit, book=window.book), fit.model
    rows, rates = variance_rows(model, settings.horizons), model.mean_rates
    if rows is not None and rates is not None and not settings.merge:
        sizes = np.abs(window.marks["move"][np.isin(window.marks["time"], window.time)])
        state = np.outer(rates, np.ones(len(model.decays)))
        variances = price_variances(rows, state, sizes.mean(), np.square(sizes).mean())
        fit = replace(fit, price_variances=dict(zip(settings.horizons, variances, strict=True)))
    if not settings.context:
        return fit
    types, own = len(model.types), len(event_types(settings.events).names)
    learner = Learner(types, types // own)
    (rescaled, gain), (_, plain) = residuals(even, window, learner), residuals(even, window)
    added = None if gain is None or plain is None else gain - plain
    model = replace(model, context=learner.tables())
    if window.half_life:
        rescaled, gain = residuals(model, window)
    return replace(
        fit,
        model=model,
        context_gain=added,
        health=judge(rescaled, window.type, gain) if settings.diagnostics else None,
    )

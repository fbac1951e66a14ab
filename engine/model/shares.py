"""Who causes the events, and which side presses harder."""

from collections.abc import Sequence

import numpy as np

from tickhawk.engine.model.branching import caused_rates
from tickhawk.engine.model.results import Fit

_SOLVABLE = 0.99
"""Nearer to critical, the mean rates say more of the ratio's noise than of the window."""


def endogenous_share(fit: Fit) -> tuple[float, ...] | None:
    """For each type, the children of earlier events, over those and the background.

    The window's counts serve only where the model has no mean rates, since under a half-life they
    are not the counts that it was fitted to.
    """
    model, ratio = fit.model, fit.branching_ratio
    if ratio is None:
        return None
    if ratio < 1 and len(model.types) == 1:
        return (ratio,)
    matrix = model.weights.sum(axis=2)
    if ratio < _SOLVABLE:
        children = caused_rates(matrix, model.baseline)
    else:
        children = matrix @ (np.array(fit.events) / fit.duration_seconds)
    pairs = zip(children.tolist(), model.baseline.tolist(), strict=True)
    return tuple([caused / (caused + own) if caused else 0.0 for caused, own in pairs])


def imbalance(types: tuple[str, ...], intensity: Sequence[float]) -> float | None:
    """(buy − sell) / (buy + sell); in a group, over all its members.

    >>> imbalance(("buy", "sell"), (3.0, 1.0)), imbalance(("trade",), (3.0,))
    (0.5, None)
    """
    buy = sell = 0.0
    for index, name in enumerate(types):
        if name == "buy" or name.endswith(":buy"):  # A member's `sell` always follows its `buy`.
            buy, sell = buy + intensity[index], sell + intensity[index + 1]
    return (buy - sell) / (buy + sell) if buy + sell > 0 else None

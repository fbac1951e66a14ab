"""Who causes the events, and which side presses harder."""

from collections.abc import Sequence
from functools import cache

import numpy as np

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
        rates = np.linalg.solve(np.eye(len(matrix)) - matrix, model.baseline).clip(min=0)
    else:
        rates = np.array(fit.events) / fit.duration_seconds
    children = matrix @ rates
    return tuple((children / np.maximum(children + model.baseline, 1e-300)).tolist())


def imbalance(types: tuple[str, ...], intensity: Sequence[float]) -> float | None:
    """(buy − sell) / (buy + sell); in a group, over all its members.

    >>> imbalance(("buy", "sell"), (3.0, 1.0)), imbalance(("trade",), (3.0,))
    (0.5, None)
    """
    buys = _buy_types(types)
    buy, sell = sum([intensity[i] for i in buys]), sum([intensity[i + 1] for i in buys])
    return (buy - sell) / (buy + sell) if buy + sell > 0 else None


@cache
def _buy_types(types: tuple[str, ...]) -> list[int]:
    """A member's `sell` always follows its `buy`."""
    return [index for index, name in enumerate(types) if name.rpartition(":")[2] == "buy"]

"""Who causes the events, and which side presses harder."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from tickhawk.engine.results import Fit


def endogenous_share(fit: Fit) -> tuple[float, ...] | None:
    """For each type, the children that the window's events have, over those and the background."""
    model, ratio = fit.model, fit.branching_ratio
    if ratio is None:
        return None
    if len(model.types) == 1:
        caused = ratio * fit.events[0]
        return (caused / (caused + model.baseline.item() * fit.duration_seconds or 1.0),)
    children = model.weights.sum(axis=2) @ np.array(fit.events)
    events = children + model.baseline * fit.duration_seconds
    return tuple((children / np.maximum(events, 1e-300)).tolist())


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

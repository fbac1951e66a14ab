"""Each event's probability of being background, or having no earlier event as its cause."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from tickhawk.engine.arrays import Codes, Floats, Ints, OwnsArrays
from tickhawk.engine.errors import InputError
from tickhawk.engine.events.window import Window
from tickhawk.engine.inference.fitting import fitted_windows
from tickhawk.engine.model import Model
from tickhawk.engine.model.evaluation import evaluate
from tickhawk.engine.model.results import Fit
from tickhawk.engine.settings import Link, Settings
from tickhawk.engine.ticks import Item, TickBatch


@dataclass(frozen=True, slots=True, eq=False)
class Background(OwnsArrays):
    """One symbol's events, in time order."""

    types: tuple[str, ...]
    time: Ints
    type: Codes
    probability: Floats
    """baseline / λ: EM's E-step. At the likelihood's maximum they add up to baseline · duration."""


def background(
    ticks: TickBatch | Iterable[Item], fits: Mapping[str, Fit], settings: Settings | None = None
) -> dict[str, Background]:
    """The events behind each of `fits`, which `fit(ticks, settings)` gave."""
    found = fitted_windows(ticks, fits, settings)
    return {name: window_background(window, fits[name].model) for name, window in found.items()}


def window_background(window: Window, model: Model) -> Background:
    """It takes O(n), like one pass of the likelihood."""
    check_additive(model.link)
    baseline = model.baseline[window.type]
    total = evaluate(replace(model, context=None), window, window.time, window.type).intensity
    # An event that nothing explains, as the first one under a baseline of 0, is background.
    share = np.divide(baseline, total, out=np.ones(len(total)), where=total > 1e-60)
    return Background(window.types, window.time, window.type, share)


def check_additive(link: Link) -> None:
    if link != "linear":
        raise InputError(
            f"under the {link} link causes do not add up, "
            "so an event has no probability of being background"
        )

"""A model that was made by hand, or fitted elsewhere, set to work on other events."""

import math
from dataclasses import replace

import numpy as np

from tickhawk.engine.errors import InputError, wrong_type
from tickhawk.engine.events.types import event_types
from tickhawk.engine.model import Model
from tickhawk.engine.model.results import Fit
from tickhawk.engine.settings import Settings
from tickhawk.engine.simulation.result import members_of, type_layout


def events_for(types: tuple[str, ...], settings: Settings, *, priced: bool = True) -> Settings:
    """Under `events="auto"`, the settings that make events of these types out of ticks.

    Ticks made from bare times are not `priced`, so there each direction of move is a symbol.

    >>> events_for(("buy", "sell"), Settings()).events
    'sides'
    >>> events_for(("A:trade", "B:trade"), Settings()).groups
    {'A+B': ('A', 'B')}
    >>> events_for(("A:up", "A:down", "B:up", "B:down"), Settings()).events
    'price'
    """
    if settings.events != "auto":
        return settings
    layout = type_layout(types)
    events, members = layout.events, layout.members
    if priced and (moving := _moving_symbols(types)) is not None:
        events, members = "price", moving
    groups = {"+".join(members): members} if members else {}
    return replace(settings, events=events, groups=settings.groups or groups)


def _moving_symbols(types: tuple[str, ...]) -> tuple[str, ...] | None:
    """If these are the types of `events="price"`: the members of their group, or none."""
    members = members_of(types)
    return members if event_types("price", members).names == types else None


def suits(model: Model, types: tuple[str, ...]) -> bool:
    """Types that the engine did not name stand for a stream's, in their order."""
    own = model.types
    unnamed = len(own) == 1 or (type_layout(own).members == own and _moving_symbols(own) is None)
    return own == types or (unnamed and len(own) == len(types))


def mismatch(model: Model, types: tuple[str, ...]) -> InputError:
    return InputError(
        f"the model has the types {', '.join(model.types)}, but these options give "
        f"{', '.join(types)}; leave events out, and the model's types choose it"
    )


def settings_for(model: Model, settings: Settings) -> Settings:
    """Those of an engine that starts from `model`."""
    if not isinstance(model, Model):
        raise wrong_type("model", model, "a Model, such as a fit's .model")
    if model.lags is not None:
        replace(settings, kernel="nonparametric").check_streaming()
    settings = events_for(model.types, settings)
    if model.context:
        settings = replace(settings, context=True)
    members = [(), *map(tuple, settings.groups.values())]
    streams = [event_types(settings.events, symbols).names for symbols in members]
    if not any(suits(model, types) for types in streams):
        raise mismatch(model, streams[-1])
    return settings


def as_fit(model: Model, types: tuple[str, ...], settings: Settings, when: int) -> Fit | None:
    """For a stream that the model suits. Its `events` are those expected in one window."""
    if not suits(model, types):
        return None
    if (rates := model.mean_rates) is None:
        rates = model.intensity(np.zeros(model.weights.shape[1:]))
    return Fit(
        replace(model, types=types, context=None),
        "exp" if len(model.decays) == 1 else "multiscale",
        tuple(max(round(rate * settings.window), 1) for rate in rates.tolist()),
        when,
        when,
        settings.window,
        math.nan,
        model.branching_ratio,
        0,
        ("given_model",),
    )

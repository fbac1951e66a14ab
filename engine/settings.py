"""The options that shape a model. Importing this module loads neither numpy nor numba."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, TypeAlias, get_args

from tickhawk.engine.errors import InputError

EventChoice: TypeAlias = Literal["auto", "trades", "sides", "book", "all"]
Kernel: TypeAlias = Literal["multiscale", "exp"]
Link: TypeAlias = Literal["linear", "exp", "sigmoid"]
Loss: TypeAlias = Literal["likelihood", "least-squares", "logistic"]
Method: TypeAlias = Literal["newton", "quasi-newton", "steepest-descent", "powell", "em"]

MAX_GROUP_SYMBOLS = 10
"""With six types a symbol, a group's types must fit the 63 bits of a mask."""

_LONGEST = 366 * 86_400.0


@dataclass(frozen=True, slots=True, kw_only=True)
class Settings:
    """How ticks become events and how they are fitted. Durations are seconds of event time.

    >>> Settings(kernel="exp", window=600).refit
    30.0
    """

    events: EventChoice = "auto"
    """Which ticks are events, and of which types."""
    kernel: Kernel = "multiscale"
    window: float = 1800.0
    """How far back a rolling fit looks."""
    refit: float | None = 30.0
    """Time between fits; `None` freezes the model after its first fit."""
    min_events: int = 200
    """Events that the window must hold for a fit."""
    max_window_events: int = 1_000_000
    """Past this many events the window shortens."""
    lateness: float = 1.0
    """How late a tick may come and still count."""
    half_life: float | None = None
    """Weigh the past by 2^(−age / half_life) inside the window."""
    groups: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """Symbols fitted as one mutually exciting process, by the name it is published under."""
    link: Link = "linear"
    loss: Loss = "likelihood"
    method: Method = "newton"
    stationary: bool = False
    """Constrain the branching ratio to stay below 1."""
    diagnostics: bool = True
    """Compute the costly diagnostics too."""
    horizons: tuple[float, ...] = (1.0, 10.0, 60.0)
    """How far ahead the forecasts look."""
    false_alarms_per_hour: float = 0.1
    """How often a symbol that follows its model may raise a burst."""

    def __post_init__(self) -> None:
        choices = {"events": EventChoice, "kernel": Kernel, "link": Link, "loss": Loss}
        for name, literal in (choices | {"method": Method}).items():
            if (value := getattr(self, name)) not in get_args(literal):
                expected = ", ".join(get_args(literal))
                raise InputError(f"{name} is {value!r}; expected one of {expected}")
        durations = [("window", self.window), *(("horizon", value) for value in self.horizons)]
        optional = (("refit", self.refit), ("half_life", self.half_life))
        for name, value in durations + [pair for pair in optional if pair[1] is not None]:
            if not isinstance(value, int | float) or not 1e-6 <= value <= _LONGEST:
                raise InputError(f"{name} is {value!r}; expected seconds, from 1e-6 to a year")
        if not isinstance(self.lateness, int | float) or not 0 <= self.lateness <= _LONGEST:
            raise InputError(f"lateness is {self.lateness!r}; expected seconds, from 0 to a year")
        if not 2 <= self.min_events <= self.max_window_events:
            raise InputError(
                f"min_events is {self.min_events}; "
                f"expected 2 to max_window_events ({self.max_window_events})"
            )
        if not 0 < self.false_alarms_per_hour < math.inf:
            raise InputError(f"false_alarms_per_hour is {self.false_alarms_per_hour}; must be > 0")
        self._check_groups()

    def _check_groups(self) -> None:
        owners: dict[str, str] = {}
        for group, symbols in self.groups.items():
            if isinstance(symbols, str) or not 2 <= len(symbols) <= MAX_GROUP_SYMBOLS:
                raise InputError(f"group {group!r} needs 2 to {MAX_GROUP_SYMBOLS} symbols")
            for symbol in symbols:
                if symbol in owners:
                    raise InputError(f"{symbol!r} is in group {owners[symbol]!r} and in {group!r}")
                owners[symbol] = group
        for group in self.groups.keys() & owners.keys():
            raise InputError(f"group {group!r} has the name of a symbol in a group")

"""What keeps a service's memory bounded."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Real

from tickhawk.engine.errors import InputError

LONGEST_CLOSURE = 10 * 86_400.0
"""Seconds: a week of holidays and its weekends."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Limits:
    """Past these, ticks are dropped and counted, or symbols forgotten."""

    max_symbols: int = 10_000
    """A group counts as one. Ticks of further symbols are dropped as `symbol_limit`."""
    max_queue: int = 2_000_000
    """Ticks of one source waiting for the engine. Further ones are dropped as `overload`."""
    evict_after: float | None = None
    """Seconds without an event, its feed being up, after which a symbol is forgotten.

    By default twice the window, and at least an hour, or ten days for one whose market has paused;
    `math.inf` keeps every symbol.
    """
    max_ahead: float = 60.0
    """Seconds by which a tick may lead both the wall clock and its feed's own pace.

    One that is further ahead is dropped as `future`; `math.inf` lets all pass.
    """
    symbols: Sequence[str] = ()
    """If any are given, ticks of others are dropped as `not_allowed`. `*` stands for any text."""

    def __post_init__(self) -> None:
        for name in ("max_symbols", "max_queue", "evict_after", "max_ahead"):
            unset = (value := getattr(self, name)) is None and name == "evict_after"
            if not (unset or (isinstance(value, Real) and float(value) > 0)):
                raise InputError(f"{name} is {value!r}; it must be above 0")
        if isinstance(self.symbols, str):
            object.__setattr__(self, "symbols", (self.symbols,))

    def allow_list(self) -> Callable[[str], bool]:
        """Whether a name is among `symbols`.

        >>> list(map(Limits(symbols=["*USD", "A.B"]).allow_list(), ["BTCUSD", "A.B", "AxB"]))
        [True, True, False]
        """
        names = set(self.symbols)
        wild = [".*".join(map(re.escape, name.split("*"))) for name in names if "*" in name]
        pattern = re.compile("|".join(wild) if names else ".*", re.DOTALL)
        return lambda name: name in names or bool(pattern.fullmatch(name))

"""What keeps a service's memory bounded."""

from dataclasses import dataclass

from tickhawk.engine.errors import InputError


@dataclass(frozen=True, slots=True, kw_only=True)
class Limits:
    """Past these, ticks are dropped and counted, or symbols forgotten."""

    max_symbols: int = 10_000
    """A group counts as one. Ticks of further symbols are dropped as `symbol_limit`."""
    max_queue: int = 2_000_000
    """Ticks of one source waiting for the engine. Further ones are dropped as `overload`."""
    evict_after: float | None = None
    """Seconds without an event, its feed being up, after which a symbol is forgotten.

    By default twice the window, and at least an hour; `math.inf` keeps every symbol.
    """

    def __post_init__(self) -> None:
        for name in ("max_symbols", "max_queue", "evict_after"):
            if (value := getattr(self, name)) is not None and not value > 0:
                raise InputError(f"{name} is {value}; it must be above 0")

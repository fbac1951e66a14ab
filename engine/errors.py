"""The exception for wrong input or options, checks that raise it, and a guard for other faults."""

import logging
from collections.abc import Callable
from numbers import Integral, Real
from typing import Any, ParamSpec, TypeVar

logger = logging.getLogger(__name__)

P = ParamSpec("P")
Result = TypeVar("Result")


class InputError(ValueError):
    """Bad data or options. The message is one line that names the cause and the place."""


def as_number(name: str, value: Any, low: float, high: float, expected: str) -> float:
    """A float from `low` to `high`, out of any of Python's or numpy's real numbers."""
    number = value.item() if hasattr(value, "item") and _is_a(Real, value) else value
    if not (_is_a(Real, number) and low <= number <= high):
        raise InputError(f"{name} is {value!r}; expected {expected}")
    return float(value)


def as_whole_number(name: str, value: Any) -> int:
    """A positive int, out of an integer or a float such as 1e6."""
    whole = _is_a(Integral, value) or (isinstance(value, float) and value.is_integer())
    if not (whole and 0 < value < 2**62):
        raise InputError(f"{name} is {value!r}; expected a positive whole number")
    return int(value)


def wrong_type(name: str, value: object, expected: str) -> InputError:
    """For an argument whose value may be too long to show."""
    return InputError(f"{name} is of type {type(value).__name__}; expected {expected}")


def attempt(work: Callable[P, Result], *args: P.args, **kwargs: P.kwargs) -> Result | None:
    """A diagnostic that goes wrong is left out, with a warning; the fit and the others stand."""
    try:
        return work(*args, **kwargs)
    except Exception as error:
        logger.warning("a diagnostic (%s) failed and is left out: %r", work.__name__, error)
        return None


def _is_a(kind: type, value: object) -> bool:
    """`bool` and `timedelta64` pass for integers, but one is no amount and one has a unit."""
    return isinstance(value, kind) and type(value).__name__ not in ("bool", "timedelta64")


def printable(text: str) -> str:
    """Text with line breaks and terminal escapes spelled out, so that it stays one inert line."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)

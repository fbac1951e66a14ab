"""Durations, as options spell them. It loads no numpy."""

import contextlib
import datetime as dt
import math
import re
from typing import Any, TypeAlias

Duration: TypeAlias = float | str | dt.timedelta
"""Seconds, or a text such as `30m`."""

NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"

_SECONDS = {"d": 86_400.0, "h": 3600.0, "min": 60.0, "m": 60.0, "s": 1.0, "ms": 1e-3, "us": 1e-6}
_PART = re.compile(rf"({NUMBER})\s*(min|ms|us|d|h|m|s)\s*")


def parse_duration(text: str) -> float:
    """Seconds; a bare number is seconds already.

    >>> parse_duration("250ms"), parse_duration("1h30m"), parse_duration("45")
    (0.25, 5400.0, 45.0)
    """
    spelled = f"{text}s" if re.fullmatch(NUMBER, text) else text
    seconds = sum(float(number) * _SECONDS[unit] for number, unit in _PART.findall(spelled))
    if not spelled or _PART.sub("", spelled) or not math.isfinite(seconds):
        raise ValueError("expected a duration, such as 250ms, 30s, 30m or 2h")
    return seconds


def format_duration(seconds: float) -> str:
    """A duration as options spell it.

    >>> [format_duration(seconds) for seconds in (0.25, 90, 1800, 7200)]
    ['250ms', '90s', '30m', '2h']
    """
    for unit in ("h", "m"):
        if seconds and seconds % _SECONDS[unit] == 0:
            return f"{seconds / _SECONDS[unit]:g}{unit}"
    return f"{seconds * 1e3:g}ms" if 0 < seconds < 1 else f"{seconds:g}s"


def in_seconds(value: Any) -> Any:
    """A duration as seconds. Anything else is left as it is, for the caller's check to name.

    >>> in_seconds("30m"), in_seconds(dt.timedelta(hours=1)), in_seconds("soon")
    (1800.0, 3600.0, 'soon')
    """
    if isinstance(value, str):
        with contextlib.suppress(ValueError):
            return parse_duration(value.strip())
    return value.total_seconds() if isinstance(value, dt.timedelta) else value

"""The kinds of value that options take, for `option(..., type=...)`."""

import math
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import click

_SECONDS = {"d": 86_400.0, "h": 3600.0, "m": 60.0, "s": 1.0, "ms": 1e-3, "us": 1e-6}
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_PART = re.compile(rf"({_NUMBER})\s*(ms|us|d|h|m|s)\s*")


class Address(NamedTuple):
    host: str
    port: int


class Value(click.ParamType):  # type: ignore[type-arg]
    """Text read by a function, whose `ValueError` says what was expected. Defaults are text too."""

    def __init__(self, name: str, parse: Callable[[str], Any]) -> None:
        self.name = name
        self._parse = parse

    def get_metavar(self, param: click.Parameter, ctx: click.Context) -> str:
        return self.name

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if not isinstance(value, str):
            return value
        try:
            return self._parse(value.strip())
        except ValueError as error:
            self.fail(f"{value!r}: {error}", param, ctx)


def parse_duration(text: str) -> float:
    """Seconds; a bare number is seconds already.

    >>> parse_duration("250ms"), parse_duration("1h30m"), parse_duration("45")
    (0.25, 5400.0, 45.0)
    """
    spelled = f"{text}s" if re.fullmatch(_NUMBER, text) else text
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


def _duration_or_off(text: str) -> float | None:
    return None if text.lower() in ("off", "false") else parse_duration(text)


def _durations(text: str) -> tuple[float, ...]:
    return tuple(parse_duration(part.strip()) for part in text.split(","))


def _switch(text: str) -> bool:
    if text.lower() not in ("on", "off", "true", "false", "1", "0"):
        raise ValueError("expected on or off")
    return text.lower() in ("on", "true", "1")


def _positive(text: str) -> float:
    if not re.fullmatch(_NUMBER, text) or not 0 < float(text) < math.inf:
        raise ValueError("expected a number above 0")
    return float(text)


def _positives(text: str) -> tuple[float, ...]:
    return tuple(_positive(part.strip()) for part in text.split(","))


def _group(text: str) -> tuple[str, tuple[str, ...]]:
    name, _, members = text.partition("=")
    symbols = tuple(symbol.strip() for symbol in members.split(","))
    if not name.strip() or not all(symbols):
        raise ValueError("expected NAME=SYMBOL,SYMBOL")
    return name.strip(), symbols


def _address(text: str) -> Address:
    host, _, port = text.rpartition(":")
    if not port.isdecimal() or int(port) > 65_535:
        raise ValueError("expected HOST:PORT, such as 127.0.0.1:9747")
    return Address(host.strip("[]") or "127.0.0.1", int(port))


def _address_or_off(text: str) -> Address | None:
    return None if text.lower() in ("off", "false") else _address(text)


DURATION = Value("DURATION", parse_duration)
"""Seconds, as a float."""
DURATION_OR_OFF = Value("DURATION|off", _duration_or_off)
"""Seconds, or `None` for `off`."""
DURATIONS = Value("DURATION,...", _durations)
SWITCH = Value("on|off", _switch)
POSITIVE = Value("NUMBER", _positive)
POSITIVES = Value("NUMBER,...", _positives)
GROUP = Value("NAME=SYMBOL,...", _group)
ADDRESS = Value("HOST:PORT", _address)
"""An `Address`; with the host left out, it is 127.0.0.1."""
ADDRESS_OR_OFF = Value("HOST:PORT|off", _address_or_off)

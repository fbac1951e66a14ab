"""The kinds of value that options take, for `option(..., type=...)`."""

import math
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import click

from tickhawk.engine.durations import NUMBER
from tickhawk.engine.durations import format_duration as format_duration
from tickhawk.engine.durations import parse_duration as parse_duration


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


def _duration_or_off(text: str) -> float | None:
    return None if text.lower() in ("off", "false") else parse_duration(text)


def _durations(text: str) -> tuple[float, ...]:
    return tuple(parse_duration(part.strip()) for part in text.split(","))


def _switch(text: str) -> bool:
    if text.lower() not in ("on", "off", "true", "false", "1", "0"):
        raise ValueError("expected on or off")
    return text.lower() in ("on", "true", "1")


def _positive(text: str) -> float:
    if not re.fullmatch(NUMBER, text) or not 0 < float(text) < math.inf:
        raise ValueError("expected a number above 0")
    return float(text)


def _positives(text: str) -> tuple[float, ...]:
    return tuple(_positive(part.strip()) for part in text.split(","))


def _names(text: str) -> tuple[str, ...]:
    if not all(names := tuple(name.strip() for name in text.split(","))):
        raise ValueError("expected a name on each side of every comma")
    return names


def _group(text: str) -> tuple[str, tuple[str, ...]]:
    name, _, members = text.partition("=")
    symbols = tuple(symbol.strip() for symbol in members.split(","))
    if not name.strip() or not all(symbols):
        raise ValueError("expected NAME=SYMBOL,SYMBOL")
    return name.strip(), symbols


def _address_or_off(text: str) -> Address | None:
    if text.lower() in ("off", "false"):
        return None
    host, _, port = text.rpartition(":")
    if not port.isdecimal() or int(port) > 65_535:
        raise ValueError("expected HOST:PORT, such as 127.0.0.1:9747")
    return Address(host.strip("[]") or "127.0.0.1", int(port))


DURATION = Value("DURATION", parse_duration)
"""Seconds, as a float."""
DURATION_OR_OFF = Value("DURATION|off", _duration_or_off)
"""Seconds, or `None` for `off`."""
DURATIONS = Value("DURATION,...", _durations)
SWITCH = Value("on|off", _switch)
POSITIVE = Value("NUMBER", _positive)
POSITIVES = Value("NUMBER,...", _positives)
NAMES = Value("NAME,...", _names)
GROUP = Value("NAME=SYMBOL,...", _group)
ADDRESS_OR_OFF = Value("HOST:PORT|off", _address_or_off)
"""An `Address`, or `None` for `off`. With the host left out, it is 127.0.0.1."""

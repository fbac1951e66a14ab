"""The options that make up the engine's `Settings`."""

from typing import Any, get_args

import click

from tickhawk.cli import values
from tickhawk.cli.declare import Decorator, option, option_group
from tickhawk.cli.logs import log
from tickhawk.cli.values import format_duration
from tickhawk.engine.errors import InputError
from tickhawk.engine.hours import instant_of, zone_of
from tickhawk.engine.settings import EventChoice, Kernel, Link, Loss, Method, Pauses, Settings

_DEFAULTS = Settings()


def _choice(name: str, words: Any, help: str) -> Decorator:
    choices = click.Choice(get_args(words), case_sensitive=False)
    return option(f"--{name}", type=choices, default=getattr(_DEFAULTS, name), help=help)


def _duration(name: str, help: str, *, can_be_off: bool = False) -> Decorator:
    seconds = getattr(_DEFAULTS, name.replace("-", "_"))
    return option(
        f"--{name}",
        type=values.DURATION_OR_OFF if can_be_off else values.DURATION,
        default="off" if seconds is None else format_duration(seconds),
        help=help,
    )


def _count(name: str, help: str) -> Decorator:
    default = getattr(_DEFAULTS, name.replace("-", "_"))
    return option(f"--{name}", type=int, metavar="N", default=default, help=help)


_OPTIONS = {
    "events": _choice(
        "events",
        EventChoice,
        "Which ticks are events: trades as one type; trades by aggressor side; trades, adds and "
        "cancels by side, from orders or else quotes; moves of the price; or every tick as one "
        "type. auto is trades where there are any, else all.",
    ),
    "kernel": _choice(
        "kernel",
        Kernel,
        "Exponentials at fixed time scales; one with a fitted decay; or, for fit only, steps on "
        "log-spaced lags.",
    ),
    "decays": option(
        "--decay",
        "decays",
        type=values.POSITIVES,
        multiple=True,
        help="Use these decays, per second, instead of choosing or fitting them. Repeatable.",
    ),
    "window": _duration("window", "How far back each fit looks, in event time."),
    "refit": _duration(
        "refit", "Event time between fits; off keeps the first fit.", can_be_off=True
    ),
    "refit_tolerance": option(
        "--refit-tolerance",
        type=float,
        metavar="NATS",
        default=_DEFAULTS.refit_tolerance,
        help="How far short of the maximum a refit may stop, for each event type; 0 is exact.",
    ),
    "half_life": _duration(
        "half-life", "Halve the weight of the past in a fit at this age.", can_be_off=True
    ),
    "min_events": _count("min-events", "Events that the window must hold for a fit."),
    "max_window_events": _count("max-window-events", "Past this many events the window shortens."),
    "lateness": _duration("lateness", "How late a tick may come and still count."),
    "merge": _duration(
        "merge", "Ticks of one type that follow each other this closely are one event."
    ),
    "pauses": _choice(
        "pauses",
        Pauses,
        "Leave out the silences that no quiet market would produce, such as nights and halts.",
    ),
    "session": option(
        "--session",
        metavar="HH:MM-HH:MM,...",
        help="The hours of each day that count, in --timezone, as 09:30-11:30,13:00-14:57.",
    ),
    "since": option(
        "--from",
        "since",
        metavar="TIME",
        help="Observe from this time, as 2024-01-31T09:30 in --timezone. Earlier events still "
        "excite.",
    ),
    "until": option("--until", metavar="TIME", help="Observe up to this time."),
    "timezone": option(
        "--timezone",
        metavar="ZONE",
        help="The zone of --session, --from and --until, as America/New_York. Unless given, UTC.",
    ),
    "groups": option(
        "--group",
        "groups",
        type=values.GROUP,
        multiple=True,
        help="Fit these symbols as one mutually exciting process, named NAME. Repeatable.",
    ),
    "link": _choice("link", Link, "How excitation becomes intensity; exp and sigmoid can inhibit."),
    "ceiling": option(
        "--ceiling",
        type=values.POSITIVE,
        help="The highest intensity under the sigmoid link. "
        "Unless given, it is taken from the shortest gaps.",
    ),
    "loss": _choice("loss", Loss, "What a fit optimises."),
    "method": _choice("method", Method, "The optimiser."),
    "stationary": option("--stationary", is_flag=True, help="Keep the branching ratio below 1."),
    "quote_events": option(
        "--quote-events",
        type=values.SWITCH,
        default="on",
        help="Under --events book, take adds and cancels from the best quotes until a symbol's "
        "first single order.",
    ),
    "context": option(
        "--context",
        is_flag=True,
        help="Multiply the intensity by factors learnt from the book and the last events.",
    ),
    "diagnostics": option(
        "--diagnostics",
        type=values.SWITCH,
        default="on" if _DEFAULTS.diagnostics else "off",
        help="Compute the costly figures too, such as the branching ratio's interval and floor.",
    ),
    "horizons": option(
        "--horizon",
        "horizons",
        type=values.DURATIONS,
        multiple=True,
        help="How far ahead the forecasts look. Repeatable. "
        f"Unless given, {', '.join(map(format_duration, _DEFAULTS.horizons))}.",
    ),
    "false_alarms_per_hour": option(
        "--false-alarms-per-hour",
        type=values.POSITIVE,
        default=str(_DEFAULTS.false_alarms_per_hour),
        help="How often a symbol that follows its model may raise a burst.",
    ),
}

ROLLING = (
    "window",
    "refit",
    "refit_tolerance",
    "min_events",
    "max_window_events",
    "lateness",
    "horizons",
    "false_alarms_per_hour",
)
"""The settings that mean nothing to one fit of a whole file."""


def model_options(*, without: tuple[str, ...] = (), zone: bool = False) -> Decorator:
    """Give a command `settings: Settings`. `without` names the fields that it has no use for.

    `zone` adds `--timezone`, which a command that reads files has already.
    """
    without += () if zone else ("timezone",)
    options = {name: declared for name, declared in _OPTIONS.items() if name not in without}
    return option_group("Model", "settings", _settings, options)


def _settings(**given: Any) -> Settings:
    groups: dict[str, tuple[str, ...]] = {}
    for name, symbols in given.pop("groups", ()):
        if groups.setdefault(name, symbols) != symbols:
            raise InputError(f"--group {name} is given twice")
    horizons = sorted({seconds for listed in given.pop("horizons", ()) for seconds in listed})
    decays = tuple(decay for listed in given.pop("decays", ()) for decay in listed)
    zone = click.get_current_context().params.get("timezone")
    given["timezone"] = zone if given["session"] else None
    if given["session"] and not zone:
        log.info("--session is read in UTC; give --timezone for the exchange's own clock")
    for name, flag in (("since", "--from"), ("until", "--until")):
        if (text := given[name]) is not None:
            given[name] = instant_of(flag, text, zone_of(zone or "UTC"))
            if not zone and given[name] != instant_of(flag, text, zone_of("+01:00")):
                log.info("%s is read in UTC; give --timezone for the exchange's own clock", flag)
    return Settings(
        groups=groups, horizons=tuple(horizons) or _DEFAULTS.horizons, decays=decays, **given
    )

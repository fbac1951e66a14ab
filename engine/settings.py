"""The options that shape a model. Importing this module loads neither numpy nor numba."""

import math
from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias, get_args

from tickhawk.engine.durations import in_seconds
from tickhawk.engine.errors import InputError, as_number, as_whole_number, wrong_type
from tickhawk.engine.hours import instant_of, session_hours, zone_of

EventChoice: TypeAlias = Literal["auto", "trades", "sides", "book", "price", "all"]
Kernel: TypeAlias = Literal["multiscale", "exp", "nonparametric"]
Link: TypeAlias = Literal["linear", "exp", "sigmoid"]
Loss: TypeAlias = Literal["likelihood", "least-squares", "logistic"]
Method: TypeAlias = Literal["newton", "quasi-newton", "steepest-descent", "powell", "em"]
Pauses: TypeAlias = Literal["auto", "off"]

MAX_GROUP_SYMBOLS = 10
"""With six types a symbol, a group's types must fit the 63 bits of a mask."""

STATIONARY_LIMIT = 0.999
"""The highest branching ratio under `stationary`."""

_LONGEST = 366 * 86_400.0
_DURATION = "seconds, or a text such as '30m', from 1e-6 s to a year"

_POWELL_WEIGHTS = 50
_USUAL_SCALES = {"exp": 1, "multiscale": 11, "nonparametric": 30}


@dataclass(frozen=True, slots=True, kw_only=True)
class Settings:
    """How ticks become events and how they are fitted. Durations are seconds of event time.

    A duration may be given as a text or a `timedelta`.

    >>> Settings(kernel="exp", window="10m").window
    600.0
    """

    events: EventChoice = "auto"
    """Which ticks are events, and of which types."""
    kernel: Kernel = "multiscale"
    window: float = 1800.0
    """How far back a rolling fit looks."""
    refit: float | None = 30.0
    """Time between fits; `None` freezes the model after its first fit."""
    refit_tolerance: float = 1.0
    """Nats a type by which a rolling fit may fall short of the maximum; 0 makes each exact."""
    min_events: int = 200
    """Events that the window must hold for a fit."""
    max_window_events: int = 1_000_000
    """Past this many events the window shortens."""
    lateness: float = 1.0
    """How late a tick may come and still count."""
    half_life: float | None = None
    """Weigh the past by 2^(−age / half_life) inside the window."""
    groups: Mapping[str, Sequence[str]] = field(default_factory=dict, hash=False)
    """Symbols fitted as one mutually exciting process, by the name it is published under."""
    decays: Sequence[float] = ()
    """Decays to use, per second, in place of those that the kernel would choose or fit."""
    link: Link = "linear"
    ceiling: float | None = None
    """The highest intensity under the sigmoid link; `None` takes it from the shortest gaps."""
    loss: Loss = "likelihood"
    method: Method = "newton"
    stationary: bool = False
    """Constrain the branching ratio to stay below 1."""
    diagnostics: bool = True
    """Compute the costly diagnostics too."""
    horizons: Sequence[float] = (1.0, 10.0, 60.0)
    """How far ahead the forecasts look."""
    false_alarms_per_hour: float = 0.1
    """How often a symbol that follows its model may raise a burst."""
    pauses: Pauses = "auto"
    """Whether a silence that no quiet market would produce is left out, like an outage."""
    session: str | None = None
    """The hours of each day that count, such as `09:30-11:30,13:00-14:57`."""
    timezone: str | None = None
    """The zone of `session`, and of a `since` or `until` that names none; `None` is UTC."""
    since: int | None = None
    """Where the span observed starts, in epoch ns; a datetime or an ISO text is converted.
    Earlier events still excite."""
    until: int | None = None
    """Where it ends, not included."""
    merge: float = 0.0
    """A tick at most this long after another of its type belongs to the same event."""
    context: bool = False
    """Multiply the intensity by factors learnt from the book and the last events."""
    quote_events: bool = True
    """Under `book`, whether changes at the best quotes are events until a symbol's first single
    order. The commands turn it off for a source that has orders."""

    def __post_init__(self) -> None:
        choices = {"events": EventChoice, "kernel": Kernel, "link": Link, "loss": Loss}
        for name, literal in (choices | {"method": Method, "pauses": Pauses}).items():
            if (value := getattr(self, name)) not in get_args(literal):
                expected = ", ".join(get_args(literal))
                raise InputError(f"{name} is {value!r}; expected one of {expected}")
        for name, value in self._converted().items():
            object.__setattr__(self, name, value)
        if not 2 <= self.min_events <= self.max_window_events:
            raise InputError(
                f"min_events is {self.min_events}; "
                f"expected 2 to max_window_events ({self.max_window_events})"
            )
        if self.session is not None:
            session_hours(self.session)
        if self.since is not None and self.until is not None and self.since >= self.until:
            raise InputError("until must be later than since (--from)")
        self._check_groups()
        self._check_decays()
        self._check_estimator()

    @property
    def fits_decay(self) -> bool:
        """Whether the decay is a fitted parameter."""
        return self.kernel == "exp" and not self.decays

    def check_streaming(self) -> None:
        """Refuse what only a fit of a whole file can do."""
        if self.kernel == "nonparametric":
            raise InputError(
                "the nonparametric kernel has no state to update in constant time, so it is for "
                "whole-file fits only; to stream, use the multiscale or exp kernel"
            )
        if self.decays and min(self.decays) * self.window < 1:
            raise InputError(
                f"a decay of {min(self.decays):g} outlasts the window of {self.window:g} s, "
                "which cannot tell it from the baseline"
            )

    def _converted(self) -> dict[str, Any]:
        """Each field, checked on its own, as a plain value that the caller holds no part of."""
        values: dict[str, Any] = {
            "window": _seconds("window", self.window),
            "lateness": as_number(
                "lateness", in_seconds(self.lateness), 0, _LONGEST, "seconds, 0 to a year"
            ),
            "false_alarms_per_hour": as_number(
                "false_alarms_per_hour", self.false_alarms_per_hour, 1e-300, 1e300, "a rate above 0"
            ),
            "refit_tolerance": as_number(
                "refit_tolerance", self.refit_tolerance, 0, 100, "nats, 0 to 100"
            ),
            "horizons": tuple(_seconds("horizon", value) for value in _several(self.horizons)),
            "decays": tuple(
                as_number("a decay", value, 1e-7, 1e9, "a rate from 1e-7 to 1e9 a second")
                for value in _several(self.decays)
            ),
            "groups": _copy_groups(self.groups),
            "merge": as_number("merge", in_seconds(self.merge), 0, 60, "seconds, 0 to 60"),
        }
        zone = zone_of("UTC" if self.timezone is None else str(self.timezone))
        for name in ("since", "until"):
            if (value := getattr(self, name)) is not None:
                values[name] = instant_of(name, value, zone)
        for name in ("refit", "half_life"):
            if (value := getattr(self, name)) is not None:
                values[name] = None if str(value) == "off" else _seconds(name, value)
        if self.ceiling is not None:
            expected = "events a second, above 0, to 1e9"
            values["ceiling"] = as_number("ceiling", self.ceiling, 1e-300, 1e9, expected)
        for name in ("min_events", "max_window_events"):
            values[name] = as_whole_number(name, getattr(self, name))
        for name in ("stationary", "diagnostics", "context", "quote_events"):
            if (value := getattr(self, name)) not in (True, False):
                raise InputError(f"{name} is {value!r}; expected True or False")
            values[name] = bool(value)
        return values

    def _check_decays(self) -> None:
        for decay in self.decays:
            if self.half_life and decay * self.half_life < 2 * math.log(2):
                raise InputError(
                    f"a decay of {decay:g} must fade at least twice as fast as the half-life "
                    f"of {self.half_life:g} s"
                )
        if len(set(self.decays)) < len(self.decays):
            raise InputError(f"decays are {self.decays}; each may be given only once")

    def _check_estimator(self) -> None:
        linear, steps = self.link == "linear", self.kernel == "nonparametric"
        squares = self.loss == "least-squares"
        members = max(map(len, self.groups.values()), default=1)
        types = {"sides": 2, "price": 2, "book": 6}.get(self.events, 1) * members
        weights = types**2 * (len(self.decays) or _USUAL_SCALES[self.kernel])
        refusals = {
            f"least squares is the proper loss of the linear link; for the {self.link} link, "
            "use the logistic loss or the likelihood": squares and not linear,
            "the logistic loss is for the exp and sigmoid links; for the linear link, "
            "use least squares or the likelihood": self.loss == "logistic" and linear,
            f"least squares has a closed form, so there is nothing for the {self.method} method "
            "to do": squares and self.method != "newton",
            "EM shares each event out among causes that add up, "
            f"which they do not under the {self.link} link": self.method == "em" and not linear,
            f"the {self.link} link has no branching ratio "
            "for stationary to constrain": self.stationary and not linear,
            "the nonparametric kernel is fitted by the likelihood of the linear link only: the "
            "others' integrals rest on exponentials": steps and (squares or not linear),
            "context needs a kernel with a state; use multiscale or exp": steps and self.context,
            "the nonparametric kernel has lags, not decays": steps and self.decays,
            f"the exp kernel has one decay, not {len(self.decays)}; "
            "use the multiscale kernel": self.kernel == "exp" and len(self.decays) > 1,
            f"a ceiling belongs to the sigmoid link, not to the {self.link} link": (
                self.ceiling is not None and self.link != "sigmoid"
            ),
            f"Powell's method searches one direction at a time, and would take hours over about "
            f"{weights} weights; use another method, or fewer types or scales": (
                self.method == "powell" and weights > _POWELL_WEIGHTS
            ),
        }
        for reason, applies in refusals.items():
            if applies:
                raise InputError(reason)

    def _check_groups(self) -> None:
        owners: dict[str, str] = {}
        for group, symbols in self.groups.items():
            if not 2 <= len(symbols) <= MAX_GROUP_SYMBOLS:
                raise InputError(f"group {group!r} needs 2 to {MAX_GROUP_SYMBOLS} symbols")
            for symbol in symbols:
                if symbol in owners:
                    raise InputError(f"{symbol!r} is in group {owners[symbol]!r} and in {group!r}")
                owners[symbol] = group
        for group in self.groups.keys() & owners.keys():
            raise InputError(f"group {group!r} has the name of a symbol in a group")


def or_defaults(settings: Settings | None) -> Settings:
    if not isinstance(settings, Settings | None):
        raise wrong_type("settings", settings, "Settings")
    return settings or Settings()


def _seconds(name: str, value: object) -> float:
    return as_number(name, in_seconds(value), 1e-6, _LONGEST, _DURATION)


def _several(values: object) -> tuple[Any, ...]:
    """One value stands for a list of one."""
    if isinstance(values, Iterable) and not isinstance(values, str):
        return tuple(values)
    return (values,)


def _copy_groups(groups: object) -> dict[str, tuple[str, ...]]:
    if not isinstance(groups, Mapping):
        raise InputError(f"groups is {groups!r}; expected a mapping of names to lists of symbols")
    copy = {}
    for group, given in groups.items():
        symbols = _several(given)
        # A set's order, and so the order of the types, would change from one run to the next.
        if isinstance(given, Set) or not all(isinstance(name, str) for name in (group, *symbols)):
            raise InputError(f"group {group!r} is {given!r}; expected a name and a list of symbols")
        copy[str(group)] = tuple(map(str, symbols))
    return copy

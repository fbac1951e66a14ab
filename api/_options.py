"""The keywords of each call: the fields of `ReadOptions`, `Settings` and `Limits`."""

import datetime as dt
import difflib
import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias, TypedDict, TypeVar, get_args

from tickhawk.engine.durations import Duration
from tickhawk.engine.settings import EventChoice, Kernel, Link, Loss, Method, Pauses
from tickhawk.replay.options import DateOrder, DecimalMark, OnError, Order, TimeUnit

Instant: TypeAlias = float | str | dt.date
Function = TypeVar("Function", bound=Callable[..., Any])


class _Shared(TypedDict, total=False):
    symbols: Sequence[str]
    timezone: str | None


class Reading(_Shared, total=False):
    format: str | None
    symbol: str | None
    time_column: str | None
    date_column: str | None
    symbol_column: str | None
    kind_column: str | None
    side_column: str | None
    price_column: str | None
    size_column: str | None
    side_values: tuple[str, str] | Mapping[str, str] | None
    kind_values: Mapping[str, str] | None
    time_unit: TimeUnit | None
    date: dt.date | str | None
    date_order: DateOrder | None
    delimiter: str | None
    decimal: DecimalMark | None
    encoding: str | None
    on_error: OnError
    order: Order
    book: bool


class _Events(_Shared, total=False):
    events: EventChoice
    groups: Mapping[str, Sequence[str]]
    quote_events: bool
    merge: Duration
    pauses: Pauses
    session: str | None
    since: Instant | None
    until: Instant | None


class _Estimating(_Events, total=False):
    kernel: Kernel
    decays: float | Sequence[float]
    half_life: Duration | None
    link: Link
    ceiling: float | None
    loss: Loss
    method: Method
    stationary: bool
    context: bool
    diagnostics: bool


class _Streaming(_Estimating, total=False):
    window: Duration
    refit: Duration | None
    refit_tolerance: float
    min_events: int
    max_window_events: int
    lateness: Duration
    horizons: Duration | Sequence[Duration]
    false_alarms_per_hour: float


class Evaluating(Reading, _Events, total=False):
    pass


class Fitting(Reading, _Estimating, total=False):
    pass


class Rolling(Reading, _Streaming, total=False):
    pass


class Watching(_Streaming, total=False):
    max_symbols: int
    max_queue: int
    evict_after: Duration | None
    max_ahead: Duration


def spelled_out(function: Function) -> Function:
    """Put each of its `**options` in its signature, where a notebook looks for completions."""
    signature = inspect.signature(function)
    *own, options = signature.parameters.values()
    keywords = [
        inspect.Parameter(name, options.KEYWORD_ONLY, default=...)
        for name in get_args(options.annotation)[0].__annotations__
    ]
    vars(function)["__signature__"] = signature.replace(parameters=[*own, *keywords])
    return function


def checked(function: Callable[..., Any], options: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of the options, all of which `function` takes."""
    known = inspect.signature(function).parameters
    for name in (name for name in options if name not in known):
        meant = _MEANT.get(name) or next(iter(difflib.get_close_matches(name, known)), "")
        hint = f"; did you mean {meant!r}?" if meant in known else ""
        if name in Rolling.__annotations__ and function.__name__.startswith("fit"):
            hint = ", as it takes all the data at once; rolling() has it"
        raise TypeError(f"{function.__name__}() has no option {name!r}{hint}")
    given = dict(options)
    if isinstance(given.get("symbols"), str):
        given["symbols"] = (given["symbols"],)
    return given


def fields_of(kind: Any, options: Mapping[str, Any]) -> dict[str, Any]:
    """Those of the options that a dataclass has."""
    return {name: value for name, value in options.items() if name in kind.__dataclass_fields__}


_MEANT = {"start": "since", "from": "since", "from_": "since", "end": "until", "tz": "timezone"}

"""Whatever a caller holds, as a reader; and what the reading has to say, in Python's terms."""

import contextlib
import datetime as dt
import os
import sys
import warnings
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any, TypeAlias, Unpack

import numpy as np
import polars as pl

from tickhawk._options import Reading, checked, fields_of, spelled_out
from tickhawk.engine.arrays import Ints
from tickhawk.engine.errors import InputError, wrong_type
from tickhawk.engine.keywords import with_keywords
from tickhawk.engine.model.display import Shown, Table, listed
from tickhawk.engine.settings import Settings
from tickhawk.engine.simulation import Simulation
from tickhawk.engine.stream.given import events_for
from tickhawk.engine.ticks import Item, TickBatch, as_instant
from tickhawk.replay.arrays import instants
from tickhawk.replay.driver import reading_for
from tickhawk.replay.inputs import Paths
from tickhawk.replay.memory import Held, frame_of, items_of
from tickhawk.replay.options import ReadOptions
from tickhawk.replay.origin import Doubt, Origin, without_folder
from tickhawk.replay.reader import Reader

Data: TypeAlias = Any
"""Paths, a data frame, bare times, a `TickBatch`, a `Simulation`, or what `read` gave."""

_TIME_TITLES = {"t", "ts", "time", "times", "timestamp", "timestamps", "date", "datetime"}
_EXPECTED = "a path, a data frame, an array of seconds or a list of those, or a TickBatch"


class InputWarning(UserWarning):
    """The data may have been misread, or a result may mislead."""


class Ticks(Reader, Shown):
    """What `read` gives: a `Reader` whose errors, warnings and notes name Python's keywords."""

    def __init__(self, inputs: Paths | Held, options: ReadOptions) -> None:
        self._remarks: list[str] = []
        self._warned: set[str] = set()
        super().__init__(inputs, options)

    def __iter__(self) -> Iterator[Item]:
        with speaking(self):
            yield from super().__iter__()

    @property
    def notes(self) -> list[str]:
        notes = (*super().notes, *self._remarks)
        return [type(note)(with_keywords(without_folder(note, self.paths))) for note in notes]

    def _table(self) -> Table:
        names = [os.path.basename(path) for path in self.paths]
        return Table(f"Ticks of {listed(names) or 'data in memory'}", (), labelled(self.notes))

    def _tell(self, note: str) -> None:
        self._remarks.append(note)

    def _warn(self) -> None:
        for note in self.notes:
            if isinstance(note, Doubt) and note not in self._warned:
                self._warned.add(note)
                warn(note)

    @property
    def _types(self) -> tuple[str, ...]:
        """Those that bare times stand for."""
        return tuple(self._held.data) if self._held and isinstance(self._held.data, Mapping) else ()

    def _time_scale(self) -> "TimeScale":
        held = self._held
        zone = self._options.timezone or (held.zone if held else None)
        whole = "ns" if held and isinstance(held.data, list) else "s"
        return TimeScale(ReadOptions(timezone=zone), self._options.time_unit, whole)

    def _settings(self, options: Mapping[str, Any]) -> Settings:
        scale = self._time_scale()
        given = fields_of(Settings, scale.settled(options))
        if given.get("session"):
            given["timezone"] = scale.options.timezone
            if not given["timezone"]:
                self._tell(Doubt("--session is read in UTC; give --timezone for another clock"))
        if not self._types:
            return Settings(**given)
        if len(self._types) > 1 and given.keys() & {"events", "groups"}:
            raise InputError("each list of times is an event type; leave events and groups out")
        return events_for(self._types, Settings(**given), priced=False)


class TimeScale:
    """Reads further times as those of the data were read."""

    def __init__(self, options: ReadOptions, unit: Any, whole: str) -> None:
        self.options = replace(options, time_unit=unit if unit in ("ms", "us", "ns") else None)
        self._whole = "s" if unit == "s" else whole

    def read(self, name: str, times: Any) -> Ints:
        return instants(name, times, Origin(name, self.options), self._whole)

    def settled(self, options: Mapping[str, Any]) -> dict[str, Any]:
        """The options, with the start and the end of observation in ns."""
        given = dict(options)
        for name in ("since", "until"):
            if given.get(name) is not None:
                given[name] = as_instant(name, self.read(name, given[name]))
        return given


@spelled_out
def read(data: Data, **options: Unpack[Reading]) -> Ticks:
    """Open files, a data frame or bare times, and work out how they are to be read.

    Iterating gives what `Engine.feed` takes, in time order. `notes` say what was chosen.
    """
    given = checked(read, options)
    with speaking():
        return opened(data, given)


def opened(data: Data, given: Mapping[str, Any], types: tuple[str, ...] = ()) -> Ticks:
    """A new reader. `types` name the lists of bare times, where there are as many."""
    reading = fields_of(ReadOptions, given)
    if isinstance(day := reading.get("date"), str):
        with contextlib.suppress(ValueError):
            reading["date"] = dt.date.fromisoformat(day)
    # A file either has no symbols, and is given this one, or has this one picked from it.
    if reading.get("symbol") and not (given.get("symbols") or given.get("groups")):
        reading["symbols"] = (reading["symbol"],)
    if isinstance(data, Reader):
        inputs, options = data._inputs(), replace(data._options, **reading)
    else:
        inputs = _inputs(data, types)
        if isinstance(inputs, Held) and isinstance(inputs.data, Mapping) and len(inputs.data) > 1:
            reading.pop("symbols", None)
        options = ReadOptions(**reading)
    use = Settings(**{name: given[name] for name in ("events", "context") if name in given})
    return Ticks(inputs, reading_for(events_for(types, use) if types else use, inputs, options))


def _inputs(data: Data, types: tuple[str, ...]) -> Paths | Held:
    if (frame := frame_of(data)) is not None:
        return Held(frame)
    if isinstance(data, Simulation):
        if len(data.counts) > 1:
            return Held([data.ticks()])
        data = {name: data.time[data.type == code] for code, name in enumerate(data.types)}
    if isinstance(data, Mapping):
        return _by_name({str(name): values for name, values in data.items()}, types)
    if isinstance(data, str | os.PathLike | TickBatch):
        data = [data]
    elif isinstance(data, bytes) or not isinstance(data, Iterable):
        raise wrong_type("data", data, _EXPECTED)
    elif hasattr(data, "dtype"):
        return _by_position([data], types)
    first: Any = next(iter(values := list(data)), None)
    if isinstance(first, str | os.PathLike):
        return [os.path.expanduser(path) for path in values]
    if isinstance(first, Item):
        return Held(items_of(values))
    if isinstance(first, Mapping):
        return Held(pl.DataFrame(values, infer_schema_length=None, strict=False))
    if hasattr(first, "collect_schema") or hasattr(first, "columns"):
        raise InputError("data is a list of data frames; join them into one first")
    return _by_position(values if np.ndim(first) else [values], types)


def _by_position(columns: list[Any], types: tuple[str, ...]) -> Held:
    if len(types) != len(columns):
        types = ("trade",) if len(columns) == 1 else tuple(f"type{i}" for i in range(len(columns)))
    return Held(dict(zip(types, columns, strict=True)))


def _by_name(columns: dict[str, Any], types: tuple[str, ...]) -> Held:
    if not columns or _TIME_TITLES & {name.lower() for name in columns}:
        try:
            return Held(pl.DataFrame(columns, strict=False))
        except (pl.exceptions.PolarsError, TypeError) as error:
            raise InputError(f"data is not columns of one length: {error}") from None
    return Held({name: columns[name] for name in (types if {*types} == {*columns} else columns)})


@contextlib.contextmanager
def speaking(ticks: Ticks | None = None) -> Iterator[None]:
    """Errors name keywords in place of flags, and each doubt about `ticks` is warned of once."""
    try:
        yield
    except InputError as error:
        error.args = (with_keywords(str(error)),)
        raise
    finally:
        if ticks:
            ticks._warn()


def warn(sentence: str) -> None:
    """At the caller's own line, however deep the call."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(_OURS):
        frame, level = frame.f_back, level + 1
    warnings.warn(with_keywords(sentence), InputWarning, stacklevel=level)


def labelled(notes: Iterable[str]) -> list[tuple[str, str]]:
    """Warnings first."""
    pairs = [("warning" if isinstance(note, Doubt) else "note", note) for note in notes]
    return sorted(pairs, key=lambda pair: pair[0] == "note")


_OURS = ("tickhawk.", "contextlib")

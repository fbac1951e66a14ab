"""Which of a table's clocks times its events, with its date and its fractions of a second."""

from functools import cached_property

import numpy as np
import polars as pl

from tickhawk.engine.arrays import Floats
from tickhawk.engine.errors import InputError
from tickhawk.engine.ticks import SECOND
from tickhawk.replay.columns.column import Column
from tickhawk.replay.columns.layout import Layout
from tickhawk.replay.tables import clocks
from tickhawk.replay.tables.dates import readings
from tickhawk.replay.tables.table import shorten
from tickhawk.replay.tables.times import UNITS, written_parts

_EXCHANGE = "exchange event trade exec transact transaction participant source venue"
_ELAPSED = "seconds secs elapsed arrivals times receipt milli micro nano midnight"
"""Words that mean the time only where nothing else does, and the numbers are in order."""
_FRACTIONS = {"milli": 10**6, "micro": 10**3, "nano": 1}
_JUMPS = "its times jump back and forth, as the times at which orders were created do"
_FAR_SECONDS = 10
_DAY = 86_400
_QUARTER_HOUR = 900
"""Two clocks may be in different zones, which differ by multiples of this."""


class NoTimes(InputError):
    """A table has no column that could be a time."""


class Clock:
    """The sample of a column of times, read well enough to compare it with another."""

    def __init__(self, layout: Layout, column: Column) -> None:
        self._layout, self.column = layout, column
        self.is_receipt = column.title.says("receipt")
        self.is_exchange = column.title.says(_EXCHANGE) and not self.is_receipt

    @cached_property
    def is_dated(self) -> bool:
        column = self.column
        return bool(column.epoch_unit) or clocks.holds_instants(self._layout.table, column.index)

    @property
    def has_gaps(self) -> bool:
        """Whether many rows have no time, as where only some kinds of row bear it."""
        return bool(np.mean(~(self.seconds > 0)) > 0.1) and self.column.is_instant

    @cached_property
    def seconds(self) -> Floats:
        """From any start; NaN where a cell is no time, or the unit is not known."""
        column, options = self.column, self._layout.options
        digits = 0 if column.is_instant else clocks.clock_width(column.values)
        if column.is_written_time or (digits and options.time_unit in (None, "hhmmss")):
            parts = written_parts(pl.Series(column.cells, dtype=pl.String), digits)
            dates = parts["date"].fill_null("").to_list()
            days = {date: min(readings(date).values(), default=0) for date in set(dates)}
            clock = parts["clock"].cast(pl.Float64).to_numpy() / SECOND
            return np.asarray(clock + _DAY * np.array([days[date] for date in dates]))
        unit = column.epoch_unit or options.time_unit or "s"
        return column.numbers * (UNITS.get(unit, np.nan) / SECOND)

    @cached_property
    def resolution(self) -> float:
        """The coarsest of a second, a ms and a µs that all its times are multiples of."""
        fractions = self.seconds[~np.isnan(self.seconds)] % 1
        for step in (1.0, 1e-3):
            if (np.abs(fractions - step * np.round(fractions / step)) < 5e-7).all():
                return step
        return 1e-6

    @cached_property
    def disorder(self) -> float:
        """The share of rows that lie far against the run of the times."""
        steps = np.diff(self.seconds)
        against = min(int((steps > _FAR_SECONDS).sum()), int((steps < -_FAR_SECONDS).sum()))
        return against / len(steps) if against > 1 else 0.0

    def lag(self, other: "Clock") -> Floats:
        """By how many seconds it is later than the other, row by row."""
        lags = self.seconds - other.seconds
        lags = lags[~np.isnan(lags)]
        if not len(lags):
            return np.full(1, np.inf)
        if self.is_dated != other.is_dated:
            lags = (lags + _DAY / 2) % _DAY - _DAY / 2
        zones = _QUARTER_HOUR * round(np.median(lags) / _QUARTER_HOUR)
        return np.asarray(lags - (zones if abs(zones) < _DAY else 0))

    def refines(self, other: "Clock") -> bool:
        """Whether it is the other clock with more digits."""
        lags = self.lag(other)
        within = (lags > -1e-6) & (lags < other.resolution)
        return self.resolution < other.resolution and bool(within.all())

    def precedes(self, other: "Clock") -> bool:
        """Whether it is a little earlier in nearly every row, and not by being cut short."""
        lags = other.lag(self)
        early = (lags >= 0).mean() > 0.9 and 0 < np.median(lags) < 60
        return bool(early) and not other.refines(self)


def find_time(layout: Layout) -> None:
    """Settle `time`, and with it `date` and `subsecond`."""
    candidates = [Clock(layout, column) for column in _candidates(layout)]
    if "time" not in layout:
        _choose(layout, candidates)
    time = layout["time"]
    clock = Clock(layout, time)
    if not clock.is_dated:
        layout.take("date", _dates(layout, time), "it holds dates, and the times have none")
        # A column that is called the date is never passed over in silence.
        called = (c for c in layout.free() if c.title.is_one_of("date") and c.values)
        layout.take("date", called, "its title")
    _find_subsecond(layout, clock)
    if kind := layout.table.floats.get(time.index):
        unit = UNITS.get(time.epoch_unit or layout.options.time_unit or "s", SECOND)
        clocks.warn_of_rounding(layout.origin, time.label, time.known.astype(kind), unit / SECOND)
    for other in candidates:
        if other.column in layout.free() and other.column.is_instant:
            _account_for(layout, other, clock)


def subsecond_unit(column: Column) -> int:
    """The ns in one unit of a column of fractions of a second: by its title, or by its size."""
    for word, unit in _FRACTIONS.items():
        if column.title.says(word):
            return unit
    largest = column.known.max(initial=0)
    return next((unit for unit in _FRACTIONS.values() if largest * unit < SECOND), 1)


def _dates(layout: Layout, time: Column) -> list[Column]:
    """The columns of dates, best first: by title, and then by how near they stand to the time."""
    nearest = sorted(layout.free(), key=lambda column: abs(column.index - time.index))
    # Any number of eight digits may be a date, so such a column has to stand beside the time.
    others = [
        column
        for column in nearest
        if not column.title.says("expiry settle previous")
        and (abs(column.index - time.index) == 1 or not column.is_numeric)
    ]
    return [column for column in layout.named("date") + others if column.holds_dates]


def _candidates(layout: Layout) -> list[Column]:
    """The columns that may hold the time, best first by their titles and their form."""
    named = [column for column in layout.named("time") if not column.holds_dates]
    others = [
        column
        for column in layout.free()
        if column not in named
        and column.is_instant
        and not column.title.says("expiry settle")
        and not (column.title.says("id") and column.is_whole)
    ]
    # Trade numbers can look like seconds since 1970.
    others.sort(key=lambda c: (not c.is_written_time, c.is_counter, c.epoch_unit == "s"))

    def merit(column: Column) -> tuple[bool, bool, bool]:
        timelike = column.is_instant or _is_ordered(column) or clocks.clock_width(column.values)
        last = column.title.says("receipt") or not timelike
        # `last_trade_time` beside a quote is an earlier event's.
        own = column.title.says(_EXCHANGE) and not column.title.says("last")
        return last, not column.is_instant, not own

    timed = sorted((c for c in named if c.is_instant or c.is_numeric), key=merit)
    return timed + others


def _choose(layout: Layout, candidates: list[Clock]) -> None:
    if not candidates:
        _fall_back(layout)
        return
    moving = [clock for clock in candidates if clock.column.varies]
    best = candidates[0]
    # One time in every row is the file's own stamp, if another clock moves.
    if moving and not best.column.varies and len(best.column.values) > 2:
        best = moving[0]
    titled = best.column.title.rank("time") is not None
    why = "its title, and it holds times" if titled else "it holds times"
    for other in moving:
        if other is best or not other.column.is_instant or other.column.is_counter:
            continue
        if other.refines(best) and not other.is_receipt and _has_date(layout, other):
            best, why = other, f"it is {best.column.label} with more digits"
        elif best.has_gaps and not other.has_gaps:
            layout.doubt(best.column, "it may be the better clock; many rows lack it")
            best, why = other, f"it is in every row, and {best.column.label} is not"
        elif other.is_dated and best.is_exchange and not _has_date(layout, best):
            option = best.column.option("time")
            layout.doubt(
                best.column, f"it may be the exchange's clock; {option} takes it, with --date"
            )
            best, why = other, f"it has the date, and {best.column.label} has not"
        elif best.disorder > max(0.02, 5 * other.disorder) and not other.is_receipt:
            layout.doubt(best.column, f"{_JUMPS}; {best.column.option('time')} takes it")
            best, why = other, f"it runs with the rows, and {best.column.label} does not"
        elif _are_peers(layout, other, best) and other.precedes(best):
            best, why = other, f"it is a little earlier than {best.column.label}"
    layout.assign("time", best.column, why)


def _has_date(layout: Layout, clock: Clock) -> bool:
    return bool(clock.is_dated or _dates(layout, clock.column) or layout.options.date)


def _are_peers(layout: Layout, other: Clock, best: Clock) -> bool:
    """Whether it is left to the content to say which of two sound clocks is the exchange's."""
    if other.has_gaps or other.disorder > best.disorder or not _has_date(layout, other):
        return False
    untitled = not other.column.title.text and not best.column.title.text
    return untitled or best.is_receipt or (other.is_exchange and best.is_exchange)


def _fall_back(layout: Layout) -> None:
    table, free = layout.table, layout.free()
    elapsed = [
        column
        for column in free
        if (column.title.says(_ELAPSED) or not table.titles)
        and _is_ordered(column, strictly=True)
        and (column.varies or layout.options.time_unit)
    ]
    packed = [
        column
        for column in free
        if column.varies and clocks.clock_width(column.values) and _is_ordered(column)
        if not column.is_counter and not column.holds_dates and _dates(layout, column)
    ]
    alone = [column for column in free if table.width == 1 and column.is_numeric]
    if not (
        layout.take("time", elapsed, "its numbers are in order")
        or layout.take("time", packed, "it holds clocks with no colons, beside a date")
        or layout.take("time", layout.named("time"), "its title")
        or layout.take("time", alone, "it is the only column")
    ):
        first = shorten(", ".join(next(iter(table.sample), ())))
        among = f" among {table.listing()}" if table.titles else f" in a row such as {first!r}"
        problem = f"found no column of times{among}; name it with --time-column"
        raise NoTimes(str(layout.origin.error(problem)))


def _is_ordered(column: Column, *, strictly: bool = False) -> bool:
    """Whether the numbers run one way: all of them, or nearly all."""
    if not column.is_numeric or (strictly and column.is_counter):
        return False
    steps = np.diff(column.known)
    return bool(min((steps > 0).sum(), (steps < 0).sum()) <= (0 if strictly else len(steps) // 10))


def _find_subsecond(layout: Layout, clock: Clock) -> None:
    for column in layout.free():
        titled = column.title.says(" ".join(_FRACTIONS)) and not column.title.says(
            "latency delay delta diff duration elapsed receipt"
        )
        if not column.is_whole or (not titled and column.title.says("price size volume id")):
            continue
        span = column.known * subsecond_unit(column) / SECOND
        if "subsecond" in layout or span.min() < 0 or span.max() >= clock.resolution:
            continue
        # Among rows of one time, a fraction of it runs the way that the times do.
        steps, fractions = np.diff(clock.seconds), np.diff(column.numbers)
        tied = fractions[(steps == 0) & (fractions != 0)] * np.sign(np.nansum(steps) or 1)
        runs = len(tied) > 2 and (tied > 0).all() and (fractions < 0).any()
        # Chance does not give so many, and a count within each second would rise by one.
        clear = runs and len(tied) >= 16 and np.median(tied) > 1
        clear = (
            clear and min((fractions < 0).sum(), (fractions > 0).sum()) >= (steps != 0).sum() / 4
        )
        if titled and (tied < 0).sum() <= len(tied) / 3:
            layout.assign("subsecond", column, "its title, and it is less than a step of the time")
        elif clear and span.max() > 0.9 and not layout.options.time_column:
            layout.assign("subsecond", column, "it runs from 0 to a second within each second")
        elif titled or clear or (runs and column.index == clock.column.index + 1):
            both = clock.column.option("time", column)
            layout.doubt(column, f"it may hold fractions of a second; {both} adds them")


def _are_other_events(other: Clock, clock: Clock) -> bool:
    """Whether two columns may be two lists of times, as they would be under two symbols."""
    titles = [other.column.title, clock.column.title]
    if any(not title.text or title.rank("time") or title.says("receipt") for title in titles):
        return False
    return not other.column.is_counter and bool(np.ptp(other.lag(clock)) > 1)


def _account_for(layout: Layout, other: Clock, clock: Clock) -> None:
    column, option = other.column, other.column.option("time")
    if column.index in layout.table.uses:
        return
    near = bool(np.median(np.abs(other.lag(clock))) < _FAR_SECONDS)
    if not layout.options.time_column and column.varies:
        if clock.disorder > max(0.02, 5 * other.disorder):
            layout.origin.warn(
                f"{clock.column.label} is the time, but {_JUMPS}; {option} may be right"
            )
        elif near and clock.resolution == 1 > other.resolution and "subsecond" not in layout:
            layout.doubt(
                column, f"it is a finer clock than {clock.column.label}; {option} takes it"
            )
        elif _are_other_events(other, clock):
            layout.doubt(column, f"it may hold the times of other events; {option} takes it")
        elif other.precedes(clock) and not clock.is_exchange and not other.is_receipt:
            earlier = f"it is a little earlier than {clock.column.label}"
            layout.doubt(column, f"{earlier}, as an exchange's clock would be; {option} takes it")
    layout.leave(column, "the time of receipt" if other.is_receipt else "another clock")

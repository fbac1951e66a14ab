"""What a stream shows of itself: intensities, snapshots and traces."""

from typing import TYPE_CHECKING

import numpy as np

from tickhawk.engine.arrays import Floats
from tickhawk.engine.errors import InputError
from tickhawk.engine.model.results import Fit, Flag, Forecast, Snapshot, Trace
from tickhawk.engine.model.shares import imbalance
from tickhawk.engine.ticks import SECOND

if TYPE_CHECKING:
    from tickhawk.engine.stream.stream import Stream

_STALE_AFTER = 4
"""Refit periods."""


def intensities(stream: "Stream", when: int | None) -> list[float]:
    """λ at `when`, from the events strictly before it; for `None`, just after the last event."""
    tracker = stream.tracker
    now = tracker.head.now
    if when is not None and stream.begun and when < tracker.head.start:
        raise InputError(
            f"time {when} is before the window of {stream.name!r}, "
            f"which starts at {tracker.head.start}"
        )
    if tracker.model is None or (when is not None and not _fit_at(stream, when)):
        return _mean_rates(stream, now if when is None else when)
    if when is None or when > now:
        return tracker.read(now if when is None else when)[: len(tracker.tally)]
    state = tracker.state(when - 1) * np.exp(-tracker.model.decays / SECOND)
    values: list[float] = tracker.model.intensity(state).tolist()
    return values


def model_time(stream: "Stream", when: int | None) -> int | None:
    """`when`, by default the newest event's time; `None` if no model is in force then."""
    head = stream.tracker.head
    if when is not None and stream.begun and when < head.last:
        # To answer as of now would let a back-test see its future.
        raise InputError(f"time {when} is before the newest event of {stream.name!r}, {head.last}")
    when = head.now if when is None else max(when, head.now)
    return when if _fit_at(stream, when) else None


def _fit_at(stream: "Stream", when: int) -> Fit | None:
    """After a silence as long as the window, any next event will find the stream warming up."""
    head = stream.tracker.head
    lapsed = when - head.last > head.longest_gap and not stream.outage
    return None if lapsed else stream.fit


def snapshot(stream: "Stream", when: int | None) -> Snapshot:
    """The stream at `when`, or at its newest event if that is later."""
    tracker, head = stream.tracker, stream.tracker.head
    now, last, length = head.now, head.last, head.longest_gap
    when = now if when is None else max(when, now)
    fit = _fit_at(stream, when)
    start, first, stop = tracker.span(when) if stream.begun else (when, 0, 0)
    count = len(tracker.tally)
    values = _mean_rates(stream, when) * 2 if fit is None else tracker.read(when)

    flags: tuple[Flag, ...] = fit.flags if fit else ()
    if stop - first < stream.settings.min_events and "too_few_events" not in flags:
        flags = ("too_few_events", *flags)
    if fit and not stream.frozen and when - fit.end > _STALE_AFTER * stream.period:
        flags += ("stale_fit",)
    if start > when - length and (first > head.first or not head.uncut):
        flags += ("window_shortened",)
    intensity, monitor = tuple(values[:count]), stream.monitor
    health, surprise, bursting = None, None, False
    forecasts: tuple[Forecast, ...] = ()
    if monitor and fit:
        if stream.frozen:
            monitor.judge_now(tracker, start, first, stop)
        health, forecasts = monitor.health, monitor.forecasts(tracker, when)
        # An outage is not a silence to be surprised at.
        surprise, bursting = monitor.surprise(tracker, now if stream.outage else when)
    return Snapshot(
        stream.name,
        when,
        "ready" if fit else "warming_up",
        tracker.types.names,
        stream.settings.kernel,
        (when - start) / SECOND,
        stop - first,
        intensity,
        tuple(values[count:]),
        tuple(tracker.tally["events"].tolist()),
        head.merged,
        stream.drops(),
        last if stream.begun else None,
        stream.refits["ok"],
        fit,
        flags,
        health,
        forecasts,
        stream.shares if fit else None,
        imbalance(tracker.types.names, intensity) if count > 1 else None,
        surprise,
        bursting,
        monitor.bursts if monitor else 0,
    )


def trace(stream: "Stream", seconds: float, points: int, when: int | None) -> Trace:
    """The last `seconds` in `points` equal steps, or as much of them as the window holds."""
    tracker, model = stream.tracker, stream.tracker.model
    end = max(tracker.head.now, when or 0)
    start = end - round(seconds * SECOND)
    if stream.begun:
        start = min(max(start, tracker.head.start), end - points)
    time, type = tracker.time[tracker.rows], tracker.type[tracker.rows]
    first = time.searchsorted(start, "right")
    time, type = time[first:].copy(), type[first:].copy()
    ends = start + np.linspace(0, end - start, points + 1)[1:].round().astype(np.int64)
    past = stream.ratios.points(), tuple(stream.monitor.latest_bursts if stream.monitor else ())
    if model is None:
        return Trace(time, type, ends, np.tile(_mean_rates(stream, end), (points, 1)), *past)

    # Over a step, ∫S is the events in it plus the fall in S over the decay.
    count, step = len(model.types), (end - start) / SECOND / points
    steps = ends.searchsorted(time).clip(max=points - 1)
    cells, lags = steps * count + type, (ends[steps] - time) / SECOND
    arrivals = np.bincount(cells, minlength=points * count).reshape(points, count, 1)
    states: Floats = np.empty((points + 1, count, len(model.decays)))
    states[0] = tracker.state(start)
    for k, decay in enumerate(model.decays):
        added = np.bincount(cells, decay * np.exp(-decay * lags), points * count)
        states[1:, :, k] = added.reshape(points, count)
    factors = np.exp(-model.decays * step)
    for point in range(points):
        states[point + 1] += states[point] * factors
    means = (arrivals - np.diff(states, axis=0) / model.decays) / step
    return Trace(time, type, ends, model.intensity(means.clip(min=0)), *past)


def _mean_rates(stream: "Stream", when: int) -> list[float]:
    """Events in the window over the time observed."""
    tracker = stream.tracker
    start, first, stop = tracker.span(when) if stream.begun else (when, 0, 0)
    observed = when - start - int(np.diff(tracker.outages.clip(start, when)).sum())
    counts = np.bincount(tracker.type[first:stop], minlength=len(tracker.tally))
    rates: list[float] = (counts * (SECOND / observed if observed > 0 else 0.0)).tolist()
    return rates

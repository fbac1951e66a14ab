"""Every metric. `make reference` puts each group, with its docstring, in docs/metrics.md."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import TypeAlias

import numpy as np

from tickhawk.adapters.metrics.metric import Metric, Sample
from tickhawk.engine.drops import DROP_REASONS
from tickhawk.engine.live.protocols import Overview
from tickhawk.engine.model.flags import FLAG_MEANINGS
from tickhawk.engine.model.results import Assessment, FeedHealth, Forecast, Health, Snapshot
from tickhawk.engine.ticks import SECOND

SymbolMetric: TypeAlias = Metric[Snapshot]

# These begin at 0, since `increase` cannot see the step with which a series appears.
_LIVE_DROPS = tuple(name for name, reason in DROP_REASONS.items() if reason.live)
_REFIT_OUTCOMES = ("ok", "failed", "skipped")

_NO_ASSESSMENT = Assessment()


def _symbol(name: str, help: str, value: Callable[[Snapshot], float | None]) -> SymbolMetric:
    return Metric(f"tickhawk_{name}", ("symbol",), help, lambda s: [((s.symbol,), value(s))])


def _typed(
    name: str, help: str, values: Callable[[Snapshot], Sequence[float] | None]
) -> SymbolMetric:
    def read(snapshot: Snapshot) -> Iterator[Sample]:
        for type, value in zip(snapshot.types, values(snapshot) or (), strict=False):
            yield (snapshot.symbol, type), value

    return Metric(f"tickhawk_{name}", ("symbol", "type"), help, read)


def _assessed(name: str, help: str, value: Callable[[Assessment], float | None]) -> SymbolMetric:
    return _symbol(name, help, lambda s: value((s.fit and s.fit.assessment) or _NO_ASSESSMENT))


def _health(name: str, help: str, value: Callable[[Health], float | None]) -> SymbolMetric:
    return _symbol(name, help, lambda s: value(s.health) if s.health else None)


def _feed(name: str, help: str, value: Callable[[FeedHealth], float | None]) -> SymbolMetric:
    return _symbol(name, help, lambda s: value(s.feed) if s.feed else None)


def _events(snapshot: Snapshot) -> Sequence[int]:
    """A count that went on from a checkpoint would step back, which reads as a huge rate."""
    if snapshot.feed is None:
        return snapshot.events
    return [a - b for a, b in zip(snapshot.events, snapshot.feed.resumed_events, strict=True)]


def _forecast(
    name: str, labels: tuple[str, ...], help: str, values: Callable[..., Iterable[Sample]]
) -> SymbolMetric:
    """`values` takes a forecast and the types, and gives samples with the `labels`."""

    def read(snapshot: Snapshot) -> Iterator[Sample]:
        for forecast in snapshot.forecasts:
            for rest, value in values(forecast, snapshot.types):
                yield (snapshot.symbol, f"{forecast.horizon:.10g}", *rest), value

    return Metric(f"tickhawk_forecast_{name}", ("symbol", "horizon", *labels), help, read)


def _by_type(types: Sequence[str], values: Sequence[float] | None, *rest: str) -> list[Sample]:
    return [((type, *rest), value) for type, value in zip(types, values or (), strict=False)]


def _quantiles(forecast: Forecast, types: Sequence[str]) -> Iterator[Sample]:
    for level, counts in (forecast.quantiles or {}).items():
        yield from _by_type(types, counts, f"{level:g}")


def _baseline(snapshot: Snapshot) -> list[float] | None:
    if snapshot.fit is None:
        return None
    model = snapshot.fit.model
    at_rest = np.zeros(model.weights.shape[1:])
    rates: list[float] = (
        model.baseline if model.link == "linear" else model.intensity(at_rest)
    ).tolist()
    return rates


def _decay(snapshot: Snapshot) -> float | None:
    fit = snapshot.fit
    return float(fit.model.decays[0]) if fit and fit.kernel == "exp" else None


def _matrix(snapshot: Snapshot) -> Iterator[Sample]:
    matrix = snapshot.fit.model.branching_matrix if snapshot.fit else None
    if matrix is not None:
        for target, row in zip(snapshot.types, matrix.tolist(), strict=True):
            for source, value in zip(snapshot.types, row, strict=True):
                yield (snapshot.symbol, target, source), value


def _bound(index: int) -> Callable[[Assessment], float | None]:
    return lambda a: a.branching_ratio_interval[index] if a.branching_ratio_interval else None


def _seconds(time: int | None) -> float | None:
    return None if time is None else time / SECOND


def _service(name: str, help: str, value: Callable[[Overview], float]) -> Metric[Overview]:
    return Metric(f"tickhawk_{name}", (), help, lambda overview: [((), value(overview))])


def _keyed(
    name: str, label: str, help: str, values: Callable[[Overview], Mapping[str, float]]
) -> Metric[Overview]:
    def read(overview: Overview) -> list[Sample]:
        return [((key,), value) for key, value in sorted(values(overview).items())]

    return Metric(f"tickhawk_{name}", (label,), help, read)


INTENSITY = (
    _typed(
        "intensity_per_second",
        "The intensity now. While warming up, the plain mean rate.",
        lambda s: s.intensity,
    ),
    _typed(
        "intensity_peak_per_second",
        "The highest intensity over a sliding minute.",
        lambda s: s.peak,
    ),
    _typed("baseline_per_second", "The intensity with no excitation.", _baseline),
    _typed("events_total", "Events, after ties are merged.", _events),
    _symbol(
        "intensity_imbalance",
        "(buy - sell) / (buy + sell) of the intensities, where there are those types.",
        lambda s: s.imbalance,
    ),
    _symbol(
        "last_event_timestamp_seconds",
        "The event time of the newest event.",
        lambda s: _seconds(s.last_event_time),
    ),
)

BRANCHING = (
    _symbol(
        "branching_ratio",
        "The spectral radius of the branching matrix.",
        lambda s: s.branching_ratio,
    ),
    _assessed("branching_ratio_lower", "The lower end of its 95% interval.", _bound(0)),
    _assessed("branching_ratio_upper", "The upper end of its 95% interval.", _bound(1)),
    _assessed(
        "branching_ratio_standard_error",
        "Its standard error, from the observed information.",
        lambda a: a.branching_ratio_error,
    ),
    _assessed(
        "branching_ratio_floor",
        "The part of the branching ratio that no slowly moving baseline can explain.",
        lambda a: a.branching_ratio_floor,
    ),
    _assessed(
        "branching_ratio_adjusted",
        "The branching ratio without noise, and without any clear move of the baseline.",
        lambda a: a.branching_ratio_adjusted,
    ),
    _assessed(
        "branching_ratio_kernel_free",
        "The branching ratio from the mean and variance of binned counts.",
        lambda a: a.branching_ratio_kernel_free,
    ),
    _typed(
        "endogenous_share",
        "The share of events that earlier events caused.",
        lambda s: s.endogenous_share,
    ),
    _symbol("decay_per_second", "The fitted decay of the exp kernel.", _decay),
)

MATRIX: SymbolMetric = Metric(
    "tickhawk_branching_matrix",
    ("symbol", "target", "source"),
    "Direct children of the target type per event of the source type.",
    _matrix,
)
"""The matrix has a series for each pair of types, so it needs `--matrix-metrics`."""

HEALTH: tuple[SymbolMetric, ...] = (
    _symbol(
        "model_ready", "1 when a fit is in force, 0 while warming up.", lambda s: s.fit is not None
    ),
    Metric(
        "tickhawk_flag",
        ("symbol", "flag"),
        "1 while the flag is raised, else 0.",
        lambda s: [((s.symbol, flag), flag in s.flags) for flag in FLAG_MEANINGS],
    ),
    _symbol(
        "last_fit_timestamp_seconds",
        "The event time at which the window of the fit in force ended.",
        lambda s: _seconds(s.fit.end if s.fit else None),
    ),
    _symbol("window_seconds", "The time that the window covers.", lambda s: s.window_seconds),
    _symbol("window_events", "Events in the window.", lambda s: s.window_events),
    _health("health_events", "Recent events that the tests of fit rest on.", lambda h: h.events),
    _health(
        "ks_statistic",
        "Kolmogorov-Smirnov distance of the out-of-sample residuals from Exp(1).",
        lambda h: h.ks_statistic,
    ),
    _health("ks_p_value", "The p-value of the KS test.", lambda h: h.ks_p_value),
    _health(
        "ljung_box_statistic",
        "Ljung-Box statistic of the residuals' autocorrelation.",
        lambda h: h.ljung_box_statistic,
    ),
    _health(
        "ljung_box_p_value", "The p-value of the Ljung-Box test.", lambda h: h.ljung_box_p_value
    ),
    _health(
        "excess_dispersion",
        "Excess variance of the residuals, as a z-score.",
        lambda h: h.excess_dispersion,
    ),
    _health(
        "log_likelihood_gain",
        "Out-of-sample gain over a Poisson process, in nats an event.",
        lambda h: h.log_likelihood_gain,
    ),
    _symbol(
        "context_gain",
        "Out-of-sample gain of --context over the Hawkes model alone, in nats an event.",
        lambda s: s.context_gain,
    ),
)

FEED = (
    _feed(
        "last_event_age_seconds",
        "Wall time since the newest event came.",
        lambda f: f.age_seconds,
    ),
    _feed(
        "lag_seconds",
        "How far the newest event was behind the wall clock when it came; negative if ahead.",
        lambda f: f.lag_seconds,
    ),
    _feed(
        "dropped_share",
        "The share of the last 30 to 60 s of ticks that was dropped for a fault.",
        lambda f: f.dropped_share,
    ),
    _symbol("outage_share", "The share of the window lost to outages.", lambda s: s.outage_share),
    _symbol(
        "bad_book_share",
        "The share of books that were crossed, locked or empty, and were passed over.",
        lambda s: s.book.bad_books / max(s.book.books + s.book.bad_books, 1) if s.book else None,
    ),
    _symbol(
        "sides_inferred",
        "1 once a trade with no side has been given one from the quotes, else 0.",
        lambda s: s.book.inferred_sides > 0 if s.book else None,
    ),
)
"""The first three need a wall clock, so `replay` lacks them. In a snapshot they are `age_seconds`,
`lag_seconds` and `dropped_share` under `feed`, beside the `resumed_events` and `resumed_bursts`
that came from a checkpoint."""

FORECASTS = (
    _forecast(
        "events",
        ("type",),
        "Events expected in the next horizon seconds.",
        lambda forecast, types: _by_type(types, forecast.expected),
    ),
    _forecast(
        "quantile_events",
        ("type", "level"),
        "A quantile of the count, by simulation.",
        _quantiles,
    ),
    _forecast(
        "probability",
        ("type",),
        "The chance of at least one event of the type.",
        lambda forecast, types: _by_type(types, forecast.probability),
    ),
    _forecast(
        "any_probability",
        (),
        "The chance of at least one event of any type.",
        lambda forecast, _: [((), forecast.probability_any)],
    ),
    _forecast(
        "price_variance",
        (),
        "Under --events price, the variance of the change of price, in the price's unit squared.",
        lambda forecast, _: [((), forecast.price_variance)],
    ),
)
"""`horizon` is in seconds, one for each `--horizon`; `level` is 0.05, 0.5 or 0.95."""

BURSTS = (
    _symbol(
        "surprise",
        "The last 100 events against the number predicted, as a z-score.",
        lambda s: s.surprise,
    ),
    _symbol("bursting", "1 during a burst, else 0.", lambda s: s.bursting),
    _symbol(
        "bursts_total",
        "Bursts that have started.",
        lambda s: s.bursts - (s.feed.resumed_bursts if s.feed else 0),
    ),
)

TICKS = (
    _service("ticks_received_total", "Ticks received.", lambda o: o.totals.received),
    _service(
        "ticks_accepted_total",
        "Ticks that became events, those of evicted symbols included.",
        lambda o: o.totals.events,
    ),
    _service(
        "ticks_merged_total",
        "Ticks merged into an event of the same symbol, type and time.",
        lambda o: o.totals.merged,
    ),
    _keyed(
        "ticks_dropped_total",
        "reason",
        "Ticks left out.",
        lambda o: {**dict.fromkeys(_LIVE_DROPS, 0), **o.totals.dropped},
    ),
    _service(
        "ticks_held",
        "Ticks that wait for the next: those far ahead of their stream, and each newest quote.",
        lambda o: o.totals.held,
    ),
    _service("ticks_queued", "Ticks waiting for the engine.", lambda o: o.queue_depth),
)
"""Received = accepted + merged + held + dropped, in every scrape. Queued ticks count as received
once the engine takes them."""

SERVICE = (
    _service("ready", "1 while /readyz answers 200, else 0.", lambda o: o.ready),
    _keyed("feed_up", "source", "1 while the source is connected, else 0.", lambda o: o.feeds),
    _keyed(
        "refits_total",
        "outcome",
        "Refits: ok, failed, or skipped for too few events.",
        lambda o: {**dict.fromkeys(_REFIT_OUTCOMES, 0), **o.totals.refits},
    ),
    _keyed(
        "incidents_total",
        "kind",
        "Outages, evictions, and reports, checkpoints or recordings that failed.",
        lambda o: o.incidents or {},
    ),
)


def symbol_metrics(*, matrix: bool) -> tuple[SymbolMetric, ...]:
    """The matrix is optional because it has a series for each pair of types."""
    optional = [MATRIX] if matrix else []
    return (*INTENSITY, *BRANCHING, *optional, *HEALTH, *FEED, *FORECASTS, *BURSTS)

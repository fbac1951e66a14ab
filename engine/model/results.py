"""What the engine publishes. Times are epoch ns; per-type tuples follow the order of `types`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, TypeAlias

from tickhawk.engine.arrays import Codes, Floats, Ints, OwnsArrays
from tickhawk.engine.events.book_counts import BookCounts
from tickhawk.engine.keywords import with_keywords
from tickhawk.engine.model import display
from tickhawk.engine.model.context.tables import ContextProfile
from tickhawk.engine.model.display import Row, Shown, Table, by_type, moment, number
from tickhawk.engine.model.flags import FLAG_MEANINGS, Flag
from tickhawk.engine.model.parameters import Model, parameter_rows
from tickhawk.engine.settings import Loss, Method


@dataclass(frozen=True, slots=True, eq=False, repr=False)
class Assessment(OwnsArrays, Shown):
    """How far a fit can be trusted. `None` is unknown."""

    branching_ratio_interval: tuple[float, float] | None = None
    """95%."""
    branching_ratio_error: float | None = None
    branching_ratio_adjusted: float | None = None
    """The estimate without the noise of many weights, and any clear move of the baseline."""
    branching_ratio_kernel_free: float | None = None
    """1 − sqrt(mean / variance) of binned counts."""
    baseline_drift: bool | None = None
    baseline_errors: Floats | None = None
    weight_errors: Floats | None = None
    """NaN for a parameter at 0, like `baseline_errors`."""
    decay_error: float | None = None
    covariance: Floats | None = None
    """Of the parameters that are off their bounds."""
    covariance_parameters: tuple[str, ...] | None = None
    """Its rows: `baseline[type]`, `weights[target][source][scale]` and `decay`."""
    time: int | None = None
    """The end of the window assessed. Rolling fits share an assessment while they stay alike."""
    branching_ratio_floor: float | None = None
    """The part of the ratio that no slowly moving baseline can explain."""
    flags: tuple[Flag, ...] = ()
    """What it found; the fit's flags hold these too."""

    def _table(self) -> Table:
        free = ("kernel-free", number(self.branching_ratio_kernel_free))
        rows = [*_trust(self), ("standard error", number(self.branching_ratio_error)), free]
        return Table("Assessment of a branching ratio", rows, _explained(self.flags))


@dataclass(frozen=True, slots=True)
class Health:
    """How well a model explains events: out of sample in a `Snapshot`, in sample in a `Fit`."""

    events: int
    ks_statistic: float | None = None
    ks_p_value: float | None = None
    ljung_box_statistic: float | None = None
    ljung_box_p_value: float | None = None
    excess_dispersion: float | None = None
    """A z-score: standard normal under the model."""
    log_likelihood_gain: float | None = None
    """Over a Poisson process, in nats an event."""


@dataclass(frozen=True, slots=True, eq=False, repr=False)
class Fit(Shown):
    """One estimate, from one window."""

    model: Model
    kernel: str
    events: tuple[int, ...]
    start: int
    end: int
    duration_seconds: float
    """The time observed, outages left out."""
    log_likelihood: float
    branching_ratio: float | None
    iterations: int
    flags: tuple[Flag, ...] = ()
    assessment: Assessment | None = None
    health: Health | None = None
    loss: Loss = "likelihood"
    method: Method = "newton"
    rival_gain: float | None = field(default=None, repr=False)
    """Always `None`. It stays for programs that read it."""
    pauses: tuple[tuple[int, int], ...] = ()
    """The silences that were left out as pauses, from and to."""
    book: BookCounts | None = None
    """This and the next two are known for a whole file only."""
    context_gain: float | None = None
    """Of the model's context, learnt in one pass, over the model alone; in nats an event."""
    price_variances: Mapping[float, float] | None = None
    """Of the change of price, by horizon, from the model's mean state."""

    def _table(self) -> Table:
        return self._fit_table("Fit")

    def _fit_table(self, title: str) -> Table:
        rows = [
            ("events", by_type(self.model.types, self.events, ",")),
            ("observed", observed(self.start, self.end, self.duration_seconds)),
            *_ratio(self),
            *parameter_rows(self.model),
            ("log-likelihood", number(self.log_likelihood, ",.3f")),
            ("in sample", goodness(self.health)),
            ("from context", number(self.context_gain)),
        ]
        return Table(f"{title}, {self.kernel} kernel", rows, _explained(self.flags))


class RatioPoint(NamedTuple):
    """What one fit said of the branching ratio. `None` is unknown."""

    time: int
    ratio: float | None
    lower: float | None
    upper: float | None
    adjusted: float | None

    @classmethod
    def of(cls, fit: Fit) -> "RatioPoint":
        assessment = fit.assessment
        if assessment is None:
            return cls(fit.end, fit.branching_ratio, None, None, None)
        lower, upper = assessment.branching_ratio_interval or (None, None)
        return cls(fit.end, fit.branching_ratio, lower, upper, assessment.branching_ratio_adjusted)


@dataclass(frozen=True, slots=True)
class Forecast:
    """What the model expects in the next `horizon` seconds."""

    horizon: float
    expected: tuple[float, ...]
    probability: tuple[float, ...] | None
    """The chance of at least one event of each type."""
    probability_any: float | None
    """The chance of at least one event of any type."""
    quantiles: Mapping[float, tuple[float, ...]] | None = None
    """Simulated counts of each type by level: 0.05, 0.5 and 0.95."""
    price_variance: float | None = None
    """Under `price`: of the change of price, in the price's unit squared."""


@dataclass(frozen=True, slots=True)
class ForecastScore:
    """Root mean squared errors of forecast total counts, beside two simple rivals."""

    horizon: float
    forecasts: int
    hawkes: float
    trailing_mean: float
    """The window's mean rate."""
    ewma: float
    """The best, in hindsight, of four exponentially weighted rates."""


@dataclass(frozen=True, slots=True)
class VarianceScore:
    """Root mean squared errors of the price's variance, against its squared change."""

    horizon: float
    forecasts: int
    hawkes: float
    ewma: float
    """The best, in hindsight, of four exponentially weighted realised variances."""


@dataclass(frozen=True, slots=True)
class Burst:
    """The start or the end of a spell with more events than the model can explain."""

    symbol: str
    phase: Literal["start", "end"]
    time: int
    observed: int
    """Events in the spell so far."""
    expected: float
    surprise: float
    since: int | None = None
    """When the spell most likely began; `time` is when its start or end became clear."""


@dataclass(frozen=True, slots=True)
class Scores:
    """Out-of-sample scores of a whole run: each event under the parameters in force before it."""

    scored_events: int = 0
    log_likelihood_per_event: float | None = None
    log_likelihood_gain: float | None = None
    """Over a Poisson process at the window's mean rate, in nats an event."""
    ks_statistic: float | None = None
    forecasts: tuple[ForecastScore, ...] = ()
    context_gain: float | None = None
    """The part of both figures above that the context adds to the Hawkes model."""
    price_variances: tuple[VarianceScore, ...] = ()


@dataclass(frozen=True, slots=True)
class FeedHealth:
    """What a live service knows of one symbol's feed. `None` is unknown."""

    age_seconds: float | None
    """Wall time since the newest event came; after a restart, since its timestamp."""
    lag_seconds: float | None
    """How far that event was behind the wall clock when it came; negative if it was ahead."""
    dropped_share: float
    """Of the last 30 to 60 s of ticks, those dropped for a fault."""
    resumed_events: tuple[int, ...]
    """The part of the snapshot's `events` that came from a checkpoint, like `resumed_bursts`."""
    resumed_bursts: int


@dataclass(frozen=True, slots=True, eq=False, repr=False)
class Snapshot(Shown):
    """One symbol, or one group, at one instant."""

    symbol: str
    time: int
    status: Literal["warming_up", "ready"]
    types: tuple[str, ...]
    kernel: str
    window_seconds: float
    """The time that the window covers now."""
    window_events: int
    intensity: tuple[float, ...]
    peak: tuple[float, ...]
    """The highest intensity in the last minute."""
    events: tuple[int, ...]
    """Since the start, like `merged`, `dropped`, `refits` and `bursts`."""
    merged: int
    dropped: Mapping[str, int]
    last_event_time: int | None
    refits: int
    fit: Fit | None
    """The fit in force; `None` while warming up."""
    flags: tuple[Flag, ...]
    health: Health | None = None
    forecasts: tuple[Forecast, ...] = ()
    endogenous_share: tuple[float, ...] | None = None
    """The share of each type's events that earlier events caused."""
    imbalance: float | None = None
    """(buy − sell) / (buy + sell) of the intensities, where there are those types."""
    surprise: float | None = None
    """The last 100 events against the number predicted: a z-score, positive for an excess."""
    bursting: bool = False
    bursts: int = 0
    outage_share: float = 0.0
    """The share of the window that is lost to outages."""
    feed: FeedHealth | None = None
    """Only a live service has a wall clock to judge it by."""
    context_gain: float | None = None
    """As in `Scores`."""
    book: BookCounts | None = None

    @property
    def branching_ratio(self) -> float | None:
        """`None` while warming up, and under a nonlinear link."""
        return self.fit.branching_ratio if self.fit else None

    def _table(self) -> Table:
        expected = [f"{sum(ahead.expected):.4g} in {ahead.horizon:g} s" for ahead in self.forecasts]
        rows = [
            ("intensity", f"{by_type(self.types, self.intensity)} a second"),
            *(_ratio(self.fit) if self.fit else ()),
            ("window", f"{self.window_events:,} events in {self.window_seconds:,.6g} s"),
            ("expected events", display.listed(expected)),
            ("out of sample", goodness(self.health)),
            ("burst", "on" if self.bursting else None),
            ("dropped", display.reasons(self.dropped) if self.dropped else None),
        ]
        title = f"Snapshot of {self.symbol} at {moment(self.time)}: {self.status}"
        return Table(title, rows, _explained(self.flags))


@dataclass(frozen=True, slots=True)
class Totals:
    """An engine's counts since its start: received = events + merged + held + Σ dropped."""

    received: int
    events: int
    merged: int
    held: int
    """Ticks that wait for the next: those far ahead of their stream, and each newest quote."""
    dropped: Mapping[str, int]
    refits: Mapping[str, int]
    """By outcome: `ok`, `failed`, or `skipped` for too few events."""


@dataclass(frozen=True, slots=True, eq=False)
class Trace(OwnsArrays):
    """Recent events of one symbol, and its intensity through them under the model in force."""

    event_time: Ints
    event_type: Codes
    time: Ints
    """The ends of equal steps."""
    intensity: Floats
    """[step, type]: the mean intensity over each step."""
    ratios: Sequence[RatioPoint] = ()
    """The branching ratios of the latest fits, oldest first, like `bursts`."""
    bursts: Sequence[Burst] = ()
    outages: Sequence[tuple[int, int]] = ()
    """The window's latest, from and to; one that is still open runs to the last step."""
    floors: Sequence[float | None] = ()
    """The floor of each of `ratios`."""
    context: ContextProfile | None = None
    """What the context has learnt. `intensity` is the Hawkes model's alone."""


Report: TypeAlias = Snapshot | Burst
"""What an update gives back: a snapshot at each refit, and the starts and ends of bursts."""


def observed(start: int, end: int, seconds: float) -> str:
    return f"{seconds:,.6g} s, from {moment(start)} to {moment(end)}"


def goodness(health: Health | None) -> str | None:
    gain, ks = (health.log_likelihood_gain, health.ks_statistic) if health else (None, None)
    parts = [f"{gain:.3f} nats an event over Poisson"] if gain is not None else []
    if health and ks is not None:
        parts.append(f"KS {ks:.3f} (p {health.ks_p_value:.2g})")
    return "; ".join(parts)


def _ratio(fit: Fit) -> list[Row]:
    trust = _trust(fit.assessment) if fit.assessment else []
    beside = "; ".join(f"{label} {value}" for label, value in trust if value)
    ratio = number(fit.branching_ratio)
    return [("branching ratio", f"{ratio} ({beside})" if ratio and beside else ratio)]


def _trust(assessment: Assessment) -> list[Row]:
    interval = assessment.branching_ratio_interval
    return [
        ("95% interval", " to ".join(f"{end:.3f}" for end in interval or ())),
        ("floor", number(assessment.branching_ratio_floor)),
        ("adjusted", number(assessment.branching_ratio_adjusted)),
    ]


def _explained(flags: Sequence[Flag]) -> list[tuple[str, str]]:
    return [(flag, with_keywords(FLAG_MEANINGS.get(flag, "?"))) for flag in flags]

"""Results that keep their events, and so can be plotted."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import polars as pl

from tickhawk._plots import View, model_figure
from tickhawk._reading import TimeScale, labelled
from tickhawk.adapters.words import counted
from tickhawk.engine import Fit, InputError, Model
from tickhawk.engine.arrays import Floats, OwnsArrays
from tickhawk.engine.errors import wrong_type
from tickhawk.engine.events.window import Window
from tickhawk.engine.inference.health import judge
from tickhawk.engine.model import evaluation
from tickhawk.engine.model.display import MOST_LINES, Shown, Table, by_type, moment, number
from tickhawk.engine.model.records import fit_record
from tickhawk.engine.model.results import Health, goodness, observed

if TYPE_CHECKING:
    from plotly.graph_objects import Figure


@dataclass(frozen=True, slots=True, eq=False, repr=False, kw_only=True)
class Fitted(Fit):
    """A `Fit` of all of one symbol's events."""

    symbol: str
    notes: tuple[str, ...]
    """How the data was read, and what was left out."""
    _window: Window

    def plot(self, view: View | None = None) -> "Figure":
        """One of the report's figures, or by default the main ones together."""
        return model_figure(self.symbol, self._window, self.kernel, self.model, view)

    def to_frame(self) -> pl.DataFrame:
        """One row, with the fields of `fit --json`."""
        return fit_frame({self.symbol: self})

    def _table(self) -> Table:
        table = self._fit_table(f"Fit of {self.symbol}")
        return table._replace(remarks=[*table.remarks, *labelled(self.notes)])


class Fits(Shown, dict[str, Fitted]):
    """By symbol."""

    def to_frame(self) -> pl.DataFrame:
        """A row for each symbol, with the fields of `fit --json`."""
        return fit_frame(self)

    def _table(self) -> Table:
        busiest = sorted(self.values(), key=lambda fit: -sum(fit.events))[: MOST_LINES - 1]
        lines = [
            (fit.symbol, "; ".join(filter(None, parts)))
            for fit in busiest
            for ratio in [number(fit.branching_ratio)]
            for parts in [(f"{sum(fit.events):,} events", ratio and f"n {ratio}", *fit.flags)]
        ]
        return Table(f"Fits of {counted(len(self), 'symbol')}, busiest first", (), lines)


@dataclass(frozen=True, slots=True, eq=False, repr=False)
class Evaluation(OwnsArrays, Shown):
    """One model on one symbol's events."""

    model: Model
    symbol: str
    log_likelihood: float
    residuals: Floats
    """For each event, in time order: ∫λ of its type since that type's last event. They are Exp(1)
    under the model. Events at the very start, or in an outage or a pause, have none."""
    health: Health
    """Tests of the residuals, and the gain over a Poisson process at the events' own rates."""
    notes: tuple[str, ...]
    _window: Window
    _by_event: Floats
    _scale: TimeScale
    _until: int | None

    @classmethod
    def of(
        cls,
        model: Model,
        symbol: str,
        window: Window,
        notes: tuple[str, ...],
        scale: TimeScale,
        until: int | None,
    ) -> Self:
        rescaled, gain = evaluation.residuals(model, window)
        score, health = evaluation.log_likelihood(model, window), judge(rescaled, window.type, gain)
        known = rescaled[~np.isnan(rescaled)]
        return cls(model, symbol, score, known, health, notes, window, rescaled, scale, until)

    @property
    def events(self) -> tuple[int, ...]:
        """By type."""
        return tuple(self._window.counts.tolist())

    def intensity(self, times: Any) -> Floats:
        """λ in events a second, from the events strictly before each time.

        Times are given as the data's were, in any order. With several types, it is [time, type].
        """
        return self._at(times).intensity

    def compensator(self, times: Any) -> Floats:
        """∫λ dt from the start of observation to each time: the number of events expected."""
        return self._at(times).compensator

    def plot(self, view: View | None = None) -> "Figure":
        """One of the report's figures, or by default the main ones together."""
        return model_figure(self.symbol, self._window, "model", self.model, view)

    def to_frame(self) -> pl.DataFrame:
        """A row for each event, with the intensity, compensator and residual of its own type."""
        window = self._window
        found = evaluation.at_events(self.model, window)
        own = {name: of[1 : -len(window.types)] for name, of in found._asdict().items()}
        named = {"type": pl.Series(window.types).gather(window.type)}
        residual = pl.Series(self._by_event, nan_to_null=True)
        return with_utc(pl.DataFrame({"time": window.time, **named, **own, "residual": residual}))

    def _at(self, times: Any) -> evaluation.Evaluation:
        window, asked = self._window, self._scale.read("times", times)
        if (early := asked < window.start).any():
            raise InputError(
                f"times[{early.argmax()}] is {moment(int(asked[early][0]))}, before the start of "
                f"observation at {moment(window.start)}; since= moves that start"
            )
        if self._until is not None and (late := asked > self._until).any():
            raise InputError(
                f"times[{late.argmax()}] is {moment(int(asked[late][0]))}, after until= at "
                f"{moment(self._until)}; the events from there on were left out"
            )
        rising, places = np.unique(np.append(window.start, asked), return_inverse=True)
        shape = (*np.shape(times)[:1], *(len(window.types),) * (len(window.types) > 1))
        found = evaluation.evaluate(self.model, window, rising)
        return evaluation.Evaluation(*(values[places[1:]].reshape(shape)[()] for values in found))

    def _table(self) -> Table:
        window = self._window
        each = self.log_likelihood / len(window.time)
        rows = [
            ("events", by_type(window.types, self.events, ",")),
            ("observed", observed(window.start, window.end, window.exposure)),
            ("log-likelihood", f"{self.log_likelihood:,.3f}, or {each:.3f} an event"),
            ("score", goodness(self.health)),
        ]
        return Table(f"A given model on {self.symbol}", rows, labelled(self.notes))


def model_of(given: Model | Fit) -> Model:
    model = given.model if isinstance(given, Fit) else given
    if not isinstance(model, Model):
        raise wrong_type("model", model, "a Model or a fit")
    return model


def fit_frame(fits: dict[str, Any]) -> pl.DataFrame:
    records = [fit_record(symbol, fit) for symbol, fit in fits.items()]
    return pl.DataFrame(records, infer_schema_length=None, strict=False)


def with_utc(frame: pl.DataFrame) -> pl.DataFrame:
    """`time_utc` beside `time`, as in the rows of a replay."""
    utc = pl.col("time").cast(pl.Datetime("ns", "UTC")).alias("time_utc")
    return frame.select("time", utc, pl.exclude("time"))

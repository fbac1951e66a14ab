"""The readable results of `replay` and `fit`."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TypeVar

from rich.console import RenderableType

from tickhawk.adapters.words import by_scale, pauses
from tickhawk.cli.terminal import UNKNOWN, figure, table
from tickhawk.cli.values import format_duration
from tickhawk.engine.errors import printable
from tickhawk.engine.model.display import reasons
from tickhawk.engine.model.flags import FLAG_MEANINGS, Flag
from tickhawk.engine.model.results import Assessment, Fit, Health
from tickhawk.engine.settings import Settings
from tickhawk.replay.summary import Summary

MOST_SYMBOLS = 40

Result = TypeVar("Result")

RATIO_HEADINGS = ("floor to n", "95% interval of n", "adjusted")


def replay_blocks(summaries: Sequence[Summary], settings: Settings) -> Iterator[RenderableType]:
    """Counts, the last fit, scores, forecast errors and flags."""
    if not summaries:
        return
    named = {summary.snapshot.symbol: summary for summary in summaries}
    shown = _busiest(named, {name: sum(each.snapshot.events) for name, each in named.items()})
    lasts = {name: summary.snapshot for name, summary in shown.items()}
    counts = [
        (name, f"{sum(last.events):,}", f"{last.merged:,}", *map(reasons, (one.excluded, one.lost)))
        for (name, last), one in zip(lasts.items(), shown.values(), strict=True)
    ]
    yield table("Ticks", ("symbol", "events", "merged", "excluded", "late or rejected"), counts)
    if any(len(last.types) > 1 for last in lasts.values()):
        yield "\n".join(
            printable(f"{name}: {reasons(dict(zip(last.types, last.events, strict=True)))}")
            for name, last in lasts.items()
        )

    window = format_duration(settings.window)
    if settings.half_life:
        window += f", half-life {format_duration(settings.half_life)}"
    yield table(
        "Branching ratio n at the last fit",
        ("symbol", "kernel", "window", "refits", *RATIO_HEADINGS),
        [
            (name, _kernel(settings), window, f"{last.refits:,}", *ratio_cells(last.fit))
            for name, last in lasts.items()
        ],
        words=3,
    )
    yield from _scores(shown)
    if warming := [name for name, last in lasts.items() if last.status == "warming_up"]:
        yield printable(
            f"Warming up at the end ({', '.join(warming)}): a fit needs {settings.min_events} "
            f"events within {format_duration(settings.window)}; see --min-events and --window."
        )
    yield _flags({name: last.flags for name, last in lasts.items() if name not in warming})
    yield _left_out(len(named))


def fit_blocks(fits: Mapping[str, Fit], settings: Settings) -> Iterator[RenderableType]:
    """The branching ratio, how well the model fits, its parameters, and flags."""
    shown = _busiest(fits, {name: sum(fit.events) for name, fit in fits.items()})
    yield table(
        "Branching ratio n, with all the data as one window",
        ("symbol", "kernel", "window", "events", *RATIO_HEADINGS),
        [
            (name, _kernel(settings), _span(fit), f"{sum(fit.events):,}", *ratio_cells(fit))
            for name, fit in shown.items()
        ],
        words=3,
    )
    yield table(
        "In sample",
        ("symbol", "log-likelihood", "nats an event over Poisson", "KS"),
        [
            (name, f"{fit.log_likelihood:,.3f}", *_health(fit.health or Health(0)))
            for name, fit in shown.items()
        ],
    )
    for name, fit in shown.items():
        yield from _parameters(name, fit)
        if fit.context_gain is not None:
            yield _context_gain(name, fit.context_gain)
        if fit.price_variances:
            parts = (f"{v:.4g} in {format_duration(h)}" for h, v in fit.price_variances.items())
            yield printable(f"{name}: variance of the price {', '.join(parts)}")
        if fit.pauses:
            yield printable(f"{name}: left out {pauses(fit.pauses)}")
    yield _flags({name: fit.flags for name, fit in shown.items()})
    yield _left_out(len(fits))


def _busiest(results: Mapping[str, Result], events: Mapping[str, int]) -> dict[str, Result]:
    names = sorted(results, key=lambda name: -events[name])[:MOST_SYMBOLS]
    return {name: results[name] for name in sorted(names)}


def _left_out(symbols: int) -> str:
    if symbols <= MOST_SYMBOLS:
        return ""
    return f"These are the {MOST_SYMBOLS} busiest of {symbols:,} symbols; --json lists them all."


def _kernel(settings: Settings) -> str:
    return settings.kernel + ("" if settings.link == "linear" else f", {settings.link} link")


def _span(fit: Fit) -> str:
    seconds = fit.duration_seconds
    unit, size = ("h", 3600) if seconds >= 3600 else ("m", 60) if seconds >= 60 else ("s", 1)
    return f"{round(seconds / size, 2):g}{unit}"


def ratio_cells(fit: Fit | None, form: str = ".3f") -> tuple[str, str, str]:
    """The figures under `RATIO_HEADINGS`."""
    assessment = (fit and fit.assessment) or Assessment()
    interval, floor = assessment.branching_ratio_interval, assessment.branching_ratio_floor
    ratio = figure(fit.branching_ratio if fit else None, form)
    return (
        ratio if floor is None else f"{figure(floor, form)} to {ratio}",
        " to ".join(figure(end, form) for end in interval) if interval else UNKNOWN,
        figure(assessment.branching_ratio_adjusted, form),
    )


def _health(health: Health) -> tuple[str, str]:
    return figure(health.log_likelihood_gain), figure(health.ks_statistic)


def _scores(summaries: Mapping[str, Summary]) -> Iterator[RenderableType]:
    scored = {name: each.scores for name, each in summaries.items() if each.scores.scored_events}
    if scored:
        yield table(
            "Out of sample, in nats an event",
            ("symbol", "scored", "log-likelihood", "over Poisson", "KS", "bursts"),
            [
                (
                    name,
                    f"{scores.scored_events:,}",
                    figure(scores.log_likelihood_per_event),
                    figure(scores.log_likelihood_gain),
                    figure(scores.ks_statistic),
                    f"{summaries[name].snapshot.bursts:,}",
                )
                for name, scores in scored.items()
            ],
        )
    if gains := [
        _context_gain(n, s.context_gain) for n, s in scored.items() if s.context_gain is not None
    ]:
        yield "\n".join(gains)
    rows = []
    for name, scores in scored.items():
        for score in (score for score in scores.forecasts if score.forecasts):
            errors = {"Hawkes": score.hawkes, "mean": score.trailing_mean, "EWMA": score.ewma}
            figures = (figure(error, ".4g") for error in errors.values())
            best = min(errors, key=errors.__getitem__)
            rows.append(
                (name, format_duration(score.horizon), f"{score.forecasts:,}", *figures, best)
            )
    if rows:
        headings = ("symbol", "horizon", "forecasts", "Hawkes", "trailing mean", "EWMA", "best")
        yield table("Forecasts of the event count: root mean squared error", headings, rows)
    rows = [
        (
            name,
            format_duration(one.horizon),
            f"{one.forecasts:,}",
            f"{one.hawkes:.4g}",
            f"{one.ewma:.4g}",
            "Hawkes" if one.hawkes < one.ewma else "EWMA",
        )
        for name, scores in scored.items()
        for one in scores.price_variances
    ]
    if rows:
        titles = ("symbol", "horizon", "forecasts", "Hawkes", "EWMA", "best")
        yield table("Variance of the price: root mean squared error", titles, rows)


def _context_gain(name: str, gain: float) -> str:
    return printable(f"{name}: {gain:.3f} nats an event of that gain come from context")


def _parameters(name: str, fit: Fit) -> Iterator[RenderableType]:
    model = fit.model
    cells = model.weights.sum(axis=2)
    linear, several = model.link == "linear", len(model.types) > 1
    baseline = "baseline a second" if linear else "intercept"
    weight = "children of one event" if linear else "weight of one event"
    yield table(
        f"{name}: {baseline}, and {weight}" + (" of each column's type" if several else ""),
        ("type", "events", "baseline", *(model.types if several else ("weight",))),
        [
            (kind, f"{count:,}", f"{rate:.6g}", *map(figure, row))
            for kind, count, rate, row in zip(
                model.types, fit.events, model.baseline, cells, strict=True
            )
        ],
    )
    yield printable(f"{name}: {_scales(fit)}")
    yield from (printable(f"{name}: {sentence}") for sentence in by_scale(model))


def _scales(fit: Fit) -> str:
    model, error = fit.model, fit.assessment and fit.assessment.decay_error
    if model.lags is not None:
        return f"{len(model.decays)} steps, on lags up to {model.lags[-1]:.3g} s"
    times = 1 / model.decays
    if len(times) > 1:
        return f"{len(times)} time scales, from {times.min():.3g} s to {times.max():.3g} s"
    spread = f" (standard error {error:.3g})" if error else ""
    return f"decay {model.decays[0]:.6g} a second{spread}, a time scale of {times[0]:.3g} s"


def _flags(flags: Mapping[str, Sequence[Flag]]) -> str:
    return "\n".join(
        printable(f"{flag} ({', '.join(names)}): {meaning}")
        for flag, meaning in FLAG_MEANINGS.items()
        if (names := [name for name, raised in flags.items() if flag in raised])
    )

"""The report's section on one symbol."""

from collections.abc import Iterator

from tickhawk.adapters.report import figures, quality
from tickhawk.adapters.report.context import book_cards
from tickhawk.adapters.report.markup import Html, bullets, card, chart, table, tag
from tickhawk.adapters.report.study import Study, study
from tickhawk.adapters.report.survey import Symbol
from tickhawk.adapters.words import by_scale, duration, figure
from tickhawk.engine.inference.fitting import can_fit
from tickhawk.engine.model.results import Assessment, Fit
from tickhawk.engine.settings import Settings


def section(symbol: Symbol, settings: Settings, anchor: str) -> Html:
    """Fit the symbol, and show it."""
    found = study(symbol.window, settings) if can_fit(symbol.window) else None
    last = symbol.last
    sentences = [
        *quality.fates(sum(last.events), last.merged, last.dropped),
        *quality.timing(symbol),
        *quality.warnings(symbol, found.fit if found else None, settings),
    ]
    cards = [card("Data quality", "", bullets(sentences), wide=True)]
    if found:
        cards = [_headline(symbol, found.fit), *cards, *_cards(symbol, found, settings)]
    return tag("section", tag("h2", last.symbol), *cards, id=anchor)


def _headline(symbol: Symbol, fit: Fit) -> Html:
    assessment, scores = fit.assessment or Assessment(), symbol.scores
    interval = "–".join(map(figure, assessment.branching_ratio_interval or ()))
    ratio, floor = figure(fit.branching_ratio), assessment.branching_ratio_floor
    ratio = ratio if floor is None else f"{figure(floor)} to {ratio}"
    entries = (
        ("Events", f"{len(symbol.window.time):,}", ""),
        ("Branching ratio, whole file", ratio, interval and f"95% interval {interval}"),
        ("Adjusted for drift and noise", figure(assessment.branching_ratio_adjusted), ""),
        ("Median of rolling fits", figure(symbol.rolling.median), ""),
        ("KS, out of sample", figure(scores.ks_statistic, 3), ""),
        ("Gain over Poisson", figure(scores.log_likelihood_gain), "nats an event"),
        ("Of that, from context", figure(scores.context_gain), "nats an event"),
    )
    tiles = (
        tag("div", tag("dt", name), tag("dd", value, " ", tag("small", note)))
        for name, value, note in entries
        if value != figure(None)
    )
    return tag("dl", *tiles, class_="wide")


def _cards(symbol: Symbol, found: Study, settings: Settings) -> Iterator[Html]:
    window, model = symbol.window, found.fit.model
    no_branching = f"The {model.link} link has no branching ratio or matrix."
    step = duration(window.duration / len(found.step_times))
    yield card(
        "Intensity",
        f"Under the whole-file fit, averaged over steps of {step}.",
        chart(figures.intensity(found)),
        wide=True,
    )
    title = "Branching ratio through time"
    if symbol.rolling.median is None:
        reason = "There was no rolling fit." if model.link == "linear" else no_branching
        yield card(title, reason, wide=True)
    else:
        yield card(
            title,
            f"Each {settings.kernel} fit takes the {duration(settings.window)} before it. The "
            "truth lies between the floor and the estimate: slow excitation cannot be told from "
            "a moving background rate.",
            chart(figures.branching_ratio(symbol.rolling, window)),
            wide=True,
        )
    if any(values.any() for _, values in found.kernels.values()):
        first = "What one event adds to the intensity after it."
        caption = " ".join((first, *by_scale(model), *found.notes))
        yield card("Kernel shapes", caption, chart(figures.kernels(found, window)))
    else:
        yield card("Kernel shapes", "No kernel found any excitation.")
    if (matrix := model.branching_matrix) is None:
        yield card("Branching matrix", no_branching)
    else:
        caption = "Direct children of one event, under the whole-file fit."
        yield card("Branching matrix", caption, chart(figures.matrix(matrix, model.types)))
    yield card(
        "Residuals",
        "QQ plot of the gaps between events, in the model's time. In sample.",
        chart(figures.quantiles(found)),
    )
    if len(found.spectrum.frequency):
        caption = "Clustering lifts the low frequencies. Bars are one standard error."
        yield card("Spectrum", caption, chart(figures.spectrum(found)))
    else:
        yield card("Spectrum", "The events span too few ticks of their clock for a spectrum.")
    yield card(
        "Observed against expected counts",
        f"In bins of {duration(window.duration / len(found.bin_times))}. Expected is the integral "
        "of the intensity, which follows the events inside the bin, so it is not a forecast.",
        chart(figures.counts(found)),
        wide=True,
    )
    yield _kernel_table(found)
    yield _forecast_table(symbol)
    yield from book_cards(symbol)


def _kernel_table(found: Study) -> Html:
    best = max(fit.log_likelihood for fit in found.fits.values())
    rows = (
        (
            name,
            figure(fit.branching_ratio, 3),
            figure(found.ks_statistics.get(name), 3),
            figure(fit.log_likelihood - best, 1),
        )
        for name, fit in found.fits.items()
    )
    return card(
        "Kernels compared",
        "The branching ratio depends on the kernel. In sample, more parameters fit better.",
        table(("Kernel", "Branching ratio", "KS", "Log-likelihood less best"), rows),
    )


def _forecast_table(symbol: Symbol) -> Html:
    rows = [
        (
            duration(score.horizon),
            *map(figure, (score.hawkes, score.trailing_mean, score.ewma)),
            f"{score.forecasts:,}",
        )
        for score in symbol.scores.forecasts
        if score.forecasts
    ]
    if not rows:
        return card("Forecasts", "None was scored.")
    return card(
        "Forecasts",
        "Root mean squared error of the count of events, out of sample. "
        "The EWMA's rate is the best of four in hindsight.",
        table(("Horizon", "Hawkes", "Trailing mean", "EWMA", "Scored"), rows),
    )

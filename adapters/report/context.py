"""The report's cards on `--context` and on `--events price`."""

from collections.abc import Iterator

from tickhawk.adapters.report import figures
from tickhawk.adapters.report.markup import Html, card, chart, table
from tickhawk.adapters.report.survey import Symbol
from tickhawk.adapters.words import duration
from tickhawk.engine.model.context.tables import PROFILE_AXES


def book_cards(symbol: Symbol) -> Iterator[Html]:
    """Those that the options call for."""
    for axis in PROFILE_AXES if symbol.context else ():
        factors = getattr(symbol.context, axis.name)
        if (factors > 0).any():
            caption = (
                "The mean factor on each type's intensity, late in the replay. 1 is no effect."
            )
            curves = figures.factors(factors, symbol.window.types, axis.classes, axis.title)
            yield card(f"Context: {axis.subject}", caption, chart(curves))
    rows = [
        (duration(one.horizon), f"{one.hawkes:.4g}", f"{one.ewma:.4g}", f"{one.forecasts:,}")
        for one in symbol.scores.price_variances
    ]
    if rows:
        yield card(
            "Variance of the price",
            "Root mean squared error against the squared change of price, out of sample. "
            "The EWMA of realised variance is the best of four in hindsight.",
            table(("Horizon", "Hawkes", "EWMA", "Scored"), rows),
        )

"""The report as a whole."""

from collections.abc import Iterator, Sequence
from importlib import resources

from plotly.offline import get_plotlyjs

from tickhawk.adapters.report import quality
from tickhawk.adapters.report.markup import Html, bullets, table, tag
from tickhawk.adapters.report.section import section
from tickhawk.adapters.report.survey import Survey, Symbol
from tickhawk.adapters.words import counted, duration, figure
from tickhawk.engine.settings import Settings

_MOST_LISTED = 500

# The policy lets the page load nothing, from anywhere.
_META = Html(
    '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
    '<meta http-equiv="Content-Security-Policy" content="default-src \'none\'; '
    "script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data: blob:\">"
)


def render(survey: Survey, title: str, notes: Sequence[str], top: int) -> bytes:
    """The page, with a section on each of the `top` busiest symbols.

    `notes` are what the reader of the files chose or noticed.
    """
    shown = survey.symbols[:top]
    sections = [section(one, survey.settings, _anchor(rank)) for rank, one in enumerate(shown)]
    head = tag("head", _META, tag("title", f"{title} · tickhawk"), tag("style", _asset("css")))
    body = tag(
        "body",
        tag("header", tag("p", "tickhawk report"), tag("h1", title), _options(survey.settings)),
        tag("section", *_overview(survey, notes, top)),
        *sections,
        tag("script", Html(get_plotlyjs())),
        tag("script", _asset("js")),
    )
    page = "<!doctype html>" + tag("html", head, body, lang="en")
    return page.encode(errors="replace")


def _options(settings: Settings) -> Html:
    refit = f"refitted every {duration(settings.refit)}" if settings.refit else "fitted once"
    parts = [
        f"events: {settings.events}",
        f"{settings.kernel} kernel",
        f"window of {duration(settings.window)}, {refit}",
        settings.half_life and f"half-life of {duration(settings.half_life)}",
        settings.link != "linear" and f"{settings.link} link",
        settings.loss != "likelihood" and f"{settings.loss} loss",
        settings.stationary and "held stationary",
        settings.context and "with context",
    ]
    return tag("p", " · ".join(part for part in parts if isinstance(part, str)))


def _overview(survey: Survey, notes: Sequence[str], top: int) -> Iterator[Html]:
    totals, symbols = survey.totals, survey.symbols
    sentences = list(notes)
    if len(symbols) > 1 or totals.dropped != symbols[0].last.dropped:
        sentences += quality.fates(totals.events, totals.merged, totals.dropped)
    if sentences:
        yield tag("article", tag("h3", "The input"), bullets(sentences), class_="wide")
    if len(symbols) == 1:
        return
    caption = f"{counted(len(symbols), 'symbol')} with events, busiest first."
    if len(symbols) > _MOST_LISTED:
        caption += f" The first {_MOST_LISTED} are listed."
    if len(symbols) > top:
        caption += f" Sections below cover {top} of them; --top sets how many."
    headings = ("Symbol", "Events", "Rolling fits", "Median branching ratio", "KS", "Bursts")
    rows = (_row(symbol, rank, top) for rank, symbol in enumerate(symbols[:_MOST_LISTED]))
    listing = table(headings, rows)
    yield tag("article", tag("h3", "Symbols"), tag("p", caption), listing, class_="wide")


def _row(symbol: Symbol, rank: int, top: int) -> tuple[str, ...]:
    name = symbol.last.symbol
    return (
        tag("a", name, href=f"#{_anchor(rank)}") if rank < top else name,
        f"{len(symbol.window.time):,}",
        f"{symbol.rolling.fits:,}",
        figure(symbol.rolling.median),
        figure(symbol.scores.ks_statistic, 3),
        f"{symbol.last.bursts:,}",
    )


def _anchor(rank: int) -> str:
    return f"symbol-{rank + 1}"


def _asset(suffix: str) -> Html:
    return Html(resources.files(__package__).joinpath(f"report.{suffix}").read_text("utf-8"))

"""The report's figures, as plotly's objects."""

from collections.abc import Mapping
from html import escape
from typing import TYPE_CHECKING, Literal, TypeAlias, get_args

import numpy as np
import polars as pl

from tickhawk.engine import InputError, Model
from tickhawk.engine.events.window import Window
from tickhawk.engine.model.results import RatioPoint

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

    from tickhawk.adapters.report.figures import Figure as Chart

View: TypeAlias = Literal["intensity", "kernels", "matrix", "residuals", "counts"]

_TITLES = {
    "intensity": "Intensity",
    "kernels": "Kernel",
    "matrix": "Branching matrix",
    "residuals": "Residuals",
    "counts": "Observed against expected counts",
}
_RATIOS = ("branching_ratio", *(f"branching_ratio_{end}" for end in ("low", "high", "adjusted")))
_MOST_SYMBOLS = 6


def model_figure(
    symbol: str, window: Window, name: str, model: Model, view: View | None
) -> "Figure":
    from tickhawk.adapters.report import figures
    from tickhawk.adapters.report.study import curves

    if view not in (None, *_TITLES):
        raise InputError(f"view is {view!r}; expected one of {', '.join(get_args(View))}")
    drawn = curves(window, {name: model})
    charts = {"intensity": figures.intensity(drawn)}
    if (matrix := model.branching_matrix) is not None:
        charts["kernels"] = figures.kernels(drawn, window)
        charts["matrix"] = figures.matrix(matrix, model.types)
    charts["residuals"] = figures.quantiles(drawn)
    if view is None:
        if len(model.types) == 1:
            charts.pop("matrix", None)
        return _together(symbol, {_TITLES[key]: chart for key, chart in charts.items()}, wide=1)
    if not (chart := figures.counts(drawn) if view == "counts" else charts.get(view)):
        raise InputError(f"the {model.link} link has no branching matrix, and no kernel to plot")
    return _alone(f"{symbol}: {_TITLES[view]}", chart)


def ratio_figure(rows: pl.DataFrame) -> "Figure":
    """The branching ratio through time, with a panel for each symbol."""
    from tickhawk.adapters.report import figures
    from tickhawk.adapters.report.survey import Rolling

    if missing := [name for name in ("symbol", "time", *_RATIOS) if name not in rows.columns]:
        raise InputError(f"the frame has no column {missing[0]!r}; expected what rolling gives")
    charts = {}
    for (symbol,), own in rows.sort("symbol", "time").group_by("symbol", maintain_order=True):
        if own["branching_ratio"].count():
            points = [RatioPoint(*row) for row in own.select("time", *_RATIOS).iter_rows()]
            floors = own.get_column("branching_ratio_floor", default=pl.Series([None] * len(own)))
            no_events = np.empty(0, np.int64), np.empty(0, np.uint8)
            span = Window(*no_events, (), points[0].time, points[-1].time)
            charts[str(symbol)] = figures.branching_ratio(Rolling(points, floors.to_list()), span)
    if not 0 < len(charts) <= _MOST_SYMBOLS:
        raise InputError(
            f"the rows hold branching ratios of {len(charts):,} symbols; "
            f"a plot takes 1 to {_MOST_SYMBOLS}"
        )
    if len(charts) > 1:
        return _together("Branching ratio through time", charts, wide=len(charts))
    ((symbol, chart),) = charts.items()
    return _alone(f"{symbol}: Branching ratio through time", chart)


def _alone(title: str, chart: "Chart") -> "Figure":
    from plotly.graph_objects import Figure

    return _finished(Figure(chart), title, 420)


def _together(title: str, charts: Mapping[str, "Chart"], wide: int) -> "Figure":
    """The first `wide` charts have a row each and are in the legend; the rest share one row."""
    from plotly.subplots import make_subplots

    columns, rows = max(len(charts) - wide, 1), min(len(charts), wide + 1)
    specs = [[{"colspan": columns}, *[None] * (columns - 1)] for _ in range(wide)]
    specs += [[{}] * columns] * (rows - wide)
    names = [escape(name, quote=False) for name in charts]
    figure = make_subplots(
        rows, columns, specs=specs, subplot_titles=names, horizontal_spacing=0.11,
        vertical_spacing=0.34 / rows,
    )  # fmt: skip
    keyed = set()
    for at, chart in enumerate(charts.values()):
        place = {"row": min(at, wide) + 1, "col": max(at - wide, 0) + 1}
        for trace in chart["data"]:
            name = trace.get("name")
            key = {"showlegend": at < wide and name not in keyed, "legendgroup": name}
            figure.add_trace(trace | key, **place)
            keyed.add(name)
        figure.update_xaxes(chart["layout"]["xaxis"], **place)
        figure.update_yaxes(chart["layout"]["yaxis"], **place)
    figure.update_annotations(font_size=13)
    figure.update_layout({key: chart["layout"][key] for key in ("font", "legend")})
    return _finished(figure.update_layout(legend_y=1 + 0.09 / rows), title, 110 + 300 * rows)


def _finished(figure: "Figure", title: str, height: int) -> "Figure":
    heading = {
        "text": escape(title, quote=False),
        "x": 0.01,
        "y": 1 - 12 / height,
        "yanchor": "top",
    }
    margin = {"l": 56, "r": 16, "t": 96, "b": 44}
    return figure.update_layout(
        template="plotly_white", title=heading, height=height, margin=margin
    )

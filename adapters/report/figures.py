"""The report's charts, as plotly.js figures."""

from collections.abc import Mapping, Sequence
from html import escape
from typing import Any, TypeAlias

import numpy as np

from tickhawk.adapters.report.study import Curves, Study, overall_kernel
from tickhawk.adapters.report.survey import Rolling
from tickhawk.engine.arrays import Floats
from tickhawk.engine.events.window import Window
from tickhawk.engine.model.display import is_undated

Figure: TypeAlias = dict[str, Any]

_BLUE, _ORANGE, _RED, _GREY, _INK = "#1f6feb", "#d9820b", "#cf2f3d", "#aab3c0", "#1b2330"
_TYPE_COLOURS = ("#17a572", "#e5484d", "#2f81f7", "#e08c14", "#12a5b8", "#a05fe0")
_KERNEL_COLOURS = {"multiscale": _BLUE, "exp": _ORANGE, "nonparametric": "#17a572"}
_MOST_POINTS = 3000
_MOST_MARKS = 500
_MOST_TYPES_IN_FULL = 12
_KERNEL_DECADES = 9


def intensity(study: Curves) -> Figure:
    """Stacked by type, over the events: a mark for each of a few, or else each step's rate."""
    times, types, events = _dates(study.step_times), study.window.types, study.window.time
    colours = _TYPE_COLOURS if len(types) > 1 else (_BLUE,)
    traces = [
        _line(type, times, study.intensity[:, index], colour, width=0)
        | {"stackgroup": "types", "fillcolor": colour}
        for index, type in enumerate(types)
        for colour in [colours[index % len(colours)]]
    ]
    if len(events) <= _MOST_MARKS:
        mark = {"symbol": "line-ns-open", "color": _INK, "size": 12}
        traces.append(_points("events", _dates(events), np.zeros(len(events)), mark))
    else:
        traces.append(_points("events", times, study.step_rates, {"color": _INK, "size": 2.5}))
    return _figure(traces, _time_axis(times), _axis("events a second", rangemode="tozero"))


def branching_ratio(rolling: Rolling, window: Window) -> Figure:
    """The rolling estimates, with a mark for each burst."""
    stride = len(rolling.ratios) // _MOST_POINTS + 1
    points, floor = rolling.ratios[::stride], np.array(rolling.floors[::stride], np.float64)
    times = _dates([point.time for point in points])
    ratio, lower, upper, adjusted = np.array([point[1:] for point in points], np.float64).T
    top = 1.08 * max(1, np.nanmax([ratio, adjusted]))
    traces = [_line("estimate", times, ratio, _BLUE, width=2)]
    if len(points) < 20:
        traces[0]["mode"] = "lines+markers"
    if np.isfinite(adjusted).any():
        traces.insert(0, _line("adjusted, where it differs", times, adjusted, _ORANGE, width=1.2))
    if np.isfinite(floor).any():
        traces.insert(0, _band("floor to estimate", times, floor, ratio, "rgba(128,128,128,0.14)"))
    if np.isfinite(upper).any():
        traces.insert(0, _band("95% interval", times, lower, upper, "rgba(31,111,235,0.18)"))
    if starts := [burst.time for burst in rolling.bursts if burst.phase == "start"]:
        marker = {"symbol": "triangle-up", "color": _RED, "size": 8}
        traces.append(_points("burst", _dates(starts), np.full(len(starts), top / 40), marker))
    span = _dates([window.start, window.end])
    traces.append(_line("critical", span, np.ones(2), _RED, width=1, dash="dot"))
    return _figure(traces, _time_axis(span, range=span), _axis("branching ratio", range=[0, top]))


def kernels(study: Curves, window: Window) -> Figure:
    """All types together, with a menu of the pairs."""
    types = window.types
    views = {"all types": [overall_kernel(values, window) for _, values in study.kernels.values()]}
    if 1 < len(types) <= _MOST_TYPES_IN_FULL:
        for source, target in np.ndindex(len(types), len(types)):
            curves = [values[target, source] for _, values in study.kernels.values()]
            views[f"{types[source]} → {types[target]}"] = curves
    # A fast exponential falls through hundreds of decades, which would flatten all the rest.
    for label, curves in views.items():
        least = max(curve.max() for curve in curves) / 10**_KERNEL_DECADES
        views[label] = [np.where(curve > least, curve, np.nan) for curve in curves]
    traces = [
        _line(name, _numbers(lags), curve, _colour(name))
        for (name, (lags, _)), curve in zip(study.kernels.items(), views["all types"], strict=True)
    ]
    figure = _figure(traces, _log_axis("lag, seconds"), _log_axis("added events a second"))
    if len(views) > 1:
        buttons = [
            {"label": _text(label), "args": [{"y": list(map(_numbers, curves))}]}
            for label, curves in views.items()
        ]
        menu = {"buttons": buttons, "x": 1, "y": 1, "xanchor": "right", "bgcolor": "white"}
        figure["layout"]["updatemenus"] = [menu]
    return figure


def matrix(values: Floats, types: Sequence[str]) -> Figure:
    """Rows are targets, and columns sources."""
    names = list(map(_text, types))
    trace = {
        "type": "heatmap",
        "x": names,
        "y": names,
        "z": list(map(_numbers, values)),
        "zmin": 0,
        "zmax": max(float(values.max()), 0.1 if len(types) > 1 else 1),
        "colorscale": [[0, "#f4f7fd"], [1, _BLUE]],
        "showscale": len(types) > _MOST_TYPES_IN_FULL,
        "texttemplate": "%{z:.2f}" if len(types) <= _MOST_TYPES_IN_FULL else "",
        "hovertemplate": "one %{x} sets off %{z:.3f} %{y}<extra></extra>",
        "xgap": 2,
        "ygap": 2,
    }
    shared = {"type": "category", "showgrid": False}
    rows = _axis("children", autorange="reversed", **shared)
    return _figure([trace], _axis("per event of", **shared), rows)


def quantiles(study: Curves) -> Figure:
    """The QQ plot."""
    traces = [
        _points(name, _numbers(theory), found, {"color": _colour(name), "size": 4})
        for name, (theory, found) in study.quantiles.items()
    ]
    theory, _ = next(iter(study.quantiles.values()))
    traces.append(_line("a right model", _numbers(theory), theory, _INK, width=1, dash="dash"))
    return _figure(traces, _log_axis("quantile of Exp(1)"), _log_axis("rescaled gap"))


def counts(study: Curves) -> Figure:
    """Observed and expected, bin by bin."""
    times = _dates(study.bin_times)
    observed = {"type": "bar", "name": "observed", "x": times, "y": study.observed.tolist()}
    expected = _line("expected", times, study.expected, _BLUE, width=1.5)
    expected |= {"mode": "lines+markers", "marker": {"size": 3}}
    traces = [observed | {"marker": {"color": _GREY}}, expected]
    return _figure(traces, _time_axis(times), _axis("events in a bin"))


def spectrum(study: Study) -> Figure:
    """The periodogram, and each model's spectrum."""
    measured = study.spectrum
    frequency = _numbers(measured.frequency)
    bars = {"array": _numbers(measured.periodogram_error), "color": _GREY, "width": 0}
    dots = _points("periodogram", frequency, measured.periodogram, {"color": _INK, "size": 4})
    level = np.full(len(frequency), measured.poisson)
    traces = [
        *(_line(name, frequency, curve, _colour(name)) for name, curve in study.spectra.items()),
        _line("Poisson", frequency, level, _GREY, width=1, dash="dash"),
        dots | {"error_y": bars},
    ]
    return _figure(
        traces,
        _log_axis("radians a second"),
        _axis("spectral density", type="log", minorloglabels="complete"),
    )


def factors(values: Floats, types: Sequence[str], classes: Sequence[str], title: str) -> Figure:
    """A line for each type, from values[class, type]."""
    traces = [
        _line(type, classes, values[:, index], _TYPE_COLOURS[index % len(_TYPE_COLOURS)])
        | {"mode": "lines+markers", "connectgaps": True}
        for index, type in enumerate(types)
    ]
    factor = _axis("factor", type="log", minorloglabels="complete")
    return _figure(traces, _axis(title, type="category"), factor)


def _figure(traces: Sequence[Figure], x: Figure, y: Figure) -> Figure:
    layout = {
        "xaxis": x,
        "yaxis": y,
        "margin": {"l": 56, "r": 8, "t": 30, "b": 44},
        "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom", "traceorder": "normal"},
        "font": {"family": "system-ui, Segoe UI, Roboto, Liberation Sans, sans-serif", "size": 12},
    }
    return {"data": traces, "layout": layout}


def _axis(title: str, **more: Any) -> Figure:
    look = {"gridcolor": "#eaeef3", "zeroline": False, "automargin": True}
    return {"title": {"text": title, "standoff": 8}, **look, **more}


def _log_axis(title: str) -> Figure:
    return _axis(title, type="log", exponentformat="power", minorloglabels="none")


def _time_axis(times: Sequence[Any], **more: Any) -> Figure:
    dated = isinstance(times[0], str)
    return _axis("UTC", type="date", **more) if dated else _axis("seconds", **more)


def _line(name: str, x: Sequence[Any], y: Floats, colour: str, **look: Any) -> Figure:
    line = {"color": colour, **look}
    return {"name": _text(name), "x": x, "y": _numbers(y), "mode": "lines", "line": line}


def _points(name: str, x: Sequence[Any], y: Floats, marker: Mapping[str, Any]) -> Figure:
    return {"name": name, "x": x, "y": _numbers(y), "mode": "markers", "marker": marker}


def _band(name: str, x: Sequence[str], lower: Floats, upper: Floats, colour: str) -> Figure:
    """One closed outline for each stretch that is known, since plotly would fill across gaps."""
    known = np.isfinite(lower + upper)
    times: list[str | None] = []
    values: list[float] = []
    for start, stop in np.flatnonzero(np.diff(known, prepend=False, append=False)).reshape(-1, 2):
        times += [*x[start:stop], *x[start:stop][::-1], None]
        values += [*upper[start:stop], *lower[start:stop][::-1], np.nan]
    outline = _line(name, times, np.array(values), colour, width=0)
    return outline | {"fill": "toself", "fillcolor": colour, "hoverinfo": "skip"}


def _colour(kernel: str) -> str:
    return _KERNEL_COLOURS.get(kernel, _TYPE_COLOURS[-1])


def _numbers(values: Floats) -> list[float | None]:
    return [float(f"{value:.5g}") if np.isfinite(value) else None for value in values.tolist()]


def _dates(times: Any) -> list[Any]:
    """As text, because plotly would show a number in the reader's own time zone; or seconds."""
    if all(map(is_undated, times)):
        return [int(time) / 1e9 for time in times]
    dates: list[str] = np.datetime_as_string(np.array(times, "datetime64[ns]"), "us").tolist()
    return dates


def _text(text: str) -> str:
    """plotly reads tags and entities in its labels."""
    return escape(text, quote=False)

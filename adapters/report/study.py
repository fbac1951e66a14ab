"""The whole-file fits of one symbol, and the curves that the report draws from them."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace

import numpy as np

from tickhawk.engine.arrays import Floats, Ints
from tickhawk.engine.estimation.decays import resolution
from tickhawk.engine.events.window import NO_HISTORY, Window
from tickhawk.engine.inference.fitting import fit_window
from tickhawk.engine.inference.health import judge
from tickhawk.engine.inference.spectrum import Spectrum, model_spectrum, spectrum
from tickhawk.engine.model import Model
from tickhawk.engine.model.evaluation import evaluate, residuals
from tickhawk.engine.model.results import Fit
from tickhawk.engine.settings import Kernel, Settings

_FEWEST_BINS, _MOST_BINS = 5, 100
_STEPS_A_BIN = 6
_QUANTILES = 200
_LAGS = 120
_KERNELS: tuple[Kernel, ...] = ("multiscale", "exp", "nonparametric")

_LEAST_FOR_STEPS = 200
"""Events, for the non-parametric kernel."""
_MOST_FOR_STEPS = 4_000_000
"""Events times types: its time and memory grow with both."""
_MOST_TYPES_FOR_STEPS = 12


@dataclass(frozen=True, slots=True, eq=False)
class Curves:
    """Of models on one window. Mappings are by the model's name; all else is of the first."""

    window: Window
    step_times: Ints
    intensity: Floats
    """[step, type]: the mean over each step; NaN where all of it is an outage."""
    step_rates: Floats
    """The events of each step, over its observed seconds."""
    bin_times: Ints
    observed: Ints
    expected: Floats
    quantiles: Mapping[str, tuple[Floats, Floats]]
    """Those of Exp(1), and those of the rescaled residuals."""
    ks_statistics: Mapping[str, float | None]
    kernels: Mapping[str, tuple[Floats, Floats]]
    """Lags in seconds, and [target, source, lag]; under the linear link only."""


@dataclass(frozen=True, slots=True, eq=False)
class Study(Curves):
    """The models are fits, by the name of their kernel."""

    fit: Fit
    """Under the user's settings."""
    fits: Mapping[str, Fit]
    notes: tuple[str, ...]
    """Why a kernel is missing."""
    spectrum: Spectrum
    spectra: Mapping[str, Floats]


def study(window: Window, settings: Settings) -> Study:
    """`window` must be one that can be fitted."""
    fit = fit_window(window, replace(settings, context=False))
    rivals, notes = _rivals(window, settings)
    name = settings.kernel if settings.link == "linear" else f"{settings.link} link"
    fits = {name: fit} | rivals
    measured = spectrum(window, fit.model)
    spectra = {name: model_spectrum(one.model, measured.frequency) for name, one in fits.items()}
    drawn = curves(window, {name: one.model for name, one in fits.items()})
    return Study(
        **{field.name: getattr(drawn, field.name) for field in fields(drawn)},
        fit=fit,
        fits=fits,
        notes=notes,
        spectrum=measured,
        spectra={name: density for name, density in spectra.items() if density is not None},
    )


def curves(window: Window, models: Mapping[str, Model]) -> Curves:
    first = next(iter(models.values()))
    bins = int(np.clip(len(window.time) // 10, _FEWEST_BINS, _MOST_BINS))
    each = _STEPS_A_BIN * (_MOST_BINS // bins)
    edges = window.start + np.linspace(0, window.end - window.start, bins * each + 1).astype(int)
    edges[-1] = window.end
    integral = evaluate(first, window, edges).compensator
    seconds = np.diff(window.observed(edges))
    seconds[seconds <= 0] = np.nan
    events = np.diff(window.time.searchsorted(edges[1:], "right"), prepend=0)
    rescaled = {
        name: residuals(model, window)[0]
        for name, model in models.items()
        if model.lags is None or model is first
    }
    return Curves(
        window,
        step_times=_middles(edges),
        intensity=np.diff(integral, axis=0) / seconds[:, None],
        step_rates=events / seconds,
        bin_times=_middles(edges[::each]),
        observed=events.reshape(bins, each).sum(axis=1),
        expected=np.diff(integral[::each].sum(axis=1)),
        quantiles={name: _quantiles(found) for name, found in rescaled.items()},
        ks_statistics={
            name: judge(found, window.type, None).ks_statistic for name, found in rescaled.items()
        },
        kernels={name: _curve(one, window) for name, one in models.items() if one.link == "linear"},
    )


def overall_kernel(values: Floats, window: Window) -> Floats:
    """[lag]: the children a second, of any type, of an event drawn at random."""
    overall: Floats = window.counts / len(window.time) @ values.sum(axis=0)
    return overall


def _rivals(window: Window, settings: Settings) -> tuple[dict[str, Fit], tuple[str, ...]]:
    """Plain maximum-likelihood fits of the kernels that the user did not choose."""
    kernels = [k for k in _KERNELS if k != settings.kernel or settings.link != "linear"]
    events, types = len(window.time), len(window.types)
    notes: tuple[str, ...] = ()
    if events < _LEAST_FOR_STEPS:
        notes = (f"The non-parametric kernel is left out below {_LEAST_FOR_STEPS} events.",)
    elif events * types > _MOST_FOR_STEPS or types > _MOST_TYPES_FOR_STEPS:
        notes = (
            "With so many events and types the non-parametric kernel is slow, and is left out; "
            "tickhawk fit --kernel nonparametric gives it.",
        )
    if notes:
        kernels.remove("nonparametric")
    plain = Settings(
        events=settings.events,
        groups=settings.groups,
        half_life=settings.half_life,
        diagnostics=False,
    )
    # A step kernel cannot take in the events before a window.
    seen = {"nonparametric": replace(window, history=NO_HISTORY)}
    return {k: fit_window(seen.get(k, window), replace(plain, kernel=k)) for k in kernels}, notes


def _middles(edges: Ints) -> Ints:
    middles: Ints = edges[:-1] + np.diff(edges) // 2
    return middles


def _quantiles(rescaled: Floats) -> tuple[Floats, Floats]:
    """Ranks are spaced evenly in log-odds, so that both tails show."""
    values = rescaled[np.isfinite(rescaled)]
    count = len(values)
    odds = np.geomspace(0.5 / max(count, 1), 2 * max(count, 1), _QUANTILES)
    ranks = np.unique((count * odds / (1 + odds)).astype(np.int64)) if count else np.empty(0, int)
    return -np.log1p(-(ranks + 0.5) / count), np.sort(values)[ranks]


def _curve(model: Model, window: Window) -> tuple[Floats, Floats]:
    """A step kernel has a point at each end of each step."""
    if model.lags is None:
        shortest = max(resolution(window), 1e-6)
        lags = np.geomspace(shortest, max(window.duration / 20, 10 * shortest), _LAGS)
        return lags, model.kernel(lags)
    edges = np.append(model.lags[1] / 3, model.lags[1:])
    return edges.repeat(2)[1:-1], (model.weights * model.decays).repeat(2, axis=2)

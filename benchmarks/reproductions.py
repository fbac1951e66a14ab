"""The experiments of Ozaki (1979) and of Menon and Lee (2018), as Markdown tables."""

import sys
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import polars as pl

from benchmarks.harness import market_file
from benchmarks.streams import estimate
from tickhawk.engine import Model, Settings, Simulation, simulate
from tickhawk.engine.events.window import Window
from tickhawk.engine.inference.fitting import fit_window
from tickhawk.engine.simulation import simulate_counts
from tickhawk.engine.ticks import SECOND

SAMPLES = 1000

OZAKI = (
    ((4.0, 5.0, 0.5), (3.968, 5.174, 0.459), None),
    ((0.8, 1.0, 0.5), (0.684, 1.018, 0.672), (0.0140, 0.0373, 0.0153)),
)
"""(α, β, μ): the truth, his estimate from one sample of 500 events, and the variances he gives."""

LOSSES = {"linear": "least-squares", "exp": "logistic", "sigmoid": "logistic"}
TRUTHS = {"linear": (0.5, 0.8), "exp": (0.5, -0.1), "sigmoid": (0.5, -0.1)}


def _table(title: str, *headings: str) -> None:
    print(f"\n{title}\n")
    _row(*headings)
    _row(*["---"] * len(headings))


def _row(*cells: object) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def _window(time: np.ndarray, start: int, end: int) -> Window:
    return Window(time, np.zeros(len(time), np.uint8), ("trade",), start, end)


def _paths(run: Simulation) -> Iterator[np.ndarray]:
    for low, high in pairwise(run.offsets):
        yield np.unique((run.time[low:high] * SECOND).astype(np.int64))


def ozaki_sample(truth: tuple[float, float, float], samples: int) -> tuple[np.ndarray, np.ndarray]:
    """Estimates of (α, β, μ) from samples of 500 events, and the variances that fits report."""
    alpha, decay, baseline = truth
    model = Model.of(baseline=baseline, decays=decay, weights=alpha / decay)
    run = simulate(model, 1500, paths=samples, seed=1979, sampler="inversion")
    estimates, variances = [], []
    for time in _paths(run):
        fit = fit_window(_window(time[:500], 0, int(time[499])), Settings(kernel="exp"))
        mu, weight, beta = fit.model.baseline[0], fit.model.weights.item(), fit.model.decays[0]
        estimates.append((weight * beta, beta, mu))
        if fit.assessment.decay_error is not None:
            jacobian = np.array([[0, beta, weight], [0, 0, 1], [1, 0, 0]])
            variances.append((jacobian @ fit.assessment.covariance @ jacobian.T).diagonal())
    return np.array(estimates), np.array(variances)


def ozaki(samples: int) -> None:
    """Samples are drawn by his inversion method. tickhawk's weight is α / β.

    "Our variance" is that of the estimates. "Reported variance" is the median of what each fit
    states from its own Hessian.
    """
    headings = ("Ozaki", "his percentile", "our median", "our central 95%", "our variance")
    _table("Ozaki", "parameter", "true", *headings, "reported variance", "his variance")
    for truth, his, his_variances in OZAKI:
        estimates, variances = ozaki_sample(truth, samples)
        for p, name in enumerate("αβμ"):
            low, median, high = np.quantile(estimates[:, p], (0.025, 0.5, 0.975))
            _row(
                name,
                f"{truth[p]:g}",
                his[p],
                f"{100 * np.mean(estimates[:, p] < his[p]):.0f}",
                f"{median:.3f}",
                f"{low:.3f} to {high:.3f}",
                f"{estimates[:, p].var(ddof=1):.4f}",
                f"{np.median(variances[:, p]):.4f}",
                f"{his_variances[p]:.4f}" if his_variances else "",
            )


def _settings(link: str, loss: str, decay: float, ceiling: float | None = None) -> Settings:
    return Settings(kernel="exp", decays=(decay,), link=link, loss=loss, ceiling=ceiling)


def recovery(samples: int, seconds: int = 1000) -> None:
    """The samples' length and the sigmoid's ceiling of 1 are our choices, not the paper's.

    "Failed" counts the fits that did not converge.
    """
    headings = ("mean μ", "mean α", "RMSE of μ", "RMSE of α", "largest gap from MLE", "failed")
    _table("Recovery", "link", "true μ, α", "mean events", "loss", *headings)
    for link, truth in TRUTHS.items():
        model = Model.of(baseline=truth[0], decays=1, weights=truth[1], link=link, ceiling=1)
        run = simulate(model, seconds, paths=samples, seed=2018)
        windows, found = [_window(time, 0, seconds * SECOND) for time in _paths(run)], {}
        for loss in ("likelihood", LOSSES[link]):
            settings = _settings(link, loss, 1.0, 1.0 if link == "sigmoid" else None)
            fits = [estimate(window, settings) for window in windows]
            found[loss] = np.array([(f.model.baseline[0], f.model.weights.item()) for f in fits])
            errors = np.sqrt(np.mean((found[loss] - truth) ** 2, axis=0))
            gap = np.abs(found[loss] - found["likelihood"]).max()
            _row(
                link,
                f"{truth[0]}, {truth[1]}",
                f"{run.counts.mean():,.0f}",
                loss,
                *(f"{value:.4f}" for value in (*found[loss].mean(axis=0), *errors)),
                "" if loss == "likelihood" else f"{gap:.2g}",
                sum("not_converged" in fit.flags for fit in fits),
            )


def forecast(paths: int = 100, cap: int = 100_000) -> None:
    """Fit 13:00 to 15:00 of Heusser's 5,000 trades, and simulate on from the state at 15:00.

    The file's first trade is at 13:11:04, so training starts there. About half of the trades share
    their second with an earlier one; neither treatment of those ties is random. The sigmoid has its
    default ceiling. A path that reaches `cap` events has exploded, and counts as infinite.
    """
    if (file := market_file("mtgox/all_trades.csv")) is None:
        return
    stamps = pl.read_csv(file, columns=["t"])["t"].str.to_datetime(time_unit="ns").to_physical()
    seconds, counts = np.unique(stamps.to_numpy(), return_counts=True)
    split = int(np.datetime64("2013-04-20T15:00", "ns").astype(np.int64))
    spread = [
        at + (2 * np.arange(n) + 1) * SECOND // (2 * n)
        for at, n in zip(seconds, counts, strict=True)
    ]
    for ties, time in (("merged", seconds), ("spread evenly", np.concatenate(spread))):
        window = _window(time[time < split], int(seconds[0]), split)
        came = np.count_nonzero((time >= split) & (time < split + 3600 * SECOND))
        plain = len(window.time) / window.duration * 3600
        _table(
            f"MtGox, ties {ties}: {len(window.time):,} events to train on; "
            f"{came:,} came, and the mean rate foresaw {plain:,.0f}",
            *("link", "loss", "μ", "weight", "log-likelihood", "median", "5% to 95%"),
            *("median absolute error", "paths that exploded"),
        )
        for link, proper in LOSSES.items():
            for loss in ("likelihood", proper):
                fit = estimate(window, _settings(link, loss, 0.1))
                model = fit.model
                state = window.state(model.decays, split, "right")[:, :1]
                drawn = simulate_counts(
                    model, [3600], paths=paths, seed=2013, state=state, max_events=cap
                ).ravel()
                low, median, high = np.quantile(drawn, (0.05, 0.5, 0.95), method="inverted_cdf")
                _row(
                    link + (f", ceiling {model.ceiling:g}" if link == "sigmoid" else ""),
                    loss,
                    f"{model.baseline[0]:.3f}",
                    f"{model.weights.item():.3f}",
                    f"{fit.log_likelihood:,.1f}",
                    f"{median:,.0f}",
                    f"{low:,.0f} to {high:,.0f}",
                    f"{np.median(np.abs(drawn - came)):,.0f}",
                    np.isinf(drawn).sum(),
                )


def main(samples: int = SAMPLES) -> None:
    ozaki(samples)
    recovery(samples)
    forecast()


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

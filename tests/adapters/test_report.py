from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from tickhawk.adapters.report import render, survey
from tickhawk.adapters.report.quality import timing
from tickhawk.adapters.report.study import study
from tickhawk.engine import Model, Outage, Settings, simulate
from tickhawk.engine.events.whole_file import windows
from tickhawk.engine.events.window import Window
from tickhawk.engine.model.evaluation import evaluate
from tickhawk.engine.ticks import SECOND

MODEL = Model.of(
    baseline=[0.5, 0.2],
    decays=[30.0, 0.5],
    weights=[[[0.2, 0.1], [0.0, 0.1]], [[0.3, 0.0], [0.1, 0.2]]],
    types=("buy", "sell"),
)
SETTINGS = Settings(events="sides", kernel="exp", refit=100.0)


@pytest.fixture(scope="module")
def items():
    """Ten minutes, with the third and fourth lost to an outage."""
    ticks = simulate(MODEL, 600, seed=0).ticks("X", 0)
    return [ticks[ticks.time < 120 * SECOND], Outage(), ticks[ticks.time > 240 * SECOND]]


@pytest.fixture(scope="module")
def window(items):
    return windows(items, SETTINGS)["X"]


def test_the_compensator_is_the_sum_over_events_less_the_outage(window):
    def textbook(time):
        lags = (time - window.time).clip(min=0)[:, None] / SECOND
        children = MODEL.weights[:, window.type] * -np.expm1(-MODEL.decays * lags)
        return MODEL.baseline * (time - window.start) / SECOND + children.sum(axis=(1, 2))

    ((lost, back),) = window.outages
    times = np.linspace(window.start, window.end, 23).astype(np.int64)
    expected = [textbook(t) - textbook(t.clip(lost, back)) + textbook(lost) for t in times]
    assert evaluate(MODEL, window, times).compensator == pytest.approx(np.array(expected), abs=1e-8)
    assert window.observed(times)[-1] == pytest.approx(window.exposure)


def test_a_nonlinear_link_is_integrated_too(window):
    constant = replace(MODEL, link="exp", weights=0 * MODEL.weights)
    times = window.start + np.arange(0, 500, 50) * SECOND
    expected = np.outer(window.observed(times), np.exp(MODEL.baseline))
    assert evaluate(constant, window, times).compensator == pytest.approx(expected)


def test_an_outage_is_a_gap_and_is_told(items, window):
    found = study(window, SETTINGS)
    inside = (found.step_times > 122 * SECOND) & (found.step_times < 238 * SECOND)
    assert inside.any()
    assert np.isnan(found.intensity[inside]).all()
    page = render(survey(items, SETTINGS), "title", [], 1)
    lost = (items[2].time[0] - items[0].time[-1]) / SECOND
    assert f"1 known outage took {lost / 60:.2f} min".encode() in page


def test_a_break_between_sessions_is_no_outage():
    time = np.array([1, 900 * SECOND, 3000 * SECOND, 9000 * SECOND])
    closed = np.array([[1000 * SECOND, 2000 * SECOND + 100_000_000]])
    for end in range(9000 * SECOND, 9000 * SECOND + 20):  # Some of these round unevenly.
        window = Window(time, np.zeros(4, np.uint8), ("trade",), 1, end, closed, closed=closed)
        assert not any("outage" in line for line in timing(SimpleNamespace(window=window)))


def test_a_nonlinear_link_shows_no_branching(items):
    page = render(survey(items, replace(SETTINGS, link="exp", refit=None)), "title", [], 1)
    assert page.count(b"The exp link has no branching ratio or matrix.") == 2
    assert b"Branching ratio, whole file" not in page

"""Each event's probability of being background."""

import numpy as np
import pytest

from tests.engine import textbook
from tests.engine.estimation.cases import SIDES, awkward
from tickhawk.engine import InputError, Model, Settings, background, fit, simulate
from tickhawk.engine.inference.attribution import window_background

WEIGHTS = [[[0.2, 0.1], [0.0, 0.1]], [[0.3, 0.0], [0.1, 0.2]]]
MODEL = Model.of(baseline=[0.7, 0.3], decays=[40, 2], weights=WEIGHTS, types=SIDES)


def test_it_is_the_baseline_over_the_intensity():
    time, type, window = awkward()
    slow = [
        (MODEL.baseline / textbook.intensity(MODEL, time, type, when))[target]
        for when, target in zip(window.time, window.type, strict=True)
    ]
    assert window_background(window, MODEL).probability == pytest.approx(slow)


@pytest.mark.parametrize("kernel", ["exp", "multiscale", "nonparametric"])
def test_at_the_maximum_they_add_up_to_the_background_count(kernel):
    ticks = simulate(MODEL, 1000, seed=1).ticks()
    settings = Settings(events="sides", kernel=kernel, diagnostics=False)
    fits = fit(ticks, settings)
    found, result = background(ticks, fits, settings)["SIM"], fits["SIM"]
    expected = result.model.baseline * result.duration_seconds
    assert np.bincount(found.type, found.probability) == pytest.approx(expected, rel=1e-3)


def test_a_nonlinear_link_has_none():
    with pytest.raises(InputError, match="causes do not add up"):
        window_background(awkward()[2], Model.of(baseline=0, decays=1, weights=0, link="exp"))

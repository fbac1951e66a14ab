"""The model's spectrum against its formula, and the periodogram against the model's."""

from dataclasses import replace

import numpy as np
import pytest

from tests.engine.estimation.cases import SECOND, SIDES, simulated
from tickhawk.engine import InputError, Model, Settings, TickBatch, fit, simulate, spectra
from tickhawk.engine.inference.spectrum import model_spectrum, spectrum

ONE = Model.of(baseline=0.5, decays=20, weights=0.7)
WEIGHTS = [[[0.1, 0.2], [0.0, 0.1]], [[0.5, 0.0], [0.0, 0.3]]]


def assert_agrees(found):
    firm = found.periodogram_error < 0.08 * found.periodogram
    assert firm.sum() > 20
    misses = np.abs(found.periodogram - found.model) - 4 * found.periodogram_error
    # The taper spreads each estimate over a sixth of its frequency either way.
    assert (misses < 0.03 * found.model)[firm].all()


def test_the_formula_for_one_type():
    omega, (mu, alpha, beta) = np.geomspace(0.01, 1000, 9), (0.5, 14, 20)
    rise = alpha * (2 * beta - alpha) / ((beta - alpha) ** 2 + omega**2)
    expected = mu * beta / (2 * np.pi * (beta - alpha)) * (1 + rise)
    assert model_spectrum(ONE, omega) == pytest.approx(expected)


@pytest.mark.parametrize("scales", [{"decays": [50, 4]}, {"lags": [0, 0.05, 0.3]}])
def test_the_periodogram_follows_the_model(scales):
    model = Model.of(baseline=[1, 0.2], weights=WEIGHTS, types=SIDES, **scales)
    assert_agrees(spectrum(simulated(model, 10_000), model))


def test_outages_are_left_out():
    window = simulated(ONE, 15_000)
    outages = np.array([[2000, 5000], [5001, 5003], [9000, 9500]]) * SECOND
    seen = outages.ravel().searchsorted(window.time) % 2 == 0
    gapped = replace(window, time=window.time[seen], type=window.type[seen], outages=outages)
    assert_agrees(spectrum(gapped, ONE))


def test_spectra_of_fits():
    ticks, settings = (
        simulate(ONE, 10_000, seed=1).ticks(),
        Settings(kernel="exp", diagnostics=False),
    )
    fits = fit(ticks, settings)
    found = spectra(ticks, fits, settings)["SIM"]
    assert_agrees(found)
    assert found.periodogram[-1] == pytest.approx(found.poisson, rel=0.05)
    with pytest.raises(InputError, match="pass the settings"):
        spectra(ticks, fits, Settings(events="all"))


def test_only_a_stationary_linear_model_has_a_spectrum():
    assert model_spectrum(Model.of(baseline=1, decays=1, weights=1.0), [1]) is None
    assert model_spectrum(replace(ONE, link="exp"), [1]) is None


def test_a_few_ticks_of_the_clock_give_no_frequencies():
    ticks = TickBatch.of("X", np.array([1, 2, 4, 9]) * SECOND)
    assert len(spectra(ticks, fit(ticks))["X"].frequency) == 0

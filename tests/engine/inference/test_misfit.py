"""The short cuts that the flags of misfit take on a large window."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.fft import rfft2

from tests.engine.textbook import as_window, two_sided
from tickhawk.engine import Model
from tickhawk.engine.inference import misfit
from tickhawk.engine.inference.health import judge, ks_distance
from tickhawk.engine.model.evaluation import residuals, sampled_residuals


def test_the_tables_transform_is_the_plain_one():
    counts = np.random.default_rng(0).poisson(1.0, 60_000).astype(float)
    (places, lines), table = misfit._prime_factor_maps(), np.empty(60_000)
    table[places] = counts
    assert_allclose(abs(rfft2(table.reshape(96, 625))).take(lines), abs(np.fft.rfft(counts)), 1e-8)


def test_sampled_residuals_are_the_windows_own_from_all_along_it():
    time, type = two_sided(0, 3000, clock=10_000_000)
    window = as_window(time, type, outages=time[None, [100, 130]])
    weights = np.full((2, 2, 2), 0.15)
    model = Model.of(baseline=[0.3, 0.4], decays=[5, 0.01], weights=weights, types=window.types)
    whole = residuals(model, window)[0]
    assert_allclose(sampled_residuals(model, window, len(time)), whole)
    sample = sampled_residuals(model, window, 800)
    assert len(sample) == 800
    assert_allclose(sample[:200], whole[:200])
    assert_allclose(sample[-150:], whole[-150:], atol=1e-9)
    assert ks_distance(whole) == pytest.approx(judge(whole, type, None).ks_statistic, abs=1e-6)

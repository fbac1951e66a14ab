import numpy as np
import pytest
from numpy.testing import assert_allclose

from tickhawk.engine.model.branching import caused_rates, spectral_radius


@pytest.mark.parametrize("types", [2, 3, 6, 20])
@pytest.mark.parametrize("filled", [0.1, 0.4, 1.0])
def test_the_ratio_and_the_rates_equal_lapacks(types, filled):
    random = np.random.default_rng(types)
    for _ in range(100):
        matrix = random.random((types, types)) ** 8 * (random.random((types, types)) < filled)
        matrix *= 10.0 ** random.integers(-9, 3)
        ratio = abs(np.linalg.eigvals(matrix)).max()
        assert spectral_radius(matrix[:, :, None]) == pytest.approx(ratio, rel=1e-9, abs=0)
        if ratio < 0.9:
            baseline = random.random(types)
            expected = np.linalg.solve(np.eye(types) - matrix, matrix @ baseline)
            assert_allclose(caused_rates(matrix, baseline), expected, atol=1e-10 * expected.max())


@pytest.mark.parametrize(
    ("matrix", "ratio"),
    [
        ([[0, 0], [0.9, 0]], 0),
        ([[0.3, 0], [0.4, 0.3]], 0.3),
        ([[0, 0.8], [0.2, 0]], 0.4),
        ([[0.5, 0], [0, 0.5000001]], 0.5000001),
        ([[0.25, 0.75], [0.75, 0.25]], 1),
    ],
)
def test_leads_rings_and_ties(matrix, ratio):
    assert spectral_radius(np.array(matrix)[:, :, None]) == pytest.approx(ratio, rel=1e-15, abs=0)

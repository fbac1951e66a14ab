import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import nnls

from tickhawk.engine.estimation.quadratic import bounded_step, bounded_steps


@pytest.mark.parametrize("size", [1, 2, 7, 40])
def test_bounded_steps_equal_least_squares_with_no_negative_weight(size):
    random = np.random.default_rng(size)
    design = random.random((30, 3 * size, size)) + random.random((30, 3 * size, 1))
    wanted = random.normal(1, 3, (30, 3 * size))
    start = random.random((30, size)) * (random.random((30, size)) < 0.6)
    free = random.random((30, size)) < 0.8
    free[:, 0] = True
    slope = np.einsum("rmp,rm->rp", design, wanted - np.einsum("rmp,rp->rm", design, start))
    found = start + bounded_steps(design.swapaxes(1, 2) @ design, slope, -start, free)
    assert not found[~free].any()
    for row, own in enumerate(free):
        assert_allclose(found[row, own], nnls(design[row][:, own], wanted[row])[0], atol=1e-9)


@pytest.mark.parametrize("twin", [1.0, 1 + 1e-6])
def test_a_curvature_that_rounding_has_spoilt_still_gives_a_step_uphill(twin):
    curvature = np.array([[1, twin, 0], [twin, 1, 0], [0, 0, 0.0]])
    slope = np.array([1, 0.9, -1])
    step = bounded_step(curvature, slope, np.full(3, -1.0))
    assert step[2] == -1
    assert 1 < slope @ step - step @ curvature @ step / 2 < 2

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.engine import textbook
from tests.engine.textbook import SECOND, as_window, cluster_events, two_sided
from tickhawk.engine import Model
from tickhawk.engine.estimation.objective import Basis, Objective, Point
from tickhawk.engine.events import history


def random_point(types, decays, functions=1):
    random = np.random.default_rng(1)
    weights = random.uniform(0.02, 0.2, (types, types, len(decays)))
    return Point.of(random.uniform(0.3, 1, (types, functions)), weights, np.array(decays))


def rolling_window(time, type, skip, **options):
    """The events after the first `skip`, with those as its history."""
    start = int(time[skip] + time[skip - 1]) // 2
    past = np.zeros((type.max() + 1, history.NODES))
    history.absorb(past, time[:20], type[:20], time[0], time[19], 1e-4)
    history.absorb(past, time[20:skip], type[20:skip], time[19], start, 1e-4)
    window = as_window(time[skip:], type[skip:], history=past, **options)
    return replace(window, start=start, end=window.end + SECOND // 3)


@pytest.mark.parametrize("decays", [[3.0], [0.037], [300, 30, 3, 0.3, 0.05]])
@pytest.mark.parametrize("half_life", [None, 60.0])
@pytest.mark.parametrize("outage", [False, True])
def test_value_equals_the_double_sum(decays, half_life, outage):
    time, type = two_sided(0, 100, clock=20_000_000)
    assert (np.diff(time) == 0).any(), "the coarse clock should tie some buys with sells"
    skip = 60 + int(time[60] == time[59])
    outages = np.array([[time[100], time[110]], [time[130] + 5, time[131] - 5]][: 2 * outage])
    outages = outages.astype(np.int64).reshape(-1, 2)
    window = rolling_window(time, type, skip, half_life=half_life, outages=outages)
    point = random_point(2, decays)
    model = Model.of(baseline=point.theta[:, 0], decays=decays, weights=point.weights)
    expected = textbook.log_likelihood(
        model, time, type, window.start, window.end, outages, half_life
    )
    for in_decay in {False, len(decays) == 1}:
        value = Objective(window).terms(point, in_decay=in_decay).value.sum()
        assert value == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("decays", [[0.05], [4.0], [50.0, 5.0, 0.5]])
@pytest.mark.parametrize("basis", ["constant", "steps", "lines"])
def test_derivatives_equal_finite_differences(decays, basis):
    time, type = two_sided(1, 150, clock=10_000_000)
    window = rolling_window(time, type, 50, half_life=90.0, outages=time[None, [100, 105]])
    knots = np.linspace(window.start, window.end, 4).astype(np.int64)
    bases = {"steps": [Basis(knots[1:-1])], "lines": [Basis(knots, lines=True)], "constant": []}
    price = np.linspace(-1, 3, 4 * len(decays)).reshape(2, 2, -1)
    objective = Objective(window, *bases[basis], price=price)
    point = random_point(2, decays, objective.basis.size)
    single, size = len(decays) == 1, point.theta.shape[1]

    def moved(shift):
        decays = point.decays * np.exp(shift[size:].sum())
        return objective.terms(Point(point.theta + shift[:size], decays), in_decay=single)

    exact = objective.terms(point, in_decay=single)
    for index, shift in enumerate(1e-5 * np.eye(size + single)):
        up, down = moved(shift), moved(-shift)
        assert_allclose(exact.slope[:, index], (up.value - down.value) / 2e-5, 1e-5, 1e-6)
        assert_allclose(exact.curvature[:, index], (down.slope - up.slope) / 2e-5, 1e-5, 1e-6)


@pytest.mark.parametrize("lines", [False, True])
def test_a_level_moving_baseline_is_the_constant_one(lines):
    time, type = cluster_events(2, 100)
    window = as_window(time, type, half_life=40.0, outages=time[None, [50, 60]])
    knots = np.linspace(window.start, window.end, 5).astype(np.int64)
    basis = Basis(knots, lines=True) if lines else Basis(knots[1:-1])
    point = random_point(1, [2.0])
    level = Point.of(point.theta[:, :1].repeat(basis.size), point.weights, point.decays)
    expected = Objective(window).terms(point).value
    assert Objective(window, basis).terms(level).value == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("count", [1, 2, 3, 5, 16, 255, 256, 257, 700])
@pytest.mark.parametrize("decay", [0.01, 7.0, 1e7])
def test_the_one_type_pass_equals_the_general_one(count, decay):
    time, type = (column[: 40 + count] for column in cluster_events(3, 400))
    window = rolling_window(time, type, 40)
    # An outage of no length changes nothing but the pass that is taken.
    general = replace(window, outages=np.full((1, 2), window.end))
    point = random_point(1, [decay])
    fast, slow = (Objective(w).terms(point, in_decay=True) for w in (window, general))
    for name in fast._fields:
        assert_allclose(
            getattr(fast, name), getattr(slow, name), rtol=1e-9, atol=1e-9, err_msg=name
        )

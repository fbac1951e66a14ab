from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.engine import textbook
from tests.engine.textbook import SECOND, as_window, cluster_events, two_sided
from tickhawk.engine import Model
from tickhawk.engine.estimation.features import BLOCK
from tickhawk.engine.estimation.free_baseline import FreeBaseline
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


@pytest.mark.parametrize("half_life", [None, 200.0])
def test_ties_and_outages_hold_across_many_blocks(half_life):
    time, type = two_sided(5, 700, clock=200_000_000)
    assert len(time) > 3 * BLOCK
    assert (np.diff(time) == 0).mean() > 0.05
    outages = time[[[BLOCK - 1, BLOCK + 3], [600, 601]]] + [0, 1]
    window = as_window(time, type, half_life=half_life, outages=outages)
    point = random_point(2, [30.0, 1.0, 0.02])
    model = Objective(window).model(point)
    span = window.start, window.end
    expected = textbook.log_likelihood(model, time, type, *span, outages, half_life)
    assert Objective(window).terms(point).value.sum() == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("clock", [1, 1_000_000, SECOND // 10])
@pytest.mark.parametrize("decays", [[2e-3], [1e8], 10.0 ** np.arange(5, -3, -0.5)])
@pytest.mark.parametrize("half_life", [None, 1000.0])
def test_a_pass_in_singles_is_right_to_a_few_millionths(clock, decays, half_life):
    time, type = two_sided(6, 20_000, clock=clock)
    window = rolling_window(time, type, 61, half_life=half_life, outages=time[None, [900, 950]])
    point = random_point(2, list(decays))
    near, exact = (Objective(window, single=single).terms(point) for single in (True, False))
    for own, other in zip(near, exact, strict=True):
        assert_allclose(own, other, 1e-5, 3e-6 * len(time))


@pytest.mark.parametrize("single", [False, True])
def test_a_free_baseline_gives_the_derivatives_of_its_profile(single):
    window = as_window(*two_sided(2, 600))
    objective = FreeBaseline(window, single=single, bins=300, stiffness=np.full(2, 5.0))
    point = objective.start(np.array([20.0, 2.0]), random_point(2, [20.0, 2.0]))

    def settled(theta):
        return [objective.terms(Point(theta, point.decays)) for _ in range(8)][-1]

    exact, moved = settled(point.theta), []
    for index, shift in list(enumerate(0.01 * np.eye(5)))[1:]:
        up, down = settled(point.theta + shift), settled(point.theta - shift)
        assert_allclose(exact.slope[:, index], (up.value - down.value) / 0.02, 0.01, 0.3)
        moved.append((down.slope - up.slope)[:, index] / 0.02)
    # The levels' own curvature is taken too high where it is not concave, so they follow less.
    found = exact.curvature.diagonal(axis1=1, axis2=2)[:, 1:].T
    assert (found > 0.99 * np.array(moved)).all()
    assert (found < 1.6 * np.array(moved)).all()
    fixed = FreeBaseline(window, bins=300, stiffness=np.full(2, 1e9)).terms(point).curvature
    assert (exact.curvature[:, 4, 4] < 0.8 * fixed[:, 4, 4]).all()

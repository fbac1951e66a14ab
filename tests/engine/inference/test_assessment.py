"""Standard errors, the interval and the adjusted ratio, against slow versions and the truth."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from benchmarks import coverage, diagnostics
from tests.engine import textbook
from tests.engine.textbook import EPOCH, SECOND, as_batch, as_window, cluster_events, two_sided
from tickhawk.engine import Engine, Model, Outage, Settings, Snapshot, TickBatch, fit
from tickhawk.engine.estimation.objective import Objective, Point
from tickhawk.engine.inference import peak
from tickhawk.engine.inference.assessment import carry
from tickhawk.engine.inference.peak import ratio_gradient
from tickhawk.engine.model.records import fit_record

KERNELS = pytest.mark.parametrize("kernel", ["exp", "multiscale"])


def fit_one(time, type, **options):
    options.setdefault("events", "sides" if type.any() else "trades")
    return fit(as_batch(time, type), Settings(**options))["X"]


@pytest.mark.parametrize("draw", [cluster_events, two_sided])
def test_the_covariance_inverts_the_textbook_hessian(draw):
    time, type = draw(0, 60)
    result = fit_one(time, type, kernel="exp")
    model, found, types = result.model, result.assessment, len(result.events)
    rows = np.hstack([model.baseline[:, None], model.weights[:, :, 0]])
    best = np.append(rows, model.decays)
    assert best.all()

    def value(point):
        rows = point[:-1].reshape(types, -1)
        moved = Model(model.types, rows[:, 0], point[-1:], rows[:, 1:, None])
        return textbook.log_likelihood(moved, time, type, time[0], time[-1])

    steps, hessian = np.diag(best * 1e-3), np.empty((len(best), len(best)))
    for a, b in zip(*np.triu_indices(len(best)), strict=True):
        along, across = steps[a] + steps[b], steps[a] - steps[b]
        bend = value(best + along) + value(best - along) - value(best + across)
        hessian[a, b] = hessian[b, a] = (bend - value(best - across)) / (4e-6 * best[a] * best[b])
    covariance = np.linalg.inv(-hessian)
    errors = np.sqrt(covariance.diagonal())
    assert_allclose((found.covariance - covariance) / np.outer(errors, errors), 0, atol=1e-3)
    own = np.hstack([found.baseline_errors[:, None], found.weight_errors[:, :, 0]])
    assert_allclose(np.append(own, found.decay_error), errors, rtol=1e-3)
    first = model.types[0]
    assert found.covariance_parameters[:2] == (
        f"baseline[{first}]",
        f"weights[{first}][{first}][0]",
    )
    assert found.covariance_parameters[-1] == "decay"


def test_the_ratio_gradient_is_the_derivative_of_the_spectral_radius():
    matrix = np.array([[0.4, 0.1, 0.05], [0.3, 0.2, 0.1], [0.05, 0.2, 0.5]])
    radii = [abs(np.linalg.eigvals(matrix + 1e-7 * e.reshape(3, 3))).max() for e in np.eye(9)]
    slopes = (np.array(radii) - abs(np.linalg.eigvals(matrix)).max()) / 1e-7
    assert_allclose(ratio_gradient(matrix, 1e6).ravel(), slopes, atol=1e-5)


@pytest.mark.parametrize("options", [{"kernel": "exp"}, {"decays": (50.0, 5.0, 0.5)}])
@pytest.mark.parametrize("seed", range(3))
def test_the_interval_ends_where_the_profile_has_fallen_by_1_92(options, seed):
    time, type = cluster_events(seed, 150, matrix=((0.4,),))
    result, likelihood = fit_one(time, type, **options), Objective(as_window(time, type))
    scales = len(result.model.decays)
    for limit in result.assessment.branching_ratio_interval:

        def loss(point, limit=limit):
            decays = point[1:] if scales == 1 else result.model.decays
            shares = np.ones(1) if scales == 1 else point[1:] / point[1:].sum()
            moved = Point.of(point[:1], limit * shares[None, None], decays.copy())
            return -likelihood.terms(moved).value[0]

        start = np.append(1.0, result.model.decays if scales == 1 else np.ones(scales))
        best = minimize(loss, start, bounds=[(1e-9, None)] * len(start))
        assert result.log_likelihood + best.fun == pytest.approx(1.92, abs=0.06)


@pytest.mark.parametrize(
    ("kernel", "types", "options"),
    [
        ("exp", 1, {}),
        ("exp", 1, {"half_life": 300.0}),
        ("exp", 2, {"events": "sides"}),
        ("multiscale", 1, {}),
    ],
)
def test_intervals_cover_and_errors_match_the_spread(kernel, types, options):
    model = coverage.truth(kernel, 0.6, 1500, types)
    found = coverage.study(model, Settings(kernel=kernel, **options), 150)
    assert 90 <= found["coverage"] <= (99 if kernel == "exp" else 100)
    assert found["error"] == pytest.approx(found["spread"], rel=0.2)
    assert found["width"] < 6 * found["spread"]


def test_the_lower_limit_allows_for_the_upward_bias_of_many_weights():
    found = coverage.study(coverage.truth("exp", 0.5, 3000, 6), Settings(events="book"), 15)
    assert found["bias"] > 2 * found["error"]
    assert found["coverage"] > 85


def test_parameters_at_zero_have_no_error_and_no_row():
    result = fit_one(*two_sided(0, 500), events="book")
    found, weights = result.assessment, result.model.weights
    assert np.array_equal(np.isnan(found.weight_errors), weights == 0)
    assert np.isnan(found.baseline_errors[2:]).all()
    assert len(found.covariance) == len(found.covariance_parameters) == 2 + (weights > 0).sum()
    assert fit_record("X", result)["baseline_errors"][2:] == [None] * 4
    low, high = found.branching_ratio_interval
    assert low < 0.5 < high < low + 0.5


@KERNELS
@pytest.mark.parametrize("seed", range(25))
def test_tiny_and_regular_samples_fail_no_diagnostic(kernel, seed, caplog):
    random = np.random.default_rng(seed)
    count = int(random.integers(3, 60))
    gaps = np.full(count, SECOND) if seed % 5 == 0 else 10 ** random.uniform(0, seed % 12, count)
    type = random.integers(1 + seed % 3, size=count).astype(np.uint8)
    events = "book" if type.any() else "trades"
    result = fit_one(np.cumsum(gaps.astype(np.int64)), type, kernel=kernel, events=events)
    low, high = result.assessment.branching_ratio_interval
    assert 0 <= low <= result.branching_ratio + 1e-3
    assert result.branching_ratio < high < np.inf
    assert result.assessment.branching_ratio_adjusted >= 0
    assert not [text for text in caplog.messages if "no adds or cancels" not in text]


@KERNELS
@pytest.mark.parametrize("case", diagnostics.DRIFTS, ids=lambda case: case.name)
def test_the_adjusted_ratio_sees_through_a_moving_baseline(kernel, case):
    found = diagnostics.drift_study(case, kernel, runs=5)
    assert found["adjusted"] == pytest.approx(case.ratio, abs=case.tolerance)
    if case.moves:
        assert found["flagged"] >= 0.8
        assert found["plain"] > case.ratio + 0.1
    else:
        assert found["flagged"] <= 0.2
        assert found["kernel_free"] == pytest.approx(case.ratio, abs=0.07)


def test_an_outage_is_no_drift():
    time, type = cluster_events(3, 1000)
    parts = [as_batch(time, type), Outage(), as_batch(cluster_events(3, 1000)[0] + 10**13, type)]
    found = fit(parts, Settings(kernel="exp"))["X"].assessment
    assert found.baseline_drift is False
    assert found.branching_ratio_kernel_free == pytest.approx(0.6, abs=0.1)


@KERNELS
def test_a_rolling_fit_flags_a_step_soon_and_only_while_it_is_in_the_window(kernel):
    random = np.random.default_rng(0)
    seconds = np.append(random.uniform(0, 2000, 1000), random.uniform(2000, 5500, 12_250))
    time = EPOCH + np.sort(seconds * SECOND).astype(np.int64)
    reports = Engine(Settings(kernel=kernel)).update("X", time)
    rows = {(row.time - EPOCH) / SECOND: row for row in reports if isinstance(row, Snapshot)}
    during = [row for at, row in rows.items() if 2150 < at < 3500]
    assert min(row.branching_ratio for row in during) > 0.7
    assert all("baseline_drift" in row.flags for row in during)
    assert np.median([row.fit.assessment.branching_ratio_adjusted for row in during]) < 0.1
    assert not any("baseline_drift" in row.flags for at, row in rows.items() if at > 4800)
    for row in rows.values():
        low, high = row.fit.assessment.branching_ratio_interval
        assert low <= row.branching_ratio <= high
        assert row.time - row.fit.assessment.time <= 900 * SECOND
    assert len({row.fit.assessment.time for row in rows.values()}) < len(rows) / 5


def test_other_estimators_get_only_what_holds_for_them():
    time, type = cluster_events(0, 300)
    base = {"kernel": "exp", "decays": (5.0,)}
    squares = fit_one(time, type, loss="least-squares", **base)
    assert squares.assessment.branching_ratio_interval is None
    assert squares.assessment.branching_ratio_adjusted == squares.branching_ratio
    held = fit_one(*cluster_events(1, 12, matrix=((1.1,),)), stationary=True, **base)
    assert held.assessment.branching_ratio_interval is None
    settings = Settings(link="sigmoid", **base)
    engine = Engine(replace(settings, window=100))
    engine.feed(as_batch(time, type))
    snapshot, whole = engine.snapshot("X"), fit(as_batch(time, type), settings)["X"]
    assert snapshot.fit.assessment is whole.assessment is snapshot.endogenous_share is None
    assert min(snapshot.health.log_likelihood_gain, whole.health.log_likelihood_gain) > 0
    (forecast,) = engine.forecast("X", 10)
    assert forecast.quantiles[0.05] < forecast.expected < forecast.quantiles[0.95]


@pytest.mark.parametrize(("kernel", "seed"), [("exp", 5), ("multiscale", 0), ("multiscale", 1)])
def test_the_adjusted_ratio_does_not_follow_a_step_just_after_an_assessment(kernel, seed):
    random, step = np.random.default_rng(seed), 2000 + 97 * seed
    calm, busy = random.uniform(0, step, step // 2), int((3200 - step) * 3.5)
    time = np.sort(np.append(calm, random.uniform(step, 3200, busy)) * SECOND).astype(np.int64)
    reports = Engine(Settings(kernel=kernel, horizons=())).update("X", time)
    fits = [row.fit for row in reports if isinstance(row, Snapshot) and row.time > step * SECOND]
    assert max(result.branching_ratio for result in fits) > 0.7
    assert max(result.assessment.branching_ratio_adjusted for result in fits) < 0.25


def test_the_errors_of_one_peak_are_not_carried_to_another():
    first = fit_one(*cluster_events(0, 300), kernel="exp")
    near, far = (
        carry(first, replace(first, model=replace(first.model, decays=decays)), Settings())
        for decays in (1.1 * first.model.decays, 30 * first.model.decays)
    )
    assert near.decay_error == first.assessment.decay_error > 0
    assert far.decay_error is far.weight_errors is far.covariance is None


def test_a_carried_limit_that_was_cut_off_at_1_stays_there():
    first = fit_one(*cluster_events(0, 300), kernel="exp")
    cut = replace(first.assessment, branching_ratio_interval=(0.8, 1.0))
    before, after = (replace(first, branching_ratio=n, assessment=cut) for n in (0.98, 0.93))
    carried = carry(before, after, Settings(stationary=True))
    assert carried.branching_ratio_interval == pytest.approx((0.75, 1.0))


@pytest.mark.parametrize(
    ("stuck", "unknown"),
    [
        (
            lambda objective: objective.basis.size > 1,
            ["branching_ratio_adjusted", "baseline_drift"],
        ),
        (lambda objective: objective.price is not None, ["branching_ratio_interval"]),
        (
            lambda objective: objective.price is None and objective.basis.size == 1,
            ["branching_ratio_interval", "branching_ratio_error"],
        ),
    ],
)
def test_climbs_that_do_not_converge_give_no_figure(stuck, unknown, monkeypatch):
    def climb(objective, *args, maximise=peak.maximise):
        return maximise(objective, *args)._replace(converged=not stuck(objective))

    monkeypatch.setattr(peak, "maximise", climb)
    found = fit_one(*cluster_events(0, 300), kernel="exp").assessment
    assert [getattr(found, name) for name in unknown] == [None] * len(unknown)
    assert found.branching_ratio_kernel_free > 0


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("half_life", [None, 300.0])
def test_the_best_of_all_decays_does_not_lift_a_poisson_interval_off_0(half_life):
    settings = Settings(kernel="exp", half_life=half_life)
    assert coverage.study(coverage.truth("exp", 0.0, 1000), settings, 100)["coverage"] >= 93
    assert coverage.study(coverage.truth("exp", 0.2, 1000), settings, 10)["width"] < 0.15


@pytest.mark.parametrize("seed", [67, 75])
def test_a_trend_that_only_the_simplest_line_shows_is_found(seed):
    """The fits under finer baselines bound that line's, so they must not stop far short."""
    random = np.random.default_rng(seed)
    count = random.choice([1500, 4000, 12_000])
    generations = [1800 * random.random(count) ** random.choice([0.5, 0.7])]
    while len(parents := generations[-1]):
        children = parents.repeat(random.poisson(0.4, len(parents)))
        generations.append(children + random.exponential(0.05, len(children)))
    seconds = np.sort(np.concatenate(generations))
    time = (seconds[seconds < 1800] * 1e9).astype(np.int64) + 17 * 10**17
    ticks = TickBatch.of("X", time, side=1 + random.integers(2, size=len(time)))
    found = fit(ticks, Settings(events="sides"))["X"].assessment
    assert found.baseline_drift
    assert found.branching_ratio_adjusted == pytest.approx(0.4, abs=0.1)

"""The truth is inside what is published, or a flag says why not: `benchmarks.honesty` in small."""

import numpy as np
import pytest
from scipy.optimize import minimize

from benchmarks import processes
from benchmarks.further_processes import FURTHER
from benchmarks.honesty import FIRST_SEED, study
from benchmarks.processes import KINDS, Kind
from tests.engine import textbook
from tests.engine.estimation.cases import awkward
from tickhawk.engine import Engine, Model, Settings, Snapshot, TickBatch, fit, simulate
from tickhawk.engine.estimation.free_baseline import FreeBaseline
from tickhawk.engine.estimation.objective import Point
from tickhawk.engine.model.records import fit_record, snapshot_record

NAMED = {kind.name: kind for kind in KINDS}
SEEDS = range(FIRST_SEED, FIRST_SEED + 3)
KERNELS = pytest.mark.parametrize("kernel", ["multiscale", "exp"])


def whole(kind, seed=0, **options):
    (result,) = fit(*kind.draw(seed, **options)).values()
    return result


@KERNELS
def test_every_kind_is_covered_or_flagged_and_sound_data_is_left_alone(kernel):
    found = {kind.name: study(kind, kernel, SEEDS[:2]) for kind in KINDS}
    assert min(outcome.honest for outcome in found.values()) > 0
    assert np.mean([outcome.honest for outcome in found.values()]) > 0.95
    assert np.mean([found[kind.name].flagged for kind in KINDS if kind.sound]) <= 0.1


@pytest.mark.parametrize("kind", processes.MOVING, ids=lambda kind: kind.name)
def test_the_floor_is_the_truth_under_a_moving_baseline(kind):
    found = study(kind, "multiscale", SEEDS)
    assert found.floor == pytest.approx(kind.ratio, abs=0.05)
    assert found.flags["slow_clustering"] == len(SEEDS) or "faint" in kind.name


@KERNELS
@pytest.mark.parametrize("ratio", [0, 0.2])
@pytest.mark.parametrize("shape", [np.eye(6), np.full((6, 6), 1 / 6)], ids=["diagonal", "dense"])
def test_the_noise_of_six_types_is_shed(kernel, ratio, shape):
    found = study(Kind("", ratio * shape), kernel, SEEDS)
    assert (found.adjusted, found.floor) == pytest.approx((ratio, ratio), abs=0.05)
    assert found.covered >= (2 / 3 if ratio else 1)


@KERNELS
@pytest.mark.parametrize("name", ["A leads B", "A pure lead"])
def test_the_interval_covers_a_one_way_lead(kernel, name):
    assert study(NAMED[name], kernel, range(FIRST_SEED, FIRST_SEED + 20)).covered >= 0.9


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("Poisson, fills 2 to 8 µs apart", {"poor_fit", "near_ties"}),
        ("n = 0.4, fills 50 to 100 µs apart", {"poor_fit", "near_ties"}),
        ("n = 0.5, and a timer of 1 s", {"poor_fit", "periodic_events"}),
        ("n = 0.5, a clock of 0.25 s", {"poor_fit", "coarse_clock"}),
        ("n = 0.5, a clock of 1 s", {"poor_fit", "coarse_clock"}),
        ("n = 0.5, dead for 50 ms", {"poor_fit", "dead_time"}),
        ("n = 0.8, lifetime 40 s", {"slow_clustering", "kernel_too_short"}),
        ("Poisson, 10 steps", {"slow_clustering", "baseline_drift"}),
    ],
)
@pytest.mark.parametrize("rolling", [False, True])
def test_the_cause_is_named(name, flags, rolling):
    assert set(study(NAMED[name], "multiscale", SEEDS[:1], rolling=rolling).flags) == flags


def test_a_misfit_is_judged_by_its_size_and_not_by_its_p_value():
    result = whole(Kind("", 0.5, (0.03, 0.15), rate=60), kernel="exp", decays=(10,))
    assert result.health.ks_p_value < 0.01
    assert "poor_fit" not in result.flags


def test_the_adjusted_ratio_follows_any_number_of_steps():
    kind = Kind(
        "", shape=lambda _: np.where(processes.GRID // 100 % 2, 6.0, 1.0) + processes.GRID / 900
    )
    assert whole(kind).assessment.branching_ratio_adjusted < 0.05


def test_too_few_events_counts_the_parameters():
    kind = Kind("", np.zeros((6, 6)), rate=0.6)
    assert "too_few_events" in whole(kind).flags
    assert "too_few_events" not in whole(kind, kernel="exp").flags


@pytest.mark.parametrize(
    "options",
    [
        {"half_life": 600},
        {"loss": "least-squares"},
        {"kernel": "nonparametric"},
        {"decays": (10, 0.2)},
    ],
    ids=str,
)
def test_every_linear_estimator_has_a_floor(options):
    result = whole(NAMED["n = 0.5, log-OU rate"], **options)
    assert result.assessment.branching_ratio_floor == pytest.approx(0.5, abs=0.06)
    assert "slow_clustering" in result.flags


def test_rolling_fits_keep_the_floor_under_the_adjusted_ratio_and_that_under_n():
    ticks, settings = NAMED["n = 0.5, log-OU rate"].draw(0, window=900)
    rows = [snapshot_record(r) for r in Engine(settings).feed(ticks) if isinstance(r, Snapshot)]
    for row in rows:
        assert (
            row["branching_ratio_floor"]
            <= row["branching_ratio_adjusted"]
            <= row["branching_ratio"]
        )
        assert row["branching_ratio_by_scale"][-1] == pytest.approx(row["branching_ratio"])
    assert np.median([row["branching_ratio_floor"] for row in rows]) == pytest.approx(0.5, abs=0.05)


def test_the_ratio_by_scale_is_that_of_the_faster_scales_alone():
    result = whole(NAMED["Two types, dense, n = 0.6"])
    model, found = result.model, fit_record("S", result)["branching_ratio_by_scale"]
    for count, ratio in enumerate(found, 1):
        part = {"decays": model.decays[:count], "weights": model.weights[:, :, :count]}
        assert ratio == pytest.approx(Model.of(baseline=model.baseline, **part).branching_ratio)


def test_the_free_baseline_is_maximised_out_as_a_general_optimiser_would():
    (time, type, window), decays, bins = awkward(), np.array([12.0, 3.0]), 4
    point = Point(np.array([[1, 0.05, 0.3, 0.1, 0.2], [1, 0.15, 0.1, 0.02, 0.1]]), decays)
    objective = FreeBaseline(window, bins=bins, stiffness=np.array([1.0, 3.0]))
    kernel = Model.of(baseline=[0, 0], decays=decays, weights=point.weights)
    caused = np.array([textbook.intensity(kernel, time, type, when) for when in window.time])
    caused = caused[np.arange(len(caused)), window.type]
    spent = sum(
        textbook.compensator(kernel, time, type, a, b, window.fade, window.end).sum()
        for a, b in window.edges.reshape(-1, 2)
    )
    fine = np.linspace(window.start, window.end, 200_001).astype(np.int64)
    place, fine_place = (
        (window.observed(at) / window.exposure * bins).astype(int).clip(max=bins - 1)
        for at in (window.time, fine[1:])
    )
    exposure = np.bincount(fine_place, np.diff(window.observed(fine, window.fade)))

    def loss(flat):
        logs = flat.reshape(2, bins)
        value = window.event_weights() @ np.log(np.exp(logs[window.type, place]) + caused)
        penalty = [1, 3] @ np.diff(logs) ** 2 @ exposure[1:] / (window.exposure / bins) / 2
        return spent + np.exp(logs).sum(axis=0) @ exposure + penalty - value

    terms = objective.terms(point)
    assert terms.value.sum() == pytest.approx(-minimize(loss, np.zeros(2 * bins)).fun, abs=2e-3)
    nudge = 0.01 * np.eye(5)[2]
    up, down = (objective.terms(Point(point.theta + way * nudge, decays)) for way in (1, -1))
    assert terms.slope[:, 2] == pytest.approx((up.value - down.value) / 0.02, abs=0.06)
    assert terms.curvature[:, 2, 2] == pytest.approx((down.slope - up.slope)[:, 2] / 0.02, rel=0.2)


def test_a_surge_after_each_minute_is_named():
    (kind,) = (kind for kind in FURTHER if "each minute" in kind.name)
    assert study(kind, "multiscale", range(3)).flags["periodic_events"] == 3


def test_merged_ticks_are_not_taken_for_a_dead_time():
    times = np.sort(np.random.default_rng(0).integers(0, 600 * 10**9, 6000))
    (result,) = fit(TickBatch.of("X", times), Settings(merge=0.005)).values()
    assert not {"dead_time", "near_ties"} & set(result.flags)


def test_a_first_fit_of_an_opening_burst_forecasts_nothing():
    random = np.random.default_rng(0)
    seconds = np.append(random.uniform(0, 0.05, 300), random.uniform(0, 100, 100))
    first, second, *_ = Engine().update("X", np.sort(seconds * 1e9).astype(np.int64))
    assert first.forecasts == ()
    assert second.forecasts[-1].expected[0] < 1000


@pytest.mark.parametrize("ratio", [0.0, 0.8])
def test_the_quadratic_model_gives_the_interval_of_exact_climbs(ratio, monkeypatch):
    ticks = simulate(
        Model.of(baseline=5 * (1 - ratio), decays=10, weights=ratio), 2000, seed=1
    ).ticks()
    (quick,) = fit(ticks).values()
    monkeypatch.setattr("tickhawk.engine.inference.peak.MANY_EVENTS", 10**9)
    (exact,) = fit(ticks).values()
    found, (low, high) = (each.assessment.branching_ratio_interval for each in (quick, exact))
    assert found != (low, high)
    assert found == pytest.approx((low, high), abs=0.02 * (high - low))

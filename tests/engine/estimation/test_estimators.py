"""Every estimator through the one interface."""

import subprocess
import sys
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from scipy.optimize import minimize

from benchmarks.streams import estimate
from tests.engine import textbook
from tests.engine.estimation.cases import SECOND, SIDES, awkward, simulated
from tests.market_data import market_file
from tickhawk.engine import Engine, InputError, Model, Settings, simulate
from tickhawk.engine.estimation.estimator import Estimator
from tickhawk.engine.estimation.objective import Objective, Point
from tickhawk.engine.estimation.other_methods.em import em_rounds
from tickhawk.engine.estimation.squares import LeastSquares
from tickhawk.engine.events.whole_file import windows
from tickhawk.engine.ticks import TickBatch
from tickhawk.replay import read

ONE = Model.of(baseline=0.5, decays=5, weights=0.7)
TWO = Model.of(baseline=[0.5, 0.3], decays=5, weights=[[0.4, 0.0], [0.3, 0.2]], types=SIDES)
GRADIENT_METHODS = ("quasi-newton", "steepest-descent")
OTHER_LOSSES = [
    {"loss": "least-squares"},
    *(
        {"link": link, "loss": loss}
        for link in ("exp", "sigmoid")
        for loss in ("likelihood", "logistic")
    ),
]


def join(baseline, weights):
    return Point.of(baseline, weights, None).theta


def inhibited(link):
    weights = [[-0.5, 0.0], [0.15, -0.3]]
    return Model.of(baseline=[0.8, 0], decays=3, weights=weights, types=SIDES, link=link, ceiling=4)


def settings_for(options, **more):
    return Settings(ceiling=4 if options.get("link") == "sigmoid" else None, **options, **more)


@pytest.mark.parametrize(
    ("model", "options", "methods"),
    [
        (ONE, {"kernel": "exp"}, (*GRADIENT_METHODS, "powell", "em")),
        (TWO, {"kernel": "exp"}, (*GRADIENT_METHODS, "powell", "em")),
        (ONE, {}, (*GRADIENT_METHODS, "powell", "em")),
        (TWO, {"half_life": 200}, (*GRADIENT_METHODS, "em")),
        (ONE, {"kernel": "nonparametric"}, (*GRADIENT_METHODS, "em")),
        (inhibited("exp"), {"link": "exp", "decays": (3,)}, (*GRADIENT_METHODS, "powell")),
        (inhibited("sigmoid"), {"link": "sigmoid", "kernel": "exp"}, GRADIENT_METHODS),
    ],
)
def test_all_optimisers_reach_the_same_maximum(model, options, methods):
    window = replace(simulated(model, 400), half_life=options.get("half_life"))
    newton = estimate(window, settings_for(options))
    for method in methods:
        fit = estimate(window, settings_for(options, method=method))
        assert "not_converged" not in fit.flags
        assert fit.log_likelihood == pytest.approx(newton.log_likelihood, abs=1e-3), method
        assert fit.model.decays == pytest.approx(newton.model.decays, rel=2e-3), method
        assert fit.model.weights == pytest.approx(newton.model.weights, abs=3e-3), method


@pytest.mark.parametrize("method", [*GRADIENT_METHODS, "powell", "em"])
def test_optimisers_find_the_reference_fit_of_real_trades(method):
    settings = Settings(events="trades", kernel="exp", method=method)
    (window,) = windows(read([market_file("lobster/AAPL*")]), settings).values()
    fit = estimate(window, settings)
    assert fit.log_likelihood == pytest.approx(5202.454, abs=1e-3)
    assert fit.model.decays[0] == pytest.approx(476.125, rel=1e-3)


@pytest.mark.parametrize("method", [*GRADIENT_METHODS, "em"])
def test_a_type_whose_only_event_is_the_last(method):
    window = simulated(ONE, 100)
    window = replace(window, types=SIDES, type=(window.time == window.end).astype(np.uint8))
    newton, fit = (estimate(window, Settings(method=name)) for name in ("newton", method))
    assert fit.log_likelihood == pytest.approx(newton.log_likelihood, abs=1e-3)


def test_an_optimiser_that_stops_short_is_flagged(monkeypatch):
    monkeypatch.setattr("tickhawk.engine.estimation.other_methods.descent._DESCENT_STEPS", 2)
    assert (
        "not_converged" in estimate(simulated(ONE, 400), Settings(method="steepest-descent")).flags
    )


@pytest.mark.parametrize("decay", [0.2, 300.0])
@pytest.mark.parametrize("window", [simulated(TWO, 300), awkward()[2]], ids=["plain", "awkward"])
def test_the_likelihood_never_falls_under_em(window, decay):
    objective = Objective(window)
    start = objective.start(np.array([decay]), None)
    rounds = list(islice(em_rounds(objective, start, start.theta > 0, (0.1, 1e3)), 40))
    values = np.array([value for value, _ in rounds])
    assert (np.diff(values) >= -1e-9).all()
    assert values[-1] > values[0] + 1
    assert 2 < rounds[-1][1].decays[0] < 10


def test_least_squares_is_the_closed_form_where_that_is_positive():
    window = simulated(ONE, 3000)
    terms = LeastSquares(window).terms(Point(np.zeros((1, 2)), np.array([5.0])))
    model = estimate(window, Settings(loss="least-squares", decays=(5,))).model
    closed = np.linalg.solve(terms.curvature[0], terms.slope[0])
    assert join(model.baseline, model.weights)[0] == pytest.approx(closed, rel=1e-7)


def test_least_squares_stops_at_zero_where_the_closed_form_is_negative():
    window = simulated(inhibited("exp"), 1000)
    model = estimate(window, Settings(loss="least-squares", decays=(3,))).model
    theta = join(model.baseline, model.weights)
    gradient = -LeastSquares(window).terms(Point(theta, np.array([3.0]))).slope
    assert model.weights[0, 0, 0] == model.weights[1, 1, 0] == 0
    assert (gradient[theta == 0] > 0).all()
    assert gradient[theta > 0] == pytest.approx(0, abs=1e-5)


@pytest.mark.parametrize("options", OTHER_LOSSES, ids=str)
def test_each_loss_recovers_the_parameters_and_the_decay(options):
    truth = inhibited(options["link"]) if "link" in options else TWO
    window = simulated(truth, 3000)
    fit = estimate(window, settings_for(options, kernel="exp"))
    assert fit.flags == ()
    assert fit.model.weights == pytest.approx(truth.weights, abs=0.08)
    assert fit.model.baseline == pytest.approx(truth.baseline, abs=0.14)
    assert fit.model.decays == pytest.approx(truth.decays, rel=0.2)
    assert (fit.branching_ratio is None) == ("link" in options)


def test_the_log_likelihood_of_a_least_squares_fit_is_that_of_its_model():
    time, type, window = awkward()
    fit = estimate(window, Settings(loss="least-squares", decays=(5,)))
    slow = textbook.log_likelihood(
        fit.model, time, type, window.start + 1, window.end, window.outages, 15
    )
    assert fit.log_likelihood == pytest.approx(slow, rel=1e-7)


def test_weighted_logistic_cannot_be_told_from_the_likelihood():
    window = simulated(inhibited("exp"), 500)
    exact, logistic = (
        estimate(window, Settings(link="exp", loss=loss)) for loss in ("likelihood", "logistic")
    )
    assert logistic.model.weights == pytest.approx(exact.model.weights, abs=1e-5)
    assert logistic.log_likelihood == pytest.approx(exact.log_likelihood, abs=1e-5)


@pytest.mark.parametrize(
    "options", [*OTHER_LOSSES, {"method": "em"}, {"kernel": "nonparametric"}], ids=str
)
def test_a_type_with_no_events_gets_no_weights(options):
    window = replace(simulated(ONE, 200), types=SIDES)
    fit = estimate(window, Settings(**options))
    assert "empty_type" in fit.flags
    assert "not_converged" not in fit.flags
    assert not fit.model.weights[1].any()
    assert not fit.model.weights[:, 1].any()
    assert fit.model.intensity(np.zeros(fit.model.weights.shape[1:]))[1] < 1e-8


@pytest.mark.parametrize("kernel", ["exp", "multiscale"])
@pytest.mark.parametrize("options", OTHER_LOSSES, ids=str)
def test_streaming_refits_match_cold_fits(options, kernel):
    truth = inhibited(options["link"]) if "link" in options else TWO
    settings = settings_for(options, events="sides", kernel=kernel, window=200, refit=50)
    engine, jobs = Engine(replace(settings, diagnostics=False), deferred=True), []
    ticks = simulate(truth, 400, seed=2).ticks()
    for rows in np.array_split(np.arange(len(ticks)), 16):
        engine.feed(ticks[rows])
        for job in engine.due():
            job.run()
            jobs.append(job)
            engine.apply(job)
    assert engine.totals.refits.keys() == {"ok"}
    cold, warm = estimate(jobs[-1].window, settings), jobs[-1].result
    assert jobs[-1].window.history.any()
    assert warm.log_likelihood == pytest.approx(cold.log_likelihood, abs=0.01)
    snapshot = engine.snapshot("SIM")
    assert (snapshot.branching_ratio is None) == ("link" in options)
    when = int(ticks.time[-1]) + SECOND // 10
    slow = textbook.intensity(warm.model, ticks.time, ticks.side - 1, when)
    assert list(engine.intensity("SIM", when).values()) == pytest.approx(slow, rel=1e-6)


def test_a_warm_start_that_has_exploded_is_dropped():
    window, settings = simulated(ONE, 400), Settings(link="exp", decays=(5,))
    cold = estimate(window, settings)
    wild = Estimator(settings, replace(cold.model, weights=np.full((1, 1, 1), 30.0)))
    assert estimate(window, settings, wild).log_likelihood == pytest.approx(cold.log_likelihood)


def test_a_ceiling_under_the_mean_rate_is_refused():
    with pytest.raises(InputError, match="mean rate is already"):
        estimate(simulated(ONE, 400), Settings(link="sigmoid", ceiling=1))


@pytest.mark.parametrize("loss", ["likelihood", "least-squares"])
@pytest.mark.parametrize(
    "matrix",
    [[[1.2]], [[0.7, 0.3], [0.9, 0.5]], [[1.2, 0], [0, 1.2]], [[1.2, 0], [0.5, 0.3]]],
    ids=["one", "mutual", "apart", "one-way"],
)
def test_stationary_is_the_best_fit_under_the_limit(matrix, loss):
    count = len(matrix)
    model = Model.of(
        baseline=[1] * count, decays=1, weights=matrix, types=SIDES if count > 1 else None
    )
    window, settings = simulated(model, 22), Settings(loss=loss, decays=(1,))
    assert estimate(window, settings).branching_ratio > 1
    fit = estimate(window, replace(settings, stationary=True))
    assert fit.branching_ratio == pytest.approx(0.999, abs=1e-4)
    assert fit.branching_ratio < 1
    assert "not_converged" not in fit.flags

    objective = (LeastSquares if loss == "least-squares" else Objective)(window)
    theta = join(fit.model.baseline, fit.model.weights)

    def loss_at(x):
        return -objective.terms(Point(x.reshape(theta.shape), np.ones(1))).value.sum()

    ours = loss_at(theta)

    def slack(x):
        # The leading minors of an M-matrix are positive.
        rest = 0.999 * np.eye(count) - x.reshape(theta.shape)[:, 1:]
        return [*rest.diagonal(), np.linalg.det(rest)]

    rivals = (
        minimize(
            lambda x: loss_at(x) / len(window.time),
            join(np.ones(count), start(np.full((count, count), 0.9))).ravel(),
            method="SLSQP",
            bounds=[(1e-9, None)] * theta.size,
            constraints={"type": "ineq", "fun": slack},
            options={"ftol": 1e-12, "maxiter": 500},
        )
        for start in (np.triu, np.tril)
    )
    best = min(rival.fun for rival in rivals if min(slack(rival.x)) > -1e-8) * len(window.time)
    assert ours <= best + 0.01 + 1e-5 * abs(ours)


@pytest.mark.parametrize("kernel", ["exp", "multiscale", "nonparametric"])
def test_stationary_holds_under_each_kernel_and_leaves_other_fits_alone(kernel):
    settings = Settings(kernel=kernel, stationary=True)
    explosive = simulated(Model.of(baseline=20, decays=50, weights=1.03), 2.5, seed=3)
    assert estimate(explosive, Settings(kernel=kernel)).branching_ratio > 0.999
    fit = estimate(explosive, settings)
    assert 0.998 < fit.branching_ratio < 1
    assert "not_converged" not in fit.flags
    calm = simulated(ONE, 400)
    assert (
        estimate(calm, settings).log_likelihood
        == estimate(calm, Settings(kernel=kernel)).log_likelihood
    )


@pytest.mark.parametrize("seed", [1, 2])
def test_stationary_refits_go_on_when_some_types_fall_silent(seed):
    random = np.random.default_rng(seed)
    time, type = np.sort(random.uniform(0, 1500, 15_000)), random.integers(0, 6, 15_000)
    when = (time * SECOND).astype(np.int64) + 1_700_000_000 * SECOND
    ticks = TickBatch.of("X", when, type // 2, type % 2 + 1)
    engine = Engine(Settings(events="book", stationary=True, diagnostics=False, refit=120))
    engine.feed(ticks[(type < 2) | (time < 900)])
    assert engine.totals.refits == {"ok": 13}
    assert 0.99 < engine.snapshot("X").branching_ratio < 1


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"loss": "least-squares", "link": "exp"}, "proper loss of the linear link"),
        ({"loss": "logistic"}, "for the exp and sigmoid links"),
        ({"loss": "least-squares", "method": "em"}, "closed form"),
        ({"link": "sigmoid", "method": "em"}, "causes that add up"),
        ({"link": "exp", "stationary": True}, "no branching ratio"),
        ({"kernel": "nonparametric", "link": "exp"}, "linear link only"),
        ({"kernel": "nonparametric", "decays": (1,)}, "lags, not decays"),
        ({"kernel": "exp", "decays": (1, 2)}, "one decay, not 2"),
        ({"ceiling": 3}, "belongs to the sigmoid link"),
        ({"link": "sigmoid", "ceiling": 0}, "ceiling is 0"),
        ({"decays": (-1,)}, "a decay is -1"),
        ({"decays": (2, 2)}, "only once"),
        ({"decays": (0.01,), "half_life": 10}, "twice as fast"),
        ({"decays": (1e-4,)}, "outlasts the window"),
        ({"method": "powell", "events": "book"}, "one direction at a time"),
        ({"kernel": "nonparametric"}, "whole-file fits only"),
    ],
)
def test_senseless_combinations_are_refused(options, reason):
    with pytest.raises(InputError, match=reason):
        Engine(Settings(**options))


def test_the_default_fit_loads_none_of_the_others():
    code = (
        "import sys, tickhawk.engine.inference.fitting\n"
        "print([name for name in sys.modules if name.endswith(('.optimize', '.other_methods'))])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.refits import awkward_stream, errors
from tests.market_data import market_file
from tickhawk.engine import Engine, InputError, Model, Settings, Snapshot, simulate
from tickhawk.engine.estimation.estimator import Estimator
from tickhawk.engine.monitor.level import slow_level
from tickhawk.engine.ticks import SECOND, Outage, TickBatch
from tickhawk.replay import read

ONE = Model.of(baseline=40.0, decays=[300.0, 5.0], weights=[[[0.3, 0.3]]])
TWO = Model.of(
    types=("buy", "sell"), baseline=[12.0, 8.0], decays=40.0, weights=[[0.3, 0.1], [0.3, 0.2]]
)
ROLLING = {"window": 300.0, "refit": 3.0, "diagnostics": False}
CASES = {
    "multiscale": (ONE, {}),
    "exp": (ONE, {"kernel": "exp"}),
    "a half-life": (ONE, {"half_life": 100.0}),
    "a full window": (ONE, {"max_window_events": 12_000}),
    "two types": (TWO, {"events": "sides"}),
    "two types, exp, a half-life": (TWO, {"events": "sides", "kernel": "exp", "half_life": 100.0}),
}


def ticks_of(model, seconds=480):
    return simulate(model, seconds, seed=4).ticks()


def fits(engine, *items):
    return [r.fit for item in items for r in engine.feed(item) if isinstance(r, Snapshot)]


@pytest.fixture
def checked(monkeypatch):
    """Holds each anchor's terms to those of a whole pass; gives how many were checked."""
    fit, seen = Estimator.fit, []

    def checking(estimator, window):
        estimate = fit(estimator, window)
        if anchor := estimator.anchor:
            whole = estimate.objective.terms(anchor.point, in_decay=estimate.bounds is not None)
            # In single precision a slope is the difference of two sums that are right to 1e-6.
            sums = ((v, slope + cost, *rest) for v, slope, *rest, cost in (anchor.terms, whole))
            for kept, fresh in zip(*sums, strict=True):
                seen.append(np.allclose(kept, fresh, rtol=3e-6, atol=1e-3))
        return estimate

    monkeypatch.setattr(Estimator, "fit", checking)
    return seen


def assert_near(quick, exact):
    assert len(quick) == len(exact) > 20
    for near, best in zip(quick, exact, strict=True):
        assert near.log_likelihood == pytest.approx(best.log_likelihood, abs=len(best.events))
        assert near.branching_ratio == pytest.approx(best.branching_ratio, abs=0.005)


@pytest.mark.parametrize("case", CASES)
def test_most_refits_take_no_pass_and_stay_within_the_tolerance(case, checked):
    model, options = CASES[case]
    settings, ticks = Settings(**ROLLING, **options), ticks_of(model)
    quick = fits(Engine(settings), ticks)
    exact = fits(Engine(replace(settings, refit_tolerance=0)), ticks)
    assert_near(quick, exact)
    assert np.mean([fit.iterations == 0 for fit in quick[-50:]]) > 0.5
    assert all(fit.iterations for fit in exact)
    assert len(checked) > 100
    assert all(checked)


def test_late_ticks_and_outages_are_not_missed(checked):
    ticks = ticks_of(TWO)
    order = np.argsort(ticks.time + (np.arange(len(ticks)) % 400 == 0) * 0.9 * SECOND)
    ticks, cut = ticks[order], int(ticks.time.searchsorted(100 * SECOND + ticks.time[0]))
    items = ticks[:cut], Outage(), ticks[cut + 500 : -3000], Outage(), ticks[-2500:]
    settings = Settings(**ROLLING, events="sides")
    exact = fits(Engine(replace(settings, refit_tolerance=0)), *items)
    assert_near(fits(Engine(settings), *items), exact)
    assert len(checked) > 100
    assert all(checked)


def test_a_type_that_was_silent_is_fitted_at_once():
    ticks = ticks_of(TWO)
    early = (ticks.time < ticks.time[0] + 400 * SECOND) & (ticks.side == ticks.side.max())
    settings, ticks = Settings(**ROLLING, events="sides"), ticks[np.flatnonzero(~early)]
    exact = fits(Engine(replace(settings, refit_tolerance=0)), ticks)
    assert_near(fits(Engine(settings), ticks), exact)


@pytest.mark.parametrize("case", ["multiscale", "two types, exp, a half-life"])
def test_batches_and_a_restore_change_no_bit(case):
    model, options = CASES[case]
    settings, ticks = Settings(**ROLLING, **options), ticks_of(model)
    whole, first, second = fits(Engine(settings), ticks), Engine(settings), Engine(settings)
    parts = fits(first, ticks[:777], ticks[777:-4000])
    (name,) = first.symbols
    state = first.save(name)
    assert "anchor.curvature" in state
    second.load(name, state)
    parts += fits(second, ticks[-4000:])
    assert [fit.model.weights.tobytes() for fit in parts] == [
        fit.model.weights.tobytes() for fit in whole
    ]
    for key, damaged in {"margins.type": state["margins.type"] + 9, "anchor.theta": [1.0]}.items():
        with pytest.raises(InputError, match="damaged"):
            Engine(settings).load(name, state | {key: damaged})


def test_small_windows_keep_no_anchor():
    engine = Engine(Settings(diagnostics=False))
    engine.feed(TickBatch.of("X", np.sort(np.random.default_rng(0).integers(0, 2e12, 1500))))
    assert engine.snapshot("X").fit
    assert "anchor.theta" not in engine.save("X")


@pytest.mark.parametrize("kernel", ["exp", "multiscale"])
def test_types_with_no_events_stop_neither_the_anchor_nor_the_interval(kernel):
    ticks = ticks_of(TWO)
    settings = Settings(window=300.0, refit=3.0, events="book", kernel=kernel)
    quick = fits(engine := Engine(settings), ticks)
    assert set(engine.totals.refits) == {"ok"}
    assert_near(quick, fits(Engine(replace(settings, refit_tolerance=0, diagnostics=False)), ticks))
    assert np.mean([fit.iterations == 0 for fit in quick[-50:]]) > 0.3
    assert all(fit.assessment.branching_ratio_interval for fit in quick)


@pytest.mark.parametrize("case", ["multiscale", "two types", "a half-life"])
def test_diagnostics_from_the_kept_hessian_equal_those_of_exact_refits(case):
    model, options = CASES[case]
    settings, ticks = Settings(window=300.0, refit=3.0, **options), ticks_of(model)
    quick, exact = (fits(Engine(replace(settings, refit_tolerance=t)), ticks) for t in (1, 0))
    for near, best in zip(quick[20:], exact[20:], strict=True):
        own, other = near.assessment, best.assessment
        assert (own.time, near.flags) == (other.time, best.flags)
        assert own.branching_ratio_error == pytest.approx(other.branching_ratio_error, rel=0.3)
        for name in ("interval", "floor", "adjusted"):
            pair = (getattr(each, f"branching_ratio_{name}") for each in (own, other))
            assert next(pair) == pytest.approx(next(pair), abs=0.005)


def test_the_level_from_the_margins_equals_that_from_the_events():
    engine = Engine(
        Settings(window=400.0, refit=3.0, events="sides", diagnostics=False), deferred=True
    )
    ticks = ticks_of(TWO)
    for first in range(0, len(ticks), 100):
        engine.feed(ticks[first : first + 100])
        for job in engine.due():
            job.run()
            engine.apply(job)
    doubted, at_end = replace(job.result, flags=("poor_fit",)), job.estimator.anchor.margins.after
    level = slow_level(doubted, job.window)
    assert slow_level(doubted, job.window, None, at_end) == pytest.approx(level, rel=1e-8)


def test_an_old_anchor_is_moved_however_steady_the_market():
    turn = ticks_of(ONE, 30).time
    ticks = TickBatch.of("X", (turn + 30 * SECOND * np.arange(70)[:, None]).ravel())
    found = fits(Engine(Settings(window=60.0, refit=0.5, diagnostics=False)), ticks)
    (passes,) = np.nonzero([fit.iterations for fit in found[300:]])
    assert len(passes) == 1


def test_a_second_peak_close_by_is_not_missed_on_a_real_book():
    """For some minutes AMZN's likelihood has twin peaks, at decays of about 550 and 1,100."""
    settings = Settings(events="book", kernel="exp", diagnostics=False)
    engine, checked = Engine(settings, deferred=True), 0
    for batch in read(market_file("lobster/AMZN*")):
        for first in range(0, len(batch), 10):
            engine.feed(batch[first : first + 10])
            for job in engine.due():
                job.run()
                engine.apply(job)
                if 3100 < len(job.window.time) < 3300 and 500 < job.result.model.decays[0] < 1300:
                    best = Estimator(replace(settings, refit_tolerance=0)).fit(job.window)
                    assert job.result.log_likelihood > best.optimum.value - 1
                    checked += 1
    assert checked > 10


def test_a_baseline_that_one_event_holds_down_is_not_left_there():
    """Here a step from 0.09 to 0.19 promises a third of a nat, while the maximum is at 20."""
    ticks, settings = awkward_stream(1087)
    nats, ratio = np.max(errors([ticks], settings, cold=False), axis=0)
    assert nats < 1
    assert ratio < 0.005


def test_no_refit_of_a_real_book_fails_under_a_short_half_life():
    engine = Engine(Settings(events="book", half_life=20, diagnostics=False))
    for batch in read(market_file("lobster/AMZN*")):
        engine.feed(batch)
    assert engine.totals.refits == {"ok": 779}

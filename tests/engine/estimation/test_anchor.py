from dataclasses import replace

import numpy as np
import pytest

from tickhawk.engine import Engine, InputError, Model, Settings, Snapshot, simulate
from tickhawk.engine.estimation.estimator import Estimator
from tickhawk.engine.ticks import SECOND, Outage, TickBatch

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

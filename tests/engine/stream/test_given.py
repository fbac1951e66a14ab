"""An engine that starts from a model."""

import numpy as np
import pytest

from tickhawk.engine import Engine, InputError, Model, Settings, Snapshot, simulate
from tickhawk.engine.events.whole_file import windows
from tickhawk.engine.model.evaluation import log_likelihood
from tickhawk.engine.model.records import snapshot_record
from tickhawk.engine.ticks import SECOND

MODEL = Model.of(baseline=1, decays=[7, 0.9], weights=[0.3, 0.2])
TICKS = simulate(MODEL, 600, seed=1).ticks("X")


def test_the_first_event_finds_it_ready():
    engine = Engine(model=MODEL)
    engine.update("X", SECOND)
    now = engine.snapshot("X")
    assert (now.status, now.refits, now.branching_ratio) == ("ready", 0, 0.5)
    assert "given_model" in now.flags
    assert engine.intensity("X")["trade"] == pytest.approx(1 + 7 * 0.3 + 0.9 * 0.2)
    assert now.forecasts[-1].expected[0] == pytest.approx(120, rel=0.02)
    assert engine.intensity("X", 10**5 * SECOND)["trade"] == pytest.approx(1)
    assert snapshot_record(now)["weights"] == [[[0.3, 0.2]]]


@pytest.mark.parametrize("link", ["linear", "exp"])
def test_with_no_refits_it_scores_as_the_model_does(link):
    model = Model.of(baseline=1, decays=[7, 0.9], weights=[0.03, 0.02], link=link)
    engine = Engine(Settings(refit=None, window=100), model=model)
    engine.feed(TICKS)
    scores, window = engine.scores("X"), windows(TICKS, Settings())["X"]
    assert engine.snapshot("X").refits == 0
    total = scores.log_likelihood_per_event * scores.scored_events
    unscored_first = np.log(model.intensity(np.zeros((1, 2))))[0]
    assert total + unscored_first == pytest.approx(log_likelihood(model, window), rel=1e-6)


@pytest.mark.parametrize("kernel", ["exp", "multiscale"])
def test_fits_take_over_also_after_a_restart(kernel):
    settings = Settings(events="trades", kernel=kernel)
    engine, restarted = Engine(settings, model=MODEL), Engine(settings)
    unaided = Engine(settings).feed(TICKS)[-1]
    engine.feed(TICKS[:50])
    restarted.load("X", engine.save("X"))
    for each in (engine, restarted):
        fits = [report.fit for report in each.feed(TICKS[50:]) if isinstance(report, Snapshot)]
        assert fits[0].events[0] >= settings.min_events
        assert (fits[-1].kernel, "given_model" in fits[-1].flags) == (kernel, False)
        assert fits[-1].branching_ratio == pytest.approx(unaided.branching_ratio, abs=0.02)


def test_it_is_back_after_a_silence_that_empties_the_window():
    engine = Engine(Settings(window=300, pauses="off"), model=MODEL)
    engine.feed(TICKS)
    engine.update("X", np.array([2000, 2001]) * SECOND)
    assert "given_model" in engine.snapshot("X").flags


def test_its_types_choose_the_events():
    parameters = {"baseline": [1, 1], "decays": 1, "weights": np.eye(2) / 2}
    sides, unnamed = Model.of(types=("buy", "sell"), **parameters), Model.of(**parameters)
    for engine in (Engine(model=sides), Engine(Settings(events="sides"), model=unnamed)):
        engine.update("X", SECOND, side="sell")
        assert engine.intensity("X") == {"buy": 1, "sell": 1.5}
    with pytest.raises(InputError, match="types buy, sell, but these options give trade"):
        Engine(Settings(events="trades"), model=sides)
    with pytest.raises(InputError, match="whole-file fits only"):
        Engine(model=Model.of(baseline=1, lags=[0, 1], weights=0.5))


@pytest.mark.parametrize("weights", [[[0.1, 0.3], [0, 1]], [[0.1, 0.9], [0.3, 0.7]]])
def test_a_model_that_is_exactly_critical_runs(weights, caplog):
    model = Model.of(types=("buy", "sell"), baseline=[1, 1], decays=1.0, weights=weights)
    assert model.mean_rates is None
    engine = Engine(Settings(refit=None, events="sides"), model=model)
    engine.update("X", 17 * 10**17, side="buy")
    assert engine.snapshot("X").forecasts[0].quantiles
    assert not caplog.records

"""The context adds what the book knows, looks at no later tick, and leaves the Hawkes fit alone."""

import json
from dataclasses import replace

import numpy as np
import pytest

import tickhawk as th
from tests.engine.books import NO_BOOK, context_gain, in_order, orders
from tests.engine.textbook import SECOND
from tickhawk.adapters.origins import from_record
from tickhawk.engine import Engine, InputError, Settings, Snapshot, TickBatch, background, fit
from tickhawk.engine.events.whole_file import windows
from tickhawk.engine.model.evaluation import evaluate, residuals
from tickhawk.engine.model.records import fit_record, snapshot_record

PLAIN = Settings(events="book", kernel="exp", decays=(200.0,), window=60, refit=5)
CONTEXT = replace(PLAIN, context=True)


def replayed(ticks, settings=CONTEXT):
    engine = Engine(settings)
    return engine, [one for one in (*engine.feed(ticks), *engine.flush()) if type(one) is Snapshot]


@pytest.fixture(scope="module")
def ticks():
    return orders(1, 300)


@pytest.mark.parametrize("clock", [1, 10**6])
@pytest.mark.parametrize("lacks", [{}, NO_BOOK, NO_BOOK | {"price": None, "size": None}])
def test_the_kernel_agrees_with_its_slow_twin(clock, lacks):
    ticks = replace(orders(2, 8, clock=clock), **lacks)
    found, window = fit(ticks, CONTEXT)["X"], windows(ticks, CONTEXT)["X"]
    scored = (window.time > window.start).sum()
    assert found.context_gain * scored == pytest.approx(context_gain(found.model, window), rel=1e-6)


def test_it_gains_from_the_book_and_changes_no_fit_forecast_or_burst(ticks):
    (engine, snapshots), (plain, plain_snapshots) = replayed(ticks), replayed(ticks, PLAIN)
    scores, plain_scores = engine.scores("X"), plain.scores("X")
    assert scores.context_gain > 0.05
    for name in ("log_likelihood_per_event", "log_likelihood_gain"):
        gain = getattr(scores, name) - getattr(plain_scores, name)
        assert gain == pytest.approx(scores.context_gain)
    assert plain_scores.context_gain is None
    for one, other in zip(snapshots, plain_snapshots, strict=True):
        own, others = snapshot_record(one), snapshot_record(other)
        for name in ("weights", "baseline", "branching_ratio", "forecasts", "surprise", "events"):
            assert own[name] == others[name]
    assert one.intensity != other.intensity
    assert one.health.log_likelihood_gain > other.health.log_likelihood_gain + 0.05
    assert one.health.ks_statistic != other.health.ks_statistic
    factors = engine.trace("X", 1, 1).context.by_imbalance
    assert factors[1, 0] < 0.8 < 1 < factors[5, 0], "buys follow a long bid queue"


def test_the_published_intensity_is_the_one_that_is_scored(ticks):
    engine = Engine(replace(CONTEXT, refit=None))
    engine.feed(ticks[:5000])

    def total():
        scores = engine.scores("X")
        return scores.log_likelihood_per_event * scores.scored_events

    for row in range(5000, 5010):
        last, when, before = *ticks.time[row - 1 : row + 1].tolist(), total()
        edges = np.unique([0, *np.geomspace(1, when - last, 1000).round()]).astype(int)
        rates = [list(engine.intensity("X", last + int(at)).values()) for at in edges[1:]]
        own = rates[-1][2 * ticks.kind[row] + ticks.side[row] - 1]
        right = np.log(own) - np.sum(rates, axis=1) @ np.diff(edges) / SECOND
        engine.feed(ticks[row : row + 1])
        assert total() - before == pytest.approx(right, abs=0.03)


@pytest.mark.parametrize("events", ["book", "trades"])
def test_on_a_hawkes_process_with_nothing_to_learn_it_costs_next_to_nothing(ticks, events):
    bare = replace(ticks, price=None, size=None, **NO_BOOK)
    settings = replace(CONTEXT, events=events, decays=(), min_events=100)
    assert replayed(bare, settings)[0].scores("X").context_gain > -0.01


@pytest.mark.parametrize(
    "options", [{"link": "sigmoid", "ceiling": 2000.0}, {"groups": {"G": ("X", "Y")}}]
)
def test_a_stream_and_a_whole_file_agree_under_one_model(options):
    both = in_order(orders(1, 40), orders(2, 40, "Y"))
    ticks = both if "groups" in options else orders(1, 40)
    settings = replace(CONTEXT, refit=None, diagnostics=False, **options)
    ((name, found),) = fit(ticks, settings).items()
    engine = Engine(settings, model=replace(found.model, context=None))
    engine.feed(ticks)
    assert found.context_gain > 0.01
    assert engine.scores(name).context_gain == pytest.approx(found.context_gain, rel=1e-4)


def test_altering_later_ticks_changes_no_earlier_score(ticks):
    cut, other = 3000, orders(7, 300)
    later = other[other.time > ticks.time[cut]]
    # The event at the cut keeps its time and type, but not its size or the book that it leaves.
    at_cut = replace(
        later[:1], **{n: getattr(ticks, n)[cut : cut + 1] for n in ("time", "kind", "side")}
    )
    altered = TickBatch.concatenate([ticks[:cut], at_cut, later])
    settings = replace(CONTEXT, window=1000)
    (first, snapshots), (second, others) = replayed(ticks, settings), replayed(altered, settings)
    own, changed = (engine.save("X")["window.residual"] for engine in (first, second))
    np.testing.assert_array_equal(own[: cut + 1], changed[: cut + 1])
    assert own[cut + 1] != changed[cut + 1]
    early = sum(one.time < ticks.time[cut] for one in snapshots)
    assert early > 5
    assert [*map(snapshot_record, snapshots[:early])] == [*map(snapshot_record, others[:early])]


def test_a_saved_model_scores_other_events_with_its_tables(ticks):
    found = fit(ticks, CONTEXT)["X"]
    record = json.loads(json.dumps(fit_record("X", found)))
    model, window = from_record(record).model, windows(orders(5, 100), CONTEXT)["X"]
    gain = residuals(model, window)[1]
    assert gain == residuals(found.model, window)[1]
    assert gain > residuals(replace(model, context=None), window)[1] + found.context_gain
    whole, part = (evaluate(model, window, window.time[first:]) for first in (0, 2000))
    np.testing.assert_allclose(part.intensity, whole.intensity[2000:])
    np.testing.assert_allclose(part.compensator, whole.compensator[2000:] - whole.compensator[2000])
    record["context"]["tables"]["age"].pop()
    with pytest.raises(InputError, match="context is not what fit"):
        from_record(record)


def test_a_half_life_is_not_counted_as_the_contexts_gain():
    random = np.random.default_rng(0)
    seconds = random.exponential(np.repeat([1, 0.1], 2000)).cumsum()
    options = {"kernel": "exp", "decays": 200, "context": True}
    even, fading = (th.fit(seconds, half_life=one, **options) for one in (None, 20))
    assert fading.model.baseline[0] == pytest.approx(10, rel=0.15)
    assert fading.context_gain == pytest.approx(even.context_gain)
    np.testing.assert_allclose(fading.model.context.logs, even.model.context.logs)
    assert fading.health == th.evaluate(fading.model, seconds).health


def test_the_front_door_takes_the_book_and_the_tables_along(ticks, tmp_path):
    found = th.fit(ticks, events="book", kernel="exp", decays=200, context=True)
    assert found.book.books == len(np.unique(ticks.time))
    assert found.to_frame()["context_gain"].item() == found.context_gain
    th.save(found.model, tmp_path / "model.json")
    model, other = th.load(tmp_path / "model.json"), orders(5, 30)
    bare = replace(model, context=None)
    own, plain = (th.evaluate(one, other).log_likelihood for one in (model, bare))
    assert (own - plain) / len(other) > found.context_gain
    options = {"kernel": "exp", "decays": 200, "refit": 5}
    warm, cold = (th.rolling(other, model=one, context=True, **options) for one in (model, bare))
    assert warm["context_gain"][-1] > cold["context_gain"][-1] + 0.02
    moves = th.fit(ticks, events="price", kernel="exp")
    assert th.evaluate(moves.model, ticks).log_likelihood == pytest.approx(moves.log_likelihood)


def test_the_share_of_background_is_the_hawkes_models(ticks):
    own, plain = (background(ticks, fit(ticks, s), s)["X"].probability for s in (CONTEXT, PLAIN))
    np.testing.assert_array_equal(own, plain)


def test_its_memory_does_not_grow(ticks):
    def size(engine):
        return sum(np.size(v) for key, v in engine.save("X").items() if key.startswith("context."))

    assert size(replayed(ticks[:500])[0]) == size(replayed(ticks)[0]) > 0


@pytest.mark.parametrize("key", ["context.last", "context.event_rows", "book.mark_member"])
def test_a_damaged_checkpoint_is_refused(ticks, key):
    state = replayed(ticks[:500])[0].save("X")
    with pytest.raises(InputError, match="damaged"):
        Engine(CONTEXT).load("X", state | {key: state[key] + 10**6})


def test_a_step_kernel_is_refused():
    with pytest.raises(InputError, match="context"):
        Settings(kernel="nonparametric", context=True)


def test_a_held_out_score_tells_of_the_context_and_of_a_missing_book(ticks):
    options, bare = {"events": "book", "kernel": "exp", "decays": 200}, replace(ticks, **NO_BOOK)
    booked, bookless = (th.fit(one, context=True, **options) for one in (ticks, bare))
    for model, data in ((booked, ticks), (bookless, bare)):
        assert th.evaluate(model, data).notes[-1] == "the scores include the model's context"
    with pytest.warns(th.InputWarning, match="learnt with a book"):
        th.evaluate(booked, bare)

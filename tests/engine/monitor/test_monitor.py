"""The diagnostics as part of a stream: repeatable, saved, and never in the way of a fit."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import settings as hypothesis_settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from benchmarks import diagnostics
from tests.engine.textbook import EPOCH, SECOND, as_batch, cluster_events, two_sided
from tickhawk.engine import Burst, Engine, Outage, Settings, Snapshot, TickBatch, fit
from tickhawk.engine.inference import assessment
from tickhawk.engine.model.records import fit_record, plain, snapshot_record
from tickhawk.engine.monitor import diagnostics as renewal

LIVELY = {"window": 100, "refit": 5, "min_events": 40, "false_alarms_per_hour": 200}


@pytest.fixture(params=["exp-trades", "multiscale-sides"])
def case(request):
    kernel, events = request.param.split("-")
    draw = cluster_events if events == "trades" else two_sided
    return Settings(kernel=kernel, events=events, **LIVELY), *draw(0, 400, clock=10_000_000)


def records(reports):
    return [snapshot_record(r) if isinstance(r, Snapshot) else plain(r) for r in reports]


def test_batch_size_changes_no_report_and_not_their_order(case):
    settings, time, type = case
    ticks = TickBatch.concatenate([as_batch(time, type), as_batch(time[::2], type[::2], "Y")])
    ticks = ticks[np.argsort(ticks.time, kind="stable")]

    def run(size):
        engine = Engine(settings)
        reports = [r for m in range(0, len(ticks), size) for r in engine.feed(ticks[m : m + size])]
        return records(reports), engine.scores("X")

    whole = run(len(ticks))
    assert sum("phase" in record for record in whole[0]) > 10
    assert run(1) == run(13) == whole
    json.dumps(whole[0], allow_nan=False)


def test_single_ticks_give_what_a_batch_does(case):
    settings, time, type = case
    engine, sides = Engine(settings), np.array(["buy", "sell"])[type].tolist()
    ticks = zip(time.tolist(), sides, strict=True)
    single = [report for when, side in ticks for report in engine.update("X", when, side=side)]
    assert records(single) == records(Engine(settings).feed(as_batch(time, type)))


def test_diagnostics_change_no_fit(case):
    settings, time, type = case
    ratios = []
    for on in (True, False):
        reports = Engine(replace(settings, diagnostics=on)).feed(as_batch(time, type))
        ratios.append([row.branching_ratio for row in reports if isinstance(row, Snapshot)])
    assert ratios[0] == ratios[1]
    assert reports[-1].fit.assessment is reports[-1].health is None
    assert reports[-1].endogenous_share


def test_a_stream_saved_in_a_burst_goes_on_as_if_it_had_never_stopped(case):
    settings, time, type = case
    reports = Engine(settings).feed(as_batch(time, type))
    start = [r for r in reports if isinstance(r, Burst) and r.phase == "start"][3]
    split = time.searchsorted(start.time, "right")
    first, second = Engine(settings), Engine(settings)
    first.feed(as_batch(time[:split], type[:split]))
    second.load("X", first.save("X"))
    assert second.snapshot("X").bursting
    rest = as_batch(time[split:], type[split:])
    ends = [
        (records([engine.snapshot("X"), *engine.feed(rest)]), engine.scores("X"))
        for engine in (first, second)
    ]
    assert ends[0] == ends[1]


@pytest.mark.parametrize("change", [{"horizons": (3.0,)}, {"diagnostics": False}])
def test_a_saved_stream_loads_under_other_diagnostics_and_back(case, change):
    settings, time, type = case
    engine = None
    for part, options in zip(
        np.array_split(np.arange(len(time)), 3), ({}, change, {}), strict=True
    ):
        state, engine = engine and engine.save("X"), Engine(replace(settings, **options))
        if state:
            engine.load("X", state)
        engine.feed(as_batch(time[part], type[part]))
    snapshot = engine.snapshot("X")
    assert [forecast.horizon for forecast in snapshot.forecasts] == [1, 10, 60]
    assert all(forecast.quantiles for forecast in snapshot.forecasts)
    assert snapshot.health.ks_statistic
    assert snapshot.fit.assessment.branching_ratio_interval


@pytest.mark.parametrize(
    ("module", "name", "lost"),
    [
        (assessment, "floor", "branching_ratio_adjusted"),
        (assessment, "profile_interval", "branching_ratio_interval"),
        (renewal, "judge", "health"),
        (renewal, "propagator", "forecasts"),
    ],
)
def test_a_failed_diagnostic_loses_only_itself(module, name, lost, monkeypatch, caplog):
    monkeypatch.setattr(module, name, lambda *_, **__: 1 / 0)
    engine = Engine(Settings(kernel="exp"))
    engine.feed(as_batch(*cluster_events(0, 200)))
    record = snapshot_record(engine.snapshot("X"))
    parts = ("branching_ratio_adjusted", "branching_ratio_interval", "health", "forecasts")
    assert [part for part in parts if not record[part]] == [lost]
    assert set(engine.totals.refits) == {"ok"}
    assert "ZeroDivisionError" in caplog.text


_JUMPS = st.sampled_from([0, 1, 10**6, 10**8, SECOND, 3 * SECOND, -(10**8), -5 * SECOND, 10**12])
_ITEMS = st.one_of(
    st.lists(st.tuples(_JUMPS, st.integers(0, 2), st.integers(1, 2)), min_size=5, max_size=60),
    st.just(Outage()),
)


@hypothesis_settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(
    st.lists(_ITEMS, max_size=8),
    st.sampled_from(["auto", "book"]),
    st.sampled_from(["exp", "multiscale"]),
    st.booleans(),
)
def test_wild_ticks_keep_starts_and_ends_in_turn(items, events, kernel, deferred):
    options = {"window": 20, "refit": 2, "min_events": 3, "false_alarms_per_hour": 2000}
    settings = Settings(events=events, kernel=kernel, horizons=(1.0,), **options)
    engine, now, reports = Engine(settings, deferred=deferred), EPOCH, []
    for item in items:
        if isinstance(item, list):
            jumps, kinds, sides = zip(*item, strict=True)
            item = TickBatch.of("X", now + np.cumsum(jumps), kinds, sides)
            now = int(item.time[-1])
        jobs = engine.due()
        reports += engine.feed(item)
        for job in jobs:
            job.run()
            reports += engine.apply(job)
        for symbol in engine.symbols:
            json.dumps([*records([engine.snapshot(symbol)]), plain(engine.scores(symbol))])
            Engine(settings).load(symbol, engine.save(symbol))
    phases = [report.phase for report in reports if isinstance(report, Burst)]
    assert phases == (["start", "end"] * len(phases))[: len(phases)]


@pytest.mark.parametrize("kernel", ["exp", "multiscale"])
def test_a_one_way_lead_is_found_in_its_direction(kernel):
    lead, back, shares = diagnostics.lead_study(kernel, runs=3)
    assert lead == pytest.approx(0.4, abs=0.06)
    assert back < 0.06
    assert_allclose(shares, (0.3, 0.67), atol=0.1)


def test_imbalance_follows_the_side_that_has_just_traded():
    time, type = cluster_events(0, 1000, (0.5, 0.5), ((0.6, 0.0), (0.0, 0.6)))
    engine = Engine(Settings(kernel="exp", events="sides"))
    engine.feed(as_batch(time, type))
    for seconds, side, sign in ((10, "buy", 1), (20, "sell", -1)):
        engine.update("X", time[-1] + seconds * SECOND + np.arange(3), side=side)
        snapshot = engine.snapshot("X")
        buy, sell = snapshot.intensity
        assert snapshot.imbalance == pytest.approx((buy - sell) / (buy + sell))
        assert sign * snapshot.imbalance > 0.7


@pytest.mark.parametrize("kernel", ["exp", "multiscale"])
def test_a_half_life_follows_a_jump_sooner_than_the_hard_window(kernel):
    hard, soft = (diagnostics.jump_study(kernel, life, 0.3, 0.7, runs=2) for life in (None, 180))
    assert soft["half"] < 0.5 * hard["half"]
    assert soft["most"] < 0.7 * hard["most"]
    assert soft["noise"] > hard["noise"]


def test_a_whole_fit_weighs_the_end_under_a_half_life():
    early, late = cluster_events(0, 2000, matrix=((0.2,),)), cluster_events(1, 2000, (0.4,))
    ticks = TickBatch.of("X", np.append(early[0], late[0] + 2000 * SECOND))
    low, high = fit(ticks, Settings(kernel="exp", half_life=300))[
        "X"
    ].assessment.branching_ratio_interval
    assert 0.45 < low < 0.6 < high


@pytest.mark.parametrize("events", ["trades", "sides"])
def test_shares_under_a_half_life_owe_nothing_to_a_forgotten_rate(events):
    matrix = ((0.3, 0.2), (0.2, 0.3))
    (early, first), (late, second) = (
        cluster_events(seed, 2000, (rate, rate), matrix) for seed, rate in enumerate((5.0, 0.5))
    )
    ticks = as_batch(np.append(early, late + 2000 * SECOND), np.append(first, second))
    result = fit(ticks, Settings(kernel="exp", events=events, half_life=150))["X"]
    assert_allclose(fit_record("X", result)["endogenous_share"], 0.5, atol=0.1)


@pytest.mark.parametrize("refit", [5, None])
def test_the_health_is_that_of_the_present_window_after_a_rush(refit):
    rush, lull = np.arange(0, 100, 0.01), np.arange(100, 400, 1.0)
    engine = Engine(Settings(kernel="exp", window=100, refit=refit, min_events=40))
    for seconds in (rush, lull):
        engine.update("X", EPOCH + (seconds * SECOND).astype(np.int64))
        snapshot = engine.snapshot("X")
        assert snapshot.health.events == pytest.approx(snapshot.window_events, rel=0.2)

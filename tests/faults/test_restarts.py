"""What a restart keeps: under other options, with fewer places, and in the counters."""

import asyncio
import dataclasses
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

from tests.brokers import Broker, publish
from tests.cli.serving import Metrics, Served, messages
from tests.engine.live.running import (
    SETTINGS,
    START,
    Memory,
    Script,
    assert_adds_up,
    finished,
    flow,
    mixed,
    new_service,
    running,
    unobserved,
    until,
)
from tests.programs import require_program
from tickhawk.adapters.checkpoint import CheckpointFolder, decode
from tickhawk.adapters.metrics.collector import exposition
from tickhawk.engine import Engine, Settings
from tickhawk.engine.errors import InputError
from tickhawk.engine.live import Limits
from tickhawk.engine.ticks import SECOND, Outage, TickBatch

SAMPLES = Path(__file__).parents[1] / "adapters" / "samples"
PAIR = {"groups": {"pair": ("A", "B")}}


def scrape(service):
    return Metrics(b"".join(exposition(service.overview())))


def book(symbol, seed, start=0):
    ticks, random = flow(symbol, 200, start, seed), np.random.default_rng(seed)
    kinds = random.choice(3, len(ticks), p=[0.6, 0.2, 0.2])
    return TickBatch.of(symbol, ticks.time, kinds, random.integers(1, 3, len(ticks)))


def saved(items, **options):
    engine, store = Engine(dataclasses.replace(SETTINGS, **options)), Memory()
    for item in items:
        engine.feed(item)
    store.states = {name: engine.save(name) for name in engine.symbols}
    return store, engine


def resumed(store, *items, **options):
    return finished(*items, store=store, settings=dataclasses.replace(SETTINGS, **options))


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ({}, {"window": 60}),
        ({}, {"half_life": 40}),
        ({}, {"kernel": "multiscale"}),
        ({}, {"loss": "least-squares", "decays": [40]}),
        ({}, {"events": "auto"}),
        ({"decays": [0.05]}, {"decays": [0.02]}),
        ({"decays": [5], "refit": None, "min_events": 400}, {"decays": [40], "refit": None}),
        ({"events": "book"}, {"events": "sides"}),
        ({"events": "sides"}, {}),
        ({}, PAIR),
        (PAIR, {}),
        (PAIR | {"events": "book"}, {"groups": {"other": ("B", "A")}, "decays": [0.05]}),
    ],
    ids=str,
)
def test_under_other_options_a_stream_is_as_if_it_had_always_had_them(caplog, before, after):
    ticks = mixed(book("A", 1), book("B", 2))
    store, _ = saved([ticks], **before)
    service = resumed(store, **after)
    # Its refits are put off, so that the one fit is of the same window.
    always = Engine(service.engine.settings, deferred=True)
    always.feed(ticks)
    for name in always.symbols:
        state = always.save(name) | {"due": always.last_event_time(name)}
        always.load(name, state)
    always.flush()
    assert service.symbols == always.symbols
    for name in always.symbols:
        ours, theirs = service.engine.snapshot(name), always.snapshot(name)
        assert (ours.types, ours.events) == (theirs.types, theirs.events)
        assert ours.window_events == theirs.window_events
        assert ours.fit.model.decays == pytest.approx(theirs.fit.model.decays, rel=1e-3)
        assert ours.branching_ratio == pytest.approx(theirs.branching_ratio, abs=1e-3)
        assert ours.fit.model.baseline == pytest.approx(theirs.fit.model.baseline, rel=1e-2)
    assert ": kept " in caplog.text
    caplog.clear()
    resumed(store, **after)
    assert "kept" not in caplog.text


def test_a_longer_window_keeps_all_and_says_that_it_has_yet_to_fill(caplog):
    store, engine = saved([flow("A", 200)])
    service = resumed(store, window=600)
    old, new = engine.snapshot("A"), service.snapshot("A")
    assert (new.events, new.refits) == (old.events, old.refits + 1)
    assert new.window_events >= old.window_events
    assert "window_shortened" in new.flags
    assert service.trace("A", 1, 1).ratios[:-1] == engine.trace("A", 1, 1).ratios
    assert "'A': window 120.0 (now 600.0): kept all of the state" in caplog.text


def test_a_new_group_leaves_out_what_any_member_missed_and_other_symbols_alone():
    gap = [flow("A", 40), Outage(("A",)), flow("A", 40, start=60)]
    store, engine = saved([*gap, flow("B", 90, start=10, seed=1), flow("C")])
    service = resumed(store, **PAIR)
    fit = service.snapshot("pair").fit
    assert (fit.start - START) / SECOND == pytest.approx(10, abs=1)
    assert unobserved(fit) == pytest.approx(20, abs=1)
    assert service.snapshot("C").branching_ratio == engine.snapshot("C").branching_ratio


@pytest.mark.parametrize(
    ("options", "name", "events", "why"),
    [
        ({"events": "sides"}, "A", (0, 0), "whose new types only the ticks could tell"),
        (PAIR, "pair", (len(flow("A")), 0), "since none of 'B' were saved"),
    ],
)
def test_what_cannot_be_kept_is_named_and_the_checkpoint_is_set_aside(
    tmp_path, caplog, options, name, events, why
):
    with CheckpointFolder(tmp_path) as folder:
        folder.write(saved([flow("A")])[0].states)
        for _ in range(3):
            snapshot = resumed(folder, **options).snapshot(name)
    assert (snapshot.status, snapshot.events, snapshot.window_events) == ("warming_up", events, 0)
    assert why in caplog.text
    (aside,) = tmp_path.glob("*.before-change")
    Engine(SETTINGS).load("A", decode(aside.read_bytes())["A"])


@pytest.mark.parametrize("sample", sorted(SAMPLES.glob("streams-v1/*.checkpoint")), ids=str)
def test_every_released_state_carries_over_with_its_events_and_not_its_decays(sample):
    store = Memory()
    store.states = decode(sample.read_bytes())
    ((name, state),) = store.states.items()
    groups = {name: state["members"]} if state["members"] else {}
    settings = Settings(events="trades", window=50, decays=[33], min_events=20, groups=groups)
    snapshot = finished(store=store, settings=settings).snapshot(name)
    assert snapshot.fit.model.decays.tolist() == [33]
    assert snapshot.window_events > 20


def test_where_a_released_state_may_hide_given_decays_that_is_said(caplog):
    store = Memory()
    store.states = decode((SAMPLES / "streams-v1/multiscale.checkpoint").read_bytes())
    finished(store=store, settings=Settings(window=40, refit=None))
    assert "does not say whether --decay was given" in caplog.text


def test_a_damaged_state_is_refused_under_other_options_too():
    store, _ = saved([flow("A")])
    store.states["A"]["window.type"][:] = 9
    with pytest.raises(InputError, match=r"cannot resume.*'A' is damaged"):
        resumed(store, kernel="multiscale")


@pytest.mark.parametrize("edit", [{}, {"ratios.of_a_later_release": 0.0}, {"ratios.upper": None}])
def test_the_ratio_history_survives_also_with_a_column_more_or_less(edit):
    store, engine = saved([flow("A")])
    store.states["A"] = {
        k: v for k, v in (store.states["A"] | edit).items() if k not in edit or v == 0
    }
    past, found = engine.trace("A", 1, 1).ratios, resumed(store).trace("A", 1, 1).ratios
    assert len(past) > 5
    assert found == [p._replace(upper=None) if "ratios.upper" in edit else p for p in past]


def test_counters_start_from_0_after_a_restart_while_the_snapshot_counts_on():
    store, engine = saved(
        [flow("A"), TickBatch.of("A", START + 100 * SECOND + np.arange(99) * 10**7)]
    )
    after = flow("A", 5, start=150)
    service = resumed(store, after)
    assert (scrape(service)["events_total"], scrape(service)["bursts_total"]) == (len(after), 0)
    snapshot = service.snapshot("A")
    assert (snapshot.events, snapshot.bursts) == ((engine.totals.events + len(after),), 1)


def test_under_auto_a_first_trade_steps_no_counter_back_and_is_logged(caplog):
    quotes = TickBatch.of("A", flow("A").time, "quote")
    store, _ = saved([quotes[:300]], events="auto")
    metrics = scrape(resumed(store, quotes[300:], flow("A", 1, start=100)[:2], events="auto"))
    metrics.assert_adds_up(len(quotes) - 298)
    assert metrics["ticks_accepted_total"] == len(quotes) - 298
    assert metrics.by("type", "events_total") == {"trade": 2}
    assert "'A': a first trade came" in caplog.text


def test_a_failed_last_checkpoint_ends_the_command_with_1(tmp_path):
    require_program("mosquitto")
    options = ["--state", tmp_path, "--symbols=A*,B", "--symbols=C", "--max-ahead=5s"]
    with Broker() as broker, Served(broker.url("ticks/#"), *options) as service:
        publish(broker.port, messages(*(flow(name, 1) for name in ("AB", "B", "BB", "C"))))
        metrics = service.received(4 * len(flow("A", 1)))
        (tmp_path / "partial").mkdir()
        assert service.stop() == 1
    assert list(metrics.by("symbol", "model_ready")) == ["AB", "B", "C"]
    assert metrics.dropped == {"not_allowed": len(flow("A", 1))}
    assert f"the last checkpoint was not written to {tmp_path}: Is a dir" in service.lines[-1]


@pytest.mark.parametrize("last_fails", [False, True])
def test_so_does_that_of_a_source_that_keeps_its_own(last_fails):
    class Keeper(Script):
        def __init__(self):
            super().__init__()
            self.incidents = Counter(checkpoint_failed=1)

        def stop(self):
            self.incidents["checkpoint_failed"] += last_fails
            self.send(None)

    async def scenario():
        try:
            async with running(new_service([Keeper()])) as service:
                await until(lambda: service.ready)
        except OSError as error:
            return str(error)
        return ""

    assert ("last checkpoint was not written" in asyncio.run(scenario())) == last_fails


def test_real_symbols_displace_a_flood_of_names_and_not_each_other():
    junk = TickBatch.of([f"J{n}" for n in range(5000)], np.full(5000, START))
    thin = [flow("THIN", 2)[row : row + 1] for row in range(10)]
    items = [flow("OLD", 2), junk, junk, flow("BUSY", 2), *thin, flow("C", 2), flow("LAST", 2)]
    service = finished(*items, lossless=True, limits=Limits(max_symbols=4))
    assert service.symbols == ("BUSY", "C", "OLD", "THIN")
    assert service.snapshot("BUSY").events == (len(flow("A", 2)),)
    assert service.snapshot("THIN").events == (6,)
    assert_adds_up(service.engine.totals, sum(map(len, items)))


@pytest.mark.parametrize(
    ("limits", "kept"),
    [(Limits(max_symbols=2), ("C", "pair")), (Limits(symbols=["B", "D"]), ("D", "pair"))],
)
def test_a_restart_obeys_its_limits_and_keeps_the_busiest(caplog, limits, kept):
    sizes = {"A": 9, "C": 5, "D": 1, "E": 2}
    store, _ = saved([flow(name, seconds) for name, seconds in sizes.items()], **PAIR)
    service = finished(store=store, settings=dataclasses.replace(SETTINGS, **PAIR), limits=limits)
    assert service.symbols == tuple(store.states) == kept
    assert "forgot 2 saved symbols" in caplog.text

"""Checkpoints that earlier releases wrote. Run this module to write the present version's."""

import json
from pathlib import Path

import numpy as np
import pytest

from tests.engine.live.running import START, flow
from tickhawk.adapters.checkpoint import decode, encode, encoding
from tickhawk.engine import Engine, Settings
from tickhawk.engine.model.records import snapshot_record
from tickhawk.engine.stream import checkpoint
from tickhawk.engine.ticks import SECOND, Dropped, Outage, TickBatch

SAMPLES = Path(__file__).with_name("samples")
PRESENT = SAMPLES / f"file{encoding.VERSION}-state{checkpoint.VERSION}.checkpoint"
SETTINGS = Settings(
    events="trades", kernel="exp", window=30, refit=5, min_events=50, groups={"pair": ("A", "B")}
)


def pair(seconds, start=0):
    """B echoes A, which gives the likelihood one clear peak for any release to find."""
    leader = flow("A", seconds, start, seed=1)
    lags = np.random.default_rng(2).exponential(0.02 * SECOND, len(leader)).astype(np.int64)
    both = TickBatch.concatenate([leader, TickBatch.of("B", leader.time + lags)])
    return both[np.argsort(both.time)]


def engine_with_every_kind_of_state():
    """A fitted symbol in an outage, a fitted group, and a warming symbol that holds a tick."""
    engine = Engine(SETTINGS)
    for item in (
        flow("BTC/USD", 40),
        Outage(("BTC/USD",)),
        flow("BTC/USD", 10, start=45),
        Dropped("duplicate", 3, "BTC/USD"),
        Outage(("BTC/USD",)),
        pair(40),
        TickBatch.of("NEW", START + np.array([0, 0, SECOND, 1000 * SECOND])),
    ):
        engine.feed(item)
    return engine


def figures(engine):
    """What a user saw of each symbol."""
    keys = ("status", "events", "merged", "dropped", "refits", "window_events", "intensity")
    keys += ("baseline", "decays", "branching_ratio", "branching_ratio_interval")
    records = {name: snapshot_record(engine.snapshot(name)) for name in engine.symbols}
    return {name: {key: record[key] for key in keys} for name, record in records.items()}


def test_the_present_version_has_a_sample():
    assert PRESENT.exists()


@pytest.mark.parametrize("sample", sorted(SAMPLES.glob("*.checkpoint")), ids=lambda path: path.stem)
def test_a_sample_opens_whole_and_goes_on(sample):
    engine = Engine(SETTINGS)
    for name, state in decode(sample.read_bytes()).items():
        engine.load(name, state)
    expected, found = json.loads(sample.with_suffix(".json").read_text()), figures(engine)
    assert list(found) == ["BTC/USD", "NEW", "pair"]
    for name, record in expected.items():
        for key, value in record.items():
            wanted = value if key == "status" else pytest.approx(value)
            assert found[name][key] == wanted, (name, key)
    assert engine.totals.held == 1

    unbroken = engine_with_every_kind_of_state()
    for item in (flow("BTC/USD", 12, start=60), pair(12, start=41), flow("NEW", 3, start=2)):
        engine.feed(item)
        unbroken.feed(item)
    for name in engine.symbols:
        ours, theirs = engine.snapshot(name), unbroken.snapshot(name)
        assert (ours.events, ours.dropped) == (theirs.events, theirs.dropped)
        assert ours.intensity == pytest.approx(theirs.intensity, rel=1e-2)
    assert engine.snapshot("pair").refits > expected["pair"]["refits"]


if __name__ == "__main__":
    source = engine_with_every_kind_of_state()
    SAMPLES.mkdir(exist_ok=True)
    with PRESENT.open("xb") as file:
        file.writelines(encode({name: source.save(name) for name in source.symbols}))
    PRESENT.with_suffix(".json").write_text(json.dumps(figures(source), indent=1) + "\n")

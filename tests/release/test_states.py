"""Streams that an earlier release saved at awkward moments go on as they did under it.

Run this module with a release's Python to write the samples of its version of the state.
"""

import dataclasses
import json
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

from tests.release import answers
from tests.release.answers import EXP, GROUP, SIDES
from tests.release.inputs import BOOK, SECOND, START, at, clustered, rush
from tests.release.record import write
from tickhawk.adapters.checkpoint import decode, encode
from tickhawk.engine import Dropped, Engine, InputError, Outage, Settings

SAMPLES = Path(__file__).parents[1] / "adapters" / "samples"
USUAL = {"window": 40, "refit": 15, "min_events": 60, "horizons": (1, 10)}


class Case(NamedTuple):
    options: dict
    before: list
    after: list
    """The first item is short, so that it meets the state as it was saved."""


def plain(options, **ticks):
    """Saved when the window has rolled, so that events before it still excite."""
    after = [clustered(2, 2, start=100, **ticks), clustered(3, 30, start=102, **ticks)]
    return Case(options, [clustered(1, 100, **ticks)], after)


def cases():
    past, rest = clustered(1, 100), clustered(3, 30, start=102)
    gaps = [clustered(1, 70), Outage(), clustered(4, 10, start=75), Outage()]
    gaps += [Dropped("duplicate", 3, "X"), clustered(5, 10, start=90)]
    return {
        "multiscale": plain({}),
        "six-types": plain({"events": "book", "decays": [2, 20]}, types=BOOK, rate=4),
        "group": plain(EXP | SIDES | GROUP, symbols=("X", "Y"), rate=3),
        "slow-decay": Case(
            {"decays": [0.05, 20]},
            [clustered(step, 20, start=20 * step, rate=1.3**step) for step in range(5)],
            [clustered(2, 2, start=100, rate=4), clustered(3, 30, start=102, rate=5)],
        ),
        "exp-link": plain(EXP | SIDES | {"link": "exp", "decays": [20]}),
        "sigmoid-link": plain({"link": "sigmoid", "ceiling": 100, "decays": [2, 20]}),
        "half-life": plain(SIDES | {"half_life": 20}),
        "frozen": plain(EXP | {"refit": None}),
        "no-diagnostics": plain(EXP | SIDES | {"diagnostics": False, "loss": "least-squares"}),
        "warming-up": Case(
            SIDES, [clustered(1, 8), at(8, 8)], [at(8, 9), clustered(2, 40, start=9)]
        ),
        # The tick at 145 s is over a window ahead. With the outage, the window survives it.
        "held": Case(
            EXP,
            [past, Outage(start=START + 110 * SECOND, end=START + 130 * SECOND), at(145)],
            [at(145, 145.1), clustered(3, 30, start=146)],
        ),
        "outages": Case(SIDES, [*gaps, Outage()], [at(101), rest]),
        "burst-rising": Case(EXP, [past, rush(100)[:30]], [rush(100)[30:], rest]),
        "burst-fading": Case(EXP, [past, rush(100), at(101.02, 101.05)], [at(101.5), rest]),
        "burst": Case(EXP, [past, rush(100)[:100]], [rush(100)[100:], rest]),
        # Two too-late ticks speak against the one at 104 s, and the third takes it back.
        "doubted": Case(EXP, [past, at(104, 100.1, 100.2)], [at(100.3, 100.4), rest]),
    }


CASES = cases()


def stored(engine, name):
    """Figures that a later release may work out in another way, but must load as they were."""
    snapshot = engine.snapshot(name)
    parts = {"assessment": snapshot.fit and snapshot.fit.assessment, "all_health": snapshot.health}
    return {
        **{key: _known(part) for key, part in parts.items() if part},
        "quantiles": [
            list(map(list, (one.quantiles or {}).values())) for one in snapshot.forecasts
        ],
        "before": list(engine.intensity(name, snapshot.last_event_time).values()),
    }


def _known(result):
    values = {key: value for key, value in dataclasses.asdict(result).items() if value is not None}
    if "covariance" in values:
        values["covariance"] = values["covariance"][0]  # One row shows the order, and is short.
    return {key: np.nan_to_num(value, nan=-1).tolist() for key, value in values.items()}


def going_on(case, sample):
    """The stream as it is loaded, after its next few ticks, and after all of them."""
    engine = Engine(Settings(**USUAL | case.options))
    ((name, state),) = decode(sample.read_bytes()).items()
    engine.load(name, state)
    fit = engine.snapshot(name).fit
    loaded = {"fits": [answers.of_fit(fit)] if fit else [], "counts": answers.counts(engine)}
    return {
        "loaded": loaded | answers.figures(engine) | stored(engine, name),
        "soon": answers.follow(engine, case.after[:1]),
        "later": answers.follow(engine, case.after[1:]),
    }


@pytest.mark.parametrize("name", CASES)
def test_a_saved_stream_goes_on_as_it_did(name):
    case, samples = CASES[name], sorted(SAMPLES.glob(f"streams-v*/{name}.checkpoint"))
    assert samples
    for sample in samples:
        released = json.loads(sample.with_name("answers.json").read_text())[name]
        for stage, present in going_on(case, sample).items():
            assert answers.differences(released[stage], present, case.options) == [], stage


def version_1(name):
    (state,) = decode((SAMPLES / "streams-v1" / f"{name}.checkpoint").read_bytes()).values()
    return state


@pytest.mark.parametrize(
    ("name", "decays"),
    [
        ("multiscale", [2, 20]),
        ("burst", [20]),
        ("slow-decay", []),
        ("slow-decay", [0.05, 30]),
        ("exp-link", []),
    ],
)
def test_version_1_is_refused_under_other_decays(name, decays):
    engine = Engine(Settings(**USUAL | CASES[name].options | {"decays": decays}))
    with pytest.raises(InputError, match=r"other model options: decays \[.*\] \(now \["):
        engine.load("X", version_1(name))


@pytest.mark.parametrize("name", ["burst-fading", "held", "multiscale", "outages"])
def test_version_1_keeps_what_no_figure_shows_at_once(name):
    old, engine = version_1(name), Engine(Settings(**USUAL | CASES[name].options))
    engine.load("X", old)
    new = engine.save("X")
    assert new["burst.until"] == old["head.burst_until"]
    assert new["burst.lull_events"] == old["head.lull_events"]
    assert new["window.has_history"] != old["head.uncut"]
    assert new["fit.iterations"] == old["fit.iterations"]
    assert engine._streams["X"].tracker.head.holding == old["head.holding"]
    np.testing.assert_array_equal(new["intensity.before"], old["tally.before"])


def write_samples():
    record = {}
    for name, case in CASES.items():
        engine = Engine(Settings(**USUAL | case.options))
        for item in case.before:
            engine.feed(item)
        (symbol,) = engine.symbols
        state = engine.save(symbol)
        sample = SAMPLES / f"streams-v{state['version']}" / f"{name}.checkpoint"
        sample.parent.mkdir(exist_ok=True)
        with sample.open("xb") as file:
            file.writelines(encode({symbol: state}))
        record[name] = going_on(case, sample)
    write(sample.with_name("answers.json"), record)


if __name__ == "__main__":
    write_samples()

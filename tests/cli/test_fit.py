"""`tickhawk fit`, as its user sees it."""

import re

import numpy as np
import pytest

from tests.cli.ticks import EXP, MODEL, RATIO, SECONDS, START, market
from tests.market_data import market_file
from tickhawk import engine
from tickhawk.engine.model.flags import FLAG_MEANINGS

CONTRACT = (
    "symbol kernel types events duration_seconds baseline decays weights log_likelihood "
    "branching_ratio branching_ratio_interval branching_ratio_adjusted ks_statistic flags "
    "branching_ratio_floor branching_ratio_by_scale"
)


def test_json_recovers_the_model_and_equals_the_librarys_fit(cli, market_csv):
    path, counts = market_csv
    records = cli("fit", path, *EXP, "--json").records
    fits = engine.fit(market()[0], engine.Settings(kernel="exp", events="sides"))
    assert {record["symbol"]: record["events"] for record in records} == counts
    for record in records:
        assert None not in [record[name] for name in CONTRACT.split()]
        assert record["log_likelihood"] == fits[record["symbol"]].log_likelihood
        assert record["duration_seconds"] == pytest.approx(SECONDS, abs=3)
        np.testing.assert_allclose(record["weights"], MODEL.weights, atol=0.07)
        low, high = record["branching_ratio_interval"]
        assert low < RATIO < high


def test_the_table_shows_what_json_holds(cli, market_csv):
    arguments = ("fit", market_csv[0], *EXP, "--symbols", "AAA")
    (record,), text = cli(*arguments, "--json").records, cli(*arguments).out
    low, high = record["branching_ratio_interval"]
    figures = record["branching_ratio_floor"], record["branching_ratio"], low, high
    assert re.search("{:.3f} to {:.3f} +{:.3f} to {:.3f}".format(*figures), text)
    assert f"decay {record['decays'][0]:.6g} a second" in text
    (sells,) = (line.split() for line in text.splitlines() if line.startswith("sell"))
    assert sells[-2:] == [f"{weight:.3f}" for weight in record["branching_matrix"][1]]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--events book", FLAG_MEANINGS["empty_type"]),
        ("--decay 1,100", "2 time scales, from 0.01 s to 1 s"),
        ("--kernel nonparametric", "steps, on lags up to"),
        ("--link exp --decay 100", "intercept"),
        ("--group PAIR=AAA,BBB --kernel exp", "AAA:trade  BBB:trade"),
    ],
)
def test_each_kind_of_model_has_its_table(cli, market_csv, options, words):
    assert words in cli("fit", market_csv[0], "--diagnostics", "off", *options.split()).out


def test_what_is_left_out_is_said(cli, market_csv, tmp_path):
    path = tmp_path / "ticks.csv"
    path.write_text(market_csv[0].read_text() + f"{START},RARE,buy\nsoon,AAA,buy\n")
    outcome = cli("fit", path, *EXP, "--json", "--on-error", "skip")
    assert [record["symbol"] for record in outcome.records] == ["AAA", "BBB"]
    events = sum(map(sum, market_csv[1].values())) + 1
    for words in ("left out RARE", "1 malformed", f"make {events:,} events"):
        assert words in outcome.err
    assert "nothing to fit" in cli("fit", path, "--on-error", "skip", "--symbols", "RARE").error


def test_a_rolling_option_is_refused(cli, market_csv):
    assert "--window" in cli("fit", market_csv[0], "--window", "5m").error


def test_ticks_without_a_side_are_told_of(cli, market_csv, tmp_path):
    path = tmp_path / "ticks.csv"
    path.write_text(market_csv[0].read_text() + f"{START + 1},AAA,\n{START + 2},AAA,\n")
    assert "2 ticks have no side" in cli("fit", path, *EXP).err


def test_too_few_events_and_no_time_are_told_apart(cli, tmp_path):
    path = tmp_path / "ticks.csv"
    path.write_text(f"time\n{START}\n")
    assert "needs 3 events; the busiest symbol has 1" in cli("fit", path).error
    thinned = market_file("websocket/full_channel_messages.json")
    assert "no outage; the busiest symbol has 52" in cli("fit", thinned).error

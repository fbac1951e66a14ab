"""`simulate`, and the options of `fit` and `replay` that choose an estimator."""

import json
import shlex
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from tickhawk.adapters.checkpoint import CheckpointFolder
from tickhawk.adapters.origins import read_fits
from tickhawk.engine import Engine, Model, Settings, simulate

ONE = ("--baseline", 0.5, "--decay", 5, "--weights", 0.6, "--seed", 1)
QUICK = ("--kernel", "exp", "--diagnostics", "off", "--json")


@pytest.fixture
def flow(cli, tmp_path):
    assert cli("simulate", *ONE, "--out", tmp_path / "flow.csv").status == 0
    return tmp_path / "flow.csv"


def test_stdout_is_the_file_and_a_seed_settles_it(cli, flow):
    assert cli("simulate", *ONE).out == flow.read_text()
    unseeded = cli("simulate", *ONE[:-2])
    seed = unseeded.err.split("--seed ")[1].split()[0]
    assert cli("simulate", *ONE[:-1], seed).out == unseeded.out != flow.read_text()


@pytest.mark.parametrize(
    ("types", "suffix"),
    [
        ("trade", ".csv"),
        ("event", ".csv"),
        ("buy,sell", ".jsonl"),
        ("buy,sell,add_bid,add_ask,cancel_bid,cancel_ask", ".parquet"),
        ("A:buy,A:sell,B:buy,B:sell", ".csv"),
        ("news,orders,fills", ".csv"),
    ],
)
def test_replay_reads_the_types_back(cli, tmp_path, types, suffix):
    names = tuple(types.split(","))
    baseline, weights = np.arange(1, len(names) + 1), np.eye(len(names)) / 2
    outcome = cli(
        *("simulate", "--types", types, "--baseline", baseline.tolist(), "--decay", 9),
        *("--weights", weights.tolist(), "--duration", "1m", "--seed", 1),
        *("--out", tmp_path / f"with space{suffix}"),
    )
    command = shlex.split(outcome.err.split("with their types: tickhawk ")[1])
    (record,) = cli(*command, *QUICK).records
    model = Model.of(baseline=baseline, decays=9, weights=weights)
    assert record["events"] == simulate(model, 60, seed=1).counts[0].tolist()
    assert [name.removesuffix(":trade") for name in record["types"]] == list(names)


@pytest.mark.parametrize("kernel", ["exp", "multiscale", "nonparametric"])
def test_paths_from_a_saved_fit_fit_alike(cli, flow, tmp_path, kernel):
    saved, paths = tmp_path / "fit.json", tmp_path / "paths.csv"
    (original,) = cli("fit", flow, "--kernel", kernel, "--json").records
    saved.write_text(json.dumps([original], indent=2), encoding="utf-16")
    assert (
        cli("simulate", "--from-fit", saved, "--paths", 3, "--seed", 2, "--out", paths).status == 0
    )
    records = cli("fit", paths, "--kernel", kernel, *QUICK[2:]).records
    assert [record["symbol"] for record in records] == ["SIM-0", "SIM-1", "SIM-2"]
    ratios = [record["branching_ratio"] for record in records]
    assert np.mean(ratios) == pytest.approx(original["branching_ratio"], abs=0.06)


def test_fits_saved_as_version_1_stay_readable(cli, flow):
    sample = Path(__file__).parents[1] / "adapters" / "samples" / "fit-v1.jsonl"
    records = [json.loads(line) for line in sample.read_text().splitlines()]
    origins = read_fits(str(sample))
    assert list(origins) == ["SIDES", "SIGMOID", "STEPS"]
    for record in records:
        model = origins[record["symbol"]].model
        assert (model.link, model.weights.tolist()) == (record["link"], record["weights"])
    assert cli("simulate", "--from-fit", sample, "--duration", "1m").status == 0
    assert cli("fit", flow, *QUICK).records[0].keys() >= records[0].keys()


@pytest.mark.parametrize(("loss", "method"), [("likelihood", "em"), ("least-squares", "newton")])
def test_a_fit_names_its_estimator(cli, flow, loss, method):
    (record,) = cli("fit", flow, *QUICK, "--loss", loss, "--method", method).records
    assert (record["version"], record["loss"], record["method"]) == (1, loss, method)


def test_paths_go_on_from_a_checkpoint(cli, tmp_path):
    engine = Engine(Settings(kernel="exp", diagnostics=False, refit=600))
    engine.feed(simulate(Model.of(baseline=0.5, decays=5, weights=0.6), 900, seed=1).ticks("A"))
    engine.update("A", 900 * 10**9 + np.arange(1, 30))
    engine.update("COLD", 5)
    with CheckpointFolder(tmp_path) as folder:
        folder.write({name: engine.save(name) for name in engine.symbols})
        outcome = cli(
            "simulate", "--from-state", tmp_path, "--paths", 200, "--duration", 1, "--seed", 3
        )
    assert "warming up" in outcome.err
    model = engine.snapshot("A").fit.model
    run = simulate(model, 1, paths=200, seed=3, state=engine.state("A"))
    assert run.counts.mean() > 20
    times = pl.read_csv(outcome.out.encode())["time"].to_numpy()
    assert np.array_equal(times, run.ticks("A", engine.last_event_time("A") + 1).time)


def test_the_baseline_moves_from_the_given_start(cli):
    knots = ("--baseline-at", "1m=0", "--baseline-at", "1m=5")
    outcome = cli(
        "simulate", *ONE[2:], *knots, "--duration", "2m", "--start", "2030-01-01T01:00+01:00"
    )
    times = pl.read_csv(outcome.out.encode())["time"].to_numpy().astype("datetime64[ns]")
    assert set(times.astype("datetime64[m]")) == {np.datetime64("2030-01-01T00:01")}


def test_a_symbol_stays_text_in_a_spreadsheet(cli):
    assert ",'=SUM(A1),trade" in cli("simulate", *ONE, "--symbol", "=SUM(A1)", "--duration", 60).out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((), "needs a model"),
        ((*ONE, "--decay", 2), "1 × 1 × 2"),
        ((*ONE[:2], "--decay", -2, "--weights", 0.5), "decays[0] is -2.0"),
        ((*ONE, "--weights", -0.5), "at least 0"),
        ((*ONE, "--link", "sigmoid"), "go together"),
        ((*ONE, "--weights", 1.4, "--max-events", 9999), "explosive"),
        ((*ONE, "--from-state", "folder"), "one way"),
        ((*ONE, "--out", "flow.txt"), "must end in"),
        ((*ONE, "--start", "2300-01-01"), "1938 to 2223"),
        (("--from-state", "nowhere"), "holds no checkpoint"),
    ],
)
def test_mistakes_are_named_and_leave_no_file(cli, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    assert message in cli("simulate", "--out", "flow.csv", *arguments).error
    assert not list(tmp_path.iterdir())


GOOD = '{"symbol": "A", "baseline": [1], "decays": [1], "weights": [[[0.5]]]}'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        (f"{GOOD}\ntime,symbol", "line 2, is not a JSON object"),
        (f'{GOOD}\n\n{{"symbol": "B"}}', "line 3, is not a fit to simulate: it has no baseline"),
        (GOOD.replace("[1]", '["x"]'), "not numbers"),
        (GOOD.replace("0.5", "-1"), "weights[0][0][0] is -1.0"),
        (GOOD.replace("{", '{"version": 2, '), "has version 2, and this release reads 1"),
        (GOOD, "has no model of 'B'; it has A"),
    ],
)
def test_a_bad_saved_fit_is_named(cli, tmp_path, text, message):
    (tmp_path / "fit.json").write_text(text)
    assert message in cli("simulate", "--from-fit", tmp_path / "fit.json", "--symbol", "B").error


def test_fit_writes_background_probabilities(cli, flow, tmp_path):
    (record,) = cli(
        "fit", flow, *QUICK, "--method", "em", "--background", tmp_path / "b.csv"
    ).records
    table = pl.read_csv(tmp_path / "b.csv")
    assert table["time"].equals(pl.read_csv(flow)["time"])
    expected = record["baseline"][0] * record["duration_seconds"]
    assert table["background"].sum() == pytest.approx(expected, rel=1e-3)
    assert "also an input" in cli("fit", flow, "--background", flow).error
    assert "add up" in cli("fit", flow, "--link", "exp", "--background", tmp_path / "c.csv").error


@pytest.mark.parametrize("link", [("exp",), ("sigmoid", "--ceiling", 4)])
def test_inhibition_is_recovered_and_no_branching_ratio_published(cli, tmp_path, link):
    path, model = tmp_path / "calm.csv", ("--decay", 2, "--link", *link)
    cli("simulate", "--baseline", 0.5, "--weights", -0.4, *model, "--seed", 1, "--out", path)
    (fitted,) = cli("fit", path, *model, "--loss", "logistic", "--json").records
    assert fitted["weights"][0][0][0] == pytest.approx(-0.4, abs=0.06)
    (replayed,) = cli(
        "replay", path, *model, "--loss", "logistic", "--refit", "5m", "--json"
    ).records
    assert fitted["branching_ratio"] is replayed["branching_ratio"] is None
    assert replayed["refits"] > 10
    assert replayed["ks_statistic"] < 0.03

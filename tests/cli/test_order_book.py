"""Quotes, prices and context through the commands."""

import csv

import numpy as np
import polars as pl
import pytest

from tests.engine.books import as_tables, orders, quote_events
from tests.market_data import market_file
from tickhawk.engine import TickBatch
from tickhawk.engine.ticks import BOOK
from tickhawk.replay import ReadOptions, read

ROLLING = ("--window", "30s", "--refit", "5s", "--kernel", "exp")
AMZN = "lobster/LOBSTER*AMZN*.zip"


def write_tables(folder, trades, quotes, sides=True):
    side = {"side": np.array(["", "buy", "sell"])[trades.side]} if sides else {}
    tables = {
        "quotes": {"time": quotes.time, **{name: getattr(quotes, name) for name in BOOK}},
        "trades": {"time": trades.time, "price": trades.price, "size": trades.size, **side},
    }
    for name, columns in tables.items():
        pl.DataFrame(columns).with_columns(symbol=pl.lit("X")).write_csv(folder / f"{name}.csv")
    return folder / "quotes.csv", folder / "trades.csv"


@pytest.fixture(scope="module")
def tables():
    return as_tables(orders(1, 90))


@pytest.mark.parametrize("command", ["fit", "replay"])
@pytest.mark.parametrize("events", ["book", "price"])
def test_two_tables_give_the_events(cli, tmp_path, tables, command, events):
    files = write_tables(tmp_path, *tables, sides=False)
    result = cli(command, *files, "--events", events, "--kernel", "exp", "--json")
    (record,) = result.records
    right = quote_events(*tables)[events == "price"]
    assert record["events"] == np.bincount([type for _, type in right]).tolist()
    inferred = len(tables[0]) * (events == "book")
    assert record["book"]["inferred_sides"] == inferred
    assert result.err.count("given one from the quotes") == bool(inferred)
    assert not record.get("rejected")


@pytest.mark.parametrize("command", ["fit", "replay", "report"])
@pytest.mark.parametrize(
    ("events", "columns", "line"),
    [
        ("book", ["time", "price", "side"], "--events book needs single orders, or quotes"),
        (
            "price",
            ["time", "side"],
            "--events price needs a bid and an ask, or trades with a price",
        ),
        ("price", ["time", "price"], "those of the last trade's price"),
    ],
)
def test_one_line_says_what_the_source_lacks(
    cli, tmp_path, monkeypatch, tables, command, events, columns, line
):
    monkeypatch.chdir(tmp_path)
    pl.read_csv(write_tables(tmp_path, *tables)[1]).select(columns).write_csv("X.csv")
    result = cli(command, "X.csv", "--events", events, "--kernel", "exp")
    assert " ".join(result.err.split()).count(line) == 1
    assert "--events all" not in result.err


def test_the_gain_and_the_variance_reach_json_rows_metrics_and_the_report(cli, tmp_path, tables):
    options = (*write_tables(tmp_path, *tables), "--events", "price", "--context")
    (fitted,) = cli("fit", *options, "--kernel", "exp", "--json").records
    assert fitted["context"]["tables"]["age"]
    assert 0 < fitted["price_variances"]["1.0"] < fitted["price_variances"]["10.0"]
    options += (*ROLLING, "--min-events", "50")
    (record,) = cli("replay", *options, "--json", "--out", tmp_path / "rows.csv").records
    assert [score["horizon"] for score in record["price_variance_scores"]][:2] == [1, 10]
    *_, last = csv.DictReader((tmp_path / "rows.csv").read_text().splitlines())
    assert float(last["context_gain"]) == pytest.approx(record["context_gain"], abs=0.03)
    assert float(last["price_variance_1s"]) == pytest.approx(fitted["price_variances"]["1.0"], 0.7)
    printed = cli("replay", *options, "--out", tmp_path / "rows.om").out
    assert "Variance of the price" in printed
    assert "from context" in printed
    metrics = (tmp_path / "rows.om").read_text()
    assert 'tickhawk_context_gain{symbol="X"}' in metrics
    assert "tickhawk_forecast_price_variance{" in metrics
    cli("report", *options, "-o", tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    for title in ("Context: imbalance", "Context: spread", "Context: age", "Variance of the price"):
        assert title in page


def test_amzn_as_two_tables(cli, tmp_path):
    ticks = TickBatch.concatenate(list(read([market_file(AMZN)], ReadOptions(book=True))))
    options = (
        *write_tables(tmp_path, *as_tables(ticks)),
        "--kernel",
        "exp",
        "--diagnostics",
        "off",
    )
    for events, right in (
        ("book", [3996, 4187, 12830, 14539, 8986, 8826]),
        ("price", [13200, 13401]),
    ):
        assert cli("fit", *options, "--events", events, "--json").records[0]["events"] == right


def test_amzn_keeps_its_own_orders_and_gains_from_its_book(cli):
    options = ("--events", "book", "--context", "--diagnostics", "off", "--json")
    (record,) = cli("replay", market_file(AMZN), *options).records
    assert record["events"] == [3996, 4187, 12994, 14851, 9118, 9133]
    assert record["context_gain"] > 0.22
    assert record["ks_statistic"] < 0.025

"""`tickhawk replay`, as its user sees it."""

import json
import os
import re
import signal
import socket

import polars as pl
import pytest

from tests.brokers import free_port
from tests.cli.process import Process
from tests.cli.ticks import EXP, RATIO, SECONDS, START, TIES, write_market
from tests.market_data import market_file
from tests.prometheus import get
from tickhawk.engine.model.flags import FLAG_MEANINGS

CONTRACT = (
    "symbol types events merged late rejected excluded refits branching_ratio scored_events "
    "log_likelihood_per_event ks_statistic"
)


def test_json_has_the_counts_the_estimate_and_the_scores(cli, market_csv):
    path, counts = market_csv
    records = cli("replay", path, *EXP, "--json").records
    assert {record["symbol"]: record["events"] for record in records} == counts
    for record in records:
        assert None not in [record[name] for name in CONTRACT.split()]
        assert record["types"] == ["buy", "sell"]
        assert (record["merged"], record["late"], record["rejected"]) == (TIES, 0, 0)
        assert record["scored_events"] == sum(record["events"]) - 200
        assert record["branching_ratio"] == pytest.approx(RATIO, abs=0.06)
        assert record["ks_statistic"] < 0.05


def test_a_real_day_of_the_book(cli, tmp_path):
    out = tmp_path / "out.csv"
    options = ("--events", "book", "--refit", "30m", "--diagnostics", "off", "--out", out)
    outcome = cli("replay", market_file("lobster/AMZN*"), *options)
    assert "3,996 buy, 4,187 sell, 12,994 add_bid" in outcome.out
    assert "LOBSTER" in outcome.err
    assert pl.read_csv(out)["branching_ratio"].is_between(0.5, 1.5).sum() == 13


def test_the_table_shows_what_json_holds(cli, market_csv):
    text = cli("replay", market_csv[0], *EXP).out
    for record in cli("replay", market_csv[0], *EXP, "--json").records:
        rows = [line.split() for line in text.splitlines() if line.startswith(record["symbol"])]
        cells = {cell for row in rows for cell in row}
        figures = [record["branching_ratio"], *record["branching_ratio_interval"]]
        assert {f"{figure:.3f}" for figure in (*figures, record["ks_statistic"])} <= cells
        assert {"exp", "30m", f"{sum(record['events']):,}"} <= cells
        assert f"{record['forecast_scores'][0]['ewma']:.4g}" in cells


def test_flags_and_warming_up_are_put_in_words(cli, market_csv):
    assert FLAG_MEANINGS["empty_type"] in cli("replay", market_csv[0], "--events", "book").out
    warming = ("replay", market_csv[0], "--min-events", "5000")
    assert "Warming up at the end (AAA, BBB): a fit needs 5000" in cli(*warming).out
    record = cli(*warming, "--json").records[0]
    assert (record["branching_ratio"], record["ks_statistic"], record["refits"]) == (None, None, 0)


@pytest.mark.parametrize("suffix", [".csv", ".jsonl", ".parquet"])
def test_out_has_a_row_for_each_symbol_and_refit(cli, market_csv, tmp_path, suffix):
    out = tmp_path / f"rows{suffix}"
    records = cli("replay", market_csv[0], *EXP, "--json", "--out", out).records
    rows = {".csv": pl.read_csv, ".jsonl": pl.read_ndjson, ".parquet": pl.read_parquet}[suffix](out)
    for record in records:
        own = rows.filter(symbol=record["symbol"])
        assert len(own) == record["refits"] > 5
        assert own["time"].diff().drop_nulls().unique().to_list() == [30 * 10**9]
        assert own["branching_ratio"][-1] == record["branching_ratio"]


def test_speed_serving_and_streaming_change_no_byte(cli, market_csv, tmp_path):
    def output(*options):
        out = tmp_path / "rows.jsonl"
        outcome = cli("replay", market_csv[0], *EXP, "--json", "--out", out, *options)
        return outcome.records, out.read_bytes()

    flat_out = output()
    assert output("--speed", SECONDS * 3) == flat_out
    assert output("--listen", "127.0.0.1:0", "--order", "file") == flat_out


def test_dropped_ticks_are_counted_and_explained(cli, tmp_path):
    path = tmp_path / "ticks.csv"
    path.write_text("time\n" + "".join(f"{START + n * 10**9}\n" for n in range(300)) + "soon\n")
    assert "line 302" in cli("replay", path).error
    outcome = cli("replay", path, "--events", "sides", "--on-error", "skip", "--json")
    (record,) = outcome.records
    assert (record["rejected"], record["dropped"]) == (301, {"malformed": 1, "unknown_side": 300})
    assert "300 ticks have no side" in outcome.err


def test_ticks_that_are_no_events_are_excluded_and_only_faulty_ones_rejected(cli, tmp_path):
    kinds = ["snapshot"] * 3 + ["add"] * 4 + ["trade"] * 5
    rows = [f"{START + n * 10**9},{kind}" for n, kind in enumerate(kinds)]
    rows += [rows[-1], f"{START},trade", "soon,trade", "later,trade"]
    path = tmp_path / "ticks.csv"
    path.write_text("\n".join(["time,kind", *rows, ""]))
    replay = ("replay", path, "--events", "trades", "--on-error", "skip", "--order", "file")
    (record,) = cli(*replay, "--json").records
    fates = [record[name] for name in ("events", "merged", "late", "rejected", "excluded")]
    assert fates == [[5], 1, 1, 2, 7]
    assert "4 filtered, 3 snapshot 1 late, 2 malformed" in " ".join(cli(*replay).out.split())


def test_a_drop_of_no_symbol_is_not_lost(cli, market_csv, tmp_path):
    path = tmp_path / "ticks.csv"
    path.write_text(market_csv[0].read_text() + "soon,,buy\n")
    outcome = cli("replay", path, "--on-error", "skip", "--refit", "off", "--json")
    assert [record["rejected"] for record in outcome.records] == [0, 0]
    assert "no symbol shown: 1 malformed" in outcome.err


def test_symbols_stay_text_on_the_screen(cli, tmp_path):
    write_market(tmp_path / "ticks.csv", ("[red]A:smile:", "B\x1b[2J"))
    text = cli("replay", tmp_path / "ticks.csv", *EXP, "--refit", "off").out
    assert ("[red]A:smile:" in text, r"B\x1b[2J" in text, "\x1b" in text) == (True, True, False)


def test_the_table_lists_only_the_busiest_of_many_symbols(cli, tmp_path):
    rows = (f"{START + n},S{symbol:02}\n" for symbol in range(45) for n in range(symbol + 1))
    (tmp_path / "ticks.csv").write_text("time,symbol\n" + "".join(rows))
    text = cli("replay", tmp_path / "ticks.csv").out
    assert ("S05" in text, "S04" in text, "40 busiest of 45" in text) == (True, False, True)
    assert len(cli("replay", tmp_path / "ticks.csv", "--json").records) == 45


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("", "Missing argument"),
        ("missing.csv", "missing.csv"),
        ("ticks.csv --out ticks.csv", "also an input"),
        ("*.csv --out ./ticks.csv", "also an input"),
        ("ticks.csv --out no/rows.csv", "folder does not exist"),
        ("ticks.csv --out rows.txt", "must end in"),
        ("ticks.csv --speed 0", "above 0"),
        ("ticks.csv --kernel nonparametric --out rows.csv", "whole-file fits only"),
        ("ticks.csv --to 127.0.0.1/ticks", "--to takes a URL"),
        ("ticks.csv --to mqtt://127.0.0.1:{closed}/ticks --out rows.csv", "cannot connect"),
        ("ticks.csv --listen 127.0.0.1:{taken} --out rows.csv", "cannot listen"),
    ],
)
def test_a_mistake_is_one_line_and_changes_no_file(
    cli, market_csv, tmp_path, monkeypatch, arguments, cause
):
    monkeypatch.chdir(tmp_path)
    ticks = market_csv[0].read_bytes()
    (tmp_path / "ticks.csv").write_bytes(ticks)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        line = arguments.format(closed=free_port(), taken=taken.getsockname()[1])
        assert cause in cli("replay", *line.split()).error
    assert (os.listdir(), (tmp_path / "ticks.csv").read_bytes()) == (["ticks.csv"], ticks)


@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_it_serves_while_it_plays_and_a_signal_leaves_no_file(market_csv, tmp_path, number, status):
    options = ("--speed", "1", "--listen", "127.0.0.1:0", "--out", tmp_path / "rows.parquet")
    with Process("replay", market_csv[0], *EXP, *options) as replay:
        url = replay.url
        replay.until(lambda: b'tickhawk_events_total{symbol="AAA"' in get(f"{url}/metrics"))
        assert get(f"{url}/readyz")
        assert replay.wait(number) == status
    assert re.search(r"error: (interrupted|terminated)\n\Z", replay.err)
    assert ("Traceback" in replay.err, replay.out, os.listdir(tmp_path)) == (False, "", [])


def test_stdin_is_read_and_a_terminal_gets_a_progress_bar(cli, market_csv):
    with Process("replay", "-", *EXP, "--json", terminal=(80, 24)) as replay:
        replay.process.stdin.write(market_csv[0].read_bytes())
        replay.process.stdin.close()
        assert replay.wait() == 0
    assert re.search(r"Replaying.*\d%", replay.out)
    from_file = cli("replay", market_csv[0], *EXP, "--json")
    assert "Replaying" not in from_file.err
    assert [json.loads(line) for line in re.findall("{.*}", replay.out)] == from_file.records

import html
import json
import re

import numpy as np
import pytest

from tests.browser import open_browser
from tickhawk.engine import Model, simulate

START = 1_700_006_400 * 10**9
ODD = '<img src=x onerror="window.injected=1"></script><b>&amp;'
TWO_SIDES = Model.of(
    baseline=[0.4, 0.3], decays=20.0, weights=[[0.5, 0.0], [0.3, 0.2]], types=("buy", "sell")
)
CHARTS = [
    "Intensity",
    "Branching ratio through time",
    "Kernel shapes",
    "Branching matrix",
    "Residuals",
    "Spectrum",
    "Observed against expected counts",
]
QUICK = ("--kernel", "exp", "--refit", "5m")


def write_ticks(path, seconds_by_symbol):
    lines = ["time,symbol,side"]
    for seed, (symbol, seconds) in enumerate(seconds_by_symbol.items()):
        ticks = simulate(TWO_SIDES, seconds, seed=seed).ticks(symbol, START)
        name = symbol.replace('"', '""')
        pairs = zip(ticks.time, ticks.side, strict=True)
        lines += [f'{time},"{name}",{"buy" if side == 1 else "sell"}' for time, side in pairs]
    path.write_text("\n".join(lines) + "\n")
    return path


def make_report(cli, path, *options):
    """The page's text, and its figures by title."""
    out = path.with_suffix(".html")
    outcome = cli("report", path, "-o", out, *options)
    assert outcome.status == 0, outcome.err
    body = out.read_text(encoding="utf-8").partition("<body>")[2].partition("<script>")[0]
    chart = r"<h3>([^<]*)</h3><p>[^<]*</p><figure><script[^>]*>([^<]*)</script>"
    figures = {title: json.loads(text)["data"] for title, text in re.findall(chart, body)}
    return html.unescape(re.sub(r"<script.*?</script>|<[^>]*>", " ", body)), figures


def curve(figures, title, name):
    (trace,) = (trace for trace in figures[title] if trace["name"] == name)
    return trace["x"], np.array(trace["y"], float)


def test_the_charts_show_the_model_that_made_the_ticks(cli, tmp_path):
    path = write_ticks(tmp_path / "ticks.csv", {"X": 7200})
    text, figures = make_report(cli, path, "--events", "sides", *QUICK)
    (fit,) = cli("fit", path, "--events", "sides", "--kernel", "exp", "--json").records
    events = sum(fit["events"])
    assert list(figures) == CHARTS
    assert "ticks.csv: " in text
    assert str(tmp_path) not in text
    assert f"{events:,} ticks gave {events:,} events." in text

    matrix = np.array(figures["Branching matrix"][0]["z"])
    assert matrix == pytest.approx(np.array(fit["branching_matrix"]), rel=1e-4)
    assert matrix == pytest.approx(TWO_SIDES.branching_matrix, abs=0.03)
    rates = [curve(figures, "Intensity", side)[1].mean() for side in ("buy", "sell")]
    assert rates == pytest.approx(TWO_SIDES.mean_rates, rel=0.06)
    assert np.nanmedian(curve(figures, CHARTS[1], "estimate")[1]) == pytest.approx(0.5, abs=0.05)

    # At the maximum of the likelihood, the expected total is the observed one.
    observed, expected = (curve(figures, CHARTS[-1], name)[1] for name in ("observed", "expected"))
    assert observed.sum() == events == pytest.approx(expected.sum(), rel=1e-3)
    assert np.std((observed - expected) / np.sqrt(expected)) == pytest.approx(1, abs=0.25)

    theory, found = curve(figures, "Residuals", "exp")
    middle = (np.array(theory) > 0.1) & (np.array(theory) < 4)
    assert found[middle] == pytest.approx(np.array(theory)[middle], rel=0.1)

    children = TWO_SIDES.mean_rates @ [0.8, 0.2] / TWO_SIDES.mean_rates.sum()
    for kernel in ("exp", "multiscale", "nonparametric"):
        lags, values = curve(figures, "Kernel shapes", kernel)
        assert np.interp(0.03, lags, values) == pytest.approx(
            children * 20 * np.exp(-0.6), rel=0.25
        )
        ratios = (
            curve(figures, "Spectrum", kernel)[1] / curve(figures, "Spectrum", "periodogram")[1]
        )
        assert np.median(ratios) == pytest.approx(1, abs=0.1)


def test_it_draws_offline_and_names_stay_text(cli, tmp_path):
    symbols = {ODD: 900, "B": 900, ODD + "C": 1, "D": 30}
    path = write_ticks(tmp_path / "<i>ticks.csv", symbols)
    make_report(cli, path, f"--group=<b>G</b>={ODD},B", "--delimiter=,", "--top=1", *QUICK)
    with open_browser() as browser:
        browser.get(path.with_suffix(".html").as_uri())
        browser.until(lambda: browser.texts("body.drawn"))
        assert browser.texts("h1") == ["<i>ticks.csv"]
        assert browser.texts("h2") == ["<b>G</b>"]
        assert len(browser.texts("figure .cartesianlayer")) == len(CHARTS)
        assert f"{ODD}:trade" in browser.texts(".legendtext")
        assert f"{ODD}:trade" in browser.texts(".xtick text")
        assert browser.execute_script("return window.injected ?? document.images.length") == 0
        assert browser.errors() == []


def test_many_symbols_are_listed_and_the_busiest_drawn(cli, tmp_path):
    path = write_ticks(
        tmp_path / "ticks.csv", {f"S{index}": 40 for index in range(30)} | {"Z": 400}
    )
    text, _ = make_report(cli, path, "--top", "2", *QUICK)
    assert "31 symbols with events" in text
    assert re.search(r"Bursts\s+Z\s", text)
    assert text.count("Data quality") == 2


@pytest.mark.parametrize(
    ("seconds", "sentence", "charts"),
    [
        ([0], "There are too few events for any fit.", 0),
        ([5, 5, 5], "Merged: 2 ticks (66.7%)", 0),
        ([0, 1, 3, 3, 10], "The median gap between events is 2 s, and the longest is 7 s", 4),
    ],
)
def test_a_tiny_file_says_what_it_can(cli, tmp_path, seconds, sentence, charts):
    path = tmp_path / "tiny.csv"
    path.write_text("time\n" + "".join(f"{1_700_000_000 + second}\n" for second in seconds))
    text, figures = make_report(cli, path)
    assert sentence in text
    assert len(figures) == charts


def test_mistakes_leave_no_file(cli, tmp_path):
    path, out = tmp_path / "ticks.csv", tmp_path / "out.html"
    path.write_text("time\n1700000000\n1700000001\n")
    assert "must end in .html" in cli("report", path, "-o", path).error
    assert "folder does not exist" in cli("report", path, "-o", tmp_path / "no/out.html").error
    assert "side" in cli("report", path, "-o", out, "--events", "sides").error
    assert list(tmp_path.iterdir()) == [path]


def test_why_there_is_nothing_to_report(cli, tmp_path):
    path, out = tmp_path / "ticks.csv", ("--out", tmp_path / "report.html")
    path.write_text("time,price\n")
    assert "the input holds no ticks" in cli("report", path, *out).error
    path.write_text("time,price\n1700000000,9.5\n")
    assert "--events sides (1 unknown_side)" in cli("report", path, *out, "--events", "sides").error

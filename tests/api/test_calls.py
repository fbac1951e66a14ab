"""Each call gives what its command gives, or what the textbook does."""

import dataclasses
import inspect
import json
import pickle
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import tickhawk as th
from tests.api.conftest import ONE, SIDES, START
from tickhawk import _options
from tickhawk.cli.model_options import ROLLING
from tickhawk.engine.keywords import with_keywords
from tickhawk.engine.live import Limits
from tickhawk.engine.model.flags import FLAG_MEANINGS
from tickhawk.replay import ReadOptions

SAMPLES = Path(__file__).parents[1] / "adapters" / "samples"


def names(kind):
    return {field.name for field in dataclasses.fields(kind)}


def test_the_import_is_light():
    program = "import sys, tickhawk; tickhawk.Settings; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert not {"numpy", "numba", "polars", "plotly", "asyncio"} & {*loaded}
    assert all(getattr(th, name) for name in dir(th))


def test_the_keywords_are_the_fields_of_the_options():
    reading, settings = names(ReadOptions), names(th.Settings)
    assert {*_options.Reading.__annotations__} == reading
    assert {*_options.Rolling.__annotations__} == reading | settings
    assert {*_options.Fitting.__annotations__} == reading | settings - {*ROLLING}
    assert {*_options.Watching.__annotations__} == settings | names(Limits)
    assert {"data", "model", *reading, *settings} == {*inspect.signature(th.rolling).parameters}


@pytest.mark.parametrize(
    ("option", "hint"),
    [("kernal", "mean 'kernel'"), ("end", "mean 'until'"), ("window", "rolling")],
)
def test_an_unknown_option(option, hint):
    with pytest.raises(TypeError, match=f"no option '{option}'.*{hint}"):
        th.fit([1.0], **{option: 1})


@pytest.mark.parametrize(
    ("flags", "keywords"),
    [
        ("--time-column ts+ns takes it, with --date", "time_column='ts+ns' takes it, with date="),
        ("--kind-column with --kind-values", "kind_column= with kind_values="),
        ("""give --side-column 'it'"'"'s'.""", """give side_column="it's"."""),
        ("--time-unit excel or --time-unit s", "time_unit='excel' or time_unit='s'"),
        ("with --merge, such as --merge 20us.", "with merge=, such as merge='20us'."),
        ("--events leaves them out", "events= leaves them out"),
        ("cannot read a--date.csv, --date.csv or `fit --json`", None),
    ],
)
def test_flags_become_keywords(flags, keywords):
    assert with_keywords(flags) == (keywords or flags)


def test_fit_is_the_commands(cli, csv, tmp_path):
    th.save(th.fit(csv, events="sides", half_life="5m"), tmp_path / "fit.json")
    printed = cli("fit", csv, "--events", "sides", "--half-life", "5m", "--json").records
    assert [json.loads((tmp_path / "fit.json").read_text())] == printed


def test_rolling_is_the_commands(cli, csv, tmp_path, monkeypatch):
    monkeypatch.setattr("tickhawk._calls.PARQUET_PART_CELLS", 500)
    rows = th.rolling(csv, events="sides", kernel="exp", window="5min", refit=pd.Timedelta("1min"))
    options = "--events sides --kernel exp --window 5m --refit 1m --out"
    assert cli("replay", csv, *options.split(), tmp_path / "rows.parquet").status == 0
    assert_frame_equal(rows, pl.read_parquet(tmp_path / "rows.parquet"))
    assert len(rows) > 5
    with pytest.raises(th.InputError, match="use evaluate"):
        th.rolling(csv, model=SIDES, refit=None)
    with pytest.warns(th.InputWarning, match="no rows.*min_events="):
        assert th.rolling(csv, events="sides", min_events=10**5).schema == rows.schema


def test_evaluate_is_the_textbooks():
    drawn = th.simulate(SIDES, 60, seed=2)
    weights, asked = SIDES.weights[:, drawn.type, 0], np.array([59.5, 0, *drawn.time[::-1], 60])
    ages = asked[:, None] - drawn.time
    fading = np.where(ages > 0, np.exp(-8 * ages.clip(min=0)), 0)
    intensity = SIDES.baseline + 8 * fading @ weights.T
    compensator = np.outer(asked, SIDES.baseline) + ((ages > 0) - fading) @ weights.T

    lists = [drawn.time[drawn.type == code] for code in (0, 1)]
    for data in (drawn, lists, {"sell": lists[1], "buy": lists[0]}):
        scored = th.evaluate(SIDES, data, since=0, until=60)
        assert scored.intensity(asked) == pytest.approx(intensity)
        assert scored.compensator(asked) == pytest.approx(compensator)
    own = np.arange(len(drawn)) + 2, drawn.type[::-1]
    expected = np.log(intensity[own]).sum() - compensator[-1].sum()
    assert scored.log_likelihood == pytest.approx(expected)
    rows = scored.to_frame()
    assert rows["intensity"].to_numpy() == pytest.approx(intensity[own][::-1])
    assert rows["residual"].to_list() == scored.residuals.tolist()
    buys = np.diff(compensator[own][::-1][drawn.type == 0], prepend=0)
    assert scored.residuals[drawn.type == 0] == pytest.approx(buys, abs=1e-7)


@pytest.mark.parametrize(
    "options", [{}, {"kernel": "nonparametric"}, {"kernel": "exp", "link": "exp"}], ids=str
)
def test_a_saved_fit_scores_its_own_events_as_it_did(csv, options, tmp_path):
    fit = th.fit(csv, events="sides", **options)
    th.save(fit.model, tmp_path / "model.json")
    scored = th.evaluate(th.load(tmp_path / "model.json"), csv)
    assert scored.log_likelihood == pytest.approx(fit.log_likelihood, rel=1e-6)
    assert scored.events == fit.events
    assert scored.plot().data


def test_held_out_events_prefer_the_true_model(csv):
    half = {"since": START + 300 * 10**9}
    right = th.evaluate(SIDES, csv, **half)
    wrong = th.evaluate(dataclasses.replace(SIDES, decays=SIDES.decays / 30), csv, **half)
    assert right.log_likelihood > wrong.log_likelihood
    assert right.health.ks_p_value > 0.05 > wrong.health.ks_p_value


def test_bare_times_may_be_moves_of_the_price(ticks):
    moves = dataclasses.replace(SIDES, types=("up", "down"))
    sides, drawn = (th.simulate(model, 100, seed=1) for model in (SIDES, moves))
    assert th.evaluate(moves, drawn).log_likelihood == th.evaluate(SIDES, sides).log_likelihood
    assert th.fit(drawn, kernel="exp").model.types == ("up", "down")
    with pytest.raises(th.InputError, match=r"types up, down, but .* buy, sell"):
        th.evaluate(moves, ticks, events="sides")


def test_a_pause_that_is_not_scored_is_warned_of(ticks):
    seconds = (ticks.time - START) / 1e9
    two_days = np.append(seconds, seconds + 86_400)
    with pytest.warns(th.InputWarning, match="left out 1 pause.*pauses='off'"):
        open_hours = th.evaluate(ONE, two_days)
    whole = th.evaluate(ONE, two_days, pauses="off")
    assert open_hours.log_likelihood - whole.log_likelihood == pytest.approx(85_800, rel=1e-3)


def test_results_can_be_pickled(ticks):
    fits, scored = pickle.loads(pickle.dumps((th.fit_each(ticks), th.evaluate(ONE, [1.0, 2.0]))))
    assert fits["XYZ"].plot().data
    assert scored.intensity(1) == 1
    assert not scored.residuals.flags.writeable


def test_the_times_asked_for():
    scored = th.evaluate(ONE, [1.0, 2.0, 3.0])
    assert scored.intensity(2) == pytest.approx(1 + 2.5 * np.exp(-5))
    assert (np.shape(scored.intensity(2)), scored.intensity([]).shape) == ((), (0,))
    with pytest.raises(th.InputError, match=r"times\[1\] is 0.5 s, before the start"):
        scored.intensity([2, 0.5])
    with pytest.raises(th.InputError, match="after until="):
        th.evaluate(ONE, [1.0, 2.0, 3.0], until=2.5).compensator(4)
    frame = pd.DataFrame({"time": pd.date_range("2024-01-02 09:30", periods=9, freq="s")})
    local = th.evaluate(ONE, frame, timezone="America/New_York")
    assert local.intensity(frame["time"]).tolist() == local.to_frame()["intensity"].to_list()
    never = th.Model.of(baseline=0, decays=1, weights=0)
    assert th.evaluate(never, [1.0, 2.0]).log_likelihood < -400


@pytest.mark.parametrize(
    ("model", "data", "options", "problem"),
    [
        (SIDES, [1.0, 2.0], {}, "types buy, sell, but .* trade"),
        (SIDES, {"a": [1.0], "b": [2.0]}, {}, "types buy, sell, but .* a, b"),
        (ONE, [[1.0], [2.0]], {}, "types trade, but"),
        (ONE, [1.0], {}, "give since= and until="),
        (ONE, [], {}, "no events"),
        ("exp", [1.0], {}, "model is of type str"),
    ],
)
def test_what_cannot_be_evaluated(model, data, options, problem):
    with pytest.raises(th.InputError, match=problem):
        th.evaluate(model, data, **options)


def test_saved_models_open(tmp_path):
    sample = th.load(SAMPLES / "model-v1.json")
    assert (sample.types, sample.weights.tolist()) == (SIDES.types, SIDES.weights.tolist())
    assert th.load(SAMPLES / "fit-v1.jsonl", "SIDES").branching_ratio == pytest.approx(0.4961046)
    th.save({"A": ONE, "B": SIDES}, path := tmp_path / "two.json")
    assert th.load(path, "B").types == SIDES.types
    with pytest.raises(th.InputError, match="models of A, B; choose one"):
        th.load(path)
    with pytest.raises(th.InputError, match="cannot read"):
        th.load(tmp_path / "absent.json")
    with pytest.raises(th.InputError, match="of type int"):
        th.save({"A": 1}, path)


def test_results_are_short_and_safe_to_show(ticks):
    name = "<b>\x1b[2J" + "x" * 40
    named = dataclasses.replace(ticks, symbols=(name,))
    with pytest.warns(th.InputWarning, match="no adds or cancels"):
        fit, engine = th.fit(named, events="book"), th.Engine(model=SIDES)
    engine.feed(named)
    flagged = dataclasses.replace(fit, flags=tuple(FLAG_MEANINGS), notes=("word " * 99,) * 9)
    wide = th.Model.of(baseline=np.ones(60), decays=[1, 2], weights=np.zeros((60, 60, 2)))
    many = th.fit_each(th.simulate(ONE, 9, paths=30, seed=1), diagnostics=False)
    with pytest.warns(th.InputWarning, match="no adds or cancels"):
        scored = th.evaluate(fit, named)
    results = [fit, flagged, fit.assessment, wide, many, scored, th.read(named)]
    for result in (*results, engine.snapshot(name), th.simulate(wide, 1, seed=1)):
        text, html = repr(result), result._repr_html_()
        assert len(text.splitlines()) < 20
        assert not re.search("\x1b|--[a-z]", text)
        assert "<b>" not in html
    assert f"{fit.branching_ratio:.3f}" in repr(fit)
    assert all(flag in flagged._repr_html_() for flag in FLAG_MEANINGS)


def test_the_plots_are_the_reports(csv, ticks):
    from tickhawk.adapters.report import figures
    from tickhawk.adapters.report.study import study

    fit = th.fit(csv, events="sides", kernel="exp")
    found = study(fit._window, th.Settings(events="sides", kernel="exp"))
    charts = {
        "intensity": figures.intensity,
        "residuals": figures.quantiles,
        "counts": figures.counts,
    }
    for view, chart in charts.items():
        assert list(fit.plot(view).data[0].y) == chart(found)["data"][0]["y"]
    assert np.array(fit.plot("matrix").data[0].z) == pytest.approx(fit.model.branching_matrix, 1e-4)
    assert {trace.name for trace in th.plot(fit).data} >= {"buy", "sell", "events", "exp"}
    with pytest.raises(th.InputError, match="expected one of intensity, kernels"):
        fit.plot("qq")

    rows = th.rolling(ticks, kernel="exp")
    snapshots = th.Engine(th.Settings(kernel="exp")).feed(ticks)
    filled = th.to_frame(snapshots)
    assert_frame_equal(filled, rows.select(filled.columns))
    both = pl.concat([rows, rows.with_columns(symbol=pl.lit("B"))])
    for result, count in ((rows, 1), (snapshots, 1), (both, 2)):
        lines = [trace.y for trace in th.plot(result).data if trace.name == "estimate"]
        assert lines == [pytest.approx(rows["branching_ratio"].to_list(), 1e-4)] * count

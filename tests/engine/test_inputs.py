"""The library takes columns as users hold them, and names what it cannot take."""

import copy
import datetime as dt
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest

from tests.engine.textbook import EPOCH, SECOND, as_batch, cluster_events
from tickhawk.engine import Engine, InputError, Model, Outage, Settings, TickBatch, fit, simulate
from tickhawk.engine.model.records import snapshot_record

NOON = 1_704_110_400 * SECOND
"""2024-01-01, UTC."""


@pytest.mark.parametrize(
    "time",
    [
        np.datetime64("2024-01-01T12"),
        dt.datetime(2024, 1, 1, 12),
        [dt.datetime(2024, 1, 1, 7, tzinfo=dt.timezone(dt.timedelta(hours=-5)))],
        pl.Series([NOON]).cast(pl.Datetime("ns", "Asia/Tokyo")),
        np.array([NOON], object),
    ],
)
def test_times_come_in_many_forms(time):
    assert TickBatch.of("X", time).time.tolist() == [NOON]


def test_pandas_times_keep_their_zone_and_their_nanoseconds():
    index = pd.to_datetime([NOON + 999], utc=True).tz_convert("America/New_York")
    for time in (index, pd.Series(index), index[0], index[0].tz_convert(None)):
        assert TickBatch.of("X", time).time.tolist() == [NOON + 999]


def test_sides_may_be_in_any_case_or_missing():
    side = np.array(["BUY", "Sell", None, np.nan], object)
    assert TickBatch.of("X", range(4), "Trade", side).side.tolist() == [1, 2, 0, 0]


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        (
            {"time": np.array(["2024", "2600"], "datetime64[D]")},
            r"time\[1\] is 2600-01-01, outside",
        ),
        ({"time": pl.Series([1, None])}, r"time\[1\] is missing"),
        ({"symbol": ["A", None]}, r"symbol\[1\] is None"),
        ({"symbol": 5}, r"symbol\[0\] is 5"),
        ({"price": ["1.5", "n/a"]}, "price is not numbers"),
    ],
)
def test_a_bad_column_is_named(columns, message):
    with pytest.raises(InputError, match=message):
        TickBatch.of(**{"symbol": "X", "time": [1, 2]} | columns)


MODEL = Model.of(baseline=1, decays=5, weights=0.5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fit(np.arange(9)), "of type int64; expected a TickBatch"),
        (lambda: Engine().feed([1, 2]), "of type list; expected a TickBatch"),
        (lambda: Engine({"kernel": "exp"}), "of type dict; expected Settings"),
        (lambda: Engine().trace("X", 5, 2.5), "points is 2.5"),
        (lambda: Model.of(baseline=[1, 1], decays=1, weights=[[1], [1, 2]]), "weights is not"),
        (lambda: Model.of(baseline=1, decays=1, weights=0, types="a"), "a list of names"),
        (lambda: simulate({}, 10), "expected a Model"),
        (lambda: simulate(MODEL, "long"), "seconds is not numbers"),
        (lambda: simulate(MODEL, 10).ticks("X", 1.7e18), "not float64"),
    ],
)
def test_a_wrong_argument_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_an_outage_takes_one_symbol_and_datetimes():
    assert Outage("BTC", np.datetime64("2024-01-01T12")) == Outage(("BTC",), NOON)


def test_a_simulation_takes_arrays_and_datetimes():
    run = simulate(MODEL, 60, seed=1, baseline_at=np.array([[0, 1], [60, 2]]))
    assert np.array_equal(run.ticks("X", np.datetime64(NOON, "ns")).time, run.ticks().time + NOON)


@pytest.fixture
def running():
    time, type = cluster_events(0, 300)
    engine = Engine(Settings(kernel="exp"))
    engine.feed(as_batch(time[:400], type[:400]))
    return engine, time


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda one: pickle.loads(pickle.dumps(one))])
def test_a_copied_engine_goes_on_by_itself(running, clone):
    engine, time = running
    ends = []
    for one in (clone(engine), engine):
        assert one.last_event_time("X") == time[399]
        one.update("X", time[400:])
        ends.append((snapshot_record(one.snapshot("X")), one.totals))
    assert ends[0] == ends[1]


def test_there_is_no_forecast_from_the_past(running):
    engine, time = running
    assert engine.forecast("X", 1, time[399]) == engine.forecast("X", 1)
    for read in (engine.forecast, engine.state):
        with pytest.raises(InputError, match="before the newest event of 'X'"):
            read("X", time=time[398])


@pytest.mark.parametrize("seconds", [1, 1799, 1801])
def test_intensity_and_snapshot_agree_through_a_silence(running, seconds):
    engine, time = running
    when = time[399] + seconds * SECOND
    assert (engine.intensity("X", when)["trade"],) == engine.snapshot("X", when).intensity


def test_a_member_names_its_group_in_load_as_in_save(running):
    grouped = Engine(Settings(kernel="exp", groups={"G": ["X", "Y"]}))
    with pytest.raises(InputError, match="other model options: group"):
        grouped.load("X", running[0].save("X"))
    grouped.update("X", EPOCH)
    grouped.load("X", grouped.save("X"))
    assert grouped.symbols == ("G",)


@pytest.mark.parametrize(("scale", "warnings"), [(1, 0), (10**3, 2), (10**6, 2)])
def test_an_epoch_in_another_unit_is_pointed_out(caplog, scale, warnings):
    time = (NOON + np.arange(50) * SECOND) // scale
    Engine().update("X", time)
    fit(TickBatch.of("X", time), Settings(kernel="exp", diagnostics=False))
    assert caplog.text.count(f"multiply the times by {scale}\n") == warnings

"""Whatever a caller holds gives the same ticks, or an error that says why not."""

import datetime as dt

import numpy as np
import pandas as pd
import polars as pl
import pytest

import tickhawk as th
from tests.api.conftest import START

NEW_YORK = "America/New_York"
NS = START + np.cumsum(np.random.default_rng(0).integers(1, 10**9, 60))
SECONDS = (NS - START) / 1e9
SIDE = np.array(["buy", "sell", "sell"] * 20)
ZONED = pd.to_datetime(NS, utc=True).tz_convert(NEW_YORK)
FRAME = pd.DataFrame({"price": 100 + np.arange(60) % 7 / 4, "side": SIDE}, index=ZONED)
POLARS = pl.DataFrame({"timestamp": NS.astype("datetime64[ns]"), "side": SIDE})
TWO = FRAME.assign(ticker=["AA", "BB"] * 30)


def read(data, **options):
    return th.to_frame(th.read(data, **options))


DATED = {
    "epoch ns": (NS, {}),
    "a list of those": (NS.tolist(), {}),
    "nullable integers": (pd.Series(NS, dtype="Int64"), {}),
    "shuffled": (np.random.default_rng(1).permutation(NS), {}),
    "datetime64": (NS.astype("datetime64[ns]"), {}),
    "a zoned index": (ZONED, {"timezone": "Asia/Tokyo"}),
    "a naive index": (ZONED.tz_localize(None), {"timezone": NEW_YORK}),
    "timestamps": (list(ZONED), {}),
    "texts": (ZONED.astype(str), {}),
    "a zoned polars series": (POLARS["timestamp"].dt.replace_time_zone("UTC"), {}),
    "prices by time": (FRAME["price"], {}),
    "prices by epoch ns": (FRAME["price"].set_axis(NS), {}),
    "a batch": (th.TickBatch.of("X", NS), {}),
    "batches": ([th.TickBatch.of("X", NS[30:]), th.TickBatch.of("X", NS[:30])], {}),
}
UNDATED = {
    "an array": (SECONDS, {}),
    "a list": (SECONDS.tolist(), {}),
    "a series": (pd.Series(SECONDS), {}),
    "one column": (SECONDS[:, None], {}),
    "whole ns": (NS - START, {"time_unit": "ns"}),
    "float ms": ((NS - START) / 1e6, {"time_unit": "ms"}),
    "timedeltas": (pd.to_timedelta(NS - START), {}),
    "a frame by timedeltas": (FRAME.set_axis(pd.to_timedelta(NS - START)), {}),
    "prices by seconds": (FRAME["price"].set_axis(SECONDS), {}),
    "a frame with no titles": (pd.DataFrame(SECONDS), {}),
}
TABLES = {
    "a zoned index": (FRAME, {}),
    "a naive index": (FRAME.tz_localize(None), {"timezone": NEW_YORK}),
    "a column": (FRAME.reset_index(names="when").astype({"side": "category"}), {}),
    "two levels": (FRAME.assign(symbol="X").set_index("symbol", append=True), {}),
    "rows out of order": (FRAME.reset_index(names="time")[::-1], {}),
    "polars": (POLARS.cast({"side": pl.Categorical}), {}),
    "lazy": (POLARS.lazy(), {}),
    "columns": ({"time": NS, "side": SIDE}, {}),
    "rows": (pl.DataFrame({"time": NS, "side": SIDE}).to_dicts(), {}),
    "records": (np.rec.fromarrays([NS, SIDE], names="time,side"), {}),
    "times by type": ({side: NS[side == SIDE] for side in ("buy", "sell")}, {}),
}


@pytest.mark.parametrize(("data", "options"), DATED.values(), ids=DATED)
def test_times_since_1970(data, options):
    assert read(data, **options)["time"].to_list() == NS.tolist()


@pytest.mark.parametrize(("data", "options"), UNDATED.values(), ids=UNDATED)
def test_times_from_a_start_of_their_own(data, options):
    assert read(data, **options)["time"].to_list() == (NS - START).tolist()


@pytest.mark.parametrize(("data", "options"), TABLES.values(), ids=TABLES)
def test_tables(data, options):
    assert read(data, **options).select("time", "side").rows() == list(zip(NS, SIDE, strict=True))


def test_paths_and_patterns(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    paths = [tmp_path / f"X_2023-11-1{day}.csv" for day in (4, 5)]
    for path, part in zip(paths, (POLARS[:30], POLARS[30:]), strict=True):
        part.write_csv(path)
    for data in (paths, tmp_path / "*.csv", tmp_path.glob("*.csv"), [f"~/{p.name}" for p in paths]):
        assert read(data)["time"].to_list() == NS.tolist()


def test_a_vendors_columns_are_known_in_a_frame_too():
    frame = {"id": range(60), "price": 1.5, "qty": 2.0, "quote_qty": 3.0, "time": NS // 10**6}
    reader = th.read(pd.DataFrame(frame | {"is_buyer_maker": SIDE == "sell"}))
    assert th.to_frame(reader)["side"].to_list() == SIDE.tolist()
    assert "Binance" in reader.notes[0]


@pytest.mark.parametrize(
    ("data", "options", "problem"),
    [
        (NS // 10**6, {}, "whole numbers.*time_unit=.*look like ms since 1970"),
        ([1, 2, 3], {}, "may count seconds or nanoseconds"),
        (NS / 1e6, {}, r"times\[0\] is .*give time_unit='ms'"),
        ([1.0, np.nan, 3.0], {}, r"times\[1\] is missing"),
        ([1.0, 2.0, None], {}, r"times\[2\] is missing"),
        ([[1.0], [2.0, np.inf]], {}, r"times\['type1'\]\[1\] is inf"),
        (ZONED.insert(3, pd.NaT), {}, r"times\[3\] is missing"),
        (
            FRAME.set_axis(ZONED.insert(3, pd.NaT)[:-1]),
            {},
            "row 3: 'time' is empty.*on_error='skip'",
        ),
        (pd.DatetimeIndex(["2024-03-10 02:30"]), {"timezone": NEW_YORK}, "skipped"),
        (np.ones((5, 2)), {}, r"shape \(5, 2\)"),
        (list(zip(SECONDS, SECONDS, strict=True)), {}, "For rows, give a data frame"),
        (SECONDS > 1, {}, "of type bool"),
        ([], {}, "nothing to fit"),
        (FRAME[:0], {}, "nothing to fit"),
        (None, {}, "of type NoneType"),
        ([FRAME, FRAME], {}, "join them"),
        (FRAME.reset_index(drop=True), {}, "name it with time_column="),
        (FRAME, {"time_column": 0}, "expected a text"),
        (FRAME, {"side_values": (0, 1)}, r"side_values is \(0, 1\); expected texts"),
        (FRAME[["side", "side"]], {}, "several columns named 'side'"),
        (SECONDS, {"on_error": "skip"}, "on_error is for files and data frames"),
        ([SECONDS, SECONDS], {"events": "sides"}, "leave events and groups out"),
        (TWO, {}, r"2 symbols \(AA, BB\); choose one with symbol='AA'; fit_each"),
        (TWO, {"symbol": "CC"}, "no ticks for CC; it has AA, BB"),
    ],
)
def test_refusals(data, options, problem):
    with pytest.raises(th.InputError, match=problem) as raised:
        th.fit(data, **options)
    assert "--" not in str(raised.value)


@pytest.mark.parametrize("form", [np.asarray, lambda times: pd.DataFrame({"time": times})])
def test_an_epoch_that_has_lost_digits_is_warned_of(form):
    with pytest.warns(th.InputWarning, match="about 238 ns") as caught:
        read(form(NS / 1e9))
    assert [warning.filename for warning in caught] == [__file__]
    with pytest.warns(th.InputWarning, match="32-bit"):
        read(form((SECONDS + 60_000).astype(np.float32)))
    assert read(form(NS // 10**6 / 1e3))["time"].to_list() == (NS // 10**6 * 10**6).tolist()


def test_gaps_in_place_of_times_are_warned_of():
    with pytest.warns(th.InputWarning, match="running sum"):
        read(np.diff(SECONDS))


def test_a_skipped_row_is_warned_of_once_however_often_it_is_read():
    reader = th.read(FRAME.set_axis(ZONED.insert(3, pd.NaT)[:-1]), on_error="skip")
    with pytest.warns(th.InputWarning, match="bad rows skipped"):
        assert len(th.to_frame(reader)) == 59
    assert len(th.to_frame(reader)) == 59


def test_several_symbols():
    fits = th.fit_each(TWO, kernel="exp")
    assert {name: fit.events for name, fit in fits.items()} == {"AA": (30,), "BB": (30,)}
    assert fits.to_frame()["symbol"].to_list() == ["AA", "BB"]
    for options in ({"symbol": "BB"}, {"symbols": "BB"}):
        assert th.fit(TWO, kernel="exp", **options).log_likelihood == fits["BB"].log_likelihood
    assert th.fit(FRAME, kernel="exp", symbol="named").symbol == "named"
    assert th.fit(TWO, groups={"G": ["AA", "BB"]}).model.types == ("AA:trade", "BB:trade")


def test_lists_of_times_are_types():
    parts = SECONDS[SIDE == "buy"], SECONDS[SIDE == "sell"]
    sides = th.fit(FRAME, events="sides", kernel="exp")
    for data, types in (
        (parts, ("type0", "type1")),
        (dict(zip("ab", parts, strict=True)), ("a", "b")),
    ):
        fit = th.fit(data, kernel="exp")
        assert (fit.model.types, fit.events, fit.notes) == (types, (20, 40), ())
        assert fit.log_likelihood == pytest.approx(sides.log_likelihood)


@pytest.mark.parametrize(
    ("data", "since", "until", "origin"),
    [
        (SECONDS, 10, 20.0, 0),
        ((NS - START) / 1e9, dt.timedelta(seconds=10), np.timedelta64(20, "s"), 0),
        (FRAME, "2023-11-14 17:13:30", dt.datetime(2023, 11, 14, 17, 13, 40), START),
        (POLARS, pd.Timestamp("2023-11-14 17:13:30", tz=NEW_YORK), START + 20 * 10**9, START),
    ],
)
def test_the_span_observed_is_given_as_the_times_are(data, since, until, origin):
    fit = th.fit(data, kernel="exp", since=since, until=until)
    assert (fit.start, fit.duration_seconds) == (origin + 10 * 10**9, pytest.approx(10))
    assert fit.events == (((SECONDS >= 10) & (SECONDS < 20)).sum(),)


def test_a_group_is_chosen_like_a_symbol():
    three, options = FRAME.assign(ticker=["AA", "BB", "CC"] * 20), {"groups": {"G": ["AA", "BB"]}}
    found = th.fit(three, symbol="G", kernel="exp", **options)
    assert (found.symbol, found.events) == ("G", (20, 20))
    assert th.evaluate(found, three, symbol="G", **options).events == (20, 20)
    assert th.fit(three, symbol="CC", kernel="exp", **options).events == (20,)

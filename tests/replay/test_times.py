"""The spellings of time, zones, and the doubts that are refused."""

import datetime as dt

import numpy as np
import polars as pl
import pytest

from tests.replay.files import Result, ns, refusal, write

DAY = dt.date(2024, 1, 31)


def times(tmp_path, cells, header="time", name="XYZ.csv", **options):
    rows = "".join(f"{cell}\t9.5\n" for cell in cells)
    return Result(write(tmp_path, f"{header}\tprice\n{rows}", name), **options).times


@pytest.mark.parametrize(
    ("cell", "expected"),
    [
        ("1706711405", "14:30:05"),
        ("1706711405123", "14:30:05.123"),
        ("1706711405123456", "14:30:05.123456"),
        ("1706711405123456789", "14:30:05.123456789"),
        ("1706711405.123456789", "14:30:05.123456789"),
        ("1706711405.1234567896", "14:30:05.123456790"),
        ("1706711405123.456789", "14:30:05.123456789"),
        ("1706711405123456.789", "14:30:05.123456789"),
        ("1706711405123456789.0", "14:30:05.123456789"),
        ("1.706711405123456789e+09", "14:30:05.123456789"),
        ("2024-01-31T14:30:05.123456789Z", "14:30:05.123456789"),
        ("2024-01-31 14:30:05", "14:30:05"),
        ("2024-01-31 14:30", "14:30:00"),
        ("2024-01-31 14:30:05,025", "14:30:05.025"),
        ("2024-01-31T20:00:05+05:30", "14:30:05"),
        ("2024-01-31 09:30:05.5-0500", "14:30:05.5"),
        ("2024-01-31 14:30:05+00", "14:30:05"),
        ("2024-01-31 14:30:05 UTC", "14:30:05"),
        ("2024-01-31 09:30:05 EST", "14:30:05"),
        ("2024-01-31 14:30:05 +0000 UTC", "14:30:05"),
        ("2024-01-31T15:30:05+01:00[Europe/Paris]", "14:30:05"),
        ("2024/1/31 14:30:05", "14:30:05"),
        ("2024.01.31D14:30:05.000000007", "14:30:05.000000007"),
        ("20240131T143005Z", "14:30:05"),
        ("20240131 143005123", "14:30:05.123"),
        ("20240131 143005 1234567", "14:30:05.1234567"),
        ("20240131-14:30:05.123", "14:30:05.123"),
        ("20240131 14:30:05:123", "14:30:05.123"),
        ("20240131143005", "14:30:05"),
        ("20240131143005123", "14:30:05.123"),
        ("2024013114300512", "14:30:05.12"),
        ("31.01.2024 15:30:05.123 GMT+0100", "14:30:05.123"),
        ("31/01/2024 14:30:05", "14:30:05"),
        ("31/01/24 14:30", "14:30:00"),
        ("1/31/2024 2:30:05 PM", "14:30:05"),
        ("1/31/2024, 12:30:05 a.m.", "00:30:05"),
        ("31-Jan-2024 14:30:05", "14:30:05"),
        ("31JAN2024:14:30:05.5", "14:30:05.5"),
        ("January 31st, 2024 at 2:30 pm", "14:30:00"),
        ("Wed, 31 Jan 2024 14:30:05 GMT", "14:30:05"),
        ("Wed Jan 31 14:30:05 2024", "14:30:05"),
        ("2024年1月31日 14:30:05", "14:30:05"),
    ],
)
def test_a_spelling_keeps_every_digit(tmp_path, cell, expected):
    assert times(tmp_path, [cell] * 2) == [ns(f"2024-01-31T{expected}")] * 2
    assert Result(write(tmp_path, f"{cell}\n{cell}\n")).times == [ns(f"2024-01-31T{expected}")] * 2


@pytest.mark.parametrize(
    ("header", "cells", "expected"),
    [
        ("<DATE>\t<TIME>", "2024.01.31\t09:30:05.123", "09:30:05.123"),
        ("DATE\tTIME_M", "20240131\t9:30:05.123456789", "09:30:05.123456789"),
        ("<DATE>\t<TIME>", "20240131\t93005", "09:30:05"),
        ("Date\tTime", "31/01/2024\t9:30:05 PM", "21:30:05"),
        ("Time\tDate", "09:30:05\t31 Jan 2024", "09:30:05"),
        ("date\ttime", "2024-01-31 00:00:00\t09:30:05", "09:30:05"),
        ("date\ttime", "20240131.0\t09:30:05", "09:30:05"),
        ("date\ttime", "2024.01.31\t0D09:30:05.000000007", "09:30:05.000000007"),
        ("date\ttime", "2024-01-31\t0 days 09:30:05.250000", "09:30:05.25"),
        ("TradingDay\ttime", "20240131.0\t09:30:05", "09:30:05"),
        ("date\ttime", "45322\t09:30:05", "09:30:05"),
        ("date\ttime", "2024-01-31\t34275.5", "09:31:15.5"),
        ("date\ttime_ms", "2024-01-31\t34205250", "09:30:05.25"),
        ("Datum\tUhrzeit", "31.01.2024\t09:30:05,5", "09:30:05.5"),
    ],
)
def test_date_and_time_in_two_columns(tmp_path, header, cells, expected):
    assert times(tmp_path, [cells] * 2, header) == [ns(f"2024-01-31T{expected}")] * 2


def test_times_of_day_take_the_date_from_the_option_or_the_name(tmp_path):
    york = {"timezone": "America/New_York"}
    expected = [ns("2024-01-31T14:30:05.000000001")]
    assert times(tmp_path, ["09:30:05.000000001"], date=DAY, **york) == expected
    assert times(tmp_path, ["093005000000001"], name="TRADE_20240131", **york) == expected
    assert times(tmp_path, ["34205.000000001"], date=DAY, **york) == expected
    assert times(tmp_path, ["34205000000001"], date=DAY, time_unit="ns", **york) == expected
    assert times(tmp_path, ["93005"], time_unit="hhmmss") == [ns("1970-01-01T09:30:05")]
    assert "--date" in Result(write(tmp_path, "time\n09:30:05\n")).notes


def test_times_of_day_run_through_midnight_but_not_from_one_symbol_to_the_next(tmp_path):
    clocks = ["22:00:00", "23:00:00", "23:59:59", "00:00:01", "08:00:00"]
    found = times(tmp_path, clocks, date=DAY)
    assert found[2:4] == [ns("2024-01-31T23:59:59"), ns("2024-02-01T00:00:01")]
    cells = [f"{clock}\t{symbol}" for clock, symbol in zip(clocks, "AAABB", strict=True)]
    assert times(tmp_path, cells, "time\tsymbol", date=DAY)[0] == ns("2024-01-31T00:00:01")


def test_a_whole_number_after_a_comma_is_no_fraction(tmp_path):
    for header in ("time,size\n", ""):
        path = write(tmp_path, header + "2024-01-31 09:30:00,100\n2024-01-31 09:30:01,200\n")
        assert Result(path).times == [ns("2024-01-31T09:30:00"), ns("2024-01-31T09:30:01")]


def test_a_number_that_is_both_a_clock_and_a_count_is_refused(tmp_path):
    path = write(tmp_path, "date,time\n2024-01-31,34205\n")
    assert "--time-unit hhmmss" in refusal(path)
    assert Result(path, time_unit="s").times == [ns("2024-01-31T09:30:05")]


def test_a_clock_with_no_colons_is_suggested_and_another_unit_doubted(tmp_path):
    path = write(tmp_path, "time\n95955000\n95959310\n100004026\n")
    assert "s, ms, us or ns, or hhmmss for a clock with no colons, which they" in refusal(path)
    assert Result(path, time_unit="hhmmss").times[-1] == ns("1970-01-01T10:00:04.026")
    assert "--time-unit hhmmss" in Result(path, time_unit="ms").warnings
    counted = write(tmp_path, "time\n34200000\n34200137\n34275402\n")
    assert Result(counted, time_unit="ms").warnings == ""


def test_small_numbers_are_seconds_unless_told(tmp_path):
    assert times(tmp_path, ["0", "1.5", "-2"]) == [-2 * 10**9, 0, 15 * 10**8]
    assert times(tmp_path, ["0", "1500"], "time (ms)") == [0, 15 * 10**8]
    assert times(tmp_path, ["0", "1500"], time_unit="us") == [0, 15 * 10**5]


def test_a_spreadsheets_days_are_refused_until_named(tmp_path):
    cells = ["45322.6042245370"] + ["45322.6042361111"] * 2
    with pytest.raises(ValueError, match="--time-unit excel"):
        times(tmp_path, [f"45322.60{n}123456" for n in range(10, 30)])
    with pytest.raises(ValueError, match="--time-unit excel"):
        times(tmp_path, [*cells, "45399.6042245370"])
    expected = [ns("2024-01-31T14:30:05")] + [ns("2024-01-31T14:30:06")] * 2
    assert times(tmp_path, cells, time_unit="excel") == expected


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        (["34200000", "34200150"], "--time-unit"),
        (["34200000000000", "34200150000000"], "--time-unit"),
        (["1.70671E+12", "1.70671E+12"], "rounded away"),
        (["2024-01-31", "2024-02-01"], "dates alone"),
        (["01/02/2024 09:30:00"], "--date-order dmy"),
        (["2024-01-31 09:30:00 CST"], "--timezone"),
        (["2024-02-30 09:30:00"], "line 2"),
        (["2024-01-31 09:30:00", "2024-01-31 25:00:00"], "line 3"),
        (["2024-01-31 09:30:00", "9999-12-31 00:00:00"], "line 3"),
        (["2024-01-31 09:30:00", "2024-01-31 09:3"], "line 3"),
        (["13/01/2024 09:30:00", "01/13/2024 09:30:00"], "line 3"),
        (["1706711405123"] * 5 + ["17067114"], "line 7"),
        (["1706711405"] * 5 + ["9" * 30], "line 7"),
    ],
)
def test_what_cannot_be_told_is_refused(tmp_path, cells, words):
    assert words in refusal(write(tmp_path, "time,price\n" + "".join(f"{c},1\n" for c in cells)))


def test_day_or_month_first(tmp_path):
    doubtful = ["01/02/2024 09:30:00"]
    assert times(tmp_path, doubtful, date_order="dmy") == [ns("2024-02-01T09:30")]
    assert times(tmp_path, doubtful, date_order="mdy") == [ns("2024-01-02T09:30")]
    assert times(tmp_path, ["24/01/02 09:30:00"], date_order="ymd") == [ns("2024-01-02T09:30")]
    assert times(tmp_path, ["02/02/2024 09:30:00"]) == [ns("2024-02-02T09:30")]
    assert times(tmp_path, ["01.02.2024 09:30:00"]) == [ns("2024-02-01T09:30")]


def test_a_date_far_down_the_file_settles_the_order(tmp_path, monkeypatch):
    monkeypatch.setattr("tickhawk.replay.input_file.BLOCK_BYTES", 5000)
    cells = ["01/02/2024 09:30:00"] * 1500 + ["01/13/2024 09:30:00"]
    assert times(tmp_path, cells) == [ns("2024-01-02T09:30")] * 1500 + [ns("2024-01-13T09:30")]


def test_a_zone_in_the_text_overrules_the_option(tmp_path):
    cells = ["2024-07-01 12:00:00Z", "2024-07-01 12:00:00", "2024-07-01 12:00:00 CST"]
    expected = [ns("2024-07-01T04:00")] * 2 + [ns("2024-07-01T12:00")]
    assert times(tmp_path, cells, timezone="asia/shanghai") == expected
    assert times(tmp_path, ["1706711405"], timezone="+08:00") == [1706711405 * 10**9]


def wall_clock(start, zone):
    utc = ns(start) + 420 * 10**9 * np.arange(60)
    local = pl.Series(utc).cast(pl.Datetime("ns", "UTC")).dt.convert_time_zone(zone)
    return utc.tolist(), local.dt.to_string("%Y-%m-%d %H:%M:%S").to_list()


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize("block", [100, 2**20])
@pytest.mark.parametrize(
    ("start", "zone"),
    [
        ("2024-11-03T03:00", "America/New_York"),
        ("2024-03-10T03:00", "America/New_York"),
        ("2024-04-06T12:00", "Australia/Lord_Howe"),
    ],
)
def test_the_clocks_change(tmp_path, monkeypatch, start, zone, step, block):
    monkeypatch.setattr("tickhawk.replay.input_file.BLOCK_BYTES", block)
    utc, cells = wall_clock(start, zone)
    assert times(tmp_path, cells[::step], timezone=zone) == utc


def test_times_that_no_clock_showed_or_showed_twice_in_no_order(tmp_path):
    york = {"timezone": "America/New_York"}
    assert "America/New_York showed" in refusal(write(tmp_path, "2024-03-10 02:30:00\n"), **york)
    cells = [f"2024-11-03 01:{minute}:00" for minute in (30, 40, 10, 20, 50, 15, 35)]
    assert "fixed offset" in refusal(write(tmp_path, "\n".join(cells)), **york)


STAMP = ns("2024-01-31T14:30:05.123")


@pytest.mark.parametrize(
    "columns",
    [
        {"time": pl.Series([STAMP]).cast(pl.Datetime("ns"))},
        {"time": pl.Series([STAMP // 10**6]).cast(pl.Datetime("ms", "Asia/Tokyo"))},
        {"time": pl.Series([STAMP // 1000], dtype=pl.UInt64)},
        {"time": [1706711405.123]},
        {"time": pl.Series(["1706711405.123"]).cast(pl.Decimal(20, 4))},
        {"time": ["2024-01-31T14:30:05.123Z"]},
        {"date": [DAY], "time": [dt.time(14, 30, 5, 123_000)]},
        {"date": [DAY], "time": [dt.timedelta(hours=14.5, seconds=5.123)]},
    ],
)
def test_parquet_types(tmp_path, columns):
    others = {"symbol": pl.Series(["A"], dtype=pl.Categorical), "levels": [[1]], "raw": [b"\xff"]}
    pl.DataFrame(columns | others | {"is_buyer_maker": [True]}).write_parquet(tmp_path / "x")
    assert [tick[:4] for tick in Result(tmp_path / "x").ticks] == [(STAMP, "A", "trade", "sell")]


@pytest.mark.parametrize("fraction", ["1", "15", "150"])
def test_a_spreadsheets_minutes_and_seconds_are_not_taken_for_hours(tmp_path, fraction):
    rows = "".join(f"13:2{n}.{fraction},9.5\n" for n in range(5))
    assert "cut the date and the hour" in refusal(write(tmp_path, "time,price\n" + rows))

"""The compiled scan gives exactly what Python does, or gives the block up."""

import datetime as dt
import random
from decimal import Decimal

import polars as pl
import pytest

from tests.replay.files import Result, as_csv, ns, trades, write
from tickhawk.replay.tables import delimited
from tickhawk.replay.tables.scan import scan
from tickhawk.replay.text_lines import Lines

DRAW = random.Random(0)


def scanned(cells, kind, end="\n", point="."):
    data = "".join(f"x;{cell}{end}" for cell in cells).encode()
    columns = scan(Lines(1, len(cells), data), ";", 2, {1: kind}, point)
    if columns is None:
        return None
    return (
        columns[1].to_physical() if kind.is_temporal() or kind.is_decimal() else columns[1]
    ).to_list()


def digits(most):
    return "".join(DRAW.choices("0123456789", k=DRAW.randint(1, most)))


def test_floats_are_rounded_correctly():
    cells = [f"{DRAW.choice(['', '-'])}{digits(6)}.{digits(9)}" for _ in range(3000)]
    cells += ["5", ".5", "5.", "123456789.500000000"]
    assert scanned(cells, pl.Float64(), "\r\n") == [float(cell) for cell in cells]
    assert scanned(["1,5"], pl.Float64(), point=",") == [1.5]


def test_decimals_keep_every_digit():
    cells = [f"1{digits(9)}.{digits(9)}" for _ in range(1000)] + ["7"]
    assert scanned(cells, pl.Decimal(38, 9)) == [Decimal(cell) * 10**9 for cell in cells]


def test_iso_times():
    start = dt.datetime(1971, 1, 1, tzinfo=dt.UTC)
    moments = [start + dt.timedelta(microseconds=DRAW.randrange(7 * 10**15)) for _ in range(2000)]
    expected = [ns(moment.replace(tzinfo=None)) for moment in moments]
    zones = [dt.timezone(dt.timedelta(minutes=15 * quarters)) for quarters in (-22, 0, 39)]
    zoned = [m.astimezone(DRAW.choice(zones)).isoformat().replace("+00:00", "Z") for m in moments]
    assert scanned(zoned, pl.Datetime("ns", "UTC")) == expected
    assert scanned([str(m.replace(tzinfo=None)) for m in moments], pl.Datetime("ns")) == expected
    assert scanned([str(m.time()) for m in moments], pl.Time()) == [
        t % (86_400 * 10**9) for t in expected
    ]


def test_words_that_end_alike_stay_apart():
    cells = [f"{digits(3)}-PERPETUAL" for _ in range(3000)] + ["", "é", "a b"]
    assert scanned(cells, pl.String()) == cells
    assert scanned([str(number) for number in range(20_000)], pl.String()) is None


@pytest.mark.parametrize(
    ("kind", "cells"),
    [
        (pl.Int64(), ["", "-1", "1.0", "1 ", "9" * 19, "18446744073709551617", "1;2"]),
        (pl.Float64(), ["-", ".", "1e3", "1,5", "0.12345678901234567", "9" * 25, '"1"']),
        (pl.Decimal(38, 9), ["1.0123456789", "99999999999", ".5"]),
        (pl.String(), ['"a"', "a\tb", "a\rb"]),
        (pl.Time(), ["24:00:00", "9:30:00", "09:30", "09:30:00Z"]),
        (pl.Datetime("ns"), ["2023-02-29 00:00:00", "2024-00-01 00:00:00", "2024-01-01", "2"]),
        (pl.Datetime("ns", "UTC"), ["2024-01-01 00:00:00", "2024-01-01 00:00:00+", ""]),
    ],
)
def test_anything_else_is_given_up(kind, cells):
    assert [scanned([cell], kind) for cell in cells] == [None] * len(cells)


def test_a_large_plain_file_needs_no_other_reader(tmp_path, monkeypatch):
    monkeypatch.setattr(delimited, "LARGE_BYTES", 0)
    monkeypatch.delattr(delimited.Delimited, "_by_polars")
    ticks = trades(symbols="AB")
    assert Result(write(tmp_path, as_csv(ticks))).ticks == ticks

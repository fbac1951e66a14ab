"""A bad row is named by file, line and value, or counted; and no input ends in a crash."""

import gzip
import json
import random

import polars as pl
import pytest

from tests.replay.files import Result, as_csv, refusal, trades, write
from tests.replay.test_forms import SAMPLES, text
from tickhawk.engine import InputError
from tickhawk.replay import ReadOptions, input_file, origin, read
from tickhawk.replay.tables import delimited
from tickhawk.replay.text_lines import MAX_LINE_BYTES

TICKS = trades(150)
LINES = as_csv(TICKS).splitlines()
T = TICKS[0].time


@pytest.mark.parametrize("line", [2, 80, 152])
@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("soon,XYZ,buy,1,1", "'time' is 'soon'"),
        ("#VALUE!,XYZ,buy,1,1", "'time' is '#VALUE!'"),
        (",XYZ,buy,1,1", "'time' is empty"),
        ("17,XYZ,buy,1,1", "'time' is '17'"),
        (f"{T},,buy,1,1", "'symbol' is empty"),
        (f"{T},{'S' * 300},buy,1,1", "1 to 256 characters"),
        (f"{T},XYZ,hold,1,1", "'side' is 'hold'"),
        (f"{T},XYZ,buy,1.2.3,1", "'price' is '1.2.3'"),
        (f"{T},XYZ,buy,1,inf", "'size' is 'inf'"),
        (f"{T},XYZ,bu", "expected 5 columns, found 3"),
        (f"{T},XYZ,buy,1,234,5", "expected 5 columns, found 6"),
        (f'{T},"XYZ,buy,1,1', "quote is never closed"),
        ("connection lost", "found 1 in 'connection lost'"),
    ],
    ids=lambda value: value[-24:],
)
def test_a_bad_row(tmp_path, monkeypatch, row, words, line):
    monkeypatch.setattr(delimited, "LARGE_BYTES", 0 if line == 80 else 2**30)
    monkeypatch.setattr(input_file, "BLOCK_BYTES", 3000)
    path = write(tmp_path, "\n".join([*LINES[: line - 1], row, *LINES[line - 1 :]]))
    message = refusal(path)
    assert message.startswith(f"{path}, line {line}: ")
    assert words in message
    found = Result(path, on_error="skip")
    assert (found.ticks, found.dropped) == (TICKS, {"malformed": 1})
    assert f"skipped line {line}: " in found.notes


def test_many_bad_rows_are_all_counted_and_few_named(tmp_path):
    rows = [line.replace("XYZ,", "XYZ,x") if n % 4 == 1 else line for n, line in enumerate(LINES)]
    found = Result(write(tmp_path, "\n".join(rows)), on_error="skip")
    assert (len(found.ticks), found.dropped) == (112, {"malformed": 38})
    assert found.notes.count("skipped line") == origin.MOST_NAMED_REJECTS
    assert "bad rows skipped in XYZ.csv: 38" in found.notes


def test_a_short_row_cannot_hide_behind_a_long_one(tmp_path):
    rows = [*LINES[:50], f"{T},XYZ,buy,1", f"{T},XYZ,buy,1,1,1", *LINES[50:]]
    assert Result(write(tmp_path, "\n".join(rows)), on_error="skip").dropped == {"malformed": 2}


def test_an_empty_price_or_side_is_unknown_and_not_bad(tmp_path):
    found = Result(write(tmp_path, "\n".join([*LINES, f"{T - 1},XYZ,,n/a,NaN"])))
    assert found.ticks[0][1:] == ("XYZ", "trade", "unknown", None, None)


def test_a_first_value_gone_wrong_is_not_a_header(tmp_path):
    assert "line 1: column 1 is 'NaN'" in refusal(write(tmp_path, f"NaN\n{T}\n{T}\n"))


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ('{"ts": 17', "expected JSON"),
        ('{"price": 1}', "'ts' is empty"),
        (f'{{"ts": {T}, "price": "x"}}', "'price' is 'x'"),
        (f'{{"ts": {T}, "price": true}}', "'price' is '"),
        (f'{{"ts": [{T}], "price": [1, 2]}}', "expected JSON"),
        ("[" * 100_000, "expected JSON"),
        ("{}", "'ts' is empty"),
    ],
    ids=lambda value: value[-20:],
)
def test_a_bad_line_of_json(tmp_path, row, words):
    lines = [json.dumps({"ts": tick.time, "price": 1}) for tick in TICKS]
    path = write(tmp_path, "\n".join([*lines[:9], row, *lines[9:]]))
    assert f"line 10: {words}" in refusal(path)
    found = Result(path, on_error="skip")
    assert (len(found.ticks), found.dropped) == (150, {"malformed": 1})


def test_a_json_list_that_is_cut(tmp_path):
    content = json.dumps([{"ts": tick.time} for tick in TICKS], indent=1)
    assert "never closed" in refusal(write(tmp_path, content[:-1]))
    assert "line 449: expected JSON" in refusal(write(tmp_path, content[:-9]))


def test_a_bad_row_of_parquet(tmp_path):
    pl.DataFrame({"time": [T, None, T]}).write_parquet(path := tmp_path / "x.parquet")
    assert "x.parquet, row 2: 'time' is empty" in refusal(path)


def test_text_that_is_not_in_the_encoding_given(tmp_path):
    path = write(tmp_path, as_csv(TICKS).encode() + b"\xff\n")
    assert "line 152: the text is not valid ascii" in refusal(path, encoding="ascii")


def test_a_line_may_be_long_but_not_endless(tmp_path):
    start = f"time,remark\n{T},a\n{T},".encode()
    assert len(Result(write(tmp_path, start + b'"' + b"x," * 2**19 + b'"')).ticks) == 2
    # Unpacked it is 4 GiB, so only a refusal at the limit is quick enough.
    endless = gzip.compress(start) + gzip.compress(b"x" * 2**22, 1) * 1024
    message = refusal(write(tmp_path, endless), on_error="skip")
    assert f"line 3: the line is longer than the limit of {MAX_LINE_BYTES >> 20} MiB" in message


@pytest.mark.parametrize("name", SAMPLES)
def test_damage_of_any_kind_is_an_input_error_or_a_count(tmp_path, name):
    draw, each = random.Random(name), SAMPLES[name]
    clean = text(each, rows=each.rows[:8]).encode()
    scraps = [
        *(bytes([byte]) for byte in b'\0\n\r",;\t #-.:e[{\xff'),
        b"",
        b"9" * 25,
        "٣²".encode(),
    ]
    for _ in range(25):
        content = bytearray(clean[: draw.choice([None, None, draw.randrange(len(clean))])])
        for _ in range(draw.choice([1, 3, 20])):
            at = draw.randrange(len(content) + 1)
            content[at : at + draw.randrange(3)] = draw.choice(scraps)
        try:
            found = Result(write(tmp_path, bytes(content), each.name), on_error="skip")
        except InputError:
            continue
        assert found.times == sorted(found.times)


def test_a_short_row_that_a_long_one_makes_up_for_is_named(tmp_path):
    rows = ["x,A,1700000000000001,1,false,bid,9,1"] * 9
    rows[1:5] = [rows[0] + ",,", *[rows[0][:-1]] * 3]
    rows[2] = "x,A,1700000000000001,1,false,bid"
    rows = [row.replace(",9,", ",,") for row in rows[:5]] + rows[5:]
    path = tmp_path / "levels.csv"
    header = "exchange,symbol,timestamp,local_timestamp,is_snapshot,side,price,amount"
    path.write_text("\n".join([header, *rows, ""]))
    reader = read(path, ReadOptions(on_error="skip"))
    list(reader)
    assert "line 4: 'price' is empty" in "\n".join(reader.notes)

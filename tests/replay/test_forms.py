"""Each text format, in each form that people save it in, gives the ticks that were written."""

import csv
import io
import json
import random
import re
import unicodedata
from typing import NamedTuple

import pytest

from tests.replay.files import Result, Tick, iso, ns, trades, write
from tickhawk.replay import input_file
from tickhawk.replay.tables import delimited


class Sample(NamedTuple):
    name: str
    header: list[str]
    rows: list[list[str]]
    ticks: list[Tick]


def sample(name, header, ticks, row):
    rows = [[str(cell) for cell in row(tick, 7_000_000 + n)] for n, tick in enumerate(ticks)]
    return Sample(name, header.split(), rows, ticks)


def seconds(time):
    return f"{time // 10**9}.{time % 10**9:09d}"


MILLI, NANO = trades(), trades(step=1)
SAMPLES = {
    "iso": sample(
        "any.csv",
        "time symbol side price size",
        trades(symbols=("AAPL", "NESTLÉ")),
        lambda t, n: [iso(t.time, "ms").replace("T", " "), t.symbol, t.side, t.price, int(t.size)],
    ),
    "decimal epoch": sample(
        "XYZ.csv",
        "ts price qty is_buyer_maker",
        NANO,
        lambda t, n: [seconds(t.time), t.price, t.size, t.side == "sell"],
    ),
    "date and time": sample(
        "XYZ.csv",
        "date time side price size",
        MILLI,
        lambda t, n: [*iso(t.time, "ms").split("T"), t.side[0].upper(), t.price, t.size],
    ),
    "no header": sample(
        "XYZ.csv",
        "",
        [t._replace(side="unknown") for t in trades(step=10**9)],
        lambda t, n: [t.time // 10**9, t.price, t.size],
    ),
    "lobster": sample(
        "XYZ_2012-01-31_34200000_57600000_message_1.csv",
        "",
        trades(step=1, start="2012-01-31T14:30"),
        lambda t, n: [
            seconds(t.time - ns("2012-01-31T05:00")),
            *(4, n, int(t.size), int(t.price * 10_000), -1 if t.side == "buy" else 1),
        ],
    ),
    "binance spot": sample(
        "XYZ-aggTrades-2024-01-31.csv",
        "",
        MILLI,
        lambda t, n: [n, t.price, t.size, n, n, t.time // 10**6, t.side == "sell", True],
    ),
    "binance futures": sample(
        "XYZ-trades-2024-01-31.csv",
        "id price qty quote_qty time is_buyer_maker",
        MILLI,
        lambda t, n: [n, t.price, t.size, t.price * t.size, t.time // 10**6, t.side == "sell"],
    ),
    "tardis": sample(
        "trades.csv",
        "exchange symbol timestamp local_timestamp id side price amount",
        MILLI,
        lambda t, n: [
            "okex",
            "XYZ",
            t.time // 1000,
            t.time // 1000 + 9,
            n,
            t.side,
            t.price,
            t.size,
        ],
    ),
}


def text(s, delimiter=",", cell=str, title=str, rows=None, **dialect):
    out = io.StringIO()
    writer = csv.writer(out, delimiter=delimiter, lineterminator="\n", **dialect)
    writer.writerows([map(title, s.header)] if s.header else [])
    writer.writerows([map(cell, row) for row in rows or s.rows])
    return out.getvalue()


def numbers(group, point):
    def respell(cell):
        if not (found := re.fullmatch(r"(-?\d+)(\.\d+)?", cell)):
            return cell
        return f"{int(found[1]):,}".replace(",", group) + (found[2] or "").replace(".", point)

    return respell


def with_line(s, position, line):
    lines = text(s).splitlines()
    return "\n".join([*lines[:position], line, *lines[position:]]) + "\n"


def commas(s):
    return "," * (len(s.rows[0]) - 1)


FORMS = {
    "clean": text,
    "byte-order mark": lambda s: text(s).encode("utf-8-sig"),
    "excel unicode text": lambda s: text(s, "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 unmarked": lambda s: text(s).encode("utf-16-be"),
    "utf-32": lambda s: text(s).encode("utf-32"),
    "windows-1252": lambda s: text(s).encode("cp1252"),
    "accents apart": lambda s: unicodedata.normalize("NFD", text(s)),
    "crlf": lambda s: text(s).replace("\n", "\r\n"),
    "cr": lambda s: text(s).replace("\n", "\r"),
    "cr cr lf": lambda s: text(s).replace("\n", "\r\r\n"),
    "mixed line ends": lambda s: text(s).replace("\n", "\r\n", 7),
    "no last line end": lambda s: text(s).rstrip(),
    "ctrl-z": lambda s: text(s) + "\x1a",
    "semicolons": lambda s: text(s, ";"),
    "bars": lambda s: text(s, "|"),
    "sep line": lambda s: "sep=;\n" + text(s, ";"),
    "decimal commas": lambda s: text(s, ";", numbers("", ",")),
    "quoted decimal commas": lambda s: text(s, ",", numbers("", ",")),
    "thousands points": lambda s: text(s, ";", numbers(".", ",")),
    "thousands spaces": lambda s: text(s, ";", numbers("\u00a0", ",")),
    "thousands commas": lambda s: text(s, ",", numbers(",", ".")),
    "minus signs": lambda s: text(s, cell=lambda cell: re.sub("^-", "−", cell)),
    "all quoted": lambda s: text(s, quoting=csv.QUOTE_ALL),
    "padded": lambda s: text(s).replace(",", " , "),
    "trailing delimiter": lambda s: text(s).replace("\n", ",\n"),
    "upper case": lambda s: text(s, title=str.upper, cell=str.upper),
    "titles in words": lambda s: text(s, title=lambda name: name.replace("_", " ").title()),
    "title above": lambda s: "Trades of 31 January 2024\nExported 2024-02-01 10:00\n\n" + text(s),
    "padded title": lambda s: f"Trades{commas(s)}\n{commas(s)}\n" + text(s),
    "comments": lambda s: "# source: desk 4\n" + with_line(s, 9, f"# lunch{commas(s)}"),
    "code fence": lambda s: f"```csv\n{text(s)}```\n",
    "empty rows": lambda s: "\n" + with_line(s, 5, f"  \n{commas(s)}\n") + "\n\n",
    "row of delimiters": lambda s: text(s) + f"{commas(s)}\n",
    "row of units": lambda s: with_line(s, 1, "-" + commas(s)[:-1] + ",$") if s.header else text(s),
    "total": lambda s: text(s) + f"Total{commas(s)}\n",
    "two files joined": lambda s: b"".join(
        text(s, rows=rows).encode("utf-8-sig") for rows in (s.rows[:20], s.rows[20:])
    ),
    "newest first": lambda s: text(s, rows=s.rows[::-1]),
    "shuffled": lambda s: text(s, rows=random.Random(0).sample(s.rows, len(s.rows))),
}


@pytest.fixture(params=["small", "large"])
def size(request, monkeypatch):
    """A large file is read in several blocks, and by the compiled scan."""
    if request.param == "large":
        monkeypatch.setattr(delimited, "LARGE_BYTES", 0)
        monkeypatch.setattr(input_file, "BLOCK_BYTES", 1000)


@pytest.mark.parametrize("form", FORMS)
def test_a_form_gives_the_clean_ticks(tmp_path, form, size):
    for name, each in SAMPLES.items():
        found = Result(write(tmp_path, FORMS[form](each), each.name))
        assert (found.ticks, found.dropped) == (each.ticks, {}), name


@pytest.mark.parametrize(
    "spell",
    [
        lambda times: "\n".join(times),
        lambda times: "time\r\n" + "\r\n".join(times),
        lambda times: "Arrival times of orders on Monday\n\n" + "\n".join(times[::-1]),
        lambda times: "time\n" + "\n".join(times).replace(".", ","),
        lambda times: '"","x"\n' + "".join(f'"{n}",{t}\n' for n, t in enumerate(times, 1)),
        lambda times: '"x"\n' + "".join(f'"{n}" {t}\n' for n, t in enumerate(times, 1)),
        lambda times: ",0\n" + "".join(f"{n},{t}\n" for n, t in enumerate(times)),
        lambda times: "".join(f"   {t}\n" for t in times),
        lambda times: f"[{', '.join(times)}]",
        lambda times: ",".join(times),
    ],
)
def test_a_bare_list_of_times(tmp_path, spell):
    times = [tick.time for tick in NANO]
    assert Result(write(tmp_path, spell([seconds(time) for time in times]))).times == times


def test_columns_apart_by_blanks(tmp_path):
    s = SAMPLES["date and time"]
    lines = ["".join(f"{cell:>14}" for cell in row) for row in (s.header, *s.rows)]
    assert Result(write(tmp_path, "\n".join(lines))).ticks == s.ticks


@pytest.mark.parametrize(
    "cell", ['"a;b"', "a;b", "a|b", '"a,b"', '"two\nlines"', '"say ""hi"""', '5" x']
)
def test_text_cells_may_hold_anything(tmp_path, cell, size):
    rows = "".join(f"{t.time},{cell},{t.side},{t.price},{t.size}\n" for t in NANO)
    assert Result(write(tmp_path, "time,remark,side,price,size\n" + rows)).ticks == NANO


def records(ticks):
    return [{"ts": t.time, "side": t.side, "price": t.price, "size": t.size} for t in ticks]


def json_lines(rows, **layout):
    return "".join(json.dumps(row, **layout) + "\n" for row in rows)


JSON_FORMS = {
    "clean": json_lines,
    "utf-16": lambda rows: json_lines(rows).replace("\n", "\r\n").encode("utf-16"),
    "blank lines and a comment": lambda rows: "// ticks\n" + json_lines(rows).replace("\n", "\n\n"),
    "numbers as text": lambda rows: json_lines({k: str(v) for k, v in r.items()} for r in rows),
    "upper case": lambda rows: json_lines(rows).upper(),
    "nested": lambda rows: json_lines({"channel": "x", "tick": row} for row in rows),
    "decimal seconds": lambda rows: re.sub(r"(\d{10})(\d{9})", r"\1.\2", json_lines(rows)),
    "indented": lambda rows: json_lines(rows, indent=2),
    "a list": json.dumps,
    "an indented list": lambda rows: json.dumps(rows[::-1], indent=1),
    "a wrapped list": lambda rows: json.dumps({"code": "0", "data": rows}, indent=1),
    "wrapped lines": lambda rows: '{\n"data": [\n' + ",\n".join(map(json.dumps, rows)) + "\n]}",
    "lists": lambda rows: json_lines(list(row.values()) for row in rows),
    "a list of lists": lambda rows: json.dumps([list(row.values()) for row in rows]),
    "wire batches": lambda rows: json_lines(
        {key: [row[key] for row in part] for key in rows[0]} for part in (rows[:7], rows[7:])
    ),
}


@pytest.mark.parametrize("form", JSON_FORMS)
def test_a_form_of_json(tmp_path, form, size):
    assert Result(write(tmp_path, JSON_FORMS[form](records(NANO)), "XYZ.jsonl")).ticks == NANO


@pytest.mark.parametrize("form", ["a list", "an indented list", "a wrapped list", "wire batches"])
def test_json_longer_than_the_head(tmp_path, form):
    ticks = trades(5000)
    content = JSON_FORMS[form](records(ticks * 2))
    assert len(content) > input_file.HEAD_BYTES
    assert Result(write(tmp_path, content, "XYZ.json")).ticks == sorted(ticks * 2)


def test_another_code_page_is_noted_and_can_be_named(tmp_path):
    path = write(tmp_path, "time,symbol\n1700000000,Сбер\n1700000001,Сбер\n".encode("cp1251"))
    assert "--encoding" in Result(path).notes
    assert {tick.symbol for tick in Result(path, encoding="cp1251").ticks} == {"Сбер"}


def test_a_comma_that_could_be_either_mark_is_noted_and_can_be_settled(tmp_path):
    path = write(tmp_path, "time\tprice\n1700000000\t1,234\n1700000001\t1,235\n")
    assert "--decimal" in Result(path).notes
    assert Result(path, decimal="point").ticks[0].price == 1234
    assert Result(path, decimal="comma").ticks[0].price == 1.234

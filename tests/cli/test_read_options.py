"""The reading options, through the command."""

from dataclasses import fields

import pytest

from tests.replay.files import write
from tickhawk.cli.read_options import _OPTIONS
from tickhawk.replay import ReadOptions


def test_every_option_has_a_flag():
    # The commands ask for the book where they need it.
    assert {*_OPTIONS, "book"} == {field.name for field in fields(ReadOptions)}


def test_the_options_that_an_error_names_mend_it(cli, tmp_path):
    rows = [
        "01/02/2024 09:30:00\tA\t0",
        "01/02/2024 09:30:01\tA\t1",
        "never\tA\t1",
        "01/02/2024 09:30:02\tB\t0",
    ]
    command = ["replay", write(tmp_path, "time\tsymbol\tside\n" + "\n".join(rows)), "--json"]
    for option in ("--side-values 0,1", "--date-order dmy", "--on-error skip"):
        assert option in cli(*command).error
        command += option.split()
    outcome = cli(*command, "--events", "sides", "--symbols", "A", "--delimiter", "tab")
    (record,) = outcome.records
    assert (record["symbol"], record["events"], record["rejected"]) == ("A", [1, 1], 1)
    assert "time from 'time'" in outcome.err


def test_codes_for_kinds_and_several_words_for_a_side(cli, tmp_path):
    cells = ["1,K", "1,V", "0,L", "2,K", "2,X", "9,V"]
    rows = "".join(f"{1700000000 + n},9.5,{cell}\n" for n, cell in enumerate(cells))
    command = ["replay", write(tmp_path, "time,price,ACTION,how\n" + rows), "--json"]
    assert "--kind-column ACTION --kind-values 0=...,1=...,2=...,9=..." in cli(*command).error
    command += ["--events", "book", "--side-values", "K=buy,L=buy,V=sell,X=unknown"]
    config = write(
        tmp_path, 'kind-values = {1 = "add", 0 = "cancel", 2 = "trade", "*" = "skip"}', "c"
    )
    for kinds in (
        ["--kind-values", "1=add,0=cancel,2=Trade", "--kind-values", "9=skip"],
        ["--config", config],
    ):
        (record,) = cli(*command, *kinds).records
        assert record["events"] == [1, 0, 1, 1, 1, 0]
        assert record["dropped"] == {"filtered": 1, "unknown_side": 1}


def test_a_doubt_is_a_warning(cli, tmp_path):
    path = write(tmp_path, "time,how\n" + "1700000000,K\n1700000001,V\n" * 2)
    (line,) = cli("replay", path, "--log-level", "warning").err.splitlines()[:1]
    assert line.startswith("tickhawk: warning: ")
    assert "--side-column how" in line


@pytest.mark.parametrize(
    ("option", "value"),
    [
        ("--timezone", "Mars/Olympus"),
        ("--timezone", "../etc"),
        ("--date", "31/01/2024"),
        ("--date", "1066-10-14"),
        ("--encoding", "base64"),
        ("--delimiter", ";;"),
        ("--side-values", "buy"),
        ("--side-values", "b,B"),
        ("--side-values", "B=buy,S=hold"),
        ("--kind-values", "1"),
        ("--kind-values", "1=add,1=trade"),
        ("--kind-values", "1=order"),
        ("--format", "xlsx"),
    ],
)
def test_a_bad_value_is_one_clear_line(cli, tmp_path, option, value):
    message = cli("replay", write(tmp_path, "1700000000\n"), option, value).error
    assert option[2:] in message.replace("_", "-")

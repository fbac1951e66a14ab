"""The reading options, through the command."""

from dataclasses import fields

import pytest

from tests.replay.files import write
from tickhawk.cli.read_options import _OPTIONS
from tickhawk.replay import ReadOptions


def test_every_option_has_a_flag():
    assert set(_OPTIONS) == {field.name for field in fields(ReadOptions)}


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
        ("--format", "xlsx"),
    ],
)
def test_a_bad_value_is_one_clear_line(cli, tmp_path, option, value):
    message = cli("replay", write(tmp_path, "1700000000\n"), option, value).error
    assert option[2:] in message.replace("_", "-")

"""Pauses, `--session`, `--from`, `--until` and `--merge`, through each command."""

import numpy as np
import pytest

from tests.engine.events.feeds import trading
from tests.engine.textbook import EPOCH

SHANGHAI = ("--kernel", "exp", "--timezone", "Asia/Shanghai")
NARROW = ("--session", "09:30-09:45,10:30-10:45", "--from", "2024-01-31T09:35", "--merge", "20us")


@pytest.fixture
def day(tmp_path):
    """09:30 to 09:50 and 10:30 to 10:50 on the exchange's clock, each trade as two fills."""
    time = trading((0, 1200), (3600, 4800)) - EPOCH
    stamps = np.datetime64("2024-01-31T09:30", "ns") + np.sort(np.append(time, time + 5000))
    (tmp_path / "day.csv").write_text("time\n" + "\n".join(map(str, stamps)) + "\n")
    return tmp_path / "day.csv"


def test_each_command_lists_the_pauses(cli, day, tmp_path):
    words = "1 pause: 40 min from 2024-01-31 01:"
    assert words in cli("fit", day, *SHANGHAI).out
    assert words in cli("replay", day, *SHANGHAI).err
    assert cli("report", day, *SHANGHAI, "-o", tmp_path / "day.html").status == 0
    assert words in (tmp_path / "day.html").read_text("utf-8")
    assert len(cli("fit", day, *SHANGHAI, "--json").records[0]["pauses"]) == 1
    assert cli("fit", day, *SHANGHAI, "--pauses", "off", "--json").records[0]["pauses"] == []


def test_each_command_takes_the_same_events(cli, day, tmp_path):
    (whole,) = cli("fit", day, *SHANGHAI, *NARROW, "--json").records
    (rolling,) = cli("replay", day, *SHANGHAI, *NARROW, "--json").records
    options = ("-o", tmp_path / "out", "--workers", 1, "--json")
    (filled,) = cli("backfill", day, *SHANGHAI, *NARROW, *options).records
    assert whole["events"] == rolling["events"] == [filled["events"]]
    assert whole["duration_seconds"] == pytest.approx(1500, abs=5)
    assert whole["branching_ratio"] == pytest.approx(0.5, abs=0.06)
    assert list(rolling["dropped"]) == ["outside_session", "outside_span"]
    assert (rolling["excluded"], rolling["rejected"]) == (sum(rolling["dropped"].values()), 0)
    assert cli("report", day, *SHANGHAI, *NARROW, "-o", tmp_path / "day.html").status == 0
    assert "outside the hours of --session" in (tmp_path / "day.html").read_text("utf-8")


def test_hours_that_hold_nothing_or_cannot_be_read(cli, day):
    assert "the last is at 2024-01-31" in cli("fit", day, "--from", "2025-01-01").error
    assert "--timezone" in cli("replay", day, "--session", "20:00-21:00").err
    assert "--until is '10:00'; expected a date" in cli("fit", day, "--until", "10:00").error


@pytest.mark.parametrize(
    ("options", "told"),
    [
        (("--from", "2024-01-31T09:35"), True),
        (("--from", "2024-01-31T09:35Z"), False),
        (("--from", "2024-01-31T09:35", "--timezone", "UTC"), False),
    ],
)
def test_a_time_with_no_zone_is_said_to_be_utc(cli, day, options, told):
    assert ("--from is read in UTC" in cli("fit", day, "--kernel", "exp", *options).err) == told

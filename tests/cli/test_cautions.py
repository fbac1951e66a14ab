"""The warnings that go with results which would mislead."""

import numpy as np
import pytest

from tests.cli.ticks import EXP, START
from tickhawk.engine import Outage, Settings, TickBatch, fit
from tickhawk.engine.events.whole_file import windows
from tickhawk.replay.cautions import fit_cautions

DAY = 86_400 * 10**9


@pytest.mark.parametrize(
    ("command", "pauses", "words"),
    [
        ("fit", "auto", "'AAA': no fit uses the ticks stamped 2024-11-13"),
        ("replay", "auto", "'AAA': no fit uses the ticks stamped 2024-11-13"),
        ("fit", "off", "AAA has no event for 365 days from"),
        ("replay", "off", "AAA ends with 1 event at 2024-11"),
    ],
)
def test_a_timestamp_far_in_the_future(cli, market_csv, tmp_path, command, pauses, words):
    path = tmp_path / "ticks.csv"
    path.write_text(market_csv[0].read_text() + f"{START + 365 * DAY},AAA,buy\n")
    outcome = cli(command, path, *EXP, "--json", "--pauses", pauses)
    assert (words in outcome.err, "BBB" in outcome.err) == (True, False)
    assert "warning" not in cli(command, market_csv[0], *EXP).err


def test_a_known_outage_is_no_silence():
    times = np.cumsum(np.random.default_rng(0).exponential(1e9, 300)).astype(np.int64)
    before, after = TickBatch.of("A", times), TickBatch.of("A", times + DAY)
    settings = Settings(kernel="exp", diagnostics=False, pauses="off")

    def cautions(*items):
        return list(fit_cautions(windows(items, settings), fit(items, settings), settings))

    assert (len(cautions(before, after)), len(cautions(before, Outage(), after))) == (1, 0)


@pytest.mark.parametrize("command", ["fit", "replay"])
def test_a_misspelt_member_of_a_group(cli, market_csv, command):
    groups = ("--group", "G=AAA,bbb", "--group", "H=X,Y", "--diagnostics", "off")
    err = cli(command, market_csv[0], *EXP, *groups).err
    assert "--group G: the result holds no events of bbb\n" in err
    assert "--group H: the result holds no events of X, Y\n" in err


def test_a_file_of_no_rows(cli, market_csv, tmp_path):
    outcome = cli("replay", market_csv[0], "--min-events", "5000", "--out", tmp_path / "rows.csv")
    assert "rows.csv has no rows" in outcome.err

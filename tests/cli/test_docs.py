"""The references in docs/ say what the code does."""

import json
import re
from pathlib import Path

import pytest

from tests.cli import reference
from tickhawk.adapters.rows.columns import columns
from tickhawk.engine import Settings

OUTPUT = Path(__file__).parents[2] / "docs" / "output.md"


def documented(heading):
    """The names in the first column of the table under a heading of output.md."""
    section = OUTPUT.read_text("utf-8").partition(f"# {heading}\n")[2].partition("\n#")[0]
    cells = re.findall(r"^\| (`.*?) \|", section, re.MULTILINE)
    return sorted(name for cell in cells for name in re.findall(r"`(\w+)`", cell))


@pytest.mark.parametrize("name", reference.PAGES)
def test_the_generated_pages_are_current(name):
    page = (reference.DOCS / name).read_text("utf-8")
    assert page == reference.page(name), "run `make reference`"


def test_fit_fields(cli, market_csv):
    assert documented("fit --json") == sorted(cli("fit", market_csv[0], "--json").records[0])


def test_replay_fields(cli, market_csv, tmp_path):
    out = tmp_path / "rows.jsonl"
    summary = cli("replay", market_csv[0], "--json", "--out", out).records[0]
    assert documented("replay --json") == sorted(summary)
    assert documented("JSON Lines fields") == sorted(json.loads(out.read_text().splitlines()[0]))


def test_row_columns():
    def general(name):
        name = re.sub(r"^branching_(buy|sell)_from_.*", "branching_TARGET_from_SOURCE", name)
        return re.sub(r"_\d+s$", "_H", re.sub("_(buy|sell)$", "", name))

    names = set(map(general, columns(Settings(events="sides"))))
    assert documented("CSV and Parquet columns") == sorted(names)

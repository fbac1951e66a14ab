"""The examples of docs/extending.md, installed as that page says."""

import ast
import asyncio
import gzip
import json
import re
import sys
from pathlib import Path
from pkgutil import resolve_name

import pytest

import tickhawk.cli.read_options  # noqa: F401  It lists the formats once, and must not see ours.
from tests.adapters.venues.exchange import collect, exchange, plays, source, story
from tickhawk.adapters import venues
from tickhawk.replay import formats

PAGE = (Path(__file__).parent.parent / "docs" / "extending.md").read_text("utf-8")
TABLE, FORMAT, FORMAT_LINE, FRAME, VENUE, VENUE_LINE = re.findall(r"```\w+\n(.*?)```", PAGE, re.S)


@pytest.fixture
def install(tmp_path, monkeypatch):
    added = []

    def add(package, code):
        path = Path(code.splitlines()[0].removeprefix("# "))
        assert package.__name__ == ".".join(("tickhawk", *path.parent.parts))
        (tmp_path / path.name).write_text(code)
        monkeypatch.setattr(package, "__path__", [*package.__path__, str(tmp_path)])
        added.append(f"{package.__name__}.{path.stem}")

    yield add
    for name in added:
        sys.modules.pop(name, None)


def test_the_format(install, monkeypatch, tmp_path, cli):
    install(formats, FORMAT)
    ((name, module),) = ast.literal_eval(f"{{{FORMAT_LINE}}}").items()
    monkeypatch.setitem(formats.FORMATS, name, module)
    # The table reader takes whatever is left, so it has to stay last.
    formats.FORMATS["table"] = formats.FORMATS.pop("table")
    path = tmp_path / "XYZ.csv.gz"
    path.write_bytes(gzip.compress(f"{TABLE}1750000000500000,B,100.5\n".encode("utf-16")))
    (record,) = cli("replay", path, "--events", "sides", "--json").records
    assert (record["symbol"], record["types"], record["events"]) == ("XYZ", ["buy", "sell"], [1, 2])


def test_the_venue(install, monkeypatch, tmp_path, cli):
    install(venues, VENUE)
    venue = resolve_name(*ast.literal_eval(VENUE_LINE))
    monkeypatch.setitem(venues.VENUES, venue.name, venue)
    later = json.loads(FRAME) | {"id": 9, "ms": 1750000000001, "taker": "sell"}

    async def run():
        async with exchange(plays(FRAME, FRAME, later)) as url:
            return await collect(source("acme", url), 2)

    assert story(asyncio.run(run())) == [(0, "trade", "buy"), "outage", (1, "trade", "sell")]
    (tmp_path / "capture").write_text(FRAME * 2)
    (record,) = cli("replay", tmp_path / "capture", "--json").records
    assert (record["symbol"], record["events"], record["dropped"]) == ("XYZ", [1], {"duplicate": 1})

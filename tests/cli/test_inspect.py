"""`tickhawk inspect`."""

import json
import tomllib

import pytest

from tests.replay.files import write
from tests.replay.test_formats import LOBSTER, MESSAGES
from tests.replay.test_layouts import DOUBTS, MIXED, QUOTES, ROWS, SIDELESS, TRADES, table

ORDERS = "OrderTime,SecurityID,OrderType,OrderNO,OrderPrice,Balance,OrderBSFlag,LocalTime"


@pytest.fixture
def orders(tmp_path):
    """Two symbols on a clock of 10 ms, and an hour's break."""
    times = [1_700_000_000_000 + 250 * n + 10 * (n % 3) + 3_600_000 * (n >= 20) for n in range(40)]
    rows = [
        f"{time},60099{n % 2},{'AAAD'[n % 4]},{7 * n},9.5,100,{'BS'[n % 2]},{time + 7}"
        for n, time in enumerate(times)
    ]
    return write(tmp_path, "\n".join([ORDERS, *rows]))


def test_json(cli, orders):
    (found,) = cli("inspect", orders, "--json").records
    (file,) = found["files"]
    roles = ["time", "symbol", "kind", None, "price", "size", "side", None]
    assert [column["role"] for column in file["columns"]] == roles
    assert file["columns"][-1]["why"] == "the time of receipt"
    assert found["first_ticks"][1] == dict.fromkeys(("bid", "ask", "bid_size", "ask_size")) | {
        **{"time": "2023-11-14T22:13:20.260000000Z", "symbol": "600991", "kind": "add"},
        **{"side": "sell", "price": 9.5, "size": 100},
    }
    odd = found["symbols"][1]
    assert [tuple(count.values()) for count in odd["counts"]] == [
        *(("add", "sell", 10), ("cancel", "sell", 10))
    ]
    assert (odd["span_seconds"], odd["resolution_seconds"]) == (3609.49, 0.01)
    assert odd["silences"] == [{"start": "2023-11-14T22:13:24.760000000Z", "seconds": 3600.49}]
    assert (found["warnings"], found["error"]) == ([], None)


def test_text(cli, orders):
    out = " ".join(cli("inspect", orders).out.split())
    assert "8 LocalTime 1700000000007 - the time of receipt" in out
    assert "2023-11-14 22:13:20.260 600991 add sell 9.5 100" in out
    assert "600991 cancel sell 10" in out
    assert "600991 2023-11-14 22:13:24.760 60 min" in out


@pytest.mark.parametrize(
    "layout",
    [
        *(TRADES[name] for name in ("Bitfinex, bare", "Binance's stream", "milliseconds apart")),
        *(TRADES["the maker's side"], SIDELESS["Kibot"], SIDELESS["trades saved as bars"]),
        *((header, *rows) for header, rows, _ in (QUOTES["Lean"], MIXED["Shenzhen"])),
        DOUBTS["the time of an order's creation"][:2],
        ('"t ""\x7f é+1",sym,sym_suffix', "{iso},A,{n:B/C}"),
    ],
)
def test_the_printed_options_read_the_file_alike(cli, tmp_path, layout):
    path = table(tmp_path, *layout)
    given = ["--timezone", "Asia/Tokyo", "--date", "2024-03-14"]
    config = cli("inspect", path, *given).out.partition("# Options for --config")[2]
    assert tomllib.loads(config).keys() >= {"format", "time-column", "timezone", "date"}
    (before,) = cli("inspect", path, *given, "--json").records
    (after,) = cli("inspect", path, "--config", write(tmp_path, config, "c"), "--json").records
    assert sum(symbol["ticks"] for symbol in before["symbols"]) == len(ROWS)
    for part in ("first_ticks", "symbols", "options"):
        assert after[part] == before[part]


def test_a_vendors_file(cli, tmp_path):
    path = write(tmp_path, MESSAGES, LOBSTER.format("2012-06-21", "message"))
    (found,) = cli("inspect", path, "--json").records
    roles = [column["role"] for column in found["files"][0]["columns"]]
    assert roles == ["time", "type", None, "size", "price", "direction"]
    assert found["options"] == {"format": "lobster"}


def test_a_refused_file_still_shows_its_columns(cli, tmp_path):
    path = table(tmp_path, "time,price,action", "{iso},{price},{n:1/2}")
    outcome = cli("inspect", path)
    assert "--kind-values" in outcome.error
    assert "codes that are not known" in outcome.out
    assert "--kind-values" in json.loads(cli("inspect", path, "--json").out)["error"]


def test_a_files_text_cannot_steer_the_terminal(cli, tmp_path):
    path = table(tmp_path, "time\x1b[2J,symbol", "{iso},[red]\x1b[2J")
    out = cli("inspect", path).out
    assert "[red]" in out
    assert "\x1b" not in out

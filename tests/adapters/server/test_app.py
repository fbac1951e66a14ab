import asyncio
import gzip
import http.client
import json
import re
from dataclasses import replace
from urllib.parse import urlencode

import numpy as np
import pytest

from tests.adapters.scene import ODD_NAMES, market_scene, serving, warming_scene
from tests.cli.reference import DOCS
from tickhawk.adapters.server.sharing import render, take_snapshots
from tickhawk.adapters.simulated import BUSY, NEWS, RATES
from tickhawk.engine import InputError
from tickhawk.engine.model.records import snapshot_record


def fetch(address, path, headers=None, **query):
    connection = http.client.HTTPConnection(address, timeout=60)
    connection.request("GET", f"{path}?{urlencode(query)}", headers=headers or {})
    response = connection.getresponse()
    body = response.read()
    connection.close()
    return response.status, body


def api(address, **query):
    status, body = fetch(address, "/api/snapshot", **query)
    assert status == 200, body
    return json.loads(body, parse_constant=pytest.fail)


@pytest.fixture(scope="module")
def market():
    scene, market = market_scene()
    with serving(scene, truth=market.truth) as address:
        yield address


def test_the_docs_name_every_key_of_an_answer(market):
    tables = (DOCS / "metrics.md").read_text("utf-8").split("\n| Key")[1:]
    cells = ("".join(re.findall(r"^\| (.*?) \|", table, re.MULTILINE)) for table in tables)
    keys, detail_keys = (set(re.findall(r"`(\w+)`", text)) for text in cells)
    answer = api(market)
    assert keys == answer.keys()
    assert detail_keys == answer["detail"].keys() - answer["symbols"][0].keys()


def test_readiness_follows_the_feeds_and_health_does_not():
    scene = warming_scene()
    with serving(scene) as address:
        assert address.startswith("127.0.0.1:")
        assert fetch(address, "/readyz") == (200, b"ready\n")
        scene.feeds["binance"] = False
        assert fetch(address, "/readyz") == (503, b"not ready: not connected to binance\n")
        assert fetch(address, "/healthz") == (200, b"ok\n")


def test_a_taken_port_is_named(market):
    port = int(market.split(":")[1])
    with pytest.raises(InputError, match=f"{market}: Address already in use"):
        serving(warming_scene(), port).__enter__()


def test_metrics_are_compressed_on_request(market):
    _, plain = fetch(market, "/metrics")
    _, packed = fetch(market, "/metrics", {"Accept-Encoding": "gzip"})
    assert b"tickhawk_branching_ratio{" in plain
    assert gzip.decompress(packed).split(b"process_")[0] == plain.split(b"process_")[0]


def test_the_api_gives_every_snapshot_and_one_detail(market):
    scene, _ = market_scene()
    data = api(market)
    assert data["symbols"] == [snapshot_record(scene.snapshot(name)) for name in sorted(RATES)]
    assert (data["version"], data["simulated"], data["detail"]["symbol"]) == (1, True, BUSY)
    assert data["totals"]["received"] == scene.engine.totals.received


def test_the_detail_holds_the_charts(market):
    scene, source = market_scene()
    detail = api(market, symbol=NEWS, seconds=10, points=50)["detail"]
    trace = scene.trace(NEWS, 10, 50)
    assert np.transpose(detail["trace"]["intensity"]) == pytest.approx(trace.intensity, abs=1e-4)
    assert detail["trace"]["time"] == pytest.approx(np.linspace(-9.8, 0, 50))
    assert [sum(row["count"]) for row in detail["raster"]] == np.bincount(trace.event_type).tolist()
    assert len(detail["history"]) == detail["refits"] > 5
    assert detail["history"][-1]["ratio"] == pytest.approx(detail["branching_ratio"])
    assert detail["truth"]["ratio"][-1] == source.truth(detail["time"])
    assert detail["recent_bursts"][0]["phase"] == "start"


def test_the_list_can_be_searched_and_cut_short(market):
    data = api(market, search="n", limit=1, brief=1)
    assert (data["symbol_count"], data["match_count"]) == (3, 2)
    assert [row["symbol"] for row in data["symbols"]] == [NEWS]
    assert "weights" not in data["symbols"][0]


@pytest.mark.parametrize(
    ("query", "status", "reason"),
    [
        ({"symbol": "NONE"}, 404, "there is no symbol 'NONE'"),
        ({"seconds": "nan"}, 400, "seconds is 'nan'; expected a whole number, 1 to 1800"),
        ({"sort": "size"}, 400, "sort is 'size'; expected one of symbol, -symbol"),
        ({"points": "0"}, 400, "points is '0'"),
        ({"limit": "-1"}, 400, "limit is '-1'"),
        ({"symbols": "A"}, 400, "there is no parameter 'symbols'"),
    ],
)
def test_a_bad_request_is_told_why(market, query, status, reason):
    answer = fetch(market, "/api/snapshot", **query)
    assert answer[0] == status
    assert reason in json.loads(answer[1])["error"]


def test_odd_names_and_symbols_with_no_fit():
    with serving(warming_scene(*ODD_NAMES)) as address:
        for name in ODD_NAMES:
            detail = api(address, symbol=name)["detail"]
            assert (detail["symbol"], detail["branching_ratio"]) == (name, None)


def test_a_symbol_whose_ticks_were_all_left_out():
    scene = warming_scene()
    scene.engine = type(scene.engine)(replace(scene.engine.settings, events="trades"))
    scene.engine.update("QUOTES", [1_700_000_000_000_000_000], kind="quote")
    with serving(scene) as address:
        assert api(address)["detail"]["raster"] == [{"time": [], "count": []}]
        assert b'tickhawk_model_ready{symbol="QUOTES"} 0' in fetch(address, "/metrics")[1]


@pytest.mark.parametrize(("shared_seconds", "second_reading"), [(3600, 3), (0, 4)])
def test_pages_share_the_totals_for_a_while_and_a_scrape_never_does(
    monkeypatch, shared_seconds, second_reading
):
    monkeypatch.setattr("tickhawk.adapters.server.sharing.SHARED_SECONDS", shared_seconds)
    scene = warming_scene("A")
    with serving(scene) as address:
        assert api(address)["totals"]["received"] == 3
        scene.engine.update("A", 1_700_000_009_000_000_000)
        data = api(address, brief=1)
        assert (data["totals"]["received"], data["detail"]["events"]) == (second_reading, [4])
        assert b"tickhawk_ticks_received_total 4.0" in fetch(address, "/metrics")[1]


def test_the_loop_runs_during_an_overview_and_may_evict():
    scene = warming_scene(*(f"S{index:03}" for index in range(300)))

    async def main():
        asyncio.get_running_loop().call_soon(scene.engine.remove, "S299")
        return await take_snapshots(scene, scene.symbols)

    assert len(asyncio.run(main())) == 299


def test_rendering_leaves_the_loop_free_and_ends_with_its_request():
    drawn = []

    def endless():
        while True:
            drawn.append(None)
            yield b""

    async def main():
        task = asyncio.create_task(render(endless(), gzip=False))
        while not drawn:
            await asyncio.sleep(0.001)
        task.cancel()
        await asyncio.wait_for(asyncio.get_running_loop().shutdown_default_executor(), 60)
        assert task.cancelled()

    asyncio.run(main())


@pytest.mark.parametrize(
    ("query", "listed"),
    [
        ({"sort": "-intensity", "limit": 2}, ["FAST", "MID"]),
        ({"sort": "intensity", "search": "t"}, ["FAST"]),
        ({"sort": "-symbol"}, ["SLOW", "MID", "FAST"]),
        ({"sort": "-branching_ratio"}, ["FAST", "MID", "SLOW"]),
        ({"only": "bursting"}, []),
    ],
)
def test_the_list_is_sorted_and_filtered_before_it_is_cut(query, listed):
    scene = warming_scene()
    for name, step in {"MID": 10**9, "SLOW": 10**10, "FAST": 10**8}.items():
        scene.engine.update(name, 1_700_000_000_000_000_000 + step * np.arange(3))
    with serving(scene) as address:
        data = api(address, **query)
    assert [row["symbol"] for row in data["symbols"]] == listed
    assert (data["symbol_count"], data["flagged_count"], data["bursting_count"]) == (3, 3, 0)

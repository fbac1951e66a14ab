import json
import random
from collections import Counter

import pytest

from tests.adapters.venues.captured import capture_file, expected_trades, trades_in
from tests.adapters.venues.exchange import START_MS, iso, nanoseconds, order, quote, timeline, trade
from tests.market_data import market_file
from tests.replay.vendors.reading import Reading, saved
from tickhawk.adapters.venues import VENUES
from tickhawk.engine.errors import InputError
from tickhawk.replay import read


def wrapped(what, connection="ws.1", **fields):
    if "data" in fields:
        fields["data"] = json.dumps(fields["data"])
    return json.dumps({"t": what, "conn": connection, "ts": START_MS / 1e3} | fields)


LAYOUTS = {
    "bare": lambda frame, ms: json.dumps(frame),
    "ns": lambda frame, ms: f"{nanoseconds(ms)} {json.dumps(frame)}",
    "ms and tab": lambda frame, ms: f"{START_MS + ms}\t{json.dumps(frame)}",
    "seconds": lambda frame, ms: f"{(START_MS + ms) / 1e3}: {json.dumps(frame)}",
    "iso": lambda frame, ms: f"{iso(ms)} {json.dumps(frame)}",
    "wrapped": lambda frame, ms: wrapped("recv", data=frame, ts=(START_MS + ms) / 1e3),
}


def lines(*parts):
    return "".join(f"{json.dumps(p) if isinstance(p, dict) else p}\n" for p in parts)


def trades(venue, *numbers):
    return [trade(venue, number) for number in numbers]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_venue_reads_in_every_layout(tmp_path, layout):
    for venue in VENUES:
        frames = [trade(venue, 1), trade(venue, 2, buyer=False), trade(venue, 2, buyer=False)]
        found = Reading(saved(tmp_path, lines(*(LAYOUTS[layout](frame, 9) for frame in frames))))
        assert found.story == [("trade", "buy", 100.5, 2), ("trade", "sell", 100.5, 2)]
        assert found.ticks[0][:2] == (VENUES[venue].example, nanoseconds(1))
        assert found.drops == {"duplicate": 1}


@pytest.mark.parametrize("layout", list(LAYOUTS)[1:])
@pytest.mark.parametrize(("ms", "expected"), [(5, [20]), (15, [15, 20])])
def test_the_time_of_receipt_tells_an_old_trade(tmp_path, layout, ms, expected):
    ack = {"event": "subscribe", "arg": {"channel": "trades", "instId": "BTC-USDT"}}
    frames = [(ack, 10), (trade("okx", 1, ms), 16), (trade("okx", 2, 20), 21)]
    text = lines(*(LAYOUTS[layout](*frame) for frame in frames), "pong")
    assert timeline(Reading(saved(tmp_path, text)).items) == expected


@pytest.mark.parametrize("how", ["time", "file"])
def test_a_reconnection_and_a_gap_are_outages(tmp_path, how):
    connect = "wss://relay.invalid <-> 1750000000.0"
    sent = 'wss://relay.invalid <- 1750000000.1: {"method":"subscribe"}'
    text = lines(connect, sent, *trades("kraken", 1, 2), connect, *trades("kraken", 3, 5, 6))
    found = Reading(saved(tmp_path, text), order=how)
    assert timeline(found.items) == [1, 2, "outage", 3, "outage", 5, 6]


def test_two_markets_with_one_symbol_stay_apart(tmp_path):
    text = lines(
        wrapped("connect", "a", addr=VENUES["bybit-linear"].url),
        wrapped("connect", "b", addr=VENUES["bybit"].url),
        wrapped("recv", "a", data=trade("bybit", 5)),
        wrapped("recv", "b", data=trade("bybit", 5, 1)),
        wrapped("recv", "c", data=trade("binance", 3)),
    )
    found = Reading(saved(tmp_path, text))
    assert [tick.symbol for tick in found.ticks] == ["bybit:BTCUSDT", "binance:BTCUSDT", "BTCUSDT"]
    assert (found.outages, found.drops) == ([], {})
    assert "is named bybit:BTCUSDT" in found.notes


SAVED = {
    "bom": lambda rows: b"\xef\xbb\xbf" + lines(*rows).encode(),
    "utf-16": lambda rows: lines(*rows).replace("\n", "\r\n").encode("utf-16"),
    "title and empty rows": lambda rows: lines("My capture", "", *rows[:3], " ", *rows[3:], ""),
    "no last newline": lambda rows: lines(*rows).rstrip(),
    "a list": json.dumps,
    "an indented list": lambda rows: json.dumps(rows, indent=2),
    "indented": lambda rows: lines(*(json.dumps(row, indent=2) for row in rows)),
    "commas": lambda rows: lines(*rows).replace("\n", ",\n"),
    "newest first": lambda rows: lines(*reversed(rows)),
    "shuffled": lambda rows: lines(*random.Random(0).sample(rows, len(rows))),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_capture_as_people_save_it(tmp_path, form):
    opened = [order("open", n, f"id{n}", price="1", remaining_size="1") for n in range(1, 20)]
    for rows in (trades("binance", *range(1, 20)), opened):
        found = Reading(saved(tmp_path, SAVED[form](rows)))
        assert (timeline(found.items), found.drops) == (list(range(1, 20)), {})


@pytest.mark.parametrize(
    ("bad", "problem"),
    [
        ("<html>", "'<html>' is no JSON object"),
        ('{"data": {"e": "tra', "'{.*' is no JSON object"),
        (trade("binance", 2, p="abc"), "not a valid binance frame: .*'abc'"),
        ({"e": "trade", "E": 1, "s": "BTCUSDT"}, "not a valid binance frame: no field 'm'"),
    ],
)
def test_a_bad_line_is_placed_or_skipped(tmp_path, bad, problem):
    path = saved(tmp_path, lines(trade("binance", 1), "", bad, trade("binance", 2)))
    with pytest.raises(InputError, match=f"file, line 3: {problem}"):
        Reading(path)
    found = Reading(path, on_error="skip")
    assert (timeline(found.items), found.drops) == ([1, 2], {"malformed": 1})


def test_a_capture_cut_inside_its_last_frame_is_truncated(tmp_path):
    path = saved(tmp_path, lines(*trades("okx", 1, 2, 3))[:-20])
    with pytest.raises(InputError, match="file: the file is truncated, inside line 3"):
        Reading(path)
    assert timeline(Reading(path, on_error="skip").items)[:2] == [1, 2]


def test_other_json_is_left_to_the_table_reader(tmp_path):
    path = saved(tmp_path, lines({"type": "trade", "product_id": "X", "time": iso(1)}))
    assert [item.time.tolist() for item in read(path)] == [[nanoseconds(1)]]
    with pytest.raises(InputError, match="no frame of a known venue"):
        Reading(path, format="frames")


def test_binances_bare_payloads_are_frames_too(tmp_path):
    text = lines(*(frame["data"] for frame in trades("binance", 1, 2)))
    assert timeline(Reading(saved(tmp_path, text)).items) == [1, 2]


@pytest.mark.parametrize(("venue", "stale"), [("binance", 0), ("coinbase", 10), ("okx", 3)])
def test_a_real_capture_gives_its_trades_and_no_outage(venue, stale):
    found = Reading(capture_file(venue))
    assert trades_in(found.items) == expected_trades(venue)
    assert (found.outages, found.drops) == ([], Counter(stale=stale))


def test_the_real_capture_of_two_bybit_markets():
    found, spot = Reading(capture_file("bybit")), expected_trades("bybit")
    renamed = Counter({(f"bybit:{name}", *rest): count for (name, *rest), count in spot.items()})
    assert trades_in(found.items) == expected_trades("bybit-linear") + renamed
    assert [tick.time for tick in found.ticks] == sorted(tick.time for tick in found.ticks)


def test_real_messages_of_coinbases_full_channel():
    path = market_file("websocket/full_channel*")
    frames = [json.loads(line) for line in path.read_text().splitlines()]
    cancels = Counter(f"cancel {one['side']}" for one in frames if one.get("reason") == "canceled")
    found = Reading(path)
    assert found.counts == cancels
    assert "taken as outages" in found.notes


def test_sampled_quotes_and_joined_trades_are_pointed_out(tmp_path):
    def notes(*frames):
        reader = read(saved(tmp_path, "\n".join(map(json.dumps, frames))))
        list(reader)
        return " ".join(reader.notes)

    joined = trade("binance-futures", 1, e="aggTrade", a=1)
    assert "samples of the book" in notes(quote("okx", 1, 10, 12))
    assert "joins fills over 100 ms" in notes(joined)
    assert "ms" not in notes(trade("binance", 1, e="aggTrade", a=1, M=True), trade("okx", 1))

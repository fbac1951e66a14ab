"""Each vendor's layouts, sides and rows that are no events."""

import datetime as dt
import zipfile

import numpy as np
import pytest

from tests.replay.files import Result, Tick, ns, refusal, write
from tickhawk.engine import Outage

MESSAGES = """\
34200.1,1,11,100,2238100,1
34200.2,1,12,100,2238200,-1
34200.3,2,11,10,2238100,1
34200.4,3,12,100,2238200,-1
34200.5,4,11,20,2238100,1
34200.600000000007,5,0,30,2238150,-1
"""
BOOK = "2238200,100,2238100,100\n" * 6
LOBSTER = "AMZN_{}_34200000_57600000_{}_1.csv"


def test_lobster_sides_and_new_york_time(tmp_path):
    found = Result(write(tmp_path, MESSAGES, LOBSTER.format("2012-06-21", "message")))
    assert [f"{tick.kind} {tick.side}" for tick in found.ticks] == [
        *("add buy", "add sell", "cancel buy", "cancel sell", "trade sell", "trade buy")
    ]
    assert found.ticks[-1] == Tick(ns("2012-06-21T13:30:00.6"), "AMZN", "trade", "buy", 223.815, 30)


def test_lobster_hidden_trades_have_no_side_since_2014(tmp_path):
    path = write(tmp_path, MESSAGES.replace("\n", ",null\n"), "renamed.txt")
    found = Result(path, date=dt.date(2019, 1, 2), symbol="AMZN")
    assert [tick.side for tick in found.ticks[-2:]] == ["sell", "unknown"]
    assert found.times[0] == ns("2019-01-02T14:30:00.1")
    assert "--date" in Result(path).notes


@pytest.mark.parametrize("block", [40, 2**20])
def test_a_lobster_halt_lasts_until_trading_resumes(tmp_path, monkeypatch, block):
    monkeypatch.setattr("tickhawk.replay.input_file.BLOCK_BYTES", block)
    halt = "34201,7,0,0,-1,-1\n34300,7,0,0,0,-1\n34310,1,13,5,2238100,1\n34320,3,13,5,2238100,1\n"
    resume, trade = "34500,6,-1,900,2238100,-1\n34500,7,0,0,1,-1\n", "34501,4,1,1,2238100,1\n"
    name, since = LOBSTER.format("2012-06-21", "message"), ns("2012-06-21T13:30:01")
    found = Result(write(tmp_path, MESSAGES + halt + resume + trade, name))
    assert (len(found.ticks), found.dropped) == (7, {"halt": 5, "auction": 1})
    assert found.outages == [Outage(("AMZN",), since, ns("2012-06-21T13:35:00"))]
    unmarked = Result(write(tmp_path, MESSAGES + halt + trade, name))
    assert unmarked.outages == [Outage(("AMZN",), since, ns("2012-06-21T13:35:01"))]
    assert unmarked.ticks == found.ticks
    assert Result(write(tmp_path, MESSAGES + halt, name)).outages == [Outage(("AMZN",), since)]


def test_a_halt_is_no_part_of_the_fitted_time(cli, tmp_path):
    rows = "34201,7,0,0,-1,-1\n34310,1,13,5,2238100,1\n34500,7,0,0,1,-1\n34502,4,1,1,2238100,1\n"
    path = write(tmp_path, MESSAGES + rows, LOBSTER.format("2012-06-21", "message"))
    (fit,) = cli("fit", path, "--events", "all", "--diagnostics", "off", "--json").records
    assert fit["duration_seconds"] == pytest.approx(0.9 + 2)


def test_lobster_twin_is_named_alone_and_left_out_in_company(tmp_path):
    names = [LOBSTER.format("2012-06-21", part) for part in ("orderbook", "message")]
    book, messages = write(tmp_path, BOOK, names[0]), write(tmp_path, MESSAGES, names[1])
    assert f"orderbook file, which has no times; replay its message twin, {names[1]}" in refusal(
        book
    )
    assert "orderbook file" in refusal(write(tmp_path, BOOK, "renamed.txt"))
    with zipfile.ZipFile(tmp_path / "sample.zip", "w") as archive:
        archive.write(book, book.name)
        archive.write(messages, messages.name)
        archive.writestr("LOBSTER_SampleFiles_ReadMe.txt", "Times are seconds after midnight.")
    expected = Result(messages).ticks
    assert Result(tmp_path / "sample.zip").ticks == Result([book, messages]).ticks == expected


BINANCE = {
    "spot trades": ("", "{n},9.5,2,19,{t},{M},True"),
    "spot aggTrades": ("", "{n},9.5,2,{n},{n},{t},{M},True"),
    "old futures trades": ("", "{n},9.5,2,19,{t},{m}"),
    "old futures aggTrades": ("", "{n},9.5,2,{n},{n},{t},{m}"),
    "futures trades": ("id,price,qty,quote_qty,time,is_buyer_maker\n", "{n},9.5,2,19,{t},{m}"),
    "coin trades": ("id,price,qty,base_qty,time,is_buyer_maker\n", "{n},9.5,2,0.2,{t},{m}"),
    "futures aggTrades": (
        "agg_trade_id,price,quantity,first_trade_id,last_trade_id,transact_time,is_buyer_maker\n",
        "{n},9.5,2,{n},{n},{t},{m}",
    ),
}


@pytest.mark.parametrize("units", [(10**6, 10**6), (1000, 1000), (10**6, 1000)])
@pytest.mark.parametrize("layout", BINANCE)
def test_binance(tmp_path, layout, units):
    header, row = BINANCE[layout]
    times = ns("2024-12-31T23:59:59.999"), ns("2025-01-01T00:00:00.001")
    rows = [
        row.format(n=3_000_000_000 + maker, t=time // unit, M=maker, m=str(maker).lower())
        for time, unit, maker in zip(times, units, (False, True), strict=True)
    ]
    found = Result(write(tmp_path, header + "\n".join(rows), "BTCUSD_PERP-trades-2025-01.csv"))
    sides = zip(times, ("buy", "sell"), strict=True)
    assert found.ticks == [Tick(time, "BTCUSD_PERP", "trade", side, 9.5, 2) for time, side in sides]
    assert "Binance" in found.notes


def test_binance_marks_invalid_rows_with_zeros(tmp_path):
    rows = "1,9.5,2,1,1,1710410395000,False,True\n2,0.000,0.000,-1,-1,1710410396000,False,True\n"
    found = Result(write(tmp_path, rows, "A-aggTrades-2024-03-14.csv"))
    assert ([tick.price for tick in found.ticks], found.dropped) == ([9.5], {"invalid": 1})


def tardis(tmp_path, columns, rows):
    lines = [
        f"deribit,{symbol},{1700000000000000 + n},1800000000000000,{rest}"
        for n, (symbol, rest) in enumerate(rows)
    ]
    header = f"exchange,symbol,timestamp,local_timestamp,{columns}"
    return Result(write(tmp_path, "\n".join([header, *lines])))


def test_tardis_trades_and_quotes(tmp_path):
    found = tardis(tmp_path, "id,side,price,amount", [("A", ",sell,9.5,2"), ("B", "x,unknown,9,1")])
    assert found.ticks[0] == Tick(1700000000 * 10**9, "A", "trade", "sell", 9.5, 2)
    assert found.ticks[1].side == "unknown"
    found = tardis(tmp_path, "ask_amount,ask_price,bid_price,bid_amount", [("A", "1,9.6,,")])
    assert (found.ticks[0].kind, found.reader.carries_trades) == ("quote", False)


@pytest.mark.parametrize("block", [300, 2**20])
def test_tardis_book_changes_match_a_plain_book(tmp_path, monkeypatch, block):
    monkeypatch.setattr("tickhawk.replay.input_file.BLOCK_BYTES", block)
    random = np.random.default_rng(0)
    rows, expected, books, stating, restarts = [], [], {}, {}, 0
    for n in range(200):
        symbol, side = random.choice(["A", "B"]), random.choice(["bid", "ask"])
        price, amount, snapshot = random.integers(1, 4), random.integers(4), n % 70 < 10
        if snapshot and not stating.get(symbol):
            restarts += symbol in books
            books[symbol] = {}
        stating[symbol] = snapshot
        change = amount - books[symbol].get((side, price), 0)
        books[symbol][side, price] = amount
        rows.append((symbol, f"{str(snapshot).lower()},{side},{price},{amount}"))
        if change and not snapshot:
            kind, book_side = "add" if change > 0 else "cancel", "buy" if side == "bid" else "sell"
            expected.append((symbol, kind, book_side, price, abs(change)))
    found = tardis(tmp_path, "is_snapshot,side,price,amount", rows)
    assert [tick[1:] for tick in found.ticks] == expected
    assert found.dropped == {"snapshot": 30, "unchanged": 170 - len(expected)}
    assert len(found.outages) == restarts == 4


@pytest.mark.parametrize("block", [100, 2**20])
def test_tardis_updates_before_a_symbols_first_snapshot_do_not_count(tmp_path, monkeypatch, block):
    monkeypatch.setattr("tickhawk.replay.input_file.BLOCK_BYTES", block)
    rows = [("A", "false,bid,9,5"), ("B", "false,bid,9,5"), ("A", "true,bid,9,5")]
    rows += [("A", "false,bid,9,7"), ("B", "false,bid,9,1")]
    found = tardis(tmp_path, "is_snapshot,side,price,amount", rows)
    assert [tick[1:] for tick in found.ticks] == [("A", "add", "buy", 9, 2)]
    assert (found.dropped, found.outages) == ({"snapshot": 4}, [])
    assert "B has no snapshot" in found.warnings


def test_metatrader_with_a_column_of_symbols(tmp_path):
    content = (
        "time,bid,ask,last,volume,time_msc,flags,volume_real,symbol\n"
        "1710410395,9.5,9.6,9.5,1,1710410395000,6,1.0,WIN\n"
        "1710410395,9.5,9.6,9.6,3,1710410395137,56,3.0,WDO\n"
    )
    quote, trade = Result(write(tmp_path, content)).ticks
    assert quote[1:3] == ("WIN", "quote")
    assert trade == Tick(1710410395137 * 10**6, "WDO", "trade", "buy", 9.6, 3)


def test_hftbacktest(tmp_path):
    exchange, local, buy, sell = (1 << bit for bit in (31, 30, 29, 28))
    both = exchange | local
    events = [
        both | buy | 4,
        both | sell | 1,
        exchange | buy | 2,
        local | buy | 2,
        both | sell | 11,
    ]
    kind = [("ev", "u8"), ("exch_ts", "i8"), ("local_ts", "i8"), ("px", "f8"), ("qty", "f8")]
    rows = [(ev, 17 * 10**17 + n, 18 * 10**17, 9.5, 2) for n, ev in enumerate(events)]
    np.savez_compressed(tmp_path / "btcusdt_20231114", data=np.array(rows, kind))
    found = Result(tmp_path / "btcusdt_20231114.npz")
    assert [t[2:4] for t in found.ticks] == [
        ("quote", "sell"),
        ("trade", "buy"),
        ("cancel", "sell"),
    ]
    assert found.ticks[1] == Tick(17 * 10**17 + 2, "btcusdt", "trade", "buy", 9.5, 2)
    assert found.dropped == {"snapshot": 1}


def test_metatrader(tmp_path):
    content = (
        "<DATE>\t<TIME>\t<BID>\t<ASK>\t<LAST>\t<VOLUME>\t<FLAGS>\n"
        "2024.01.31\t10:00:00.100\t9.5\t9.6\t9.5\t\t6\n"
        "2024.01.31\t10:00:00.200\t\t\t9.6\t2\t56\n"
        "2024.01.31\t10:00:00.300\t\t\t9.5\t1\t88\n"
    )
    path = write(tmp_path, content.encode("utf-16"), "WIN_N_202401311000_202401311800.csv")
    found = Result(path, timezone="Europe/Athens")
    assert [tick.kind for tick in found.ticks] == ["quote", "trade", "trade"]
    assert found.ticks[1] == Tick(ns("2024-01-31T08:00:00.2"), "WIN_N", "trade", "buy", 9.6, 2)
    assert found.ticks[2].side == "sell"


def test_histdata_keeps_winter_time_in_summer(tmp_path):
    path = write(tmp_path, "20200701 170000065,1.1212,1.1217,0\n", "DAT_ASCII_EURUSD_T_202007.csv")
    assert Result(path).ticks == [Tick(ns("2020-07-01T22:00:00.065"), "EURUSD", "quote")]


def test_the_format_can_be_named(tmp_path):
    path = write(tmp_path, MESSAGES)
    assert {tick.kind for tick in Result(path, format="table").ticks} == {"trade"}
    assert "not by --format lobster" in Result(path, time_column="1").notes
    assert "not those of Binance" in refusal(path, format="binance")
    assert "not those of Tardis" in refusal(path, format="tardis")
    assert "6 or 7 columns" in refusal(write(tmp_path, "1,2\n"), format="lobster")

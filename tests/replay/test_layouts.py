"""Vendors' layouts that have no reader of their own, filled with made-up rows.

A row is a template over the fields of `made_up`.
"""

import gzip
import json
import random
from collections import Counter

import numpy as np
import polars as pl
import pytest

from tests.replay.files import Result, iso, ns, refusal, write
from tickhawk.replay import ReadOptions
from tickhawk.replay.columns.detection import detect
from tickhawk.replay.columns.ticks import Ticks
from tickhawk.replay.origin import Origin
from tickhawk.replay.tables.frame import Frame

START = ns("2024-03-14T09:59:40")


class Choice:
    """`{buy:B/S}` gives B in a row that is a buy; `{n:x/y/z}` takes the three in turn."""

    def __init__(self, index):
        self.index = index

    def __format__(self, words):
        return words.split("/")[self.index % len(words.split("/"))]


def made_up(count):
    draw, time, cents, total = random.Random(0), START, 10_000, 0
    for n in range(count):
        time += draw.randrange(1, 1400) * 10**6
        cents, buy = cents + draw.choice([-1, 0, 1]), draw.random() < 0.5
        size, late = draw.choice([1, 2, 5, 10, 37, 140]), time + draw.randrange(5, 40) * 10**6
        text, total = iso(time, "ms"), total + size
        bid, ask = (cents - 1) / 100, (cents + 1) / 100
        yield {
            **{"ns": time, "ms": time // 10**6, "s": time // 10**9, "milli": time // 10**6 % 1000},
            **{"iso": text, "clock": text[11:], "whole": text[11:19], "late": iso(late, "us")},
            **{"packed": text[11:].replace(":", "").replace(".", ""), "late_ms": late // 10**6},
            **{"price": ask if buy else bid, "bid": bid, "ask": ask, "mid": cents / 100},
            **{"size": size, "signed": size if buy else -size, "total": total, "id": 7 * n + 9000},
            **{
                "worth": round(size * (ask if buy else bid), 2),
                "buy": Choice(not buy),
                "n": Choice(n),
            },
            **{"minute": START // 10**6 + 60_000 * n, "born": time // 10**6 - n % 3 * 10**8},
            **{"centi": time // 10**7 % 100, "slow": 2 * time // 10**6 - START // 10**6},
            **{"stale": n // 9 + 1, "gappy": START // 10**9 + 60 * (n + n // 3)},
            "side": "buy" if buy else "sell",
        }


ROWS = list(made_up(60))


def table(folder, header, *templates, name="XYZ.csv", rows=ROWS):
    lines = [templates[n % len(templates)].format(**row) for n, row in enumerate(rows)]
    return write(folder, "\n".join(filter(None, [header, *lines])) + "\n", name)


def kinds(found):
    return dict(Counter(tick.kind for tick in found.ticks))


TRADES = {
    "Bybit": (
        "timestamp,symbol,side,size,price,tickDirection,trdMatchID,grossValue,homeNotional",
        "{s}.{milli:03},A,{buy:Buy/Sell},{size},{price},{n:PlusTick/MinusTick},f{id},{worth},{size}",
    ),
    "Shanghai": (
        "TradeIndex,SecurityID,Date,TradTime,TradPrice,TradVolume,TradeMoney,TradeBSFlag,LocalTime",
        "{id},A,20240314,{clock},{price},{size},{worth},{buy:B/S},{late}",
    ),
    "CoinAPI": (
        "time_coinapi;time_exchange;guid;price;base_amount;taker_side",
        "{late};{iso};x{id};{price};{size};{buy:BUY/SELL}",
    ),
    "Upbit": (
        "market,trade_date_utc,trade_time_utc,timestamp,trade_price,trade_volume,ask_bid",
        "A,2024-03-14,{whole},{ms},{price},{size},{buy:BID/ASK}",
    ),
    "Bitfinex": ("ID,MTS,AMOUNT,PRICE", "17{id:08},{ms},{signed},{price}"),
    "Bitfinex, bare": ("", "17{id:08},{ms},{signed},{price}"),
    "Binance's stream": (
        "e,E,s,t,p,q,T,m",
        "trade,{late_ms},A,3{id:09},{price},{size},{ms},{buy:false/true}",
    ),
    "an amount of money": (
        "time,price,amount,volume,type",
        "{iso},{price},{worth},{size},{buy:买盘/卖盘}",
    ),
    "the maker's side": ("time,price,size,maker_side", "{iso},{price},{size},{buy:sell/buy}"),
    "milliseconds apart": (
        "TradingDay,UpdateTime,UpdateMillisec,px,qty,BuySell",
        "20240314,{whole},{milli},{price},{size},{buy:B/S}",
    ),
    "nanoseconds apart": ("sec,nsec,px,qty,side", "{s},{milli}000000,{price},{size},{side}"),
    "fractions under any title": (
        "time,price,size,side,rest",
        "{s},{price},{size},{side},{milli}",
    ),
    "a flag for the seller": (
        "time,px,qty,is_seller_maker",
        "{iso},{price},{size},{buy:true/false}",
    ),
    "a flag for sells": ("time,px,qty,IsSell", "{iso},{price},{size},{buy:0/1}"),
    "a flag for the taker": ("time,px,qty,taker_is_buyer", "{iso},{price},{size},{buy:1/0}"),
    "two bare clocks": ("", "{late_ms},{ms},{id},{price},{size},{side}"),
    "a date far from the time": (
        "Giorno,Prezzo,Pezzi,Verso,Ora",
        "2024-03-14,{price},{size},{side},{clock}",
    ),
}


@pytest.mark.parametrize("layout", TRADES)
def test_trades_with_sides(tmp_path, layout):
    found = Result(table(tmp_path, *TRADES[layout], name="A.csv"))
    assert found.ticks == [(r["ns"], "A", "trade", r["side"], r["price"], r["size"]) for r in ROWS]
    assert found.warnings == ""


SIDELESS = {
    "Polygon": (
        "ticker,conditions,correction,exchange,id,participant_timestamp,price,sip_timestamp,size,tape",
        'A,"12,37",0,{n:4/11},{id},{ns},{price},{late_ms}000000,{size},1',
    ),
    "Alpaca": ("t,x,p,s,i,z", "{iso}Z,V,{price},{size},{id},C"),
    "NinjaTrader": ("", "20240314 {packed};{price};{bid};{ask};{size}"),
    "Kibot": ("", "03/14/2024,{clock},{price},{bid},{ask},{size}"),
    "a skipping trade number": ("", "{s}.{milli:03},741234{id},{price},{size}"),
    "trades saved as bars": (
        "Datetime,Open,High,Low,Close,Volume,OpenInterest",
        "{iso},{price},{price},{price},{price},{size},0",
    ),
    "a close beside a quote": (
        "ts,close,volume,bid_price,ask_price",
        "{ns},{price},{size},{bid},{ask}",
    ),
    "a running total too": ("time,last,volume,last_qty", "{iso},{price},{total},{size}"),
    "German": ("Zeit;Wertpapier;Kurs;Stueck", "{iso};A1;{price};{size}"),
    "both parties": (
        "time,price,size,buyer,seller,buyer_order_id,seller_order_id",
        "{iso},{price},{size},{n:GS/MS},{n:UBS/GS/MS},{n:71/72},{id}",
    ),
    "traditional Chinese": (
        "成交日期,成交時間,成交價格,成交數量",
        "20240314,{packed},{price},{size}",
    ),
    "a packed clock under any title": ("Pvm,Klo,Hinta,Kpl", "20240314,{packed},{price},{size}"),
    "four clocks": (
        "exch_ts,recv_ts,sent,queued,price,size",
        "{ms},{late_ms},{ms},{ms},{price},{size}",
    ),
    "a value": ("time,value,size", "{iso},{price},{size}"),
    "a market": ("SecurityID,Market,TradeTime,TradePrice,TradeQty", "A,XSHG,{iso},{price},{size}"),
}


@pytest.mark.parametrize("layout", SIDELESS)
def test_trades_with_no_side(tmp_path, layout):
    found, symbol = (
        Result(table(tmp_path, *SIDELESS[layout], name="A.csv")),
        "A1" if layout == "German" else "A",
    )
    assert found.ticks == [
        (r["ns"], symbol, "trade", "unknown", r["price"], r["size"]) for r in ROWS
    ]
    assert found.warnings == ""


QUOTES = {
    # The header, the rows, and the columns of the bid, the ask and their sizes.
    "TAQ": ("DT,EX,BID,BIDSIZ,OFR,OFRSIZ", ["{iso},P,{bid},{size},{ask},1"], (2, 4, 3, 5)),
    "Binance": (
        "update_id,best_bid_price,best_bid_qty,best_ask_price,best_ask_qty,event_time,transaction_time",
        ["{id},{bid},{size},{ask},1,{late_ms},{ms}"],
        (1, 3, 2, 4),
    ),
    "Tardis": (
        "timestamp,asks[1].price,asks[0].price,asks[0].amount,bids[0].price,bids[0].amount",
        ["{ms},{ask}5,{ask},1,{bid},{size}"],
        (4, 2, 5, 3),
    ),
    "Dukascopy": (
        "Gmt time,Ask,Bid,AskVolume,BidVolume",
        ["14.03.2024 {clock},{ask},{bid},1.5,{size}"],
        (2, 1, 4, 3),
    ),
    "Alpaca": ("t,ap,as,bp,bs", ["{iso}Z,{ask},{size},{bid},{n:1/2}"], (3, 1, 4, 2)),
    "Lean": ("", ["{ms},{bid},300,0,0,P,1,0", "{ms},0,0,{ask},100,P,1,0"], (1, 3, 2, 4)),
    "two bare levels": ("", ["{ms},{bid},{size},{ask},7,99,3,101,{size}"], (1, 3, 2, 4)),
    "one side alone": (
        "time,bid, offer, vol bid, vol offer",
        ["{iso},,{ask},,{size}"],
        (1, 2, 3, 4),
    ),
    "unknown titles": ("Zeit;Brief;Geld", ["{iso};{ask};{bid}"], (2, 1, None, None)),
    "a mid for a price": ("time,bid,ask,price", ["{iso},{bid},{ask},{mid}"], (1, 2, None, None)),
}


@pytest.mark.parametrize("layout", QUOTES)
def test_quotes_and_the_top_of_the_book(tmp_path, layout):
    header, templates, expected = QUOTES[layout]
    path = table(tmp_path, header, *templates)
    found = Result(path)
    assert (found.times, kinds(found)) == ([row["ns"] for row in ROWS], {"quote": 60})
    assert (found.warnings, found.reader.carries_trades) == ("", False)
    # The same, from a table in memory.
    frame = pl.read_csv(path, has_header=bool(header), separator=";" if ";" in header else ",")
    rows = Frame(
        Origin("XYZ", ReadOptions()),
        lambda c, *at: frame[:, c or slice(None)].slice(*at),
        60,
        titled=bool(header),
    )
    roles = detect(rows)
    top = (roles.get(role) for role in ("bid", "ask", "bid_size", "ask_size"))
    assert tuple(column and column.index for column in top) == expected
    assert [time for batch in Ticks(roles) for time in batch.time.tolist()] == found.times


def test_snapshots_of_a_book_in_json_are_quotes(tmp_path):
    rows = [{"ts": r["ms"], "bids": [[r["bid"], 1]], "asks": [[r["ask"], 1]]} for r in ROWS]
    assert kinds(Result(write(tmp_path, "\n".join(map(json.dumps, rows))))) == {"quote": 60}


MIXED = {
    "Bitstamp": (
        "id,timestamp,price,volume,action,direction",
        ["{id},{ms},{price},{size},{n:created/deleted/changed},{buy:bid/ask}"],
        {"add": 20, "cancel": 20, "quote": 20},
    ),
    "Shenzhen": (
        "SecurityID,TradePrice,TradeQty,ExecType,TradeTime",
        ["000999,{price},{size},F,{iso}", "000999,0,{size},4,{iso}"],
        {"trade": 30, "cancel": 30},
    ),
    "Shanghai": (
        "OrderTime,OrderType,OrderNO,OrderPrice,Balance,OrderBSFlag",
        ["{iso},{n:A/A/D},{id},{price},{size},{buy:B/S}"],
        {"add": 40, "cancel": 20},
    ),
    "Bloomberg": (
        "time,type,value,size",
        ["{iso},{n:BID/ASK/TRADE},{price},{size}"],
        {"quote": 40, "trade": 20},
    ),
    "Bloomberg, bare": ("", ["{iso},{n:BID/ASK/TRADE},{price},{size}"], {"quote": 40, "trade": 20}),
    "AlgoSeek": (
        "Date,Timestamp,EventType,Ticker,Price,Quantity,Exchange,Conditions",
        ["20240314,{clock},{n:QUOTE BID/QUOTE ASK NB/TRADE NB},A,{price},{size},{n:EDGX/BATS},1"],
        {"quote": 40, "trade": 20},
    ),
    "a size only with a trade": (
        "time,bid,ask,last,size",
        ["{iso},{bid},{ask},{price},{size}", "{iso},{bid},{ask},{price},0"],
        {"trade": 30, "quote": 30},
    ),
}


@pytest.mark.parametrize("layout", MIXED)
def test_kinds(tmp_path, layout):
    header, templates, expected = MIXED[layout]
    found = Result(table(tmp_path, header, *templates))
    assert (kinds(found), found.warnings) == (expected, "")


def test_a_kind_may_name_the_side_too(tmp_path):
    found = Result(table(tmp_path, MIXED["AlgoSeek"][0], *MIXED["AlgoSeek"][1]))
    assert [tick.side for tick in found.ticks[:3]] == ["buy", "sell", "unknown"]


@pytest.mark.parametrize(
    ("header", "template", "symbols"),
    [
        ("SecurityID,time,px", "{n:000001/600999},{iso},{price}", {"000001", "600999"}),
        ("SECCODE,TIME,PRICE", "{n:SBER/GAZP},{iso},{price}", {"SBER", "GAZP"}),
        ("SYM_ROOT,SYM_SUFFIX,time", "BRK,{n:A/B/},{iso}", {"BRK A", "BRK B", "BRK"}),
        ("product,contract,time", "ES,{n:ESH4/ESM4},{iso}", {"ESH4", "ESM4"}),
        ("", "{iso},{n:NYSE/ARCA/IEX},{n:AA/BB},{price}", {"AA", "BB"}),
        ("time,what,price", "{iso},{n:AA/BB},{n:1/2}{price}", {"AA", "BB"}),
        ("EventSymbol,EventTime,Price", "{n:.A1/.B2},{iso},{price}", {".A1", ".B2"}),
        ("time,exchange_symbol,price", "{iso},{n:AA/BB},{price}", {"AA", "BB"}),
        ("CurrencyPair,time,RateBid,RateAsk", "{n:a_b/c_d},{iso},{bid},{ask}", {"a_b", "c_d"}),
        ("time,broker_code,price", "{iso},{n:12/47},{price}", {"XYZ"}),
        (
            "CodigoInstrumento;HoraFechamento;PrecoNegocio",
            "{n:WIN/WDO};{packed};9,5",
            {"WIN", "WDO"},
        ),
    ],
)
def test_symbols(tmp_path, header, template, symbols):
    assert {tick.symbol for tick in Result(table(tmp_path, header, template)).ticks} == symbols


def test_a_given_symbol_stands_over_one_code_but_not_over_several(tmp_path):
    for codes, symbols in (("600519", {"MOUTAI"}), ("{n:600519/600520}", {"600519", "600520"})):
        found = Result(table(tmp_path, "SecurityID,time", codes + ",{iso}"), symbol="MOUTAI")
        assert {tick.symbol for tick in found.ticks} == symbols


DOUBTS = {
    # The header, the row, what the warning says, and options that settle it.
    "Refinitiv": (
        "#RIC,Domain,Date-Time,GMT Offset,Type,Price,Volume,Exch Time",
        "A.N,Market Price,{late}Z,-5,Trade,{price},{size},{clock}",
        "exchange's clock; --time-column 'Exch Time'",
        {"time_column": "Exch Time"},
    ),
    "the time of an order's creation": (
        "timestamp,exchange.timestamp,price,action",
        "{ms},{born},{price},{n:created/deleted}",
        "'exchange.timestamp' is not used, but its times jump",
        {"time_column": "timestamp"},
    ),
    "an earlier clock": (
        "timestamp,when",
        "{late_ms},{ms}",
        "--time-column when",
        {"time_column": "when"},
    ),
    "a finer clock": ("time,recv_time", "{s},{late}", "finer clock", {"time_column": "recv_time"}),
    "hundredths": ("", "{s},{centi}", "--time-column 1+2", {"time_column": "1+2"}),
    "two lists of times": ("AA,BB", "{ms},{slow}", "times of other events", {"time_column": "BB"}),
    "a trade's number in some rows": (
        "SYMBOL,TYPE,MOMENT,DEAL_ID,PRICE,VOLUME",
        "A,{buy:B/S},{iso},{n://77},{price},{size}",
        "--kind-column DEAL_ID --kind-values '=quote,*=trade'",
        {"kind_column": "DEAL_ID", "kind_values": {"": "quote", "*": "trade"}},
    ),
    "a last trade under plain titles": (
        "time,bid,ask,price,size",
        "{iso},{bid},{ask},10{stale},{stale}",
        "repeat the last price",
        {"kind_values": {"*": "quote"}},
    ),
    "Gate's sides": (
        "",
        "{ms},{id},{price},{size},{buy:2/1}",
        "(the prices suggest 2,1)",
        {"side_values": ("2", "1")},
    ),
    "Coinbase's sides": (
        "time,price,size,side",
        "{iso},{price},{size},{buy:sell/buy}",
        "resting order's side",
        {"side_values": ("sell", "buy")},
    ),
    "a number for a symbol": (
        "ts,permno,prc",
        "{iso},{n:10107/14593},{n:1/2}{price}",
        "--symbol-column permno",
        {"symbol_column": "permno"},
    ),
    "bare stock codes": (
        "",
        "{n:600998/600999},{iso},{price},{size}",
        "--symbol-column 1",
        {"symbol_column": "1"},
    ),
    "options on one stock": (
        "time,symbol,strike,right,price",
        "{iso},SPY,{n:400/410},{n:C/C/P},{price}",
        "--symbol-column symbol+strike+right",
        {"symbol_column": "symbol+strike+right"},
    ),
    "corrections": (
        "time,price,TR_CORR",
        "{iso},{price},{n:00/00/00/08}",
        "--kind-column TR_CORR",
        {"kind_values": {"00": "trade", "*": "skip"}},
    ),
    "a size under another name": (
        "time,price,shr",
        "{iso},{price},{size}",
        "--size-column shr",
        {"size_column": "shr"},
    ),
    "sizes of 0": (
        "time,price,size",
        "{iso},{price},{n:5/0}",
        "30 of 60 trades",
        {"kind_values": {"*": "quote"}},
    ),
    "a ticker": (
        "time,bid,ask,last",
        "{iso},{bid},{ask},{price}",
        "repeat the last price",
        {"kind_values": {"*": "quote"}},
    ),
    "codes beside a quote": (
        "time,bid,ask,price,size,flag",
        "{iso},{bid},{ask},{price},{size},{n:0/1}",
        "--kind-column flag",
        {"kind_values": {"0": "quote", "1": "trade"}},
    ),
    "Sierra Chart": (
        "Date, Time, Open, High, Low, Last, Volume, NumberOfTrades, BidVolume, AskVolume",
        "2024/3/14, {clock}, 0, {ask}, {bid}, {price}, {size}, 1, 0, {size}",
        "an open, a high and a low",
        {"kind_values": {"*": "trade"}},
    ),
    "Binance's metrics": (
        "create_time,sum_open_interest,long_short_ratio",
        "{iso},{worth},{mid}",
        "no title names a price",
        {"kind_column": "none"},
    ),
}


@pytest.mark.parametrize("layout", DOUBTS)
def test_a_doubt_is_warned_of_until_an_option_settles_it(tmp_path, layout):
    header, template, words, options = DOUBTS[layout]
    path = table(tmp_path, header, template)
    assert words in Result(path).warnings
    assert Result(path, **options).warnings == ""


@pytest.mark.parametrize(
    ("header", "template", "words"),
    [
        ("ts,o,h,l,c,vol", "{minute},{price},{ask},{bid},{mid},{size}", "bars"),
        ("", "{minute},{mid},{ask},{bid},{price},{size},{late_ms},{worth},0", "bars"),
        (
            "time,LastPrice,Volume,BidPrice1,AskPrice1",
            "{iso},{price},{total},{bid},{ask}",
            "snapshots",
        ),
        ("Zeit,Erster,Hoch,Tief,Letzter", "{iso},{price},{ask},{bid},{mid}", "these are bars"),
        (
            "Time,StartPrice,MaxPrice,MinPrice,EndPrice,TradedVolume",
            "{minute},{price},{ask},{bid},{mid},{size}",
            "these are bars",
        ),
        ("time,bid,ask", "{gappy},{bid},{ask}", "evenly spaced"),
        ("time,bid,ask", "{minute},{bid},{ask}", "evenly spaced"),
    ],
)
def test_bars_and_samples_are_no_trades(tmp_path, header, template, words):
    found = Result(table(tmp_path, header, template))
    assert (kinds(found), words in found.warnings) == ({"quote": 60}, True)


def test_a_files_name_can_speak_against_trades(tmp_path):
    header, row = "timestamp,price,size", "{iso},{price},{size}"
    assert "name speaks of" in Result(table(tmp_path, header, row, name="A-bookDepth.csv")).warnings


@pytest.mark.parametrize(
    ("name", "templates", "sign"),
    [
        ("A-bookDepth.csv", ["{iso},-1,{mid},{worth}"], "name speaks of"),
        ("A.csv", ["{minute},-1,{mid},{worth}"], "evenly spaced"),
        ("A.csv", ["\n".join(["{iso},{n:-1/1},{mid},{worth}"] * 4)], "each time has 4 rows"),
    ],
)
def test_tables_of_other_figures_are_no_ticks(tmp_path, name, templates, sign):
    path = table(tmp_path, "timestamp,percentage,depth,notional", *templates, name=name)
    assert "seem to be no ticks" in (message := refusal(path))
    assert sign in message
    assert kinds(Result(path, kind_values={"*": "trade"})).keys() == {"trade"}


@pytest.mark.parametrize(
    ("title", "values", "role"),
    [
        ("asset_id", "7203/6758", "symbol"),
        ("orderbook_id", "1/2/3", "symbol"),
        ("currency", "btc/eth", "symbol"),
        ("conid", "/".join(str(265_598 + 7 * n) for n in range(12)), "symbol"),
        ("navn", "/".join(f"Firma {letter}" for letter in "abcdefghijkl"), "symbol"),
        ("msg_id", "A/E/X", "kind"),
        ("tick", "Q/T", "kind"),
        ("action_time_type", "I/U/D", "kind"),
        ("is_bid", "true/false", "side"),
        ("aggressor_id_side", "K/V", "side"),
    ],
)
def test_a_harmless_word_in_a_title_does_not_hide_codes(tmp_path, title, values, role):
    path = table(tmp_path, f"time,price,size,{title}", f"{{iso}},{{price}},{{size}},{{n:{values}}}")
    assert f"--{role}-column {title}" in Result(path).warnings


def test_titles_in_another_code_page_are_warned_of(tmp_path):
    text = table(tmp_path, "时间,成交价格,成交数量", "{iso},{price},{size}").read_text("utf-8")
    path = write(tmp_path, text.encode("gbk"))
    assert "--encoding, such as gbk" in Result(path).warnings
    assert Result(path, encoding="gbk").warnings == ""


def test_an_array_may_hold_a_column_in_each_row(tmp_path):
    columns = [[row[name] for row in ROWS] for name in ("ms", "price", "size")]
    np.save(path := tmp_path / "A.npy", np.array(columns))
    assert [(t.time, t.price, t.size) for t in Result(path).ticks] == [
        (row["ns"], row["price"], row["size"]) for row in ROWS
    ]


def test_an_empty_array_is_refused_for_that(tmp_path):
    np.save(path := tmp_path / "A.npy", np.zeros(0))
    assert "it has no rows" in refusal(path)


def test_times_that_32_bits_have_rounded_are_warned_of(tmp_path):
    for start, warned in ((START / 1e9, True), (0, False)):
        times = [start + (row["ns"] - START) / 1e9 for row in ROWS]
        np.save(path := tmp_path / "A.npy", np.array(times, np.float32))
        assert ("rounded the times to about 128 s" in Result(path).warnings) == warned


QUESTIONS = {
    # The header, the row, what the error says, and the meanings that answer it.
    "Moscow": (
        "NO,SECCODE,BUYSELL,TIME,ORDERNO,ACTION,PRICE,VOLUME",
        "{id},A,{buy:B/S},{iso},{id},{n:1/0/2},{price},{size}",
        "--kind-column ACTION --kind-values 0=...,1=...,2=...",
        {"1": "add", "0": "cancel", "2": "trade"},
    ),
    "Nautilus": (
        "action,side,price,size,order_id,flags,sequence,ts_event,ts_init",
        "{n:1/3},{buy:1/2},{price},{size},{id},0,0,{ns},{ns}",
        "'action' holds '1', '3'",
        {"1": "add", "3": "cancel"},
    ),
    "Wind": (
        "万得代码,自然日,时间,成交编号,成交代码,BS标志,成交价格,成交数量",
        "000833.SZ,20240314,{packed},{id},{n:0/C},{buy:B/S},{n:251000/0},{size}",
        "rows of one of these have no price",
        {"0": "trade", "C": "cancel"},
    ),
    "CoinAPI": (
        "time_exchange;time_coinapi;update_type;is_buy;entry_px;entry_sx",
        "{iso};{late};{n:ADD/DELETE/SUB};{buy:1/0};{price};{size}",
        "line 4: 'update_type' is 'SUB'; say what that means",
        {"SUB": "cancel"},
    ),
    "Binance's depth": (
        "symbol,timestamp,side,update_type,price,qty",
        "A,{ms},{buy:b/a},set,{price},{n:0/1.5/2}",
        "those of a book",
        {"set": "quote"},
    ),
    "orders alone": (
        "Price,OrderQty,Side,TransactTime",
        "{price},{size},{buy:1/2},{iso}",
        "'OrderQty' says",
        {"*": "add"},
    ),
}


@pytest.mark.parametrize("layout", QUESTIONS)
def test_what_nothing_decides_is_asked(tmp_path, layout):
    header, template, words, meanings = QUESTIONS[layout]
    path = table(tmp_path, header, template)
    assert words in (message := refusal(path))
    assert "--on-error skip" not in message
    found = kinds(Result(path, kind_values=meanings))
    assert (sum(found.values()), found.keys() >= {*meanings.values()}) == (60, True)


def test_values_that_one_of_several_files_lacks_are_warned_of(tmp_path):
    path = table(tmp_path, "time,bid,ask", "{iso},{bid},{ask}")
    found = Result(path, kind_values={"1": "add"}, side_values=("K", "V"))
    assert kinds(found) == {"quote": 60}
    assert found.warnings.count("no column holds the words") == 2


LONG = list(made_up(12_000))


def long_table(folder, header, usual, other, rows, pack=bytes):
    """A table far longer than its head, with `other` in the given rows."""
    lines = [(other if n in rows else usual).format(**row) for n, row in enumerate(LONG)]
    return write(folder, pack("\n".join([header, *lines, ""]).encode()))


@pytest.mark.parametrize(
    "pack",
    [bytes, gzip.compress, lambda text: text.decode().encode("utf-16")],
    ids=["plain", "gzip", "utf-16"],
)
@pytest.mark.parametrize("rows", [range(7000, 7500), range(11_998, 12_000)], ids=["middle", "end"])
def test_the_sample_is_from_the_whole_file(tmp_path, rows, pack):
    quote, trade = "{iso},{n:BID/ASK},{price},{size}", "{iso},TRADE,{price},{size}"
    path = long_table(tmp_path, "time,type,price,size", quote, trade, rows, pack)
    assert kinds(Result(path)) == {"quote": 12_000 - len(rows), "trade": len(rows)}


def test_json_and_parquet_are_sampled_throughout_too(tmp_path):
    rows = [
        {"ts": r["ms"], "price": r["price"]} | ({"side": "buy"} if n > 9000 else {})
        for n, r in enumerate(LONG)
    ]
    lines = write(tmp_path, "\n".join(map(json.dumps, rows)), "lines")
    pl.DataFrame(rows, infer_schema_length=None).write_parquet(columns := tmp_path / "columns")
    for path in (lines, columns, write(tmp_path, json.dumps(rows, indent=1), "list")):
        assert Result(path).ticks[-1].side == "buy"


@pytest.mark.parametrize(
    ("header", "usual", "other", "words", "stops"),
    [
        ("time,price,action", "1", "2", "'action' was '1' in the rows that were judged", True),
        ("time,price,what", "x", "cancelled", "--kind-column what with --kind-values", True),
        ("time,price,type", "{n:BID/ASK}", "TRADE", "give --kind-column type", True),
        ("time,price,side", "1", "0", "which of 0 and 1 is a buy", True),
        ("time,price,name", "AAPL", "MSFT", "--symbol-column name", False),
        ("time,price,CORR", "0", "8", "is '8' further on", False),
    ],
)
def test_what_the_sample_missed_is_caught_in_reading(tmp_path, header, usual, other, words, stops):
    path = long_table(tmp_path, header, "{iso},{price}," + usual, "{iso},{price}," + other, [1200])
    assert words in (refusal(path) if stops else Result(path).warnings)


def test_a_bad_price_does_not_turn_bare_trades_into_quotes(tmp_path):
    good = "{iso};{price};{bid};{ask};{size}"
    path = table(tmp_path, "", *[good] * 7, good.replace("{price}", "#DIV/0!"), rows=ROWS[:8])
    assert "line 8: column 2 is '#DIV/0!'" in refusal(path)


def test_a_trailer_that_is_shaped_like_the_opening_record(tmp_path):
    record = "{} NEG     2024-03-14 2024-03-14 000000062"
    path = table(
        tmp_path, record.format("RH"), "2024-03-14;AB4   ;{id:010};{price};{size:09};{clock};1"
    )
    path.write_text(path.read_text() + record.format("RT"))
    found = Result(path)
    assert found.ticks == [
        (r["ns"], "AB4", "trade", "unknown", r["price"], r["size"]) for r in ROWS
    ]
    assert found.warnings == ""


@pytest.mark.parametrize(
    ("opening", "template", "words"),
    [
        (
            "",
            '{ns} {{"channel":"trades","data":[{{"px":"{price}","time":{ms}}}]}}',
            "a venue or an API",
        ),
        ("", '{ms} order_created {{"price": "{price}", "id": {id}}}', "a venue or an API"),
        (
            "wss://ws.kraken.com <-> 1710410390.0",
            '{s}.5: [7,[["{price}","1"]],"trade","A/B"]',
            "version of the API",
        ),
        (
            "wss://stream.bybit.com/realtime_public <-> 1710410390.0",
            '{s}.5: {{"topic":"trade.A","data":[]}}',
            "version of the API",
        ),
        (
            " N03142024 Record Count : 60",
            "{packed}NAAA      {id:018}{size:09}R  NN{id:09}",
            "fixed width",
        ),
        ("", "8=FIX.4.4|35=X|52=20240314-{clock}|270={price}|", "FIX messages"),
    ],
)
def test_a_refusal_names_the_true_cause(tmp_path, opening, template, words):
    message = refusal(table(tmp_path, opening, template))
    assert words in message
    assert "--" not in message.rpartition("XYZ.csv")[2]

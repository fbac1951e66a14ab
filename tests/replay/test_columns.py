"""Which column of an unknown table is taken for what."""

import pytest

from tests.replay.files import Result, Tick, refusal, write

T = 1_700_000_000
NS = T * 10**9


def first(tmp_path, header, *rows, **options):
    """The first tick of a table whose rows differ in their times, `{t}`, and numbers, `{n}`."""
    lines = [rows[n % len(rows)].format(t=T + 3 * n, n=n + 1) for n in range(6)]
    return Result(write(tmp_path, "\n".join([header, *lines])), **options).ticks[0]


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Ticker,Trade Time,Trade Price,Trade Volume,Buy/Sell", "ABC,{t},9.5,2,S"),
        ("local_timestamp,exchangeTimestamp,pair,px,sz,side", "1800000000,{t},ABC,9.5,2,sell"),
        ("recv_time,fill_time,instId,price,bid_size,qty,side", "1800000000,{t},ABC,9.5,7,2,ask"),
        ("t,T,s,p,q,m", "3735693016,{t}000,ABC,9.5,2,true"),
        ("time,symbol,price,amount,is_buy", "{t},ABC,9.5,2,0"),
        ("time,sym,type,price,size", "{t},ABC,sell,9.5,2"),
        ("time,symbol,direction,price,size,type", "{t},ABC,-1,9.5,2,m"),
        ("time,symbol,side,price,size,bid,ask", "{t},ABC,SELL,9.5,2,9.5,9.6"),
        ("时间,代码,价格,数量,方向", "{t},ABC,9.5,2,sell"),
        ("", "{n},ABC,{t},sell,9.5,2"),
        ("", "300000000{n},{t}000,ABC,9.5,2,sell"),
    ],
)
def test_by_name_or_content(tmp_path, header, row):
    assert first(tmp_path, header, row) == Tick(NS, "ABC", "trade", "sell", 9.5, 2)


def test_the_choice_is_told(tmp_path):
    notes = Result(write(tmp_path, f"id,ts,px,m\n1,{T}000,9.5,true\n")).notes
    assert "time from 'ts' (ms since 1970); side, inverted, from 'm'; price from 'px'" in notes
    assert "symbol 'XYZ' from the file's name" in notes


def test_options_overrule_names(tmp_path):
    header, row = "time,when,symbol,book,price,a,b,how", "1,{t},X,ABC,1,9.5,2,V"
    options = {"time_column": "WHEN", "symbol_column": "4", "price_column": "a", "size_column": "b"}
    tick = first(tmp_path, header, row, side_column="how", side_values=("K", "V"), **options)
    assert tick == Tick(NS, "ABC", "trade", "sell", 9.5, 2)
    unused = {f"{role}_column": "none" for role in ("symbol", "side", "price")}
    assert first(tmp_path, "time,symbol,side,price", "{t},A,buy,x", **unused) == Tick(NS, "XYZ")


def test_a_named_column_keeps_its_meaning(tmp_path):
    tick = first(tmp_path, "time,is_buyer_maker", "{t},1", "{t},0", side_column="is_buyer_maker")
    assert tick.side == "sell"


def test_sides_of_0_and_1_must_be_explained(tmp_path):
    path = write(tmp_path, f"time,side\n{T},0\n{T + 1},1\n")
    assert "--side-values" in refusal(path)
    assert [tick.side for tick in Result(path, side_values=("0", "1")).ticks] == ["buy", "sell"]


def test_sides_in_other_words_are_noted(tmp_path):
    path = write(tmp_path, f"time,side\n{T},Kauf\n{T + 1},Verkauf\n")
    assert "give --side-column side with --side-values" in Result(path).notes
    assert [t.side for t in Result(path, side_values=("kauf", "verkauf")).ticks] == ["buy", "sell"]


def test_what_would_mislead_is_noted(tmp_path):
    notes = Result(write(tmp_path, f"time,underlying\n{T},AAPL\n{T},MSFT\n")).notes
    assert "if 'underlying' holds symbols" in notes
    assert "bars" in Result(write(tmp_path, f"time,open,high,low,close\n{T},2,3,1,2\n")).notes


def test_kinds_and_snapshots(tmp_path):
    words = ["snapshot,bid", "ADD,bid", "cancel,ask", "quote,", "trade,buy"]
    rows = "".join(f"{T + n},{pair}\n" for n, pair in enumerate(words))
    found = Result(write(tmp_path, "time,event,side\n" + rows))
    expected = [("add", "buy"), ("cancel", "sell"), ("quote", "unknown"), ("trade", "buy")]
    assert [(tick.kind, tick.side) for tick in found.ticks] == expected
    assert found.dropped == {"snapshot": 1}


@pytest.mark.parametrize(
    ("content", "kinds"),
    [
        (f"time,bid,ask\n{T},9.5,9.6\n", ["quote"]),
        (f"{T},9.5,9.51\n{T + 2},9.51,9.52\n", ["quote", "quote"]),
        (f"time,bid,ask,last\n{T},9.5,9.6,\n{T + 2},,,9.6\n", ["quote", "trade"]),
        (f"time,kind\n{T},add\n", ["add"]),
    ],
)
def test_whether_it_carries_trades(tmp_path, content, kinds):
    found = Result(write(tmp_path, content))
    assert [tick.kind for tick in found.ticks] == kinds
    assert found.reader.carries_trades is ("trade" in kinds)


def test_daily_taq(tmp_path):
    content = (
        "Time|Exchange|Symbol|Sale Condition|Trade Volume|Trade Price|Participant Timestamp\n"
        "093000000000007|N|A|@ TI|100|9.5|093000000000001\n"
        "093000000000009|P|BRK A|@|1|600000|093000000000002\n"
        "END|20240131|2||||\n"
    )
    found = Result(write(tmp_path, content, "EQY_US_ALL_TRADE_20240131"), timezone="-05:00")
    assert found.ticks[0] == Tick(1706711400 * 10**9 + 1, "A", price=9.5, size=100)
    assert found.ticks[1].symbol == "BRK A"


def test_a_missing_column_is_named_with_those_that_exist(tmp_path):
    path = write(tmp_path, "name,price\nx,9.5\ny,9.6\n")
    assert "among 'name', 'price'; name it with --time-column" in refusal(path)
    assert "no column is named 'ts'; the columns are 'name'" in refusal(path, time_column="ts")
    assert "--time-column is 3; expected 1 to 2" in refusal(path, time_column="3")


@pytest.mark.parametrize(
    ("name", "symbol"),
    [
        ("BTC-USDT-trades-2024-01-31.csv.gz", "BTC-USDT"),
        ("20240131_ES.txt", "ES"),
        ("BRK.B.csv", "BRK.B"),
        ("600519.csv", "600519"),
        ("2024-01-31.csv", "ticks"),
    ],
)
def test_the_symbol_is_the_name_less_the_date(tmp_path, name, symbol):
    path = write(tmp_path, f"{T}\n", name)
    assert Result(path).ticks == [Tick(NS, symbol)]
    assert Result(path, symbol="ABC").ticks == [Tick(NS, "ABC")]


def test_the_header_of_a_pandas_series_is_passed_over_or_told_of(tmp_path):
    assert Result(write(tmp_path, f"0\n{T}\n{T + 5}\n")).times == [NS, NS + 5 * 10**9]
    doubtful = Result(write(tmp_path, "0\n0.5\n2.0\n"))
    assert (doubtful.times[0], "header=False" in doubtful.notes) == (0, True)
    assert "header=False" not in Result(write(tmp_path, "0.0\n0.5\n2.0\n")).notes


def test_gaps_given_for_times_are_told_of(tmp_path):
    gaps = [(n * 37 % 101) / 50 for n in range(1, 60)]
    assert "running sum" in Result(write(tmp_path, "\n".join(map(str, gaps)))).notes
    assert "running sum" not in Result(write(tmp_path, "\n".join(map(str, sorted(gaps))))).notes


def test_an_unused_column_of_types_is_told_of(tmp_path):
    result = Result(write(tmp_path, ",seconds,type\n0,0.5,7\n1,2.5,8\n"))
    assert result.times == [5 * 10**8, 25 * 10**8]
    assert "'type' is not used" in result.notes


def test_elapsed_time_gives_way_to_an_instant(tmp_path):
    assert first(tmp_path, "elapsed_ms,when", "{n}0.5,{t}").time == NS
    assert first(tmp_path, "arrival,mark", "{n}0.5,7").time == 105 * 10**8

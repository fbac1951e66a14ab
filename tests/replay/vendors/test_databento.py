import datetime as dt
import io
import random
import sys
from collections import Counter
from itertools import groupby
from types import SimpleNamespace

import polars as pl
import pytest
import zstandard

from tests.market_data import market_file
from tests.replay.vendors.reading import Reading, saved
from tickhawk.engine.errors import InputError
from tickhawk.replay import framing, input_file
from tickhawk.replay.formats import databento

dbn = pytest.importorskip("databento_dbn")

DAY = dt.date(2024, 7, 1)
T0 = int(dt.datetime(2024, 7, 1, 14, tzinfo=dt.UTC).timestamp()) * 10**9
DAY_NS = 86_400 * 10**9


def metadata(schema="mbo", spells=(("XYZ", 7, 0),), **options):
    mappings = [
        SimpleNamespace(
            raw_symbol=name,
            intervals=[
                SimpleNamespace(
                    start_date=DAY + dt.timedelta(day),
                    end_date=DAY + dt.timedelta(day + 1),
                    symbol=str(instrument),
                )
            ],
        )
        for name, instrument, day in spells
    ]
    types = dbn.SType.RAW_SYMBOL, dbn.SType.INSTRUMENT_ID
    schema = schema and dbn.Schema(schema)
    return bytes(dbn.Metadata("TEST", T0, *types, schema, mappings=mappings, **options))


def record(ns, letters, price, size, order=None, flags=0, instrument=7, kind=None, **extra):
    """An mbo record if it has an order, else an mbp-1 one. `letters` are its action and side."""
    fields = {
        "publisher_id": extra.pop("publisher", 1),
        "instrument_id": instrument,
        "ts_event": T0 + ns,
        "ts_recv": T0 + ns + 500,
        "price": dbn.UNDEF_PRICE if price is None else round(price * 10**9),
        "size": size,
        "action": dbn.Action(letters[0]),
        "side": dbn.Side(letters[1]),
        "flags": flags,
    }
    if order is not None:
        return bytes(dbn.MBOMsg(order_id=order, **fields, **extra))
    return bytes((kind or dbn.MBP1Msg)(depth=0, **fields, **extra))


class Kept(io.BytesIO):
    def close(self):
        pass


def transcoded(data, encoding="csv", **options):
    """The same records, as the vendor's own library writes them."""
    out = Kept()
    with dbn.Transcoder(out, dbn.Encoding(encoding), dbn.Compression.NONE, **options) as writer:
        writer.write(data)
    return out.getvalue()


BIG_ID = 2**64 - 5
BOOK = [
    record(0, "RN", None, 0, 0, flags=32),
    record(0, "AA", 10.5, 9, 1, flags=32),
    record(1, "AB", 10.0, 5, BIG_ID),
    # Nasdaq: a trade, its fill, and the cancel that takes the fill off the book.
    *(record(2, letters, 10.5, 2, order) for letters, order in [("TB", 0), ("FA", 1), ("CA", 1)]),
    record(3, "CA", 10.5, 1, 1),
    # CME: the book follows in the next message, with an unrelated cancel at the same instant.
    record(4, "AB", 9.5, 4, 3),
    record(5, "TA", 10.0, 1, 50, sequence=1),
    record(5, "FB", 10.0, 1, BIG_ID, sequence=1),
    record(5, "CB", 9.5, 4, 3, sequence=2),
    record(5, "MB", 10.0, 4, BIG_ID, sequence=2),
    record(6, "MB", 10.0, 3, BIG_ID),
    record(7, "MB", 10.0, 8, BIG_ID),
    record(8, "MB", 10.0, 8, BIG_ID),
    record(9, "MA", 10.75, 6, 1),
    # An order from before the file's start.
    *(record(10, letters, 11.0, 1, order) for letters, order in [("TN", 0), ("FA", 4), ("CA", 4)]),
    record(11, "RN", None, 0, 0),
    record(12, "MB", 10.0, 2, BIG_ID),
]
STORY = [
    ("add", "buy", 10, 5),
    ("trade", "buy", 10.5, 2),
    ("cancel", "sell", 10.5, 1),
    ("add", "buy", 9.5, 4),
    ("trade", "sell", 10, 1),
    ("cancel", "buy", 9.5, 4),
    ("cancel", "buy", 10, 1),
    ("add", "buy", 10, 5),
    ("cancel", "sell", 10.5, 6),
    ("add", "sell", 10.75, 6),
    ("trade", "unknown", 11, 1),
    ("add", "buy", 10, 2),
]
DROPS = {"snapshot": 1, "fill": 6, "unchanged": 1}
FILE = metadata() + b"".join(BOOK)


def as_parquet(data):
    out = io.BytesIO()
    types = {"order_id": pl.UInt64, "ts_event": pl.Datetime("ns", "UTC")}
    pl.read_csv(transcoded(data), schema_overrides=types).write_parquet(out)
    return out.getvalue()


def rearranged(data, arrange):
    header, *rows = transcoded(data).splitlines(keepends=True)
    return header + b"".join(arrange(rows))


FORMS = {
    "dbn": bytes,
    "version 2": lambda data: data.replace(metadata(), metadata(version=2)),
    "zstd": zstandard.compress,
    "csv": transcoded,
    "raw csv": lambda data: transcoded(data, pretty_px=False, pretty_ts=False),
    "json": lambda data: transcoded(data, "json"),
    "parquet": as_parquet,
    "utf-16": lambda data: transcoded(data).decode().upper().replace(",", "\t").encode("utf-16"),
    "newest first": lambda data: rearranged(data, reversed),
    "shuffled": lambda data: rearranged(data, lambda r: random.Random(0).sample(r, len(r))),
}


@pytest.mark.parametrize("form", FORMS)
def test_fills_and_snapshots_are_no_events_in_any_form(tmp_path, form):
    found = Reading(saved(tmp_path, FORMS[form](FILE)))
    assert (found.story, found.drops) == (STORY, DROPS)
    assert found.ticks[0][:2] == ("XYZ", T0 + 1)


@pytest.mark.parametrize("size", [1, 100])
@pytest.mark.parametrize(("form", "order"), [("dbn", "time"), ("csv", "time"), ("csv", "file")])
def test_a_trades_records_may_lie_in_different_chunks(tmp_path, monkeypatch, form, order, size):
    monkeypatch.setattr(framing, "CHUNK_BYTES", size)
    monkeypatch.setattr(input_file, "BLOCK_BYTES", size)
    monkeypatch.setattr(databento, "_CHUNK_RECORDS", 1 + size // 50)
    found = Reading(saved(tmp_path, FORMS[form](FILE)), order=order)
    assert (found.story, found.drops) == (STORY, DROPS)


@pytest.mark.parametrize("form", ["dbn", "csv"])
@pytest.mark.parametrize(("schema", "kind"), [("mbp-1", "MBP1Msg"), ("mbp-10", "MBP10Msg")])
def test_by_price_what_leaves_the_book_with_a_trade_is_its_fill(tmp_path, form, schema, kind):
    sent = [(0, "AB"), (1, "TB"), (1, "CA"), (1, "AB"), (2, "CA"), (3, "MB"), (4, "TA"), (4, "MB")]
    records = [record(*one, 10, 1, kind=getattr(dbn, kind)) for one in sent]
    records.append(record(5, "AA", 10, 1, flags=64, kind=getattr(dbn, kind)))
    found = Reading(saved(tmp_path, FORMS[form](metadata(schema) + b"".join(records))))
    assert [f"{tick.kind} {tick.side}" for tick in found.ticks] == [
        *("add buy", "trade buy", "add buy", "cancel sell", "quote buy", "trade sell", "quote sell")
    ]
    assert found.drops == {"fill": 2}


def test_a_consolidated_books_updates_are_quotes(tmp_path):
    def consolidated(depth, **fields):
        return dbn.CMBP1Msg(177, **fields)

    records = [record(ns, what, 10, 1, kind=consolidated) for ns, what in enumerate(["AB", "TA"])]
    found = Reading(saved(tmp_path, metadata("cmbp-1") + b"".join(records)))
    assert found.story == [("quote", "buy", 10, 1), ("trade", "sell", 10, 1)]


def test_an_id_is_one_symbol_for_a_day_and_each_publisher_has_its_own_book(tmp_path):
    records = [
        record(0, "AB", 10, 5, 1),
        record(1, "MB", 10, 3, 1, publisher=2),
        record(2, "TB", 10, 1, 0, instrument=8),
        record(DAY_NS, "TB", 10, 1, 0),
    ]
    head = metadata(spells=[("OLD", 7, 0), ("NEW", 7, 1)])
    found = Reading(saved(tmp_path, head + b"".join(records)))
    told = [(tick.symbol, tick.kind) for tick in found.ticks]
    assert told == [("OLD", "add"), ("OLD", "add"), ("8", "trade"), ("NEW", "trade")]
    assert "go by their ids" in found.notes


def test_a_live_session_names_its_symbols_as_it_goes(tmp_path):
    def named(name):
        raw = dbn.SType.RAW_SYMBOL
        return bytes(dbn.SymbolMappingMsg(1, 7, T0, raw, "ES.c.0", raw, name, 0, 0, ts_out=T0))

    def trade(ns):
        return record(ns, "TB", 10, 1, kind=dbn.TradeMsg, ts_out=T0)

    beat, error = dbn.SystemMsg(T0, "Heartbeat", ts_out=T0), dbn.ErrorMsg(T0, "Slow", ts_out=T0)
    parts = [named("ESU4"), trade(1), beat, record(2, "AB", 9, 1, 5, ts_out=T0), named("ESZ4")]
    head = metadata(None, (), ts_out=True)
    found = Reading(saved(tmp_path, head + b"".join(map(bytes, [*parts, trade(3), error]))))
    told = [(tick.symbol, tick.kind) for tick in found.ticks]
    assert told == [("ESU4", "trade"), ("ESU4", "add"), ("ESZ4", "trade")]
    assert "reported an error: 'Slow'" in found.notes


def test_a_csv_without_symbols_goes_by_ids_or_the_option(tmp_path):
    path = saved(tmp_path, transcoded(FILE, map_symbols=False))
    assert {tick.symbol for tick in Reading(path).ticks} == {"7"}
    assert {tick.symbol for tick in Reading(path, symbol="ES").ticks} == {"ES"}


def test_a_gap_in_the_vendors_capture_is_an_outage(tmp_path):
    records = [record(ns, "TB", 10, 1, 0, flags) for ns, flags in enumerate([0, 0, 4, 4, 0, 4])]
    assert Reading(saved(tmp_path, metadata() + b"".join(records))).outages == [2, 5]


@pytest.mark.parametrize(
    ("bad", "problem"),
    [
        (b"\x07garbage!", "no record has the type 103 and 28 bytes"),
        (bytes(64), "no record has the type 0 and 0 bytes"),
        (BOOK[2][:8] + b"\xff" * 8 + BOOK[2][16:], f"ts_event is {2**64 - 1}, which is no time"),
        (BOOK[2][:38] + b"Z" + BOOK[2][39:], "action is 'Z'"),
        (BOOK[2][:39] + b"S" + BOOK[2][40:], "side is 'S'"),
    ],
    ids=["noise", "zeros", "time", "action", "side"],
)
def test_damage_is_placed_or_skipped(tmp_path, bad, problem):
    before = metadata() + b"".join(BOOK[:7])
    path = saved(tmp_path, before + bad + b"".join(BOOK[7:]))
    with pytest.raises(InputError, match=f"file, byte {len(before):,}: {problem}"):
        Reading(path)
    found = Reading(path, on_error="skip")
    assert (found.story, found.drops, found.outages) == (STORY, DROPS | {"malformed": 1}, [3])


def test_a_bad_csv_row_is_placed_or_skipped(tmp_path):
    path = saved(tmp_path, transcoded(FILE).replace(b",A,B,10.0", b",Z,B,10.0"))
    with pytest.raises(InputError, match="file, line 4: 'action' is 'Z'; expected one of A, C"):
        Reading(path)
    assert Reading(path, on_error="skip").drops["malformed"] == 1


def test_a_truncated_file_is_named_wherever_it_is_cut(tmp_path):
    for size in (5, 60, len(metadata()) - 1, len(FILE) - 55, len(FILE) - 1):
        with pytest.raises(InputError, match="file: the file is truncated, inside"):
            Reading(saved(tmp_path, FILE[:size]))
    assert Reading(saved(tmp_path, FILE[:-1]), on_error="skip").story == STORY[:-1]


@pytest.mark.parametrize("form", ["dbn", "csv"])
def test_bars_are_no_ticks(tmp_path, form):
    bar = dbn.OHLCVMsg(32, 1, 7, T0, 1, 1, 1, 1, 1)
    with pytest.raises(InputError, match="not ticks; request mbo"):
        Reading(saved(tmp_path, FORMS[form](metadata("ohlcv-1s") + bytes(bar))))


def test_an_unreadable_start_is_explained(tmp_path):
    with pytest.raises(InputError, match="databento-dbn cannot read its metadata"):
        Reading(saved(tmp_path, b"DBN\x08" + FILE[4:]))
    with pytest.raises(InputError, match="metadata claims 4,294,967,303 bytes"):
        Reading(saved(tmp_path, FILE[:4] + b"\xff" * 4 + FILE[8:]))
    with pytest.raises(InputError, match="does not start as a DBN file does"):
        Reading(saved(tmp_path, "time\n1\n"), format="dbn")


def test_without_the_extra_dbn_names_the_command_and_csv_still_reads(tmp_path, monkeypatch, cli):
    text = transcoded(FILE)
    monkeypatch.setitem(sys.modules, "databento_dbn", None)
    assert "pip install '.[databento]'" in cli("replay", saved(tmp_path, FILE)).error
    assert Reading(saved(tmp_path, text)).story == STORY


def real(pattern):
    """A recorded file, its bytes, and its records as the vendor's library decodes them."""
    path = market_file(f"databento/{pattern}")
    with zstandard.open(path) as file:
        data = file.read()
    return path, data, dbn.DBNDecoder().write_and_decode(data)[1:]


SIDES = {"B": "buy", "A": "sell", "N": "unknown"}


@pytest.mark.parametrize(
    ("pattern", "symbol", "count"),
    [("*mbp-1*", "ESU4", 120), ("*trades*", "ESU4", 120), ("*tbbo*", "ESH1", 4)],
)
def test_real_trades_are_the_vendors_in_either_encoding(tmp_path, pattern, symbol, count):
    path, data, records = real(pattern)
    found = Reading(path)
    trades = [
        (symbol, one.ts_event, "trade", SIDES[str(one.side)], one.pretty_price, one.size)
        for one in records
        if one.action == "T"
    ]
    assert [tick for tick in found.ticks if tick.kind == "trade"] == trades
    assert len(trades) == count
    assert len(found.ticks) + found.drops.total() == len(records)
    assert Reading(saved(tmp_path, transcoded(data))).ticks == found.ticks


def test_a_real_cme_session_by_order(monkeypatch):
    monkeypatch.setattr(framing, "CHUNK_BYTES", 50_000)
    path, _, records = real("esh4*")
    expected, resting = Counter(), {}
    for _, instant in groupby(records, lambda one: one.ts_event):
        instant = list(instant)
        filled = {one.order_id for one in instant if one.action == "F"}
        for one in instant:
            action, kinds = str(one.action), []
            if action == "T":
                kinds = ["trade"]
            elif one.order_id not in filled and action == "M":
                price, size = resting[one.order_id]
                kinds = (
                    ["cancel", "add"]
                    if price != one.price
                    else ["add" if one.size > size else "cancel"]
                )
            elif one.order_id not in filled and not one.flags & 32:
                kinds = ["add" if action == "A" else "cancel"]
            if action in "AM":
                resting[one.order_id] = one.price, one.size
            expected.update(f"{kind} {SIDES[str(one.side)]}" for kind in kinds)
    found = Reading(path)
    assert found.counts == expected
    assert sum(tick.kind == "trade" for tick in found.ticks) == 2973
    assert found.drops["snapshot"] == 8725
    assert dt.datetime.fromtimestamp(found.ticks[0].time / 1e9, dt.UTC).day == 25


def test_a_real_nasdaq_day_by_order():
    path = market_file("databento/ARL*")
    rows = pl.read_csv(path)
    traded = pl.col("action").eq("T").any().over("sequence")
    events = rows.filter((pl.col("action") == "T") | (~traded & (pl.col("action") != "R")))
    kinds = {"A": "add", "C": "cancel", "T": "trade"}
    expected = Counter(f"{kinds[a]} {SIDES[s]}" for a, s in events["action", "side"].iter_rows())
    found = Reading(path)
    assert (found.counts, found.drops) == (expected, {"fill": 22})
    assert len(found.ticks) == 2915 + 2913 - 11 + 46

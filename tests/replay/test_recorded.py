"""Every recorded tick file replays with no options, and with the sides that its vendor means."""

from collections import Counter

import pytest

from tests.market_data import FOLDER, market_file
from tickhawk.engine import TickBatch
from tickhawk.engine.ticks import Kind
from tickhawk.replay import ReadOptions, read

AMZN = (5904, 5515, 0, 46_096)
FILES = {
    # Trades by a buyer, by a seller and by an unknown side; then ticks of other kinds.
    "bitstamp/orders*": (0, 0, 0, 314_057),
    "bitstamp/trades*": (162, 122, 0, 0),
    "binance/spot-PEPE*": (31_826, 25_403, 0, 0),
    "lobster/AAPL*": (3320, 2948, 0, 85_729),
    "lobster/AMZN*": AMZN,
    "lobster/LOBSTER*": AMZN,
    "mtgox/all_trades*": (2944, 2056, 0, 0),
    "mtgox/jittered*": (0, 0, 5000, 0),
    "other/BCHEUR*": (0, 0, 486, 0),
    "other/BTC-USDT*": (15, 0, 0, 0),
    "other/histdata*": (0, 0, 0, 9500),
    "tardis/binance-futures_quotes*": (0, 0, 0, 9999),
    "tardis/binance-futures_trades*": (5267, 4732, 0, 0),
    "tardis/bitmex*": (0, 10, 0, 0),
    "tardis/deribit*": (0, 0, 0, 0),
}
TICK_FILES = [p for p in sorted(FOLDER.glob("*/*")) if not p.name.startswith("fitted_intensities")]


@pytest.mark.parametrize("pattern", FILES)
def test_sides_and_counts(pattern):
    counts = Counter()
    for item in read(market_file(pattern)):
        if isinstance(item, TickBatch):
            counts.update((item.side + 3 * item.kind).clip(max=3).tolist())
    assert (counts[1], counts[2], counts[0], counts[3]) == FILES[pattern]


def test_distinct_times_of_shanghai_and_lean():
    def ticks(pattern, **options):
        items = read(market_file(pattern), ReadOptions(**options))
        return TickBatch.concatenate([item for item in items if isinstance(item, TickBatch)])

    day = ticks("shanghai/*")
    trades = day.kind == Kind.TRADE
    orders = ~trades & (day.kind != Kind.QUOTE)
    chosen = (trades, trades & (day.side == 1), trades & (day.side == 2), orders)
    assert [len(set(day.time[rows].tolist())) for rows in chosen] == [18_827, 9205, 9772, 47_458]
    assert day.symbols == ("600519",)
    lean = ticks("lean/*trade*", time_unit="ms")
    assert (len(set(lean.time.tolist())), lean.price[0], lean.size[0]) == (19_361, 1_815_200, 283)
    assert set(ticks("lean/*quote*", time_unit="ms").kind) == {Kind.QUOTE}


@pytest.mark.parametrize(
    "pattern",
    ["lobster/AMZN*", "binance/spot-PEPE*", "mtgox/all_trades*", "tardis/binance-futures_trades*"],
)
def test_prices_rise_when_buyers_are_the_aggressors(pattern):
    """A check of the sides that owes nothing to any vendor's documents."""
    batch = TickBatch.concatenate(list(read(market_file(pattern))))
    trades = batch[batch.kind == 0]
    moves, buys = trades.price[1:] - trades.price[:-1], trades.side[1:] == 1
    assert buys[moves > 0].mean() > 0.7 > 0.3 > buys[moves < 0].mean()


@pytest.mark.parametrize("path", TICK_FILES, ids=lambda path: path.name)
def test_it_replays_with_no_tick_late(cli, path):
    options = ["--refit", "off", "--diagnostics", "off", "--json"]
    options += ["--time-unit", "ms"] * (path.parent.name == "lean")
    for record in cli("replay", path, *options).records:
        assert record["late"] == 0
        assert "malformed" not in record["dropped"]

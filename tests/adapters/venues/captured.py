"""The recorded websocket frames, and their trades as read without any of the product's code."""

import gzip
import json
import re
from collections import Counter

import numpy as np
import zstandard

from tests.market_data import market_file
from tickhawk.engine.ticks import Kind, Side, TickBatch

_FILES = {
    "binance": "spot_btcusdt*",
    "bybit": "BYBIT*",
    "bybit-linear": "BYBIT*",
    "coinbase": "COINBASE*",
    "okx": "OKX*",
}
CAPTURED = list(_FILES)


def capture_file(venue):
    return market_file(f"websocket/{_FILES[venue]}")


def received(venue):
    """The frames that the venue sent, as text."""
    path = capture_file(venue)
    if venue.startswith("bybit"):
        connection = "BYBIT.ws.3" if venue == "bybit" else "BYBIT.ws.2"
        with zstandard.open(path, "rt") as file:
            lines = [json.loads(line) for line in file]
        return [one["data"] for one in lines if one["t"] == "recv" and one["conn"] == connection]
    data = gzip.decompress(path.read_bytes()) if venue == "binance" else path.read_bytes()
    return re.findall(r"^[\d.]+:? (\{.*)$", data.decode(), re.MULTILINE)


def expected_trades(venue, frames=None):
    """A count of each (symbol, ns, whether the buyer was the aggressor)."""
    trades = []
    for text in received(venue)[:frames]:
        if venue == "binance" and '@trade"' in text:
            row = json.loads(text)["data"]
            trades.append((row["s"], row["T"] * 10**6, not row["m"]))
        elif venue == "coinbase" and '"match"' in text:
            row = json.loads(text)
            time = int(np.datetime64(row["time"].rstrip("Z"), "ns").astype(np.int64))
            trades.append((row["product_id"], time, row["side"] == "sell"))
        elif venue == "okx" and '"tradeId"' in text:
            for row in json.loads(text)["data"]:
                # The first subscription was sent at this millisecond: earlier trades are replays.
                if int(row["ts"]) > 1652459225298:
                    trades.append((row["instId"], int(row["ts"]) * 10**6, row["side"] == "buy"))
        elif '"topic":"publicTrade' in text:
            rows = json.loads(text)["data"]
            trades += [(row["s"], row["T"] * 10**6, row["S"] == "Buy") for row in rows]
    return Counter(trades)


def trades_in(items):
    """The same count, of a source's or a reader's items."""
    return Counter(
        (part.symbols[0], time, {Side.BUY: True, Side.SELL: False}[side])
        for item in items
        if isinstance(item, TickBatch)
        for part in item[item.kind == Kind.TRADE].by_symbol()
        for time, side in zip(part.time.tolist(), part.side.tolist(), strict=True)
    )

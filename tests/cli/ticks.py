"""A small simulated market as a CSV file, with known counts."""

import numpy as np

from tickhawk.engine import Model, TickBatch, simulate

START = 1_700_000_000 * 10**9
SECONDS = 300
RATIO = 0.5
MODEL = Model.of(
    baseline=[1.5, 1.0], decays=100.0, weights=[[0.4, 0.1], [0.1, 0.4]], types=("buy", "sell")
)
EXP = ("--kernel", "exp", "--events", "sides")
"""The options that fit that model."""
TIES = 25
"""Rows of each symbol that repeat the one before."""


def market(symbols=("AAA", "BBB")):
    """The ticks in time order, and each symbol's true [buys, sells]."""
    runs = {symbol: simulate(MODEL, SECONDS, seed=seed) for seed, symbol in enumerate(symbols)}
    batches = [run.ticks(symbol, START) for symbol, run in runs.items()]
    ticks = TickBatch.concatenate([*batches, *(batch[: TIES * 20 : 20] for batch in batches)])
    counts = {symbol: run.counts[0].tolist() for symbol, run in runs.items()}
    return ticks[np.argsort(ticks.time, kind="stable")], counts


def write_market(path, symbols=("AAA", "BBB")):
    """Write the ticks, and give the counts."""
    ticks, counts = market(symbols)
    codes = np.zeros(len(ticks), int) if ticks.symbol is None else ticks.symbol
    rows = zip(ticks.time.tolist(), codes.tolist(), ticks.side.tolist(), strict=True)
    lines = (
        f"{time},{ticks.symbols[code]},{'buy' if side == 1 else 'sell'}\n"
        for time, code, side in rows
    )
    path.write_text("time,symbol,side\n" + "".join(lines), "utf-8")
    return counts

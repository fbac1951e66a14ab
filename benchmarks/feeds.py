"""A simulated feed of wire messages."""

from collections.abc import Iterator

import msgpack
import numpy as np

TICKS_PER_MESSAGE = 100

_START = 1_723_161_600 * 10**9


def messages(symbols: int, rounds: int, rate: float) -> Iterator[tuple[str, bytes]]:
    """In each round a message for each symbol, which trades in clusters `rate` times a second."""
    random, shape = np.random.default_rng(1), (symbols, TICKS_PER_MESSAGE)
    clocks = np.full((symbols, 1), _START)
    for seq in range(rounds):
        gaps = random.exponential(np.where(random.random(shape) < 0.5, 0.1, 1.9) / rate)
        times = clocks + np.cumsum((gaps * 1e9).astype(np.int64) + 1, axis=1)
        clocks = times[:, -1:]
        sides = random.choice(["buy", "sell"], shape).tolist()
        prices, sizes = random.random((2, *shape)).tolist()
        for code, ts in enumerate(times.tolist()):
            columns = {"ts": ts, "side": sides[code], "price": prices[code], "size": sizes[code]}
            yield f"S{code}", msgpack.packb({"symbol": f"S{code}", "seq": seq, **columns})

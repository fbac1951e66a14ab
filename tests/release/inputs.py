"""Seeded ticks. The records depend on every number here: add to this file, but change nothing."""

import numpy as np

from tickhawk.engine import TickBatch

SECOND = 10**9
START = 1_700_000_000 * SECOND
SIDES = (("trade", "buy"), ("trade", "sell"))
BOOK = (*SIDES, ("add", "buy"), ("add", "sell"), ("cancel", "buy"), ("cancel", "sell"))


def clustered(seed, seconds, *, start=0, rate=2.0, types=SIDES, symbols=("X",)):
    """A Hawkes process with n = 0.5 and a decay of 20, drawn one generation at a time.

    A child keeps its parent's type and symbol three times in four, and otherwise takes the next.
    """
    random = np.random.RandomState(seed)  # Unlike `default_rng`, numpy never changes its numbers.
    count = len(types) * len(symbols)
    times = [random.uniform(0, seconds, round(rate * seconds))]
    codes = [random.randint(count, size=len(times[0]))]
    while len(times[-1]):
        parents = np.repeat(np.arange(len(times[-1])), random.poisson(0.5, len(times[-1])))
        times.append(times[-1][parents] + random.exponential(1 / 20, len(parents)))
        codes.append((codes[-1][parents] + (random.uniform(size=len(parents)) > 0.75)) % count)
    time, code = np.concatenate(times), np.concatenate(codes)
    order = np.argsort(time)[: np.count_nonzero(time < seconds)]
    member, type = np.divmod(code[order], len(types))
    microseconds = np.round((start + time[order]) * 1e6).astype(np.int64)
    kind, side = np.array(types)[type].T
    return TickBatch.of(np.array(symbols)[member], START + microseconds * 1000, kind, side)


def at(*seconds):
    """Buys of X at these times."""
    return TickBatch.of("X", [START + round(time * SECOND) for time in seconds], side="buy")


def rush(start):
    """Far more events than `clustered` can explain, for one second."""
    return at(*(start + np.arange(200) / 200))

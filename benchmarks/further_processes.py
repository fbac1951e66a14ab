"""Ten further kinds, chosen by a model that had not seen the methods."""

from collections.abc import Callable

import numpy as np
from scipy.signal import lfilter

from benchmarks.processes import GRID, SECONDS, STEP, Events, Kind, Random
from tickhawk.engine.arrays import Floats


def news(random: Random) -> Floats:
    """A headline every 30 s on average lifts the rate, which falls back with a lifetime of 2 s."""
    jumps = random.poisson(STEP / 30, len(GRID)) * random.exponential(8, len(GRID))
    return 1 + lfilter([1], [1, -np.exp(-STEP / 2)], jumps)


def bar_closes(random: Random) -> Floats:
    """Strategies that act on one-minute bars trade in the seconds after each one closes."""
    return 1 + 4 * np.exp(-((GRID + random.uniform(0, 60)) % 60) / 3)


def sliced_orders(random: Random, seconds: Floats) -> Floats:
    """Forty parent orders, each cut into slices at a pace of its own, varied to hide it."""
    gaps = random.uniform(1, 6, (40, 1)) * random.uniform(0.7, 1.3, (40, 40))
    slices = (random.uniform(-120, SECONDS, (40, 1)) + gaps.cumsum(axis=1)).ravel()
    return np.append(seconds, slices[(slices > 0) & (slices < SECONDS)])


def second_reports(random: Random, seconds: Floats) -> Floats:
    """A quarter of the trades come again by a slower route, with a new timestamp."""
    again = seconds[random.random(len(seconds)) < 0.25]
    return np.append(seconds, again + random.lognormal(np.log(0.02), 1, len(again)))


def one_venue(random: Random, seconds: Floats) -> Floats:
    """The market reacts to all its trades, but the feed holds only 40% of them."""
    return seconds[random.random(len(seconds)) < 0.4]


def stalls(random: Random, seconds: Floats) -> Floats:
    """The reader stalls every 15 s on average, then stamps its backlog as it catches up."""
    for start in np.sort(random.uniform(0, SECONDS, SECONDS // 15)):
        end = start + random.uniform(0.3, 2)
        held = (seconds >= start) & (seconds < end)
        seconds[held] = end + random.exponential(0.003, held.sum()).cumsum()
    return seconds


def queue(random: Random, seconds: Floats) -> Floats:
    """A gateway passes one message at a time, in 100 ms on average, and loses none."""
    work = random.exponential(0.1, len(seconds))
    done = work.cumsum()
    return done + np.maximum.accumulate(seconds - done + work)


def _cascade(random: Random, time: Floats, fertility: Callable[[Floats], Floats]) -> Events:
    found = []
    while len(time):
        found.append(time)
        time = time.repeat(random.poisson(fertility(time)))
        time = time + random.exponential(0.1, len(time))
        time = time[time < SECONDS]
    seconds = np.concatenate(found)
    return seconds, np.zeros(len(seconds), int)


def _poisson(random: Random, rate: float, start: float = 0, end: float = SECONDS) -> Floats:
    return random.uniform(start, end, random.poisson(rate * (end - start)))


def sized_trades(random: Random) -> Events:
    """A trade's offspring are in proportion to its log-normal size, and 0.6 on average."""
    return _cascade(
        random, _poisson(random, 1.2), lambda time: 0.6 * random.lognormal(-0.72, 1.2, len(time))
    )


def turning_reflexive(random: Random) -> Events:
    """The rate stays at 3 a second, so over the whole run half the events are offspring."""
    half = SECONDS / 2
    first = np.append(_poisson(random, 2.4, end=half), _poisson(random, 0.6, start=half))
    return _cascade(random, first, lambda time: np.where(time < half, 0.2, 0.8))


def common_driver(random: Random) -> Events:
    """Two stocks answer the moves of a future that is not in the feed, and never each other."""
    moves, stocks = _poisson(random, 1), []
    for _ in range(2):
        answers = moves[random.random(len(moves)) < 0.6]
        answers = answers + random.exponential(0.05, len(answers))
        first = np.append(_poisson(random, 0.5), answers)
        stocks.append(_cascade(random, first, lambda time: np.full(len(time), 0.3))[0])
    return np.concatenate(stocks), np.repeat([0, 1], [len(stock) for stock in stocks])


FURTHER = (
    Kind("Poisson, headlines that fade in 2 s", shape=news),
    Kind("n = 0.3, a surge after each minute", 0.3, shape=bar_closes),
    Kind("n = 0.4, and sliced parent orders", 0.4, rate=2, spoil=sliced_orders),
    Kind("n = 0.4, a quarter reported twice", 0.4, spoil=second_reports),
    Kind("n = 0.7, one venue's 40% of the trades", 0.7, rate=7.5, spoil=one_venue),
    Kind("n = 0.4, a reader that stalls", 0.4, spoil=stalls),
    Kind("n = 0.6, through a queue", 0.6, spoil=queue),
    Kind("n = 0.6, offspring by trade size", 0.6, source=sized_trades),
    Kind("n = 0.2, then 0.8, at one rate", 0.5, source=turning_reflexive),
    Kind("Two types, n = 0.3, a hidden common driver", 0.3 * np.eye(2), source=common_driver),
)

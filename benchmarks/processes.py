"""Processes with a known branching ratio, drawn without tickhawk's own simulator."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.signal import lfilter

from tickhawk.engine import Settings, TickBatch
from tickhawk.engine.arrays import Floats

SECONDS, STEP = 1800, 0.25
GRID = np.arange(0, SECONDS, STEP)
EPOCH = 1_700_000_000 * 10**9

Random = np.random.Generator
Events = tuple[Floats, Any]
"""Seconds, and types."""


class Kind(NamedTuple):
    """A branching process over 30 minutes, and what happens to its events afterwards."""

    name: str
    matrix: Any = 0.0
    lifetimes: tuple[float, ...] = (0.1,)
    rate: float = 3.0
    shape: Callable[[Random], Floats] | None = None
    """Of the baseline, on `GRID`."""
    spoil: Callable[[Random, Floats], Floats] | None = None
    lags: Callable[[Random, int], Floats] | None = None
    """In place of exponential ones."""
    sound: bool = False
    """A constant baseline, a fast kernel and n up to 0.8: it should raise no flag."""
    source: Callable[[Random], Events] | None = None
    """In place of the cascade; `matrix` then only states the truth."""

    @property
    def ratio(self) -> float:
        return float(np.abs(np.linalg.eigvals(np.atleast_2d(self.matrix))).max())

    def draw(self, seed: int, **options: Any) -> tuple[TickBatch, Settings]:
        """The ticks, with a symbol for each type, and settings that fit them as one process."""
        random = np.random.default_rng(seed)
        seconds, type = (self.source or self._cascade)(random)
        if self.spoil:
            seconds = self.spoil(random, np.sort(seconds))
            type = np.zeros(len(seconds), int)
        names, order = [f"S{i}" for i in range(len(np.atleast_2d(self.matrix)))], seconds.argsort()
        time = EPOCH + (seconds[order] * 1e9).round().astype(np.int64)
        groups = {"S": names} if len(names) > 1 else {}
        return TickBatch.of(np.array(names)[type[order]], time), Settings(groups=groups, **options)

    def _cascade(self, random: Random) -> Events:
        matrix = np.atleast_2d(self.matrix)
        shape = self.shape(random) if self.shape else np.ones(len(GRID))
        baseline = self.rate / np.linalg.inv(np.eye(len(matrix)) - matrix).sum()
        counts = random.poisson(shape / shape.mean() * baseline * STEP, (len(matrix), len(GRID)))
        type, cell = (index.ravel().repeat(counts.ravel()) for index in np.indices(counts.shape))
        time, found = GRID[cell] + random.uniform(0, STEP, len(cell)), []
        while len(time):
            found.append((time, type))
            children = random.poisson(matrix[:, type])
            type, parent = (
                at.ravel().repeat(children.ravel()) for at in np.indices(children.shape)
            )
            lags = random.exponential(random.choice(self.lifetimes, len(parent)))
            time = time[parent] + (self.lags(random, len(parent)) if self.lags else lags)
            time, type = time[time < SECONDS], type[time < SECONDS]
        times, types = zip(*found, strict=True)
        return np.concatenate(times), np.concatenate(types)


def steps(count: int) -> Callable[[Random], Floats]:
    def shape(random: Random) -> Floats:
        knots = np.sort(random.uniform(0, SECONDS, count - 1))
        return random.lognormal(0, 0.7, count)[knots.searchsorted(GRID)]

    return shape


def wandering(memory: float, spread: float = 0.7) -> Callable[[Random], Floats]:
    def shape(random: Random) -> Floats:
        kept = np.exp(-STEP / memory)
        shocks = random.normal(0, spread, len(GRID))
        shocks[1:] *= np.sqrt(1 - kept**2)
        return np.exp(lfilter([1], [1, -kept], shocks))

    return shape


def regimes(random: Random) -> Floats:
    return np.where((60 + random.exponential(60, 30)).cumsum().searchsorted(GRID) % 2, 5.0, 1.0)


def waves(random: Random) -> Floats:
    periods = np.exp(random.uniform(np.log(120), np.log(900), (5, 1)))
    return np.exp(0.4 * np.sin(2 * np.pi * GRID / periods + random.uniform(0, 7, (5, 1))).sum(0))


def split(shortest: float, longest: float) -> Callable[[Random, Floats], Floats]:
    def spoil(random: Random, seconds: Floats) -> Floats:
        offsets = random.uniform(shortest, longest, (len(seconds), 4)).cumsum(axis=1)
        kept = np.arange(4) < random.integers(1, 5, (len(seconds), 1))
        return (seconds[:, None] + offsets)[kept]

    return spoil


def timer(period: float, jitter: float) -> Callable[[Random, Floats], Floats]:
    def spoil(random: Random, seconds: Floats) -> Floats:
        beats = np.arange(period, SECONDS - 1, period)
        return np.append(seconds, beats + random.normal(0, jitter, len(beats)))

    return spoil


def grid(step: float, spacing: float = 0.0) -> Callable[[Random, Floats], Floats]:
    """With a `spacing`, the events of one step leave together, each stamped as it is sent."""

    def spoil(random: Random, seconds: Floats) -> Floats:
        batches = np.ceil(seconds / step)
        place = np.arange(len(seconds)) - batches.searchsorted(batches)
        return batches * step + spacing * (place + random.uniform(0, 0.5, len(seconds)))

    return spoil


def dead_time(length: float) -> Callable[[Random, Floats], Floats]:
    def spoil(random: Random, seconds: Floats) -> Floats:
        kept = [seconds[0]]
        for second in seconds[1:].tolist():
            if second - kept[-1] > length:
                kept.append(second)
        return np.array(kept)

    return spoil


def dense(types: int, ratio: float) -> Floats:
    return np.full((types, types), ratio / types)


POWER_LAW = (0.002, 0.02, 0.2, 2.0)

SOUND = (
    Kind("Poisson", sound=True),
    Kind("n = 0.2", 0.2, sound=True),
    Kind("n = 0.5", 0.5, sound=True),
    Kind("n = 0.8", 0.8, sound=True),
    Kind("n = 0.5, lifetime 2 ms", 0.5, (0.002,), sound=True),
    Kind("n = 0.8, lifetime 0.5 s", 0.8, (0.5,), sound=True),
    Kind("n = 0.5, 0.5 events a second", 0.5, rate=0.5, sound=True),
    Kind("n = 0.6, 20 events a second", 0.6, (0.05,), rate=20, sound=True),
)
SEVERAL = (
    Kind("A leads B", [[0.3, 0], [0.4, 0.3]], sound=True),
    Kind("A pure lead", [[0, 0], [0.4, 0]], sound=True),
    Kind("Two types, dense, n = 0.6", dense(2, 0.6), sound=True),
    Kind("Six Poisson types", dense(6, 0), sound=True),
    Kind("Ten Poisson types", dense(10, 0), rate=5, sound=True),
    Kind("Six types, dense, n = 0.2", dense(6, 0.2), sound=True),
    Kind("Six types, diagonal, n = 0.2", 0.2 * np.eye(6), sound=True),
    Kind("Six types, dense, n = 0.7", dense(6, 0.7), sound=True),
    Kind("Six types, diagonal, n = 0.5", 0.5 * np.eye(6), sound=True),
    Kind("Six types, nearly diagonal, n = 0.5", 0.44 * np.eye(6) + 0.01, sound=True),
)
MOVING = (
    Kind("Poisson, 10 steps", shape=steps(10)),
    Kind("Poisson, 25 steps", shape=steps(25)),
    Kind("Poisson, regimes", shape=regimes),
    Kind("Poisson, random waves", shape=waves),
    Kind("Poisson, log-OU rate of 60 s", shape=wandering(60)),
    Kind("Poisson, log-OU rate of 300 s", shape=wandering(300)),
    Kind("Poisson, faint log-OU rate", shape=wandering(120, 0.15)),
    Kind("Poisson, log-OU rate, 0.5 events a second", rate=0.5, shape=wandering(60)),
    Kind("Poisson, log-OU rate, 20 events a second", rate=20, shape=wandering(60)),
    Kind("Six Poisson types, log-OU rate", dense(6, 0), shape=wandering(120)),
    Kind("n = 0.5, log-OU rate", 0.5, shape=wandering(60)),
    Kind("n = 0.5, faint log-OU rate", 0.5, shape=wandering(120, 0.2)),
    Kind("n = 0.8, regimes", 0.8, shape=regimes),
    Kind("Two types, n = 0.5, 25 steps", dense(2, 0.5), shape=steps(25)),
)
OTHER_KERNELS = (
    Kind("n = 0.95", 0.95),
    Kind("n = 0.8, lifetimes 2 ms to 2 s", 0.8, POWER_LAW),
    Kind("n = 0.8, lifetime 3 s", 0.8, (3.0,)),
    Kind("n = 0.8, lifetime 40 s", 0.8, (40.0,)),
    Kind("n = 0.8, lifetime 40 s, 0.1 events a second", 0.8, (40.0,), rate=0.1),
    Kind("n = 0.5, a delay of 20 to 30 ms", 0.5, lags=lambda r, n: r.uniform(0.02, 0.03, n)),
    Kind("n = 0.7, a Pareto tail", 0.7, lags=lambda r, n: 0.01 * r.pareto(0.5, n)),
)
SPOILT = (
    Kind("Poisson, fills 2 to 8 µs apart", spoil=split(2e-6, 8e-6)),
    Kind("n = 0.4, fills 50 to 100 µs apart", 0.4, spoil=split(5e-5, 1e-4)),
    Kind("n = 0.5, and a timer of 1 s", 0.5, spoil=timer(1, 0.001)),
    Kind("n = 0.5, and a loose timer of 2.3 s", 0.5, spoil=timer(2.3, 0.05)),
    *(
        Kind(f"n = 0.5, a clock of {step} s", 0.5, rate=1, spoil=grid(step))
        for step in (0.1, 0.25, 0.5, 1)
    ),
    Kind("n = 0.5, sent in batches of 100 ms", 0.5, spoil=grid(0.1, 1e-4)),
    Kind("n = 0.5, dead for 10 ms", 0.5, spoil=dead_time(0.01)),
    Kind("n = 0.5, dead for 50 ms", 0.5, spoil=dead_time(0.05)),
)
KINDS = (*SOUND, *SEVERAL, *MOVING, *OTHER_KERNELS, *SPOILT)

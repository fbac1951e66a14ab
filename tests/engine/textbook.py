"""Slow, obvious versions of the mathematics, and small streams to try them on."""

import numpy as np

from tickhawk.engine import TickBatch
from tickhawk.engine.events.window import Window

SECOND = 10**9
EPOCH = 1_700_000_000 * SECOND


def states(time, type, types, decays, when):
    """S[type, scale] at `when`, from the events strictly before it."""
    lags = (when - time[time < when])[:, None] / SECOND
    terms = decays * np.exp(-decays * lags)
    return np.array([terms[type[time < when] == j].sum(axis=0) for j in range(types)])


def intensity(model, time, type, when):
    state = states(time, type, len(model.types), model.decays, when)
    score = model.baseline + (model.weights * state).sum(axis=(1, 2))
    links = {"linear": lambda v: v, "exp": np.exp}
    return links.get(model.link, lambda v: model.ceiling / (1 + np.exp(-v)))(score)


def compensator(model, time, type, start, end, fade=0.0, anchor=0):
    """∫ exp(fade · (t − anchor)) · λ_i dt from start to end, for each i; linear link."""
    a, b = (start - anchor) / SECOND, (end - anchor) / SECOND
    total = model.baseline * ((np.exp(fade * b) - np.exp(fade * a)) / fade if fade else b - a)
    born = (time[time < end, None] - anchor) / SECOND
    decays = model.decays

    def weighted(t):
        return np.exp(fade * t - decays * (t - born))

    areas = decays / (decays - fade) * (weighted(np.maximum(born, a)) - weighted(b))
    return total + np.einsum("imk,mk->i", model.weights[:, type[time < end]], areas)


def log_likelihood(model, time, type, start, end, outages=(), half_life=None):
    """Of the events from start to end, given all those before."""
    fade = np.log(2) / half_life if half_life else 0.0
    value = 0.0
    for when, target in zip(time, type, strict=True):
        if start <= when <= end and not any(a < when <= b for a, b in outages):
            weight = np.exp(fade * (when - end) / SECOND)
            value += weight * np.log(intensity(model, time, type, when)[target])
    for a, b in np.array([start, *np.ravel(outages), end], np.int64).reshape(-1, 2):
        value -= compensator(model, time, type, a, b, fade, end).sum()
    return value


def cluster_events(seed, duration, baseline=(1.0,), matrix=((0.6,),), decay=5.0, clock=1):
    """A Hawkes process drawn as a branching process: sorted ns times, and types."""
    random = np.random.default_rng(seed)
    matrix = np.array(matrix)
    type = np.repeat(np.arange(len(baseline)), random.poisson(np.array(baseline) * duration))
    time = random.uniform(0, duration, len(type))
    found = []
    while len(time):
        found.append((time, type))
        children = random.poisson(matrix[:, type])
        targets, parents = (
            np.repeat(x.ravel(), children.ravel()) for x in np.indices(children.shape)
        )
        time = time[parents] + random.exponential(1 / decay, len(parents))
        time, type = time[time < duration], targets[time < duration]
    time, type = map(np.concatenate, zip(*found, strict=True))
    ticks = (time * SECOND / clock).astype(np.int64)
    time, type = np.divmod(np.unique(ticks * 8 + type), 8)
    return EPOCH + time * clock, type.astype(np.uint8)


def two_sided(seed, duration, **options):
    return cluster_events(seed, duration, (0.7, 0.4), ((0.4, 0.1), (0.3, 0.2)), **options)


def as_batch(time, type, symbol="X"):
    """Ticks whose `book` types are `type`."""
    return TickBatch.of(symbol, time, type // 2, type % 2 + 1)


def as_window(time, type, types=None, **options):
    names = tuple("abcdef"[: types or int(type.max()) + 1])
    return Window(time, type, names, int(time[0]), int(time[-1]), **options)

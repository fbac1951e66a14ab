"""Counts of a linear model, drawn generation by generation, for the quantiles of each refit.

Thinning works out every type's intensity at every event. Here an event costs one draw and one
logarithm, whatever the number of types and scales.
"""

import math

import numpy as np

from tickhawk.engine.arrays import Floats, Ints
from tickhawk.engine.jit import kernel, unsigned
from tickhawk.engine.model import Model

_NO_DECAY = 1e-6
"""Over the whole span: the baseline is a scale that hardly fades."""
_SPARE, _MOST_OVER = 20_000, 20
"""A generation has room for all the events expected and so many more; all, so many times that."""


def count_generations(
    model: Model,
    state: Floats,
    ends: Floats,
    paths: int,
    seed: int,
    expected: float,
    parts: int = 1,
) -> Floats:
    """Events [path, end, type] up to each of `ends` (seconds), from S[type, scale].

    A path is `expected` to have so many by the last end. If they run far past that, all are
    infinite. With several `parts`, that share of each path is drawn, and a path is the sum of so
    many picks from them all.
    """
    (types, _, scales), span = model.weights.shape, ends.max()
    # A last source stands for the start of a path. Its children are the state's and the baseline's.
    rates = np.append(model.decays * span, _NO_DECAY)
    children = np.zeros((types, types + 1, scales + 1))
    children[:, :types, :scales] = model.weights
    children[:, types, :scales] = (model.weights * state).sum(axis=1) / model.decays
    children[:, types, scales] = model.baseline * span / _NO_DECAY
    children[:, types] /= parts
    random, rising = np.random.default_rng(seed), np.sort(ends) / span
    counts = np.zeros((paths, len(ends), types), np.int64)
    events = np.empty((2, int(1.1 * paths * expected / parts) + _SPARE))
    if not _breed(random, children, rates, rising, events, counts):
        return np.full(counts.shape, np.inf)
    if parts > 1:
        counts = counts[random.integers(paths, size=(parts, paths))].sum(axis=0)
    return counts.cumsum(axis=1, dtype=np.float64)[:, rising.searchsorted(ends / span)]


@kernel
def _breed(
    random: np.random.Generator,
    children: Floats,
    rates: Floats,
    ends: Floats,
    events: Floats,
    counts: Ints,
) -> bool:
    """An event is its path's number, plus its share of the span; `events` has two generations.

    The children of one kind are a Poisson process along their parents. Where one falls within its
    parent's stretch of that line is uniform, and gives its lag.
    """
    types, room, drawn = len(children), events.shape[1], 0
    firsts, waits = np.zeros((2, types + 2), np.int64), np.zeros(children.shape)
    within = np.empty(len(rates))
    for k in range(len(rates)):
        within[k] = -math.expm1(-rates[k])
    for path in range(len(counts)):
        events[0, path] = path
    firsts[0, types + 1], old = len(counts), 0
    while firsts[old, types + 1]:
        new, count = 1 - old, 0
        for i in range(types):
            for j in range(types + 1):
                first, parents = firsts[old, j], firsts[old, j + 1] - firsts[old, j]
                for k in range(len(rates) if parents else 0):
                    if not children[i, j, k]:
                        continue
                    reach, lifetime = within[k], -1 / rates[k]
                    apart = 1 / (children[i, j, k] * reach)
                    place = waits[i, j, k] or random.standard_exponential() * apart
                    while place < parents:
                        parent = events[old, unsigned(first + int(place))]
                        lag = math.log(1 - (place - np.floor(place)) * reach) * lifetime
                        share, end = parent - np.floor(parent) + lag, 0
                        for h in range(len(ends) - 1):
                            end += share > ends[h]
                        events[new, unsigned(count)] = parent + lag
                        counts[unsigned(parent), unsigned(end), i] += share < 1 - 1e-9
                        count += share < 1 - 1e-9
                        if count == room:
                            return False
                        place += random.standard_exponential() * apart
                    waits[i, j, k] = place - parents
            firsts[new, i + 1] = count
        firsts[new, types + 1], old, drawn = count, new, drawn + count
        if drawn > _MOST_OVER * room:
            return False
    return True

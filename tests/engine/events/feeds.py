"""Markets that close, and a stream's whole account of them."""

import numpy as np

from tests.engine.textbook import EPOCH, SECOND, cluster_events
from tickhawk.adapters.checkpoint import decode, encode
from tickhawk.engine import Engine, Snapshot, TickBatch
from tickhawk.engine.model.records import plain

DAY = 86_400


def at(*seconds):
    return EPOCH + (np.array(seconds) * SECOND).astype(np.int64)


def trading(*spans, rate=1.0, ratio=0.5, decay=10.0, seed=0):
    """One type, in each (start, end) of seconds; a single number is a lone print."""
    parts = []
    for place, span in enumerate(spans):
        if np.ndim(span) == 0:
            parts.append(at(span))
        else:
            model = (rate,), ((ratio,),), decay
            time, _ = cluster_events([seed, place], span[1] - span[0], *model)
            parts.append(time + span[0] * SECOND)
    return np.concatenate(parts)


def ticks(time, side=None):
    return TickBatch.of("X", time, side=side)


def play(batch, settings, size=10**9, *, disturb=False):
    """The engine, and its reports. With `disturb`, it is read and restored after each batch."""
    engine, reports = Engine(settings), []
    for start in range(0, len(batch), size):
        part = batch[start : start + size]
        if size == 1:
            side = (None, "buy", "sell")[part.side[0]]
            reports += engine.update(part.symbols[0], part.time[0], side=side)
        else:
            reports += engine.feed(part)
        if disturb:
            engine.snapshot("X", int(part.time.max()) + 3600 * SECOND)
            state = decode(b"".join(encode({"X": engine.save("X")})))["X"]
            engine = Engine(settings)
            engine.load("X", state)
    return engine, [*reports, *engine.flush()]


def rows(reports):
    return [report for report in reports if isinstance(report, Snapshot)]


def assert_same_however_fed(batch, settings):
    def account(engine, reports):
        return plain([*reports, engine.snapshot("X"), engine.scores("X")])

    whole = account(*play(batch, settings))
    assert account(*play(batch, settings, 1)) == whole
    assert account(*play(batch, settings, 97, disturb=True)) == whole

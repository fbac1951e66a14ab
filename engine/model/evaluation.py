"""A window's events scored by a given model, with the kernels that score a stream."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from tickhawk.engine.arrays import Singles
from tickhawk.engine.events.types import EventTypes
from tickhawk.engine.events.window import Window
from tickhawk.engine.inference.health import judge
from tickhawk.engine.model import Model
from tickhawk.engine.model.results import Health
from tickhawk.engine.monitor.memory import EXPECTED, NEVER, RESIDUAL
from tickhawk.engine.monitor.tracker import Tracker
from tickhawk.engine.settings import Settings
from tickhawk.engine.stream.ingest import ingest


@dataclass(frozen=True, slots=True, eq=False)
class Residuals:
    """A value for each event of a window; NaN at its very start and in outages."""

    rescaled: Singles
    """∫λ of the event's type since that type's last event: Exp(1) under the model."""
    expected: Singles
    """∫λ of all types since the last event of any; its running sum is the expected count."""
    gain: float | None
    """The log-likelihood over a Poisson process's, in nats an event."""

    @classmethod
    def of(cls, window: Window, model: Model) -> Self:
        """Any link; conditioned on the window's history, and with no forgetting."""
        if model.lags is not None:
            from tickhawk.engine.estimation.step_kernel import step_marks

            rescaled, expected, step_gain = step_marks(window, model)
            return cls(rescaled.astype(np.float32), expected.astype(np.float32), step_gain)
        count, types = len(window.time), len(window.types)
        identity = EventTypes("all", window.types, np.arange(types, dtype=np.int8))
        tracker = Tracker(identity, Settings())
        tracker.set_events(tracker.time[:0], tracker.type[:0], tracker.marks[:0], count + 1)
        tracker.begin(window.start)
        if window.history is not None:
            tracker.history = window.history
        head = tracker.head
        head.deadline = head.enough = head.longest_gap = NEVER
        head.floor = 0.01 / window.duration
        tracker.install(model, window.counts / window.exposure)

        kind, side = np.divmod(window.type, np.uint8(3))
        edges = [*window.outages.clip(window.start, window.end).ravel().tolist(), window.end]
        row = 0
        for piece, edge in enumerate(edges):
            stop, observed = int(window.time.searchsorted(edge, "right")), piece % 2 == 0
            if observed:
                ingest(*tracker.arrays, window.time[:stop], kind, side, row)
            else:
                for m in range(row, stop):
                    tracker.elapse(int(window.time[m]), observed=False)
                    ingest(*tracker.arrays, window.time[: m + 1], kind, side, m)
            tracker.elapse(edge, observed=observed)
            row = stop
        scored, own, poisson = tracker.log_likelihoods()
        gain = (own - poisson) / scored if scored and math.isfinite(own) else None
        return cls(tracker.marks[:count, RESIDUAL], tracker.marks[:count, EXPECTED], gain)


def in_sample_health(window: Window, model: Model) -> Health:
    """How well a model explains the events that it was fitted to."""
    residuals = Residuals.of(window, model)
    return judge(residuals.rescaled, window.type, residuals.gain)

"""The state at one instant of a window."""

import numpy as np

from tickhawk.engine.arrays import Floats
from tickhawk.engine.estimation.likelihood import pad_decays
from tickhawk.engine.events.history import state_at
from tickhawk.engine.events.window import NO_HISTORY, Window


def padded_state(window: Window, decays: Floats, when: int | None = None) -> Floats:
    """S[type, lane] just after the events at `when`; for `None`, before the window's first."""
    lanes = pad_decays(decays)
    state = np.empty((len(window.types), len(lanes)))
    stop = 0 if when is None else window.time.searchsorted(when, "right")
    history = NO_HISTORY if window.history is None else window.history
    instant = window.start if when is None else when
    state_at(window.time[:stop], window.type[:stop], history, window.start, lanes, instant, state)
    return state

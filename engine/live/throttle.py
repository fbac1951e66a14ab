"""Warnings that a flood of bad input cannot turn into a flood of log lines."""

import logging
import time


class ThrottledLog:
    """Logs one warning of each kind every `interval` seconds, and says how many it held back."""

    def __init__(self, logger: logging.Logger, interval: float = 10.0) -> None:
        self._logger = logger
        self._interval = interval
        self._kinds: dict[str, tuple[float, int]] = {}

    def warn(self, kind: str, message: str, *values: object) -> None:
        """`kind` must come from a fixed set of words, since each is remembered."""
        now = time.monotonic()
        quiet_until, held = self._kinds.get(kind, (now, 0))
        if now < quiet_until:
            self._kinds[kind] = (quiet_until, held + 1)
            return
        self._kinds[kind] = (now + self._interval, 0)
        more = f" ({held} more like it were not logged)" if held else ""
        self._logger.warning(message + more, *values)

"""Saved states made fit for the present options, with a word on what that keeps and loses."""

import logging

from tickhawk.engine.live.protocols import States
from tickhawk.engine.settings import Settings

logger = logging.getLogger(__name__)


def adapt(saved: States, settings: Settings) -> tuple[States, bool]:
    """States that load under these settings, by stream name, and whether they are unchanged."""
    from tickhawk.engine.stream.conversion import convert

    states, notes = convert(saved, settings)
    for note, names in notes.items():
        others = f" and {len(names) - 1} more" if len(names) > 1 else ""
        logger.warning("%r%s: %s", names[0], others, note)
    return states, not notes

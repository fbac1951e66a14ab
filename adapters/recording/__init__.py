"""The log that `run --record` appends to: ticks, outages and drops in order of arrival."""

from tickhawk.adapters.recording.recorder import Recorder
from tickhawk.adapters.recording.records import (
    MAGIC,
    VERSION,
    Damage,
    Start,
    fingerprint,
    read_recording,
)

__all__ = ["MAGIC", "VERSION", "Damage", "Recorder", "Start", "fingerprint", "read_recording"]

"""Checkpoints: streams' states as checksummed bytes, and a folder that keeps them."""

from tickhawk.adapters.checkpoint.encoding import DamagedError, decode, encode
from tickhawk.adapters.checkpoint.folder import CheckpointFolder

__all__ = ["CheckpointFolder", "DamagedError", "decode", "encode"]

"""One module for each file format. `FORMATS` lists them."""

from tickhawk.replay.format_registry import FORMATS

__all__ = ["FORMATS"]

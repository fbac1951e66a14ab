"""Recorded ticks: `read` gives the contents of files in time order, ready for `Engine.feed`.

Names load on first use, so that the command line can read `ReadOptions` without importing numpy.
"""

from typing import TYPE_CHECKING, Any

from tickhawk.replay.options import ReadOptions

__all__ = ["ReadOptions", "Reader", "read"]

if TYPE_CHECKING:
    from tickhawk.replay.reader import Reader, read
else:

    def __getattr__(name: str) -> Any:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from tickhawk.replay import reader

        return getattr(reader, name)

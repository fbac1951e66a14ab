"""The `tickhawk` command line."""

from tickhawk.cli.app import main

__all__ = ["main"]

"""Where the tests and benchmarks find recorded market data, which cannot be redistributed."""

import os
from pathlib import Path

import pytest

FOLDER = Path(os.environ.get("TICKHAWK_TEST_DATA", "market-data"))


def market_file(pattern):
    """The one file that matches, as `lobster/AMZN*`; the test is skipped where there is none."""
    matches = sorted(FOLDER.glob(pattern))
    if not matches:
        pytest.skip(f"needs the recorded file {pattern}; set TICKHAWK_TEST_DATA to its folder")
    (path,) = matches
    return path

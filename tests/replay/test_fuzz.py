"""A quick run of `fuzz.py`, in a process of its own so that its kernels check their bounds."""

import subprocess
import sys
from pathlib import Path

import pytest


def test_mutated_files_give_ticks_or_a_clear_error():
    pytest.importorskip("databento_dbn")
    command = [sys.executable, "-m", "tests.replay.fuzz", "80"]
    run = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    counts = {name: found for name, *found in map(str.split, run.stdout.splitlines())}
    assert list(counts) == ["csv", "itch", "dbn", "tardis", "recording"]
    assert all(int(ticks) > 5 < int(errors) for ticks, errors in counts.values()), counts

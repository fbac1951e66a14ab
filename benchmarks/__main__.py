"""Runs the benchmarks, each in a process of its own: `python -m benchmarks [NAME ...]`."""

import os
import subprocess
import sys

from benchmarks.harness import HEADER

SPEED = ("fits", "rolling", "updates", "scaling", "files", "mqtt", "startup", "simulation")
"""What runs unless names are given. The others take minutes each, and their pages name them."""


def main(names: list[str]) -> int:
    # Every figure is for one core; a BLAS that spreads over several would blur that.
    environment = {"OPENBLAS_NUM_THREADS": "1", **os.environ}
    if names != ["release"]:  # It prints its own.
        print(HEADER, flush=True)
    commands = ([sys.executable, "-m", f"benchmarks.{name}"] for name in names or SPEED)
    failures = [subprocess.run(command, env=environment).returncode for command in commands]
    return int(any(failures))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))

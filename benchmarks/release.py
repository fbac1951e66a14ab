"""This checkout's CPU time over the release's, on the same work. `python -m benchmarks.release`

Run it with the Python that has this checkout installed. The workloads are in `workloads.py`.
"""

import argparse
import contextlib
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from importlib import metadata
from pathlib import Path

import tickhawk.engine
from benchmarks import workloads
from benchmarks.harness import HEADER, report

RELEASED = "bc5cfbd"
TARGET = 1.1
FASTER = {
    "default-book-aapl": 5,
    "default-simulated": 5,
    "default-book-amzn": 3,
    "each-second-book-aapl": 10,
    "each-second-simulated": 10,
    "rolling-exp-book-amzn": 5,
}
"""Workloads whose target is to be so many times as fast as the release."""
CHECKOUT = Path(__file__).resolve().parents[1]

Side = Callable[[str], float]
"""Gives the seconds of one turn at a workload."""


class NotRunError(Exception):
    """A workload lacks its recorded file."""


def build(folder: Path) -> str:
    """Install the released commit, with this Python's numpy, numba and scipy; give its Python."""
    run, python = partial(subprocess.run, check=True), str(folder / "venv" / "bin" / "python")
    source = folder / "source.tar"
    run(["git", "-C", CHECKOUT, "archive", "--prefix=source/", "--output", source, RELEASED])
    run([sys.executable, "-m", "venv", folder / "venv"])
    same = [f"{name}=={metadata.version(name)}" for name in ("numba", "numpy", "scipy")]
    run([python, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", source, *same])
    return python


def released_python(folder: Path) -> str:
    """The one named on the command line, or else a new one."""
    return sys.argv[1] if sys.argv[1:] else build(folder)


@contextlib.contextmanager
def side(python: str) -> Iterator[Side]:
    """A process that keeps its workloads ready between turns."""
    # -P keeps benchmarks/ off the path, where its modules would hide others of the same name.
    line = [python, "-P", workloads.__file__]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": ""}
    with subprocess.Popen(line, env=environment, **pipes) as process:

        def turn(name: str) -> float:
            print(name, file=process.stdin, flush=True)
            if not (answer := process.stdout.readline().strip()):
                sys.exit(f"{name} failed under {python}")
            try:
                return float(answer)
            except ValueError:
                raise NotRunError(answer) from None

        yield turn


def compare(name: str, released: Side, present: Side, turns: int) -> bool:
    """Print the row, and say whether it is no slower. If slower, it gets more turns."""
    then = now = float("inf")
    for done in range(1, 3 * turns + 1):
        try:
            then, now = min(then, released(name)), min(now, present(name))
        except NotRunError as reason:
            print(f"| {name} | | | not run | {reason} |", flush=True)
            return True
        if done == turns and now <= TARGET * then:
            break
    detail = f"{now * 1e3:.4g} ms; released {then * 1e3:.4g} ms; least of {done} turns"
    if name in FASTER:
        report(f"{name}: times as fast", then / now, detail, at_least=FASTER[name])
    else:
        report(name, now / then, detail, at_most=TARGET)
    return now <= TARGET * then


def main() -> int:
    known = ", ".join(workloads.WORKLOADS)
    parser = argparse.ArgumentParser(description=__doc__, epilog=f"Workloads: {known}.")
    parser.add_argument("names", nargs="*", help="run the workloads whose names hold one of these")
    parser.add_argument("--python", help="that of an installed release; else one is built from git")
    parser.add_argument("--turns", type=int, default=5, help="for each side (default: 5)")
    given = parser.parse_args()
    for part in given.names:
        if not any(part in name for name in workloads.WORKLOADS):
            parser.error(f"no workload's name holds {part!r}; there are {known}")
    if given.turns < 1:
        parser.error(f"--turns is {given.turns}; expected at least 1")
    if given.python and not shutil.which(given.python):
        parser.error(f"--python is {given.python!r}, which is no program")
    if not (found := Path(tickhawk.engine.__file__).resolve()).is_relative_to(CHECKOUT):
        print(f"This Python has {found.parent}, which is not this checkout's.", file=sys.stderr)
    names = [name for name in workloads.WORKLOADS if any(p in name for p in given.names or [""])]
    with (
        tempfile.TemporaryDirectory() as folder,
        side(given.python or build(Path(folder))) as released,
        side(sys.executable) as present,
    ):
        print(HEADER, flush=True)
        met = [compare(name, released, present, given.turns) for name in names]
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())

"""The wait of a first run, with numba's cache empty, over the release's.

`python -m benchmarks.first_run [PYTHON]`, where PYTHON is that of an installed release; without it,
one is built from git. It needs idle cores.
"""

import resource
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.harness import report
from benchmarks.release import released_python
from benchmarks.startup import environment, write_ticks

_IMPORTS = "import tickhawk.adapters.server, tickhawk.replay.driver, polars, scipy.linalg"


def wait(python: str, command: str, folder: Path) -> tuple[float, float]:
    """Seconds on the wall clock, and of CPU: to the end, or for `run` until it connects."""
    env = environment(folder, tempfile.mkdtemp(dir=folder))
    subprocess.run([python, "-P", "-c", _IMPORTS], env=env, check=True)  # For the bytecode.
    line = [python, "-P", "-m", "tickhawk.cli", command]
    start, cpu = time.perf_counter(), _cpu_seconds()
    if command != "run":
        subprocess.run([*line, folder / "ticks.csv"], env=env, capture_output=True, check=True)
        return time.perf_counter() - start, _cpu_seconds() - cpu
    with socket.create_server(("127.0.0.1", 0)) as broker:
        broker.settimeout(300)
        line += [f"mqtt://127.0.0.1:{broker.getsockname()[1]}/ticks/#", "--listen", "off"]
        with subprocess.Popen(line, env=env, stderr=subprocess.DEVNULL) as process:
            try:
                broker.accept()[0].close()
                seconds = time.perf_counter() - start
            finally:
                process.kill()
    return seconds, _cpu_seconds() - cpu


def _cpu_seconds() -> float:
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        # Enough for a window that is fitted in single precision, which compiles a pass of its own.
        write_ticks((folder := Path(name)) / "ticks.csv", 4000)
        released = released_python(folder)
        for command in ("replay", "fit", "run"):
            then, now = wait(released, command, folder), wait(sys.executable, command, folder)
            detail = "{:.1f} s, {:.1f} of CPU; released {:.1f} s, {:.1f} of CPU".format(*now, *then)
            report(
                f"A first `{command}`, over the release's", now[0] / then[0], detail, at_most=0.5
            )


if __name__ == "__main__":
    main()

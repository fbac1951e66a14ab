"""How long a user waits: for `--help`, and for a first result with a cold and a warm cache."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.harness import best_times, report


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        ticks = Path(folder, "ticks.csv")
        write_ticks(ticks)

        def seconds(arguments: list[str], cache: str, repeats: int) -> float:
            line = [sys.executable, "-m", "tickhawk.cli", *arguments]
            env = environment(Path(folder), cache)
            return best_times(
                lambda: subprocess.run(line, env=env, capture_output=True, check=True),
                repeats=repeats,
            )[0]

        for arguments in (["--help"], ["replay", "--help"]):
            report(f"`{' '.join(arguments)}`, seconds", seconds(arguments, "", 7), at_most=0.3)
        commands = {
            "replay": ["replay", str(ticks)],
            "replay --kernel exp": ["replay", str(ticks), "--kernel", "exp"],
            "fit": ["fit", str(ticks)],
            "demo": ["demo", "--duration", "1ms", "--listen", "127.0.0.1:0"],
        }
        bytecode = "import tickhawk.adapters.server, tickhawk.replay.driver, polars, scipy.linalg"
        subprocess.run(
            [sys.executable, "-c", bytecode], env=environment(Path(folder), ""), check=True
        )
        for name, arguments in commands.items():
            detail = "the whole process" + ("" if name == "demo" else ", on 1,500 events")
            cold, warm = seconds(arguments, name, 1), seconds(arguments, name, 5)
            report(f"`{name}` with a cold cache, seconds", cold, detail, at_most=30)
            report(f"`{name}` with a warm cache, seconds", warm, detail, at_most=2)


def environment(folder: Path, cache: str) -> dict[str, str]:
    """numba's cache in a folder of our own. Bytecode is kept, as it is in an installed package."""
    return {
        **os.environ,
        "PYTHONDONTWRITEBYTECODE": "",
        "NUMBA_CACHE_DIR": str(folder / "numba" / cache),
        "PYTHONPYCACHEPREFIX": str(folder / "bytecode"),
    }


def write_ticks(path: Path, clusters: int = 1000) -> None:
    random = np.random.default_rng(0)
    parents = random.uniform(0, 600, clusters)
    seconds = np.sort(np.append(parents, parents[::2] + random.exponential(0.05, clusters // 2)))
    times = 1_700_000_000 * 10**9 + (seconds * 1e9).astype(np.int64)
    np.savetxt(path, times, "%d", header="time", comments="")


if __name__ == "__main__":
    main()

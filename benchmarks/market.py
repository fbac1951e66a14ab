"""How many symbols one process keeps up with, and in how much memory, beside the release.

`python -m benchmarks.market [PYTHON]`, where PYTHON is that of an installed release; without it,
one is built from git. It needs idle cores. The work is in `market_work.py`.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks import market_work
from benchmarks.harness import report
from benchmarks.release import released_python
from tickhawk.engine.machine import usable_cores


def measure(python: str) -> dict[str, tuple[float, float]]:
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": ""}
    line = [python, "-P", market_work.__file__]
    return json.loads(subprocess.check_output(line, env=environment))


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        released, present = measure(released_python(Path(folder))), measure(sys.executable)
    (six, one), (six_before, one_before) = present.pop("memory"), released["memory"]
    detail = f"{six / 1e3:,.0f} kB; released {six_before / 1e3:,.0f} kB"
    report("Memory added to a six-type stream, kB", (six - six_before) / 1e3, detail, at_most=400)
    detail = f"{one / 1e3:,.0f} MB; released {one_before / 1e3:,.0f} MB"
    report(
        "1,000 one-type symbols: memory over the release's", one / one_before, detail, at_most=1.1
    )
    for way, (symbols, cores) in present.items():
        before, cores_before = released[way]
        detail = (
            f"{symbols:,.0f} symbols, with {cores:.2f} of {usable_cores()} cores busy; "
            f"released {before:,.0f}, with {cores_before:.2f}"
        )
        report(f"A whole market, {way}: symbols over the release's", symbols / before, detail)


if __name__ == "__main__":
    main()

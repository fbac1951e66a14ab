"""How many symbols one process keeps up with, under the release and under this checkout.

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
    for way, (symbols, cores) in present.items():
        before, cores_before = released[way]
        detail = (
            f"{symbols:,.0f} symbols, with {cores:.2f} of {usable_cores()} cores busy; "
            f"released {before:,.0f}, with {cores_before:.2f}"
        )
        report(f"A whole market, {way}: symbols over the release's", symbols / before, detail)


if __name__ == "__main__":
    main()

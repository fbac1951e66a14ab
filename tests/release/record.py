"""Pins the installed tickhawk as a release: `python -m tests.release.record`.

Run it with the Python of that release. It never overwrites a record.
"""

import json
import tempfile
from importlib import metadata
from pathlib import Path

from tests.release import answers, outputs, surface

RECORDS = Path(__file__).with_name("records")

PARTS = {
    "library": lambda folder: surface.library(outputs.write_ticks(folder)),
    "commands": lambda folder: surface.commands(),
    "written": outputs.written,
    "served": lambda folder: outputs.served(),
}
"""Each gives its facts, and may write in the folder."""


def write(path, record):
    """One entry a line, with floats to ten digits."""
    short = json.loads(json.dumps(record), parse_float=lambda text: float(f"{float(text):.10g}"))
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in short.items())
    with path.open("x") as file:
        file.write("{\n" + ",\n".join(lines) + "\n}\n")


def main():
    release = RECORDS / metadata.version("tickhawk")
    release.mkdir(parents=True)
    for part, gather in PARTS.items():
        with tempfile.TemporaryDirectory() as folder:
            facts = gather(Path(folder))
        write(release / f"{part}.json", {name: sorted(facts[name]) for name in sorted(facts)})
    write(release / "whole.json", {case: answers.whole(case) for case in answers.WHOLE})
    write(release / "rolling.json", {case: answers.rolling(case) for case in answers.ROLLING})


if __name__ == "__main__":
    main()

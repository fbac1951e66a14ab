"""The examples in docstrings, run under each module's installed name."""

import doctest
import importlib
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
MODULES = sorted(
    ".".join(("tickhawk", *path.relative_to(ROOT).with_suffix("").parts))
    .removesuffix(".__init__")
    .replace("tickhawk.api", "tickhawk")
    for package in ("adapters", "api", "cli", "engine", "replay")
    for path in (ROOT / package).rglob("*.py")
    if ">>> " in path.read_text(encoding="utf-8")
)


@pytest.mark.parametrize("name", MODULES)
def test_examples(name):
    options = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    outcome = doctest.testmod(importlib.import_module(name), optionflags=options)
    assert outcome.attempted > 0
    assert outcome.failed == 0

"""`tickhawk compile`."""

import subprocess
import sys

import pytest

from tickhawk.engine import Settings
from tickhawk.engine.stream.rehearsals import side_tasks

# A process of its own, since other tests have called kernels in this one.
CHECK = """
import importlib, pkgutil, sys
from dataclasses import replace
from numba.core.dispatcher import Dispatcher
from tickhawk.cli import main
from tickhawk.engine import Engine, Settings, background, fit, simulate
from tickhawk.engine.stream.rehearsals import sample

assert main(["compile"]) == 0
for name in ("adapters", "engine", "replay"):
    package = importlib.import_module(f"tickhawk.{name}")
    for found in pkgutil.walk_packages(package.__path__, f"tickhawk.{name}."):
        if "engine.jit" in found.module_finder.find_spec(found.name).loader.get_source(found.name):
            importlib.import_module(found.name)
kernels = {
    value
    for name, module in list(sys.modules.items()) if name.startswith("tickhawk.")
    for value in vars(module).values()
    if isinstance(value, Dispatcher) and not value.targetoptions.get("no_cpython_wrapper")
}
assert len(kernels) > 30
# One that only other kernels call is inside their code, and is not loaded by itself.
print(*(kernel for kernel in kernels if not kernel._cache._cache_file._load_index()), end="")
for kernel in kernels:
    kernel.compile = lambda signature, kernel=kernel: sys.exit(f"{kernel} for {signature}")

ticks = sample()
for options in (
    {"link": "sigmoid", "kernel": "exp"},
    {"link": "exp", "loss": "logistic", "events": "sides"},
    {"loss": "least-squares", "events": "book"},
    {"method": "em", "kernel": "exp"},
    {"method": "quasi-newton", "decays": (10, 1)},
    {"half_life": 60, "kernel": "exp", "events": "sides", "merge": 0.001},
    {"kernel": "nonparametric", "events": "sides"},
):
    settings = Settings(**options)
    fits = fit(ticks, settings)
    if settings.link == "linear":
        background(ticks, fits, settings)
    simulate(fits["sample"].model, 0.01, seed=1)
    if settings.kernel != "nonparametric":
        engine = Engine(replace(settings, refit=60))
        engine.feed(ticks)
        engine.load("sample", engine.save("sample"))
        engine.forecast("sample", 0.01, paths=5)
        engine.scores("sample")
"""


def test_after_it_every_kernel_is_cached_and_other_settings_need_no_more():
    done = subprocess.run([sys.executable, "-c", CHECK], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, ""), done.stderr
    assert "every kernel is compiled" in done.stderr


@pytest.mark.parametrize("settings", [Settings(), Settings(kernel="exp", events="book")])
def test_the_tasks_of_other_processes_work(settings):
    """Where they run, a failure is not shown: it would only make the first run slow."""
    assert all(task() is None for task in side_tasks(settings, streaming=True))

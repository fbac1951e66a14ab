"""The kernels' cache, and the processes that fill it. The kernels here are tiny ones."""

import contextlib
import os
import subprocess
import sys
import time

import psutil
import pytest

from tickhawk.engine import machine

KERNELS = """
import os, time
from pathlib import Path
from tickhawk.engine.jit import kernel
import tickhawk
tickhawk.__path__.append("more")
from tickhawk.made_up import STEP

@kernel
def first(x):
    return x + STEP

@kernel
def second(x):
    return 2 * x

def side_task():
    second(1)
    Path("pid.new").write_text(str(os.getpid()))
    Path("pid.new").rename("pid")
    time.sleep(600)
"""
# As a user's script may be: with no guard, so a process that imported it would run it again.
SCRIPT = """
import os, sys, time
import kernels
from tickhawk.engine.jit import parallel
parallel.usable_cores, parallel.spare_memory = lambda: 2, lambda: 1e10
with parallel.in_parallel([kernels.side_task]):
    kernels.first(1)
    while kernels.first.stats.cache_misses and not os.path.exists("pid"):
        time.sleep(0.01)
    print(kernels.second(2), len(kernels.second.stats.cache_misses), flush=True)
    if sys.argv[1:]:
        os.kill(os.getpid(), int(sys.argv[1]))
        time.sleep(600)
"""
CALL = "import kernels; print(kernels.first(1), len(kernels.first.stats.cache_misses))"


@pytest.fixture
def python(tmp_path):
    """Starts Python in a folder that holds the kernels and their cache."""
    (tmp_path / "more").mkdir()
    (tmp_path / "more/made_up.py").write_text("STEP = 1")
    (tmp_path / "kernels.py").write_text(KERNELS)
    (tmp_path / "script.py").write_text(SCRIPT)
    places = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "XDG_CACHE_HOME": str(tmp_path / "home")}

    def start(*arguments, before=()):
        line = [*before, sys.executable, "-B", *arguments]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        return subprocess.Popen(line, cwd=tmp_path, env=os.environ | places, **pipes)

    return start


def output(process):
    return process.communicate(timeout=120)[0].strip()


def assert_ends(pid):
    deadline = time.monotonic() + 60
    with contextlib.suppress(psutil.NoSuchProcess):
        while psutil.Process(pid).status() != psutil.STATUS_ZOMBIE:
            assert time.monotonic() < deadline
            time.sleep(0.01)


def test_another_process_compiles_only_while_the_cache_is_cold(python, tmp_path):
    assert output(python("script.py")) == "4 0"
    assert_ends(int((tmp_path / "pid").read_text()))
    refuse = "import subprocess; subprocess.Popen = None; import script"
    assert output(python("-c", "import kernels; " + refuse)) == "4 0"


def test_it_does_not_outlive_a_parent_that_is_killed(python, tmp_path):
    assert output(python("script.py", "9")) == "4 0"
    assert_ends(int((tmp_path / "pid").read_text()))


def test_a_kernel_is_compiled_once_and_again_when_a_file_that_it_imports_changes(python, tmp_path):
    both = [python("-c", CALL), python("-c", CALL)]
    assert sorted(map(output, both)) == ["2 0", "2 1"]
    (tmp_path / "more/made_up.py").write_text("STEP = 10")
    assert output(python("-c", CALL)) == "11 1"


def test_a_cache_that_cannot_be_written_is_still_read(python, tmp_path):
    assert output(python("-c", CALL)) == "2 1"
    subprocess.run(["chmod", "-R", "a-w", tmp_path], check=True)
    as_user = ["setpriv", "--bounding-set", "-dac_override", "--inh-caps", "-dac_override"]
    code = f"""{CALL}; print(kernels.second(2))
from tickhawk.engine.jit.cache import require_saving
with require_saving():
    kernels.second(2.5)"""
    lines = output(python("-c", code, before=as_user * (os.geteuid() == 0))).splitlines()
    subprocess.run(["chmod", "-R", "u+w", tmp_path], check=True)
    assert lines[:2] == ["2 0", "4"]
    assert f"cannot keep compiled kernels in {tmp_path / 'cache'}" in lines[-1]


@pytest.mark.parametrize(
    ("files", "cores", "memory"),
    [
        ({}, 8, 4096),
        (
            {"a/b/cpu.max": "max 100000", "a/b/memory.max": "max", "a/b/memory.current": "5"},
            8,
            4096,
        ),
        ({"a/cpu.max": "250000 100000", "memory.max": "900", "memory.current": "200"}, 3, 700),
        ({"cpu/c/cpu.cfs_quota_us": "-1", "cpu/c/cpu.cfs_period_us": "100000"}, 8, 4096),
        ({"cpu/cpu.cfs_quota_us": "20000", "cpu/cpu.cfs_period_us": "100000"}, 1, 4096),
        ({"memory/d/memory.limit_in_bytes": "90", "memory/d/memory.usage_in_bytes": "9"}, 8, 81),
    ],
)
def test_a_containers_limits_count(files, cores, memory, tmp_path, monkeypatch):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    files["proc/self/cgroup"] = "4:memory:/d\n2:cpu,cpuacct:/c\n0::/a/b\n"
    files["proc/meminfo"] = "MemFree: 1 kB\nMemAvailable:    4 kB\n"
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(machine, "_ROOT", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(8), raising=False)
    assert (machine.usable_cores(), machine.spare_memory()) == (cores, memory)

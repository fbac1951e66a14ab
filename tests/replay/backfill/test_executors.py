"""Real worker processes, local and Dask's, some of which are killed."""

import contextlib
import functools
import logging
import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from types import SimpleNamespace

import pytest

from tests.brokers import free_port
from tests.replay.backfill.archive import OPTIONS, backfill, evening, morning, parts, write
from tickhawk.adapters.dask_cluster import dask_executor
from tickhawk.adapters.rows import open_rows
from tickhawk.engine.errors import InputError
from tickhawk.replay.backfill.folder import MANIFEST
from tickhawk.replay.backfill.processes import Processes


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    """Six files, and what they give in this process."""
    folder = tmp_path_factory.mktemp("data")
    files = [
        write(folder / f"{symbol}-{make.__name__}.csv", make(symbol, seed=seed))
        for seed, symbol in enumerate("ABC")
        for make in (evening, morning)
    ]
    backfill(files, folder / "out")
    expected = parts(folder / "out")
    assert len(expected) >= 6
    return SimpleNamespace(files=files, pattern=folder / "*.csv", expected=expected)


@contextlib.contextmanager
def fatal_rows(marker, path, settings):
    """`open_rows`, but the first process to reach a third row is killed there."""

    def write(row):
        rows.write(row)
        if row.refits == 3:
            with contextlib.suppress(FileExistsError):
                marker.touch(exist_ok=False)
                os.kill(os.getpid(), signal.SIGKILL)

    with open_rows(path, settings) as rows:
        yield SimpleNamespace(write=write)


def survives_a_kill(data, executor, folder):
    fatal = functools.partial(fatal_rows, marker := folder / "killed")
    job = backfill(data.files, folder / "out", executor, open_rows=fatal)
    assert marker.exists()
    assert job.failures == 0
    assert parts(folder / "out") == data.expected


def wait_for(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def test_local_processes_give_the_same_bytes_though_one_is_killed(data, tmp_path):
    with Processes(2) as executor:
        survives_a_kill(data, executor, tmp_path)


def test_dask_gives_the_same_bytes_though_a_worker_is_killed(data, tmp_path, cli):
    distributed = pytest.importorskip("distributed", reason="needs the dask extra")
    loopback = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
        "local_directory": str(tmp_path),
    }
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster:
        with dask_executor(cluster.scheduler_address) as executor:
            survives_a_kill(data, executor, tmp_path)
        (bad := tmp_path / "bad.zip").write_bytes(b"PK\3\4 and no more")
        where = ("--scheduler", cluster.scheduler_address, "--out", tmp_path / "again")
        outcome = cli("backfill", *data.files[:2], bad, *where, *OPTIONS)
    assert outcome.status == 1
    assert f"{bad}: the zip archive is truncated" in outcome.err
    assert "replaying: 2 of 2 symbol-days" in outcome.err
    first_symbol = {name: part for name, part in data.expected.items() if "symbol=A" in name}
    assert parts(tmp_path / "again") == first_symbol


def test_a_scheduler_that_is_not_there_is_one_error(data, tmp_path, cli):
    pytest.importorskip("distributed", reason="needs the dask extra")
    import dask

    where = ("--scheduler", f"127.0.0.1:{free_port()}", "--out", tmp_path)
    with dask.config.set({"distributed.comm.timeouts.connect": "100ms"}):
        assert "cannot connect to the Dask" in cli("backfill", data.pattern, *where).error


def test_after_kill_9_no_worker_is_left_and_the_same_command_finishes(data, tmp_path, cli):
    arguments = ["backfill", str(data.pattern), "--out", str(tmp_path), "--workers", "1", *OPTIONS]
    manifest = tmp_path / MANIFEST
    command = [sys.executable, "-m", "tickhawk.cli", *arguments]
    with subprocess.Popen(command, stderr=subprocess.PIPE) as process:
        try:
            wait_for(
                lambda: process.poll() or (manifest.exists() and '"done"' in manifest.read_text())
            )
        finally:
            process.kill()
        # The workers hold the pipe open for as long as they live.
        assert b"Traceback" not in process.communicate(timeout=60)[1]
    assert parts(tmp_path).items() <= data.expected.items()
    records = cli(*arguments, "--json").records
    assert [(record["symbol"], record["days"]) for record in records] == [(s, 2) for s in "ABC"]
    assert sum(record["days_replayed"] for record in records) < 6
    assert parts(tmp_path) == data.expected
    assert not list(tmp_path.glob("_staging*"))


def test_a_task_that_kills_each_of_its_workers_fails_alone(caplog):
    with Processes(1) as executor:
        with pytest.raises(InputError, match="its worker died 3 times"):
            executor.submit(os._exit, 9).result()
        with pytest.raises(RuntimeError, match="ValueError: invalid literal"):
            executor.submit(int, "x").result()
        executor.submit(logging.warning, "said in a %s", "worker").result()
        threads = executor.submit(os.getenv, "POLARS_MAX_THREADS").result()
        scratch = Path(executor.submit(tempfile.mkdtemp).result())
        executor.submit(time.sleep, 3600)
    assert threads == os.getenv("POLARS_MAX_THREADS", "1")
    assert "said in a worker" in caplog.text
    assert not scratch.exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--refit", "off"], "--refit cannot be off"),
        (["-"], "cannot read stdin"),
        (["--scheduler", "tcp://127.0.0.1:1", "--workers", "2"], "--workers is for local"),
        (["--scheduler", "tcp://127.0.0.1:1"], "pip install '.[dask]'"),
    ],
)
def test_the_command_refuses_what_cannot_work(data, tmp_path, cli, monkeypatch, arguments, message):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert message in cli("backfill", data.pattern, "--out", tmp_path / "out", *arguments).error
    assert not (tmp_path / "out").exists()

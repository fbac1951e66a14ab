import dataclasses
import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from tests.replay.backfill.archive import (
    RECIPE,
    backfill,
    evening,
    morning,
    parts,
    replayed,
    rows,
    write,
)
from tickhawk.engine.errors import InputError
from tickhawk.replay import ReadOptions
from tickhawk.replay.backfill.folder import MANIFEST, open_folder
from tickhawk.replay.backfill.job import Job
from tickhawk.replay.backfill.manifest import Manifest

SAMPLE = Path(__file__).parent / "manifest-v1.jsonl"


@pytest.fixture
def files(tmp_path):
    ticks = {"A-1": evening("A"), "A-2": morning("A"), "B-2": morning("B")}
    return [write(tmp_path / "data" / f"{name}.csv", batch) for name, batch in ticks.items()]


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


def afresh(files, out):
    backfill(files, out.with_name("afresh"))
    return parts(out.with_name("afresh"))


def test_an_interrupted_job_goes_on_where_it_stopped(files, out):
    with open_folder(out, RECIPE) as folder, ThreadPoolExecutor(1) as executor:
        steps = Job(files, folder, RECIPE).steps(executor)
        next(step for step in steps if step.unit == "symbol-days" and step.done)
    with (out / MANIFEST).open("a") as manifest:
        manifest.write('{"done": {"stream": "B", "da')
    assert sum(replayed(backfill(files, out)).values()) == 2
    assert replayed(backfill(files, out)) == {}
    assert parts(out) == afresh(files, out)


def test_a_changed_file_redoes_its_day_and_the_day_that_it_warms_up(files, out):
    backfill(files, out)
    write(Path(files[0]), evening("A", seed=5))
    assert replayed(backfill(files, out)) == {"A": 2}
    write(Path(files[0]), evening("C"))
    assert replayed(backfill(files, out)) == {"A": 1, "C": 1}
    assert parts(out) == afresh(files, out)


def test_a_file_that_is_touched_moved_copied_or_deleted_redoes_nothing(files, out, tmp_path):
    backfill(files, out)
    before = parts(out)
    os.utime(files[0], (0, 0))
    assert replayed(backfill(files, out)) == {}
    copies = sorted(shutil.copytree(tmp_path / "data", tmp_path / "copy").iterdir())
    assert replayed(backfill(copies, out)) == {}
    shutil.rmtree(tmp_path / "data")
    copies[0].unlink()
    assert replayed(backfill(copies[1:], out)) == {}
    assert parts(out) == before


@pytest.mark.parametrize("order", [[0, 1, 2], [2, 1, 0]])
def test_files_given_one_at_a_time_add_up(files, out, order):
    for index in order:
        backfill([files[index]], out)
    assert parts(out) == afresh(files, out)


def test_a_deleted_part_is_made_again_and_the_output_is_never_input(files, out):
    backfill(files, out)
    shutil.rmtree(out / "symbol=B")
    job = backfill([*files, *out.rglob("*.parquet"), out / MANIFEST], out)
    assert (replayed(job), job.failures) == ({"B": 1}, 0)


def test_other_options_are_refused_unless_told_to_overwrite(files, out):
    backfill(files, out)
    (out / "notes.txt").write_text("mine")
    other = dataclasses.replace(RECIPE.settings, window=60.0)
    with pytest.raises(InputError, match=r"window 120.0 \(now 60.0\), warm_up .*--overwrite"):
        backfill(files, out, settings=other, warm_up=1.0)
    with pytest.raises(InputError, match="timezone None"):
        backfill(files, out, reading=ReadOptions(timezone="+01:00"))
    backfill(files[2:], out, overwrite=True, settings=other)
    assert rows(out)["window_seconds"].max() == 60
    assert {path.name for path in out.iterdir()} == {"notes.txt", "symbol=B", MANIFEST, "_lock"}


def test_a_bad_file_is_reported_and_tried_again_while_the_rest_is_kept(files, out, caplog):
    with open(files[2], "a") as file:
        file.write("soon,B\n")
    missing, twin = out.with_name("missing.csv"), out.with_name("X_orderbook_1.csv")
    job = backfill([*files, missing, twin, out.with_name("X_message_1.csv")], out)
    assert (job.failures, replayed(job)) == (3, {"A": 2})
    assert f"{files[2]}, line {len(morning('B')) + 2}" in caplog.text
    assert f"cannot read {missing}" in caplog.text
    job = backfill(files, out, reading=ReadOptions(on_error="skip"))
    assert (job.failures, replayed(job)) == (0, {"B": 1})


def test_a_file_that_changes_during_the_job_is_not_taken_for_done(files, out, caplog):
    with open_folder(out, RECIPE) as folder, ThreadPoolExecutor(1) as executor:
        job = Job(files, folder, RECIPE)
        for step in job.steps(executor):
            if (step.unit, step.done) == ("symbol-days", 0):
                write(Path(files[2]), morning("B", seed=9))
    assert (job.failures, "changed while" in caplog.text) == (1, True)
    assert replayed(backfill(files, out)) == {"B": 1}


def test_a_folder_that_is_in_use_or_is_someone_elses_is_refused(files, out):
    with open_folder(out, RECIPE), pytest.raises(InputError, match="another backfill"):
        backfill(files, out)
    (out / MANIFEST).unlink()
    (out / "symbol=THEIRS").mkdir()
    with pytest.raises(InputError, match="choose an empty folder"):
        backfill(files, out, overwrite=True)
    with pytest.raises(InputError, match="it is a file"):
        backfill(files, files[0])


def test_the_committed_manifest_is_resumed(files, out):
    """It is of a backfill of `files`, from a folder that is gone."""
    out.mkdir()
    (manifest := Manifest(shutil.copy(SAMPLE, out / MANIFEST))).load()
    for part in (part for done in manifest.done.values() for part in done.parts):
        (out / part).parent.mkdir(parents=True, exist_ok=True)
        (out / part).touch()
    job = backfill(files, out)
    assert (len(manifest.files), replayed(job)) == (3, {})
    assert job.summaries()[1]["events"] == len(morning("B"))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 1', '"version": 2', "version 2.*upgrade"),
        ('"digest"', "digest", "line 2: it is damaged"),
        ('"symbol=B', '"../symbol=B', r"line \d: it is damaged"),
    ],
)
def test_a_manifest_that_cannot_be_trusted_is_refused(files, out, old, new, message):
    out.mkdir()
    (out / MANIFEST).write_text(SAMPLE.read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        backfill(files, out)

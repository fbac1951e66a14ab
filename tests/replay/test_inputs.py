"""Archives, pipes, patterns and the choice of symbols."""

import bz2
import gc
import gzip
import io
import json
import lzma
import os
import pickle
import sys
import tarfile
import threading
import tracemalloc
import zipfile

import polars as pl
import pytest
import zstandard

from tests.replay.files import Result, as_csv, refusal, ticks_of, trades, write
from tickhawk.replay import ReadOptions, read

TICKS = trades(3000, ("A", "B", "C"))
TEXT = as_csv(TICKS).encode()


def zipped(members, method=zipfile.ZIP_DEFLATED):
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w", method) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return out.getvalue()


def parquet(content):
    out = io.BytesIO()
    pl.read_csv(content).write_parquet(out, row_group_size=700)
    return out.getvalue()


PACKERS = {
    "plain": bytes,
    "gzip": gzip.compress,
    "zstd": zstandard.compress,
    "xz": lambda content: lzma.compress(content, preset=0),
    "bzip2": bz2.compress,
    "zip": lambda content: zipped({"a/t.csv": content, "__MACOSX/a/._t.csv": "x", "README": "x"}),
    "gzip in zip": lambda content: zipped({"t.csv.gz": gzip.compress(content)}),
    "gzip members": lambda content: gzip.compress(content[:999]) + gzip.compress(content[999:]),
    "zstd frames": lambda text: zstandard.compress(text[:999]) + zstandard.compress(text[999:]),
    "parquet": parquet,
    "parquet in gzip": lambda content: gzip.compress(parquet(content)),
}


@pytest.mark.parametrize("packer", PACKERS)
def test_content_tells_the_container_in_a_file_or_a_pipe(tmp_path, monkeypatch, packer):
    monkeypatch.setattr("tickhawk.replay.tables.parquet._BLOCK_ROWS", 1000)
    content = PACKERS[packer](TEXT)
    assert Result(write(tmp_path, content, "misnamed[1].txt")).ticks == TICKS
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content)))
    assert Result("-").ticks == TICKS


@pytest.mark.parametrize("packer", ["gzip", "zstd", "xz", "bzip2", "zip", "parquet"])
@pytest.mark.parametrize("keep", [slice(40), slice(9000), slice(-3)])
def test_a_truncated_archive_is_named(tmp_path, packer, keep):
    message = refusal(write(tmp_path, PACKERS[packer](TEXT)[keep]))
    assert "XYZ.csv: the " in message
    assert "is truncated" in message


def test_a_truncated_archive_can_be_read_up_to_the_cut(tmp_path):
    found = Result(write(tmp_path, gzip.compress(TEXT)[:-5000]), on_error="skip")
    assert 2000 < len(found.ticks) < 3000
    assert found.ticks == TICKS[: len(found.ticks)]
    assert "is truncated" in found.notes


@pytest.mark.parametrize("packer", ["gzip", "xz", "bzip2", "zip"])
def test_a_damaged_archive_is_named(tmp_path, packer):
    content = bytearray(PACKERS[packer](TEXT))
    content[5000:5004] = b"oops"
    assert "archive is damaged" in refusal(write(tmp_path, bytes(content)))


def tar():
    out = io.BytesIO()
    with tarfile.open(fileobj=out, mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("t.csv"))
    return out.getvalue()


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "is empty"),
        (b"\n \n", "is empty"),
        (b"# nothing\n", "only comments"),
        (bytes(range(256)) * 9, "binary"),
        (zipped({"[Content_Types].xml": "x", "xl/a.xml": "x"}), "save the sheet as CSV"),
        (zipped({}), "no data file"),
        (tar(), "tar archive"),
        (b"7z\xbc\xaf\x27\x1c\0\4", "7z archive"),
        (b"\x93NUMPY\1\0v\0", "numpy.savetxt"),
        (b"ARROW1\0\0\xff", "Feather"),
        (b"\x89HDF\r\n\x1a\n\0", "HDF5"),
        (pickle.dumps([0.5, 1.5]), "pickle"),
        (json.dumps({"time": dict(enumerate(range(9)))}).encode(), "column by column"),
        (json.dumps({"time": dict(enumerate(range(50_000)))}).encode(), "orient='records'"),
        (b"<?xml version='1.0'?><Error>NoSuchKey</Error>", "failed download"),
        (b"version https://git-lfs.github.com/spec/v1\nsize 7\n", "Git LFS"),
        (b"Dear reader,\nthese are no ticks.\n", "no column of times"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_other_files_are_called_what_they_are(tmp_path, content, words):
    assert words in refusal(write(tmp_path, content))


def test_paths_that_are_no_files(tmp_path):
    assert "No such file" in refusal(tmp_path / "absent.csv")
    assert "is a folder" in refusal(tmp_path)
    assert "no file matches" in refusal(tmp_path / "*.csv")


@pytest.mark.parametrize("order", ["time", "file"])
def test_several_files_are_merged_by_time(tmp_path, monkeypatch, order):
    monkeypatch.setattr("tickhawk.replay.input_file.BLOCK_BYTES", 20_000)
    (tmp_path / "deep").mkdir()
    parts = {symbol: as_csv(t for t in TICKS if t.symbol == symbol) for symbol in "ABC"}
    first = write(tmp_path, parts["A"], "a.csv")
    write(tmp_path, zipped({"b.csv": parts["B"], "c.csv": parts["C"]}), "deep/bc.zip")
    write(tmp_path, "0123abcd  bc.zip", "deep/bc.zip.CHECKSUM")
    write(tmp_path, "", "holiday.csv")
    found = Result([first, tmp_path / "**" / "*"], order=order)
    assert found.ticks == TICKS
    assert len(found.reader.paths) == 3
    assert "holiday.csv is empty" in found.notes


def test_many_files_take_little_more_memory_than_few(tmp_path):
    def measure(count):
        paths = [
            write(tmp_path, TEXT[: TEXT.index(b"\n", 40_000)], f"{n}.csv") for n in range(count)
        ]
        tracemalloc.start()
        reader = read(paths)
        gc.collect()
        held = tracemalloc.get_traced_memory()[0]
        tracemalloc.stop()
        return held, sum(map(len, reader)) / count

    measure(1)
    (few, rows), (many, same_rows) = measure(4), measure(12)
    assert rows == same_rows > 0
    assert many < 1.2 * few


def test_some_symbols_only(tmp_path):
    path = write(tmp_path, TEXT)
    found = Result(path, symbols=("A", "C", "Z"))
    assert found.ticks == [tick for tick in TICKS if tick.symbol != "B"]
    assert "no ticks for Z" in found.notes
    assert "no ticks for a; it has A, B, C" in refusal(path, symbols=("a",))
    assert "--symbol is unused" in Result(path, symbol="A").notes


def test_progress_rises_to_one(tmp_path, monkeypatch):
    monkeypatch.setattr("tickhawk.replay.input_file.BLOCK_BYTES", 10_000)
    monkeypatch.setattr("tickhawk.replay.sorting.RUN_TICKS", 500)
    monkeypatch.setattr("tickhawk.replay.sorting.PAGE_TICKS", 100)
    reader = read(write(tmp_path, TEXT))
    shares = [reader.progress, *(reader.progress for _ in reader)]
    assert (shares[0], shares[-1]) == (0, 1)
    assert len(shares) > 4
    assert shares == sorted(set(shares))
    with pytest.raises(RuntimeError, match="only once"):
        iter(reader)


def test_in_file_order_a_pipe_is_read_as_it_fills(tmp_path):
    os.mkfifo(path := tmp_path / "pipe")
    first_seen = threading.Event()

    def produce():
        with path.open("w") as pipe:
            print(as_csv(TICKS[:30]), end="", file=pipe, flush=True)
            if first_seen.wait(30):
                pipe.write(as_csv(TICKS[30:40]))

    producer = threading.Thread(target=produce)
    producer.start()
    reader = read(path, ReadOptions(order="file"))
    items = iter(reader)
    assert (ticks_of(next(items)), reader.progress) == (TICKS[:30], None)
    first_seen.set()
    assert [tick for item in items for tick in ticks_of(item)] == TICKS[30:40]
    producer.join()


def test_files_of_one_name_are_not_joined_in_silence(tmp_path):
    for folder in ("AAPL", "MSFT"):
        (tmp_path / folder).mkdir()
        write(tmp_path / folder, "time\n1700000000\n", "trades.csv")
    pattern = f"{tmp_path}/*/trades.csv"
    assert "2 files named trades.csv are taken for one symbol" in Result(pattern).notes
    assert "one symbol" not in Result(pattern, symbol="BOTH").notes

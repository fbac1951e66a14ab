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

import numpy as np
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


def arrow(content, method="write_ipc", **options):
    out = io.BytesIO()
    getattr(pl.read_csv(content), method)(out, **options)
    return out.getvalue()


def numpy(content, save):
    """`save` takes a file and the columns by name."""
    columns = {column.name: np.array(column.to_list()) for column in pl.read_csv(content)}
    save(out := io.BytesIO(), columns)
    return out.getvalue()


def records(columns, order="="):
    array = np.rec.fromarrays(columns.values(), names=list(columns))
    return np.asarray(array.astype(array.dtype.newbyteorder(order)))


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
    "feather": arrow,
    "feather with lz4": lambda content: arrow(content, compression="lz4"),
    "arrow stream": lambda content: arrow(content, "write_ipc_stream"),
    "npy": lambda content: numpy(content, lambda out, columns: np.save(out, records(columns))),
    "big-endian npy": lambda text: numpy(text, lambda out, c: np.save(out, records(c, ">"))),
    "npz of columns": lambda text: numpy(text, lambda out, c: np.savez_compressed(out, **c)),
    "npz of records": lambda text: numpy(text, lambda out, c: np.savez(out, data=records(c))),
}


@pytest.mark.parametrize("packer", PACKERS)
def test_content_tells_the_container_in_a_file_or_a_pipe(tmp_path, monkeypatch, packer):
    monkeypatch.setattr("tickhawk.replay.tables.frame._BLOCK_ROWS", 1000)
    content = PACKERS[packer](TEXT)
    assert Result(write(tmp_path, content, "misnamed[1].txt")).ticks == TICKS
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content)))
    assert Result("-").ticks == TICKS


@pytest.mark.parametrize(
    "packer", ["gzip", "zstd", "xz", "bzip2", "zip", "parquet", "feather", "npy", "npz of columns"]
)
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
        (b"\x93NUMPY\1\0v\0", "NumPy file is truncated"),
        (b"ARROW1\0\0\xff", "Arrow file is truncated"),
        (b"FEA1\0\0\0\0", "Feather file of version 1"),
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


def test_a_reader_can_be_read_again(tmp_path):
    reader = read(write(tmp_path, TEXT))
    unfinished = iter(reader)
    first, second = ([time for batch in reader for time in batch.time] for _ in range(2))
    assert first == second == [time for batch in unfinished for time in batch.time] != []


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


def test_plain_arrays(tmp_path):
    times = [tick.time for tick in TICKS[:50]]
    for name, array in {
        "seconds": np.array(times) / 1e9,
        "row": np.array([times]),
        "dates": np.array(times).astype("datetime64[ns]").astype("datetime64[ms]"),
    }.items():
        np.save(tmp_path / name, array)
        found = Result(tmp_path / f"{name}.npy")
        assert np.allclose(np.subtract(found.times, times), 0, atol=500)
        assert found.ticks[0].symbol == name
    np.save(tmp_path / "matrix", [[t.time // 10**6, t.price, t.size] for t in TICKS[:50]])
    assert [t[-2:] for t in Result(tmp_path / "matrix.npy").ticks] == [t[-2:] for t in TICKS[:50]]


def test_an_npz_of_unequal_arrays_has_a_symbol_in_each(tmp_path):
    np.savez(tmp_path / "two", A=[0.5, 1.5, 4], B=[1.0, 2.5])
    assert [tick.symbol for tick in Result(tmp_path / "two.npz").ticks] == list("ABABA")
    np.savez(tmp_path / "one", time=[0.5, 1.5], symbol=b"ES")
    assert [tick.symbol for tick in Result(tmp_path / "one.npz").ticks] == ["ES", "ES"]


@pytest.mark.parametrize(
    ("array", "words"),
    [(np.array([{}, 1]), "Python objects"), (np.zeros((2, 2, 2)), "shape (2, 2, 2)")],
)
def test_arrays_that_are_no_tables(tmp_path, array, words):
    np.save(tmp_path / "x", array)
    np.savez(tmp_path / "x", array)
    assert words in refusal(tmp_path / "x.npy")
    assert words in refusal(tmp_path / "x.npz")


def test_a_zip_of_different_tables_says_which_it_took(tmp_path):
    members = {
        "day/quotes.csv": "time,symbol,bid,ask\n1700000000,A,9.5,9.6\n",
        "day/trades.csv": "time,symbol,price\n1700000001,A,9.5\n",
        "day/listing.csv": "symbol,name\nA,Acme\n",
    }
    path = write(tmp_path, zipped(members), "day.zip")
    found = Result(path)
    assert [tick.kind for tick in found.ticks] == ["quote", "trade"]
    assert (
        "2 different tables, and all are read as one stream: quotes.csv, trades" in found.warnings
    )
    assert "left out listing.csv" in found.warnings
    alone = Result(f"{path}:trades.csv")
    assert ([tick.kind for tick in alone.ticks], alone.warnings) == (["trade"], "")
    assert "holds no orders.csv; it has day/quotes.csv" in refusal(f"{path}:orders.csv")
    assert "no column of times" in refusal(f"{path}:list*")


def test_contracts_in_one_zip_stay_apart(tmp_path):
    members = {
        "20240314_aa_tick_trade_202406.csv": "35995000,100.0,1,usa,,0\n35995137,100.25,3,usa,,0\n",
        "20240314_aa_tick_trade_202412.csv": "46000000,101.5,1,usa,,0\n46000000,101.5,2,usa,,0\n",
    }
    found = Result(write(tmp_path, zipped(members), "20240314_trade.zip"), time_unit="ms")
    assert [tick.symbol[-6:] for tick in found.ticks] == ["202406"] * 2 + ["202412"] * 2
    assert found.warnings == ""

"""Seeded mutations of generated files, through the parsers that trust their own arithmetic.

`python -m tests.replay.fuzz ROUNDS SEED` compiles the kernels afresh with numba's bounds checks.
Each file has to give sound ticks or an `InputError`, and must not hang.
"""

import faulthandler
import os
import random
import struct
import sys
import tempfile
import warnings
import zlib
from collections import Counter
from pathlib import Path

SCRAPS = [
    *(bytes([byte]) for byte in b'\0\n\r",;\t #-+.:eTZ9\x7f\x80\xff'),
    *(b"", b"\0" * 8, b"\xff" * 8, b"\xff" * 7 + b"\x7f", b"9" * 19, b"0" * 40, "é".encode()),
]
HANG_SECONDS = 300
"""For one file. The first of each sort waits for the compiler."""


def mutated(draw, data, spared=0):
    """Bytes changed in place, put in, taken out or repeated, behind the first `spared`."""
    data = bytearray(data)
    for _ in range(draw.choice([1, 1, 2, 5, 30])):
        at, scrap = draw.randrange(spared, len(data) + 1), draw.choice(SCRAPS)
        match draw.randrange(8):
            case 0 | 1 | 2:
                data[at : at + 1] = draw.randbytes(1)
            case 3 | 4:
                data[at : at + len(scrap)] = scrap
            case 5:
                data[at : at + draw.randrange(4)] = scrap
            case 6:
                data[at:at] = data[draw.randrange(len(data) + 1) :][: draw.randrange(200)]
            case 7:
                del data[at : at + draw.choice([1, 50, len(data)])]
    return bytes(data)


def targets(folder):
    """By name: the format, and a function from a random source to a file's bytes."""
    from tests.adapters.test_recording import T0, record
    from tests.replay.files import as_csv, iso, trades
    from tests.replay.vendors import test_databento as dbn
    from tests.replay.vendors.test_itch import XYZ, busy_day, message
    from tests.replay.vendors.test_rebuilt_books import level_changes, pair
    from tickhawk.engine.ticks import Dropped, Outage, TickBatch

    ticks = trades(40, ("A", "LONG-NAME-PERPETUAL"), step=1000)
    spellings = [
        lambda time: f"{time // 10**9}.{time % 10**9:09}",
        lambda time: iso(time) + "+01:00",
        lambda time: iso(time, "us").replace("T", " "),
        lambda time: iso(time, "ms")[11:],
        str,
    ]
    texts = [as_csv(t._replace(time=spell(t.time)) for t in ticks).encode() for spell in spellings]
    halts = [message("H", 200, XYZ, state) for state in (b"H", b"T")] * 3
    days = [b"".join(busy_day(120, prefixed, book=10) + halts) for prefixed in (True, False)]
    prices = [
        dbn.record(n, "ACMT"[n % 4] + "B", 10.0, 5, levels=pair(10, 11, n, 5)) for n in range(9)
    ]
    head, body = dbn.metadata(None), b"".join(dbn.BOOK * 3 + prices)
    batch = TickBatch.of(["A", "B"], [T0, T0 + 5], side=["buy", "sell"], price=[9.5, 9.6], bid=9.5)
    sizes = record(log := folder / "log", [batch, Outage(("A",), T0), Dropped("duplicate"), batch])
    whole, levels = log.read_bytes(), level_changes(60)[0].encode()

    def resealed(draw):
        """A record whose checksum is right, so that its content gets to be read."""
        at = draw.randrange(len(sizes) - 1)
        payload = mutated(draw, whole[sizes[at] + 14 : sizes[at + 1]])
        seal = struct.pack(">BIBI", 0xCE, zlib.crc32(payload), 0xC6, len(payload))
        return whole[: sizes[at] + 4] + seal + payload + whole[sizes[at + 1] :]

    return {
        "csv": ("table", lambda draw: mutated(draw, draw.choice(texts), draw.choice([0, 28]))),
        "itch": ("itch", lambda draw: mutated(draw, draw.choice(days))),
        "dbn": ("dbn", lambda draw: mutated(draw, head + body, draw.choice([4, *[len(head)] * 4]))),
        "tardis": ("tardis", lambda draw: mutated(draw, levels, levels.index(b"\n") + 1)),
        "recording": (
            "recording",
            lambda draw: draw.choice([mutated(draw, whole), resealed(draw)]),
        ),
    }


def check(path, options):
    """How reading ends."""
    from tickhawk.engine import InputError, TickBatch
    from tickhawk.replay import read

    try:
        for item in read(path, options):
            if isinstance(item, TickBatch) and len(item):
                assert item.kind.max() <= 3
                assert item.side.max() <= 2
                assert all(len(column) == len(item) for column in item.amounts.values())
                assert item.symbol is None or 0 <= item.symbol.min() <= item.symbol.max() < len(
                    item.symbols
                )
    except InputError as error:
        message = str(error)
    else:
        return "ticks"
    assert path.name in message
    assert "\n" not in message
    return "errors"


def bounds_are_checked():
    """The scan relies on a last line feed, and without one has to run off the end."""
    import polars as pl

    from tickhawk.replay.tables.scan import scan
    from tickhawk.replay.text_lines import Lines

    try:
        scan(Lines(1, 1, b"123"), ",", 1, {0: pl.Int64()}, ".")
    except IndexError:
        return True
    return False


def main(rounds=2000, seed=0):
    with tempfile.TemporaryDirectory() as name:
        # Kernels in the usual cache have no checks. Unoptimised ones compile faster.
        os.environ.update(NUMBA_BOUNDSCHECK="1", NUMBA_CACHE_DIR=name, NUMBA_OPT="0")
        from tickhawk.replay import ReadOptions, framing, input_file
        from tickhawk.replay.tables import delimited

        warnings.filterwarnings("ignore", "Cannot cache")
        assert bounds_are_checked()
        warnings.simplefilter("error", RuntimeWarning)
        delimited.LARGE_BYTES, path = 0, Path(name, "mutant")
        for target, (format_, make) in targets(Path(name)).items():
            endings = Counter()
            for number in range(seed, seed + rounds):
                draw = random.Random(f"{target} {number}")
                path.write_bytes(make(draw))
                framing.CHUNK_BYTES = input_file.BLOCK_BYTES = draw.choice([700, 2**21])
                faulthandler.dump_traceback_later(HANG_SECONDS, exit=True)
                on_error, book = draw.choice(["stop", "skip"]), draw.random() < 0.7
                options = ReadOptions(format=format_, on_error=on_error, book=book)
                try:
                    endings[check(path, options)] += 1
                except BaseException as error:
                    error.add_note(f"{target}, seed {number}")
                    raise
            print(target, endings["ticks"], endings["errors"], flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

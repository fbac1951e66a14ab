import struct
import zlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from tickhawk.adapters.checkpoint import CheckpointFolder, DamagedError, decode, encode
from tickhawk.engine.errors import InputError

STATES = {"A/B": {"time": np.arange(6).reshape(3, 2), "name": "x", "rates": [0.5, None]}, "C": {}}
WHOLE = b"".join(encode(STATES))


def with_checksum(body):
    return body + struct.pack("<I", zlib.crc32(body))


scalars = st.none() | st.integers(-(2**63), 2**63 - 1) | st.floats() | st.text(max_size=5)
columns = arrays(
    st.sampled_from(["?", "u1", "i8", "f4", "f8"]), array_shapes(min_dims=0, min_side=0)
)
states = st.dictionaries(st.text(max_size=3), scalars | st.lists(scalars) | columns, max_size=4)


@settings(derandomize=True, database=None, deadline=None, max_examples=60)
@given(st.dictionaries(st.text(max_size=3), states, max_size=3))
def test_what_is_encoded_is_decoded(original):
    decoded = decode(b"".join(encode(original)))
    np.testing.assert_equal(decoded, original)
    for name, state in original.items():
        for key, value in state.items():
            if isinstance(value, np.ndarray):
                assert (decoded[name][key].dtype, decoded[name][key].shape) == (
                    value.dtype,
                    value.shape,
                )
                assert decoded[name][key].flags.writeable


def test_every_cut_and_every_flipped_bit_is_noticed():
    cuts = (WHOLE[:length] for length in range(len(WHOLE)))
    number = int.from_bytes(WHOLE)
    flips = ((number ^ 1 << bit).to_bytes(len(WHOLE)) for bit in range(8 * len(WHOLE)))
    for damaged in (*cuts, *flips, WHOLE + b"\0"):
        with pytest.raises(DamagedError):
            decode(damaged)


def test_nonsense_under_a_right_checksum_raises_nothing_else():
    random, refused = np.random.default_rng(1), 0
    for _ in range(3000):
        body = bytearray(WHOLE[:-4])
        for place in random.integers(22, len(body), size=random.integers(1, 4)):
            body[place] = random.integers(256)
        try:
            assert all(isinstance(state, dict) for state in decode(with_checksum(body)).values())
        except DamagedError:
            refused += 1
    assert 0 < refused < 3000


def names(folder):
    return sorted(file.name for file in folder.path.iterdir() if file.name != "lock")


@pytest.fixture
def folder(tmp_path):
    with CheckpointFolder(tmp_path / "new" / "state") as opened:
        assert opened.read() == {}
        for number in (1, 2, 3):
            opened.write({"A": {"number": number}})
        yield opened


def test_the_newest_is_read_and_two_are_kept(folder):
    (folder.path / "partial").write_bytes(WHOLE[:30])
    assert folder.read() == {"A": {"number": 3}}
    folder.write({})
    assert names(folder) == ["000000003.checkpoint", "000000004.checkpoint"]


def test_a_damaged_checkpoint_is_named_and_kept_aside(folder, caplog):
    newest = folder.path / "000000003.checkpoint"
    newest.write_bytes(newest.read_bytes()[:-1])
    assert folder.read() == {"A": {"number": 2}}
    assert f"{newest} is damaged" in caplog.text
    folder.write({})
    assert names(folder) == [
        "000000002.checkpoint",
        "000000003.checkpoint.damaged",
        "000000004.checkpoint",
    ]


def test_a_newer_version_is_refused_and_left_alone(folder):
    (folder.path / "000000003.checkpoint").write_bytes(with_checksum(WHOLE[:20] + b"\x02\x00"))
    with pytest.raises(InputError, match=r"000000003\.checkpoint: it has version 2"):
        folder.read()
    assert "000000003.checkpoint" in names(folder)


def test_a_failed_write_leaves_the_earlier_checkpoints(folder):
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
    try:
        with pytest.raises(OSError, match="too large"):
            folder.write({"A": {"window": np.zeros(10_000)}})
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert names(folder) == ["000000002.checkpoint", "000000003.checkpoint"]
    assert folder.read() == {"A": {"number": 3}}


def test_a_folder_in_use_and_a_file_are_refused(folder):
    for path, cause in ((folder.path, "another service"), (folder.path / "lock", "it is a file")):
        with pytest.raises(InputError, match=cause), CheckpointFolder(path):
            pass

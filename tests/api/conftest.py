import numpy as np
import pytest

import tickhawk as th

START = 1_700_000_000 * 10**9
ONE = th.Model.of(baseline=1, decays=5, weights=0.5)
SIDES = th.Model.of(
    types=("buy", "sell"), baseline=[1, 0.5], decays=8, weights=[[0.4, 0.1], [0.2, 0.3]]
)


@pytest.fixture(autouse=True)
def _no_stray_warning(recwarn):
    """A test that expects a warning takes it with `pytest.warns`."""
    yield
    assert [str(w.message) for w in recwarn if w.category is th.InputWarning] == []


@pytest.fixture(scope="session")
def ticks():
    return th.simulate(SIDES, "10m", seed=1).ticks("XYZ", START)


@pytest.fixture(scope="session")
def words(ticks):
    return np.where(ticks.side == 1, "buy", "sell")


@pytest.fixture(scope="session")
def csv(ticks, words, tmp_path_factory):
    path = tmp_path_factory.mktemp("ticks") / "XYZ.csv"
    rows = "".join(f"{time},{side}\n" for time, side in zip(ticks.time, words, strict=True))
    path.write_text("time,side\n" + rows)
    return path

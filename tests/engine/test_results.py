"""Nothing that a user does to a result reaches the engine, or another result."""

import copy
import dataclasses
import pickle

import numpy as np
import pytest

from tests.engine.textbook import as_batch, cluster_events
from tickhawk.engine import Engine, Model, background, fit, simulate, spectra


def arrays(value):
    if isinstance(value, np.ndarray):
        yield value
    elif dataclasses.is_dataclass(value):
        for field in dataclasses.fields(value):
            yield from arrays(getattr(value, field.name))


@pytest.mark.parametrize(
    "carry", [copy.copy, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))]
)
def test_every_array_of_a_result_is_read_only(carry):
    ticks, engine = as_batch(*cluster_events(0, 200)), Engine()
    engine.feed(ticks)
    fits = fit(ticks)
    results = [fits["X"], engine.snapshot("X"), engine.trace("X", 10, 5)]
    results += [background(ticks, fits)["X"], spectra(ticks, fits)["X"]]
    for result in (*results, simulate(fits["X"].model, 10, seed=0)):
        found = [*arrays(result), *arrays(carry(result))]
        assert found
        for array in found:
            assert not np.shares_memory(array, ticks.time)
            with pytest.raises(ValueError, match="read-only"):
                array[...] = 0


def test_a_model_keeps_no_part_of_its_arguments():
    decays = np.array([5.0])
    model = Model(("trade",), np.ones(1), decays, np.full((1, 1, 1), 0.5))
    decays /= 1000
    assert model.decays[0] == 5

"""`Settings` takes numbers as users hold them, refuses the rest by name, and then stays put."""

import numpy as np
import pytest

from tickhawk.engine import InputError, Settings


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"window": "30x"}, "window is '30x'; expected seconds"),
        ({"window": np.timedelta64(30, "ns")}, "window is .*; expected seconds"),
        ({"refit": True}, "refit is True; expected seconds"),
        ({"lateness": np.nan}, "lateness is nan"),
        ({"min_events": "3"}, "min_events is '3'; expected a positive whole number"),
        ({"max_window_events": 2.5}, "max_window_events is 2.5"),
        ({"horizons": "10x"}, "horizon is '10x'"),
        ({"decays": -1}, "a decay is -1"),
        ({"diagnostics": "off"}, "diagnostics is 'off'; expected True or False"),
        ({"false_alarms_per_hour": None}, "false_alarms_per_hour is None"),
        ({"groups": ["A", "B"]}, "expected a mapping"),
        ({"groups": {"G": "AB"}}, "needs 2 to 10 symbols"),
        ({"groups": {"G": [1, 2]}}, "a list of symbols"),
        ({"groups": {"G": {"A", "B"}}}, "a list of symbols"),
    ],
)
def test_a_wrong_type_is_named(options, message):
    with pytest.raises(InputError, match=message):
        Settings(**options)


def test_numpy_values_and_single_values_become_plain_ones():
    given = Settings(window=np.int64(60), max_window_events=1e3, decays=np.ones(1), horizons=5)
    plain = Settings(window=60.0, max_window_events=1000, decays=(1.0,), horizons=(5.0,))
    assert (repr(given), hash(given)) == (repr(plain), hash(plain))


def test_what_the_caller_keeps_changes_nothing():
    groups, horizons = {"G": ["A", "B"]}, [1.0]
    settings = Settings(groups=groups, horizons=horizons)
    groups["G"].append("C")
    groups["H"] = ["D", "E"]
    horizons.append(-1.0)
    assert (settings.groups, settings.horizons) == ({"G": ("A", "B")}, (1.0,))

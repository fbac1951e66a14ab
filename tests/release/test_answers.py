import json

import pytest

from tests.release import answers
from tests.release.record import RECORDS


def recorded(part):
    return [
        pytest.param(case, answer, id=f"{record.parent.name}: {case}")
        for record in sorted(RECORDS.glob(f"*/{part}.json"))
        for case, answer in json.loads(record.read_text()).items()
    ]


@pytest.mark.parametrize(("case", "released"), recorded("whole"))
def test_a_whole_fit_gives_the_released_answer(case, released):
    assert answers.differences(released, answers.whole(case), answers.WHOLE[case]) == []


@pytest.mark.parametrize(("case", "released"), recorded("rolling"))
def test_a_replay_gives_the_released_answers(case, released):
    assert answers.differences(released, answers.rolling(case), answers.ROLLING[case]) == []


@pytest.mark.parametrize(
    ("change", "options", "passes"),
    [
        ({"log_likelihood": 100.000001, "decays": [20.0001]}, {}, True),
        ({"log_likelihood": 101.0, "decays": [50.0]}, answers.EXP, True),
        ({"log_likelihood": 101.0, "decays": [50.0]}, {}, False),
        ({"log_likelihood": 101.0}, answers.EXP, False),
        ({"log_likelihood": 99.999, "decays": [50.0]}, answers.EXP, False),
        ({"decays": [20.1]}, answers.EXP, False),
        ({"decays": [20.0, 1.0]}, {}, False),
        ({"end": 10**18 + 1}, {}, False),
    ],
)
def test_only_rounding_or_a_higher_peak_passes(change, options, passes):
    fit = {"events": [9], "start": 0, "end": 10**18, "log_likelihood": 100.0, "decays": [20.0]}
    assert (not answers.differences({"fits": [fit]}, {"fits": [fit | change]}, options)) == passes

import json
from dataclasses import dataclass

import click
import pytest

from tests.release.outputs import fields
from tests.release.record import PARTS, RECORDS
from tests.release.surface import broken, describe, options, signature


@pytest.mark.parametrize("part", PARTS)
def test_all_that_was_released_is_still_there(part, tmp_path):
    records, present = sorted(RECORDS.glob(f"*/{part}.json")), PARTS[part](tmp_path)
    assert records
    for record in records:
        assert broken(json.loads(record.read_text()), present) == [], record.parent.name


@pytest.mark.parametrize(
    ("later", "passes"),
    [
        (lambda a, b=1, new=0, *, c=2: 0, True),
        (lambda a=0, b=1, c=2: 0, True),
        (lambda a, new=0, b=1, *, c=2: 0, False),
        (lambda a, b=1, *, c=2, new: 0, False),
        (lambda a, b=3, *, c=2: 0, False),
        (lambda a, *, b=1, c=2: 0, False),
        (lambda renamed, b=1, *, c=2: 0, False),
        (lambda a, b=1: 0, False),
    ],
)
def test_a_signature_may_only_grow(later, passes):
    released = {"f": signature(lambda a, b=1, *, c=2: 0)}
    assert (not broken(released, {"f": signature(later)})) == passes


def test_a_field_may_become_a_property_but_not_go():
    @dataclass
    class Released:
        gain: float = 0.0

    class Unreadable:
        def __init__(self, gain=0.0):
            self._gain = gain

    class Computed(Unreadable):
        gain = property(lambda self: self._gain)

    released = describe("R", Released())
    assert broken(released, describe("R", Computed())) == []
    assert broken(released, describe("R", Unreadable())) == ["R: lost `gives gain`"]


def test_an_option_may_gain_a_choice_but_keeps_its_default():
    def facts(choices, default):
        option = click.Option(["--kernel"], type=click.Choice(choices), default=default)
        command = click.Command("fit", params=[option])
        return {"fit": options(command, click.Context(command))}

    assert broken(facts("ab", "a"), facts("abc", "a")) == []
    assert broken(facts("ab", "a"), facts("ac", "a")) == ["fit: lost `--kernel takes b`"]
    assert broken(facts("ab", "a"), facts("ab", "b")) == ["fit: lost `--kernel = 'a'`"]


def test_a_json_field_keeps_its_place_and_kind():
    released = {"row": fields({"a": [{"b": 1}], "c": None})}
    assert not broken(released, {"row": fields({"a": [{"b": 2.5, "new": 0}], "c": "known"})})
    assert broken(released, {"row": fields({"a": [{"b": "1"}], "c": None})})
    assert broken(released, {"row": fields({"a": [{"b": 1}]})})

"""The rules of time on their own, with no model and no kernel around them."""

import numpy as np
import pytest

from tickhawk.engine import Outage
from tickhawk.engine.monitor.memory import Head
from tickhawk.engine.stream.clock import Clock, Verdict, is_too_late, outvotes
from tickhawk.engine.ticks import NEVER


@pytest.fixture
def head():
    return Head(last=1000, length=100, lateness=5, start=900, has_history=1)


def test_a_tick_is_held_only_if_it_is_over_a_window_ahead(head):
    assert Clock().judge(head, 10**9, 0) is Verdict.FIRST
    clock = Clock(begun=True)
    assert clock.judge(head, 1100, 0) is Verdict.ORDINARY
    assert clock.judge(head, 1101, 0) is Verdict.TAKEN
    assert (clock.held_time, clock.held, head.holding) == (1101, [0], 1)
    assert (clock.release(head), clock.held, head.holding) == ([0], [], 0)


@pytest.mark.parametrize(
    ("when", "event", "verdict", "held", "merged", "late"),
    [
        (5000, 0, Verdict.TAKEN, [0], 1, 0),
        (5000, 1, Verdict.TAKEN, [0, 1], 0, 0),
        (5001, 0, Verdict.CONFIRMS, [0], 0, 0),
        (4995, 0, Verdict.CONFIRMS, [0], 0, 0),
        (4994, 0, Verdict.REFUTES, [0], 0, 0),
        (995, 0, Verdict.REFUTES, [0], 0, 0),
        (994, 0, Verdict.TAKEN, [0], 0, 1),
    ],
)
def test_what_the_next_tick_says_of_a_held_one(head, when, event, verdict, held, merged, late):
    clock = Clock(begun=True)
    clock.judge(head, 5000, 0)
    assert clock.judge(head, when, event) is verdict
    assert (clock.held, head.merged, head.late) == (held, merged, late)


def test_an_outage_lies_between_two_events(head):
    clock = Clock(begun=True)
    clock.open_outage(head, Outage(start=0, end=1000))
    assert clock.outage is None
    clock.open_outage(head, Outage(start=1050, end=1200))
    assert (clock.missing(1050), clock.missing(1060)) == (None, (1050, 1060))
    clock.open_outage(head, Outage())
    assert clock.outage == (1000, NEVER)


def test_a_tick_is_too_late_past_the_lateness_or_before_the_window(head):
    assert [is_too_late.py_func(head, when) for when in (995, 994)] == [False, True]
    head.start = 998
    assert [is_too_late.py_func(head, when) for when in (999, 998)] == [False, True]


@pytest.mark.parametrize(
    ("late", "taken_back_at"),
    [
        ([931, 932, 933, 934, 935, 936, 937], 936),
        ([931] * 9, None),
        ([931, 932, 933, 934, 935, 931, 932], None),
        ([910, 920, 930] * 3, None),
    ],
    ids=["in order", "one repeated", "out of order", "redelivered"],
)
def test_three_late_ticks_for_each_event_show_that_it_was_ahead(head, late, taken_back_at):
    time, head.stop = np.array([910, 920, 930, 999, 1000]), 5
    votes = (when for when in late if outvotes.py_func(head, time, when))
    assert next(votes, None) == taken_back_at

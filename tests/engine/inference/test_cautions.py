"""A fit says when some types of event cover only a part of its span."""

import numpy as np
import pytest

import tickhawk as th
from tests.engine.books import as_tables, in_order, orders
from tickhawk.engine import Settings
from tickhawk.engine.events.whole_file import windows
from tickhawk.engine.inference.cautions import window_cautions

BOOK = Settings(events="book")


@pytest.fixture(scope="module")
def tables():
    return as_tables(orders(1, 300))


def cautions(*batches):
    return [
        one for one in window_cautions(windows(in_order(*batches), BOOK), BOOK) if "so use" in one
    ]


def test_quotes_that_end_before_the_trades_are_told(tables):
    trades, quotes = tables
    assert cautions(trades, quotes) == []
    (said,) = cautions(trades, quotes[: len(quotes) // 4])
    assert said.startswith("X: no add_bid, add_ask")
    assert said.endswith("use --until")


def test_trades_that_start_after_the_quotes_are_told(tables):
    trades, quotes = tables
    (said,) = cautions(trades[len(trades) // 2 :], quotes)
    assert said.startswith("X: no buy, sell before ")
    assert said.endswith("use --from")


def test_the_warning_names_the_last_event_and_spares_a_rare_type():
    steady, options = np.arange(2000) + np.random.default_rng(0).random(2000), {"kernel": "exp"}
    with pytest.warns(th.InputWarning, match="no b.* after 999 s, unlike 1,001 .* use until="):
        th.fit({"a": steady, "b": np.arange(1000.0)}, **options)
    assert not any("so use" in note for note in th.fit([steady, steady[-20:]], **options).notes)

"""Real files, through the real readers, against answers that were worked out independently.

Two independent fitters agree on these answers. The files go under `TICKHAWK_TEST_DATA`, and come
from these GitHub repositories. The readers' tests name further samples where they use them.

- lobster/AMZN_2012-06-21_34200000_57600000_message_1.csv: LOBSTER's sample, in
  aronbencsiknu/KV6003-thesis
- lobster/AAPL_2012-06-21_34200000_37800000_message_50.csv: LOBSTER's sample, in bbangsberg/Apple
- binance/spot-PEPEUSDT-aggTrades-2024-10-27.zip: Binance's public dump, in
  tradingstrategy-ai/freqtrade
- mtgox/all_trades.csv and mtgox/fitted_intensities_actual_times.csv: Jonathan Heusser's
  jheusser/hawkes, under data/
- mtgox/jittered_times.csv: the same, rows 2 to 5001 of data/192000_292000_times.csv
"""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tickhawk as th
from benchmarks.streams import estimate
from tests.market_data import market_file
from tickhawk.engine import Engine, Model, Settings, TickBatch, fit
from tickhawk.engine.estimation.newton import maximise
from tickhawk.engine.estimation.objective import Objective
from tickhawk.engine.events.whole_file import windows
from tickhawk.engine.ticks import SECOND
from tickhawk.replay import read

AMZN, AAPL, PEPE = "lobster/AMZN*", "lobster/AAPL*", "binance/spot-PEPE*"
MTGOX = "mtgox/jittered_times.csv"


def ticks_of(pattern):
    items = read([market_file(pattern)])
    return TickBatch.concatenate([item for item in items if isinstance(item, TickBatch)])


# Two independent fitters, one of them hawkes-rs, agree on these. The last is Heusser's fit (2013).
@pytest.mark.parametrize(
    ("pattern", "events", "baseline", "decay", "ratio", "log_likelihood"),
    [
        (AMZN, 8183, 0.183263, 215.636, 0.47601, 1255.387),
        (AAPL, 4575, 0.683805, 476.125, 0.46233, 5202.454),
        (PEPE, 47_697, 0.475551, 230.504, 0.13863, -56541.022),
        (MTGOX, 5000, 0.070233, 1.796977, 1.182651 / 1.796977, -6891.1946),
    ],
)
def test_whole_file_fits(cli, pattern, events, baseline, decay, ratio, log_likelihood):
    options = ("--kernel", "exp", "--events", "trades", "--json")
    (record,) = cli("fit", market_file(pattern), *options).records
    assert record["events"] == [events]
    found = (*record["baseline"], *record["decays"], record["branching_ratio"])
    assert found == pytest.approx((baseline, decay, ratio), rel=1e-4)
    assert record["log_likelihood"] == pytest.approx(log_likelihood, abs=1e-3)


@pytest.mark.parametrize(
    ("pattern", "choice", "events"),
    [
        (AMZN, "book", [3996, 4187, 12_994, 14_851, 9118, 9133]),
        (AAPL, "book", [2435, 2140, 21_635, 22_407, 20_421, 21_048]),
        (PEPE, "sides", [26_318, 21_527]),
    ],
)
@pytest.mark.parametrize("command", [["fit"], ["replay", "--refit", "off"]])
def test_event_counts(cli, command, pattern, choice, events):
    options = ("--events", choice, "--diagnostics", "off", "--json")
    (record,) = cli(*command, market_file(pattern), *options).records
    assert record["events"] == events


@pytest.mark.parametrize(
    ("pattern", "rows", "events"),
    [(AMZN, 11_419, 8183), (AAPL, 6268, 4575), (PEPE, 57_229, 47_697)],
)
def test_trade_rows_are_events_or_merged(cli, pattern, rows, events):
    (record,) = cli("replay", market_file(pattern), "--refit", "off", "--json").records
    assert (record["events"], record["merged"]) == ([events], rows - events)


def test_heussers_intensities():
    """R's ptproc gave λ just before each trade, in the file's own order."""
    table = market_file("mtgox/fitted_intensities_actual_times.csv")
    expected = np.loadtxt(table, delimiter=",", skiprows=1, usecols=1)
    order = np.argsort(np.loadtxt(market_file(MTGOX), delimiter=",", usecols=1))
    jump, decay = 1.1822661632684361, 1.7963157847152633
    model = Model.of(baseline=0.07023328593377957, decays=decay, weights=jump / decay)
    ticks = ticks_of(MTGOX)
    first, *times = ticks.time.tolist()
    (own,) = fit(ticks, Settings(kernel="exp", diagnostics=False)).values()
    engine = Engine(Settings(kernel="exp", window=86_400, min_events=10_000))
    engine.update("BTC", first)
    engine._streams["BTC"].install(replace(own, model=model))
    found = [model.baseline[0]]
    for when in times:
        found.append(engine.intensity("BTC", when)["trade"])
        engine.update("BTC", when)
    assert_allclose(found, expected[order], rtol=1e-5)


def test_multiscale_beats_exp_out_of_sample(cli):
    (exp,), (multiscale,) = (
        cli("replay", market_file(AMZN), "--kernel", kernel, "--json").records
        for kernel in ("exp", "multiscale")
    )
    assert multiscale["log_likelihood_per_event"] - exp["log_likelihood_per_event"] >= 0.25
    assert multiscale["ks_statistic"] <= 0.045 < exp["ks_statistic"]


@pytest.mark.parametrize(
    ("pattern", "events", "kernel"),
    [
        (PEPE, "trades", "exp"),
        (AMZN, "trades", "exp"),
        (AMZN, "sides", "exp"),
        (PEPE, "trades", "multiscale"),
        (AMZN, "book", "multiscale"),
    ],
)
@pytest.mark.parametrize("tolerance", [0, 1])
def test_rolling_refits_equal_cold_fits(pattern, events, kernel, tolerance):
    """On PEPE, a sixth of the windows have more than one peak in the decay."""
    settings = Settings(events=events, kernel=kernel, diagnostics=False, refit_tolerance=tolerance)
    engine, ticks = Engine(settings, deferred=True), ticks_of(pattern)
    cuts = ticks.time.searchsorted(np.arange(ticks.time[0], ticks.time[-1], 30 * SECOND))
    every, compared = 1 if (events, kernel) == ("trades", "exp") else 25, 0
    for index in range(len(cuts) - 1):
        engine.feed(ticks[cuts[index] : cuts[index + 1]])
        for job in engine.due():
            job.run()
            engine.apply(job)
            if index % every == 0:
                cold = estimate(job.window, settings)
                nats, ratio = (len(cold.events), 0.005) if tolerance else (1e-5, 5e-5)
                assert job.result.log_likelihood == pytest.approx(cold.log_likelihood, abs=nats)
                assert job.result.branching_ratio == pytest.approx(cold.branching_ratio, abs=ratio)
                compared += 1
    assert compared >= 25


def test_the_cold_search_finds_the_highest_peak():
    """Against a fine grid of decays, with the weights fitted at each."""
    ticks, settings = ticks_of(PEPE), Settings(kernel="exp", diagnostics=False)
    for start in range(0, len(ticks) - 1200, 1200):
        (window,) = windows(ticks[start : start + 1200], settings).values()
        grid = np.geomspace(1 / window.duration, 1000, 120)[:, None]
        best = max(maximise(Objective(window), decay).value for decay in grid)
        assert estimate(window, settings).log_likelihood >= best - 1e-6


def test_a_saved_context_helps_on_the_file_that_it_was_learnt_on():
    """Held still, the tables of a day's last minutes would score it below no tables at all."""
    ticks = ticks_of(AMZN)
    found = th.fit(ticks, events="book", context=True, diagnostics=False)
    model = found.model
    own, plain = (th.evaluate(one, ticks) for one in (model, replace(model, context=None)))
    assert own.log_likelihood > plain.log_likelihood + found.context_gain * sum(found.events)

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from benchmarks import diagnostics
from tests.engine import textbook
from tests.engine.textbook import EPOCH, SECOND, as_batch, as_window, cluster_events, two_sided
from tickhawk.engine import Engine, Model, Settings, Snapshot, fit
from tickhawk.engine.inference.health import judge
from tickhawk.engine.model.evaluation import evaluate, residuals


@pytest.mark.parametrize("shape", [1.0, 0.9])
def test_the_statistics_equal_scipys(shape):
    values = np.random.default_rng(0).weibull(shape, 2000).astype(np.float32)
    health = judge(np.insert(values, 5, np.nan), np.zeros(2001, np.uint8), None)
    values, test = values.astype(float), stats.kstest(values.astype(float), "expon")
    assert health.events == 2000
    assert health.ks_statistic == pytest.approx(test.statistic)
    assert health.ks_p_value == pytest.approx(test.pvalue, rel=0.03)
    centred = stats.expon.cdf(values) - stats.expon.cdf(values).mean()
    correlations = np.correlate(centred, centred, "full")[2000:2010] / (centred @ centred)
    statistic = 2000 * 2002 * np.sum(correlations**2 / (2000 - np.arange(1, 11)))
    assert health.ljung_box_statistic == pytest.approx(statistic)
    assert health.ljung_box_p_value == pytest.approx(stats.chi2.sf(statistic, 10))
    assert health.excess_dispersion == pytest.approx(250**0.5 * (values.var(ddof=1) - 1))


def test_residuals_are_the_textbook_integrals_with_outages_left_out():
    time, type = two_sided(0, 60)
    model = Model.of(baseline=[0.7, 0.4], decays=[5, 0.5], weights=np.full((2, 2, 2), 0.15))
    outage = np.array([[time[40] + 1000, time[45]]])
    window = as_window(time, type, outages=outage)
    rescaled, _ = residuals(model, window)

    def observed(start, end):
        spans = [(start, min(end, outage[0, 0])), (max(start, outage[0, 1]), end)]
        return sum(textbook.compensator(model, time, type, a, b, 0, b) for a, b in spans if a < b)

    scored = [m for m in range(1, len(time)) if not 40 < m <= 45]
    assert np.flatnonzero(~np.isnan(rescaled)).tolist() == scored
    for m in scored:
        before = max([k for k in scored if k < m and type[k] == type[m]], default=0)
        assert rescaled[m] == pytest.approx(observed(time[before], time[m])[type[m]], 1e-5)
    times = np.linspace(time[0] + 1000, time[-1], 50).astype(np.int64)
    found = evaluate(model, window, times)
    assert_allclose(found.compensator[1:], [observed(times[0], when) for when in times[1:]])
    assert_allclose(found.intensity, [textbook.intensity(model, time, type, t) for t in times])


def test_a_fit_reports_its_in_sample_health():
    result = fit(as_batch(*cluster_events(0, 2000)), Settings(kernel="exp"))["X"]
    (count,) = result.events
    poisson = count * (np.log(count / result.duration_seconds) - 1)
    gain = (result.log_likelihood - poisson) / count
    assert result.health.log_likelihood_gain == pytest.approx(gain, abs=1e-3)
    assert result.health.events == count - 1
    assert result.health.ks_p_value > 0.05


@pytest.mark.parametrize("types", [1, 2])
def test_the_tests_hold_their_size_under_the_true_model(types):
    rates = diagnostics.rejections(events=400, wrong_by=1, runs=400, types=types)
    assert_allclose(rates, 0.05, atol=0.03)


def test_a_wrong_decay_is_rejected_more_surely_as_the_sample_grows():
    small, middle, large = (diagnostics.rejections(n, 3, runs=60) for n in (100, 600, 8000))
    assert small[0] < middle[0] <= large[0] == 1
    assert (large > small + 0.3).all()


@pytest.mark.parametrize("refit", [30.0, None])
def test_rolling_health_is_out_of_sample_and_forgets(refit):
    """The true process turns into a metronome, which no Hawkes model explains."""
    time, _ = cluster_events(0, 3000)
    engine = Engine(Settings(kernel="exp", window=600, refit=refit, min_events=1200))
    engine.update("X", time)
    good = engine.snapshot("X").health
    assert good.events == pytest.approx(1500, rel=0.2)
    assert good.ks_statistic < 0.05
    assert good.log_likelihood_gain == pytest.approx(0.35, abs=0.12)
    for part in np.split(EPOCH + np.arange(7500, 10_500) * (4 * SECOND // 10), 10):
        engine.update("X", part)
        bad = engine.snapshot("X").health
    assert bad.ks_p_value < 1e-9
    assert bad.excess_dispersion < -5
    assert bad.log_likelihood_gain < 0.01


def test_the_first_fit_has_no_health_since_nothing_has_been_predicted():
    reports = Engine(Settings(kernel="exp")).feed(as_batch(*cluster_events(0, 200)))
    first, second, *_ = (row for row in reports if isinstance(row, Snapshot))
    assert first.health is None
    assert second.health.events == second.events[0] - first.events[0]

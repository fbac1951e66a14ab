"""A file, through `replay --to` and a real broker, into `run`, and out to a real Prometheus."""

import contextlib

from tests.brokers import Broker
from tests.cli.serving import MODEL, Served
from tests.market_data import market_file
from tests.prometheus import eventually, promtool, running_prometheus


@contextlib.contextmanager
def fed_service(cli, path, *options):
    """A `run` that has taken the whole file as a feed, and what the replay of it came to."""
    with Broker() as broker, Served(broker.url("ticks/#"), *options) as served:
        feed = ("--to", broker.url("ticks"))
        records = cli("replay", path, *MODEL, *options, *feed, "--json").records
        sent = sum(sum(one["events"]) + one["merged"] + one["excluded"] for one in records)
        metrics = served.received(sent)
        metrics.assert_adds_up(sent)
        assert metrics["ticks_merged_total"] == sum(one["merged"] for one in records)
        yield served, records
        assert served.stop() == 0


def test_a_real_day_sent_flat_out_gives_the_counts_of_its_replay(cli):
    options = ("--events=book", "--refit=off")
    with fed_service(cli, market_file("lobster/AMZN*"), *options) as (served, (record,)):
        counts = dict(zip(record["types"], record["events"], strict=True))
        assert served.metrics().by("type", "events_total") == counts
        assert sum(counts.values()) == 54_279


def test_prometheus_sees_the_counts_and_the_fits_of_the_replay(cli, market_csv, tmp_path):
    with fed_service(cli, market_csv[0], "--events=sides") as (served, records):
        assert {one["symbol"]: one["events"] for one in records} == market_csv[1]
        counts = {
            (one["symbol"], type): count
            for one in records
            for type, count in zip(one["types"], one["events"], strict=True)
        }
        with running_prometheus(tmp_path, served.url.removeprefix("http://")) as prometheus:
            series = eventually(lambda: prometheus.query("tickhawk_events_total"))
            assert {(at["symbol"], at["type"]): count for at, count in series} == counts

            def fits_agree():
                ratios = {at["symbol"]: n for at, n in prometheus.query("tickhawk_branching_ratio")}
                gaps = (ratios.get(one["symbol"], 9) - one["branching_ratio"] for one in records)
                return max(map(abs, gaps)) < 1e-4

            eventually(fits_agree, lambda: prometheus.query("tickhawk_branching_ratio"))
        promtool("check", "metrics", stdin=served.metrics().body)

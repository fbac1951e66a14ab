"""A scrape: one overview in Prometheus's text format."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, SummaryMetricFamily
from prometheus_client.metrics_core import Metric as Family

from tickhawk.adapters.metrics import lines, table
from tickhawk.adapters.metrics.metric import Metric, Subject
from tickhawk.engine.live.protocols import Overview

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
REFIT_DURATION = ("tickhawk_refit_duration_seconds", "Wall time of the refits that ran.")

_FEW_SYMBOLS = 20
"""The series of more symbols than this take the faster way, through `lines`."""


@dataclass(frozen=True, slots=True, eq=False)
class Collector:
    """A prometheus-client collector. An overview is immutable, so any thread may collect it."""

    overview: Overview
    matrix: bool = False

    def collect(self) -> Iterator[Family]:
        """Each metric that has a series."""
        overview = self.overview
        for metric in table.symbol_metrics(matrix=self.matrix):
            yield from _family(metric, overview.snapshots)
        for total in (*table.TICKS, *table.SERVICE):
            yield from _family(total, [overview])
        refits = overview.totals.refits
        yield SummaryMetricFamily(
            *REFIT_DURATION,
            count_value=refits.get("ok", 0) + refits.get("failed", 0),
            sum_value=overview.refit_seconds,
        )


def exposition(overview: Overview, *, matrix: bool = False) -> Iterator[bytes]:
    """The body of `/metrics`, with the process's own memory and CPU time, in small pieces."""
    snapshots = overview.snapshots
    if len(snapshots) > _FEW_SYMBOLS:
        overview = replace(overview, snapshots=())
        for metric in table.symbol_metrics(matrix=matrix):
            head = lines.header(metric)
            for first in range(0, len(snapshots), _FEW_SYMBOLS):
                if text := lines.scraped(metric, snapshots[first : first + _FEW_SYMBOLS]):
                    yield (head + text).encode()
                    head = ""
    registry = CollectorRegistry()
    registry.register(Collector(overview, matrix))
    ProcessCollector(registry=registry)
    yield generate_latest(registry)


def _family(metric: Metric[Subject], subjects: Sequence[Subject]) -> Iterable[Family]:
    kind = CounterMetricFamily if metric.kind == "counter" else GaugeMetricFamily
    family = kind(metric.name, metric.help, labels=metric.labels)
    for subject in subjects:
        for labels, value in metric.samples(subject):
            family.add_metric(labels, value)
    return [family] if family.samples else []

"""Series as lines of text, in the syntax that Prometheus's format and OpenMetrics share.

prometheus-client builds an object for each sample and checks its names, which takes five times as
long. That matters for thousands of symbols, and for a day of snapshots.
"""

from collections.abc import Iterable
from functools import cache

from tickhawk.adapters.metrics.metric import Metric, Subject


def header(metric: Metric[Subject], *, openmetrics: bool = False) -> str:
    """The HELP and TYPE lines. OpenMetrics names a counter's family without its `_total`."""
    name = metric.name.removesuffix("_total") if openmetrics else metric.name
    return f"# HELP {name} {metric.help}\n# TYPE {name} {metric.kind}\n"


def series(metric: Metric[Subject], labels: tuple[str, ...]) -> str:
    """A series' name with its labels."""
    text = "".join(labels)
    if "\\" in text or '"' in text or "\n" in text:
        labels = tuple(map(_escape, labels))
    return _template(metric.name, metric.labels) % labels


def scraped(metric: Metric[Subject], subjects: Iterable[Subject]) -> str:
    """A line for each sample, with no timestamp."""
    return "".join(
        f"{series(metric, labels)} {value!r}\n"
        for subject in subjects
        for labels, value in metric.samples(subject)
    )


def _escape(value: str) -> str:
    return value.replace("\\", r"\\").replace('"', r"\"").replace("\n", r"\n")


@cache
def _template(name: str, labels: tuple[str, ...]) -> str:
    pairs = ",".join(f'{label}="%s"' for label in labels)
    return f"{name}{{{pairs}}}" if labels else name

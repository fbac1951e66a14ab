"""`tickhawk run` as a real process, seen as its operator sees it."""

import re
import signal
import urllib.error

from prometheus_client.parser import text_string_to_metric_families

from tests.cli.process import Process
from tests.prometheus import get
from tickhawk.adapters.wire import Encoder

MODEL = ["--events=trades", "--kernel=exp", "--window=2m", "--refit=10s", "--min-events=50"]
"""The `SETTINGS` of `tests.engine.live.running`, as options."""


def messages(*batches, size=10, encoder=None):
    """Batches as a numbered feed. Pass one `encoder` again for the numbers to go on."""
    encoder = encoder or Encoder()
    parts = (batch[row : row + size] for batch in batches for row in range(0, len(batch), size))
    return [message for part in parts for message in encoder.encode(part)]


class Metrics:
    """One scrape."""

    def __init__(self, body):
        families = text_string_to_metric_families(body.decode())
        self.body = body
        self._samples = [sample for family in families for sample in family.samples]

    def by(self, label, name):
        """The values of `tickhawk_NAME`, by one of its labels."""
        return {s.labels.get(label): s.value for s in self._samples if s.name == f"tickhawk_{name}"}

    def __getitem__(self, name):
        (value,) = self.by(None, name).values()
        return value

    @property
    def dropped(self):
        return {why: n for why, n in self.by("reason", "ticks_dropped_total").items() if n}

    @property
    def incidents(self):
        return self.by("kind", "incidents_total")

    def assert_adds_up(self, received):
        kept = self["ticks_accepted_total"] + self["ticks_merged_total"]
        assert self["ticks_received_total"] == received == kept + sum(self.dropped.values())


class Served(Process):
    """Use it in `with`, which waits until it is ready and in the end kills it."""

    def __init__(self, *arguments):
        super().__init__("run", "--listen", "127.0.0.1:0", *MODEL, *arguments)

    def __enter__(self):
        try:
            self.until(lambda: self.status("readyz") == 200)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        super().__exit__()
        assert "Traceback" not in self.log, self.log

    @property
    def lines(self):
        return re.findall(r".*\n|.+", self.log)

    def status(self, path):
        try:
            get(f"{self.url}/{path}")
        except urllib.error.HTTPError as error:
            with error:
                return error.code
        return 200

    def metrics(self, condition=lambda metrics: True):
        """The first scrape that meets the condition."""

        def scrape():
            metrics = Metrics(get(f"{self.url}/metrics"))
            return condition(metrics) and metrics

        return self.until(scrape)

    def received(self, ticks):
        """A scrape from when so many ticks have come."""
        return self.metrics(lambda metrics: metrics["ticks_received_total"] >= ticks)

    def stop(self, number=signal.SIGTERM):
        """Send a signal, and give the exit status."""
        return self.wait(number)

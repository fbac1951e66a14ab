"""A real Prometheus on loopback, and promtool."""

import contextlib
import json
import re
import subprocess
import time
import urllib.error
import urllib.parse
import urllib.request

from tests.programs import require_program

_DEADLINE = 120
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def get(url):
    """The body of a loopback URL, whatever proxy the environment names."""
    with _DIRECT.open(url, timeout=_DEADLINE) as response:
        return response.read()


def eventually(check, describe=lambda: ""):
    """The first true value that `check` gives."""
    deadline = time.monotonic() + _DEADLINE
    while not (value := check()):
        assert time.monotonic() < deadline, f"gave up waiting: {describe()}"
        time.sleep(0.05)
    return value


def promtool(*arguments, stdin=None):
    """The output of a run that must succeed."""
    command = [require_program("promtool"), *map(str, arguments)]
    done = subprocess.run(command, input=stdin, capture_output=True, timeout=_DEADLINE)
    output = (done.stdout + done.stderr).decode()
    assert done.returncode == 0, output
    return output


class Prometheus:
    def __init__(self, address):
        self._url = f"http://{address}"

    def api(self, path, **parameters):
        answer = get(f"{self._url}/api/v1/{path}?{urllib.parse.urlencode(parameters)}")
        return json.loads(answer)["data"]

    def query(self, expression, **parameters):
        """An instant query's result, as (labels, value) pairs."""
        result = self.api("query", query=expression, **parameters)["result"]
        return [(series["metric"], float(series["value"][1])) for series in result]

    def ready(self):
        with contextlib.suppress(urllib.error.URLError):
            return get(f"{self._url}/-/ready")


@contextlib.contextmanager
def running_prometheus(folder, target=None):
    """A Prometheus on `folder/data` that scrapes `target`, a `host:port`, twice a second."""
    job = {"job_name": "tickhawk", "static_configs": [{"targets": [target]}]}
    config = {"global": {"scrape_interval": "500ms"}, "scrape_configs": [job] if target else []}
    (folder / "prometheus.yml").write_text(json.dumps(config))
    command = [
        require_program("prometheus"),
        f"--config.file={folder / 'prometheus.yml'}",
        f"--storage.tsdb.path={folder / 'data'}",
        "--storage.tsdb.retention.time=100y",
        "--web.listen-address=127.0.0.1:0",
    ]
    log = folder / "prometheus.log"
    with log.open("w") as output, subprocess.Popen(command, stderr=output) as process:
        try:
            listening = r'msg="Listening on".* address=(\S+)'
            found = eventually(lambda: re.search(listening, log.read_text()), log.read_text)
            server = Prometheus(found[1])
            eventually(server.ready, log.read_text)
            yield server
        finally:
            process.kill()

"""`tickhawk demo`: on a terminal, into a pipe, and with its port taken."""

import re
import signal
import socket
from dataclasses import replace

import pytest

from tests.cli.process import Process
from tests.prometheus import get
from tickhawk.adapters.simulated import BUSY, RATES, SETTINGS, SimulatedMarket
from tickhawk.cli.commands.demo import demo
from tickhawk.cli.demo_view import DemoView
from tickhawk.cli.terminal import console
from tickhawk.engine import Engine

ESCAPE = r"\x1b\[[0-9;?]*[a-zA-Z]"


def test_even_the_shortest_run_shows_a_fit_in_plain_lines(cli):
    outcome = cli("demo", "--duration", "1ms", "--listen", "off")
    assert (outcome.status, outcome.out.startswith("SIMULATED")) == (0, True)
    assert set(re.findall(r"(SIM-\w+)  true n 0\.\d\d  estimate \d", outcome.out)) == set(RATES)
    assert "\x1b" not in outcome.out


def test_a_taken_port_is_an_error_only_if_it_was_asked_for(cli, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        assert "cannot listen" in cli("demo", "--listen", address).error
        monkeypatch.setattr(next(p for p in demo.params if p.name == "listen"), "default", address)
        outcome = cli("demo", "--duration", "1ms")
    assert (outcome.status, "is taken" in outcome.err) == (0, True)
    assert re.search(r"http://(\S+)/", outcome.err)[1] != address


def test_on_a_terminal_it_draws_serves_and_stops_on_ctrl_c():
    with Process("demo", "--listen", "127.0.0.1:0", terminal=(80, 24)) as running:
        url = running.url
        running.until(lambda: running.out.count("SIMULATED") > 1)
        assert f'tickhawk_branching_ratio{{symbol="{BUSY}"}}'.encode() in get(f"{url}/metrics")
        assert b"<html" in get(f"{url}/")
        assert running.wait(signal.SIGINT) == 0
    screen = re.sub(ESCAPE, "", running.out[running.out.rindex("SIMULATED") :])
    assert len(screen.splitlines()) <= 24
    assert all(words in screen for words in (url, "cancel_ask", *RATES))
    assert ("Traceback" in running.out, "\x1b[?25h" in running.out) == (False, True)


@pytest.mark.parametrize(("width", "height"), [(80, 24), (200, 60), (30, 24)])
def test_the_chart_draws_a_shift_where_it_happened(width, height):
    market, engine = SimulatedMarket(seed=1), Engine(replace(SETTINGS, diagnostics=False))
    view = DemoView(BUSY, market.truth, SETTINGS)
    for _, ticks in zip(range(9), market.seconds(0), strict=False):
        engine.feed(ticks)
    screen, past = console(), engine.trace(BUSY, 1, 1).ratios
    with screen.capture() as captured:
        screen.print(view.screen([engine.snapshot(BUSY)], past, None, (width, height)))
    chart = [line[6:].rstrip() for line in captured.get().splitlines() if "│" in line]
    assert max(map(len, chart)) <= width - 6
    # The truth went from 0.4 to 0.8 four seconds ago, and was 0.4 for the thirty before.
    high, low = (chart[round((1 - n) * (4 * len(chart) - 1)) // 4] for n in (0.8, 0.4))
    columns = max(map(len, chart))
    assert high[-2:].strip()
    assert not high[: columns * 4 // 5].strip()
    assert low[columns // 2 : columns * 3 // 4].strip()
    shown = view.screen([engine.snapshot(BUSY)], past, None, (width, height)).renderables
    lines = [line for line in shown if "│" in str(line)]
    drawn = [any("cyan" in span.style for span in line.spans) for line in lines]
    assert drawn[round((1 - past[-1].ratio) * (4 * len(chart) - 1)) // 4]
    assert not drawn[0]

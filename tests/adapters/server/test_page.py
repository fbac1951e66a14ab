import numpy as np
import pytest

from tests.adapters.scene import ODD_NAMES, market_scene, serving, warming_scene
from tests.browser import open_browser
from tests.engine.live.running import SETTINGS, START, Wall, finished, flow
from tickhawk.adapters.simulated import BUSY, NEWS, RATES
from tickhawk.engine import Engine
from tickhawk.engine.model.flags import FLAG_MEANINGS
from tickhawk.engine.ticks import SECOND, Outage, TickBatch


@pytest.fixture(scope="module")
def chromium():
    with open_browser() as browser:
        yield browser


@pytest.fixture
def browser(chromium):
    chromium.get("about:blank")
    chromium.errors()
    return chromium


def choose(browser, index, name):
    browser.find_elements("css selector", "#symbols button")[index].click()
    browser.until(lambda: browser.texts("#symbol") == [name])


def test_the_demo_is_drawn_in_full_on_first_opening(browser):
    scene, market = market_scene()
    snapshot = scene.snapshot(BUSY)
    with serving(scene, truth=market.truth) as address:
        browser.get(f"http://{address}/")
        browser.until(lambda: browser.texts("#symbol") == [BUSY])
        assert browser.texts("#simulated") == ["Simulated data"]
        assert browser.texts("#symbols button :first-child") == sorted(RATES)
        ends = snapshot.fit.assessment.branching_ratio_floor, snapshot.branching_ratio
        assert browser.texts("#figures dd")[1].startswith("{:.2f} to {:.2f} ".format(*ends))
        matrix = snapshot.fit.model.branching_matrix
        assert browser.texts("#matrix td") == [f"{value:.2f}" for value in matrix.flat]
        assert len(browser.texts("#intensity .area")) == 6
        assert len(browser.texts("#context .factor")) == 3 * 6
        assert set(snapshot.types) < set(browser.texts("#intensity text"))

        def outline(selector):
            script = "return [...document.querySelectorAll(arguments[0])].map((e) => e.outerHTML)"
            return "".join(browser.execute_script(script, selector))

        assert outline("#intensity .events").count("v12") > 1000
        assert outline("#ratio .estimate").count("L") == snapshot.refits
        assert all(outline(f"#ratio .{kind}") for kind in ("band", "range", "adjusted", "truth"))

        choose(browser, 1, NEWS)
        assert browser.texts("#intensity .burst")
        assert len(browser.texts("#bursts tr")) == 1 + scene.snapshot(NEWS).bursts
        browser.find_element("css selector", "#spans [value='10']").click()
        browser.until(lambda: browser.texts("#spans [aria-pressed=true]") == ["10 s"])
        browser.find_element("id", "search").send_keys("thin")
        browser.until(lambda: len(browser.texts("#symbols li")) == 1)
        assert browser.errors() == []


def test_names_stay_text_and_flags_are_put_in_words(browser):
    scene = warming_scene(*ODD_NAMES)
    scene.feeds = {ODD_NAMES[1]: False}
    with serving(scene) as address:
        browser.get(f"http://{address}/")
        browser.until(lambda: browser.texts("#symbol"))
        for index, name in enumerate(scene.symbols):
            choose(browser, index, name)
        assert browser.texts("#feeds .bad") == [f"● Feed down: {ODD_NAMES[1]}"]
        assert browser.execute_script("return [window.injected, document.images.length]") == [
            None,
            0,
        ]
        assert FLAG_MEANINGS["too_few_events"] in browser.texts("#flags")[0]
        assert browser.texts("#simulated") == []
        assert browser.errors() == []


def test_it_outlives_the_server_and_an_evicted_symbol(browser):
    with serving(warming_scene("A", "B")) as address:
        browser.get(f"http://{address}/#symbol=B")
        browser.until(lambda: browser.texts("#symbol") == ["B"])
    browser.until(lambda: "does not answer" in "".join(browser.texts("#notice")))
    assert browser.texts("#symbol") == ["B"]

    scene = warming_scene()
    with serving(scene, int(address.split(":")[1])):
        browser.until(lambda: browser.texts("#empty") == ["Waiting for the first tick."])
        assert browser.texts("#notice") == ["There is no symbol B at present."]
        scene.engine = warming_scene("A", "B").engine
        browser.until(lambda: browser.texts("#symbol") == ["B"])
        assert browser.texts("#notice") == []


def crowd(wall):
    """A service of 150 symbols: the last bursts, and S120 has died after an outage."""
    engine = Engine(SETTINGS)
    engine.feed(flow("S", 160))
    names = [f"S{index:03}" for index in range(150) if index != 120]
    rush = TickBatch.of("S149", START + 160 * SECOND + np.arange(200) * 10**7)
    return finished(
        *(flow("S120", 50), Outage(), flow("S120", 40, start=60), wall.at(162)),
        lambda live: [live.load(name, engine.save("S")) for name in names],
        *(rush, wall.at(162.01)),
        lossless=True,
    )


def test_a_burst_and_a_dead_symbol_are_found_among_150(browser, monkeypatch):
    def press(selector, first):
        browser.find_element("css selector", selector).click()
        browser.until(lambda: browser.texts("#symbols button :first-child")[:1] == [first])

    with serving(crowd(Wall(monkeypatch, 100))) as address:
        browser.get(f"http://{address}/")
        browser.until(lambda: len(browser.texts("#symbols li")) == 100)
        script = "return [...document.querySelectorAll('#filters *')].map((e) => e.dataset.count)"
        assert browser.execute_script(script) == ["150", "1", "1"]
        press("#columns [value=symbol]", "S149")
        press("#columns [value=age]", "S120")
        press("#columns [value=age]", "S149")
        press("#filters [value=flagged]", "S120")
        assert browser.texts("#symbols span")[3:] == ["62 s", "stale"]
        assert browser.texts("#warnings li") == [f"Stale feed. {FLAG_MEANINGS['stale_feed']}"]
        assert browser.texts("#figures dt")[0] == "Intensity, not current"
        assert browser.texts("#feed dd")[0].startswith("2024-08-09 00:01:39")
        # The newest is the silence itself, which is too long for a quiet market.
        assert browser.texts("#outages td:first-child") == ["00:01:39", "00:00:49"]
        press("#filters [value=bursting]", "S149")
        assert len(browser.texts("#symbols li")) == 1
        assert browser.texts("#figures dd")[0] == f"{browser.texts('#symbols span')[1]} /s"
        assert browser.errors() == []

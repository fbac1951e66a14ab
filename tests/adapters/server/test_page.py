import pytest

from tests.adapters.scene import ODD_NAMES, market_scene, serving, warming_scene
from tests.browser import open_browser
from tickhawk.adapters.simulated import BUSY, NEWS, RATES
from tickhawk.engine.model.results import FLAG_MEANINGS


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
        assert browser.texts("#figures dd")[1].startswith(f"{snapshot.branching_ratio:.2f} ")
        matrix = snapshot.fit.model.branching_matrix
        assert browser.texts("#matrix td") == [f"{value:.2f}" for value in matrix.flat]
        assert len(browser.texts("#intensity .area")) == 6
        assert set(snapshot.types) < set(browser.texts("#intensity text"))

        def outline(selector):
            script = "return [...document.querySelectorAll(arguments[0])].map((e) => e.outerHTML)"
            return "".join(browser.execute_script(script, selector))

        assert outline("#intensity .events").count("v12") > 1000
        assert outline("#ratio .estimate").count("L") == snapshot.refits
        assert all(outline(f"#ratio .{kind}") for kind in ("band", "adjusted", "truth"))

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

"""Headless Chromium, for pages on loopback or on disk."""

import contextlib
import os

from selenium import webdriver
from selenium.webdriver.support.wait import WebDriverWait

from tests.programs import require_program

_FLAGS = (
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-proxy-server",
    # No name resolves, so a page that works here works offline.
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--window-size=1440,1000",
)


class Browser(webdriver.Chrome):
    def texts(self, selector):
        """The text of each match that is shown, read in one step, since pages redraw."""
        script = """return [...document.querySelectorAll(arguments[0])]
            .filter((e) => e.checkVisibility()).map((e) => e.textContent)"""
        return self.execute_script(script, selector)

    def until(self, check):
        return WebDriverWait(self, 120, poll_frequency=0.05).until(lambda _: check())

    def errors(self):
        """What has been logged as severe since the last call."""
        return [entry["message"] for entry in self.get_log("browser") if entry["level"] == "SEVERE"]


@contextlib.contextmanager
def open_browser():
    options = webdriver.ChromeOptions()
    options.binary_location = require_program("chromium")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    as_root = hasattr(os, "geteuid") and os.geteuid() == 0
    for flag in (*_FLAGS, *(["--no-sandbox"] if as_root else [])):
        options.add_argument(flag)
    # With the driver's path given, Selenium downloads nothing.
    with Browser(options, webdriver.ChromeService(require_program("chromedriver"))) as browser:
        yield browser

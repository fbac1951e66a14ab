"""The examples in the manual's pages. `python -m tests.pages` redraws the tutorial's pictures."""

import contextlib
import re
import shlex
import tempfile
from pathlib import Path
from unittest import mock

from plotly.graph_objects import Figure

from tests.browser import open_browser
from tickhawk.cli import main

ROOT = Path(__file__).parent.parent
TUTORIAL = "docs/tutorial.md"


def blocks(page, language):
    found = re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text("utf-8"), re.M | re.S)
    assert found
    return found


def run_examples(page):
    """A page's Python blocks, as one program. Its names, with the figures that it `shown`."""
    names = {"shown": []}
    with mock.patch.object(Figure, "show", lambda figure: names["shown"].append(figure)):
        for block in blocks(page, "python"):
            exec(compile(block, page, "exec"), names)
    return names


def tutorial_commands():
    """The arguments of each. The demo would run until Ctrl-C, on a fixed port."""
    for line in "".join(blocks(TUTORIAL, "sh")).splitlines():
        program, *arguments = shlex.split(line)
        assert program == "tickhawk"
        brief = ["--duration", "0.1s", "--listen", ":0"] if arguments == ["demo"] else []
        yield arguments + brief


def tutorial_pictures():
    return re.findall(r"^!\[.*\]\((.*)\)", (ROOT / TUTORIAL).read_text("utf-8"), re.M)


def redraw():
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for arguments in tutorial_commands():
            assert main(arguments) == 0
        figures = run_examples(TUTORIAL)["shown"]
        with open_browser() as browser:
            browser.set_window_size(1200, 1400)
            for figure, name in zip(figures, tutorial_pictures(), strict=True):
                page = Path(folder, f"{name}.html")
                figure.update_layout(width=1000).write_html(page, config={"staticPlot": True})
                browser.get(page.as_uri())
                plot = browser.until(lambda: browser.find_element("class name", "main-svg"))
                plot.screenshot(str(ROOT / "docs" / name))


if __name__ == "__main__":
    redraw()

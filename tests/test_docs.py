"""The README and the manual: their examples run, and their links lead somewhere."""

import re
from pathlib import Path

import pytest

import tickhawk.engine
import tickhawk.replay

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def run_examples(page):
    """A page's Python blocks, as one program."""
    blocks = re.findall(r"^```python\n(.*?)^```", (ROOT / page).read_text("utf-8"), re.M | re.S)
    assert blocks
    names = {}
    for block in blocks:
        exec(compile(block, page, "exec"), names)
    return names


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_the_readme_example_recovers_its_model(capsys):
    run_examples("README.md")
    intensity, ratio, expected = map(eval, capsys.readouterr().out.splitlines())
    assert intensity["trade"] > 2
    assert ratio == pytest.approx(0.6, abs=0.03)
    assert expected[0] == pytest.approx(50, rel=0.2)


def test_the_library_examples(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = run_examples("docs/library.md")
    assert names["result"].branching_ratio == pytest.approx(0.5, abs=0.03)


def test_the_library_page_names_the_whole_api():
    text = (ROOT / "docs" / "library.md").read_text("utf-8")
    methods = [name for name in vars(tickhawk.engine.Engine) if not name.startswith("_")]
    public = [*tickhawk.engine.__all__, *tickhawk.replay.__all__, *methods]
    assert [name for name in public if not re.search(rf"\b{name}\b", text)] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        assert not anchor or anchor in anchors(path), f"{target}#{anchor}"


def test_the_readme_lists_every_page():
    text = PAGES[0].read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in text] == []

"""The README and the manual: their examples run, and their links lead somewhere."""

import re

import nbformat
import pytest
from nbclient import NotebookClient

import tickhawk.engine
import tickhawk.replay
from tests.pages import ROOT, TUTORIAL, blocks, run_examples, tutorial_commands, tutorial_pictures

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_the_readme_example_recovers_its_model(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    simulate = "simulate --baseline 2 --decay 10 --weights 0.6 --seed 1 --out ticks.csv"
    assert cli(*simulate.split()).status == 0
    assert run_examples("README.md")["fit"].branching_ratio == pytest.approx(0.6, abs=0.05)


def test_the_tutorial_runs_and_prints_what_it_shows(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    printed = []
    for arguments in tutorial_commands():
        outcome = cli(*arguments)
        assert outcome.status == 0, outcome.err
        printed += [line.split() for line in outcome.out.splitlines()]
    shown = [line.split() for line in "".join(blocks(TUTORIAL, "text")).splitlines()]
    assert [line for line in shown if line not in printed] == []

    names = run_examples(TUTORIAL)
    assert len(names["shown"]) == len(tutorial_pictures())
    assert names["scored"].health.log_likelihood_gain == pytest.approx(0.6, abs=0.05)
    assert names["rows"]["branching_ratio"].max() > 0.8
    assert names["rows"]["branching_ratio_floor"].max() < 0.1


def test_the_simulation_and_estimator_examples():
    assert run_examples("docs/simulation.md")["ahead"].counts.mean() == pytest.approx(75, abs=3)
    fit = run_examples("docs/estimators.md")["fits"]["SIM"]
    assert fit.branching_ratio == pytest.approx(0.6, abs=0.05)


def test_the_example_notebook_runs_and_is_kept_without_outputs(tmp_path):
    notebook = nbformat.read(ROOT / "examples" / "tour.ipynb", as_version=4)
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert not any(cell.outputs for cell in cells)
    NotebookClient(notebook, timeout=600).execute(cwd=str(tmp_path))
    shown = [kind for cell in cells for output in cell.outputs for kind in output.get("data", ())]
    assert shown.count("application/vnd.plotly.v1+json") == 4
    assert "Warning" not in str([out.get("text") for cell in cells for out in cell.outputs])


def test_the_library_examples(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = run_examples("docs/library.md")
    assert names["fit"].branching_ratio == pytest.approx(0.5, abs=0.03)


def test_the_library_page_names_the_whole_api():
    text = (ROOT / "docs" / "library.md").read_text("utf-8")
    methods = [name for name in vars(tickhawk.engine.Engine) if not name.startswith("_")]
    public = [*tickhawk.__all__, *tickhawk.engine.__all__, *tickhawk.replay.__all__, *methods]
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

"""Rewrites the generated parts of the docs: `make reference`."""

import ast
import inspect
import itertools
import re
from pathlib import Path

import click

from tickhawk.adapters.metrics import collector, table
from tickhawk.adapters.server import api
from tickhawk.cli.app import tickhawk
from tickhawk.engine import drops

DOCS = Path(__file__).parents[2] / "docs"
MARK = "<!-- The rest is generated from the code by `make reference`. -->"
METRIC_GROUPS = {
    "Intensity": "INTENSITY",
    "Branching": "BRANCHING",
    "Branching matrix": "MATRIX",
    "Fit health": "HEALTH",
    "Feed health": "FEED",
    "Forecasts": "FORECASTS",
    "Bursts": "BURSTS",
    "Ticks": "TICKS",
    "Service": "SERVICE",
}


def page(name):
    """A page as it should be: its own introduction, then what the code says."""
    introduction = (DOCS / name).read_text("utf-8").partition(MARK)[0]
    return "\n\n".join([introduction + MARK, *PAGES[name]()]) + "\n"


def _commands():
    """Each command, then the shared options."""
    root = click.Context(tickhawk, info_name="tickhawk", **tickhawk.context_settings)
    commands = {name: tickhawk.get_command(root, name) for name in tickhawk.list_commands(root)}
    rows = {
        name: {
            title: {max(option.opts, key=len): _row(option, root) for option in options}
            for title, options in command.sections().items()
        }
        for name, command in commands.items()
    }
    # A heading that several commands have is printed once, as the fullest of them has it.
    shared = {}
    for title in dict.fromkeys(title for sections in rows.values() for title in sections):
        forms = [sections[title] for sections in rows.values() if title in sections]
        if title != "Options" and len(forms) > 1:
            shared[title] = max(forms, key=lambda form: (forms.count(form), len(form)))

    parts, header = [], ("Option", "Default", "Meaning")
    for name, command in commands.items():
        usage = " ".join(command.collect_usage_pieces(click.Context(command, root)))
        parts += [f"## {name}", f"    tickhawk {name} {usage}", _prose(command.help)]
        own, links = [], []
        for title, section in rows[name].items():
            common = shared.get(title, {})
            own += [row for flag, row in section.items() if common.get(flag) != row]
            if common:
                links.append(_link(title, common, section))
        parts += [_table(header, own)] if own else []
        parts.append(f"It also takes {'; '.join(links)}.")
    for title, section in shared.items():
        parts += [f"## {title} options", _table(header, section.values())]
    return parts


def _metrics():
    notes = _docstrings(table)
    for title, name in METRIC_GROUPS.items():
        group = [table.MATRIX] if name == "MATRIX" else getattr(table, name)
        rows = [(f"`{metric.name}`", ", ".join(metric.labels), metric.help) for metric in group]
        if name == "SERVICE":
            summary, meaning = collector.REFIT_DURATION
            rows.append((f"`{summary}`", "", f"{meaning} A summary, with `_count` and `_sum`."))
        yield f"## {title}"
        yield from [notes[name]] if name in notes else []
        yield _table(("Name", "Labels", "Meaning"), rows)

    yield "## Drop reasons"
    yield _docstrings(drops)["DROP_REASONS"]
    rows = [
        (
            f"`{name}`" + ("" if reason.live else " (files only)"),
            reason.nature,
            _with_code_marks(reason.meaning),
            _with_code_marks(reason.advice) or "Nothing.",
        )
        for name, reason in drops.DROP_REASONS.items()
    ]
    yield _table(("Reason", "Kind", "Meaning", "What to do"), rows)

    yield "## /api/snapshot"
    parameters = _docstrings(api.Query).items()
    yield _table(("Parameter", "Meaning"), [(f"`{name}`", text) for name, text in parameters])
    yield _table(("Key", "Holds"), _listed(api.answer))
    yield _table(("Key of `detail`", "Holds"), _listed(api._detail))


def _docstrings(owner):
    """The text that follows each assignment of a module or a class, by the name assigned."""
    body = ast.parse(inspect.getsource(owner)).body
    found = {}
    for pair in itertools.pairwise(body[0].body if inspect.isclass(owner) else body):
        match pair:
            case (
                ast.Assign(targets=[name]) | ast.AnnAssign(target=name),
                ast.Expr(ast.Constant(text)),
            ):
                found[name.id] = text
    return found


def _listed(function):
    """The items of a docstring's list, each as its names and their meaning."""
    return [item.split(": ", 1) for item in inspect.getdoc(function).split("\n- ")[1:]]


def _with_code_marks(text):
    return re.sub(r"--[a-z-]+", r"`\g<0>`", text)


def _prose(text):
    """Click keeps the lines of a paragraph that starts with a backspace; so does a code block."""
    paragraphs = inspect.cleandoc(text).split("\n\n")
    return "\n\n".join(
        "\n".join(f"    {line}" for line in part.splitlines()[1:]) if part[0] == "\b" else part
        for part in paragraphs
    )


def _link(title, common, section):
    link = f"the [{title.lower()} options](#{title.lower().replace(' ', '-')}-options)"
    lacking = [f"`{flag}`" for flag in common if flag not in section]
    return f"{link} except {', '.join(lacking)}" if lacking else link


def _row(option, context):
    return f"`{option.usage(context)}`", option.default_text, option.help


def _table(header, rows):
    def line(cells):
        cells = (re.sub(r"\n\s*", " ", cell).replace("|", r"\|") for cell in cells)
        return f"| {' | '.join(cells)} |"

    return "\n".join([line(header), "|---" * len(header) + "|", *map(line, rows)])


PAGES = {"commands.md": _commands, "metrics.md": _metrics}

if __name__ == "__main__":
    for name in PAGES:
        (DOCS / name).write_text(page(name), "utf-8")

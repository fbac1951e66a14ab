"""Rewrites the generated part of docs/commands.md: `make reference`."""

import inspect
from pathlib import Path

import click

from tickhawk.cli.app import tickhawk

PAGE = Path(__file__).parents[2] / "docs" / "commands.md"
MARK = "<!-- The rest is generated from the code by `make reference`. -->"


def page():
    """The page as it should be: its own introduction, then each command, then shared options."""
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

    parts = [PAGE.read_text("utf-8").partition(MARK)[0] + MARK]
    for name, command in commands.items():
        usage = " ".join(command.collect_usage_pieces(click.Context(command, root)))
        parts += [f"## {name}", f"    tickhawk {name} {usage}", _prose(command.help)]
        own, links = [], []
        for title, section in rows[name].items():
            common = shared.get(title, {})
            own += [row for flag, row in section.items() if common.get(flag) != row]
            if common:
                links.append(_link(title, common, section))
        parts += [_table(own)] if own else []
        parts.append(f"It also takes {'; '.join(links)}.")
    for title, section in shared.items():
        parts += [f"## {title} options", _table(section.values())]
    return "\n\n".join(parts) + "\n"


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
    cells = (f"`{option.usage(context)}`", option.default_text, option.help)
    return "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |"


def _table(rows):
    return "\n".join(["| Option | Default | Meaning |", "|---|---|---|", *rows])


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")

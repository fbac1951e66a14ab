"""Options from a TOML file: top-level keys serve every command, a `[command]` table only one."""

import difflib
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any, cast

import click

from tickhawk.engine.errors import InputError


def key_of(parameter: click.Parameter) -> str:
    """A parameter's name in a file: its long flag without the dashes, or an argument's name."""
    return max(parameter.opts, key=len).lstrip("-").replace("_", "-")


def variable_of(parameter: click.Parameter) -> str:
    """A parameter's name in the environment."""
    return "TICKHAWK_" + key_of(parameter).upper().replace("-", "_")


def read_config(path: str, context: click.Context) -> dict[str, Any]:
    """The file's values for the running command, by parameter name, spelled as flags would be."""
    root = context.find_root()
    group = cast(click.Group, root.command)
    known = {
        name: {key_of(p): p for p in command.params if key_of(p) != "config"}
        for name in group.list_commands(root)
        if (command := group.get_command(root, name))
    }
    shared = _load(path)
    tables = {name: shared.pop(name) for name in known if isinstance(shared.get(name), dict)}
    _check_keys(path, shared, {key for keys in known.values() for key in keys}, "")
    for name, table in tables.items():
        _check_keys(path, table, known[name], f" of `tickhawk {name}`")
    running = str(context.command.name)
    return {
        str(parameter.name): _as_text(f"{path}: {key}", value, parameter)
        for table in (shared, tables.get(running, {}))
        for key, value in table.items()
        if (parameter := known[running].get(key.replace("_", "-")))
    }


def _load(path: str) -> dict[str, Any]:
    data = Path(path).expanduser().read_bytes()
    encoding = "utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    try:
        return tomllib.loads(data.decode(encoding))
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        hint = 'text and durations need quotes, as in window = "30m"'
        raise InputError(f"{path} is not valid TOML: {error}; {hint}") from None


def _check_keys(path: str, table: dict[str, Any], known: Iterable[str], owner: str) -> None:
    for key in table:
        if key.replace("_", "-") not in known:
            close = difflib.get_close_matches(key, list(known), n=1)
            hint = f"; did you mean {close[0]!r}?" if close else ""
            raise InputError(f"{path}: {key!r} is not an option{owner}{hint}")


def _as_text(place: str, value: Any, parameter: click.Parameter) -> str | list[str]:
    def scalar(item: Any) -> str:
        if isinstance(item, dict | list):
            raise InputError(f"{place} takes one value, not a list or a table")
        return str(item).lower() if isinstance(item, bool) else str(item)

    def joined(item: Any) -> str:
        return ",".join(map(scalar, item)) if isinstance(item, list) else scalar(item)

    if not parameter.multiple and parameter.nargs == 1:
        return scalar(value)
    if isinstance(value, dict):
        for name in value:
            if "=" in name:
                raise InputError(f"{place}: the name {name!r} cannot hold '='")
        return [f"{name}={joined(item)}" for name, item in value.items()]
    return [scalar(item) for item in (value if isinstance(value, list) else [value])]

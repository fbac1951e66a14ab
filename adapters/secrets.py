"""Keys and passwords, which come from the environment or a file and never from a command line."""

import os
from pathlib import Path

from tickhawk.engine.errors import InputError


def read_secret(variable: str, path: str | None = None) -> str | None:
    """The text of the file at `path` or named by `VARIABLE_FILE`, else the variable's own."""
    path = path or os.environ.get(f"{variable}_FILE")
    if not path:
        return os.environ.get(variable) or None
    what = variable.rpartition("_")[2].lower()
    try:
        return Path(path).expanduser().read_text("utf-8-sig").rstrip("\r\n")
    except OSError as error:
        raise InputError(f"cannot read the {what} file {path}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise InputError(f"the {what} file {path} is not UTF-8 text") from None

"""Output files that appear whole or not at all, and never in the place of an input."""

import contextlib
import errno
import os
import secrets
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path

from tickhawk.engine.errors import InputError


@contextlib.contextmanager
def whole_file(path: str | Path) -> Iterator[Path]:
    """A path to write to, which takes the place of `path` only if the block ends without error.

    A path that cannot be written is refused on entry, before any long work is done for it.
    """
    target = Path(os.path.realpath(os.path.expanduser(path)))
    if target.exists() and not target.is_file():
        raise InputError(
            f"cannot write {path}: it is {'a folder' if target.is_dir() else 'no file'}"
        )
    partial = target.with_name(f".{target.name[:50]}.{secrets.token_hex(4)}.partial")
    try:
        partial.touch(exist_ok=False)
    except OSError as error:
        cause = error.strerror if target.parent.is_dir() else "its folder does not exist"
        raise InputError(f"cannot write {path}: {cause}") from None
    try:
        yield partial
        with partial.open("rb+") as written:
            os.fsync(written.fileno())
        if target.exists():
            partial.chmod(target.stat().st_mode)
        partial.replace(target)
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EFBIG, errno.EDQUOT) and error.filename is None:
            error.filename = str(path)
        raise
    finally:
        partial.unlink(missing_ok=True)


def refuse_overwrite(path: str | Path, inputs: Iterable[str | Path]) -> None:
    """Raise if `path` is one of the inputs under any name. The input `-` is stdin."""
    for source in inputs:
        with contextlib.suppress(OSError):
            read = os.fstat(sys.stdin.fileno()) if str(source) == "-" else os.stat(source)
            if os.path.samestat(os.stat(os.path.expanduser(path)), read):
                raise InputError(f"{path} is also an input; name another file to write")

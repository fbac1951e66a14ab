"""Keys and passwords: read from the environment or a file, and kept out of every message.

`redact` is the one place that hides them. It knows a password by its place in a URL, however
mistyped, and by its value, since a message may quote a mere piece of the URL.
"""

import contextlib
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from urllib.parse import unquote

from tickhawk.engine.errors import InputError

_NAME = (
    r"(?:passw(?:or)?d|passphrase|secret|key[._]pem|jaas[._]config|oauthbearer[._]config"
    r"|api[._-]?key|coinbase_key|(?<![a-z])(?:pass|pwd?|token))"
)
_SECRET_NAME = re.compile(rf"{_NAME}$", re.IGNORECASE)
_NAMED = rf"{_NAME}(?:[=:]|%3[ad])"
_USER = r"(?:\b[a-z][\w+.-]{0,30}(?:[:;]?[/\\]{2,3}|:[/\\])[^\s:/\\?\[]{0,99}|^[\w.@+-]{1,99}):"
# In host:1883/ticks/btc@trade nothing is secret, unless another host and port follow the @.
_NO_PORT = r"(?![/\\]|\d{1,5}[/,?](?!\S{0,999}@[\w.-]+:\d))"

_IN_TEXT = re.compile(
    rf"({_NAMED})\S+?(?=['\"]?[:;,]?(?:\s|$))"
    rf"|({_USER}){_NO_PORT}\S{{1,999}}(?=@)"
    r"|(://[\w.-]{1,99}:)(?!\d+\b|PORT\b)[^\s/'\"]+",
    re.IGNORECASE,
)
_IN_ARGUMENT = (
    re.compile(rf"{_NAMED}(.+?)(?=&[\w.]+=|$)", re.IGNORECASE | re.DOTALL),
    re.compile(rf"{_USER}{_NO_PORT}(.+)@", re.IGNORECASE | re.DOTALL),
)
_SHORT = 4

known_secrets: set[str] = set()
"""Those that this process was given, for its log to hide."""


def is_secret(name: str) -> bool:
    """Whether a setting or a variable of this name holds a secret."""
    return bool(_SECRET_NAME.search(name))


def names_a_secret(text: str) -> bool:
    """Whether the text holds something like `password=`."""
    return bool(_IN_ARGUMENT[0].search(text))


def secrets_in(argument: str) -> Iterator[str]:
    """The passwords in a URL, and the pieces that a parser might cut them into."""
    for pattern in _IN_ARGUMENT:
        for secret in pattern.findall(argument):
            yield secret
            yield from (piece for piece in re.split(r"[\s/?&#,=@]|://", secret) if piece[2:])


def redact(text: str, secrets: Iterable[str] = ()) -> str:
    """The text without these secrets, and without whatever stands where a password would.

    >>> redact("cannot read mqtt://me:sesame@host/ticks?password:sesame")
    'cannot read mqtt://me:***@host/ticks?password:***'
    """
    forms = {form for one in secrets for form in (one, unquote(one), repr(one)[1:-1]) if form}
    for form in sorted(forms, key=len, reverse=True):
        # A very short secret would otherwise be found inside every other word.
        pattern = re.escape(form) if len(form) >= _SHORT else rf"(?<!\w){re.escape(form)}(?!\w)"
        text = re.sub(pattern, "***", text, flags=re.IGNORECASE)
    return _IN_TEXT.sub(lambda found: f"{found[1] or found[2] or found[3]}***", text)


@contextlib.contextmanager
def redacting(url: str) -> Iterator[None]:
    """Keep a URL's passwords out of the error that reading it may raise."""
    try:
        yield
    except InputError as error:
        raise InputError(redact(str(error), secrets_in(url))) from None


def read_secret(variable: str, path: str | None = None) -> str | None:
    """The text of the file at `path` or named by `VARIABLE_FILE`, else the variable's own."""
    path = path or os.environ.get(f"{variable}_FILE")
    value = _read(path, variable) if path else os.environ.get(variable) or None
    if value and is_secret(variable):
        known_secrets.add(value)
    return value


def _read(path: str, variable: str) -> str:
    what = variable.rpartition("_")[2].lower()
    try:
        return Path(path).expanduser().read_text("utf-8-sig").rstrip("\r\n")
    except OSError as error:
        raise InputError(f"cannot read the {what} file {path}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise InputError(f"the {what} file {path} is not UTF-8 text") from None

"""Messages name an option by its flag. For a caller in Python, this names its keyword."""

import re
import shlex

_RENAMED = {"from": "since", "decay": "decays", "group": "groups", "horizon": "horizons"}
_ONLY_FLAGS = "json|listen|out|overwrite|publish|record|scheduler|state|top|workers"
_CHOICES = (
    "all|auto|book|price|sides|trades|nonparametric|multiscale|exp|off|skip|file|dmy|mdy|ymd"
    "|excel|hhmmss|s|ms|us|ns|point|comma"
)
_QUOTED = r"""'[^']*'(?:"'"'[^']*')*"""
_WORD = r"[\w@%+=*/-]+(?:[.,:][\w@%+=*/-]+|\.\.\.)*"
_FLAG = re.compile(
    rf"(?<![^\s(`])--(?!(?:{_ONLY_FLAGS})\b)(?P<name>[a-z]+(?:-[a-z]+)*)(?![\w/-]|\.\w)"
    rf"(?: (?P<value>{_QUOTED}|(?:{_CHOICES})\b|(?=\S*[\d=]|\w+,\w){_WORD}"
    rf"|(?<=(?:column|format) )(?!(?:names|with|or|and|takes|is)\b){_WORD}))?"
)


def with_keywords(message: str) -> str:
    """
    >>> print(with_keywords("give --side-column 'Buy Sell' with --side-values 0,1, or --from"))
    give side_column='Buy Sell' with side_values=('0', '1'), or since=
    >>> print(with_keywords("(--on-error skip passes over it); use --kind-values '*=add'"))
    (on_error='skip' passes over it); use kind_values={'*': 'add'}
    """
    return _FLAG.sub(_keyword, message)


def _keyword(flag: re.Match[str]) -> str:
    name = _RENAMED.get(flag["name"], flag["name"].replace("-", "_"))
    if flag["value"] is None:
        return name if flag.string.startswith(":", flag.end()) else f"{name}="
    (text,) = shlex.split(flag["value"])
    if not name.endswith("_values"):
        return f"{name}={text!r}"
    words = tuple(text.split(","))
    meanings = dict(word.rpartition("=")[::2] for word in words)
    return f"{name}={meanings if '=' in text else words!r}"

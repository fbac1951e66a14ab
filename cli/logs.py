"""Logs on stderr, as text or JSON. Any module's `logging.getLogger(__name__)` ends up here.

All that a command says on stderr passes through `_redacted`.
"""

import contextlib
import json
import logging
import os
import sys
import threading
import traceback
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime

from tickhawk.adapters.secrets import known_secrets, redact, secrets_in
from tickhawk.engine.errors import printable

log = logging.getLogger("tickhawk")


class _Stderr(logging.Handler):
    """Looks `sys.stderr` up for each record, since a progress bar replaces it while it shows."""

    as_json = with_times = False

    def emit(self, record: logging.LogRecord) -> None:
        line = self._json(record) if self.as_json else self._text(record)
        with contextlib.suppress(OSError):
            print(line, file=sys.stderr, flush=True)

    def _text(self, record: logging.LogRecord) -> str:
        level = f"{record.levelname.lower()}: " if record.levelno > logging.INFO else ""
        time = f"{_time(record).removesuffix('+00:00')}Z " if self.with_times else ""
        line = f"tickhawk: {time}{level}{printable(_redacted(record.getMessage()))}"
        return "\n".join(filter(None, (line, _traceback(record))))

    def _json(self, record: logging.LogRecord) -> str:
        fields = {
            "time": _time(record),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": _redacted(record.getMessage()),
        }
        if record.exc_info:
            fields["traceback"] = _traceback(record)
        return json.dumps(fields)


def _time(record: logging.LogRecord) -> str:
    return datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")


def _traceback(record: logging.LogRecord) -> str:
    if not record.exc_info:
        return ""
    return _redacted(logging.Formatter().formatException(record.exc_info))


def _redacted(text: str) -> str:
    return redact(text, known_secrets.copy())


_handler = _Stderr()


@contextlib.contextmanager
def logging_to_stderr(arguments: Iterable[str]) -> Iterator[None]:
    """Show our logs, and other libraries' warnings, for the length of one command."""
    level = log.level
    known_secrets.clear()
    options = (value for name, value in os.environ.items() if name.startswith("TICKHAWK_"))
    note_secrets([*arguments, *options])
    _handler.with_times = False
    set_log_format("text")
    set_log_level("info")
    logging.getLogger().addHandler(_handler)
    logging.captureWarnings(True)
    try:
        yield
    finally:
        logging.captureWarnings(False)
        logging.getLogger().removeHandler(_handler)
        log.setLevel(level)


def note_secrets(values: Iterable[str]) -> None:
    """Hide from here on the passwords that these options hold."""
    known_secrets.update(secret for value in values for secret in secrets_in(value))


def redact_tracebacks() -> None:
    """Python prints a bug's traceback itself, past the log."""

    def show(error: BaseException | None) -> None:
        if error and not isinstance(error, SystemExit):
            sys.stderr.write(_redacted("".join(traceback.format_exception(error))))

    sys.excepthook = lambda _kind, error, _traceback: show(error)
    threading.excepthook = lambda failure: show(failure.exc_value)
    sys.unraisablehook = lambda failure: show(failure.exc_value)


def show_times() -> None:
    """Put the time in each text line, for a command that may run for hours."""
    _handler.with_times = True


def log_last_error(message: str) -> None:
    """The error that ends a command. Scripts know its text line by `tickhawk: error: `."""
    _handler.with_times = False
    log.error("%s", message, exc_info=log.isEnabledFor(logging.DEBUG))


def set_log_format(name: str) -> None:
    _handler.as_json = name == "json"


def set_log_level(name: str) -> None:
    log.setLevel(name.upper())
    _handler.setLevel(name.upper())


def progress_wanted() -> bool:
    """Whether a person is watching stderr, and has not asked for quiet or for JSON."""
    return sys.stderr.isatty() and not _handler.as_json and log.isEnabledFor(logging.INFO)

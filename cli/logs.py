"""Logs on stderr, as text or JSON. Any module's `logging.getLogger(__name__)` ends up here."""

import contextlib
import json
import logging
import sys
from collections.abc import Iterator
from datetime import UTC, datetime

log = logging.getLogger("tickhawk")


def printable(text: str) -> str:
    """Text with line breaks and terminal escapes spelled out, so that it stays one inert line."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


class _Stderr(logging.Handler):
    """Looks `sys.stderr` up for each record, since a progress bar replaces it while it shows."""

    as_json = False

    def emit(self, record: logging.LogRecord) -> None:
        line = self._json(record) if self.as_json else self._text(record)
        with contextlib.suppress(OSError):
            print(line, file=sys.stderr, flush=True)

    def _text(self, record: logging.LogRecord) -> str:
        level = f"{record.levelname.lower()}: " if record.levelno > logging.INFO else ""
        line = f"tickhawk: {level}{printable(record.getMessage())}"
        return "\n".join(filter(None, (line, _traceback(record))))

    def _json(self, record: logging.LogRecord) -> str:
        fields = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
        }
        if traceback := _traceback(record):
            fields["traceback"] = traceback
        return json.dumps(fields)


def _traceback(record: logging.LogRecord) -> str:
    return logging.Formatter().formatException(record.exc_info) if record.exc_info else ""


_handler = _Stderr()


@contextlib.contextmanager
def logging_to_stderr() -> Iterator[None]:
    """Show our logs, and other libraries' warnings, for the length of one command."""
    level = log.level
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


def set_log_format(name: str) -> None:
    _handler.as_json = name == "json"


def set_log_level(name: str) -> None:
    log.setLevel(name.upper())
    _handler.setLevel(name.upper())


def progress_wanted() -> bool:
    """Whether a person is watching stderr, and has not asked for quiet or for JSON."""
    return sys.stderr.isatty() and not _handler.as_json and log.isEnabledFor(logging.INFO)

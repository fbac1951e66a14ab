"""Says so when numba has to compile, which it does only while its cache is cold."""

import contextlib
import logging
from collections.abc import Iterator

from numba.core import event

from tickhawk.engine.jit.cache import MISSED

logger = logging.getLogger("tickhawk")


class _Notice(event.Listener):  # type: ignore[misc]
    def __init__(self, level: int) -> None:
        self.level, self.given = level, False

    def on_start(self, compilation: event.Event) -> None:
        data = compilation.data
        ours = not data or (data["dispatcher"].py_func.__module__ or "").startswith("tickhawk.")
        if ours and not self.given:
            self.given = True
            text = "compiling the numerical kernels; they are cached, so later runs start fast"
            logger.log(self.level, text)

    def on_end(self, compilation: event.Event) -> None:
        pass


@contextlib.contextmanager
def compile_notice(level: int = logging.INFO) -> Iterator[None]:
    """Log one line at the first kernel that is compiled rather than loaded from the cache."""
    notice = _Notice(level)
    with event.install_listener("numba:compile", notice), event.install_listener(MISSED, notice):
        yield

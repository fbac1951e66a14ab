"""numba's cache on disk, made fit for several processes at once and for read-only installs."""

import contextlib
import itertools
import random
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from numba.core import bytecode, caching, config, event
from numba.core.compiler_lock import global_compiler_lock

from tickhawk.engine.errors import InputError
from tickhawk.engine.jit.linking import helpers_linked
from tickhawk.engine.jit.sources import digest

if sys.platform != "win32":
    import fcntl

MISSED = "tickhawk:missed"
"""The event of a kernel that is not in a writable cache. It repeats while another process is
compiling that kernel."""

_UNSAVED = "tickhawk:unsaved"

_LOOK_EVERY, _LONGEST_WAIT = 0.02, 120.0
"""Seconds. The wait has an end, since the other process may be suspended."""


class _Files(caching.IndexDataCacheFile):  # type: ignore[misc]
    def save(self, key: Any, data: Any) -> None:
        """The code first: until it is written, its name may hold that of an older source."""
        entries = self._load_index()
        names = map(self._data_name, itertools.count(1))
        name = entries.get(key) or next(name for name in names if name not in entries.values())
        self._save_data(name, data)
        self._save_index(entries | {key: name})


class _FirstChoice(caching.CompileResultCacheImpl._locator_classes[1]):  # type: ignore[misc]
    """The folder that numba tries first, even if it cannot be written."""

    def get_cache_path(self) -> str:
        if config.CACHE_DIR:
            return str(Path(config.CACHE_DIR, self.get_suitable_cache_subpath(self._py_file)))
        return str(super().get_cache_path())

    def ensure_cache_path(self) -> None:
        pass


class _Places(caching.CompileResultCacheImpl):  # type: ignore[misc]
    _locator_classes = (*caching.CompileResultCacheImpl._locator_classes, _FirstChoice)


class SharedCache(caching.FunctionCache):  # type: ignore[misc]
    """One process at a time compiles a kernel; the others wait, and then load it."""

    _impl_class = _Places

    def __init__(self, dispatcher: Any) -> None:
        super().__init__(function := dispatcher.py_func)
        name = self._impl.filename_base
        stamp = digest(function.__module__) or self._impl.locator.get_source_stamp()
        first = _FirstChoice(function, function.__code__.co_filename).get_cache_path()
        self._cache_file = _Files(self.cache_path, name, stamp)
        self._installed = _Files(first, name, stamp) if first != self.cache_path else None
        self._lock = Path(self.cache_path, f"{name}.lock")
        self._compile: Callable[[Any], Any] = dispatcher.compile
        self._held = contextlib.ExitStack()

    def compile(self, signature: Any) -> Any:
        """The dispatcher's own, which loads, or else compiles and saves; then frees the kernel."""
        with global_compiler_lock, self._held, helpers_linked():
            return self._compile(signature)

    def load_overload(self, signature: Any, context: Any) -> Any:
        if (found := self._load(signature, context)) is None:
            with contextlib.suppress(OSError):
                self._held.enter_context(_locked(self._lock))
            found = self._load(signature, context)
        if found is None:
            # A function's symbol holds this count. Code from two processes meets in one cache, and
            # two functions of one name and count, as `min` and `max` can be, would pass for one.
            start = random.SystemRandom().getrandbits(48)
            bytecode.FunctionIdentity._unique_ids = itertools.count(start)
        return found

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except OSError as error:  # It costs only time: the next run compiles again.
            event.start_event(_UNSAVED, OSError(error.errno, error.strerror, self.cache_path))

    def _load(self, signature: Any, context: Any) -> Any:
        context.refresh()
        key = self._index_key(signature, context.codegen())
        for files in filter(None, (self._cache_file, self._installed)):
            with contextlib.suppress(OSError):
                if saved := files.load(key):
                    return self._impl.rebuild(context, saved)
        return None


class _Refusal(event.Listener):  # type: ignore[misc]
    def on_start(self, unsaved: event.Event) -> None:
        raise InputError(
            f"cannot keep compiled kernels in {unsaved.data.filename}: {unsaved.data.strerror}; "
            "set NUMBA_CACHE_DIR to a folder that can be written"
        )

    def on_end(self, unsaved: event.Event) -> None:
        pass


@contextlib.contextmanager
def require_saving() -> Iterator[None]:
    """Make it an error that a kernel cannot be saved."""
    with event.install_listener(_UNSAVED, _Refusal()):
        yield


@contextlib.contextmanager
def _locked(path: Path) -> Iterator[None]:
    if sys.platform == "win32":
        raise OSError("no file locks")
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("a") as file:
        deadline = time.monotonic() + _LONGEST_WAIT
        while time.monotonic() < deadline:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                break
            except BlockingIOError:
                event.start_event(MISSED)
                time.sleep(_LOOK_EVERY)
        try:
            event.start_event(MISSED)
            yield
        finally:
            fcntl.flock(file, fcntl.LOCK_UN)  # Closing is not enough once a child has been forked.

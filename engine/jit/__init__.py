"""How every kernel is compiled: cached on disk, free of the GIL, with IEEE division."""

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

from tickhawk.engine.jit.cache import SharedCache

Function = TypeVar("Function", bound=Callable[..., Any])

signed = cast(Callable[[Any], int], np.int64)
"""Widens a code to the one integer type that kernels are compiled for."""
unsigned = cast(Callable[[Any], int], np.uint64)
"""As an index it skips numba's check for negative values."""


def kernel(function: Function) -> Function:
    """Compile a function that Python calls."""
    return _cached(function, nogil=True)


def brief_kernel(function: Function) -> Function:
    """Like `kernel`, for work of microseconds.

    It keeps the GIL, since winning it back from a busy thread can cost more than the work.
    """
    return _cached(function, nogil=False)


def helper(function: Function) -> Function:
    """Compile a function that only kernels call; leaving out its wrappers saves compile time."""
    return _inner(function, allocates=True)


def hot(function: Function) -> Function:
    """Like `helper`, without reference counting, whose atomic operations would dominate a loop.

    Such a function can neither allocate nor return an array.
    """
    return _inner(function, allocates=False)


def _inner(function: Function, *, allocates: bool) -> Function:
    return cast(Function, _dispatcher(function, no_cpython_wrapper=True, _nrt=allocates))


def _cached(function: Function, *, nogil: bool) -> Function:
    compiled = _dispatcher(function, nogil=nogil)
    with contextlib.suppress(RuntimeError):  # It has no source file: compile it in each run.
        compiled._cache = cache = SharedCache(compiled)
        compiled.compile = cache.compile
    return cast(Function, compiled)


def _dispatcher(function: Function, **options: Any) -> Any:
    compiled = numba.njit(error_model="numpy", no_cfunc_wrapper=True, **options)(function)
    resolve = compiled.get_call_template
    # numba would compile the function again for each constant that a caller passes.
    plain = numba.types.unliteral
    compiled.get_call_template = lambda args, kws: resolve(tuple(map(plain, args)), kws)
    return compiled

"""Helpers, ours and numba's, become machine code only as part of the kernels that call them.

Left alone, numba optimises each helper and generates its code, and then does both again in every
caller up to the kernel. Only the kernel's copy ever runs.
"""

import contextlib
from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any

import numba
from numba.core import event
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

_NEWEST_TRIED = (0, 68)
"""This leans on numba's insides, so a later numba compiles in its own, slower way."""


class _LinkOnly(JITCodeLibrary):  # type: ignore[misc]
    codegen = SimpleNamespace(set_env=lambda name, environment: None)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class _HelperCompiler(Compiler):  # type: ignore[misc]
    def define_pipelines(self) -> Any:
        state = self.state
        state.library = _LinkOnly(state.targetctx.codegen(), state.func_id.func_qualname)
        return super().define_pipelines()


class _Switch(event.Listener):  # type: ignore[misc]
    def on_start(self, compilation: event.Event) -> None:
        dispatcher = compilation.data["dispatcher"]
        if dispatcher.targetoptions.get("no_cpython_wrapper"):
            dispatcher._compiler.pipeline_class = _HelperCompiler

    def on_end(self, compilation: event.Event) -> None:
        dispatcher = compilation.data["dispatcher"]
        if dispatcher._compiler.pipeline_class is _HelperCompiler:
            dispatcher._compiler.pipeline_class = Compiler


@contextlib.contextmanager
def helpers_linked() -> Iterator[None]:
    """For the compiling of one kernel, under numba's lock."""
    with contextlib.ExitStack() as stack:
        if numba.version_info.short <= _NEWEST_TRIED:
            stack.enter_context(event.install_listener("numba:compile", _Switch()))
        yield

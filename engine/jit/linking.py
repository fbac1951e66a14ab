"""A leaner way through LLVM than numba's own.

Left alone, numba optimises each helper three times and generates its code, and then does all that
again in every caller up to the kernel. Only the kernel's copy ever runs. So helpers, ours and
numba's, are only linked, and the kernel is optimised once.
"""

import contextlib
from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any

import numba
from llvmlite import binding
from numba.core import event
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.typed_passes import NopythonRewrites
from numba.core.untyped_passes import InlineClosureLikes

_TRIED = (0, 63), (0, 68)
"""This leans on numba's insides, so any other numba compiles in its own, slower way."""


class _Kernel(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        options = binding.create_pipeline_tuning_options(speed_level=2)
        # Hot loops are in vectors already, and so short that unrolling them only adds branches.
        options.loop_unrolling = options.loop_interleaving = options.loop_vectorization = False
        builder = binding.create_pass_builder(self._codegen._tm, options)
        passes = builder.getModulePassManager()
        passes.add_refprune_pass()
        passes.run(self._final_module, builder)


class _Helper(_Kernel):
    codegen = SimpleNamespace(set_env=lambda name, environment: None)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class _Lean(Compiler):  # type: ignore[misc]
    def define_pipelines(self) -> Any:
        state = self.state
        kind = _Helper if state.flags.no_cpython_wrapper else _Kernel
        state.library = kind(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        state.flags.no_cfunc_wrapper = True
        (pipeline,) = super().define_pipelines()
        if state.func_id.modname.startswith("tickhawk"):  # Ours have no use for these two.
            unused = InlineClosureLikes, NopythonRewrites
            pipeline.passes[:] = [each for each in pipeline.passes if each[0] not in unused]
        return [pipeline]


class _Switch(event.Listener):  # type: ignore[misc]
    def on_start(self, compilation: event.Event) -> None:
        compiler = compilation.data["dispatcher"]._compiler
        if compiler.pipeline_class is Compiler:
            compiler.pipeline_class = _Lean

    def on_end(self, compilation: event.Event) -> None:
        compiler = compilation.data["dispatcher"]._compiler
        if compiler.pipeline_class is _Lean:
            compiler.pipeline_class = Compiler


@contextlib.contextmanager
def helpers_linked() -> Iterator[None]:
    """For the compiling of one kernel, under numba's lock."""
    with contextlib.ExitStack() as stack:
        if _TRIED[0] <= numba.version_info.short <= _TRIED[1]:
            stack.enter_context(event.install_listener("numba:compile", _Switch()))
        yield

"""Numba's compiler, told to make machine code once for each kernel.

Left alone, numba optimises every helper and makes machine code of it, and then again inside each
of its callers. That is more than half of the time that it takes. This leans on numba's internals,
so a release that it was not tried with gets the usual compiler, and merely takes longer.
"""

from __future__ import annotations

import gc
from typing import Any

import numba
from llvmlite import binding as llvm
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

_IS_TRIED = numba.version_info.short == (0, 68)


class _KernelLibrary(JITCodeLibrary):
    def _optimize_functions(self, ll_module: Any) -> None:
        ll_module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        # LLVM may inline and drop a helper only if nothing outside can call it.
        for function in self._final_module.functions:
            if function.linkage == llvm.Linkage.linkonce_odr:
                function.linkage = llvm.Linkage.internal
        super()._optimize_final_module()


class _HelperLibrary(_KernelLibrary):
    """Only ever linked into a kernel."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    @property
    def codegen(self) -> Any:
        return _Unloaded(self._codegen)


class _Unloaded:
    """A code generator for what is never loaded, and so has no environment to point to."""

    def __init__(self, codegen: Any) -> None:
        self._codegen = codegen

    def __getattr__(self, name: str) -> Any:
        return getattr(self._codegen, name)

    def set_env(self, env_name: str, env: Any) -> None:
        pass


class KernelCompiler(Compiler):
    library_class = _KernelLibrary

    def define_pipelines(self) -> Any:
        state = self.state
        if _IS_TRIED and state.library is None:
            state.library = self.library_class(state.targetctx.codegen(), state.func_id.func_name)
            state.library.enable_object_caching()
        return super().define_pipelines()

    def compile_extra(self, func: Any) -> Any:
        if gc.get_freeze_count():
            return super().compile_extra(func)
        # Its litter sets off many collections, which need not search all that was there before.
        gc.freeze()
        try:
            return super().compile_extra(func)
        finally:
            gc.unfreeze()


class HelperCompiler(KernelCompiler):
    library_class = _HelperLibrary

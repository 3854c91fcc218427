"""Numba's compiler, told to make machine code once for each kernel.

Left alone, numba optimises every helper and makes machine code of it, and then again inside each
of its callers. That is more than half of the time that it takes. This leans on numba's internals,
so a release that it was not tried with gets the usual compiler, and merely takes longer.
"""

from __future__ import annotations

import gc
import inspect
import operator
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numba
from llvmlite import binding as llvm
from numba.core import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.extending import overload

_IS_TRIED = numba.version_info.short == (0, 68)
# These serve closures and array arithmetic.
_NEEDLESS_PASSES = ("InlineClosureLikes", "MakeFunctionToJitFunction", "NopythonRewrites")
_PRUNING_PASSES = ("sroa", "instruction_combine", "simplify_cfg", "ipsccp", "dead_arg_elimination")
_ARITHMETIC: set[Any] = {*filter(callable, vars(operator).values()), bool, min, max, abs}
_signatures: dict[Any, Any] = {}


class _KernelLibrary(JITCodeLibrary):
    def finalize(self) -> None:
        # The linker takes in only what is called already, so callers have to come first.
        self._linking_libraries = list(reversed(_callees_first(self, {})))
        super().finalize()

    def _optimize_functions(self, ll_module: Any) -> None:
        ll_module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        # LLVM may inline and drop a helper only if nothing outside can call it.
        for function in self._final_module.functions:
            if function.linkage == llvm.Linkage.linkonce_odr:
                function.linkage = llvm.Linkage.internal
        if any(function.name == "NRT_decref" for function in self._final_module.functions):
            super()._optimize_final_module()  # Its two rounds drop needless reference counts.
            return
        tuning = llvm.create_pipeline_tuning_options(speed_level=1)
        # Our loops are short, so unrolling them only makes more code to compile.
        tuning.loop_unrolling = tuning.loop_interleaving = tuning.slp_vectorization = False
        tuning.loop_vectorization = True
        builder = llvm.create_pass_builder(self._codegen._tm, tuning)
        # Tuples of arrays are passed field by field. Without the unused ones, a quarter is left.
        pruning = llvm.create_new_module_pass_manager()
        for name in _PRUNING_PASSES:
            getattr(pruning, f"add_{name}_pass")()
        pruning.run(self._final_module, builder)
        builder = llvm.create_pass_builder(self._codegen._tm, tuning)
        builder.getModulePassManager().run(self._final_module, builder)


class _HelperLibrary(_KernelLibrary):
    """Only ever linked into a kernel."""

    def finalize(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    @property
    def codegen(self) -> Any:
        return _Unloaded(self._codegen)


def _callees_first(library: Any, found: dict[Any, None]) -> dict[Any, None]:
    for callee in library._linking_libraries:
        if callee not in found:
            if isinstance(callee, _HelperLibrary):
                _callees_first(callee, found)
            found[callee] = None
    return found


class _Unloaded:
    """A code generator for what is never loaded, and so has no environment to point to."""

    def __init__(self, codegen: Any) -> None:
        self._codegen = codegen

    def __getattr__(self, name: str) -> Any:
        return getattr(self._codegen, name)

    def set_env(self, env_name: str, env: Any) -> None:
        pass


def _run_pass(manager: Any, _index: int, compiler_pass: Any, state: Any) -> None:
    """Without the timing, logging and checking that numba does around each."""
    compiler_pass.analysis = manager._analysis
    compiler_pass.run_pass(state)


def _resolve_once(resolve: Callable[..., Any], called: Any, given: Any, named: Any) -> Any:
    """Numba would search all of numpy's rules anew for each sum of two numbers."""
    function = getattr(called, "typing_key", called)
    is_plain = not named and all(isinstance(kind, types.Number | types.Boolean) for kind in given)
    if not (is_plain and function in _ARITHMETIC):
        return resolve(called, given, named)
    if (key := (called, *given)) not in _signatures:
        _signatures[key] = resolve(called, given, named)
    return _signatures[key]


@contextmanager
def _remembering_signatures(typing: Any) -> Iterator[None]:
    if not _IS_TRIED or "resolve_function_type" in vars(typing):
        yield
        return
    typing.resolve_function_type = partial(_resolve_once, typing.resolve_function_type)
    try:
        yield
    finally:
        del typing.resolve_function_type


class KernelCompiler(Compiler):
    library_class = _KernelLibrary

    def define_pipelines(self) -> Any:
        state = self.state
        if not _IS_TRIED or state.library is not None:
            return super().define_pipelines()
        state.library = self.library_class(state.targetctx.codegen(), state.func_id.func_name)
        state.library.enable_object_caching()
        (manager,) = super().define_pipelines()
        has_closures = any(map(inspect.iscode, state.func_id.code.co_consts))
        if not (has_closures or state.flags.nrt or state.func_id.is_generator):
            kept = [step for step in manager.passes if step[0].__name__ not in _NEEDLESS_PASSES]
            manager.passes, manager._runPass = kept, partial(_run_pass, manager)
            manager.finalize()
        return [manager]

    def compile_extra(self, func: Any) -> Any:
        # Compiling makes millions of objects, which would set off collection after collection.
        thresholds = gc.get_threshold()
        gc.set_threshold(100_000, 1000)
        try:
            with _remembering_signatures(self.state.typingctx):
                return super().compile_extra(func)
        finally:
            gc.set_threshold(*thresholds)


class HelperCompiler(KernelCompiler):
    library_class = _HelperLibrary


def compile_in_place_of(called: Callable[..., Any], function: Callable[..., Any]) -> None:
    """Where compiled code calls `called`, it gets `function`."""
    options: Any = {"pipeline_class": HelperCompiler, "no_cfunc_wrapper": True}
    if not _IS_TRIED:
        overload(called, jit_options=options, strict=False)(lambda *_, **__: function)
        return
    from numba.core.targetconfig import ConfigStack
    from numba.core.typing.templates import infer_global, make_overload_template

    options["no_cpython_wrapper"] = True
    by_mode: dict[tuple[bool, str], Any] = {}

    def compiler_for(_template: Any, given: Any, _named: Any) -> tuple[Any, Any]:
        # Numba's would compile anew for any flag of the caller's, though only these are inherited.
        flags = ConfigStack().top()
        if (mode := (flags.nrt, flags.error_model)) not in by_mode:
            by_mode[mode] = numba.njit(**options)(function)
        return by_mode[mode], given

    template: Any = make_overload_template(called, function, options, False, "never")
    template._get_impl = compiler_for
    infer_global(called, types.Function(template))

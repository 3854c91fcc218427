"""Compilation of inner loops, cached on disk."""

from __future__ import annotations

import dataclasses
import functools
import hashlib
import inspect
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast, get_type_hints

import numpy as np

Kernel = TypeVar("Kernel", bound=Callable[..., Any])

_MOST_RECORDS = 1000

_unregistered: list[Callable[..., Any]] = []
_records: dict[int, tuple[Any, np.void]] = {}
"""By the identity of the tuple, which is kept so that no other takes its place."""


def jitable(function: Kernel) -> Kernel:
    """Mark plain Python that compiled code may call too. An agent that calls it loads no numba."""
    _unregistered.append(function)
    if "numba" in sys.modules:
        _register_jitables()
    return function


def as_record(state: Any) -> np.recarray:
    """A dataclass of numbers as an array of one record, which compiled code can alter."""
    holder: type = type(state)
    kind = _record_kind(holder)
    assert kind is not None
    assert kind.names is not None
    values = tuple(getattr(state, name) for name in kind.names)
    return np.array([values], _subclassed(kind, np.record)).view(np.recarray)


class _Settings(np.void):  # type: ignore[misc]  # As numpy's own `record` does.
    """Numba asks for `data` in every call, and numpy's own spells out all fields each time."""

    data: Any = None


@functools.cache
def _subclassed(kind: np.dtype[Any], scalar: type[np.void]) -> np.dtype[Any]:
    """The same object each time, since numba remembers a type by its identity."""
    return np.dtype((scalar, kind))


@functools.cache
def _record_kind(holder: type) -> np.dtype[Any] | None:
    """For a dataclass or named tuple that holds only numbers, or more of its like."""
    if not dataclasses.is_dataclass(holder) and not hasattr(holder, "_fields"):
        return None
    try:
        hints = get_type_hints(holder)
    except NameError:  # A type that is imported for checking only is no number.
        return None
    kinds = {
        name: np.dtype(hint) if hint in (bool, int, float) else _record_kind(hint)
        for name, hint in hints.items()
    }
    if not kinds or any(kind is None for kind in kinds.values()):
        return None
    return np.dtype(list(kinds.items()), align=True)


def _by_reference(argument: Any) -> Any:
    """Named tuples of numbers become records, which read alike.

    Numba would spell out every field in every call, which is slow to compile and to run.
    """
    if known := _records.get(id(argument)):
        return known[1]
    if not hasattr(argument, "_make"):
        return argument
    holder: type = type(argument)
    if (kind := _record_kind(holder)) is None:
        return argument._make(_each_by_reference(argument))
    if len(_records) >= _MOST_RECORDS:
        _records.clear()
    one = np.array([argument], _subclassed(kind, _Settings))
    record = one[0]
    record.data = one.view(np.uint8)
    _records[id(argument)] = argument, record
    return record


def _each_by_reference(values: tuple[Any, ...]) -> list[Any]:
    return [_by_reference(value) if isinstance(value, tuple) else value for value in values]


def _generate(kernel: Callable[..., Iterator[Any]], *arguments: Any) -> Iterator[Any]:
    # A compiled generator may count no references, so its arguments are kept alive here.
    handed = tuple(map(_by_reference, arguments))
    yield from kernel(*handed)


def _register_jitables() -> None:
    from heatflex_twin.compiler import compile_in_place_of

    while _unregistered:
        function = _unregistered.pop()
        compile_in_place_of(function, function)


def compiled(*callees: ModuleType, allocates: bool = True) -> Callable[[Kernel], Kernel]:
    """Compile a function that calls compiled code in the modules `callees`.

    Numba's cache notices changes in the function's own file only. The callees' source goes into
    the cache file's name, so that a change there is never answered with old machine code.

    Unless it `allocates` arrays or lists, it counts no references, and compiles and runs far
    quicker. It then divides by zero as numpy does.
    """
    import numba

    from heatflex_twin.compiler import KernelCompiler, compile_in_place_of

    _register_jitables()
    source = b"".join(Path(inspect.getfile(module)).read_bytes() for module in callees)
    options: dict[str, Any] = {"pipeline_class": KernelCompiler, "no_cfunc_wrapper": True}
    if not allocates:
        options |= {"_nrt": False, "error_model": "numpy"}

    def decorate(function: Kernel) -> Kernel:
        if callees:
            function.__qualname__ += "_" + hashlib.sha256(source).hexdigest()[:8]
        try:
            kernel = numba.njit(cache=True, **options)(function)
        except RuntimeError:  # No folder to cache in: a read-only install, a user without a home.
            kernel = numba.njit(**options)(function)
        if kernel is function:
            return function
        if inspect.isgeneratorfunction(function):
            return cast(Kernel, functools.partial(_generate, kernel))

        @functools.wraps(function)
        def call(*arguments: Any) -> Any:
            return kernel(*_each_by_reference(arguments))

        compile_in_place_of(call, function)
        return cast(Kernel, call)

    return decorate

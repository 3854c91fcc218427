"""Compilation of inner loops, cached on disk."""

from __future__ import annotations

import dataclasses
import hashlib
import inspect
import sys
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numpy as np

Kernel = TypeVar("Kernel", bound=Callable[..., Any])

_unregistered: list[Callable[..., Any]] = []


def jitable(function: Kernel) -> Kernel:
    """Mark plain Python that compiled code may call too. An agent that calls it loads no numba."""
    _unregistered.append(function)
    if "numba" in sys.modules:
        _register_jitables()
    return function


def as_record(state: Any) -> np.recarray:
    """A dataclass of numbers as an array of one record, which compiled code can alter."""
    kinds = {"bool": "?", "int": "i8", "float": "f8"}
    fields = [(field.name, kinds[str(field.type)]) for field in dataclasses.fields(state)]
    return np.array([dataclasses.astuple(state)], np.dtype(fields, align=True)).view(np.recarray)


def _register_jitables() -> None:
    from numba.extending import register_jitable

    while _unregistered:
        register_jitable(_unregistered.pop())


def compiled(*callees: ModuleType) -> Callable[[Kernel], Kernel]:
    """Compile a function that calls compiled code in the modules `callees`.

    Numba's cache notices changes in the function's own file only. The callees' source goes into
    the cache file's name, so that a change there is never answered with old machine code.
    """
    import numba

    _register_jitables()
    source = b"".join(Path(inspect.getfile(module)).read_bytes() for module in callees)

    def decorate(function: Kernel) -> Kernel:
        if callees:
            function.__qualname__ += "_" + hashlib.sha256(source).hexdigest()[:8]
        try:
            return cast(Kernel, numba.njit(cache=True)(function))
        except RuntimeError:  # No folder to cache in: a read-only install, a user without a home.
            return cast(Kernel, numba.njit(function))

    return decorate

"""Frequency reserves from a heat pump with a buffer tank."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from heatflex.errors import InputError
    from heatflex.report.result_files import write_results
    from heatflex.simulation.inputs import read_inputs
    from heatflex.simulation.loop import simulate
    from heatflex.site import Site, change_site, load_site

__all__ = [
    "InputError",
    "Site",
    "change_site",
    "load_site",
    "read_inputs",
    "simulate",
    "write_results",
]

_HOMES = {
    "InputError": "errors",
    "read_inputs": "simulation.inputs",
    "write_results": "report.result_files",
    "simulate": "simulation.loop",
}


def __getattr__(name: str) -> Any:
    """Imports on first use, so that an agent loads only what it needs."""
    if name not in __all__:
        raise AttributeError(f"module 'heatflex' has no attribute {name!r}")
    return getattr(import_module(f"heatflex.{_HOMES.get(name, 'site')}"), name)

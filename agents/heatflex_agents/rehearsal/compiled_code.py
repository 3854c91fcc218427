"""Compiled code for the agents of `up`.

Numba reads no cache that it cannot write to, so each agent would compile for itself in every run.
Instead the user's own cache is filled, once and while VOLTTRON starts, and the agents get a copy.
"""

from __future__ import annotations

import asyncio
import os
import shutil
import sys
from collections.abc import Iterable
from importlib import import_module
from pathlib import Path
from subprocess import DEVNULL, Popen

from heatflex.simulation.inputs import Inputs
from heatflex.site import Site

_SURELY_ENOUGH_HISTORY_DAYS = 14


class Compilers:
    """If one fails, the agents merely compile for themselves."""

    def __init__(self, site: Site, inputs: Inputs) -> None:
        history = inputs.demand["heat_kw"].loc[: inputs.day_start()].dropna()
        is_short = history.index.normalize().nunique() < _SURELY_ENOUGH_HISTORY_DAYS
        # The adaptive policy bids as the affine one does until it has history to learn from.
        stand_in = ["affine"] if site.planner.policy == "adaptive" and is_short else []
        command = [sys.executable, "-m", "heatflex_agents.runtime.warm_up"]
        self._processes = [
            Popen([*command, *parts], stdin=DEVNULL, stdout=DEVNULL, stderr=DEVNULL)
            for parts in ([site.planner.policy], ["twin", *stand_in])
        ]

    async def finish(self) -> None:
        while any(process.poll() is None for process in self._processes):
            await asyncio.sleep(0.1)

    def stop(self) -> None:
        for process in self._processes:
            process.kill()
            process.wait()


def copy_cache(source_folders: Iterable[Path], into: Path) -> None:
    """Lay out what is cached for the modules in `source_folders` as a NUMBA_CACHE_DIR."""
    into.mkdir()
    locator = getattr(import_module("numba.core.caching"), "InTreeCacheLocator", None)
    if locator is None:
        return
    users = Path(os.environ.get("XDG_CACHE_HOME", "~/.cache"), "numba").expanduser()
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    for folder in source_folders:
        name = locator.get_suitable_cache_subpath(str(folder / "module.py"))
        for cache in [Path(chosen, name)] if chosen else [users / name, folder / "__pycache__"]:
            for file in cache.glob("*.nb[ci]"):
                (into / name).mkdir(exist_ok=True)
                shutil.copyfile(file, into / name / file.name)

"""A run of `up` that a script watches and disturbs from inside the process that plays the plant."""

from __future__ import annotations

import asyncio
import sys
import time
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from heatflex.intervals import SIGNAL_STEP_S
from heatflex.simulation.plants.choice import PlantChoice
from heatflex.simulation.synthetic import synthetic_inputs
from heatflex.site import Site
from heatflex_agents.rehearsal.agent_settings import run_end
from heatflex_agents.rehearsal.paced_plant import PacedPlant
from heatflex_agents.rehearsal.run import Order, Run, first_of
from heatflex_agents.runtime.clock import Clock, Leg

_THINNING = 10


class Rig(Run):
    """The demo's building. The run ends with `script`, which starts once we hold the plant."""

    def __init__(
        self,
        site: Site,
        hours: float,
        speed: float,
        out: Path,
        demand_scale: float = 1.0,
        conditions: tuple[str, ...] = (),
    ) -> None:
        inputs = synthetic_inputs(site, days=int(hours // 24) + 1)
        inputs.demand["heat_kw"] *= demand_scale
        plant = PlantChoice(site.nameplate(), conditions=conditions)
        order = Order(site, inputs, plant, run_end(inputs, hours), speed, 0, out)
        out.mkdir(parents=True, exist_ok=True)
        super().__init__(order, lambda step: print(step, file=sys.stderr), lambda _: None)
        self.latest: dict[str, Any] = {}
        """The last body on each topic."""
        self.listeners: defaultdict[str, list[Callable[[float, Any], object]]] = defaultdict(list)
        """By topic; they get the monotonic time of receipt, and the body."""

    async def script(self) -> None:
        raise NotImplementedError

    def run(self) -> None:
        self._is_done = False
        self.play()
        if not self._is_done:
            raise RuntimeError(self.failure or "The run ended before its script did.")

    @property
    def paced(self) -> PacedPlant:
        assert self._paced is not None
        return self._paced

    @property
    def clock(self) -> Clock:
        return self._clock

    def agent(self, role: str) -> psutil.Process:
        return psutil.Process(self._pids[role])

    def platform(self) -> psutil.Process:
        platform = self.agent("driver").parent()
        assert platform is not None and "volttron.server" in platform.cmdline()
        return platform

    def signal_from(self, time_s: float) -> np.ndarray:
        """The signal that is still to be replayed. What is written to it, the TSO proxy sends."""
        assert self._settings.rehearsal is not None
        rehearsal = self._settings.rehearsal
        first = int((time_s - rehearsal.pace.origin_s) // SIGNAL_STEP_S)
        return np.load(rehearsal.signal_file, mmap_mode="r+")[first:]

    def thin_signal(self, for_s: float) -> None:
        """At some hundred times real speed, the bus cannot carry every signal."""
        signal = self.signal_from(self.clock.now_s())[: max(0, int(for_s // SIGNAL_STEP_S))]
        signal[np.arange(len(signal)) % _THINNING > 0] = np.nan

    async def change_clock(self, speed: float | None = None, step_s: float = 0.0) -> Leg:
        leg = self.clock.change(speed, step_s)
        await asyncio.sleep(leg.wall_s - time.monotonic())
        return leg

    async def until(self, condition: Callable[[], object], timeout_s: float) -> bool:
        deadline_s = time.monotonic() + timeout_s
        while not condition() and time.monotonic() < deadline_s:
            await asyncio.sleep(0.05)
        return bool(condition())

    async def _direct(self, paced: PacedPlant) -> None:
        async def scripted() -> None:
            await self.until(lambda: self._announced, float("inf"))
            await self.script()
            self._is_done = True

        await first_of(super()._direct(paced), scripted())

    def _take(self, kind: str, body: Any) -> None:
        super()._take(kind, body)
        kind, heard_s, body = body if kind == "overheard" else (kind, time.monotonic(), body)
        self.latest[kind] = body
        for listener in self.listeners[kind]:
            listener(heard_s, body)

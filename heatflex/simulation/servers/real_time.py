"""A served plant played in real time, on a demand that is replayed without end."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Callable
from datetime import datetime
from importlib import import_module
from typing import Protocol

import numpy as np

from heatflex.errors import InputError
from heatflex.intervals import SAMPLE_S, day_start
from heatflex.simulation.inputs import Inputs
from heatflex.simulation.plant_with_plc import PlantWithPlc
from heatflex.simulation.plants.choice import PlantChoice
from heatflex.site import Site
from heatflex_twin.physics.plant import TICK_S

_DAY_S = 86400
_CLASSES = {"opcua": "TwinServer", "modbus": "ModbusServer", "bacnet": "BacnetServer"}


class PlantServer(Protocol):
    twin: PlantWithPlc
    port: int

    async def start(self) -> None:
        """Raises OSError if the port cannot be had. Port 0 becomes a free one."""

    async def stop(self) -> None: ...

    async def show(self) -> None:
        """Let clients see the plant as it is now."""


def server_class(protocol: str) -> Callable[[PlantWithPlc, int], PlantServer]:
    try:
        return getattr(import_module(f"{__package__}.{protocol}"), _CLASSES[protocol])
    except ImportError as error:
        cure = 'Install it: pip install "heatflex[fieldbus]"'
        raise InputError(f"--protocol {protocol} needs {error.name}. {cure}") from None


class Replay:
    """Today gets the demand of the inputs' first day. After their last whole day it repeats."""

    def __init__(self, inputs: Inputs, now_s: float, scale: float = 1.0) -> None:
        if not 0 <= scale < np.inf:
            raise InputError(f"--demand-scale {scale}: give a factor of 0 or more.")
        self._scale, self.duty = scale, inputs.duty
        index, self._inputs = inputs.demand.index, inputs
        self._first_s = inputs.day_start().timestamp()
        end_s = (index[-1] + (index[-1] - index[max(0, len(index) - 2)])).timestamp()
        self.days = max(1, int((end_s - self._first_s) // _DAY_S))
        today = datetime.fromtimestamp(now_s, inputs.zone).date()
        self._midnight_s = day_start(today, inputs.zone).timestamp()
        self.notes = inputs.check(
            datetime.fromtimestamp(self._first_s + self.days * _DAY_S, inputs.zone)
        )

    def at(self, time_s: float) -> tuple[float, float, int, float]:
        """What `PlantWithPlc.tick` takes for one tick."""
        then_s = np.array([self._first_s + (time_s - self._midnight_s) % (self.days * _DAY_S)])
        demand_kw = self._scale * float(self._inputs.demand_kw(then_s)[0])
        tapped_kw = float(self._inputs.tapped_kw(then_s)[0])
        return demand_kw, float(self._inputs.outdoor_c(then_s)[0]), 1, tapped_kw


def running_plant(site: Site, choice: PlantChoice, replay: Replay, seed: int) -> PlantWithPlc:
    """It has run until now, for long enough that every sensor has a reading."""
    now_s = time.time() // TICK_S * TICK_S
    twin = PlantWithPlc(site, choice, now_s - SAMPLE_S, seed=seed, duty=replay.duty)
    while twin.time_s < now_s:
        twin.tick(*replay.at(twin.time_s))
    return twin


async def play(server: PlantServer, replay: Replay, say: Callable[[str], None]) -> None:
    """Until cancelled. It says each time that the compressor changes hands."""
    twin, was_remote = server.twin, False
    offset_s = time.time() - time.monotonic()
    while True:
        await asyncio.sleep(twin.time_s + TICK_S - offset_s - time.monotonic())
        twin.tick(*replay.at(twin.time_s))
        await server.show()
        if twin.plc.remote_active != was_remote:
            was_remote = twin.plc.remote_active
            who = "follows the remote set point" if was_remote else "runs its thermostat"
            say(f"{time.strftime('%H:%M:%S')} The PLC {who}.")

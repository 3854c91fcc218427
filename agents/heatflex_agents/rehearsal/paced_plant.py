"""The simulated plant of `up`, played in step with the clock, and its trace."""

from __future__ import annotations

import asyncio
import math

import numpy as np
import pandas as pd

from heatflex.accounting.trace import TRACE
from heatflex.intervals import INTERVAL_S, SAMPLE_S
from heatflex.simulation.inputs import Inputs
from heatflex.simulation.plant_with_plc import PlantWithPlc
from heatflex.simulation.plants.choice import PlantChoice
from heatflex.simulation.plc import WATCHDOG_S
from heatflex.simulation.servers.opcua import TwinServer
from heatflex.site import Site
from heatflex.site.connections import tank_points
from heatflex_agents.runtime.clock import Clock
from heatflex_agents.runtime.topics import Tracking
from heatflex_twin.physics.plant import TICK_S, TRUTH

_SHORTEST_SLEEP_S = 0.01


class PacedPlant:
    def __init__(
        self,
        site: Site,
        inputs: Inputs,
        plant: PlantChoice,
        seed: int,
        clock: Clock,
        end_s: float,
    ) -> None:
        self._inputs, self._clock = inputs, clock
        self._origin_s = clock.steady_s()
        self._times_s = np.arange(self._origin_s, end_s + SAMPLE_S / 2, SAMPLE_S)
        self._demand_kw = inputs.demand_kw(self._times_s)
        self._tapped_kw = inputs.tapped_kw(self._times_s)
        self._limit_kw = inputs.grid_limits.limit_kw(self._times_s, inputs.zone)
        self._outdoor_c = inputs.outdoor_c(self._times_s)
        self.twin = PlantWithPlc(site, plant, self._origin_s, seed=seed, duty=inputs.duty)
        self.server = TwinServer(self.twin)
        self._sensors = tank_points(plant.parameters.sensors)
        self._columns = [
            "electric_kw",
            "controlled",
            "room_offset_k",
            "grid_limit_kw",
            *TRUTH,
            *self._sensors,
        ]
        self._rows = np.full((len(self._times_s), len(self._columns)), np.nan)
        self._asked = np.full((len(self._times_s), 3), np.nan)
        self._signal_is_live = bool(site.mqtt.url) and site.mqtt.rehearse
        self._count = 0
        self.twin.warm_up()

    @property
    def share_done(self) -> float:
        return self._count / len(self._times_s)

    def take_tracking(self, tracking: Tracking) -> None:
        row = int((tracking.time.timestamp() - self._origin_s) // SAMPLE_S)
        # The first message after a sample is the one that belongs to it.
        if 0 <= row < len(self._asked) and np.isnan(self._asked[row, 0]):
            signal = np.nan if tracking.signal is None else tracking.signal
            self._asked[row] = tracking.base_kw, tracking.reserve_kw * tracking.in_control, signal

    async def play(self) -> None:
        """Run to the end. Every tick is computed, but on a busy machine not every one is shown."""
        plant, clock = self.twin, self._clock
        await self._record()
        while self._count < len(self._times_s):
            wait_s = max(0.0, plant.time_s + TICK_S - clock.steady_s()) / clock.speed
            await asyncio.sleep(max(wait_s, _SHORTEST_SLEEP_S) if wait_s else 0)
            row, sample_s = self._count - 1, self._times_s[self._count]
            ticks = math.floor((min(clock.steady_s(), sample_s) - plant.time_s) / TICK_S)
            if ticks > 0:
                plant.plc.watchdog_s = clock.patience_s(WATCHDOG_S)
                plant.tick(self._demand_kw[row], self._outdoor_c[row], ticks, self._tapped_kw[row])
                await (self._record() if plant.time_s >= sample_s else self.server.show())

    def trace(self) -> pd.DataFrame:
        """The run's samples. Only base load, reserve and a broker's signal are the agents' word."""
        times_s = self._times_s[: self._count]
        trace = pd.DataFrame(self._rows[: self._count], columns=self._columns)
        # What was asked still holds while the tracker is silent.
        asked = pd.DataFrame(self._asked[: self._count, :2], columns=["base_kw", "reserve_kw"])
        interval = times_s // INTERVAL_S
        asked = asked.groupby(interval).ffill().groupby(interval).bfill().fillna(0.0)
        heard = pd.Series(self._asked[: self._count, 2]).ffill(limit=1)
        signal = heard if self._signal_is_live else self._inputs.signal(times_s)
        trace = trace.join(asked).assign(
            time_s=times_s, signal=signal, outdoor_c=self._outdoor_c[: self._count]
        )
        counted = times_s >= self._inputs.day_start().timestamp()
        return trace.reindex(columns=[*TRACE, *self._sensors])[counted]

    async def _record(self) -> None:
        if self._inputs.grid_limits.windows:  # Otherwise a client may write the point.
            self.twin.plc.grid_limit_kw = float(self._limit_kw[self._count])
        await self.server.show()
        points = self.twin.points()
        values = points | self.twin.truth()._asdict()
        values.update(controlled=points["remote_active"], room_offset_k=self.twin.offset_in_force_k)
        values["grid_limit_kw"] = min(self.twin.plc.grid_limit_kw, self.twin.plc.relayed_limit_kw)
        self._rows[self._count] = [values[name] for name in self._columns]
        self._count += 1

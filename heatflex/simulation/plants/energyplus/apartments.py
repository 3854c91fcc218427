"""The Midrise Apartment of the DOE Commercial Reference Buildings, in Chicago's typical year.

The model is by DOE, NREL, PNNL and LBNL, and is read from where EnergyPlus keeps it. It runs with
its own envelope, occupants, ventilation and thermostats. We set the apartments' heating set point,
and count the heat of their coils.
"""

from __future__ import annotations

import math
import re
from datetime import date, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heatflex.simulation.plants.energyplus.process import EnergyPlusProcess, Order
from heatflex_twin.physics.parameters import PlantParameters

STEP_S = 300.0
LONGEST_DAYS = 360
"""EnergyPlus is asked for one year, from any day."""

_COLDEST_HOUR_KW = 120.0
"""About what the apartments draw in January's coldest hour."""
_SPARE_SHARE = 0.1
_WEATHER_OUTPUTS = (
    "Site Outdoor Air Drybulb Temperature",
    "Site Direct Solar Radiation Rate per Area",
    "Site Diffuse Solar Radiation Rate per Area",
    "Site Solar Altitude Angle",
)
_REPLACED = re.compile(
    r"Output(?!Control:ReportingTol)|UtilityCost|RunPeriod|Timestep|SimulationControl|Convergence"
)
_UNITARY_ZONE, _UNITARY_COIL, _ZONE_MULTIPLIER = 10, 15, 7


class Moment(NamedTuple):
    """Means of one step."""

    heat_kw: float
    """Of the share of the building that the plant heats."""
    zones_c: NDArray[np.float64]
    outdoor_c: float
    sun_w_per_m2: float
    """On a level surface."""


def heated_share(plant: PlantParameters) -> float:
    """The building is scaled so that the heat pump carries its coldest hour."""
    return (1 - _SPARE_SHARE) * plant.cop * plant.max_speed_kw / _COLDEST_HOUR_KW


class Apartments:
    """It begins at midnight of `first_day`. Only month, day and weekday count."""

    def __init__(self, plant: PlantParameters, first_day: date, step_s: float = STEP_S) -> None:
        from pyenergyplus.dataset import ref_models, weather_files

        objects = _objects(Path(ref_models["midrise_apartment"]))
        coils = {
            fields[_UNITARY_ZONE]: fields[_UNITARY_COIL]
            for fields in objects
            if fields[0] == "AirLoopHVAC:UnitaryHeatCool" and "Apartment" in fields[_UNITARY_ZONE]
        }
        floors = {f[1]: float(f[_ZONE_MULTIPLIER]) for f in objects if f[0] == "Zone"}
        self.zones = list(coils)
        self.weights = np.array([floors[zone] for zone in coils])
        """How many apartments each zone stands for."""
        self._share = heated_share(plant)
        kept = [",".join(fields) for fields in objects if not _REPLACED.match(fields[0])]
        order = Order(
            model=";\n".join([*kept, *_run_settings(first_day, step_s), ""]),
            inputs=[("Zone Temperature Control", "Heating Setpoint", zone) for zone in coils],
            outputs=[
                *((name, "Environment") for name in _WEATHER_OUTPUTS),
                *(("Zone Air Temperature", zone) for zone in coils),
                *(("Heating Coil Heating Rate", coil) for coil in coils.values()),
            ],
            first_input=plant.set_point_c,
            weather=weather_files["usa_il_chicago"],
        )
        self._process = EnergyPlusProcess(order)
        self.first = self._moment(self._process.first_outputs)

    def step(self, set_point_c: float) -> Moment:
        return self._moment(self._process.step([set_point_c] * len(self.zones)))

    def close(self) -> None:
        self._process.close()

    def _moment(self, outputs: tuple[float, ...]) -> Moment:
        outdoor_c, direct, diffuse, altitude, *by_zone = outputs
        zones_c, coils_w = np.reshape(by_zone, (2, -1))
        sun_w_per_m2 = diffuse + direct * max(0.0, math.sin(math.radians(altitude)))
        return Moment(self._share * float(coils_w.sum()) / 1000, zones_c, outdoor_c, sun_w_per_m2)


def _objects(path: Path) -> list[list[str]]:
    text = re.sub("!.*", "", path.read_text(encoding="latin-1"))
    return [[f.strip() for f in part.split(",")] for part in text.split(";") if part.strip()]


def _run_settings(first_day: date, step_s: float) -> list[str]:
    weekday = ["Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"][
        first_day.weekday()
    ]
    # The weather file has no 29 February.
    first = date(2001, first_day.month, 1) + timedelta(days=first_day.day - 1)
    last = first + timedelta(days=LONGEST_DAYS + 2)
    return [
        "SimulationControl,Yes,Yes,Yes,No,Yes",
        f"RunPeriod,run,{first.month},{first.day},,{last.month},{last.day},,{weekday},No,No",
        f"Timestep,{round(3600 / step_s)}",
        # No shorter steps within a step, so that a coil's last rate is the step's mean.
        "ConvergenceLimits,0,25",
    ]

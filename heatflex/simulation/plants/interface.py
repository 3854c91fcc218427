"""Commands in, sensor readings out, and the truth for counting.

Later versions may add fields with defaults at the end of each record, so use them by name.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

from heatflex_twin.physics.parameters import PlantParameters
from heatflex_twin.physics.readings import Readings


class PlantSetup(NamedTuple):
    """What a plant's factory is given. The compressor is off, and free to start."""

    parameters: PlantParameters
    """The site's nameplate or its calibration, to be used as far as the plant likes."""
    time_s: float
    """Unix time."""
    tank_c: float
    seed: int
    utc_offset_s: float = 0.0
    """Of the site's clock, without summer time."""


class Commands(NamedTuple):
    speed_pct: float
    """0 for off."""
    hot_water: bool = False
    """Whether the heat goes to the hot-water cylinder in place of the tank."""
    room_offset_k: float = 0.0
    """What the room control is to add to its set point."""
    backup_kw: float = 0.0
    """The heat that a second source is to give."""


class Surroundings(NamedTuple):
    demand_kw: float
    """The heat that the building asks for."""
    outdoor_c: float
    """NaN if the inputs have none."""
    hot_water_kw: float = 0.0
    """The heat that is tapped from the cylinder."""
    needed_c: float = math.nan
    """The supply that the building needs under its heating curve; NaN without one."""


class Sensors(NamedTuple):
    """All that the controllers get to see. A sensor that has failed reads NaN."""

    electric_kw: float
    speed_pct: float
    """0 while the compressor stands."""
    tank_c: Sequence[float]
    """`parameters.sensors` of them, evenly spaced, from the top."""
    demand_kw: float
    """The building's heat meter."""
    heat_kw: float = math.nan
    """The heat pump's heat meter."""
    outdoor_c: float = math.nan
    busy: bool = False
    """Whether the unit follows a sequence of its own, such as a defrost."""
    hot_water_c: float = math.nan
    room_c: Sequence[float] = ()
    """Only for a site with `[building]`: `parameters.room_sensors` of them."""
    sun_w_per_m2: float = math.nan
    backup_kw: float = 0.0
    """The heat that a second source gives. An electric one is in `electric_kw` too."""


READ_BY_THE_TWIN = tuple(name for name in Sensors._fields if name in Readings._fields)


class Truth(NamedTuple):
    """What results are counted from. Energies and starts are sums since the plant was made."""

    electric_kwh: float
    heat_kwh: float
    demand_kwh: float
    served_kwh: float
    starts: float
    running: bool
    tank_c: float
    """The mean."""
    supply_c: float
    """Of the water that reaches the building."""
    lost_kwh: float = 0.0
    travel_pct: float = 0.0
    """The sum of all changes of speed."""
    hot_water_c: float = math.nan
    hot_water_kwh: float = math.nan
    """Both only for a site with `[hot_water]`: its cylinder, and the heat tapped from it."""
    room_c: float = math.nan
    """The rooms' mean. It and the rest are only for a site with `[building]`."""
    worst_room_c: float = math.nan
    """The room that is furthest from the set point; NaN stands for `room_c`."""
    asked_kwh: float = math.nan
    """The heat that the room control asked for, offset and all; NaN stands for `demand_kwh`."""
    building_kwh: float = math.nan
    """The heat stored in the building, from any fixed level; NaN if that is unknown."""
    backup_kwh: float = math.nan
    """Only for a site with `[backup]`: the second source's heat, which is not in `heat_kwh`."""
    compressors: float = 0
    """With `heat_pump.stages_kw`, a bit for each that runs: 5 for the first and the third."""


class PlantModel(Protocol):
    """If it has a method `close`, that is called when the run ends."""

    def step(self, commands: Commands, surroundings: Surroundings, duration_s: float) -> None:
        """Advance by half a second, or a multiple of that."""

    def read(self) -> Sensors: ...

    def truth(self) -> Truth: ...


PlantFactory = Callable[[PlantSetup], PlantModel]

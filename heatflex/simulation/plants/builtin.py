"""heatflex's own plant behind the interface."""

from __future__ import annotations

from heatflex.intervals import SAMPLE_S
from heatflex.simulation.plants.interface import (
    READ_BY_THE_TWIN,
    Commands,
    PlantSetup,
    Sensors,
    Surroundings,
    Truth,
)
from heatflex.site.cooling import mirrored_c
from heatflex_twin.physics.parameters import PlantParameters
from heatflex_twin.physics.plant import Plant, metered_kw, sensed_hot_water_c, set_backup


class BuiltinPlant:
    """Power and speed are read at once; heat meters and temperatures are renewed every 10 s."""

    def __init__(self, setup: PlantSetup, steps_per_tick: int = 1) -> None:
        self.physics = Plant(
            setup.parameters, setup.time_s, setup.tank_c, setup.seed, steps_per_tick
        )
        self._sensors: Sensors | None = None
        self._slot = 0.0

    def step(self, commands: Commands, surroundings: Surroundings, duration_s: float) -> None:
        demand_kw, outdoor_c, tapped_kw, needed_c = surroundings
        charges = commands.hot_water
        if self.physics.parameters.room_sensors:
            self.physics.set_room_offset(commands.room_offset_k)
        if self.physics.parameters.backup_heat_kw:
            set_backup(self.physics.parameters, self.physics.memory, commands.backup_kw)
        self.physics.step(
            commands.speed_pct, demand_kw, outdoor_c, duration_s, charges, tapped_kw, needed_c
        )

    def read(self) -> Sensors:
        physics = self.physics
        slot, since_s = divmod(physics.time_s, SAMPLE_S)
        busy = bool(physics.memory.pump["defrost_s"][0])
        backup_kw = float(physics.memory.state["backup_kw"][0])
        if self._sensors is not None and since_s and slot == self._slot:
            return self._sensors._replace(
                electric_kw=float(metered_kw(physics.parameters, physics.memory, physics.noise)),
                speed_pct=float(physics.memory.pump["speed_pct"][0]),
                busy=busy,
                backup_kw=backup_kw,
            )
        sample = physics.read()
        values = {name: getattr(sample, name)[0].tolist() for name in READ_BY_THE_TWIN}
        values["backup_kw"] = backup_kw
        cylinder_c = sensed_hot_water_c(physics.parameters, physics.memory, physics.noise)
        self._slot, self._sensors = (
            slot,
            Sensors(
                **values, busy=busy, hot_water_c=float(cylinder_c), room_c=physics.read_rooms()
            ),
        )
        return self._sensors

    def reverse(self, parameters: PlantParameters) -> None:
        """Go on in the other duty, whose mirror shows the same water the other way up."""
        physics, self._sensors = self.physics, None
        physics.parameters, state = parameters, physics.memory.state[0]
        physics.memory.layers_c[:] = mirrored_c(physics.memory.layers_c[::-1])
        state.air_k, state.mass_k = -state.air_k, -state.mass_k
        state.outdoor_c = mirrored_c(state.outdoor_c)

    def truth(self) -> Truth:
        true = self.physics.truth()
        running = bool(true.pop("running"))
        return Truth(running=running, **true)

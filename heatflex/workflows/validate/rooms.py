"""The building in a trial: one that is unlike its site file, and one that a candidate brings."""

from __future__ import annotations

from dataclasses import replace

from heatflex.site import Site
from heatflex.twin import load_plant
from heatflex.workflows.validate.trial import Trial
from heatflex_twin.physics.parameters import PlantParameters

_FIELDS = (
    *("heat_loss_kw_per_k", "time_constant_h", "building_share"),
    *("set_point_c", "emitter_kw", "room_sensors"),
)
_LIGHTER_SHARE = 0.5


def with_rooms(trial: Trial, candidate: Site) -> Trial:
    """Where only the candidate has `[building]`, both sides get that building and its band."""
    if candidate.building.is_used and not trial.site.building.is_used:
        yardstick = trial.site.model_copy(update={"building": candidate.building})
        housed = load_plant(yardstick.in_duty(trial.inputs.duty), trial.twin_file)
        scenarios = (replace(own, plant=_housed(own.plant, housed)) for own in trial.scenarios)
        trial = replace(trial, scenarios=tuple(scenarios), yardstick=yardstick)
    usual = trial.scenarios[0]
    if not usual.plant.room_sensors:
        return trial
    plant = usual.plant._replace(time_constant_h=_LIGHTER_SHARE * usual.plant.time_constant_h)
    lighter = replace(usual, name="lighter building", plant=plant, is_stress=True)
    return replace(trial, scenarios=(*trial.scenarios, lighter))


def _housed(plant: PlantParameters, housed: PlantParameters) -> PlantParameters:
    return plant._replace(**{name: getattr(housed, name) for name in _FIELDS})

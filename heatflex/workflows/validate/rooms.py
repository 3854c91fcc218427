"""The building in a trial: one that is unlike its site file, and one that a candidate brings."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from heatflex.site import Site
from heatflex.twin import load_plant
from heatflex.twin.building import starting_belief
from heatflex.twin.file import read_twin_file
from heatflex.workflows.validate.trial import Scenario, Trial
from heatflex_twin.estimation.building.model import ThermalBelief
from heatflex_twin.physics.parameters import PlantParameters

_FIELDS = (
    *("heat_loss_kw_per_k", "time_constant_h", "building_share"),
    *("set_point_c", "emitter_kw", "room_sensors"),
)
_LIGHTER_SHARE = 0.5
_FARTHEST_SIGMAS = 2.0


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
    stored = read_twin_file(trial.twin_file) if trial.twin_file else None
    belief = starting_belief(trial.yardstick or trial.site, stored)
    others = (own if own.is_stress else _drawn(own, belief) for own in trial.scenarios[1:])
    return replace(trial, scenarios=(usual, *others, lighter))


def _drawn(scenario: Scenario, belief: ThermalBelief) -> Scenario:
    """The simulated building's coupling follows its heat loss, so it needs no draw of its own."""
    sigmas = np.random.default_rng([scenario.seed, 4]).standard_normal(len(belief.stds))
    loss, _, time_constant = np.exp(belief.stds * sigmas.clip(-_FARTHEST_SIGMAS, _FARTHEST_SIGMAS))
    plant = scenario.plant._replace(
        heat_loss_kw_per_k=float(loss) * scenario.plant.heat_loss_kw_per_k,
        time_constant_h=float(time_constant) * scenario.plant.time_constant_h,
    )
    return replace(scenario, plant=plant)


def _housed(plant: PlantParameters, housed: PlantParameters) -> PlantParameters:
    return plant._replace(**{name: getattr(housed, name) for name in _FIELDS})

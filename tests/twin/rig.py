"""Simulated plants under a simple controller, whose truth the twin does not know."""

from __future__ import annotations

import numpy as np
import pandas as pd

from heatflex.site import Site
from heatflex_twin.compiled import compiled
from heatflex_twin.physics import plant as physics
from heatflex_twin.physics.parameters import PlantParameters
from heatflex_twin.physics.readings import Readings

START_S = 1_700_006_400.0
DAY_S = 86_400
AIR = Site(heat_pump={"source": "air"})


def other_structure(plant: PlantParameters, seed: int = 0) -> PlantParameters:
    """More layers than sensors, another lift and heat lag, a Carnot law and a bent power map."""
    random = np.random.default_rng([seed, 3])
    return plant._replace(
        layers=int(random.integers(10, 31)),
        lift_k=random.uniform(4, 9),
        heat_lag_s=random.uniform(30, 110),
        carnot=True,
        power_bow_kw=random.uniform(-0.06, 0.06) * (plant.max_speed_kw - plant.min_speed_kw),
    )


def off_nameplate(plant: PlantParameters, random: np.random.Generator) -> PlantParameters:
    """A plant whose COP is 20 % off, up or down, and whose other parameters are up to as far."""

    def off(share=0.2):
        return random.uniform(1 - share, 1 + share)

    power = off(0.1)
    return plant._replace(
        cop=plant.cop * random.choice([0.8, 1.2]),
        cop_loss_per_k=plant.cop_loss_per_k * off(),
        cop_loss_per_kw=plant.cop_loss_per_kw * off(),
        cop_gain_per_source_k=plant.cop_gain_per_source_k * off(),
        loss_w_per_k=plant.loss_w_per_k * random.lognormal(0, 0.7),
        min_speed_kw=plant.min_speed_kw * power,
        max_speed_kw=plant.max_speed_kw * power * off(0.05),
        power_lag_s=plant.power_lag_s * off(),
        ramp_pct_per_s=plant.ramp_pct_per_s * off(),
    )


@compiled(*physics.KERNEL_MODULES)
def _play(plant, memory, noise, control, demand_kw, outdoor_c, ticks, readings, true_c, bottom_c):
    """A thermostat with minimum times, whose speed wanders as if it followed a signal."""
    for row in range(len(demand_kw)):
        for tick in range(ticks):
            if tick % 4 == 0:
                on, since_s, level, wander = control
                mean_c = memory.layers_c.mean()
                if since_s >= 900 and (mean_c > 36 if on else mean_c < 30):
                    on, since_s = 1 - on, 0.0
                if noise.random() < 2 / 900:
                    level = noise.uniform(24, 46)
                wander += -wander / 60 + noise.standard_normal()
                control[0], control[1], control[2], control[3] = on, since_s + 2, level, wander
            command = control[0] * min(max(np.rint(control[2] + control[3]), 20), 50)
            physics.tick(plant, memory, command, demand_kw[row], outdoor_c[row])
        physics.read_sensors(plant, memory, noise, readings, row)
        true_c[row], bottom_c[row] = memory.layers_c.mean(), memory.layers_c[-1]


class Rig:
    """Change `parameters` between calls of `run` to change the plant."""

    def __init__(self, parameters, seed=0, step_s=10.0, load=0.55, outdoor_c=2.0):
        self.parameters, self.step_s, self.load, self.outdoor_c = (
            parameters,
            step_s,
            load,
            outdoor_c,
        )
        self.plant = physics.Plant(parameters, START_S, seed=seed)
        self.rated_kw = parameters.cop * parameters.cop_reference_kw
        self.phases = np.random.default_rng([seed, 1]).uniform(0, 2 * np.pi, 4)
        self.control = np.array([0.0, 900.0, 35.0, 0.0])
        self.true_c = self.bottom_c = np.empty(0)

    def run(self, hours):
        """The readings of the next hours. `true_c` then holds the true mean tank temperatures."""
        rows = round(hours * 3600 / self.step_s)
        days = (self.plant.time_s + self.step_s * np.arange(rows) - START_S) / DAY_S
        waves = np.sin(2 * np.pi * days[:, None] / [1, 0.23, 0.037, 6.3] + self.phases)
        demand_kw = self.load * self.rated_kw * (1 + waves @ [0.25, 0.12, 0.08, 0.1])
        outdoor_c = self.outdoor_c - waves @ [4, 0.5, 0, 4]
        readings = Readings.blank(rows, self.parameters.sensors)
        self.true_c, self.bottom_c = truth = np.empty((2, rows))
        ticks = round(self.step_s / physics.TICK_S)
        plant = self.plant
        inputs = self.control, demand_kw, outdoor_c, ticks
        _play(self.parameters, plant.memory, plant.noise, *inputs, readings, *truth)
        return readings


def rows_of(readings, rows):
    return Readings._make(column[rows] for column in readings)


def without(readings, *names):
    return readings._replace(**{name: getattr(readings, name) * np.nan for name in names})


def as_log(readings, minutes=1, means=False, optional=()):
    """A plant log: samples, or means that are stamped with their interval's start."""
    index = pd.to_datetime(readings.time_s, unit="s", utc=True).rename("timestamp")
    columns = {name: getattr(readings, name) for name in ("electric_kw", "demand_kw", *optional)}
    columns |= {f"tank_{n}_c": values for n, values in enumerate(readings.tank_c.T, start=1)}
    steps = pd.DataFrame(columns, index).iloc[-1 + round(900 / (index[1] - index[0]).seconds) :]
    steps = steps.resample(f"{minutes}min")
    return steps.mean() if means else steps.first()

"""Runs whose room offsets a test dictates, whatever the planner would choose."""

from datetime import timedelta

import numpy as np
import pandas as pd

from heatflex.accounting.trace import TRACE
from heatflex.simulation.loop import Listener, Simulation
from heatflex.simulation.plants.choice import PlantChoice
from heatflex.site import change_site
from tests.simulation.runs import ADAPTIVE, steady_inputs

SITE = change_site(ADAPTIVE, {"building.heat_loss_kw_per_k": 1.9})


class Dictated(Simulation, Listener):
    def __init__(self, offset_at, site=SITE, model="builtin", demand_kw=25.0, conditions=()):
        choice = PlantChoice(site.nameplate(), model, conditions)
        super().__init__(site, steady_inputs(site, demand_kw), choice, listener=self)
        self.offset_at, self.parts = offset_at, []

    def take_plan(self, plan):
        hour = (plan.start - self.inputs.day_start()) / timedelta(hours=1)
        offsets = tuple(self.offset_at(hour + index / 4) for index in range(len(plan.on)))
        super().take_plan(plan.model_copy(update={"room_offset_k": offsets}))

    def played(self, readings, trace):
        self.parts.append(trace[:, : len(TRACE)].copy())

    def play(self, hours):
        self.results = self.run(self.inputs.day_start() + timedelta(hours=hours))
        trace = pd.DataFrame(np.concatenate(self.parts), columns=list(TRACE))
        return trace.set_index((trace["time_s"] - self.inputs.day_start().timestamp()) / 3600)

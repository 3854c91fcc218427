"""The driver's interlock on a simulated unit's own points, without bus or sockets."""

import math

from heatflex.safety.interlock import Interlock, InterlockState, Switching
from heatflex.safety.sample import BAD, GOOD
from heatflex.simulation.plant_with_plc import PlantWithPlc
from heatflex.site import change_site, load_site
from heatflex.site.connections import point_names

STEP_S = 4


def site_with(stages_kw=(), command="speed", **tables):
    keys = {"heat_pump.stages_kw": stages_kw, "heat_pump.command": command}
    keys |= {f"{table}.{name}": own[name] for table, own in tables.items() for name in own}
    return change_site(load_site(), keys)


class Rig:
    """It is the link and the clock too."""

    epoch = "boot"

    def __init__(self, site, tank_c=33.0, plant=None, unmapped=()):
        self.site, self.unit = site, PlantWithPlc(site, plant, tank_c=tank_c)
        self.names = set(point_names(site.tank.sensors, site.extra_points)).difference(unmapped)
        self.writes = []
        rested = Switching(running=False, edge_s=-1e6)
        self.restart(InterlockState(mode="active", switching=rested, epoch=self.epoch))

    def restart(self, state):
        self.interlock = Interlock(self.site, self, self, state)

    def ask(self, speed_pct, seconds=STEP_S, demand_kw=28.0):
        """The unit's points after `seconds` of this request."""
        for _ in range(seconds // STEP_S):
            self.interlock.read()
            self.interlock.request(speed_pct)
            self.interlock.act(beat=True)
            self.unit.tick(demand_kw, 7.0, ticks=2 * STEP_S)
        return self.unit.points()

    def read(self):
        points = self.unit.points()
        return {n: (points[n], BAD if math.isnan(points[n]) else GOOD) for n in self.names}

    def write(self, values):
        for name, value in values.items():
            assert name in self.names
            self.unit.write(name, value)
            self.writes.append((name, value))

    def relinquish(self, names):
        pass

    def now_s(self):
        return self.unit.time_s

    steady_s = now_s

    def patience_s(self, timeout_s):
        return timeout_s

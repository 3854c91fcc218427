"""Learning how a unit's own controller answers, under a power limit or SG Ready.

Temperatures are kept as shares of the band, so that what is learnt moves with a heating curve.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from heatflex.equipment import commands
from heatflex.equipment.band import lower_limit_c
from heatflex.equipment.commands import NORMAL, RAISED, OwnController
from heatflex.equipment.unit_points import speed_by_meter_pct
from heatflex.site import Site
from heatflex.site.plant import HeatPump
from heatflex_twin.physics.readings import Readings

_STEP_S, _LONGEST_STEP_S = 60.0, 330.0
# Long enough for a slow ramp, and for a late start.
_SETTLING_S = 270.0
_END_SHARE = 0.05
_KEPT_SHARE = 0.998
_NARROWEST_SHARE = 0.02
_NOTABLE_K = 1.0


@dataclass
class OwnControllerFit:
    on: float | None = None
    off: float | None = None
    """None until the unit has contradicted the site's thermostat."""
    products: list[list[float]] = field(default_factory=lambda: np.zeros((3, 4)).tolist())
    """The normal equations of: tank = full load + (1 - load) * span + raised * raise."""
    seen_s: float = -math.inf
    running: bool = False
    switched_s: float = -math.inf
    state: int = commands.BLOCKED
    state_s: float = -math.inf

    def learn(self, site: Site, rows: Readings) -> None:
        """A row without a command is one in which the unit was left to itself."""
        min_c = lower_limit_c(site, rows.outdoor_c)
        shares = (rows.tank_c.mean(axis=1) - min_c) / (site.tank.max_c - min_c)
        columns = np.column_stack([rows.time_s, shares, rows.speed_pct, rows.command_pct])
        for time_s, tank, speed_pct, command_pct in columns.tolist():
            if not (0 <= time_s - self.seen_s < _STEP_S or math.isnan(tank + speed_pct)):
                self._learn_row(site, time_s, tank, speed_pct, command_pct)

    def found(self, site: Site, outdoor_c: float) -> OwnController:
        min_c = float(lower_limit_c(site, outdoor_c))
        band_k, shares = site.tank.max_c - min_c, self._shares(site)
        found = OwnController._make(min_c + share * band_k for share in shares)
        return found._replace(raise_k=shares.raise_k * band_k)

    def _shares(self, site: Site) -> OwnController:
        tank, assumed = site.tank, commands.own_controller(site)
        band_k = tank.max_c - tank.min_c
        on, off, full, least = ((point_c - tank.min_c) / band_k for point_c in assumed[:4])
        # What was assumed counts as much as a single reading.
        products, prior = np.array(self.products), [full, least - full, assumed.raise_k / band_k]
        full, span, raised = np.linalg.solve(products[:, :3] + np.eye(3), products[:, 3] + prior)
        on, off = on if self.on is None else self.on, off if self.off is None else self.off
        least = full + max(span, _NARROWEST_SHARE)
        return OwnController(on, max(off, on + _NARROWEST_SHARE), full, least, max(0.0, raised))

    def _learn_row(
        self, site: Site, time_s: float, tank: float, speed_pct: float, command_pct: float
    ) -> None:
        pump, running, state = site.heat_pump, speed_pct > 0, _state(site.heat_pump, command_pct)
        if not 0 < time_s - self.seen_s <= _LONGEST_STEP_S:
            self.running, self.switched_s, self.state_s = running, time_s, time_s
        was_left_alone = self.state in (NORMAL, RAISED) and state == self.state
        self.state_s = self.state_s if state == self.state else time_s
        since_s, has_switched = time_s - self.switched_s, running != self.running
        self.seen_s, self.running, self.state = time_s, running, state
        self.switched_s = time_s if has_switched else self.switched_s
        if not was_left_alone or time_s - self.state_s < _SETTLING_S:
            return
        known = self._shares(site)
        felt = tank - known.raise_k * (state == RAISED)
        was_running = running != has_switched
        was_free = since_s > (pump.min_on_s if was_running else pump.min_off_s) + _SETTLING_S
        # A switch shows where its point lies, or a bound if a minimum time has put it off.
        if was_running and has_switched:
            self.off = felt if was_free else min(known.off_c, felt)
        elif has_switched:
            self.on = felt if was_free and felt > 0 else max(known.on_c, felt)
        elif was_free and running and felt > known.off_c:
            self.off = felt
        elif was_free and not running and 0 < felt < known.on_c:
            self.on = felt
        if running and was_running and since_s > pump.start_hold_s + _SETTLING_S:
            self._learn_load(pump, known, tank, felt, (speed_pct, command_pct))

    def _learn_load(
        self,
        pump: HeatPump,
        known: OwnController,
        tank: float,
        felt: float,
        speeds_pct: tuple[float, float],
    ) -> None:
        """At a limit of its speed it might want to go further, so only a surprise counts."""
        if pump.stages_kw:
            return
        span_pct = pump.max_speed_pct - pump.min_speed_pct
        load, limit = ((pct - pump.min_speed_pct) / span_pct for pct in speeds_pct)
        limit = limit if pump.command == "power_limit" and limit < 1 else 1.0
        expected = (known.least_load_c - felt) / (known.least_load_c - known.full_load_c)
        at_top, at_bottom = load > limit - _END_SHARE, load < _END_SHARE
        if (at_top and (expected >= load or at_bottom)) or (at_bottom and expected <= load):
            return
        terms = np.array([1.0, 1 - load, float(self.state == RAISED)])
        products = _KEPT_SHARE * np.array(self.products) + np.outer(terms, [*terms, tank])
        self.products = products.tolist()


def unlike_the_thermostat(site: Site, rows: Readings) -> list[str]:
    """A warning if a log of the unit left to itself shows other points than the site's."""
    fit, pump = OwnControllerFit(), site.heat_pump
    by_meter = [speed_by_meter_pct(pump, kw) for kw in rows.electric_kw.tolist()]
    fit.learn(site, rows._replace(speed_pct=np.array(by_meter)))
    found, stated = fit.found(site, math.nan), commands.own_controller(site)
    if site.heating_curve.outdoor_c or np.allclose(found[:2], stated[:2], 0, _NOTABLE_K):
        return []
    return [
        f"Left to itself the unit starts at about {found.on_c:.0f} °C and stops at about "
        f"{found.off_c:.0f} °C. Give these as thermostat.on_c and thermostat.off_c, or set the "
        f"unit to {stated.on_c:g} and {stated.off_c:g} °C."
    ]


def _state(pump: HeatPump, command_pct: float) -> int:
    if math.isnan(command_pct):
        return NORMAL
    if pump.command == "sg_ready":
        return commands.sg_state(pump, command_pct)
    return NORMAL if command_pct > 0 else commands.BLOCKED

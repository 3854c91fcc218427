"""Sensors that the plant calls good, but that have stopped measuring.

A coarse sensor may rest for hours, so resting alone proves nothing: each rule needs a witness.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Mapping
from itertools import pairwise
from statistics import median

from heatflex.equipment.backup import compressor_kw
from heatflex.safety.limits import limits_of
from heatflex.safety.permission import power_fits_speed
from heatflex.site import Site
from heatflex.site.connections import BACKUP, ROOM_OFFSET, room_points, tank_points

_REST_S = 120.0
_DISAGREEMENT_S = 60.0
_KEPT_CHANGES = 20
_NEIGHBOURS_TRAVEL_K = 4.0
_BALANCE_TRAVEL_K = 2.0
_UNSEEN_OFFSET_KH = 3.0
"""An offset that has moved by 1 K for 3 h shows on any room sensor."""


class _Trail:
    """A point's last changes, and what the plant was like at the latest."""

    def __init__(self) -> None:
        self.changes: deque[tuple[float, float]] = deque(maxlen=_KEPT_CHANGES)
        self.then: Mapping[str, float] = {}

    def rest_s(self, time_s: float, name: str, values: Mapping[str, float]) -> float:
        if not self.changes or self.changes[-1][1] != values[name]:
            self.changes.append((time_s, values[name]))
            self.then = values
        return time_s - self.changes[-1][0]

    def was_noisy(self, rest_s: float) -> bool:
        """Whether it went up and down over many values, and never paused nearly as long."""
        if len(self.changes) < _KEPT_CHANGES:
            return False
        times_s, values = zip(*self.changes, strict=True)
        rises = [after > before for before, after in pairwise(values)]
        turns = sum(before != after for before, after in pairwise(rises))
        is_quick = times_s[-1] - times_s[0] <= _KEPT_CHANGES * rest_s / 6
        return is_quick and turns >= len(values) / 3 and len(set(values)) >= 0.75 * len(values)


class StuckWatch:
    def __init__(self, site: Site) -> None:
        self._pump, self._tank = site.heat_pump, tank_points(site.tank.sensors)
        self._limits = limits_of(site)
        self._trails = {name: _Trail() for name in ("electric_kw", "heat_kw", "demand_kw")}
        self._trails.update({name: _Trail() for name in self._tank})
        rooms = room_points(site.building.sensors) if site.building.is_used else []
        self._trails.update({name: _Trail() for name in rooms})
        self._unseen_kh = dict.fromkeys(rooms, 0.0)
        self._stuck: set[str] = set()
        self._agreed_s = self._time_s = math.inf
        self._unseen_k = 0.0

    def check(self, time_s: float, values: Mapping[str, float], allowance: float = 1.0) -> set[str]:
        """Those of the good `values` that are stuck. `allowance` stretches every wait."""
        values, longest_s = dict(values), _REST_S * allowance
        rests_s = {
            name: trail.rest_s(time_s, name, values)
            for name, trail in self._trails.items()
            if name in values
        }
        deaf_rooms = self._rooms_that_ignore_the_offset(time_s, values, rests_s)
        tank_is_stuck = self._tank_ignores_its_balance(time_s, values, rests_s)
        for name, rest_s in rests_s.items():
            if not rest_s:
                self._stuck.discard(name)
            # A meter at zero is idle.
            elif rest_s > longest_s and values[name] and name not in self._stuck:
                is_dead = name in deaf_rooms or self._trails[name].was_noisy(longest_s)
                if is_dead or (name in self._tank and (tank_is_stuck or self._lags(name, values))):
                    self._stuck.add(name)
        stuck = self._stuck.intersection(values)
        electric_kw, speed_pct = (
            values.get(name, math.nan) for name in ("electric_kw", "speed_pct")
        )
        electric_kw = compressor_kw(self._limits.backup, electric_kw, values.get(BACKUP, math.nan))
        agree = power_fits_speed(self._limits, electric_kw, speed_pct)
        self._agreed_s = time_s if agree else min(self._agreed_s, time_s)
        if time_s - self._agreed_s > _DISAGREEMENT_S * allowance + 3 * self._pump.power_lag_s:
            stuck |= {"speed_pct", "electric_kw"}
        return stuck

    def _lags(self, name: str, values: Mapping[str, float]) -> bool:
        """Whether the other tank sensors have gone a long way without this one."""
        then = self._trails[name].then
        others = [other for other in self._tank if other != name and other in then.keys() & values]
        moves_k = [abs(values[other] - then[other]) for other in others]
        return len(moves_k) >= 2 and median(moves_k) > _NEIGHBOURS_TRAVEL_K

    def _rooms_that_ignore_the_offset(
        self, time_s: float, values: Mapping[str, float], rests_s: Mapping[str, float]
    ) -> set[str]:
        step_h = min(_REST_S, max(0.0, time_s - self._time_s)) / 3600
        for name in self._unseen_kh.keys() & rests_s.keys():
            then_k = self._trails[name].then.get(ROOM_OFFSET, 0.0)
            moved_kh = abs(values.get(ROOM_OFFSET, then_k) - then_k) * step_h
            self._unseen_kh[name] = self._unseen_kh[name] + moved_kh if rests_s[name] else 0.0
        return {name for name, kh in self._unseen_kh.items() if kh > _UNSEEN_OFFSET_KH}

    def _tank_ignores_its_balance(
        self, time_s: float, values: Mapping[str, float], rests_s: Mapping[str, float]
    ) -> bool:
        """Whether heat has come or gone without any tank sensor noticing."""
        step_s, self._time_s = min(_REST_S, max(0.0, time_s - self._time_s)), time_s
        if any(rests_s.get(name) == 0 for name in self._tank):
            self._unseen_k = 0.0
        elif "heat_kw" in values and "demand_kw" in values:
            net_kw = values["heat_kw"] + values.get(BACKUP, 0.0) - values["demand_kw"]
            self._unseen_k += net_kw * step_s / self._limits.capacity_kj_per_k
        return abs(self._unseen_k) > _BALANCE_TRAVEL_K

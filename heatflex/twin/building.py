"""What the controllers believe about the building of a site with `[building]`."""

from __future__ import annotations

import math
from datetime import datetime
from functools import lru_cache
from typing import Any

import numpy as np

from heatflex.equipment.band import lower_limit_c
from heatflex.intervals import INTERVAL_S
from heatflex.messages import BuildingState
from heatflex.site import Site
from heatflex.site.calendar import Calendar
from heatflex.twin.file import TwinFile
from heatflex.twin.habits import Activity
from heatflex.twin.report import Estimate
from heatflex_twin.estimation import as_json
from heatflex_twin.estimation.building.learner import KNOWN_DOUBT_SHARE, BuildingLearner
from heatflex_twin.estimation.building.model import LOG_NAMES, ThermalBelief
from heatflex_twin.estimation.estimate import Z_90
from heatflex_twin.physics.readings import Readings

NO_ROOM_READING = "The twin has no room temperature, so no heat is stored in the building."
NOT_LEARNT = (
    "The building is not learnt yet, since rooms at their set point tell nothing of it. heatflex "
    "shifts cautiously until its offsets have shown how much heat they move."
)
ROOMS_LAG = (
    "The rooms follow the offset late or in part, so heatflex shifts cautiously. Check that "
    "room_offset_k reaches the room control, and that the emitters have heat to spare."
)

_ROOM_READING_LIFE_S = INTERVAL_S
# A building changes with its use, so even the best calibration leaves the live twin this free.
_LEAST_STORED_STD = 0.15
# Rooms that were cold for days, as after a fault, are not to be kept warm for as many.
_LONGEST_DEBT_H = 24.0


def starting_belief(site: Site, calibration: TwinFile | None) -> ThermalBelief:
    """Of the whole building: the calibration's values where it has them, and else the site's."""
    stored = calibration or TwinFile()
    belief = ThermalBelief.guessed(
        stored.heat_loss_kw_per_k or site.building.heat_loss_kw_per_k,
        stored.time_constant_h or site.building.time_constant_h,
    )
    for index, name in enumerate(LOG_NAMES):
        if value := getattr(stored, name):
            belief.logs[index] = math.log(value)
        if value and (known := stored.uncertainty.get(name)):
            belief.covariance[index], belief.covariance[:, index] = 0.0, 0.0
            belief.covariance[index, index] = max(known.std / value, _LEAST_STORED_STD) ** 2
    return belief


def describe(belief: ThermalBelief) -> dict[str, Estimate]:
    return {
        name: Estimate(
            value=value,
            std=value * std,
            low=value * math.exp(-Z_90 * std),
            high=value * math.exp(Z_90 * std),
        )
        for name, value, std in zip(LOG_NAMES, belief.thermal[:3], belief.stds, strict=True)
    }


def scaled(belief: ThermalBelief, share: float) -> ThermalBelief:
    """That of `share` times as much building."""
    logs = belief.logs + np.log([share, share, 1.0])
    return ThermalBelief(logs, belief.covariance, share * belief.air_kwh_per_k)


class Periods:
    """Gives a time's hour on the building's clock, plus 24 on a day off."""

    def __init__(self, site: Site) -> None:
        calendar, self._zone = Calendar(site), site.zone
        self._is_off = lru_cache(maxsize=4)(lambda day: bool(calendar.days_off([day])[0]))

    def __call__(self, time_s: float) -> int:
        local = datetime.fromtimestamp(time_s, self._zone)
        return local.hour + 24 * self._is_off(local.date())


class BuildingTwin:
    def __init__(self, site: Site, calibration: TwinFile | None) -> None:
        share = site.building.share
        self._site, self._start = site, scaled(starting_belief(site, calibration), share)
        self.learner = BuildingLearner(self._start, share, Periods(site))
        self._offset_k, self._room_seen_s = 0.0, -math.inf

    def observe(self, readings: Readings, activity: Activity | None) -> None:
        if not len(readings.time_s):
            return
        unknown = np.full(len(readings.time_s), np.nan)
        given = activity or Activity(unknown > 0, unknown)
        room_c, offset_k, sun = (
            unknown if values is None else values
            for values in (given.room_c, given.room_offset_k, given.sun_w_per_m2)
        )
        is_starved = readings.tank_c[:, 0] < lower_limit_c(self._site, readings.outdoor_c[-1])
        columns = room_c, offset_k, readings.demand_kw, is_starved, readings.outdoor_c, sun
        self.learner.observe(readings.time_s, np.column_stack(columns))
        self._offset_k = float(offset_k[-1]) if math.isfinite(offset_k[-1]) else 0.0
        self._room_seen_s = float(readings.time_s[-1]) if math.isfinite(room_c[-1]) else -math.inf
        rooms = self.learner.known.rooms
        most_kh = _LONGEST_DEBT_H * self._site.building.widest_band_k
        rooms.surplus_kh = min(max(rooms.surplus_kh, -most_kh), most_kh)

    def predict(self, start: datetime) -> tuple[BuildingState, float]:
        """The state at `start`, and the heat that the offset adds to the demand until then."""
        rooms, effect = self.learner.outlook()
        state = BuildingState(
            **self.learner.known.belief.thermal._asdict(),
            mass_k=rooms.mass_k,
            offset_k=self._offset_k,
            surplus_kh=rooms.surplus_kh,
            doubt_share=self.learner.doubt_share,
            is_seen=start.timestamp() - self._room_seen_s <= _ROOM_READING_LIFE_S + INTERVAL_S,
        )
        return state, effect.heat_kw

    def parameters(self) -> dict[str, Estimate]:
        """Of the whole building, as the site file states them."""
        return describe(scaled(self.learner.known.belief, 1 / self._site.building.share))

    def notes(self) -> tuple[str, ...]:
        if self.learner.doubt_share <= KNOWN_DOUBT_SHARE:
            return ()
        return (ROOMS_LAG if self.learner.known.lagging_share > KNOWN_DOUBT_SHARE else NOT_LEARNT,)

    def dump(self) -> dict[str, Any]:
        return {"start": self._start.logs.tolist(), "knowledge": as_json.dump(self.learner.known)}

    def load(self, stored: dict[str, Any]) -> None:
        """With other starting values, the fit begins anew from those; the rows stay."""
        known = self.learner.known
        as_json.load(known, stored["knowledge"])
        if stored["start"] != self._start.logs.tolist():
            known.prior = known.belief = self._start

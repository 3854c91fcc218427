"""Follows the building quarter-hour by quarter-hour, and fits it to the last two weeks."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heatflex_twin.estimation.building.heat_fit import Hours, fit_heat
from heatflex_twin.estimation.building.model import Array, ThermalBelief
from heatflex_twin.estimation.building.rooms import STEP_H, Effect, Quarter, Rooms

KNOWN_DOUBT_SHARE = 0.2
"""Below this, the building counts as learnt."""

_STEP_S, _STEPS_AN_HOUR = STEP_H * 3600, round(1 / STEP_H)
_KEPT_STEPS = 14 * 24 * _STEPS_AN_HOUR
_FIT_HOURS_IN_DOUBT, _FIT_HOURS = 2, 12
# What older weeks taught moves this far back to the first doubt, each time the rows are all new.
_FORGOTTEN_SHARE = 0.1
_LEAST_DOUBT_SHARE = 0.03
_LEAST_SHIFT_K = 0.05
_NOTABLE_REVISION_K = 0.01
_FOLLOWING_HOURS, _ENOUGH_CHANGES_K2, _MOSTLY_IGNORED_SHARE = 3, 10.0, 0.7

_OWN_COLUMNS = ("air_k", "mass_k", "is_clear", "period", "shifted_kw", "told_kw")
"""`mass_k` is at the row's start; `told_kw` is what `take_shifted` last gave for it."""
_ROW = np.dtype([(name, "f8") for name in (*Quarter._fields, *_OWN_COLUMNS)])
_NOTHING = Quarter(*[math.nan] * len(Quarter._fields))


class ShiftedHeat(NamedTuple):
    """What our offsets added to the demand, in the quarter-hour from `start_s`."""

    start_s: float
    heat_kw: float


def _no_rows() -> NDArray[np.void]:
    return np.array([(*_NOTHING, *[0.0] * len(_OWN_COLUMNS))] * _KEPT_STEPS, _ROW)


@dataclass
class BuildingKnowledge:
    """All that a restart must keep."""

    prior: ThermalBelief
    belief: ThermalBelief
    rooms: Rooms = field(default_factory=Rooms)
    rows: NDArray[np.void] = field(default_factory=_no_rows)
    """The quarter-hours before the open one."""
    open_step: int = -1
    sums: Array = field(default_factory=lambda: np.zeros((2, len(Quarter._fields))))
    """Of the open quarter-hour's samples: their sums, and how many there are."""
    open_told_kw: float = 0.0
    steps: int = 0
    lagging_share: float = 0.0
    """Of the heat that the offsets asked for, what the rooms did not take or give."""


class BuildingLearner:
    def __init__(
        self, start: ThermalBelief, share: float, period_at: Callable[[float], int]
    ) -> None:
        """`period_at` gives a time's local hour, plus 24 on a day off."""
        self.known = BuildingKnowledge(replace(start), replace(start))
        self._start, self._share, self._period_at = start, share, period_at
        self._judged: tuple[Array, float] | None = None

    @property
    def doubt_share(self) -> float:
        belief = self.known.belief
        if self._judged is None or self._judged[0] is not belief.covariance:
            self._judged = belief.covariance, belief.doubt_share()
        return min(1.0, math.hypot(self._judged[1], self.known.lagging_share, _LEAST_DOUBT_SHARE))

    def observe(self, time_s: Array, samples: Array) -> None:
        """`samples` has a row for each time, with the columns of `Quarter`."""
        steps, known = (time_s // _STEP_S).astype(int), self.known
        is_known = np.isfinite(samples)
        samples = np.where(is_known, samples, 0.0)
        changes = (np.flatnonzero(steps[1:] != steps[:-1]) + 1).tolist()
        for first, end in pairwise([0, *changes, len(steps)]):
            if steps[first] != known.open_step:
                self._move_to(int(steps[first]))
            known.sums += samples[first:end].sum(axis=0), is_known[first:end].sum(axis=0)

    def take_heat(self, start_s: float, end_s: float, heat_kw: float) -> None:
        """Heat that no meter gave, for the quarter-hours whose middle it covers."""
        known = self.known
        first, end = (round(s / _STEP_S) - known.open_step + _KEPT_STEPS for s in (start_s, end_s))
        covered_kw = known.rows["heat_kw"][max(first, 0) : max(end, 0)]
        covered_kw[np.isnan(covered_kw)] = heat_kw

    def outlook(self) -> tuple[Rooms, Effect]:
        """At the end of the open quarter-hour, if that goes on as it began."""
        rooms = replace(self.known.rooms)
        return rooms, self._follow(rooms, self._open_quarter())

    def take_shifted(self) -> list[ShiftedHeat]:
        """What is new since the last call, or looks different by now; the open quarter-hour too."""
        known, rows = self.known, self.known.rows
        notable_kw = _NOTABLE_REVISION_K * math.exp(known.belief.logs[1])
        changed = np.flatnonzero(np.abs(rows["shifted_kw"] - rows["told_kw"]) > notable_kw)
        rows["told_kw"][changed] = rows["shifted_kw"][changed]
        starts_s = (known.open_step - _KEPT_STEPS + changed) * _STEP_S
        taken = list(map(ShiftedHeat, starts_s.tolist(), rows["told_kw"][changed].tolist()))
        if abs((open_kw := self.outlook()[1].heat_kw) - known.open_told_kw) > notable_kw:
            known.open_told_kw = open_kw
            taken.append(ShiftedHeat(known.open_step * _STEP_S, open_kw))
        return taken

    def _open_quarter(self) -> Quarter:
        pairs = zip(*self.known.sums.tolist(), strict=True)
        return Quarter(*(total / count if count else math.nan for total, count in pairs))

    def _follow(self, rooms: Rooms, seen: Quarter) -> Effect:
        effect = rooms.follow(self.known.belief.thermal, self._share, seen)
        # No building would have given heat back.
        return effect._replace(heat_kw=seen.heat_kw) if effect.heat_kw > seen.heat_kw else effect

    def _move_to(self, step: int) -> None:
        known = self.known
        if 0 < step - known.open_step <= _KEPT_STEPS:
            while known.open_step < step:
                self._close()
            return
        # The first sample, a clock that was set back, or weeks without readings.
        known.prior, known.rows = replace(known.belief), _no_rows()
        if step > known.open_step:
            known.rooms = Rooms()
        known.sums[:], known.open_step, known.open_told_kw = 0.0, step, 0.0

    def _close(self) -> None:
        known, seen = self.known, self._open_quarter()
        mass_k, period = known.rooms.mass_k, self._period_at(known.open_step * _STEP_S)
        air_k, shifted_kw, is_clear = self._follow(known.rooms, seen)
        table = known.rows.view(np.float64).reshape(_KEPT_STEPS, -1)
        table[:-1] = table[1:]
        table[-1] = (*seen, air_k, mass_k, is_clear, period, shifted_kw, known.open_told_kw)
        known.sums[:], known.open_told_kw = 0.0, 0.0
        known.open_step, known.steps = known.open_step + 1, known.steps + 1
        if known.steps % _KEPT_STEPS == 0:
            regained = _FORGOTTEN_SHARE * (self._start.covariance - known.belief.covariance)
            known.prior = ThermalBelief(known.belief.logs, known.belief.covariance + regained)
        hour, into_hour = divmod(known.open_step, _STEPS_AN_HOUR)
        if into_hour or hour % _FIT_HOURS_IN_DOUBT or math.isnan(seen.room_c):
            return
        has_shifted = np.abs(known.rows["air_k"][-_FIT_HOURS_IN_DOUBT * _STEPS_AN_HOUR :]).max()
        is_urgent = has_shifted > _LEAST_SHIFT_K and self.doubt_share > KNOWN_DOUBT_SHARE / 2
        if hour % _FIT_HOURS == 0 or (is_urgent and known.steps < _KEPT_STEPS):
            self._refit()

    def _refit(self) -> None:
        """On the full hour."""
        known = self.known
        first = int(np.isfinite(known.rows["room_c"]).argmax())
        rows = known.rows[first - first % _STEPS_AN_HOUR :]
        by_hour = rows.reshape(-1, _STEPS_AN_HOUR)
        is_clear = (by_hour["is_clear"] > 0).all(axis=1)
        hours = Hours(
            np.where(is_clear, by_hour["heat_kw"].mean(axis=1), np.nan),
            by_hour["outdoor_c"].mean(axis=1),
            by_hour["sun_w_per_m2"].mean(axis=1),
            by_hour["period"][:, -1].astype(np.intp),
        )
        first_mass_k = float(rows["mass_k"][0])
        known.belief = fit_heat(hours, by_hour["air_k"], first_mass_k, self._share, known.prior)

        thermal = known.belief.thermal
        shifted_kw, masses_k = thermal.extra_heat(rows["air_k"], first_mass_k, STEP_H)
        rows["mass_k"], known.rooms.mass_k = masses_k[:-1], float(masses_k[-1])
        # Where the valve was shut, the air was worked out from the heat, which then stands.
        revised = rows["is_clear"] > 0
        rows["shifted_kw"][revised] = np.fmin(shifted_kw, rows["heat_kw"])[revised]
        known.lagging_share = max(self._missed_share(rows, shifted_kw), _ignored_share(by_hour))

    def _missed_share(self, rows: NDArray[np.void], shifted_kw: Array) -> float:
        """How far the heat that was moved lies from that of rooms which follow at once."""
        thermal = self.known.belief.thermal
        offset_k = np.where(rows["is_clear"] > 0, np.nan_to_num(rows["offset_k"]), rows["air_k"])
        # A plan knows that no more heat can be held back than there is.
        least_kw = np.nan_to_num(self._share * (shifted_kw - rows["heat_kw"]), nan=-np.inf)
        asked_kw = np.maximum(thermal.extra_heat(offset_k, rows["mass_k"][0], STEP_H)[0], least_kw)
        missed_kw = np.where(np.abs(offset_k) > _LEAST_SHIFT_K, asked_kw - shifted_kw, 0.0)
        asked_kw2, missed_kw2 = (
            np.square(kw.reshape(-1, _STEPS_AN_HOUR).mean(axis=1)).mean()
            for kw in (asked_kw, missed_kw)
        )
        least_kw2 = (_LEAST_SHIFT_K * thermal.coupling_kw_per_k) ** 2
        return math.sqrt(missed_kw2 / (asked_kw2 + least_kw2))


def _ignored_share(by_hour: NDArray[np.void]) -> float:
    """Of the offset's changes, the share that the sensors do not show, if that is most of them."""
    means = np.array([by_hour[name].mean(axis=1) for name in ("offset_k", "room_c")])
    means[:, (by_hour["is_clear"] == 0).any(axis=1)] = np.nan
    changes = means[:, _FOLLOWING_HOURS:] - means[:, :-_FOLLOWING_HOURS]
    offset_k, room_k = changes[:, np.isfinite(changes).all(axis=0)]
    if offset_k @ offset_k < _ENOUGH_CHANGES_K2:
        return 0.0
    ignored = 1 - float(offset_k @ room_k / (offset_k @ offset_k))
    return ignored if ignored > _MOSTLY_IGNORED_SHARE else 0.0

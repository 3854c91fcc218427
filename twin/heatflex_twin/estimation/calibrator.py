"""The running calibration: readings in; state, parameters and findings out."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from heatflex_twin.estimation import as_json
from heatflex_twin.estimation.balance import EARLIER, Balance, surplus_kwh
from heatflex_twin.estimation.conditions import FRAME, best_shift_k, law_frame
from heatflex_twin.estimation.drift import Jump, find_jump
from heatflex_twin.estimation.estimate import Estimate, priors
from heatflex_twin.estimation.knowledge import Knowledge
from heatflex_twin.estimation.layering import FRONT_SHARE, layering_of
from heatflex_twin.estimation.meters import (
    HEATER_RATIO,
    drive_of,
    heater_ratio_of,
    is_whole,
    standby_kw,
)
from heatflex_twin.estimation.observer import SEEN, Drive, Observer
from heatflex_twin.estimation.power_map import PowerMap
from heatflex_twin.estimation.run_state import RUNNING_SHARE, RunState
from heatflex_twin.estimation.screening import (
    DEMAND,
    FIRST_TANK,
    possible_range,
)
from heatflex_twin.estimation.windows import (
    WINDOW_S,
    Windows,
    remember,
    summarise,
)
from heatflex_twin.physics.parameters import PlantParameters
from heatflex_twin.physics.readings import Readings

_WINDOWS_A_CHECK = 4
_SUSPECT_S = 12 * 3600.0
_RECENT_S = 300.0
_VOLUME_TOLERANCE = 0.1
_LONGEST_STEP_S = 3700.0
_LONGEST_OUTLOOK_S = 1800.0


class CalibratorSettings(NamedTuple):
    fixed: frozenset[str] = frozenset({"volume_l"})
    """Parameters that the belief keeps at their starting values."""
    sensor_tolerance_k: float = 1.0
    remembered_windows: int = 672
    reference_reach_k: float = 5.0
    """The COP is stated for the usual bottom temperature, once that is so far from the start's."""
    trusts_power_range: bool = False
    """Whether the starting plant's powers were checked, so that any excess is a heater's."""


class PredictedState(NamedTuple):
    tank_c: float
    switching: RunState
    outdoor_c: float
    tank_seen_s: float


class InferredDemand(NamedTuple):
    """By the tank's balance. A passing front can make one too high, and the next negative."""

    start_s: float
    end_s: float
    demand_kw: float


Listener = Callable[[Observer, Drive, float], None]
"""Hears of each window: the state at its start, its drive, and the mean at its end or NaN."""


class Calibrator:
    """Works a window at a time, so the result does not depend on how readings are batched."""

    def __init__(self, start: PlantParameters, settings: CalibratorSettings) -> None:
        self.start = start._replace(layers=max(start.layers, start.sensors))
        self.settings = settings
        self.listener: Listener | None = None
        self.inferred: deque[InferredDemand] = deque(maxlen=96)
        self._range = possible_range(start)
        self.known = Knowledge.none(self.start)
        self.layering = layering_of(start, self.known.windows)
        self._adopt()

    @property
    def time_s(self) -> float:
        """Of the latest reading."""
        return float(self.known.pending[-1, 0]) if len(self.known.pending) else -math.inf

    @property
    def volume_tolerance(self) -> float:
        """How far a right volume may seem off, as a share: the fewer the sensors, the farther."""
        sensors = self.start.sensors
        return _VOLUME_TOLERANCE + 0.3 / sensors**2 + self.known.balance.is_sharp / sensors

    def observe(self, readings: Readings, backup_kw: NDArray[np.float64] | None = None) -> bool:
        """Take in those readings that are newer than all before. True if a window has closed.

        `backup_kw` is the heat of a second source that `electric_kw` does not include.
        """
        table = readings.table()
        if table.shape[1] != self._range.shape[1]:
            raise ValueError(f"expected {self.start.sensors} tank sensors in the readings")
        table[(table < self._range[0]) | (table > self._range[1])] = np.nan
        if backup_kw is not None:
            table[:, DEMAND] -= backup_kw
        table = table[np.isfinite(table[:, 0])]
        if len(table) and table[-1, 0] < self.time_s - _LONGEST_STEP_S:
            self._set_clock_back()
        latest_s = np.maximum.accumulate(np.concatenate([[self.time_s], table[:, 0]]))
        table = table[table[:, 0] > latest_s[:-1]]
        table = np.concatenate([self.known.pending, table])
        time_s = np.ascontiguousarray(table[:, 0])
        first = 0
        while len(table):
            last = int(time_s.searchsorted(time_s[first] + 0.995 * WINDOW_S))
            if last == len(table):
                break
            self._close_window(table[first : last + 1])
            first = last
        self.known.pending = table[first:].copy()
        return first > 0

    def outlook(self, time_s: float, usual_demand_kw: float | None = None) -> PredictedState:
        """The plant at `time_s`, if it carries on as in the last minutes."""
        known = self.known
        observer, switching = known.observer.copy(), replace(known.switching)
        if not len(known.pending):
            return PredictedState(observer.mean_c, switching, known.outdoor_c, -math.inf)
        rows = self._trusted(known.pending)
        drive = self._drive(rows, usual_demand_kw)
        switching.follow(self.start, rows)
        observer.follow(self.fitted, drive, rows.tank_c)
        ahead_s = min(time_s - self.time_s, _LONGEST_OUTLOOK_S)
        if ahead_s > 0:
            recent = rows.time_s.searchsorted(self.time_s - _RECENT_S)
            this_run = max(recent, rows.time_s.searchsorted(switching.switched_s, side="right"))
            run_kw = drive.electric_kw[this_run:].tolist()
            electric_kw = fmean(run_kw) if switching.running and run_kw else 0.0
            demand_kw, heater_kw = fmean(drive.demand_kw[recent:].tolist()), drive.heater_kw[-1]
            held = electric_kw, demand_kw, drive.outdoor_c[-1], heater_kw
            observer.follow(self.believed, Drive(*np.array([(0, *held), (ahead_s, *held)]).T))
        seen_s = float(observer.carried[SEEN])
        return PredictedState(observer.mean_c, switching, float(drive.outdoor_c[-1]), seen_s)

    def refit(self) -> None:
        """Fit to the remembered windows now, rather than when the next fit is due."""
        known, start = self.known, self.start
        known.unfitted = 0
        reach_k = self.settings.reference_reach_k
        known.shift_reference(
            start, best_shift_k(start, known.windows, known.reference_shift_k, reach_k)
        )
        self.layering = layering_of(start, known.windows)
        if not len(known.windows):
            known.balance, known.power_map = Balance.unfitted(start), PowerMap.unfitted(start)
            self._adopt()
            return
        known.balance.is_sharp = self.layering.is_sharp
        known.balance.fit(start, known.windows)
        known.power_map.fit(start, known.windows)
        known.baseline.learn(known.balance, known.windows)
        known.fall[:] = known.baseline.fall(known.balance, known.windows)
        if start.follows_outdoor and (share := known.balance.defrost_share(start, known.windows)):
            known.defrost[:] = share
        self._adopt()

    def dump(self) -> dict[str, Any]:
        latest = self.outlook(self.time_s).switching
        return {**as_json.dump(self.known), "latest_switching": as_json.dump(latest)}

    def load(self, dumped: dict[str, Any]) -> None:
        as_json.load(self.known, dumped)
        self.layering = layering_of(self.start, self.known.windows)
        self._adopt()

    def load_switching(self, dumped: dict[str, Any]) -> None:
        """Take over only when the compressor last switched, which holds for any parameters."""
        as_json.load(self.known.switching, dumped["latest_switching"])

    def _adopt(self) -> None:
        """Set `estimates`, the plant `fitted` to them, and the plant `believed` in."""
        known, start, spread = self.known, self.start, priors(self.start)
        found = {name: Estimate(getattr(start, name), prior.std) for name, prior in spread.items()}
        found |= self._balance_estimates() | known.power_map.estimates()
        found |= known.response.estimates()
        if math.isfinite(known.defrost[0]):
            found["defrost_share"] = Estimate(*known.defrost.tolist())
        found |= known.misfit.widen(start, found["cop"], found["loss_w_per_k"])
        values: dict[str, Any] = {name: spread[name].bound(found[name].value) for name in found}
        values["max_speed_kw"] = max(values["max_speed_kw"], 1.01 * values["min_speed_kw"])
        self.estimates = {name: Estimate(values[name], found[name].std) for name in found}
        values |= law_frame(start, known.windows, known.reference_shift_k)
        self.fitted = start._replace(
            **values,
            lift_k=self.layering.lift_k,
            return_c=self.layering.return_c,
            standby_kw=standby_kw(start, known.windows),
        )
        kept = {*self.settings.fixed, *(FRAME if "cop" in self.settings.fixed else ())}
        self.believed = self.fitted._replace(**{name: getattr(start, name) for name in kept})
        self._heater_ratio = HEATER_RATIO
        if not self.settings.trusts_power_range:
            self._heater_ratio = heater_ratio_of(self.fitted, known.windows)

    def _balance_estimates(self) -> dict[str, Estimate]:
        """Sensors see a front so badly that a stated volume, unless far off, is the better one."""
        balance, stated_l = self.known.balance, self.start.volume_l
        found = balance.estimates()
        if not balance.is_sharp:
            return found
        volume = found["volume_l"]
        unseen_l = FRONT_SHARE * volume.value / self.start.sensors
        found["volume_l"] = volume = volume._replace(std=math.hypot(volume.std, unseen_l))
        distance = abs(math.log(volume.value / stated_l))
        is_far = distance > self.volume_tolerance + volume.std / volume.value
        if is_far or "volume_l" not in self.settings.fixed:
            return found
        return balance.given_volume(stated_l).estimates() | {"volume_l": volume}

    def _drive(self, rows: Readings, usual_demand_kw: float | None = None) -> Drive:
        known = self.known
        demand_kw = max(known.inferred_kw, 0.0) if usual_demand_kw is None else usual_demand_kw
        return drive_of(self.fitted, rows, demand_kw, known.outdoor_c, self._heater_ratio)

    def _close_window(self, table: NDArray[np.float64]) -> None:
        known = self.known
        switches = known.switching.follow(self.start, Readings.from_table(table))
        sensors_changed = self._screen(table, switches)
        rows = self._trusted(table)
        drive = self._drive(rows)
        known.outdoor_c = float(drive.outdoor_c[-1])
        before, believed = known.observer.copy(), self.believed
        course = known.observer.follow(self.fitted, drive, rows.tank_c)
        if not math.isfinite(before.carried[SEEN]):
            before.layers_c += course.mean_c[0] - before.mean_c

        measured_c = math.nan
        if not self._has_gap(rows.time_s) and not sensors_changed:
            window = summarise(self.fitted, rows, drive, course)
            if math.isfinite(window["law_kwh"][0, 0]):
                known.response.learn(rows, float(window["step_s"][0]))
                is_metered = is_whole(rows.demand_kw)
                if not is_metered and math.isfinite(window["rise_k"][0]):
                    drive = self._infer_demand(window, drive)
                    is_metered = is_whole(rows.heat_kw)
                if is_metered and math.isfinite(window["rise_k"][0]):
                    measured_c = float(course.mean_c[-1])
                self._learn(window)
        for scorer in (known.score_15min, known.score_4h):
            scorer.advance(believed, before, drive, measured_c)
        known.misfit.learn(known.score_15min.take_latest(), known.observer, believed, drive)
        if self.listener:
            self.listener(before, drive, measured_c)

    def _infer_demand(self, window: Windows, drive: Drive) -> Drive:
        """`drive` with the demand that balances the tank."""
        heat_kwh = window["heat_kwh"]
        if np.isnan(heat_kwh[0]):
            heat_kwh = self.known.balance.heat_kwh(window)
        start_s, end_s = float(window["start_s"][0]), float(window["end_s"][0])
        drawn_kwh = float((heat_kwh - surplus_kwh(self.believed, window))[0])
        self.known.inferred_kw = drawn_kwh * 3600 / (end_s - start_s)
        self.inferred.append(InferredDemand(start_s, end_s, self.known.inferred_kw))
        return drive._replace(demand_kw=np.full(len(drive.time_s), self.known.inferred_kw))

    def _learn(self, window: Windows) -> None:
        known = self.known
        known.windows = remember(known.windows, window, self.settings.remembered_windows)
        known.unfitted += 1
        count, jump = len(known.windows), None
        if known.unfitted % _WINDOWS_A_CHECK == 0:
            jump = find_jump(self.start, known.balance, known.windows)
        if jump:
            self._allow_for(jump)
        # The more there is to go by since the last jump, the less a new window can change.
        settled = np.count_nonzero(known.windows["end_s"] > known.balance.changed_s)
        due = 1 if count < 8 else _WINDOWS_A_CHECK * min(1 + settled // 64, 2 + settled // 250)
        if jump or (count >= 3 and known.unfitted >= due):
            self.refit()

    def _allow_for(self, jump: Jump) -> None:
        known = self.known
        if jump.of_meter:
            known.windows["heat_kwh"][known.windows["end_s"] <= jump.since_s] = np.nan
        if not jump.of_cop:
            return
        if math.isfinite(known.balance.changed_s):  # The fit knows two levels, so the oldest goes.
            known.baseline.settled = True
            known.windows = known.windows[known.windows["end_s"] > known.balance.changed_s]
        known.balance.changed_s = jump.since_s
        known.balance.values[EARLIER] = 0.0

    def _screen(self, table: NDArray[np.float64], switches: int) -> bool:
        """Judge the sensors, and forget what a bad one has taught. True if a verdict changed."""
        known = self.known
        was_stuck, was_odd = known.stuck.stuck, known.odd.odd
        idle_kw, is_sharp = RUNNING_SHARE * self.start.min_speed_kw, self.layering.is_sharp
        mean_c = known.observer.mean_c if math.isfinite(known.observer.carried[SEEN]) else math.nan
        known.stuck.check(table, switches, mean_c, idle_kw, is_sharp)
        tank_c = np.where(known.stuck.stuck[FIRST_TANK:], np.nan, table[:, FIRST_TANK:])
        # A coil or an element that heats from below keeps the layers slightly inverted for hours.
        tolerance_k = self.settings.sensor_tolerance_k * (3 if is_sharp else 1)
        known.odd.check(tank_c, known.switching.running and not is_sharp, tolerance_k)
        verdicts = known.stuck.stuck.tobytes(), known.odd.odd.tobytes()
        if verdicts == (was_stuck.tobytes(), was_odd.tobytes()):
            return False
        newly_stuck = known.stuck.stuck & ~was_stuck
        if newly_stuck.any():
            self._forget(known.stuck.moved_s[newly_stuck].min())
        if (known.odd.odd & ~was_odd).any():
            self._forget(table[-1, 0] - _SUSPECT_S)
        return True

    def _forget(self, since_s: float) -> None:
        known = self.known
        known.windows = known.windows[known.windows["end_s"] <= since_s]
        if known.balance.changed_s >= since_s:
            known.balance.changed_s = -math.inf
        self.refit()

    def _trusted(self, table: NDArray[np.float64]) -> Readings:
        stuck, odd = self.known.stuck.stuck, self.known.odd.odd
        if not np.count_nonzero(stuck) and not np.count_nonzero(odd):
            return Readings.from_table(table)
        distrusted = stuck.copy()
        if not odd.all():
            distrusted[FIRST_TANK:] |= odd
        return Readings.from_table(np.where(distrusted, np.nan, table))

    def _has_gap(self, time_s: NDArray[np.float64]) -> bool:
        """Whether a step is far longer than the readings' usual one, which it keeps track of."""
        steps_s = np.sort(time_s[1:] - time_s[:-1])
        usual_s = min(float(steps_s[(len(steps_s) - 1) // 2]), 2 * self.known.step_s)
        self.known.step_s = usual_s
        return bool(steps_s[-1] > min(max(120.0, 2.5 * usual_s), _LONGEST_STEP_S))

    def _set_clock_back(self) -> None:
        """Go on from the earlier time, or one wild stamp would make the twin deaf for ever."""
        known = self.known
        known.pending = known.pending[:0]
        known.observer.carried[SEEN] = -math.inf
        known.switching = RunState()
        known.score_15min.interrupt()
        known.score_4h.interrupt()

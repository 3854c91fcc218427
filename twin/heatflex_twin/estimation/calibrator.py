"""The running calibration: readings in; state, parameters and findings out."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from heatflex_twin.estimation import as_json
from heatflex_twin.estimation.balance import EARLIER, Balance
from heatflex_twin.estimation.drift import Baseline, Jump, find_jump
from heatflex_twin.estimation.estimate import Estimate, priors
from heatflex_twin.estimation.observer import SEEN, Drive, Observer
from heatflex_twin.estimation.power_map import PowerMap, Response
from heatflex_twin.estimation.run_state import RunState
from heatflex_twin.estimation.scoring import Misfit, Scorer
from heatflex_twin.estimation.screening import FIRST_TANK, OddSensors, StuckSensors, possible_range
from heatflex_twin.estimation.windows import (
    WINDOW,
    WINDOW_S,
    Windows,
    drive_of,
    is_whole,
    layering_k,
    remember,
    summarise,
)
from heatflex_twin.physics.parameters import PlantParameters
from heatflex_twin.physics.readings import Readings

_WINDOWS_A_CHECK = 4
_SUSPECT_S = 12 * 3600.0
_RECENT_S = 300.0
_LONGEST_STEP_S = 3700.0
_LONGEST_OUTLOOK_S = 1800.0


class CalibratorSettings(NamedTuple):
    fixed: frozenset[str] = frozenset({"volume_l"})
    """Parameters that the belief keeps at their starting values."""
    sensor_tolerance_k: float = 1.0
    remembered_windows: int = 672


@dataclass
class Knowledge:
    """All that a restart must keep."""

    pending: NDArray[np.float64]
    """The readings since the last window, beginning with that window's last."""
    observer: Observer
    stuck: StuckSensors
    odd: OddSensors
    balance: Balance
    baseline: Baseline
    power_map: PowerMap
    response: Response = field(default_factory=lambda: Response(np.empty(0), np.empty(0)))
    switching: RunState = field(default_factory=RunState)
    """As of the first pending reading, like `observer`."""
    misfit: Misfit = field(default_factory=Misfit)
    windows: Windows = field(default_factory=lambda: np.empty(0, WINDOW))
    score_15min: Scorer = field(default_factory=lambda: Scorer(900.0, 900.0, 96))
    score_4h: Scorer = field(default_factory=lambda: Scorer(14400.0, 3600.0, 24))
    defrost: NDArray[np.float64] = field(default_factory=lambda: np.full(2, np.nan))
    fall: NDArray[np.float64] = field(default_factory=lambda: np.zeros(2))
    """Of the COP below its baseline, and its standard deviation."""
    unfitted: int = 0
    step_s: float = math.inf
    outdoor_c: float = math.nan


class PredictedState(NamedTuple):
    tank_c: float
    switching: RunState
    outdoor_c: float
    tank_seen_s: float


Listener = Callable[[Observer, Drive, float], None]
"""Hears of each window: the state at its start, its drive, and the mean at its end or NaN."""


class Calibrator:
    """Works a window at a time, so the result does not depend on how readings are batched."""

    def __init__(self, start: PlantParameters, settings: CalibratorSettings) -> None:
        self.start = start._replace(layers=max(start.layers, start.sensors))
        self.settings = settings
        self.listener: Listener | None = None
        self._range = possible_range(start)
        balance = Balance.unfitted(start)
        self.known = Knowledge(
            pending=np.empty((0, FIRST_TANK + start.sensors)),
            observer=Observer.at_rest(self.start),
            stuck=StuckSensors.none(FIRST_TANK + start.sensors),
            odd=OddSensors.none(start.sensors),
            balance=balance,
            baseline=Baseline.of(balance),
            power_map=PowerMap.unfitted(start),
        )
        self._adopt()

    @property
    def time_s(self) -> float:
        """Of the latest reading."""
        return float(self.known.pending[-1, 0]) if len(self.known.pending) else -math.inf

    def observe(self, readings: Readings) -> bool:
        """Take in those readings that are newer than all before. True if a window has closed."""
        table = readings.table()
        if table.shape[1] != self._range.shape[1]:
            raise ValueError(f"expected {self.start.sensors} tank sensors in the readings")
        table = table[np.isfinite(table[:, 0])]
        if len(table) and table[-1, 0] < self.time_s - _LONGEST_STEP_S:
            self._set_clock_back()
        latest_s = np.maximum.accumulate(np.concatenate([[self.time_s], table[:, 0]]))
        table = table[table[:, 0] > latest_s[:-1]]
        table[(table < self._range[0]) | (table > self._range[1])] = np.nan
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

    def outlook(self, time_s: float, usual_demand_kw: float = 0.0) -> PredictedState:
        """The plant at `time_s`, if it carries on as in the last minutes."""
        known = self.known
        observer, switching = known.observer.copy(), replace(known.switching)
        if not len(known.pending):
            return PredictedState(observer.mean_c, switching, known.outdoor_c, -math.inf)
        rows = self._trusted(known.pending)
        drive = drive_of(self.fitted, rows, usual_demand_kw, known.outdoor_c)
        switching.follow(self.start, rows)
        observer.follow(self.fitted, drive, rows.tank_c)
        ahead_s = min(time_s - self.time_s, _LONGEST_OUTLOOK_S)
        if ahead_s > 0:
            recent = rows.time_s >= self.time_s - _RECENT_S
            this_run = recent & (rows.time_s > switching.switched_s)
            electric_kw = 0.0
            if switching.running and this_run.any():
                electric_kw = drive.electric_kw[this_run].mean()
            held = np.array([0, electric_kw, drive.demand_kw[recent].mean(), drive.outdoor_c[-1]])
            onward = np.array([held, held]).T
            onward[0, 1] = ahead_s
            observer.follow(self.believed, Drive(*onward))
        seen_s = float(observer.carried[SEEN])
        return PredictedState(observer.mean_c, switching, float(drive.outdoor_c[-1]), seen_s)

    def refit(self) -> None:
        """Fit to the remembered windows now, rather than when the next fit is due."""
        known, start = self.known, self.start
        known.unfitted = 0
        if not len(known.windows):
            known.balance, known.power_map = Balance.unfitted(start), PowerMap.unfitted(start)
            self._adopt()
            return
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
        self._adopt()

    def load_switching(self, dumped: dict[str, Any]) -> None:
        """Take over only when the compressor last switched, which holds for any parameters."""
        as_json.load(self.known.switching, dumped["latest_switching"])

    def _adopt(self) -> None:
        """Set `estimates`, the plant `fitted` to them, and the plant `believed` in."""
        known, start, spread = self.known, self.start, priors(self.start)
        found = {name: Estimate(getattr(start, name), prior.std) for name, prior in spread.items()}
        found |= known.balance.estimates() | known.power_map.estimates()
        found |= known.response.estimates()
        if math.isfinite(known.defrost[0]):
            found["defrost_share"] = Estimate(*known.defrost.tolist())
        found |= known.misfit.widen(start, found["cop"], found["loss_w_per_k"])
        values: dict[str, Any] = {name: spread[name].bound(found[name].value) for name in found}
        values["max_speed_kw"] = max(values["max_speed_kw"], 1.01 * values["min_speed_kw"])
        self.estimates = {name: Estimate(values[name], found[name].std) for name in found}
        self.layering_k = layering_k(start, known.windows)
        self.fitted = start._replace(**values)
        self.believed = self.fitted._replace(
            **{name: getattr(start, name) for name in self.settings.fixed}
        )

    def _close_window(self, table: NDArray[np.float64]) -> None:
        known = self.known
        switches = known.switching.follow(self.start, Readings.from_table(table))
        sensors_changed = self._screen(table, switches)
        rows = self._trusted(table)
        drive = drive_of(self.fitted, rows, 0.0, known.outdoor_c)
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
                self._learn(window)
                if is_whole(rows.demand_kw) and math.isfinite(window["rise_k"][0]):
                    measured_c = float(course.mean_c[-1])
        for scorer in (known.score_15min, known.score_4h):
            scorer.advance(believed, before, drive, measured_c)
        known.misfit.learn(known.score_15min.take_latest(), known.observer, believed, drive)
        if self.listener:
            self.listener(before, drive, measured_c)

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
        due = 1 if count < 8 else _WINDOWS_A_CHECK * min(1 + settled // 64, 2 + settled // 600)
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
        known.stuck.check(table, switches, known.observer.mean_c)
        tank_c = np.where(known.stuck.stuck[FIRST_TANK:], np.nan, table[:, FIRST_TANK:])
        known.odd.check(tank_c, known.switching.running, self.settings.sensor_tolerance_k)
        newly_stuck = known.stuck.stuck & ~was_stuck
        if newly_stuck.any():
            self._forget(known.stuck.moved_s[newly_stuck].min())
        if (known.odd.odd & ~was_odd).any():
            self._forget(table[-1, 0] - _SUSPECT_S)
        return bool((known.stuck.stuck != was_stuck).any() or (known.odd.odd != was_odd).any())

    def _forget(self, since_s: float) -> None:
        known = self.known
        known.windows = known.windows[known.windows["end_s"] <= since_s]
        if known.balance.changed_s >= since_s:
            known.balance.changed_s = -math.inf
        self.refit()

    def _trusted(self, table: NDArray[np.float64]) -> Readings:
        distrusted = self.known.stuck.stuck.copy()
        if not self.known.odd.odd.all():
            distrusted[FIRST_TANK:] |= self.known.odd.odd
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

"""Noticing two fixed stages that the site file gives as a range of speeds."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from heatflex.site.plant import HeatPump
from heatflex_twin.estimation.run_state import RUNNING_SHARE
from heatflex_twin.physics.readings import Readings

# The bins reach to twice the site's highest power, and a stage may spread over seven of them.
_BINS, _REACH = 80, 3
_LONGEST_STEP_S = 330.0
_FEWEST_HOURS, _AMPLE_HOURS = 4.0, 24.0
_STEADY_SHARE = 0.04
_IN_STAGES_SHARE, _IN_EACH_SHARE = 0.96, 0.08
# An inverter that is told to run near an end of its range does so too.
_END_SHARE = 0.2
_LEAST_GAP_SHARE = 0.7


@dataclass
class PowerHistogram:
    hours: list[float] = field(default_factory=list)
    kwh: list[float] = field(default_factory=list)
    """By power, while the unit ran and was not told to be at an end of its range."""

    @property
    def is_ample(self) -> bool:
        """A unit that has shown no stages by then has none."""
        return sum(self.hours) >= _AMPLE_HOURS

    def learn(self, pump: HeatPump, rows: Readings, first_new: int = 0) -> None:
        """The rows before `first_new` have been seen already, and only serve as a run-up."""
        power_kw, steps_s = rows.electric_kw, np.diff(rows.time_s, prepend=-np.inf)
        running = (power_kw > RUNNING_SHARE * pump.min_speed_kw) & (steps_s <= _LONGEST_STEP_S)
        stood_s = np.maximum.accumulate(np.where(running, -np.inf, rows.time_s))
        asked = (rows.command_pct - pump.min_speed_pct) / (pump.max_speed_pct - pump.min_speed_pct)
        # A reading that differs from the next may lie between two stages.
        is_steady = np.abs(np.diff(power_kw, append=np.inf)) < _STEADY_SHARE * pump.max_speed_kw
        counts = (rows.time_s - stood_s > pump.start_hold_s + 60) & is_steady
        counts &= np.roll(is_steady, 1)
        counts &= running & ~(np.abs(asked - 0.5) > 0.5 - _END_SHARE)
        counts[:first_new] = False
        if counts.any():
            bins = np.minimum(power_kw[counts] / pump.max_speed_kw * _BINS / 2, _BINS - 1)
            hours = steps_s[counts] / 3600
            for name, weights in (("hours", hours), ("kwh", hours * power_kw[counts])):
                added = np.bincount(bins.astype(int), weights, _BINS)
                setattr(self, name, (added + (getattr(self, name) or 0.0)).tolist())

    def stages_kw(self, pump: HeatPump) -> tuple[float, float] | None:
        """The two powers at which it has run, if it has run at no other."""
        hours, kwh = np.array(self.hours), np.array(self.kwh)
        if (total_h := hours.sum()) < _FEWEST_HOURS:
            return None
        found_kw = []
        for _ in range(2):
            peak = int(np.convolve(hours, np.bartlett(2 * _REACH + 3), "same").argmax())
            near = slice(max(0, peak - _REACH), peak + _REACH + 1)
            if hours[near].sum() < _IN_EACH_SHARE * total_h:
                return None
            found_kw.append(float(kwh[near].sum() / hours[near].sum()))
            hours[near] = kwh[near] = 0.0
        low_kw, high_kw = sorted(found_kw)
        # Two spreads that touch would cover a narrow range of any inverter.
        spread_kw = (2 * _REACH + 2) * 2 * pump.max_speed_kw / _BINS
        least_gap_kw = max(spread_kw, _LEAST_GAP_SHARE * (pump.max_kw - pump.min_kw))
        is_apart = high_kw - low_kw >= least_gap_kw
        is_clear = hours.sum() <= (1 - _IN_STAGES_SHARE) * total_h
        return (low_kw, high_kw) if is_apart and is_clear else None

    def warnings(self, pump: HeatPump) -> list[str]:
        """The figures are coarse, so that the words stay the same while the cause lasts."""
        if (found_kw := self.stages_kw(pump)) is None:
            return []
        listed = ", ".join(f"{float(f'{kw:.2g}'):g}" for kw in found_kw)
        return [
            "The meter shows two powers and none between them, as fixed-speed compressors do. If "
            f"the unit has no inverter, give heat_pump.stages_kw = [{listed}] in place of min_kw "
            "and max_kw."
        ]

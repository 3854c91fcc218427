"""What the meters say drives the tank, with standby power and a backup heater told apart.

One electric meter often serves compressor, controls and a heating element. Only the compressor's
share is multiplied by the COP; an element's gives as much heat as it takes.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from heatflex_twin.compiled import compiled, jitable
from heatflex_twin.estimation.observer import Drive
from heatflex_twin.estimation.run_state import RUNNING_SHARE
from heatflex_twin.physics import heat_pump, parameters
from heatflex_twin.physics.parameters import PlantParameters
from heatflex_twin.physics.readings import Readings

LEAST_PRESENT = 0.8
HEATER_RATIO = 1.35
"""Power this many times the compressor's own is a heater's."""
_UNSURE_HEATER_RATIO = 3.0
"""The same, while only a nameplate says what the compressor takes."""
_IDLE_SHARE = 0.1
_LATE_METER_S = 90.0


def fill(values: NDArray[np.float64], time_s: NDArray[np.float64], default: float) -> np.ndarray:
    """`values` with straight lines across the holes, or `default` if there is nothing else."""
    missing = np.isnan(values)
    if not np.count_nonzero(missing):
        return values
    if missing.all():
        return np.full(len(values), default)
    return np.interp(time_s, time_s[~missing], values[~missing])


def is_whole(values: NDArray[np.float64]) -> bool:
    return int(np.count_nonzero(np.isnan(values))) <= (1 - LEAST_PRESENT) * len(values)


def drive_of(
    plant: PlantParameters,
    rows: Readings,
    usual_demand_kw: float,
    last_outdoor_c: float,
    heater_ratio: float,
) -> Drive:
    """The meters without holes. Where the power is missing, the speed stands in for it."""
    time_s, metered_kw = rows.time_s, rows.electric_kw
    if not is_whole(metered_kw):
        speed_pct = rows.speed_pct.clip(plant.min_speed_pct, plant.max_speed_pct)
        mapped_kw = heat_pump.steady_power_kw(plant, speed_pct)  # type: ignore[arg-type]
        mapped_kw *= rows.speed_pct != 0
        metered_kw = np.where(np.isnan(metered_kw), mapped_kw, metered_kw)
    series = np.array([time_s, fill(metered_kw, time_s, 0.0), rows.speed_pct])
    parts_kw = np.zeros((3, len(time_s)))
    _split(plant, series, heater_ratio, parts_kw)
    return Drive(
        time_s,
        parts_kw[0],
        fill(rows.demand_kw, time_s, usual_demand_kw),
        fill(rows.outdoor_c, time_s, last_outdoor_c),
        parts_kw[1],
    )


def standby_kw(start: PlantParameters, windows: NDArray[np.void]) -> float:
    """The median power of the last day's worth of idle windows."""
    idle_kw = windows["standby_kw"][windows["running"] == 0]
    idle_kw = np.sort(idle_kw[np.isfinite(idle_kw)][-96:])
    return max(0.0, float(idle_kw[len(idle_kw) // 2])) if len(idle_kw) else start.standby_kw


def heater_ratio_of(plant: PlantParameters, windows: NDArray[np.void]) -> float:
    """A nameplate may be far too low, so the compressor is first seen at work."""
    alone = (windows["running"] > 0.9) & (windows["heater_kwh"] == 0)
    hours = (windows["end_s"] - windows["start_s"])[alone] / 3600
    if len(hours) < 3:
        return _UNSURE_HEATER_RATIO
    usual_kw = float(windows["law_kwh"][alone, 0].sum() / hours.sum())
    return HEATER_RATIO * max(1.0, 1.1 * usual_kw / plant.max_speed_kw)


@jitable
def _stands(plant: PlantParameters, series: NDArray[np.float64]) -> bool:
    """Whether the meter shows nothing but standby power throughout."""
    least_kw, most_kw, is_still, has_turned = math.inf, -math.inf, True, False
    for row in range(series.shape[1]):
        least_kw, most_kw = min(least_kw, series[1, row]), max(most_kw, series[1, row])
        is_still, has_turned = is_still and series[2, row] == 0, has_turned or series[2, row] > 0
    is_steady = most_kw - least_kw < _IDLE_SHARE * plant.min_speed_kw
    stands = is_still or (is_steady and not has_turned)
    return stands and most_kw < RUNNING_SHARE * plant.min_speed_kw


@compiled(heat_pump, parameters, allocates=False)
def _split(
    plant: PlantParameters,
    series: NDArray[np.float64],
    heater_ratio: float,
    parts_kw: NDArray[np.float64],
) -> None:
    """Fill the zeros with the compressor's power, the heater's, and that of the speed's map.

    Without a speed, a heater is given all of it.
    """
    if _stands(plant, series):
        return
    time_s, metered_kw, speed_pct, own_kw = series[0], series[1], series[2], parts_kw[2]
    most_standby_kw = RUNNING_SHARE * plant.min_speed_kw
    idle_kw = max(_IDLE_SHARE * plant.min_speed_kw, 1.5 * plant.standby_kw)
    first_over = 0
    for row in range(len(time_s)):
        parts_kw[0, row] = metered_kw[row] if metered_kw[row] > idle_kw else 0.0
        most_kw = ceiling_kw = heater_ratio * plant.max_speed_kw
        if speed_pct[row] > 0:
            # A mean over a start or stop lies below the lowest speed.
            speed = max(speed_pct[row], plant.min_speed_pct)
            own_kw[row] = heat_pump.steady_power_kw(plant, speed) * speed_pct[row] / speed
            most_kw = heater_ratio * own_kw[row] + idle_kw
        if not math.isnan(speed_pct[row]):
            most_kw = max(most_kw, most_standby_kw) if speed_pct[row] > 0 else most_standby_kw
        if metered_kw[row] <= most_kw:
            first_over = row + 1
        # Power trails the speed, so only a gross or a lasting excess is a heater.
        elif metered_kw[row] > ceiling_kw or time_s[row] - time_s[first_over] >= _LATE_METER_S:
            for heated in range(first_over, row + 1):
                parts_kw[0, heated] = own_kw[heated]
                parts_kw[1, heated] = metered_kw[heated] - own_kw[heated]

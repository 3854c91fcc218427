"""A quarter-hour of readings boiled down to one row of energies: what the fits work on."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from heatflex_twin.estimation.observer import PART_LOAD, Course, Drive
from heatflex_twin.physics.heat_pump import is_frosty, power_share
from heatflex_twin.physics.parameters import PlantParameters
from heatflex_twin.physics.readings import Readings

WINDOW_S = 900.0
LAW_TERMS = 8
MAP_TERMS = 4

WINDOW = np.dtype(
    [
        ("start_s", "f8"),
        ("end_s", "f8"),
        ("step_s", "f8"),
        ("law_kwh", "f8", LAW_TERMS),  # Electric energy, times each term of the COP law.
        ("layering_kwh_k", "f8"),  # Electric energy, times the mean's lead over the bottom.
        ("heat_kwh", "f8"),
        ("demand_kwh", "f8"),
        ("above_room_kh", "f8"),
        ("rise_k", "f8"),
        ("ends_rise_k", "f8", 2),  # Of top and bottom, beyond the mean's.
        ("power_rise_kw", "f8"),
        ("demand_rise_kw", "f8"),
        ("unseen_kwh2", "f8"),  # Variance of the energy that jumps between samples leave open.
        ("map_terms", "f8", MAP_TERMS),
        ("map_kw", "f8"),
        ("running", "f8"),
        ("frosty", "f8"),
        ("may_defrost", "f8"),
        ("reversed", "f8"),
    ]
)
"""A field that the readings cannot support is NaN."""
Windows = NDArray[np.void]

_LEAST_PRESENT = 0.8
_STANDBY_SHARE = 0.1
_FROST_MARGIN_K = 3.0


def fill(values: NDArray[np.float64], time_s: NDArray[np.float64], default: float) -> np.ndarray:
    """`values` with straight lines across the holes, or `default` if there is nothing else."""
    missing = np.isnan(values)
    if not missing.any():
        return values
    if missing.all():
        return np.full(len(values), default)
    return np.interp(time_s, time_s[~missing], values[~missing])


def is_whole(values: NDArray[np.float64]) -> bool:
    return int(np.count_nonzero(np.isnan(values))) <= (1 - _LEAST_PRESENT) * len(values)


def drive_of(
    plant: PlantParameters, rows: Readings, usual_demand_kw: float, last_outdoor_c: float
) -> Drive:
    """The meters without holes. Where the power is missing, the speed stands in for it."""
    time_s, electric_kw = rows.time_s, rows.electric_kw
    if not is_whole(electric_kw):
        speeds_pct = (plant.min_speed_pct, plant.max_speed_pct)
        mapped_kw = np.interp(rows.speed_pct, speeds_pct, (plant.min_speed_kw, plant.max_speed_kw))
        mapped_kw[rows.speed_pct == 0] = 0
        electric_kw = np.where(np.isnan(electric_kw), mapped_kw, electric_kw)
    electric_kw = fill(electric_kw, time_s, 0.0)
    return Drive(
        time_s,
        electric_kw * (electric_kw > _STANDBY_SHARE * plant.min_speed_kw),
        fill(rows.demand_kw, time_s, usual_demand_kw),
        fill(rows.outdoor_c, time_s, last_outdoor_c),
    )


def law_terms(
    plant: PlantParameters, bottom_c: np.ndarray, load_kw: np.ndarray, outdoor_c: np.ndarray
) -> NDArray[np.float64]:
    """The COP is a weighted sum of these rows: `cop_at`, multiplied out."""
    warmer_k, more_kw = bottom_c - plant.cop_reference_c, load_kw - plant.cop_reference_kw
    source_k = _source_rise_k(plant, outdoor_c)
    slopes = [np.ones(len(warmer_k)), -warmer_k, -more_kw, source_k]
    curves = [(warmer_k - source_k) ** 2, more_kw**2, warmer_k * more_kw, source_k * more_kw]
    return np.array(slopes + curves)


def _source_rise_k(plant: PlantParameters, outdoor_c: np.ndarray) -> NDArray[np.float64]:
    if not plant.follows_outdoor or np.isnan(outdoor_c[0]):
        return np.zeros(len(outdoor_c))
    return outdoor_c - plant.source_reference_c


def summarise(plant: PlantParameters, rows: Readings, drive: Drive, course: Course) -> Windows:
    """The window from the first of `rows` to the last. `plant` is the best guess so far."""
    window = np.zeros(1, WINDOW)
    row = window[0]
    steps_h = (rows.time_s[1:] - rows.time_s[:-1]) / 3600
    weights_h = np.zeros(len(rows.time_s))
    weights_h[1:] += steps_h / 2
    weights_h[:-1] += steps_h / 2
    row["start_s"], row["end_s"] = rows.time_s[0], rows.time_s[-1]
    row["step_s"] = (rows.time_s[-1] - rows.time_s[0]) / len(steps_h)

    # Power below the working range is a start, a stop or a mean over one, not a light load.
    least_kw = plant.min_speed_kw * power_share(plant, drive.outdoor_c[-1])
    partial = drive.electric_kw < PART_LOAD * least_kw
    load_kw = np.where(partial, plant.cop_reference_kw, drive.electric_kw)
    terms = law_terms(plant, course.bottom_c, load_kw, drive.outdoor_c)
    under_way_kwh = terms[:, [0, -1]] * course.lagged_kw[[0, -1]] * plant.heat_lag_s / 3600
    law_kwh = terms @ (weights_h * drive.electric_kw) + under_way_kwh[:, 0] - under_way_kwh[:, 1]
    sensed = np.isfinite(rows.tank_c).sum(axis=1) > 0
    informed = is_whole(rows.electric_kw) and sensed.mean() >= _LEAST_PRESENT
    running = drive.electric_kw > 0
    row["law_kwh"] = law_kwh if informed else np.nan
    row["layering_kwh_k"] = (weights_h * drive.electric_kw) @ (course.mean_c - course.bottom_c)
    row["running"] = weights_h @ running / weights_h.sum()

    heat_kw = fill(rows.heat_kw, rows.time_s, np.nan)
    row["heat_kwh"] = weights_h @ heat_kw if is_whole(rows.heat_kw) else np.nan
    row["demand_kwh"] = weights_h @ drive.demand_kw if is_whole(rows.demand_kw) else np.nan
    row["above_room_kh"] = weights_h @ (course.mean_c - plant.room_c)
    row["rise_k"] = course.mean_c[-1] - course.mean_c[0] if sensed[0] and sensed[-1] else np.nan
    row["ends_rise_k"] = [c[-1] - c[0] - row["rise_k"] for c in (course.top_c, course.bottom_c)]
    row["power_rise_kw"] = course.lagged_kw[-1] - course.lagged_kw[0]
    row["demand_rise_kw"] = drive.demand_kw[-1] - drive.demand_kw[0]
    jumps_kw = np.abs(drive.electric_kw[1:] - drive.electric_kw[:-1])
    jumps_kwh = (partial[1:] | partial[:-1]) * jumps_kw * plant.cop * steps_h
    row["unseen_kwh2"] = jumps_kwh @ jumps_kwh / 12

    row["may_defrost"] = is_frosty(plant, drive.outdoor_c.min() - _FROST_MARGIN_K)
    row["frosty"] = is_frosty(plant, drive.outdoor_c.max())
    settled = course.lagged_kw > 0.8 * least_kw
    if row["may_defrost"]:
        expected_kw = plant.cop * course.lagged_kw
        row["reversed"] = (settled & (heat_kw < 0.3 * expected_kw)).any()

    row["map_kw"] = np.nan
    if settled[0] and (rows.speed_pct >= 0.95 * plant.min_speed_pct).all():
        row["map_terms"] = _map_terms(plant, rows.speed_pct, drive) @ weights_h / weights_h.sum()
        if is_whole(rows.electric_kw) and running.all():
            row["map_kw"] = weights_h @ drive.electric_kw / weights_h.sum()
    return window


def _map_terms(plant: PlantParameters, speed_pct: np.ndarray, drive: Drive) -> NDArray[np.float64]:
    """The terms of `steady_power_kw`, and how far the source is below its reference."""
    share = (speed_pct - plant.min_speed_pct) / (plant.max_speed_pct - plant.min_speed_pct)
    cold_k = np.maximum(0, -_source_rise_k(plant, drive.outdoor_c))
    return np.array([1 - share, share, 4 * share * (1 - share), cold_k])


def layering_k(plant: PlantParameters, windows: Windows) -> float:
    """How far the bottom lies below the tank's mean while the compressor runs."""
    assumed_kwh = plant.cop_reference_kw / 4
    total = windows["layering_kwh_k"].sum() + assumed_kwh * plant.lift_k / 2
    return float(total / (np.maximum(windows["law_kwh"][:, 0].sum(), 0) + assumed_kwh))


def remember(windows: Windows, window: Windows, capacity: int) -> Windows:
    """Add `window`. Runs and pauses displace only their like, so a summer erases no COP."""
    runs = windows["running"] > 0
    is_run = window["running"][0] > 0
    alike = np.flatnonzero(runs == is_run)
    oldest = alike[0] if len(alike) >= (capacity if is_run else capacity // 2) else len(windows)
    # As plain numbers, because numpy joins records field by field, which is slow.
    parts = (windows[:oldest], windows[oldest + 1 :], window)
    return np.concatenate([part.view(np.float64) for part in parts]).view(WINDOW)

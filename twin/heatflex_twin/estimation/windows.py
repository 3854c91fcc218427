"""A quarter-hour of readings boiled down to one row of energies: what the fits work on."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from heatflex_twin.compiled import compiled
from heatflex_twin.estimation.layering import front_doubt_k
from heatflex_twin.estimation.meters import LEAST_PRESENT, fill, is_whole
from heatflex_twin.estimation.observer import PART_LOAD, Course, Drive
from heatflex_twin.physics import heat_pump, parameters
from heatflex_twin.physics.heat_pump import is_frosty, power_share, source_rise_k, speed_share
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
        ("heater_kwh", "f8"),
        ("standby_kw", "f8"),  # Of a window in which nothing ran.
        ("front_doubt_k", "f8", 2),  # Of the tank's mean, at the start and at the end.
        ("spread_k", "f8"),  # From top to bottom.
        ("coldest_c", "f8"),
    ]
)
"""A field that the readings cannot support is NaN."""
Windows = NDArray[np.void]

_FROST_MARGIN_K = 3.0


def law_terms(
    plant: PlantParameters, bottom_c: np.ndarray, load_kw: np.ndarray, outdoor_c: np.ndarray
) -> NDArray[np.float64]:
    """The COP is a weighted sum of these rows: `cop_at`, multiplied out and without its bounds."""
    terms = np.empty((LAW_TERMS, len(bottom_c)))
    _law_terms(_unbounded(plant), np.array([bottom_c, load_kw, outdoor_c]), terms)
    return terms


@lru_cache(maxsize=4)
def _unbounded(plant: PlantParameters) -> PlantParameters:
    return plant._replace(cop_coldest_c=-273.0, cop_warmest_c=273.0)


@compiled(heat_pump, parameters, allocates=False)
def _law_terms(
    plant: PlantParameters, conditions: NDArray[np.float64], terms: NDArray[np.float64]
) -> None:
    for row in range(conditions.shape[1]):
        warmer_k, more_kw, source_k, lift_k2, more_kw2 = heat_pump.cop_variables(
            plant, conditions[0, row], conditions[1, row], conditions[2, row]
        )
        slopes = (1.0, -warmer_k, -more_kw, source_k)
        curves = (lift_k2, more_kw2, warmer_k * more_kw, source_k * more_kw)
        for index, term in enumerate(slopes + curves):
            terms[index, row] = term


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
    under_way_kw = terms[:, 0] * course.lagged_kw[0] - terms[:, -1] * course.lagged_kw[-1]
    law_kwh = terms @ (weights_h * drive.electric_kw) + under_way_kw * (plant.heat_lag_s / 3600)
    sensed, hours = np.isfinite(rows.tank_c[:, 0]), weights_h.sum()
    if np.count_nonzero(sensed) < len(sensed):
        sensed = np.isfinite(np.fmax.reduce(rows.tank_c, axis=1))
    is_sensed = np.count_nonzero(sensed) / len(sensed) >= LEAST_PRESENT
    informed = is_whole(rows.electric_kw) and is_sensed
    running = drive.electric_kw > 0
    row["law_kwh"] = law_kwh if informed else np.nan
    row["layering_kwh_k"] = (weights_h * drive.electric_kw) @ (course.mean_c - course.bottom_c)
    row["running"] = weights_h @ running / hours

    heat_kw = fill(rows.heat_kw, rows.time_s, np.nan)
    row["heater_kwh"] = heater_kwh = weights_h @ drive.heater_kw
    # A heater may sit before or behind the heat pump's meter.
    row["heat_kwh"] = weights_h @ heat_kw if is_whole(rows.heat_kw) and not heater_kwh else np.nan
    idle = not (heater_kwh or row["running"])
    row["standby_kw"] = weights_h @ rows.electric_kw / hours if idle else np.nan
    row["demand_kwh"] = weights_h @ drive.demand_kw if is_whole(rows.demand_kw) else np.nan
    row["above_room_kh"] = weights_h @ (course.mean_c - plant.room_c)
    row["rise_k"] = course.mean_c[-1] - course.mean_c[0] if sensed[0] and sensed[-1] else np.nan
    row["ends_rise_k"] = [c[-1] - c[0] - row["rise_k"] for c in (course.top_c, course.bottom_c)]
    row["front_doubt_k"] = [front_doubt_k(rows.tank_c[end].tolist()) for end in (0, -1)]
    row["spread_k"] = weights_h @ (course.top_c - course.bottom_c) / hours
    row["coldest_c"] = course.bottom_c.min()
    row["power_rise_kw"] = course.lagged_kw[-1] - course.lagged_kw[0]
    row["demand_rise_kw"] = drive.demand_kw[-1] - drive.demand_kw[0]
    jumps_kw = np.abs(drive.electric_kw[1:] - drive.electric_kw[:-1])
    jumps_kwh = (partial[1:] | partial[:-1]) * jumps_kw * plant.cop * steps_h
    row["unseen_kwh2"] = jumps_kwh @ jumps_kwh / 12
    if heater_kwh:
        row["unseen_kwh2"] += _heater_doubt_kwh2(plant, rows, drive, weights_h)

    if plant.follows_outdoor:
        row["may_defrost"] = is_frosty(plant, drive.outdoor_c.min() - _FROST_MARGIN_K)
        row["frosty"] = is_frosty(plant, drive.outdoor_c.max())
    settled = course.lagged_kw > 0.8 * least_kw
    if row["may_defrost"]:
        expected_kw = plant.cop * course.lagged_kw
        row["reversed"] = (settled & (heat_kw < 0.3 * expected_kw)).any()

    row["map_kw"] = np.nan
    if settled[0] and (rows.speed_pct >= 0.95 * plant.min_speed_pct).all():
        row["map_terms"] = _map_terms(plant, rows.speed_pct, drive) @ weights_h / hours
        if is_whole(rows.electric_kw) and running.all() and not heater_kwh:
            row["map_kw"] = weights_h @ drive.electric_kw / hours
    return window


def _heater_doubt_kwh2(
    plant: PlantParameters, rows: Readings, drive: Drive, weights_h: NDArray[np.float64]
) -> float:
    """Without a speed, the compressor may have run beside the heater or not."""
    unknown_h = weights_h @ ((drive.heater_kw > 0) & np.isnan(rows.speed_pct))
    jumps_kwh = np.diff(drive.heater_kw) * np.diff(rows.time_s) / 3600
    return float((unknown_h * plant.cop * plant.cop_reference_kw) ** 2 + jumps_kwh @ jumps_kwh / 12)


def _map_terms(plant: PlantParameters, speed_pct: np.ndarray, drive: Drive) -> NDArray[np.float64]:
    """The terms of `steady_power_kw`, and how far the source is below its reference."""
    share = speed_share(plant, speed_pct)
    terms = 1 - share, share, 4 * share * (1 - share)
    cold_k = max(0.0, -source_rise_k(plant, float(drive.outdoor_c.mean())))
    return np.array([*terms, np.full(len(speed_pct), cold_k)])


def remember(windows: Windows, window: Windows, capacity: int) -> Windows:
    """Add `window`. Runs and pauses displace only their like, so a summer erases no COP."""
    runs = windows["running"] > 0
    is_run = window["running"][0] > 0
    alike = (runs == is_run).nonzero()[0]
    oldest = alike[0] if len(alike) >= (capacity if is_run else capacity // 2) else len(windows)
    # As plain numbers, because numpy joins records field by field, which is slow.
    parts = (windows[:oldest], windows[oldest + 1 :], window)
    return np.concatenate([part.view(np.float64) for part in parts]).view(WINDOW)

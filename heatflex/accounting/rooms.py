"""How well the rooms kept their band and their set point."""

from __future__ import annotations

import numpy as np
import pandas as pd

from heatflex.accounting.trace import by_interval
from heatflex.equipment.room_band import room_band_k, room_deviation_k, room_set_back_k
from heatflex.intervals import SAMPLE_S, SAMPLES_PER_INTERVAL
from heatflex.site import Site


def has_rooms(site: Site, trace: pd.DataFrame) -> bool:
    return site.building.is_used and "room_c" in trace and bool(trace["room_c"].notna().any())


def asked_kwh(site: Site, trace: pd.DataFrame) -> pd.Series:
    """The heat that the building has asked for: its demand, with what room offsets shifted."""
    if not has_rooms(site, trace):
        return trace["demand_kwh"]
    return trace["asked_kwh"].fillna(trace["demand_kwh"])


def traced_set_back_k(site: Site, trace: pd.DataFrame) -> np.ndarray:
    """Of each 10 s. A simulated building has its set-backs in the demand, and not in its rooms."""
    if "asked_kwh" in trace and trace["asked_kwh"].notna().any():
        return np.zeros(len(trace) - 1)
    return room_set_back_k(site, trace["time_s"].to_numpy(float)[:-1])


def room_kh(site: Site, trace: pd.DataFrame) -> pd.DataFrame:
    """Kelvin-hours of each 10 s, judged at their end by the band of their start.

    `room_violation_kh` is of the rooms' mean outside the band, and `worst_room_violation_kh` of
    whichever room is furthest out. `room_deviation_kh` is of the mean above the set point.
    """
    set_back_k = traced_set_back_k(site, trace)
    mean_k, worst_k = (
        room_deviation_k(site, room_c.to_numpy(float)[1:], set_back_k)
        for room_c in (trace["room_c"], _worst_c(trace))
    )
    band_k = room_band_k(site, trace["time_s"].to_numpy(float)[:-1])
    kelvins = {
        "room_violation_kh": np.maximum(0.0, np.abs(mean_k) - band_k),
        "worst_room_violation_kh": np.maximum(0.0, np.abs(worst_k) - band_k),
        "room_deviation_kh": mean_k,
    }
    for values in kelvins.values():  # In place, since a season's are large.
        values *= SAMPLE_S / 3600
    return pd.DataFrame(kelvins, trace.index[:-1], copy=False)


def room_figures(site: Site, trace: pd.DataFrame) -> dict[str, float]:
    """The rooms' part of a summary."""
    if not has_rooms(site, trace):
        return {}
    mean_k = room_kh(site, trace).mean() * 3600 / SAMPLE_S
    both_c = pd.concat([trace["room_c"], _worst_c(trace)])
    return {
        "room_violation_kh_per_day": 24 * mean_k["room_violation_kh"],
        "worst_room_violation_kh_per_day": 24 * mean_k["worst_room_violation_kh"],
        "room_mean_deviation_k": mean_k["room_deviation_kh"],
        "lowest_room_c": both_c.min(),
        "highest_room_c": both_c.max(),
    }


def room_intervals(site: Site, trace: pd.DataFrame) -> dict[str, np.ndarray]:
    """By quarter-hour: the rooms at its end, the mean offset in force, and the band.

    `building_kwh` is the heat stored since the trace began.
    """
    if not has_rooms(site, trace):
        return {}
    edges = trace.iloc[::SAMPLES_PER_INTERVAL]
    return {
        "room_c": edges["room_c"].to_numpy()[1:],
        "room_offset_k": by_interval(trace, "room_offset_k").mean(axis=1),
        "room_band_k": room_band_k(site, edges["time_s"].to_numpy(float)[:-1]),
        "building_kwh": np.diff(edges["building_kwh"]).cumsum(),
    }


def _worst_c(trace: pd.DataFrame) -> pd.Series:
    return trace["worst_room_c"].fillna(trace["room_c"])

"""The rooms in telemetry. A site without `[building]` has none of these fields."""

from __future__ import annotations

import pandas as pd

from heatflex.accounting.rooms import has_rooms, room_kh, traced_set_back_k
from heatflex.equipment.room_band import room_band_k, room_deviation_k
from heatflex.intervals import INTERVAL_S
from heatflex.safety.room_offset import sensed_rooms
from heatflex.safety.sample import Sample
from heatflex.site import Site
from heatflex.site.connections import room_points

ROOM_SUMS = ("room_violation_kh", "room_deviation_kh")
_ROOM_TEMPERATURE = r"^room(_\d+)?_c$"
_SMOOTHED_SAMPLES = 30


def sampled_rooms(site: Site, sample: Sample) -> dict[str, float]:
    """The fields of `plant`."""
    if not site.building.is_used:
        return {}
    sensors = {name: sample.value(name) for name in room_points(site.building.sensors)}
    return sensors | sensed_rooms(site, sample)._asdict()


def smoothed_rooms(trace: pd.DataFrame) -> pd.DataFrame:
    """Means over 5 minutes, or a sensor's noise at the band's edge would count as discomfort."""
    sensed_c = trace.filter(regex=_ROOM_TEMPERATURE)
    means_c = sensed_c.rolling(_SMOOTHED_SAMPLES, min_periods=1, center=True).mean()
    return means_c.where(sensed_c.notna())


def rooms_by_quarter(site: Site, hour: pd.DataFrame) -> pd.DataFrame:
    """The fields of `quarter_hour`. For a chiller, `room_below_band_k` tells of warm rooms."""
    if not has_rooms(site, hour):
        return pd.DataFrame()
    samples, set_back_k = hour.iloc[:-1], traced_set_back_k(site, hour)
    starts_s, band_k = samples.index // INTERVAL_S * INTERVAL_S, room_band_k(site, samples.index)
    sensed_c = samples.filter(regex=_ROOM_TEMPERATURE)
    above_k = room_deviation_k(site, sensed_c.to_numpy(float), set_back_k[:, None])
    lacks_k = pd.DataFrame(-site.warming_sign * above_k, samples.index)
    set_point_c = site.building.set_point_c + set_back_k
    means = samples[["room_c", "room_offset_k"]].assign(
        room_min_c=set_point_c - band_k, room_max_c=set_point_c + band_k
    )
    below_k = (lacks_k.max(axis=1) - band_k).clip(lower=0).rename("room_below_band_k")
    parts = [
        means.groupby(starts_s).mean(),
        room_kh(site, hour)[list(ROOM_SUMS)].groupby(starts_s).sum(min_count=1),
        below_k.groupby(starts_s).max(),
    ]
    return pd.concat(parts, axis=1)

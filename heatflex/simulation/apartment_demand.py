"""The demand that goes with `--plant energyplus-apartments`: their own, without offsets."""

from __future__ import annotations

from contextlib import closing
from datetime import date, datetime, time, timedelta
from pathlib import Path

import pandas as pd

from heatflex.errors import InputError
from heatflex.intervals import INTERVAL, INTERVAL_S
from heatflex.series.clean_csv import write_clean_csv
from heatflex.simulation.plants.energyplus.apartments import LONGEST_DAYS, Apartments
from heatflex.simulation.plants.field_plant import winter_offset_s
from heatflex.site import Site
from heatflex_twin.physics.parameters import PlantParameters

HISTORY_DAYS = 28
_FORECAST_DAYS = 4
_LEAST_HEAT_SHARE = 0.02


def write_apartment_demand(
    path: Path, site: Site, plant: PlantParameters, start: date, days: int
) -> None:
    """With the weeks before `start` as the forecaster's history, and the weather that follows."""
    if (all_days := HISTORY_DAYS + days + _FORECAST_DAYS) > LONGEST_DAYS:
        most = LONGEST_DAYS - HISTORY_DAYS - _FORECAST_DAYS
        raise InputError(f"--days {days}: the apartments can be played for at most {most} days.")
    first_day = start - timedelta(days=HISTORY_DAYS)
    with closing(Apartments(plant, first_day, INTERVAL_S)) as apartments:
        moments = [apartments.first]
        moments += [apartments.step(plant.set_point_c) for _ in range(all_days * 96 - 1)]
    offset_s = winter_offset_s(datetime.combine(start, time(), site.zone))
    first = pd.Timestamp(first_day, tz="UTC") - timedelta(seconds=offset_s)
    index = pd.date_range(first, periods=len(moments), freq=INTERVAL).tz_convert(site.zone)
    table = pd.DataFrame(moments, index)[["heat_kw", "outdoor_c"]].round(3)
    played_kw = table["heat_kw"].iloc[HISTORY_DAYS * 96 :].iloc[: days * 96]
    if played_kw.mean() < _LEAST_HEAT_SHARE * plant.cop * plant.max_speed_kw:
        raise InputError(
            f"--start {start}: Chicago's apartments need next to no heat then. Choose a winter day."
        )
    with path.open("w", encoding="utf-8") as file:
        write_clean_csv(table, file)

"""A plant log as readings, and the nameplate that its calibration starts from."""

from __future__ import annotations

import re
from itertools import count, takewhile

import numpy as np
import pandas as pd

from heatflex.errors import InputError
from heatflex.mirror import Mirror
from heatflex.site import Site
from heatflex.site.cooling import WARMEST_COOLED_C
from heatflex.site.plant import HeatPump
from heatflex.site.stages import range_of
from heatflex.twin.heater import heater_rows, without_logged_backup
from heatflex_twin.physics.heat_pump import cop_at, power_share
from heatflex_twin.physics.parameters import PlantParameters
from heatflex_twin.physics.readings import Readings

LONGEST = pd.Timedelta(days=60)
_SHORTEST_H, _LEAST_RUNNING_H = 8, 2
_COARSEST_STEP_S = 3600
_LEAST_COMPRESSOR_KW = 0.05
_HEAT_METERS = ("demand_kw", "heat_kw")
_BRIDGED_S = {r"tank_\d+_c": 900, r"(outdoor|source)_c": 3 * 3600, r".*_(kw|pct)": 120}
_WITHOUT = {
    "electric_kw": "the heat pump's electric power, without which there is no COP",
    "demand_kw": "a heat meter (demand_kw, the building's, or heat_kw, the heat pump's), without "
    "which COP and volume cannot be told apart",
    "tank_1_c": "the tank's temperatures, from the top",
}


def tank_columns(log: pd.DataFrame) -> list[str]:
    return list(takewhile(lambda name: name in log, (f"tank_{number}_c" for number in count(1))))


def step_s(log: pd.DataFrame) -> float:
    return float(log.index.to_series().diff().dt.total_seconds().median())


def is_running(log: pd.DataFrame) -> pd.Series:
    """Judged by the log alone, since its plant may be of quite another size than the site's."""
    power_kw = log["electric_kw"].where(~log["heater"])
    if "speed_pct" in log and log["speed_pct"].max() > 0:
        power_kw = power_kw.where(log["speed_pct"] != 0)
    lowest_kw, top_kw = log["electric_kw"].quantile(0.02), power_kw.quantile(0.995)
    standby_kw = lowest_kw if lowest_kw < 0.2 * top_kw else 0.0
    return power_kw > max(0.15 * top_kw, 1.5 * standby_kw, _LEAST_COMPRESSOR_KW)


def made_kw(plant: PlantParameters, log: pd.DataFrame) -> pd.Series:
    """The heat that `electric_kw` gave: by the building's meter and the tank, or else metered."""
    if "demand_kw" not in log:
        return log["heat_kw"]
    mean_c = log[tank_columns(log)].interpolate(limit_direction="both").mean(axis=1)
    stored_kw = np.gradient(mean_c.to_numpy()) * plant.capacity_kj_per_k / step_s(log)
    lost_kw = plant.loss_w_per_k / 1000 * (mean_c - plant.room_c)
    return log["demand_kw"] - log.get("backup_kw", 0.0) + stored_kw + lost_kw


def of_one_duty(site: Site, log: pd.DataFrame) -> tuple[Site, pd.DataFrame]:
    """A reversible unit is calibrated for the duty that it had last, on the time since then."""
    mean_c = log[tank_columns(log)].astype(float).mean(axis=1).sort_index().dropna()
    if site.cools and mean_c.median() > WARMEST_COOLED_C:
        raise InputError(
            f"The log's tank is usually at {mean_c.median():.0f} °C, so it is of heating, and the "
            "plant cools. Give a log of cooling days, or correct heat_pump.duty."
        )
    if site.heat_pump.duty != "reversible" or mean_c.empty:
        return site, log
    is_chilled = mean_c < site.cooling.between_c(site.tank)
    before = mean_c.index[is_chilled != is_chilled.iloc[-1]]
    log = log[log.index > before[-1]] if len(before) else log
    return site.in_duty("cooling" if is_chilled.iloc[-1] else "heating"), log


def usable_part(site: Site, log: pd.DataFrame) -> pd.DataFrame:
    """The latest weeks in which the compressor worked, with short holes bridged.

    The added column `heater` marks the rows whose `electric_kw` is too much for the compressor.
    """
    log = log.astype(float).replace([np.inf, -np.inf], np.nan).sort_index()
    log = log[~log.index.duplicated()]
    tank = tank_columns(log)
    # A meter that never moves is as good as none, where the other one works.
    meters = [name for name in _HEAT_METERS if name in log and log[name].abs().max() > 0]
    if not meters and "demand_kw" in log and log["demand_kw"].notna().any():
        raise InputError(f"demand_kw is always 0, so the log lacks {_WITHOUT['demand_kw']}.")
    needed = {"electric_kw": ["electric_kw"], "demand_kw": meters, "tank_1_c": tank}
    for name, columns in needed.items():
        if log.reindex(columns=columns).isna().all(axis=None):
            raise InputError(f"the log lacks {name}: {_WITHOUT[name]}. Export it too.")
    empty = [name for name in log if name not in tank and log[name].isna().all()]
    log = log.drop(columns=[*empty, *set(_HEAT_METERS) - set(meters)], errors="ignore")
    log = without_logged_backup(site, log.dropna(how="all", subset=["electric_kw", *meters, *tank]))
    row_h = _require_length(log)
    heat_kw = made_kw(site.nameplate(), log)
    log = log.assign(heater=heater_rows(site, log["electric_kw"], heat_kw, row_h))
    _require_running(log, row_h)
    end = log.index[is_running(log)][-1] + pd.Timedelta(days=1)
    log = log[(log.index > end - LONGEST) & (log.index <= end)]
    _require_running(log, _require_length(log))
    return log.assign(**{name: _bridge(log[name]) for name in log})


def _require_length(log: pd.DataFrame) -> float:
    """The hours that a row stands for."""
    row_h = step_s(log) / 3600 if len(log) > 1 else 0.0
    if row_h > _COARSEST_STEP_S / 3600:
        raise InputError(
            f"the log has a row every {row_h:.1f} h, which hides the compressor's runs. "
            "Export it at 15 minutes or finer."
        )
    if len(log) * row_h < _SHORTEST_H:
        raise InputError(
            f"the log holds {len(log) * row_h:.1f} h, too little to fit and test a twin. "
            f"Give at least {_SHORTEST_H} h, better a week."
        )
    return row_h


def _require_running(log: pd.DataFrame, row_h: float) -> None:
    if is_running(log).sum() * row_h < _LEAST_RUNNING_H:
        raise InputError(
            f"the compressor runs for under {_LEAST_RUNNING_H} h, so the log says nothing of the "
            "COP. Export days with heating, and check the unit of electric_kw."
        )


def _bridge(column: pd.Series) -> pd.Series:
    """Draw lines across short holes, as a point that is logged more rarely than others leaves."""
    limits_s = [s for pattern, s in _BRIDGED_S.items() if re.fullmatch(pattern, str(column.name))]
    if not limits_s or not column.hasnans:
        return column
    seen = column.index.to_series().where(column.notna())
    short = (seen.bfill() - seen.ffill()).dt.total_seconds() <= limits_s[0]
    return column.interpolate("time").where(short)


def readings_of(log: pd.DataFrame, source: str | None) -> Readings:
    """`source` names the column that stands for the source's temperature."""
    names = [source if name == "outdoor_c" else name for name in Readings._fields[1:-1]]
    time_s = (log.index - pd.Timestamp(0, tz="UTC")).total_seconds()
    values = log.reindex(columns=[name or "none" for name in names] + tank_columns(log))
    return Readings.from_table(np.column_stack([time_s, values]))


def site_for(mirror: Mirror, log: pd.DataFrame) -> tuple[Site, list[str]]:
    """The site, moved to the log's range of power and temperature if it is plainly another."""
    site = mirror.site
    pump, tank = site.heat_pump, site.tank.model_copy(update={"sensors": len(tank_columns(log))})
    warnings = []
    if tank.sensors != site.tank.sensors:
        warnings.append(
            f"The log has {tank.sensors} tank sensor(s), and tank.sensors is {site.tank.sensors}. "
            "The calibration goes by the log."
        )
    running = is_running(log)
    steady = running & running.shift(1, fill_value=False) & running.shift(-1, fill_value=False)
    working = log[steady if steady.sum() >= 8 else running]
    found = {"kw": _range(working["electric_kw"])}
    if "speed_pct" in log and working["speed_pct"].median() > 0:
        found["pct"] = _range(working["speed_pct"][working["speed_pct"] > 0])
    if pump.stages_kw:
        pump = _with_logged_stages(pump, working["electric_kw"], warnings)
    elif any(
        low < 0.7 * getattr(pump, f"min_speed_{unit}")
        or high > 1.3 * getattr(pump, f"max_speed_{unit}")
        for unit, (low, high) in found.items()
    ):
        for unit, (low, high) in found.items():
            pump = pump.model_copy(update={f"min_speed_{unit}": low, f"max_speed_{unit}": high})
        warnings.append(
            f"The heat pump works at {pump.min_speed_kw:.3g} to {pump.max_speed_kw:.3g} kW and "
            f"{pump.min_speed_pct:.0f} to {pump.max_speed_pct:.0f} % speed, unlike the site's. The "
            "calibration goes by the log; correct [heat_pump] before you simulate."
        )
    usual_c = float(working[tank_columns(log)].mean(axis=1).median())
    if abs(usual_c - (tank.min_c + tank.max_c) / 2) > (tank.max_c - tank.min_c) / 2 + 2:
        tank = tank.model_copy(update={"min_c": round(usual_c) - 5, "max_c": round(usual_c) + 5})
        warnings.append(
            f"The tank is usually at {mirror.temperature_c(usual_c):.0f} °C, outside the site's "
            "band. The calibration goes by the log; correct tank.min_c and tank.max_c before you "
            "simulate."
        )
    return site.model_copy(update={"heat_pump": pump, "tank": tank}), warnings


def _with_logged_stages(pump: HeatPump, working_kw: pd.Series, warnings: list[str]) -> HeatPump:
    """Mild weather may never need the top stage, so only powers beyond the site's count."""
    low_kw, high_kw = working_kw.quantile([0.1, 0.98])
    if low_kw >= 0.7 * pump.min_kw and high_kw <= 1.3 * pump.max_kw:
        return pump
    size = high_kw / pump.max_kw if high_kw > 1.3 * pump.max_kw else low_kw / pump.min_kw
    stages_kw = tuple(float(size * kw) for kw in pump.stages_kw)
    warnings.append(
        f"The heat pump works at {low_kw:.3g} to {high_kw:.3g} kW, unlike the site's stages. The "
        "calibration goes by the log; correct heat_pump.stages_kw before you simulate."
    )
    return pump.model_copy(update={"stages_kw": stages_kw, **range_of(stages_kw)})


def with_stages_as_speed(site: Site, log: pd.DataFrame) -> pd.DataFrame:
    """For fixed speeds, the meter tells the stage: in the rows that do not straddle a switch."""
    if not (stages_kw := site.heat_pump.stages_kw):
        return log
    power_kw, levels_kw = log["electric_kw"].where(~log["heater"]), np.array([0, *stages_kw])
    stage = np.interp(power_kw, levels_kw, np.arange(len(levels_kw))).round()
    speed_pct = pd.Series(np.floor(100 * stage / len(stages_kw) + 0.5), log.index)
    is_whole = (speed_pct == speed_pct.shift(1)) & (speed_pct == speed_pct.shift(-1))
    return log.assign(speed_pct=speed_pct.where(is_whole))


def _range(values: pd.Series) -> tuple[float, float]:
    """Where nearly all values lie; widened for a compressor with one speed."""
    low, high = values.quantile([0.02, 0.98])
    middle = (low + high) / 2
    return float(min(low, 0.9 * middle)), float(max(high, 1.1 * middle))


def source_for(site: Site, log: pd.DataFrame) -> tuple[PlantParameters, str | None]:
    """The starting plant, and the column that its COP may follow.

    For a ground source with nothing but `outdoor_c`, that is a guess for the fit to confirm.
    """
    plant = site.nameplate()
    present = [name for name in ("outdoor_c", "source_c") if name in log]
    if site.heat_pump.source == "air":
        if not present:
            raise InputError(
                'the log lacks outdoor_c, which heat_pump.source = "air" needs. Export it too.'
            )
        return plant, present[0]
    if not present or site.calibration.cop == "fixed":
        return plant, None
    column = "outdoor_c" if present == ["outdoor_c"] or _source_is_air(log) else "source_c"
    usual_c = float(log[column][is_running(log)].mean())
    if np.isnan(usual_c):
        return plant, None
    plant = plant._replace(
        follows_outdoor=True, source_reference_c=round(usual_c, 1), cop_gain_per_source_k=0.015
    )
    if column == "source_c" and log[column].std() < 2.5:  # Brine, which never frosts.
        plant = plant._replace(defrost_below_c=-273.0)
    return plant, column


def as_seen(plant: PlantParameters, log: pd.DataFrame, source: str | None) -> PlantParameters:
    """`plant`, restated for the nearest power and source temperature at which the log saw it."""
    working = log[is_running(log)]

    def nearest(value: float, column: str) -> float:
        seen = working[column].dropna()
        return float(np.clip(value, *seen.quantile([0.02, 0.98]))) if len(seen) else value

    power_kw = nearest(plant.cop_reference_kw, "electric_kw")
    source_c = nearest(plant.source_reference_c, source) if source else plant.source_reference_c
    share = power_share(plant, source_c)
    return plant._replace(
        cop=max(cop_at(plant, plant.cop_reference_c, power_kw, source_c), 1.0),
        cop_reference_kw=power_kw,
        source_reference_c=source_c,
        min_speed_kw=share * plant.min_speed_kw,
        max_speed_kw=share * plant.max_speed_kw,
    )


def _source_is_air(log: pd.DataFrame) -> bool:
    if "outdoor_c" not in log:
        return False
    return bool((log["source_c"] - log["outdoor_c"]).std() < 0.4 * log["outdoor_c"].std())

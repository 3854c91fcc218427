"""Calibration from a plant's history, tested on days that the fit has not seen."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from heatflex.errors import InputError
from heatflex.mirror import Mirror
from heatflex.site import Site
from heatflex.twin import log as logs
from heatflex.twin import plausibility
from heatflex.twin.belief import settings_of
from heatflex.twin.file import Fit, TwinFile
from heatflex.twin.findings import COP_FALLEN, VOLUME_DISAGREES, findings
from heatflex.twin.fitted_file import twin_file_of
from heatflex.twin.hidden_stages import PowerHistogram
from heatflex.twin.own_controller import unlike_the_thermostat
from heatflex_twin.estimation.balance import surplus_kwh
from heatflex_twin.estimation.calibrator import Calibrator
from heatflex_twin.estimation.observer import Drive, Observer
from heatflex_twin.estimation.scoring import Scorer
from heatflex_twin.physics.parameters import PlantParameters
from heatflex_twin.physics.readings import Readings

_QUARTER_S, _FOUR_HOURS_S = 900.0, 14400.0
_REMEMBERED_WINDOWS = 30 * 96
_LIFTS_K = (2.5, 3.0, 4.0, 6.0, 7.0, 8.0, 10.0, 12.0, 15.0)
_LEAST_AIR_GAIN = 0.008

Window = tuple[Observer, Drive, float]
logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class LogCalibration:
    twin: TwinFile
    fit: Fit
    nameplate: PlantParameters
    log: pd.DataFrame
    """The part that was used."""
    held_out: pd.DataFrame
    """The mean tank temperature: `measured_c`, and `twin_c` and `nameplate_c` from 4 h before."""


@dataclass
class _Pass:
    """One walk through the log."""

    calibrator: Calibrator
    source: str | None
    blind: PlantParameters
    """The twin as it was when the held-out days began."""
    training: list[Window]
    held_out: list[Window]
    found: dict[str, pd.Timestamp]


def calibrate_log(
    site: Site, log: pd.DataFrame, progress: Callable[[float], None] = lambda share: None
) -> LogCalibration:
    """Fit the twin to `log`, which has the columns of `read_plant_log` and a zone-aware index.

    The errors are those of a fit without the last quarter of the log. The twin then learns from
    that too, so that it stands for the plant as it is now.
    """
    site, log = logs.of_one_duty(site, log)
    plausibility.check_sensor_order(log)
    mirror = Mirror(site, len(logs.tank_columns(log)))
    try:
        found = _calibrate(mirror, mirror.table(log), progress)
    except InputError as error:
        raise InputError(mirror.said(str(error))) from None
    if site.cools:
        tables = {"log": mirror.table(found.log), "held_out": mirror.table(found.held_out)}
        found = replace(found, twin=found.twin.mirrored(mirror), **tables)
    for warning in found.twin.warnings:
        logger.warning(warning)
    return found


def _calibrate(
    mirror: Mirror, log: pd.DataFrame, progress: Callable[[float], None]
) -> LogCalibration:
    site = mirror.site
    log = logs.usable_part(site, log)
    plausibility.check_totals(site.nameplate(), log)
    site, warnings = logs.site_for(mirror, log)
    log = logs.with_stages_as_speed(site, log)
    warnings += _of_command(site, log)
    split = _first_held_out(log)
    walk = _walk(site, log, *logs.source_for(site, log), split, progress)
    air = site.heat_pump.source == "air"
    if not air and walk.source == "outdoor_c":
        gain = walk.calibrator.estimates["cop_gain_per_source_k"]
        if air := gain.value - 2 * gain.std > _LEAST_AIR_GAIN:
            warnings.append(
                "The COP follows the outdoor temperature, so the twin has an air source. "
                'Set heat_pump.source = "air".'
            )
        else:
            walk = _walk(site, log, site.nameplate(), None, split, progress)
    warnings += plausibility.check_fit(walk.calibrator)

    cop_doubt = 0.0
    tank = walk.calibrator.believed
    if VOLUME_DISAGREES in findings(walk.calibrator, site.calibration):
        tank = walk.calibrator.fitted
        message, cop_doubt = plausibility.check_volume(walk.calibrator)
        warnings.append(message)
    warnings += [f"{when:%Y-%m-%d %H:%M}: {message}" for message, when in walk.found.items()]
    blind = _with_best_lift(walk.blind, walk.training)
    nameplate = site.nameplate()._replace(layers=blind.layers)
    fit, held_out = _test(walk, blind, nameplate, log, split, _mean_cop(tank, walk.calibrator))
    if fit.error_4h_k is None:
        warnings.append("The held-out part has no 4 hours without a gap, so the twin is untested.")
    elif doubt := plausibility.check_prediction(fit, walk.calibrator, COP_FALLEN in walk.found):
        fit = fit.model_copy(update={"confirmed": False})
        warnings.insert(0, doubt)
    lift_k = tank.lift_k if tank.return_c > 0 or blind.return_c > 0 else blind.lift_k
    twin = twin_file_of(walk.calibrator, lift_k, air, cop_doubt)
    twin = twin.model_copy(update={"fit": fit, "warnings": tuple(warnings)})
    return LogCalibration(twin, fit, nameplate, log, held_out)


def _of_command(site: Site, log: pd.DataFrame) -> list[str]:
    """What the log says of how the unit runs when it is left to itself."""
    pump, rows = site.heat_pump, logs.readings_of(log[~log["heater"]], "outdoor_c")
    if pump.decides_itself:
        return unlike_the_thermostat(site, rows)
    if not pump.follows_signals:
        return []
    powers = PowerHistogram()
    powers.learn(pump, rows)
    return powers.warnings(pump)


def _first_held_out(log: pd.DataFrame) -> pd.Timestamp:
    """The last quarter of the rows; of a log of days, at least a day."""
    split = log.index[3 * len(log) // 4]
    last_day = log.index[-1] - pd.Timedelta(days=1)
    return min(split, last_day) if last_day >= log.index[len(log) // 2] else split


def _walk(
    site: Site,
    log: pd.DataFrame,
    start: PlantParameters,
    source: str | None,
    split: pd.Timestamp,
    progress: Callable[[float], None],
) -> _Pass:
    settings = settings_of(site)._replace(
        remembered_windows=_REMEMBERED_WINDOWS, reference_reach_k=2.0, trusts_power_range=True
    )
    if site.calibration.cop != "fixed":
        start = logs.as_seen(start, log, source)
    calibrator = Calibrator(start, settings)
    backup_kw = log["backup_kw"].to_numpy() if "backup_kw" in log else np.zeros(len(log))
    walk = _Pass(calibrator, source, calibrator.believed, [], [], {})
    readings = logs.readings_of(log, source).table()
    rows_an_hour, cut = math.ceil(3600 / logs.step_s(log)), log.index.searchsorted(split)
    standing: dict[str, str] = {}

    def play(first: int, last: int, windows: list[Window]) -> None:
        nonlocal standing
        calibrator.listener = lambda *window: windows.append(window)
        for row in range(first, last, rows_an_hour):
            end = min(row + rows_an_hour, last)
            calibrator.observe(Readings.from_table(readings[row:end]), backup_kw[row:end])
            standing = findings(calibrator, site.calibration, standing)
            for message, kind in standing.items():
                if kind not in ("volume", "meters"):  # The whole log's fit is judged on these.
                    walk.found.setdefault(message, log.index[end - 1])
            progress(end / len(log))
        calibrator.refit()

    play(0, cut, walk.training)
    walk.blind = calibrator.believed
    play(cut, len(log), walk.held_out)
    return walk


def _score(
    plant: PlantParameters, windows: Sequence[Window], horizon_s: float, every_s: float = _QUARTER_S
) -> Scorer:
    scorer = Scorer(horizon_s, every_s, kept=len(windows))
    for window in windows:
        scorer.advance(plant, *window)
    return scorer


def _with_best_lift(plant: PlantParameters, training: list[Window]) -> PlantParameters:
    """The lift sets how strongly the tank stratifies, and through its bottom the COP."""

    def error_k(lift_k: float) -> float:
        scorer = _score(plant._replace(lift_k=lift_k), training[-4 * 96 :], _FOUR_HOURS_S, 7200.0)
        return scorer.error_k or math.inf

    # With few sensors the layers are themselves a guess, which another lift would only excuse.
    # A tank with a front has shown its lift directly.
    if plant.sensors < 3 or plant.return_c > 0:
        return plant
    best_k = min(_LIFTS_K, key=error_k)
    return plant._replace(lift_k=best_k) if error_k(best_k) < 0.7 * error_k(plant.lift_k) else plant


def _mean_cop(tank: PlantParameters, calibrator: Calibrator) -> float:
    """By the balance of `tank`, or else by the heat pump's meter. The fitted law has no part."""
    windows = calibrator.known.windows
    heat_kwh = windows["demand_kwh"] + surplus_kwh(tank, windows)
    # A front leaves open what the tank holds at the log's two ends, so the meter is then better.
    enough = 1.5 if calibrator.layering.is_sharp else 0.5
    if np.isfinite(heat_kwh).sum() < enough * np.isfinite(windows["heat_kwh"]).sum():
        heat_kwh = windows["heat_kwh"]
    return float(np.nansum(heat_kwh) / windows["law_kwh"][np.isfinite(heat_kwh), 0].sum())


def _test(
    walk: _Pass,
    blind: PlantParameters,
    nameplate: PlantParameters,
    log: pd.DataFrame,
    split: pd.Timestamp,
    mean_cop: float,
) -> tuple[Fit, pd.DataFrame]:
    plants = {"twin_c": blind, "nameplate_c": nameplate}
    far = {name: _score(plant, walk.held_out, _FOUR_HOURS_S) for name, plant in plants.items()}
    near_k = {
        name: _score(plant, walk.held_out, _QUARTER_S).error_k
        for name, plant in plants.items()
        if logs.step_s(log) <= _QUARTER_S
    }
    columns = {"measured_c": pd.Series({d.time_s[-1]: mean_c for _, d, mean_c in walk.held_out})}
    columns |= {name: pd.Series(s.results[:, 1], s.results[:, 0]) for name, s in far.items()}
    held_out = pd.DataFrame(columns, dtype=float)
    held_out.index = pd.to_datetime(held_out.index, unit="s", utc=True).tz_convert(log.index.tz)

    row_h = logs.step_s(log) / 3600
    fit = Fit(
        start=log.index[0].to_pydatetime(),
        end=log.index[-1].to_pydatetime(),
        held_out_from=split.to_pydatetime(),
        running_h=logs.is_running(log).sum() * row_h,
        heater_h=(log["heater"] | (log.get("backup_kw", 0.0) > 0)).sum() * row_h,
        mean_cop=mean_cop,
        fitted_volume_l=walk.calibrator.estimates["volume_l"].value,
        error_15min_k=near_k.get("twin_c"),
        error_4h_k=far["twin_c"].error_k,
        nameplate_error_15min_k=near_k.get("nameplate_c"),
        nameplate_error_4h_k=far["nameplate_c"].error_k,
    )
    return fit, held_out

"""Calibration from a plant's history, tested on days that the fit has not seen."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from heatflex.site import Site
from heatflex.twin import log as logs
from heatflex.twin import plausibility
from heatflex.twin.belief import settings_of
from heatflex.twin.file import Fit, TwinFile
from heatflex.twin.findings import VOLUME_DISAGREES, findings
from heatflex.twin.report import Estimate, describe_parameters
from heatflex_twin.estimation.balance import NAMES
from heatflex_twin.estimation.calibrator import Calibrator
from heatflex_twin.estimation.estimate import Z_90, priors
from heatflex_twin.estimation.observer import Drive, Observer
from heatflex_twin.estimation.power_map import MAP_NAMES
from heatflex_twin.estimation.scoring import Scorer
from heatflex_twin.physics.parameters import PlantParameters
from heatflex_twin.physics.readings import Readings

_QUARTER_S, _FOUR_HOURS_S = 900.0, 14400.0
_REMEMBERED_WINDOWS = 30 * 96
_LIFTS_K = (2.5, 3.0, 4.0, 6.0, 7.0, 8.0, 10.0, 12.0, 15.0)
_LEAST_AIR_GAIN = 0.008
_WEATHER = (
    "source_reference_c",
    "cop_gain_per_source_k",
    "power_loss_per_source_k",
    "defrost_share",
)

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
    log = logs.usable_part(log)
    plausibility.check_totals(site.nameplate(), log)
    site, warnings = logs.site_for(site, log)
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
    if VOLUME_DISAGREES in findings(walk.calibrator, site.calibration):
        message, cop_doubt = plausibility.check_volume(walk.calibrator)
        warnings.append(message)
    warnings += [f"{when:%Y-%m-%d %H:%M}: {message}" for message, when in walk.found.items()]
    blind = _with_best_lift(walk.blind, walk.training)
    nameplate = site.nameplate()._replace(layers=blind.layers)
    fit, held_out = _test(walk, blind, nameplate, log, split)
    if fit.error_4h_k is None:
        warnings.append("The held-out part has no 4 hours without a gap, so the twin is untested.")
    for warning in warnings:
        logger.warning(warning)
    twin = _twin_file(walk.calibrator, blind.lift_k, air, cop_doubt)
    twin = twin.model_copy(update={"fit": fit, "warnings": tuple(warnings)})
    return LogCalibration(twin, fit, nameplate, log, held_out)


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
    settings = settings_of(site)._replace(remembered_windows=_REMEMBERED_WINDOWS)
    calibrator = Calibrator(start, settings)
    walk = _Pass(calibrator, source, calibrator.believed, [], [], {})
    readings = logs.readings_of(log, source).table()
    rows_an_hour, cut = math.ceil(3600 / logs.step_s(log)), log.index.searchsorted(split)
    standing: dict[str, str] = {}

    def play(first: int, last: int, windows: list[Window]) -> None:
        nonlocal standing
        calibrator.listener = lambda *window: windows.append(window)
        for row in range(first, last, rows_an_hour):
            end = min(row + rows_an_hour, last)
            calibrator.observe(Readings.from_table(readings[row:end]))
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
    if plant.sensors < 3:
        return plant
    best_k = min(_LIFTS_K, key=error_k)
    return plant._replace(lift_k=best_k) if error_k(best_k) < 0.7 * error_k(plant.lift_k) else plant


def _test(
    walk: _Pass,
    blind: PlantParameters,
    nameplate: PlantParameters,
    log: pd.DataFrame,
    split: pd.Timestamp,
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

    calibrator = walk.calibrator
    windows = calibrator.known.windows
    heat_kwh = calibrator.known.balance.tank_heat_kwh(calibrator.start, windows)
    fit = Fit(
        start=log.index[0].to_pydatetime(),
        end=log.index[-1].to_pydatetime(),
        held_out_from=split.to_pydatetime(),
        running_h=logs.is_running(log).sum() * logs.step_s(log) / 3600,
        mean_cop=np.nansum(heat_kwh) / windows["law_kwh"][np.isfinite(heat_kwh), 0].sum(),
        fitted_volume_l=calibrator.estimates["volume_l"].value,
        error_15min_k=near_k.get("twin_c"),
        error_4h_k=far["twin_c"].error_k,
        nameplate_error_15min_k=near_k.get("nameplate_c"),
        nameplate_error_4h_k=far["nameplate_c"].error_k,
    )
    return fit, held_out


def _twin_file(calibrator: Calibrator, lift_k: float, air: bool, cop_doubt: float) -> TwinFile:
    plant, known = calibrator.believed._replace(lift_k=lift_k), calibrator.known
    unlearnt = set() if air else set(_WEATHER)
    if not np.isfinite(known.windows["map_kw"]).any():
        unlearnt |= set(MAP_NAMES)
    unlearnt |= {"power_lag_s", "ramp_pct_per_s"} - set(known.response.estimates())
    uncertainty = {
        name: estimate
        for name, estimate in describe_parameters(calibrator).items()
        if name not in unlearnt
    }
    if cop_doubt and not uncertainty["cop"].fixed:
        std, bound = math.hypot(uncertainty["cop"].std, plant.cop * cop_doubt), priors(plant)["cop"]
        low, high = bound.bound(plant.cop - Z_90 * std), bound.bound(plant.cop + Z_90 * std)
        uncertainty["cop"] = Estimate(value=plant.cop, std=std, low=low, high=high)
    left_out = unlearnt - {"min_speed_kw", "max_speed_kw"}
    stored: dict[str, Any] = {
        name: value
        for name, value in plant._asdict().items()
        if name in TwinFile.model_fields and name not in left_out
    }
    free = {name for name, estimate in uncertainty.items() if estimate.std > 0}
    correlation = _correlation(NAMES, known.balance.named()[1], free)
    correlation |= _correlation(MAP_NAMES, known.power_map.covariance, free)
    source = "air" if air else "ground"
    return TwinFile(**stored, source=source, uncertainty=uncertainty, correlation=correlation)


def _correlation(
    names: Sequence[str], covariance: np.ndarray, free: set[str]
) -> dict[str, dict[str, float]]:
    kept = {index: name for index, name in enumerate(names) if name in free}
    stds = np.sqrt(covariance.diagonal())
    return {
        name: {
            other: round(float(covariance[row, column] / stds[row] / stds[column]), 3)
            for column, other in kept.items()
            if column != row
        }
        for row, name in kept.items()
    }

"""Whether a log's energy balances, before and after the fit."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

from heatflex.errors import InputError
from heatflex.twin.file import Fit
from heatflex.twin.findings import METER_TOLERANCE, SIGMAS
from heatflex.twin.log import step_s, tank_columns
from heatflex_twin.estimation.calibrator import Calibrator
from heatflex_twin.estimation.estimate import priors
from heatflex_twin.estimation.regression import Equations, Vector
from heatflex_twin.physics.parameters import PlantParameters

UNBALANCED = "the log's energy does not balance"
_CHECK_METERS = "Check the meters' units and scales, and look for unmetered heat sources or draws."
ONLY_HEAT_METER = (
    "Only the heat pump's meter was usable. It gives the COP, but cannot check tank.volume_l or "
    "the tank's loss, and the held-out test takes the demand from the tank's balance."
)
_POSSIBLE_COP = (1.0, 10.0)
_DOUBTED_SHARE, _REFUSED_SHARE = 0.06, 0.15
"""Of the heat that passes through the tank."""
_HOPELESS_VOLUME_RATIO = 1.8
_SAME_ERROR_K, _HOPELESS_ERROR_RATIO, _HOPELESS_ERROR_K = 0.05, 1.5, 0.3


def check_sensor_order(log: pd.DataFrame) -> None:
    medians_c = log[tank_columns(log)].astype(float).median().dropna()
    rises_k = medians_c.diff().dropna()
    if len(rises_k) and rises_k.sum() > 1 and rises_k.median() > 0.1:
        raise InputError(
            f"{medians_c.index[0]} is colder than {medians_c.index[-1]}, so the sensors seem to be "
            "counted from the bottom. Number them from the top."
        )


def check_totals(plant: PlantParameters, log: pd.DataFrame) -> None:
    """Refuse what needs no fit to be seen."""
    tank_c = log[tank_columns(log)]
    if "demand_kw" not in log:
        electric_kwh, heat_kwh = log[["electric_kw", "heat_kw"]][~log["heater"]].dropna().sum()
        if not _POSSIBLE_COP[0] * electric_kwh <= heat_kwh <= _POSSIBLE_COP[1] * electric_kwh:
            raise InputError(
                f"{UNBALANCED}: heat_kw and electric_kw would take a COP of "
                f"{heat_kwh / max(electric_kwh, 1e-9):.3g}. {_CHECK_METERS}"
            )
        return
    net_demand_kw = log["demand_kw"] - log.get("backup_kw", 0.0)
    row_h, mean_c = step_s(log) / 3600, tank_c.mean(axis=1).dropna()
    stored_kwh = (mean_c.iloc[-1] - mean_c.iloc[0]) * plant.capacity_kj_per_k / 3600
    lost_kw = plant.loss_w_per_k / 1000 * (mean_c.mean() - plant.room_c)

    def totals_kwh(supply: str) -> tuple[float, float, float]:
        """What `supply` and the building's meter counted, and the heat that had to be made."""
        both = pd.concat([log[supply], net_demand_kw], axis=1).dropna()
        supplied_kwh, demand_kwh = both.sum() * row_h
        return supplied_kwh, demand_kwh, demand_kwh + stored_kwh + lost_kw * len(both) * row_h

    electric_kwh, demand_kwh, needed_kwh = totals_kwh("electric_kw")
    cop = needed_kwh / electric_kwh if electric_kwh > 0 else math.inf
    if not _POSSIBLE_COP[0] <= cop <= _POSSIBLE_COP[1]:
        raise InputError(
            f"{UNBALANCED}: {electric_kwh:,.0f} kWh of electricity and {demand_kwh:,.0f} kWh to "
            f"the building would take a COP of {cop:.3g}. {_CHECK_METERS}"
        )
    if "heat_kw" not in log:
        return
    heat_kwh, demand_kwh, needed_kwh = totals_kwh("heat_kw")
    open_kwh = abs(stored_kwh) + log["electric_kw"][log["heater"]].sum() * row_h
    if abs(heat_kwh - needed_kwh) > 2 * METER_TOLERANCE * needed_kwh + open_kwh:
        raise InputError(
            f"{UNBALANCED}: heat_kw counts {heat_kwh:,.0f} kWh into the tank, and demand_kw "
            f"{demand_kwh:,.0f} kWh out of it. {_CHECK_METERS}"
        )


def check_fit(calibrator: Calibrator) -> list[str]:
    """Refuse a fit that rests on too little or leaves too much open; warn of a doubtful one."""
    start, balance, windows = calibrator.start, calibrator.known.balance, calibrator.known.windows
    (equations, rows), (_, metered) = balance.equations(
        start, windows, ~balance.defrosts(start, windows)
    )
    if np.count_nonzero(windows["running"][rows if len(rows) else metered]) < 6:
        raise InputError(
            "the log has too few quarter-hours in which the compressor runs and all of "
            "electric_kw, the heat meter and the tank's sensors work. Look for gaps and stuck "
            "sensors."
        )
    if not len(rows):
        return [ONLY_HEAT_METER]
    gain = balance.meter_gain()
    if abs(gain.value - 1) > METER_TOLERANCE + gain.std:
        raise InputError(
            f"{UNBALANCED}: heat_kw shows {gain.value:.0%} of the heat that demand_kw and the tank "
            f"account for. {_CHECK_METERS}"
        )
    loss_w_per_k = balance.estimates()["loss_w_per_k"].value
    lost_share = loss_w_per_k * windows["above_room_kh"][rows].sum() / 1000
    lost_share /= balance.heat_kwh(windows)[rows].sum()
    if abs(lost_share) > 0.05 and abs(loss_w_per_k) > 10 * priors(start)["loss_w_per_k"].std:
        way = "leaves" if lost_share > 0 else "enters"
        raise InputError(
            f"{UNBALANCED}: {abs(lost_share):.0%} of the heat {way} the tank unmetered. "
            f"{_CHECK_METERS} If the tank really loses so much, raise tank.loss_w_per_k."
        )
    return _check_misses(equations, windows["rise_k"][rows], balance.capacity_kwh_per_k)


def _check_misses(equations: Equations, rises_k: Vector, capacity_kwh_per_k: float) -> list[str]:
    def unexplained_k(windows: int) -> float:
        """Beyond what the log's step hides of starts and stops, and its sensors of a front."""
        hidden = windows * equations.known_variance.mean() + 2 * equations.front_variance.max()
        return math.sqrt(max(_mean_square(equations.misses, windows) - hidden, 0.0))

    hourly_k, long_k = unexplained_k(4), unexplained_k(16)
    share = long_k / (16 * equations.scale.mean())
    facts = (
        f"the meters leave {long_k * capacity_kwh_per_k:.3g} kWh ({long_k:.1f} K) in 4 hours "
        f"unexplained. {_CHECK_METERS} Check that all columns keep the same time."
    )
    # A tank that hardly moves has nothing to explain, however noisy its sensors are.
    aimless = hourly_k > max(0.7 * math.sqrt(_mean_square(rises_k, 4)), 0.5)
    if aimless or (share > _REFUSED_SHARE and long_k > 1.5):
        raise InputError(f"{UNBALANCED}: {facts}")
    if share > _DOUBTED_SHARE and long_k > 1:
        return [f"The log's energy does not balance well, so the fit is in doubt: {facts}"]
    return []


def _mean_square(values: Vector, windows: int) -> float:
    """Of the sums over so many windows in a row."""
    return float(np.mean(np.convolve(values, np.ones(min(windows, len(values))), "valid") ** 2))


def check_prediction(fit: Fit, calibrator: Calibrator, plant_changed: bool) -> str:
    """A warning if the twin predicts worse than the nameplate; if far worse, a refusal."""
    twin_k, nameplate_k = fit.error_4h_k or 0.0, fit.nameplate_error_4h_k or 0.0
    if twin_k <= nameplate_k + _SAME_ERROR_K:
        return ""
    facts = (
        f"the fit predicts the held-out hours worse than the nameplate ({twin_k:.2f} K against "
        f"{nameplate_k:.2f} K after 4 h). Give a longer log from a time in which plant and meters "
        "did not change, or go on without --twin."
    )
    known = calibrator.known
    unseen_k = _HOPELESS_ERROR_K + known.balance.is_sharp * known.windows["front_doubt_k"].mean()
    if twin_k > _HOPELESS_ERROR_RATIO * nameplate_k + unseen_k and not plant_changed:
        raise InputError(f"no calibration: {facts}")
    return f"This calibration is not confirmed: {facts}"


def check_volume(calibrator: Calibrator) -> tuple[str, float]:
    """A warning about a fixed volume that the log contradicts, and the doubt it casts on the COP.

    With one heat meter, a tank that seems too small may as well be a meter that reads too low.
    """
    fitted, given_l = calibrator.estimates["volume_l"], calibrator.start.volume_l
    distance = abs(math.log(fitted.value / given_l))
    facts = (
        f"by demand_kw the tank holds {fitted.value:,.0f} l, and tank.volume_l is {given_l:,.0f}. "
        'Check that meter, correct tank.volume_l, or set calibration.volume = "start".'
    )
    if np.isfinite(calibrator.known.windows["heat_kwh"]).mean() > 0.5:
        return f"The log's energy does not balance with the site's tank: {facts}", 0.0
    if distance - SIGMAS * fitted.std / fitted.value > math.log(_HOPELESS_VOLUME_RATIO):
        raise InputError(f"{UNBALANCED}: {facts}")
    return f"The log's energy does not balance, so the COP is in doubt: {facts}", distance

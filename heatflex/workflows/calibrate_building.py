"""Calibration of the building from a log, tested on days that the fit has not seen."""

from __future__ import annotations

import logging
import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from heatflex.errors import InputError
from heatflex.mirror import Mirror
from heatflex.site import Site
from heatflex.twin.building import Periods, describe, scaled
from heatflex.twin.file import BuildingFit, TwinFile
from heatflex.twin.log import LONGEST, step_s
from heatflex.twin.report import Estimate
from heatflex_twin.estimation.building.heat_fit import Hours, fit_heat
from heatflex_twin.estimation.building.learner import KNOWN_DOUBT_SHARE
from heatflex_twin.estimation.building.model import LOG_NAMES, ThermalBelief
from heatflex_twin.estimation.building.room_fit import fit_rooms

AHEAD_H = (4, 24)
CANNOT_TELL = (
    "The log cannot tell how much heat the building stores, because its rooms hardly move with "
    "the heat, as when a thermostat holds them. Give days with a set-back or a shutdown, or let "
    "heatflex learn it live: it shifts cautiously until it knows."
)
NOT_CONFIRMED = (
    "The fitted building predicts the held-out days no better than rooms that stay as they are, "
    "so its store of heat is left out of twin.json. Check that this meter heats these rooms."
)
CLOSED_LOOP = (
    "A room control that answers sun and occupants biases a fit to its log, so the building's "
    "intervals are widened. The live twin narrows them with offsets of its own."
)

_SHORTEST_DAYS = 4
_BRIDGED_HOURS, _UNSETTLED_HOURS = 3, 12
_LEAST_HEATING_K = 2.0
# A log's building may be any, so the guess that it starts from is twice as loose as a site's.
_LOOSER = 2.0
_KNOWN_LOSS_STD = 0.45
_LEAST_OFFSET_STD_K = 0.05

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class BuildingCalibration:
    parameters: dict[str, Estimate]
    """Those that the log tells."""
    fit: BuildingFit
    warnings: tuple[str, ...]
    log: pd.DataFrame
    """The hourly means that were used."""
    held_out: pd.DataFrame
    """`room_c`, and `twin_4h_c` and `twin_24h_c` as predicted that long before."""

    def added_to(self, twin: TwinFile) -> TwinFile:
        """In place of whatever `twin` knew of the building."""
        others = {n: known for n, known in twin.uncertainty.items() if n not in LOG_NAMES}
        values = {name: known.value for name, known in self.parameters.items()}
        kept = [w for w in twin.warnings if w not in (CANNOT_TELL, NOT_CONFIRMED, CLOSED_LOOP)]
        changes = {
            "uncertainty": others | self.parameters,
            "building_fit": self.fit,
            "warnings": (*kept, *self.warnings),
        }
        return twin.model_copy(update=dict.fromkeys(LOG_NAMES) | values | changes)


def calibrate_building(site: Site, log: pd.DataFrame) -> BuildingCalibration:
    """`log` has `room_c`, `outdoor_c`, and the building's heat as `demand_kw` or else `heat_kw`.

    The errors are those of a fit without the last quarter. The parameters are fitted to all days.
    """
    mirror = Mirror(site)
    table = mirror.table(_by_hour(log))
    periods = np.array(list(map(Periods(site), table.index.as_unit("s").asi8)))
    heat_kw, outdoor_c, sun = (table[name].to_numpy() for name in Hours._fields[:-1])
    hours = Hours(heat_kw, outdoor_c, sun, periods)
    room_c, prior = table["room_c"].to_numpy(), _first_guess(site, table)
    cut = int(np.flatnonzero(np.isfinite(room_c))[3 * table["room_c"].count() // 4])

    blind = fit_rooms(Hours._make(values[:cut] for values in hours), room_c[:cut], prior)
    predicted = table[["room_c"]].assign(
        **{f"twin_{ahead}h_c": blind.predict(hours, room_c, ahead) for ahead in AHEAD_H}
    )
    errors_k = _errors_k(predicted, cut)
    whole = fit_rooms(hours, room_c, prior)
    by_offsets = _by_offsets(site, table, hours, prior)
    is_confirmed = (errors_k["error_4h_k"] or 0.0) < (errors_k["persistence_error_4h_k"] or 0.0)

    warnings: list[str] = []
    if by_offsets.doubt_share() < KNOWN_DOUBT_SHARE:
        parameters = describe(by_offsets)
    elif whole.tells and is_confirmed:
        parameters, warnings = describe(whole.belief), [CLOSED_LOOP]
    else:
        loss = describe(by_offsets)["heat_loss_kw_per_k"]
        parameters = {"heat_loss_kw_per_k": loss} if loss.std < _KNOWN_LOSS_STD * loss.value else {}
        warnings = [NOT_CONFIRMED if whole.tells else CANNOT_TELL]
    for warning in warnings:
        logger.warning(warning)
    fit = BuildingFit(
        start=table.index[0].to_pydatetime(),
        end=table.index[-1].to_pydatetime(),
        held_out_from=table.index[cut].to_pydatetime(),
        tells="time_constant_h" in parameters,
        **errors_k,
    )
    held_out = mirror.table(predicted.iloc[cut:])
    return BuildingCalibration(parameters, fit, tuple(warnings), mirror.table(table), held_out)


def _by_hour(log: pd.DataFrame) -> pd.DataFrame:
    """The latest weeks with heating. A long gap in heat or weather makes one in the rooms too."""
    if "demand_kw" in log and log["demand_kw"].abs().max() > 0:
        log = log.assign(heat_kw=log["demand_kw"])
    needed = ["room_c", "heat_kw", "outdoor_c"]
    log = log.reindex(columns=[*needed, "sun_w_per_m2", "room_offset_k"]).astype(float)
    if lacking := [name for name in needed if log[name].isna().all()]:
        raise InputError(f"the log lacks {lacking[0]}, which the building needs. Export it too.")
    if len(log) > 1 and step_s(log) > 3600:
        raise InputError(
            f"the log has a row every {step_s(log) / 3600:.1f} h, which hides how the rooms "
            "follow the heat. Export it hourly or finer."
        )
    table = log.resample("1h").mean()
    if not len(heated := table.index[(table["heat_kw"] > 0) & table["room_c"].notna()]):
        raise InputError("the building draws no heat in this log. Export days with heating.")
    end = heated[-1] + pd.Timedelta(days=1)
    table = table[(table.index > end - LONGEST) & (table.index <= end)]
    driven = table[needed[1:]].interpolate(limit=_BRIDGED_HOURS, limit_direction="both")
    is_unsettled = driven.isna().any(axis=1).rolling(_UNSETTLED_HOURS, min_periods=1).max() > 0
    table = table.assign(room_c=table["room_c"].mask(is_unsettled))
    if (whole_h := table["room_c"].diff().count() + 1) < 24 * _SHORTEST_DAYS:
        raise InputError(
            f"the log holds rooms, heat and weather together for {whole_h} h, too little to fit "
            f"and test a building. Give at least {_SHORTEST_DAYS} days, better a month."
        )
    return table.loc[table["room_c"].first_valid_index() : table["room_c"].last_valid_index()]


def _first_guess(site: Site, table: pd.DataFrame) -> ThermalBelief:
    above_k = float((table["room_c"] - table["outdoor_c"]).mean())
    if above_k < _LEAST_HEATING_K and not site.cools:
        raise InputError(
            f"the rooms are on average {above_k:.1f} K warmer than outdoors, so this is no heating "
            "season. Check room_c and outdoor_c, or export colder days."
        )
    loss_kw_per_k = table["heat_kw"].clip(lower=0).mean() / max(above_k, _LEAST_HEATING_K)
    guess = ThermalBelief.guessed(loss_kw_per_k, site.building.time_constant_h)
    return ThermalBelief(guess.logs, _LOOSER**2 * guess.covariance)


def _by_offsets(
    site: Site, table: pd.DataFrame, hours: Hours, prior: ThermalBelief
) -> ThermalBelief:
    """As the live twin learns. Without offsets, the weather still gives the heat loss."""
    share, offset_k = site.building.share, table["room_offset_k"].fillna(0.0).to_numpy()
    if offset_k.std() < _LEAST_OFFSET_STD_K:
        offset_k = np.zeros(len(offset_k))
    # A shut valve says nothing of the heat that an offset or the weather would have moved.
    hours = hours._replace(heat_kw=np.where(hours.heat_kw > 0, hours.heat_kw, np.nan))
    return scaled(fit_heat(hours, offset_k[:, None], 0.0, share, scaled(prior, share)), 1 / share)


def _errors_k(predicted: pd.DataFrame, cut: int) -> dict[str, float | None]:
    """Root mean squares over the same hours, for the twin and for rooms that stay as they are."""
    room_c, errors_k = predicted["room_c"], {}
    for ahead in AHEAD_H:
        for prefix, guess_c in (
            ("", predicted[f"twin_{ahead}h_c"]),
            ("persistence_", room_c.shift(ahead)),
        ):
            square_k2 = ((guess_c - room_c).iloc[cut:] ** 2).mean()
            errors_k[f"{prefix}error_{ahead}h_k"] = (
                None if math.isnan(square_k2) else math.sqrt(square_k2)
            )
    return errors_k

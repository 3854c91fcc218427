"""A backup heater in a log: on the heat pump's electric meter, or in a column of its own."""

from __future__ import annotations

import numpy as np
import pandas as pd

from heatflex.errors import InputError
from heatflex.site import Site
from heatflex_twin.estimation.meters import HEATER_RATIO

_LEAST_RUNNING_H = 2.0
_LEAST_COMPRESSOR_COP = 1.5
_NEGLIGIBLE_SHARE = 0.02
_COMPRESSOR_RANGE = 6.0
"""From the ceiling down to a compressor's lowest power, at most."""


def without_logged_backup(site: Site, log: pd.DataFrame) -> pd.DataFrame:
    """Take `backup_kw` out of `electric_kw`, if the two step up and down together."""
    is_boiler = site.backup.fuel_per_heat > 0
    if "backup_kw" not in log and is_boiler:
        raise InputError(
            "the log lacks backup_kw, so the boiler's heat would pass for the heat pump's. Export "
            "it too; if the boiler never ran, calibrate with a site file without [backup]."
        )
    if "backup_kw" not in log:
        return log
    backup_kw = log["backup_kw"].fillna(0.0).clip(lower=0.0)
    steps_kw = backup_kw.diff()
    large = steps_kw.abs() > 0.3 * steps_kw.abs().max()
    electric_kw = log["electric_kw"]
    if (
        large.any()
        and not is_boiler
        and 0.6 < (electric_kw.diff()[large] / steps_kw[large]).median() < 1.6
    ):
        electric_kw = (electric_kw - backup_kw / site.backup.efficiency).clip(lower=0.0)
    return log.assign(electric_kw=electric_kw, backup_kw=backup_kw)


def heater_rows(site: Site, power_kw: pd.Series, made_kw: pd.Series, row_h: float) -> pd.Series:
    """Where the power is beyond the compressor's, and brings no more heat than a heater would.

    The site's range is tried first. But it may be another plant's, so the heat has to bear it out.
    """
    own_kw = HEATER_RATIO * site.heat_pump.max_speed_kw
    for ceiling_kw in (own_kw, *(power_kw.max() * 0.5 ** np.arange(1, 7))):
        above = power_kw > ceiling_kw
        below = ~above & (power_kw > ceiling_kw / _COMPRESSOR_RANGE)
        if below.sum() * row_h < _LEAST_RUNNING_H or not above.any():
            continue
        cop, cop_above = (made_kw[rows].mean() / power_kw[rows].mean() for rows in (below, above))
        if ceiling_kw == own_kw and power_kw[above].sum() < _NEGLIGIBLE_SHARE * power_kw.sum():
            return above
        share = power_kw[below].mean() / power_kw[above].mean()
        with_heater = 1 + (cop - 1) * share
        # Another ceiling than the site's needs stronger evidence: a COP can fall with the load too.
        is_clear = ceiling_kw == own_kw or cop_above < 1.2 * with_heater < 0.7 * cop
        if cop > _LEAST_COMPRESSOR_COP and cop_above < (with_heater + cop) / 2 and is_clear:
            return above
    return pd.Series(False, power_kw.index)

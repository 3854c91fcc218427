"""The calibration's figures on measured plants. The tests and the benchmark share them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from heatflex.series import read_plant_log
from heatflex.site import load_site
from heatflex.twin import Twin, TwinFile
from heatflex.twin.log import readings_of
from heatflex.workflows.calibrate import calibrate_log
from heatflex_twin.physics.plant import Plant
from tests.twin.rig import rows_of


class LabFit(NamedTuple):
    twin: TwinFile
    true_cop: float
    live: Twin
    live_findings: set[str]

    @property
    def cop_error(self):
        return self.twin.fit.mean_cop / self.true_cop - 1

    @property
    def complaints(self):
        """A disputed volume or any drift, from `calibrate` or from the live twin."""
        warnings = {line for line in self.twin.warnings if "is not confirmed" not in line}
        return warnings | self.live_findings


def followed(site, log):
    """The live twin after `log`, and all that it found on the way."""
    twin, readings, found = Twin(site), readings_of(log, None), set()
    for first in range(0, len(log), 15):
        twin.observe(rows_of(readings, slice(first, first + 15)))
        found |= {drift.message for drift in twin.report().drift}
    return twin, found


def site_and_log(path):
    site = load_site(path.with_suffix(".toml"))
    return site, read_plant_log(path, site.zone)


def lab_fits(folder, names=None):
    true_cops = pd.read_csv(folder / "balance.csv", index_col="log")["cop_of_compressor"]
    fits = {}
    for name in names or true_cops.index:
        site, log = site_and_log(folder / f"{name}.csv")
        fits[name] = LabFit(calibrate_log(site, log).twin, true_cops[name], *followed(site, log))
    return fits


def replayed_share(site, twin, log):
    """The electricity that `twin` uses on the log's demand, as a share of the measured.

    A thermostat switches at the mean temperatures between which the real tank spent 90 % of its
    time. `log` has a row a minute.
    """
    mean_c = log.filter(like="tank_").mean(axis=1)
    on_c, off_c = mean_c.quantile([0.05, 0.95])
    plant, on = Plant(twin.plant(site), tank_c=mean_c.iloc[0]), False
    speed_pct = (site.heat_pump.min_speed_pct + site.heat_pump.max_speed_pct) / 2
    for demand_kw in log["demand_kw"].interpolate(limit_direction="both"):
        on = plant.truth()["tank_c"] < (off_c if on else on_c)
        plant.step(on * speed_pct, demand_kw, duration_s=60)
    return plant.truth()["electric_kwh"] / (np.nanmean(log["electric_kw"]) * len(log) / 60)

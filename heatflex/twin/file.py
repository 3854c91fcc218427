"""twin.json: a stored calibration, and the plants that it stands for."""

from __future__ import annotations

import logging
from difflib import get_close_matches
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import ConfigDict, Field, ValidationError

from heatflex.errors import InputError
from heatflex.messages import Message, UtcTime
from heatflex.mirror import Mirror
from heatflex.site import Site
from heatflex.site.cooling import Duty
from heatflex.storage import read_versioned_json, write_atomically
from heatflex.twin.report import Estimate
from heatflex_twin.estimation.estimate import priors
from heatflex_twin.estimation.layering import WIDEST_LIFT_K
from heatflex_twin.physics.parameters import PlantParameters

FORMAT_VERSION = 1
_NAMEPLATE_DOUBT = {
    "cop": 0.07,
    "cop_loss_per_k": 0.2,
    "loss_w_per_k": 0.3,
    "volume_l": 0.03,
    "power_lag_s": 0.15,
    "ramp_pct_per_s": 0.1,
    "min_speed_kw": 0.01,
    "max_speed_kw": 0.01,
    "cop_gain_per_source_k": 0.2,
    "defrost_share": 0.3,
}
"""Standard deviations, as shares, for a plant that nobody has calibrated. They are assumptions."""
_POWER_MAP = {"min_speed_pct", "max_speed_pct", "min_speed_kw", "max_speed_kw", "power_bow_kw"}
"""One that was fitted to a range of speeds says nothing of stages."""
_FARTHEST_SIGMAS = 2.5

logger = logging.getLogger(__name__)


class Fit(Message):
    """What the calibration rests on, and how well it predicted days that it had not seen."""

    start: UtcTime
    end: UtcTime
    held_out_from: UtcTime
    running_h: float
    mean_cop: float
    """The compressor's heat over its electric energy in the whole log, without standby."""
    fitted_volume_l: float
    """What the log says of the volume, even where the site fixes it."""
    error_15min_k: float | None = None
    error_4h_k: float | None = None
    nameplate_error_15min_k: float | None = None
    nameplate_error_4h_k: float | None = None
    heater_h: float = 0.0
    """The time for which a backup heater ran."""
    confirmed: bool = True
    """Whether the twin predicted the held-out days at least as well as the nameplate."""


class BuildingFit(Message):
    """As `Fit`, for the building. Persistence takes the rooms to stay as they are."""

    start: UtcTime
    end: UtcTime
    held_out_from: UtcTime
    tells: bool
    """Whether the log tells how much heat the building stores."""
    error_4h_k: float | None = None
    error_24h_k: float | None = None
    persistence_error_4h_k: float | None = None
    persistence_error_24h_k: float | None = None


class TwinFile(Message):
    """A parameter that is left out keeps the site's value."""

    model_config = ConfigDict(extra="forbid")

    format_version: Literal[1] = 1
    cop: float | None = Field(None, ge=1, le=12)
    volume_l: float | None = Field(None, ge=1, le=2e9)
    loss_w_per_k: float | None = Field(None, ge=0)
    source: Literal["ground", "air"] | None = None
    layers: int | None = Field(None, ge=1, le=100)
    lift_k: float | None = Field(None, ge=1, le=WIDEST_LIFT_K)
    return_c: float | None = Field(None, ge=0, le=130)
    cop_reference_c: float | None = Field(None, ge=-10, le=130)
    cop_coldest_c: float | None = Field(None, le=130)
    cop_warmest_c: float | None = Field(None, ge=-10)
    cop_reference_kw: float | None = Field(None, gt=0)
    source_reference_c: float | None = Field(None, ge=-60, le=60)
    cop_loss_per_k: float | None = Field(None, ge=-0.01, le=0.06)
    cop_loss_per_kw: float | None = None
    cop_gain_per_source_k: float | None = Field(None, ge=-0.01, le=0.06)
    cop_curve_per_k2: float | None = Field(None, ge=-1e-3, le=2e-3)
    cop_curve_per_kw2: float | None = None
    defrost_share: float | None = Field(None, ge=0, le=0.5)
    min_speed_pct: float | None = Field(None, gt=0)
    max_speed_pct: float | None = Field(None, gt=0)
    min_speed_kw: float | None = Field(None, gt=0)
    max_speed_kw: float | None = Field(None, gt=0)
    standby_kw: float | None = Field(None, ge=0)
    power_bow_kw: float | None = None
    power_loss_per_source_k: float | None = Field(None, ge=0, le=0.03)
    power_lag_s: float | None = Field(None, gt=0)
    ramp_pct_per_s: float | None = Field(None, gt=0)
    heat_loss_kw_per_k: float | None = Field(None, gt=0, le=1e6)
    time_constant_h: float | None = Field(None, ge=1, le=2000)
    coupling_kw_per_k: float | None = Field(None, gt=0, le=1e9)
    """These three are the building's. They are idle for a site without `[building]`."""
    uncertainty: dict[str, Estimate] = Field(default_factory=dict)
    """Of the parameters above. A plant takes its values from above, not from here."""
    correlation: dict[str, dict[str, float]] = Field(default_factory=dict)
    fit: Fit | None = None
    building_fit: BuildingFit | None = None
    warnings: tuple[str, ...] = ()
    duty: Duty | None = None
    """Left out for heating. A chiller's COP follows the tank's top, and falls as that cools."""

    def suits(self, site: Site) -> bool:
        """A file that names neither a duty nor a temperature suits both duties."""
        has_temperatures = any(value is not None for name, value in self if name.endswith("_c"))
        if self.duty is None and not has_temperatures:
            return True
        return (self.duty == "cooling") == site.cools

    def mirrored(self, mirror: Mirror) -> TwinFile:
        """From a chiller's file to that of its mirror image, or back."""
        other = mirror.outward(self)
        duty = None if self.duty == "cooling" else "cooling"
        return other.model_copy(update={"duty": duty, "return_c": self.return_c and other.return_c})

    def plant(self, site: Site) -> PlantParameters:
        """The site's nameplate, with this file's parameters in place of its own."""
        if site.cools:
            mirror = Mirror(site)
            return self.mirrored(mirror).plant(mirror.site)
        source = {"source": self.source or site.heat_pump.source}
        site = site.model_copy(update={"heat_pump": site.heat_pump.model_copy(update=source)})
        plant = site.nameplate()
        stored = self.model_dump(include=set(PlantParameters._fields), exclude_none=True)
        if not site.building.is_used:
            stored.pop("heat_loss_kw_per_k", None)
        speeds_pct = self.min_speed_pct, self.max_speed_pct
        if plant.stages and not {*speeds_pct} <= {None, plant.min_speed_pct, plant.max_speed_pct}:
            stored = {name: stored[name] for name in stored.keys() - _POWER_MAP}
        size = stored.get("cop_reference_kw", plant.cop_reference_kw) / plant.cop_reference_kw
        return plant._replace(**stored, power_noise_kw=plant.power_noise_kw * size)

    def write(self, path: Path) -> None:
        """Write it so that a failure leaves an older file whole."""
        write_atomically(path, self.model_dump_json(indent=2, exclude_none=True) + "\n")


def read_twin_file(path: Path) -> TwinFile:
    cure = "Give the twin.json that `heatflex calibrate` writes."
    stored = read_versioned_json(path, "calibration", cure, FORMAT_VERSION)
    try:
        return TwinFile.model_validate(stored)
    except ValidationError as error:
        raise InputError(f"{path}: {_explain(error)}") from None


def _explain(error: ValidationError) -> str:
    first = error.errors()[0]
    key = ".".join(map(str, first["loc"]))
    if first["type"] != "extra_forbidden":
        return f"{key}: {first['msg']}. Correct it, or calibrate again."
    nearest = get_close_matches(key, TwinFile.model_fields, n=1)
    return f"unknown key {key}. " + (f"Did you mean {nearest[0]}?" if nearest else "Remove it.")


def load_plant(site: Site, twin_file: Path | None) -> PlantParameters:
    """The plant to simulate: that of `twin_file`, or else the site's nameplate."""
    if twin_file is None:
        return site.nameplate()
    stored = read_twin_file(twin_file)
    if not stored.suits(site):
        wanted = "cooling" if site.cools else "heating"
        raise InputError(
            f"{twin_file}: is a calibration for {stored.duty or 'heating'}, and the plant is "
            f"{wanted}. Calibrate on a log of {wanted} days, or check heat_pump.duty."
        )
    plant, site = stored.plant(site), site.as_heating()
    for low, high in (
        ("min_speed_pct", "max_speed_pct"),
        ("min_speed_kw", "max_speed_kw"),
        ("cop_coldest_c", "cop_warmest_c"),
    ):
        is_fixed = plant.stages == 1 and low in _POWER_MAP
        if getattr(plant, low) >= getattr(plant, high) and not is_fixed:
            raise InputError(f"{twin_file}: {low} must be below {high}. Correct one of them.")
    if stored.fit and not stored.fit.confirmed:
        logger.warning("%s predicted its log worse than the nameplate did.", twin_file)
    too_warm = plant.return_c == 0 and site.tank.min_c - plant.lift_k > plant.cop_warmest_c
    if too_warm or site.tank.max_c < plant.cop_coldest_c:
        logger.warning(
            "%s knows nothing of the COP in the site's band, and keeps that of the nearest "
            "temperature in its log. Calibrate on days in that band.",
            twin_file,
        )
    return plant


def draw_plants(
    site: Site, twin_file: Path | None, count: int, random: np.random.Generator
) -> list[PlantParameters]:
    """Plants that the calibration, or else the nameplate, leaves possible."""
    plant = load_plant(site, twin_file)
    stored = TwinFile() if twin_file is None else read_twin_file(twin_file)
    bounds = priors(plant)
    stds = {name: share * abs(getattr(plant, name)) for name, share in _NAMEPLATE_DOUBT.items()}
    stds |= {name: known.std for name, known in stored.uncertainty.items() if name in bounds}
    names = [name for name in bounds if stds.get(name, 0) > 0]
    correlation = np.eye(len(names))
    for row, column in np.argwhere(correlation == 0):
        correlation[row, column] = stored.correlation.get(names[row], {}).get(names[column], 0.0)
    # Rounding in the file can leave the matrix slightly indefinite.
    strengths, axes = np.linalg.eigh(correlation)
    root = axes * np.sqrt(np.maximum(strengths, 0)) @ axes.T
    sigmas = random.standard_normal((count, len(names))).clip(-_FARTHEST_SIGMAS, _FARTHEST_SIGMAS)
    plants = []
    for draw in sigmas @ root:
        values: dict[str, Any] = {
            name: bounds[name].bound(getattr(plant, name) + stds[name] * sigma)
            for name, sigma in zip(names, draw, strict=True)
        }
        drawn = plant._replace(**values)
        top_kw = max(drawn.max_speed_kw, 1.01 * drawn.min_speed_kw)
        plants.append(drawn._replace(max_speed_kw=top_kw))
    return plants

"""What a run is played on: the building's demand and the operator's signal."""

from __future__ import annotations

from dataclasses import dataclass, field
from datetime import date, datetime, time, timedelta
from functools import cached_property
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from heatflex.accounting.results import SYNTHETIC_SIGNAL
from heatflex.errors import InputError
from heatflex.intervals import INTERVAL_S, SIGNAL_STEP_S, day_start
from heatflex.market.product import product_of
from heatflex.market.tariff import Tariff, read_tariff
from heatflex.series import ReadOptions
from heatflex.simulation.grid_limits import PlayedLimits
from heatflex.simulation.synthetic_signal import STAND_IN_DAYS, synthetic_signal_for
from heatflex.site import Site
from heatflex.site.cooling import DEMAND_COLUMN, Duty
from heatflex.site_files import check_demand, duty_of, read_heat_demand, read_signal_days, share_out
from heatflex.wording import worded

Array = NDArray[np.float64]

PERFECT_WEATHER = "The logged outdoor temperature stands in for a perfect weather forecast."
_DAY_S = 86400
_INTERPOLATED_GAP_S = 2 * 3600


@dataclass(frozen=True)
class Inputs:
    """Demand and signal from `start` on. The demand before `start` is history."""

    demand: pd.DataFrame
    """`heat_kw` and `outdoor_c` on a regular zone-aware index; NaN in gaps."""
    signal_days: Array
    """A row a day, a column every 2 s, with the inside sign; NaN in gaps."""
    start: date
    zone: ZoneInfo
    source: str = "the demand"
    synthetic: bool = False
    tariff: Tariff = field(default_factory=Tariff)
    weather_error_k: Array | None = None
    """How far the weather forecast is off, for each row of `demand`."""
    hot_water_kw: pd.Series | None = None
    """Heat tapped from the cylinder, on a regular index."""
    hot_water_source: str = ""
    """Its file; empty if it is synthetic."""
    has_stand_in_signal: bool = False
    """The demand is the user's, and only the signal is synthetic."""
    duty: Duty = "heating"
    """Whether `heat_kw` is heat that the building takes, or gives. A reversible unit follows."""
    change_over: date | None = None
    """The first day on which a reversible unit has the other duty."""
    grid_limits: PlayedLimits = field(default_factory=PlayedLimits)

    def day_start(self, day: int = 0) -> datetime:
        return day_start(self.start + timedelta(days=day), self.zone)

    @property
    def demand_as_filed(self) -> pd.DataFrame:
        return self.demand.rename(columns={"heat_kw": DEMAND_COLUMN[self.duty]})

    @cached_property
    def weather(self) -> pd.Series | None:
        """The measured temperature, standing in for a forecast."""
        outdoor_c = self.demand["outdoor_c"]
        if self.weather_error_k is not None:
            outdoor_c = outdoor_c + self.weather_error_k
        return outdoor_c if outdoor_c.notna().any() else None

    def demand_kw(self, times_s: Array) -> Array:
        """What the simulated building asks for. It does not stop in the log's gaps."""
        return self._filled_kw[self._rows(times_s)]

    def outdoor_c(self, times_s: Array) -> Array:
        if self.weather is None:
            return np.full(len(times_s), np.nan)
        return np.interp(times_s, *self._outdoor_line)

    def tapped_kw(self, times_s: Array) -> Array:
        """Nothing is drawn in a gap, or outside the log."""
        if self.hot_water_kw is None:
            return np.zeros(len(times_s))
        stamps_s, draws_kw = self._draws
        return draws_kw[np.searchsorted(stamps_s, times_s, side="right")]

    def signal(self, times_s: Array) -> Array:
        """Signal days replay by the local time of day, in order, repeating."""
        quarters = times_s // INTERVAL_S
        first, last = (int(quarters.min()), int(quarters.max())) if len(times_s) else (0, 0)
        midnight = datetime.combine(self.start, time(), self.zone)
        # Within one zone, Python subtracts clock readings and ignores clock changes.
        ahead_s = [
            (datetime.fromtimestamp(start_s, self.zone) - midnight).total_seconds() - start_s
            for start_s in range(first * INTERVAL_S, (last + 1) * INTERVAL_S, INTERVAL_S)
        ]
        steps = (times_s + np.array(ahead_s)[quarters.astype(np.int64) - first]) // SIGNAL_STEP_S
        return self.signal_days.ravel()[steps.astype(np.int64) % self.signal_days.size]

    def check(self, end: datetime) -> list[str]:
        """Refuse a run up to `end` that the demand does not cover; else say what is patched."""
        times_s = np.arange(self.day_start().timestamp(), end.timestamp(), INTERVAL_S)
        if times_s[0] < self._stamps_s[0] or times_s[-1] >= self._stamps_s[-1] + self._step_s:
            first, last = (f"{self.demand.index[row]:%Y-%m-%d %H:%M}" for row in (0, -1))
            raise InputError(
                f"{self.source}: covers {first} to {last} ({self.zone}), but the run needs "
                f"{self.start} 00:00 to {end.astimezone(self.zone):%Y-%m-%d %H:%M}. "
                "Change --start, --timezone or the run's length."
            )
        if self.change_over and end > day_start(self.change_over, self.zone):
            raise InputError(
                f"The unit ends its {self.duty} before {self.change_over}, within this run. A run "
                "has one duty: shorten it, or start on that day."
            )
        missing = self.demand["heat_kw"].isna().to_numpy()[self._rows(times_s)]
        if missing.mean() > 0.5:
            raise InputError(
                f"{self.source}: {worded('the heat demand', self.duty)} is missing for "
                f"{missing.mean():.0%} of the run. Choose another --start."
            )
        self.tariff.check(pd.to_datetime(times_s, unit="s", utc=True).tz_convert(self.zone))
        notes = list(self.tariff.warnings)
        self._check_draws(times_s)
        self.grid_limits.check(self.start, datetime.fromtimestamp(times_s[-1], self.zone).date())
        if self.has_stand_in_signal:
            notes.append(SYNTHETIC_SIGNAL)
        if missing.any():
            notes.append(
                f"The demand has gaps of {missing.sum() / 4:g} h in all. The simulated building "
                "draws an estimate there."
            )
        if silent := np.isnan(self.signal(times_s)).mean():
            notes.append(
                f"The signal is missing for {silent:.0%} of the run. The plant holds its base "
                "load there, and the reserves of those quarter-hours count as withdrawn."
            )
        return notes

    def _check_draws(self, times_s: Array) -> None:
        if self.hot_water_kw is None:
            return
        logged_s = self.hot_water_kw.dropna().index.as_unit("s").asi8
        days = np.unique((times_s - times_s[0]) // _DAY_S)
        if not np.isin(days, (logged_s - times_s[0]) // _DAY_S).all():
            raise InputError(
                f"{self.hot_water_source}: has no values on some of the run's days. "
                "Change --start or the run's length, or leave --hot-water out."
            )

    @cached_property
    def _draws(self) -> tuple[Array, Array]:
        assert self.hot_water_kw is not None
        stamps_s = self.hot_water_kw.index.as_unit("s").asi8.astype(float)
        end_s = 2 * stamps_s[-1] - stamps_s[max(0, len(stamps_s) - 2)]
        draws_kw = self.hot_water_kw.fillna(0.0).clip(lower=0).to_numpy()
        return np.append(stamps_s, end_s), np.pad(draws_kw, 1)

    @cached_property
    def _stamps_s(self) -> Array:
        return self.demand.index.as_unit("s").asi8.astype(float)

    @cached_property
    def _step_s(self) -> float:
        return float(np.median(np.diff(self._stamps_s))) if len(self.demand) > 1 else INTERVAL_S

    @cached_property
    def _outdoor_line(self) -> tuple[Array, Array]:
        outdoor_c = self.demand["outdoor_c"].to_numpy()
        known = ~np.isnan(outdoor_c)
        return self._stamps_s[known] + self._step_s / 2, outdoor_c[known]

    def _rows(self, times_s: Array) -> NDArray[np.intp]:
        return np.maximum(np.searchsorted(self._stamps_s, times_s, side="right") - 1, 0)

    @cached_property
    def _filled_kw(self) -> Array:
        """Short gaps are bridged; long ones take the shape of the days before and after."""
        heat_kw = self.demand["heat_kw"]
        gaps = heat_kw.isna()
        gap_s = gaps.groupby((~gaps).cumsum()).transform("sum") * self._step_s
        rows_per_day = max(1, round(_DAY_S / self._step_s))
        neighbours = pd.concat([heat_kw.shift(rows_per_day), heat_kw.shift(-rows_per_day)], axis=1)
        patched = heat_kw.fillna(neighbours.mean(axis=1).where(gap_s > _INTERPOLATED_GAP_S))
        # A meter that runs slightly backwards is no building that gives heat.
        return patched.interpolate(limit_direction="both").clip(lower=0).to_numpy()


def require_weather(site: Site, inputs: Inputs) -> None:
    if site.heating_curve.outdoor_c and inputs.weather is None:
        raise InputError(
            f"{inputs.source}: has no outdoor temperature, which the site's heating_curve needs. "
            "Add that column, or leave the curve out."
        )


def hot_water_note(inputs: Inputs) -> list[str]:
    is_synthetic = inputs.hot_water_kw is not None and not inputs.hot_water_source
    return ["The hot-water draws are synthetic."] if is_synthetic else []


def weather_note(*inputs: Inputs) -> list[str]:
    if any(own.weather_error_k is not None for own in inputs):
        return ["The weather forecast is the logged outdoor temperature with a synthetic error."]
    return [PERFECT_WEATHER] if any(own.weather is not None for own in inputs) else []


def read_inputs(
    demand: Path,
    signal: Path | None,
    start: date,
    site: Site,
    demand_scale: float = 1.0,
    options: ReadOptions | None = None,
) -> Inputs:
    """Inputs from a user's files. The site's product says what the signal file holds.

    Without that file the signal is synthetic, and the results say so.
    """
    if not 0 <= demand_scale < np.inf:
        raise InputError(f"--demand-scale {demand_scale}: give a factor of 0 or more.")
    options = share_out(site, options, {"demand": demand, "signal": signal})
    duty, change_over = duty_of(demand, site, options, start), site.cooling.change_over(start)
    table = read_heat_demand(demand, site, options, duty=duty)
    site = site.in_duty(duty)
    check_demand(table["heat_kw"] * demand_scale, site, demand, demand_scale)
    return Inputs(
        demand=table.assign(heat_kw=table["heat_kw"] * demand_scale),
        signal_days=_read_signal_days(signal, site, options),
        start=start,
        zone=site.zone,
        source=str(demand),
        synthetic=signal is None,
        has_stand_in_signal=signal is None,
        tariff=read_tariff(site, start, options),
        duty=duty,
        change_over=change_over,
    )


def _read_signal_days(path: Path | None, site: Site, options: ReadOptions) -> Array:
    product = product_of(site)
    if path is None:
        return synthetic_signal_for(product, np.random.default_rng(0), STAND_IN_DAYS)
    if product.signal == "operator":
        return product.inside_signal(read_signal_days(path, site, options, None))
    try:
        return product.inside_signal(read_signal_days(path, site, options, product.nominal_hz))
    except InputError as error:
        raise InputError(f"{error} (For {product.name}, --signal is the grid frequency.)") from None

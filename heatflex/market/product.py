"""A reserve product: the rules of one market, in a file that a user can correct."""

from __future__ import annotations

from datetime import date, datetime, time, timedelta, timezone
from functools import cache, lru_cache
from pathlib import Path
from typing import Literal
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from heatflex.errors import InputError
from heatflex.intervals import INTERVAL
from heatflex.market.score import QUALIFYING_SCORE, STAYING_SCORE
from heatflex.market.step_test import StepTest
from heatflex.site import Site
from heatflex.site.file import parse_settings, read_toml
from heatflex.site.section import Section, ZoneName

SHIPPED = Path(__file__).parent / "shipped"
# Assumed for the controller that turns a power set point into a speed.
_POWER_CONTROL_S = 10.0


class Product(Section):
    """The keys of a product file."""

    format_version: Literal[1] = 1
    name: str = Field(min_length=1, max_length=64)
    block_min: int = Field(ge=15, le=1440, multiple_of=15)
    day_zone: ZoneName | None = None
    closing_time: time
    closing_days_before: int = Field(ge=0, le=1)
    closing_zone: ZoneName | None = None
    minimum_kw: float = Field(0.0, ge=0)
    step_kw: float = Field(0.0, ge=0)
    shape: Literal["symmetric", "separate", "up", "down"] = "symmetric"
    signal: Literal["operator", "frequency"] = "operator"
    positive_signal: Literal["consume-less", "consume-more"] = "consume-less"
    nominal_hz: float = Field(50.0, gt=0)
    dead_band_hz: float = Field(0.0, ge=0)
    full_deviation_hz: float = Field(0.2, gt=0)
    ramps_from: Literal["nominal", "dead-band"] = "nominal"
    full_activation_s: float | None = Field(None, gt=0)
    baseline_notice_s: int = Field(60, ge=60, le=180)
    scoring: Literal["composite", "precision", "delivery"] = "composite"
    unpaid_below: float = Field(0.0, ge=0, le=1)
    qualifying_score: float = Field(QUALIFYING_SCORE, ge=0, le=1)
    staying_score: float = Field(STAYING_SCORE, ge=0, le=1)
    pay_per_mwh: float | None = Field(None, ge=0)
    pay_source: str = Field("", max_length=200)
    penalty_factor: float = Field(0.0, ge=0)
    step_test: StepTest | None = None

    @model_validator(mode="after")
    def _fits_the_day(self) -> Product:
        self.require_ascending("dead_band_hz", "full_deviation_hz")
        if self.ramps_from == "dead-band" and self.dead_band_hz == self.full_deviation_hz:
            raise ValueError("a ramp from the dead band needs a larger full_deviation_hz")
        if 1440 % self.block_min:
            raise ValueError(f"block_min ({self.block_min}) must divide a day")
        if self.closing_days_before == 0 and self.closing_time != time():
            raise ValueError("offers must close by the day's start: set closing_days_before = 1")
        return self

    @property
    def directions(self) -> int:
        """What 1 kW of `reserve_kw` sells at the price: it is the mean of the two directions."""
        return 1 if self.shape == "symmetric" else 2

    @property
    def only_side(self) -> int:
        """+1 if all that it buys is consuming more, -1 if consuming less, and 0 if both."""
        return {"up": -1, "down": 1}.get(self.shape, 0)

    @property
    def is_scored(self) -> bool:
        """Whether the operator watches a score, which `scoring` then names."""
        return self.scoring != "delivery"

    @property
    def withdrawal_cost(self) -> str:
        """What it costs not to deliver, in a sentence."""
        costs = ["loses its pay"]
        if self.is_scored:
            costs.append(f"lowers the {self.scoring} score, by which the rest of its hour is paid")
        if self.penalty_factor:
            costs.append(f"is fined {100 * self.penalty_factor:g} % of that pay")
        fine = "" if self.penalty_factor else " There is no fine."
        return f"A reserve that is withdrawn or not delivered {' and '.join(costs)}.{fine}"

    def market_zone(self, site_zone: ZoneInfo) -> ZoneInfo:
        """The clock of the market's days and blocks: the product's, or else the site's."""
        return ZoneInfo(self.day_zone) if self.day_zone else site_zone

    def closes_at(self, day: date, zone: ZoneInfo) -> datetime:
        """When offers for the market `day` close; at its start at the latest."""
        zone = self.market_zone(zone)
        closing_zone = ZoneInfo(self.closing_zone) if self.closing_zone else zone
        closing_day = day - timedelta(days=self.closing_days_before)
        closing = datetime.combine(closing_day, self.closing_time, closing_zone)
        start = datetime.combine(day, time(), zone)
        return min(closing.astimezone(timezone.utc), start.astimezone(timezone.utc))

    def blocks(self, start: datetime, intervals: int, zone: ZoneInfo) -> NDArray[np.int64]:
        """Numbers the quarter-hours from `start` by their block on the market's clock."""
        if timedelta(minutes=self.block_min) == INTERVAL:
            return np.arange(intervals)
        first, zone = start.astimezone(timezone.utc), self.market_zone(zone)
        clocks = [(first + index * INTERVAL).astimezone(zone) for index in range(intervals)]
        number, into = np.divmod([60 * c.hour + c.minute for c in clocks], self.block_min)
        begins = (into < 15) | (np.diff(number, prepend=-1) != 0)
        return np.cumsum(begins) - 1

    def inside_signal(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        """From the operator's signal, or the frequency in Hz, to +1 for "consume more"."""
        if self.signal == "operator":
            return values if self.positive_signal == "consume-more" else 0.0 - values
        deviation_hz = np.round(values - self.nominal_hz, 9)
        zero_hz = self.dead_band_hz if self.ramps_from == "dead-band" else 0.0
        share = (deviation_hz - np.sign(deviation_hz) * zero_hz) / (
            self.full_deviation_hz - zero_hz
        )
        share = np.clip(share, 0 if self.only_side > 0 else -1, 0 if self.only_side < 0 else 1)
        return np.where(np.abs(deviation_hz) <= self.dead_band_hz, 0.0, share)


def product_of(site: Site) -> Product:
    """The product that `site` sells."""
    return load_product(site.market.product)


def market_zone(site: Site) -> ZoneInfo:
    """The clock of the market days that `site` offers."""
    return product_of(site).market_zone(site.zone)


def shipped_products() -> list[str]:
    return sorted(path.stem for path in SHIPPED.glob("*.toml"))


def load_product(name: str) -> Product:
    """A shipped product by name, or a user's by the path of its file."""
    try:
        if name.lower().endswith(".toml"):
            return _read(Path(name), Path(name).stat().st_mtime_ns)
        return _read_shipped(name.lower())
    except OSError:
        raise InputError(
            f"There is no product {name!r}. Choose one of {', '.join(shipped_products())}, "
            "or give the path of a product file that ends in .toml."
        ) from None


@cache
def _read_shipped(name: str) -> Product:
    """Once, since pip may put a newer version's file in its place while an agent runs."""
    path = SHIPPED / f"{name}.toml"
    return _read(path, path.stat().st_mtime_ns)


@lru_cache(maxsize=32)
def _read(path: Path, _changed_ns: int) -> Product:
    return parse_settings(Product, read_toml(path), str(path))


def reach_kw(site: Site, product: Product | None = None) -> float:
    """The largest change of power that the compressor makes within the product's time."""
    pump, allowed_s = site.heat_pump, (product or product_of(site)).full_activation_s
    if not pump.follows_signals:
        return 0.0
    if allowed_s is None:
        return np.inf
    allowed_s -= _POWER_CONTROL_S if pump.command == "power" else 0.0
    ramping_s = max(0.0, allowed_s - pump.dead_time_s - pump.power_lag_s)
    return ramping_s * pump.ramp_pct_per_s * pump.kw_per_pct


def speed_warnings(site: Site) -> list[str]:
    """What a user should know before bidding, if the compressor is too slow for the product."""
    product, most_kw = product_of(site), reach_kw(site)
    wanted_kw = site.reserve.max_kw * (2 if product.only_side else 1)
    if most_kw >= wanted_kw:
        return []
    if not site.heat_pump.follows_signals:
        way = f'heat_pump.command = "{site.heat_pump.command}"'
        return [f"With {way} the unit cannot follow a signal. Leave reserve.max_kw out."]
    outcome = (
        "Offers are limited to that." if most_kw >= site.reserve.min_kw else "Nothing is offered."
    )
    return [
        f"The compressor is too slow for {wanted_kw:g} kW of {product.name}: within "
        f"the {product.full_activation_s:g} s allowed it moves {most_kw:.2f} kW. {outcome}"
    ]


def flat_reserve_per_mwh(site: Site) -> float:
    """The pay where no file gives one: the site's, else the product's, else the paper's ratio."""
    market, planner = site.market, site.planner
    ratio_per_mwh = market.electricity_per_mwh * planner.reserve_benefit / planner.electricity_cost
    stated = (market.reserve_per_mwh, product_of(site).pay_per_mwh, ratio_per_mwh)
    return next(price for price in stated if price is not None)


def pay_note(site: Site) -> list[str]:
    """A note if the pay is the product's default, which no contract stands behind."""
    market, product = site.market, product_of(site)
    if market.reserve_prices or market.reserve_per_mwh is not None:
        return []
    basis = f": {product.pay_source}" if product.pay_source else ""
    return [
        f"The pay of {flat_reserve_per_mwh(site):g} {market.currency} per MW and hour for "
        f"{product.name} is an assumption{basis}. Give your own as market.reserve_per_mwh."
    ]

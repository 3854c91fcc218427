"""What the site sells, and what it pays."""

from __future__ import annotations

from pydantic import Field, model_validator

from heatflex.site.section import Section


class Market(Section):
    """Product and tariff. All money is in one currency, that of the price files."""

    product: str = Field("paper", description="paper, pjm, fcr, afrr, fcr-n, or a product file.")
    pooled: bool = Field(
        False, description="Sell through a heatflex pool: by the quarter-hour, and on its call."
    )
    currency: str = Field("EUR", max_length=8, description="Shown beside sums of money.")
    electricity_per_mwh: float = Field(
        100.0, gt=0, description="Price of electricity where no file gives one."
    )
    surcharge_per_mwh: float = Field(
        0.0, description="Grid fees and taxes on top of the price file."
    )
    reserve_per_mwh: float | None = Field(
        None, ge=0, description="Pay for 1 MW of reserve for an hour, in place of the product's."
    )
    electricity_prices: str = Field("", description="File with the price of each interval.")
    reserve_prices: str = Field("", description="File with the reserve's pay in each interval.")
    reserve_down_prices: str = Field(
        "", description="File with the pay for consuming more; reserve_prices is then for less."
    )
    replay_prices: bool = Field(
        False, description="Lay the files' days over a run's days, whatever their dates."
    )
    prices_published_h: float = Field(
        13.0, ge=0, le=24, description="Local hour at which tomorrow's prices become known."
    )
    plan_with_prices: bool = Field(
        True, description="If false, plans take prices as flat; the bill still follows the files."
    )
    peak_charge_per_kw: float = Field(
        0.0, ge=0, description="Monthly charge on the heat pump's highest quarter-hour."
    )
    start_cost: float = Field(0.0, ge=0, description="Wear of one compressor start.")
    extra_starts_per_day: float = Field(
        4.0, ge=0, description="Starts that a pool may add to a fixed-speed unit's thermostat's."
    )

    @model_validator(mode="after")
    def _down_comes_with_up(self) -> Market:
        if self.reserve_down_prices and not self.reserve_prices:
            raise ValueError("prices for down need those for up. Give the reserve's prices too.")
        return self

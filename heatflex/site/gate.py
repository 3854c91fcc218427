"""The limits by which `validate` judges a change, and its stress cases."""

from __future__ import annotations

from pydantic import Field

from heatflex.site.section import Section


class Gate(Section):
    """How much worse a change may make each figure, on average over the plants tried."""

    band_violation_kh_per_day: float = Field(0.5, ge=0, description="More band violation.")
    unserved_share: float = Field(0.001, ge=0, description="More of the demand unserved.")
    room_violation_kh_per_day: float = Field(
        0.1, ge=0, description="More of the worst room outside its band."
    )
    comfort_share: float = Field(
        0.05, ge=0, description="Adds this share of the current figure to the three limits above."
    )
    room_mean_offset_k: float = Field(
        0.25, ge=0, description="The rooms' mean further from their set point."
    )
    delivered_share: float = Field(0.03, ge=0, description="Less of the offer delivered.")
    score: float = Field(0.03, ge=0, description="Lower performance score.")
    starts_per_day: float = Field(2.0, ge=0, description="More compressor starts.")
    travel_share: float = Field(
        0.25, ge=0, description="More compressor travel, as a share of the current."
    )
    cut_short_s: float = Field(20.0, ge=0, description="A run or pause further below its minimum.")
    fallback_share: float = Field(0.02, ge=0, description="More of the plans being fallbacks.")
    net_cost_share: float = Field(
        0.02, ge=0, description="Higher net cost, as a share of the current cost of electricity."
    )
    single_scenario_factor: float = Field(
        3.0, ge=1, description="One scenario alone may be worse by this many times a limit."
    )
    cold_snap_share: float = Field(0.25, ge=0, le=3, description="Extra demand in the cold snap.")
    cold_snap_k: float = Field(6.0, ge=0, le=30, description="Its fall in outdoor temperature.")
    signal_bias: float = Field(0.25, ge=0, le=1, description="Shift of the biased signals.")
    forecast_error_share: float = Field(
        0.2, ge=0, le=1, description="The bad forecast is too low by this share."
    )

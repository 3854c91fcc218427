"""Settings of bidder, dispatcher and tracker. The defaults are the paper's."""

from __future__ import annotations

from typing import Literal

from pydantic import Field

from heatflex.site.section import Section

Policy = Literal["adaptive", "affine", "open-loop", "thermostat"]


class Reserve(Section):
    """The symmetric reserve of one quarter-hour."""

    min_kw: float = Field(0.4, ge=0, description="Smallest reserve above zero.")
    max_kw: float = Field(2.3, ge=0, description="Largest reserve.")


class Planner(Section):
    """Bidder and dispatcher."""

    policy: Policy = Field("affine", description="How to bid and dispatch.")
    solver: Literal["scip", "highs"] = Field("scip", description="The MILP solver.")
    deadline_s: float = Field(
        120.0, gt=0, le=300, description="A solve that takes longer gives way to a safe plan."
    )
    electricity_cost: float = Field(1.0, gt=0, description="Cost of 1 kW for a quarter-hour.")
    reserve_benefit: float = Field(1.5, ge=0, description="Pay for 1 kW of reserve, likewise.")
    slack_cost: float = Field(5.0, gt=0, description="Cost of 1 K outside the band, likewise.")
    mean_signal_bound: float = Field(
        0.25, ge=0, le=1, description="Bound on the signal's quarter-hour mean."
    )
    heat_error_bound_kw: float = Field(
        4.0, ge=0, description="Bound on the errors of forecast and heat output together."
    )
    withdraw_margin_k: float = Field(
        1.0, ge=0, description="A reserve that takes the tank this far out of band is withdrawn."
    )
    comfort_risk_kh_per_day: float = Field(
        0.03, gt=0, le=100, description="Band violation that an adaptive bid may expect to cause."
    )
    withdrawal_risk_share: float = Field(
        0.002, gt=0, le=0.5, description="Share of an adaptive bid that may be expected to fail."
    )
    max_starts_per_day: float = Field(
        15.0, gt=0, description="Starts that an adaptive bid may expect to cause."
    )


class TrackerGains(Section):
    """The PI controller that follows the signal."""

    kp: float = Field(2.0, ge=0, description="Proportional gain, in % per kW.")
    ki: float = Field(0.4, ge=0, description="Integral gain, in % per kW and second.")
    windup_limit_pct: float = Field(
        2.0, gt=0, description="Integration pauses while speed is this far from its set point."
    )

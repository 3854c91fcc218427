"""How a run is counted, whether it was simulated or live."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from pydantic import BaseModel

from heatflex.accounting.bill import Bill, draw_bill, settle, stored_heat_cost
from heatflex.accounting.comfort import (
    Comfort,
    discomfort_kh,
    supply_range_c,
    traced_band_c,
    unserved_share,
)
from heatflex.accounting.decisions import DecisionLog
from heatflex.accounting.delivery import count_delivery, never_called
from heatflex.accounting.failures import cold_building, no_reserve
from heatflex.accounting.rooms import asked_kwh, room_figures, room_intervals
from heatflex.accounting.savings import Bills, Outcome, Savings
from heatflex.accounting.score import mean_score, product_score, score_table
from heatflex.accounting.trace import TRACKING, by_interval, growth, owed_kw
from heatflex.accounting.wear import compressor_times
from heatflex.intervals import INTERVAL_S, SAMPLE_S, SAMPLES_PER_INTERVAL
from heatflex.market.product import product_of
from heatflex.market.tariff import Tariff
from heatflex.site import Site
from heatflex.site.cooling import Duty

SYNTHETIC_SIGNAL = (
    "The signal is synthetic, since no --signal was given. Your operator's gives other figures."
)


class Summary(BaseModel):
    """The figures of `summary.json`. Shares are fractions."""

    format_version: int = 1
    flexible_share: float
    delivered_share: float
    """1 where nothing was offered."""
    score: float
    """The composite, against the award. 0 where no hour had one; see `scored_hours`."""
    product_score: float | None = None
    """The score that the product is watched by; None if it has none, or no hour was scored."""
    band_violation_kh_per_day: float
    supply_shortfall_kh_per_day: float = 0.0
    """Of the water that reached the building, below the band's lower limit."""
    lowest_supply_c: float | None = None
    highest_supply_c: float | None = None
    duty: Duty = "heating"
    """While it cools, heat is what is taken out, a shortfall is a supply above the upper limit, and
    `cold_building` tells of one that was left warm."""
    lowest_hot_water_c: float | None = None
    hot_water_kwh: float | None = None
    """Both None without a cylinder."""
    backup_kwh: float | None = None
    fuel_kwh: float | None = None
    """A second source's heat, and what a boiler burnt for it. Both None without one."""
    grid_limit_h: float | None = None
    over_grid_limit_kwh: float | None = None
    """How long the grid operator limited the power, and what was drawn beyond; None if never."""
    room_violation_kh_per_day: float | None = None
    worst_room_violation_kh_per_day: float | None = None
    room_mean_deviation_k: float | None = None
    lowest_room_c: float | None = None
    highest_room_c: float | None = None
    """All five None without `[building]`."""
    unserved_share: float
    starts_per_day: float
    electric_kwh: float
    net_cost: float
    heat_kwh: float
    demand_kwh: float
    asked_kwh: float | None = None
    """The demand with what room offsets shifted. `unserved_share` is a share of it."""
    served_kwh: float
    lost_kwh: float
    offered_kwh: float
    delivered_kwh: float
    withdrawn_kwh: float
    scored_hours: int
    travel_pct_per_day: float
    shortest_run_s: float | None
    shortest_pause_s: float | None
    """Both of any one compressor."""
    compressor_hours: list[float] | None = None
    """The running hours of each, where the unit has stages."""
    fallback_plans: int
    days: float
    policy: str
    product: str
    bill: Bill
    bills: Bills | None = None
    savings: Savings | None = None
    synthetic: bool
    notes: list[str]
    warnings: dict[str, int]
    cold_building: str | None = None
    no_reserve: str | None = None
    """With `cold_building`: that this came about, and why."""

    @property
    def failures(self) -> list[str]:
        """What a reader has to know before any figure."""
        return [text for text in (self.cold_building, self.no_reserve) if text]

    @property
    def has_stand_in_signal(self) -> bool:
        """Whether the signal alone is synthetic."""
        return SYNTHETIC_SIGNAL in self.warnings

    def outcome(self) -> Outcome:
        comfort = self.model_dump(include={*Comfort._fields, "room_mean_deviation_k"})
        return Outcome(**dict(self.bill), **comfort, starts_per_day=self.starts_per_day)


@dataclass(frozen=True)
class Results:
    site: Site
    summary: Summary
    intervals: pd.DataFrame
    """A row a quarter-hour: the columns of `intervals.csv`, the decisions', sensors and money."""
    tracking: pd.DataFrame
    """`TRACKING` every 10 s."""
    scores: pd.DataFrame
    """A row for each hour with a reserve: the fields of `HourScore`."""
    decisions: DecisionLog

    @property
    def journal(self) -> DecisionLog:
        """The name that `decisions` has in version 0.1."""
        return self.decisions


def count_results(
    site: Site,
    trace: pd.DataFrame,
    decisions: DecisionLog,
    notes: Sequence[str] = (),
    synthetic: bool = False,
    tariff: Tariff | None = None,
) -> Results:
    """Count the whole quarter-hours of `trace`, of which there has to be one at least."""
    count = (len(trace) - 1) // SAMPLES_PER_INTERVAL
    trace = trace.iloc[: count * SAMPLES_PER_INTERVAL + 1]
    start_s = float(trace["time_s"].iloc[0])
    start = pd.Timestamp(start_s, unit="s", tz="UTC").tz_convert(site.zone)

    tracking = trace[list(TRACKING)].iloc[:-1]
    tracking.index = pd.date_range(start, periods=len(tracking), freq=f"{SAMPLE_S}s")
    intervals = _intervals(site, trace, decisions.table(tracking.index[::SAMPLES_PER_INTERVAL]))
    award = intervals[["offered_kw", "skew_kw"]].to_numpy().repeat(SAMPLES_PER_INTERVAL, axis=0)
    scores = score_table(tracking, owed_kw(tracking["signal"], *award.T))
    intervals = intervals.join(settle(site, tariff or Tariff(), intervals, scores))
    energy = _energy(site, trace, intervals)
    summary = Summary(
        **energy,
        **_comfort_and_wear(site, trace),
        **compressor_times(site, trace),
        **_hot_water(site, trace),
        **_backup(intervals),
        **_grid_limit(trace),
        **room_figures(site, trace),
        score=mean_score(scores),
        product_score=product_score(scores, product_of(site)),
        scored_hours=len(scores),
        fallback_plans=int(intervals["fallback"].sum()),
        policy=site.planner.policy,
        duty="cooling" if site.cools else "heating",
        product=product_of(site).name,
        bill=draw_bill(
            site, intervals, growth(trace, "starts"), stored_heat_cost(site, trace, intervals)
        ),
        synthetic=synthetic,
        notes=[*notes, *never_called(tracking)],
        warnings=dict(decisions.warnings),
        cold_building=cold_building(site, intervals, energy["unserved_share"]),
        no_reserve=no_reserve(site, intervals),
    )
    return Results(site, summary, intervals, tracking, scores, decisions)


def _intervals(site: Site, trace: pd.DataFrame, decided: pd.DataFrame) -> pd.DataFrame:
    edges = trace.iloc[::SAMPLES_PER_INTERVAL]
    table = pd.DataFrame(index=decided.index)
    for name in ("demand", "served", "heat", "electric"):
        table[f"{name}_kw"] = np.diff(edges[f"{name}_kwh"]) * 3600 / INTERVAL_S
    table["asked_kw"] = np.diff(asked_kwh(site, edges)) * 3600 / INTERVAL_S
    table["base_kw"] = by_interval(trace, "base_kw").mean(axis=1)
    for name in trace.columns[trace.columns.str.fullmatch(r"tank(_\d+)?_c")]:
        table[name] = edges[name].to_numpy()[1:]
    for name, limit_c in zip(("min_c", "max_c"), traced_band_c(site, trace), strict=True):
        table[name] = limit_c[::SAMPLES_PER_INTERVAL][1:]
    if _has_hot_water(site, trace):
        table["hot_water_c"] = edges["hot_water_c"].to_numpy()[1:]
    table = table.assign(**room_intervals(site, trace))
    if site.backup.heat_kw and "backup_kwh" in trace:
        table["backup_kw"] = np.diff(edges["backup_kwh"]) * 3600 / INTERVAL_S
        table["fuel_kw"] = table["backup_kw"] * site.backup.fuel_per_heat
    if _grid_limit(trace):
        lowest_kw = np.fmin.reduce(by_interval(trace, "grid_limit_kw"), axis=1)
        table["grid_limit_kw"] = np.where(np.isfinite(lowest_kw), lowest_kw, np.nan)
    return table.join([decided.drop(columns="withdrawn_kw"), count_delivery(site, trace, decided)])


def _energy(site: Site, trace: pd.DataFrame, intervals: pd.DataFrame) -> dict[str, float]:
    names = ("electric", "heat", "demand", "served", "lost")
    kwh = {name: growth(trace, f"{name}_kwh") for name in names}
    asked = asked_kwh(site, trace.iloc[[0, -1]])
    kwh["asked"] = float(asked.iloc[-1] - asked.iloc[0])
    for name in ("offered", "delivered", "withdrawn"):
        kwh[name] = float(intervals[f"{name}_kw"].sum()) * INTERVAL_S / 3600
    prices = site.planner
    cost = prices.electricity_cost * kwh["electric"] - prices.reserve_benefit * kwh["delivered"]
    fuel_price = (site.backup.fuel_per_mwh or 0.0) / site.market.electricity_per_mwh
    cost += prices.electricity_cost * fuel_price * _backup(intervals).get("fuel_kwh", 0.0)
    return {f"{name}_kwh": value for name, value in kwh.items()} | {
        "flexible_share": 2 * kwh["delivered"] / kwh["electric"] if kwh["electric"] else 0.0,
        "delivered_share": kwh["delivered"] / kwh["offered"] if kwh["offered"] else 1.0,
        "unserved_share": unserved_share(kwh["served"], kwh["asked"]),
        "net_cost": cost * 3600 / INTERVAL_S,
    }


def _backup(intervals: pd.DataFrame) -> dict[str, float]:
    powers_kw = intervals.filter(["backup_kw", "fuel_kw"])
    return {f"{name}h": float(kw.sum()) * INTERVAL_S / 3600 for name, kw in powers_kw.items()}


def _grid_limit(trace: pd.DataFrame) -> dict[str, float]:
    limit_kw = np.asarray(trace.get("grid_limit_kw", [np.inf]), float)[:-1]
    if not (binds := np.isfinite(limit_kw)).any():
        return {}
    over_kwh = np.diff(trace["electric_kwh"]) - limit_kw * SAMPLE_S / 3600
    return {
        "grid_limit_h": float(binds.sum()) * SAMPLE_S / 3600,
        "over_grid_limit_kwh": float(over_kwh[binds].clip(0).sum()),
    }


def _has_hot_water(site: Site, trace: pd.DataFrame) -> bool:
    return (
        site.hot_water.volume_l > 0
        and "hot_water_c" in trace
        and trace["hot_water_c"].notna().all()
    )


def _hot_water(site: Site, trace: pd.DataFrame) -> dict[str, float]:
    if not _has_hot_water(site, trace):
        return {}
    lowest_c = float(trace["hot_water_c"].min())
    return {"lowest_hot_water_c": lowest_c, "hot_water_kwh": growth(trace, "hot_water_kwh")}


def _comfort_and_wear(site: Site, trace: pd.DataFrame) -> dict[str, float | None]:
    days = growth(trace, "time_s") / 86400
    per_day = discomfort_kh(site, trace).sum() / days
    return {
        "days": days,
        **{f"{name}_per_day": float(kh) for name, kh in per_day.items()},
        **dict(zip(("lowest_supply_c", "highest_supply_c"), supply_range_c(trace), strict=True)),
        "starts_per_day": growth(trace, "starts") / days,
        "travel_pct_per_day": growth(trace, "travel_pct") / days,
    }

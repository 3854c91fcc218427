"""How a pool's run is counted."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np
import pandas as pd
from pydantic import BaseModel

from heatflex.accounting.bill import settle
from heatflex.accounting.comfort import Comfort
from heatflex.accounting.score import mean_score, product_score
from heatflex.accounting.trace import TRACKING
from heatflex.intervals import (
    INTERVAL_S,
    SAMPLE_S,
)
from heatflex.market.product import Product, pay_note, product_of
from heatflex.pool.meter import METERED, count_meter
from heatflex.pool.offers import Array, Flags
from heatflex.pool.sharing import share_money
from heatflex.pool.simulation.member import MemberResult
from heatflex.pool.simulation.record import PoolRecord
from heatflex.pool.simulation.sites import PoolSite
from heatflex.simulation.inputs import Inputs, weather_note
from heatflex.site import Site

_HOURS = INTERVAL_S / 3600


class PoolSummary(BaseModel):
    """The figures of a pool's `summary.json`. Shares are fractions."""

    format_version: int = 1
    sites: int
    days: float
    product: str
    margin_share: float
    blocks: int
    sold_block_share: float
    mean_sold_kw: float
    mean_site_offers_kw: float
    delivered_share: float
    """By the meters of all sites together. 1 where nothing was sold."""
    held_share: float | None = None
    """Of the reserve sold, what was not withdrawn."""
    score: float
    """By the product's rule, or the composite where it has none. 0 where nothing was sold."""
    product_score: float | None = None
    """None where the product has no score, or nothing was sold."""
    composite_score: float
    precision: float = 0.0
    comfortable_sites: int
    sites_worse_than_thermostat: int = 0
    """Of those outside the comfort limits, the ones whose thermostats do better."""
    band_violation_kh_per_day: float
    unserved_share: float
    """Both of the site that fared worst in it."""
    electric_kwh: float
    thermostat_electric_kwh: float | None
    """Both of all sites together; the latter is None unless all were compared."""
    starts_per_day: float = 0.0
    extra_starts_per_day: float | None = None
    """Both are means of the sites; the latter of those compared, beyond their thermostats'."""
    unsold_at_a_loss_share: float = 0.0
    """Of the blocks, those that reached the product's minimum but would not have paid."""
    currency: str
    reserve_pay: float
    penalties: float
    lost_sites: int
    lost_block_held_share: float | None = None
    lost_block_delivered_share: float | None
    """Both of the block in which they were lost; None if none was, or the block was not sold."""
    synthetic: bool
    notes: list[str]
    warnings: dict[str, int]
    """How many sites gave each."""


@dataclass(frozen=True)
class PoolResults:
    summary: PoolSummary
    intervals: pd.DataFrame
    blocks: pd.DataFrame
    tracking: pd.DataFrame
    scores: pd.DataFrame
    sites: pd.DataFrame
    awarded_kw: Array
    delivered_kw: Array
    """Both by site and quarter-hour."""


def count_pool(
    common: Site,
    inputs: Inputs,
    members: Sequence[PoolSite],
    margin_share: float,
    outage_start: datetime | None,
    record: PoolRecord,
    outcomes: Sequence[MemberResult],
    lost: Flags,
    notes: Sequence[str] = (),
) -> PoolResults:
    product = product_of(common)
    times = pd.date_range(record.start, periods=len(record.samples), freq=f"{SAMPLE_S}s")
    samples = pd.DataFrame(record.samples, times.tz_convert(common.zone), list(METERED))
    _, intervals, scores = count_meter(common, samples)
    tracking = samples[[*TRACKING, "held_kw"]]
    intervals = intervals.assign(
        site_offers_kw=record.offered_kw.sum(axis=0),
        firm_kw=record.firm_kw.mean(axis=0),
        holding_sites=record.holding_sites,
        unpaid=record.is_unpaid,
    )
    money = settle(common, inputs.tariff, intervals, scores)
    intervals = intervals.join(money[["reserve_per_mwh", "reserve_pay", "penalty"]])
    blocks = _blocks(intervals, product)
    sites = _sites(record, intervals, outcomes).assign(lost=lost)
    sites.index = pd.Index([member.site.id for member in members], name="site")

    sold_kw = intervals["offered_kw"]
    shares = blocks[["held_share", "delivered_share"]]
    struck = shares[:outage_start].iloc[-1].dropna().to_dict() if outage_start else {}
    said = [{*own.warnings, *site.notes} for own, site in zip(outcomes, members, strict=True)]
    weather = weather_note(*(site.inputs for site in members))
    summary = PoolSummary(
        sites=len(sites),
        days=record.count * _HOURS / 24,
        product=product.name,
        margin_share=margin_share,
        blocks=len(blocks),
        sold_block_share=(blocks["offered_kw"] > 0).mean(),
        mean_sold_kw=sold_kw.mean(),
        mean_site_offers_kw=intervals["site_offers_kw"].mean(),
        delivered_share=intervals["delivered_kw"].sum() / sold_kw.sum() if sold_kw.any() else 1.0,
        held_share=1 - intervals["withdrawn_kw"].sum() / sold_kw.sum() if sold_kw.any() else 1.0,
        score=mean_score(scores, product.scoring if product.is_scored else "composite"),
        product_score=product_score(scores, product),
        composite_score=mean_score(scores),
        precision=mean_score(scores, "precision"),
        comfortable_sites=sites["comfortable"].sum(),
        sites_worse_than_thermostat=sites["worse_than_thermostat"].sum(),
        band_violation_kh_per_day=sites["band_violation_kh_per_day"].max(),
        unserved_share=sites["unserved_share"].max(),
        electric_kwh=sites["electric_kwh"].sum(),
        thermostat_electric_kwh=_known(sites["thermostat_electric_kwh"].sum(skipna=False)),
        starts_per_day=sites["starts_per_day"].mean(),
        extra_starts_per_day=_known(
            sites.eval("starts_per_day - thermostat_starts_per_day").mean()
        ),
        unsold_at_a_loss_share=blocks["unpaid"].mean(),
        currency=common.market.currency,
        reserve_pay=intervals["reserve_pay"].sum(),
        penalties=intervals["penalty"].sum(),
        lost_sites=lost.sum(),
        lost_block_held_share=struck.get("held_share"),
        lost_block_delivered_share=struck.get("delivered_share"),
        synthetic=inputs.synthetic or any(site.inputs.synthetic for site in members),
        notes=[
            "The plants are simulated.",
            *notes,
            *sorted(record.refusals),
            *weather,
            *pay_note(common),
            product.withdrawal_cost,
        ],
        warnings=dict(sorted(Counter(text for texts in said for text in texts).items())),
    )
    tables = intervals, blocks, tracking, scores, sites
    return PoolResults(summary, *tables, record.awarded_kw, record.delivered_kw)


def _known(value: float) -> float | None:
    return None if np.isnan(value) else value


def _blocks(intervals: pd.DataFrame, product: Product) -> pd.DataFrame:
    index = intervals.index
    block = product.blocks(index[0].to_pydatetime(), len(index), index.tz)
    table = intervals.groupby(block).agg({"firm_kw": "min", "offered_kw": "min", "skew_kw": "min"})
    sums = intervals[["delivered_kw", "withdrawn_kw", "offered_kw"]].groupby(block).sum()
    table["unpaid"] = intervals["unpaid"].groupby(block).max()
    table["held_share"] = 1 - sums["withdrawn_kw"] / sums["offered_kw"]
    table["delivered_share"] = sums["delivered_kw"] / sums["offered_kw"]
    return table.set_axis(index[np.diff(block, prepend=-1) > 0])


def _sites(
    record: PoolRecord, intervals: pd.DataFrame, outcomes: Sequence[MemberResult]
) -> pd.DataFrame:
    """Pay goes by the reserve delivered, a penalty by the reserve awarded and not delivered."""
    awarded_kw, delivered_kw = record.awarded_kw, record.delivered_kw
    missed_kw = np.maximum(0.0, awarded_kw - delivered_kw).round(9)
    table = pd.DataFrame(
        {
            "offered_kwh": record.offered_kw.sum(axis=1) * _HOURS,
            "awarded_kwh": awarded_kw.sum(axis=1) * _HOURS,
            "delivered_kwh": delivered_kw.sum(axis=1) * _HOURS,
            "reserve_pay": share_money(
                intervals["reserve_pay"].to_numpy(), delivered_kw, awarded_kw
            ),
            "penalty": share_money(intervals["penalty"].to_numpy(), missed_kw, awarded_kw),
        }
    )
    table = table.join(pd.DataFrame(outcomes).drop(columns="warnings"))
    return table.assign(comfortable=[Comfort.of(own).is_within_limits for own in outcomes])

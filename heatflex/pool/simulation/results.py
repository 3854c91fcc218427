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
from heatflex.accounting.trace import TRACKING
from heatflex.intervals import (
    INTERVAL,
    INTERVAL_S,
    SAMPLE_S,
    SAMPLES_PER_INTERVAL,
    intervals_between,
)
from heatflex.market.product import Product, pay_note, product_of
from heatflex.market.score import HourScore, hourly_scores
from heatflex.messages import Offer
from heatflex.pool.offers import Array, Flags
from heatflex.pool.sharing import followed, share_money
from heatflex.pool.simulation.member import MemberResult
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
    """1 where nothing was sold."""
    score: float
    """By the product's rule, or the composite where it has none. 0 where nothing was sold."""
    composite_score: float
    comfortable_sites: int
    band_violation_kh_per_day: float
    unserved_share: float
    """Both of the site that fared worst in it."""
    electric_kwh: float
    thermostat_electric_kwh: float
    """Both of all sites together."""
    currency: str
    reserve_pay: float
    penalties: float
    lost_sites: int
    lost_block_delivered_share: float | None
    """Of the block in which they were lost; None if none was, or the block was not sold."""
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


class PoolRecord:
    """What the pool sees: offers, awards and power. A site leaves four numbers an interval."""

    def __init__(self, start: datetime, count: int, sites: int) -> None:
        self.start, self.count = start, count
        self.firm_kw, self.sold_kw = np.zeros((2, 2, count))
        self.offered_kw, self.awarded_kw, self.held_share, self.miss_kw = np.zeros(
            (4, sites, count)
        )
        self.samples = np.zeros((count * SAMPLES_PER_INTERVAL, len(TRACKING) + 1))
        """`TRACKING` and the reserve held. Powers are of the sites that stand ready."""

    def add_sale(
        self, offers: Sequence[Offer], firm_kw: Array, sold_kw: Array, awards: Sequence[Offer]
    ) -> None:
        first = intervals_between(self.start, offers[0].start)
        count = min(sold_kw.shape[1], self.count - first)
        span = slice(first, first + count)
        self.firm_kw[:, span], self.sold_kw[:, span] = firm_kw[:, :count], sold_kw[:, :count]
        self.offered_kw[:, span] = [offer.reserve_kw[:count] for offer in offers]
        self.awarded_kw[:, span] = [award.reserve_kw[:count] for award in awards]

    def sold_around(self, index: int) -> Array:
        """Both sides of the interval before `index` and of that one."""
        return np.pad(self.sold_kw, ((0, 0), (1, 1)))[:, index : index + 2]

    def add_samples(
        self, pool: Array, sent: Array, holds: Flags, is_ready: Flags, reports: Array
    ) -> None:
        """`pool` has rows of time, signal, reserve sold and reserve held; the others of sites."""
        time_s, signal, sold_kw, held_kw = pool
        base_kw, reserve_kw, electric_kw = reports.transpose(1, 0, 2) * is_ready
        rows = ((time_s - self.start.timestamp()) // SAMPLE_S).astype(int)
        within = (rows >= 0) & (rows < len(self.samples))
        sums = signal, base_kw.sum(axis=0), sold_kw, electric_kw.sum(axis=0), held_kw
        self.samples[rows[within]] = np.column_stack(sums)[within]

        miss_kw = np.abs(electric_kw - base_kw - np.nan_to_num(sent) * reserve_kw)
        intervals = rows // SAMPLES_PER_INTERVAL
        for index in np.unique(intervals[within]):
            for total, values in ((self.held_share, holds), (self.miss_kw, miss_kw)):
                total[:, index] += values[:, intervals == index].sum(axis=1) / SAMPLES_PER_INTERVAL

    def delivered_kw(self) -> Array:
        """By site and interval: its award, for as long as it held it, if it followed closely."""
        return self.awarded_kw * self.held_share * followed(self.miss_kw, self.awarded_kw)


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
    tracking = pd.DataFrame(record.samples, times.tz_convert(common.zone), [*TRACKING, "held_kw"])
    scores = _scores(tracking)
    intervals = _intervals(record, tracking)
    money = settle(common, inputs.tariff, intervals, scores)
    intervals = intervals.join(money[["reserve_per_mwh", "reserve_pay", "penalty"]])
    blocks = _blocks(intervals, tracking, product)
    sites = _sites(record, intervals, outcomes).assign(lost=lost)
    sites.index = pd.Index([member.site.id for member in members], name="site")

    def score(name: str) -> float:
        return float(np.average(scores[name], weights=scores["reserve_kw"])) if len(scores) else 0.0

    sold_kw = intervals["offered_kw"]
    struck = blocks["delivered_share"][:outage_start].iloc[-1] if outage_start else np.nan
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
        score=score("precision" if product.scoring == "precision" else "composite"),
        composite_score=score("composite"),
        comfortable_sites=sites["comfortable"].sum(),
        band_violation_kh_per_day=sites["band_violation_kh_per_day"].max(),
        unserved_share=sites["unserved_share"].max(),
        electric_kwh=sites["electric_kwh"].sum(),
        thermostat_electric_kwh=sites["thermostat_electric_kwh"].sum(),
        currency=common.market.currency,
        reserve_pay=intervals["reserve_pay"].sum(),
        penalties=intervals["penalty"].sum(),
        lost_sites=lost.sum(),
        lost_block_delivered_share=None if np.isnan(struck) else struck,
        synthetic=inputs.synthetic or any(site.inputs.synthetic for site in members),
        notes=["The plants are simulated.", *notes, *weather, *pay_note(common)],
        warnings=dict(sorted(Counter(text for texts in said for text in texts).items())),
    )
    return PoolResults(summary, intervals, blocks, tracking, scores, sites)


def _scores(tracking: pd.DataFrame) -> pd.DataFrame:
    first = tracking.index[0]
    hours = hourly_scores(first.timestamp(), *(tracking[name].to_numpy() for name in TRACKING))
    scores = pd.DataFrame(hours, columns=list(HourScore._fields), dtype=float)
    starts = pd.to_datetime(scores.pop("start_s").to_numpy(), unit="s", utc=True)
    return scores.set_axis(starts.tz_convert(first.tz))


def _intervals(record: PoolRecord, tracking: pd.DataFrame) -> pd.DataFrame:
    signal, base_kw, sold_kw, electric_kw, held_kw = record.samples.T.reshape(
        -1, record.count, SAMPLES_PER_INTERVAL
    )
    offered_kw = record.sold_kw.mean(axis=0)
    miss_kw = np.abs(electric_kw - base_kw - np.nan_to_num(signal) * sold_kw).mean(axis=1)
    covered = np.divide(held_kw, sold_kw, out=np.ones_like(sold_kw), where=sold_kw > held_kw)
    columns = {
        "site_offers_kw": record.offered_kw.sum(axis=0),
        "firm_kw": record.firm_kw.mean(axis=0),
        "offered_kw": offered_kw,
        "skew_kw": (record.sold_kw[0] - record.sold_kw[1]) / 2,
        "held_kw": held_kw.mean(axis=1),
        "delivered_kw": offered_kw * covered.mean(axis=1) * followed(miss_kw, offered_kw),
        "holding_sites": record.held_share.sum(axis=0),
        "electric_kw": electric_kw.mean(axis=1),
    }
    return pd.DataFrame(
        columns, pd.date_range(tracking.index[0], periods=record.count, freq=INTERVAL)
    )


def _blocks(intervals: pd.DataFrame, tracking: pd.DataFrame, product: Product) -> pd.DataFrame:
    """`delivered_share` is the metered response over the request, by least squares.

    As in the score, the response may come one sample late. A mild signal hides that reserve is
    missing, so the share is at most that of the reserve held.
    """
    index = intervals.index
    block = product.blocks(index[0].to_pydatetime(), len(index), index.tz)
    response_kw = (tracking["electric_kw"] - tracking["base_kw"]).to_numpy()
    request_kw = (tracking["signal"].fillna(0.0) * tracking["reserve_kw"]).to_numpy()[:-1]
    sample_block = block.repeat(SAMPLES_PER_INTERVAL)
    request_kw = request_kw * (np.diff(sample_block) == 0)
    answered, asked = (
        np.bincount(sample_block[:-1], request_kw * kw) for kw in (response_kw[1:], request_kw)
    )
    table = intervals.groupby(block).agg({"firm_kw": "min", "offered_kw": "min", "skew_kw": "min"})
    sums = intervals[["delivered_kw", "offered_kw"]].groupby(block).sum()
    held_share = sums["delivered_kw"] / sums["offered_kw"]
    metered_share = np.maximum(0, answered / np.where(asked > 0, asked, np.nan))
    table["delivered_share"] = np.fmin(held_share, metered_share)
    return table.set_axis(index[np.diff(block, prepend=-1) > 0])


def _sites(
    record: PoolRecord, intervals: pd.DataFrame, outcomes: Sequence[MemberResult]
) -> pd.DataFrame:
    """Pay goes by the reserve delivered, a penalty by the reserve awarded and not delivered."""
    awarded_kw, delivered_kw = record.awarded_kw, record.delivered_kw()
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

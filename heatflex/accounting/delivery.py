"""Whether an awarded reserve was delivered: one rule for a site, a pool and a pool's members."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from heatflex.accounting.trace import Array, Flags, by_interval, owed_kw
from heatflex.intervals import INTERVAL_S, SAMPLE_S
from heatflex.market.product import product_of
from heatflex.site import Site

INTERVALS_PER_HOUR = 3600 // INTERVAL_S

# 0.3 kW for the reference plant, whose mid power is 10.5 kW.
_TOLERANCE_SHARE = 0.3 / 10.5
_LOWEST_SLOPE, _HIGHEST_SLOPE = 0.7, 1.3
# For a product that states no activation time: the longest delay that the score credits.
_LONGEST_DELAY_S = 300.0
# A request whose root mean square stays below this share of the reserve asks nothing, and its
# slope is only the meter's noise. In three days of grid frequency the calmest hour had 7 %.
_QUIET_SHARE = 0.01


class DeliveryRule(NamedTuple):
    tolerance_kw: float
    activation_s: float


def delivery_rule(site: Site) -> DeliveryRule:
    mid_kw = (site.heat_pump.min_kw + site.heat_pump.max_kw) / 2
    return DeliveryRule(
        _TOLERANCE_SHARE * mid_kw, product_of(site).full_activation_s or _LONGEST_DELAY_S
    )


def kept(holds: Flags) -> Flags:
    """Whether each row of samples kept its reserve through the quarter-hour.

    A live plan may come a little late. A reserve that is given up stays so to the end.
    """
    return (holds.mean(axis=-1) > 0.5) & holds[..., -1]


def delivered(
    rule: DeliveryRule, award_kw: Array, is_held: Flags, request_kw: Array, response_kw: Array
) -> Flags:
    """For each quarter-hour from an hour's start: it was held, followed closely, and answered.

    Request and response are relative to base load, with a row of samples a quarter-hour.
    """
    miss_kw = np.abs(response_kw - request_kw)
    metered = np.isfinite(miss_kw).sum(axis=1)
    is_held = is_held & (award_kw > 0) & (metered > 0)
    is_close = np.nansum(miss_kw, axis=1) <= metered * np.maximum(award_kw / 2, rule.tolerance_kw)
    # A quarter-hour that was not held fails by itself, and must not spoil the rest of its hour.
    request_kw = np.where(is_held[:, None], request_kw, np.nan)
    response_kw = np.where(is_held[:, None], response_kw, np.nan)
    is_answered = np.zeros(len(award_kw), bool)
    for first in range(0, len(award_kw), INTERVALS_PER_HOUR):
        hour = slice(first, first + INTERVALS_PER_HOUR)
        if is_held[hour].any():
            reserve_kw = float(award_kw[hour][is_held[hour]].mean())
            samples = request_kw[hour].ravel(), response_kw[hour].ravel()
            is_answered[hour] = _answered(rule, reserve_kw, *samples)
    return is_held & is_close & is_answered


def _answered(rule: DeliveryRule, reserve_kw: float, request_kw: Array, response_kw: Array) -> bool:
    """Whether the slope of response on request is near 1, at the delay where they agree best.

    The line goes through zero, since both are counted from base load. So a signal that stands
    still at some other value has a slope too.
    """
    if np.sqrt(np.nanmean(request_kw**2)) < _QUIET_SHARE * reserve_kw:
        return True
    padded_kw = np.pad(response_kw, (0, int(rule.activation_s // SAMPLE_S)), constant_values=np.nan)
    later_kw = sliding_window_view(padded_kw, len(request_kw))  # A row for each delay.
    is_paired = np.isfinite(request_kw + later_kw)
    asked_kw, given_kw = np.where(is_paired, request_kw, 0.0), np.where(is_paired, later_kw, 0.0)
    product = (asked_kw * given_kw).sum(axis=1)
    asked, given = ((kw**2).sum(axis=1) + 1e-12 for kw in (asked_kw, given_kw))
    best = np.argmax(product / np.sqrt(asked * given))
    return bool(has_answered(product[best] / asked[best]))


def has_answered(slope: Array) -> Flags:
    return (slope >= _LOWEST_SLOPE) & (slope <= _HIGHEST_SLOPE)


def count_delivery(site: Site, trace: pd.DataFrame, decided: pd.DataFrame) -> pd.DataFrame:
    """A site's `delivered_kw` and `withdrawn_kw`. `decided` is the table of its decisions."""
    award_kw, signal = decided["offered_kw"].to_numpy(), by_interval(trace, "signal")
    reserve_kw, controlled = by_interval(trace, "reserve_kw"), by_interval(trace, "controlled") > 0
    owed = owed_kw(signal, award_kw[:, None], decided[["skew_kw"]].to_numpy())
    holds = reserve_kw >= owed - 1e-6
    # The log knows what the plans withdrew, but not what the tracker gave up on its own.
    gave_up = (~holds & (reserve_kw == 0) & controlled)[:, -1]
    # A live site also withdraws a quarter-hour in which it lost the signal or the plant.
    handed_back = by_interval(trace, "controlled") == 0
    gave_up |= (np.isnan(signal) & controlled | handed_back).any(axis=1)
    withdrawn_kw = np.maximum(decided["withdrawn_kw"].to_numpy(), award_kw * gave_up)

    is_ours = ((by_interval(trace, "running") > 0) & controlled).all(axis=1)
    is_held = is_ours & kept(holds) & (withdrawn_kw == 0)
    response_kw = by_interval(trace, "electric_kw") - by_interval(trace, "base_kw")
    counts = delivered(delivery_rule(site), award_kw, is_held, signal * owed, response_kw)
    columns = {"delivered_kw": award_kw * counts, "withdrawn_kw": withdrawn_kw}
    return pd.DataFrame(columns, decided.index)


def never_called(tracking: pd.DataFrame) -> list[str]:
    """A note if a reserve was held, but no hour asked enough of it to show an answer."""
    held = tracking["signal"].where(tracking["reserve_kw"] > 0)
    by_hour = (held**2).groupby(np.arange(len(held)) * SAMPLE_S // 3600).mean()
    if not by_hour.max() < _QUIET_SHARE**2:
        return []
    return [
        "The signal hardly called on the reserve. So delivered means that it stood ready, and "
        "this run does not show that the plant answers."
    ]

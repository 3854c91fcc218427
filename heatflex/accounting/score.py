"""The hourly scores of a site or a pool. The formula is the market's, in `market.score`."""

from __future__ import annotations

from collections.abc import Sequence
from statistics import fmean

import numpy as np
import pandas as pd

from heatflex.accounting.trace import Array
from heatflex.market.product import Product
from heatflex.market.score import ROLLING_HOURS, HourScore, hourly_scores


def score_table(tracking: pd.DataFrame, awarded_kw: Array) -> pd.DataFrame:
    """The fields of `HourScore` for each hour with an award, from `tracking`'s first sample.

    The operator asks for what it awarded, so a reserve that was withdrawn is scored too.
    """
    first = tracking.index[0]
    signal, base_kw, electric_kw = tracking[["signal", "base_kw", "electric_kw"]].to_numpy().T
    hours = hourly_scores(first.timestamp(), signal, base_kw, awarded_kw, electric_kw)
    table = pd.DataFrame(hours, columns=list(HourScore._fields), dtype=float)
    starts = pd.to_datetime(table.pop("start_s").to_numpy(), unit="s", utc=True)
    return table.set_axis(starts.tz_convert(first.tz))


def mean_score(scores: pd.DataFrame, part: str = "composite") -> float:
    """Weighted by each hour's reserve; 0 without any."""
    return float(np.average(scores[part], weights=scores["reserve_kw"])) if len(scores) else 0.0


def product_score(scores: pd.DataFrame, product: Product) -> float | None:
    """The score that `product` is watched by; None if it has none, or no hour was scored."""
    return mean_score(scores, product.scoring) if product.is_scored and len(scores) else None


def rolling_score(hourly: Sequence[float] | Array) -> float:
    """Of the last hours that had an award. The operator's thresholds are for this."""
    return fmean(hourly[-ROLLING_HOURS:])

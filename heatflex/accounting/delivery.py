"""Whether an awarded reserve was delivered: one rule for a site, a pool and a pool's members."""

from __future__ import annotations

import numpy as np
import pandas as pd

from heatflex.accounting.trace import Array, Flags, by_interval, owed_kw

_TOLERANCE_KW = 0.3


def kept(holds: Flags) -> Flags:
    """Whether each row of samples kept its reserve through the quarter-hour.

    A live plan may come a little late. A reserve that is given up stays so to the end.
    """
    return (holds.mean(axis=-1) > 0.5) & holds[..., -1]


def delivered(award_kw: Array, is_held: Flags, request_kw: Array, response_kw: Array) -> Flags:
    """By quarter-hour. Request and response are relative to base load, a row of samples each."""
    miss_kw = pd.DataFrame(np.abs(response_kw - request_kw)).mean(axis=1).to_numpy()
    return is_held & (miss_kw <= np.maximum(award_kw / 2, _TOLERANCE_KW))


def count_delivery(trace: pd.DataFrame, decided: pd.DataFrame) -> pd.DataFrame:
    """A site's `delivered_kw` and `withdrawn_kw`. `decided` is the table of its decisions."""
    award_kw, signal = decided["offered_kw"].to_numpy(), by_interval(trace, "signal")
    reserve_kw, controlled = by_interval(trace, "reserve_kw"), by_interval(trace, "controlled") > 0
    owed = owed_kw(signal, award_kw[:, None], decided[["skew_kw"]].to_numpy())
    holds = reserve_kw >= owed - 1e-6
    # The log knows what the plans withdrew, but not what the tracker gave up on its own.
    gave_up = (~holds & (reserve_kw == 0) & controlled)[:, -1]
    # Without the signal the plant cannot answer, and a live site withdraws the quarter-hour.
    gave_up |= (np.isnan(signal) & controlled).any(axis=1)
    withdrawn_kw = np.maximum(decided["withdrawn_kw"].to_numpy(), award_kw * gave_up)

    is_ours = ((by_interval(trace, "running") > 0) & controlled).all(axis=1)
    is_held = is_ours & kept(holds) & (withdrawn_kw == 0)
    response_kw = by_interval(trace, "electric_kw") - by_interval(trace, "base_kw")
    counts = delivered(award_kw, is_held, np.nan_to_num(signal) * owed, response_kw)
    columns = {"delivered_kw": award_kw * counts, "withdrawn_kw": withdrawn_kw}
    return pd.DataFrame(columns, decided.index)

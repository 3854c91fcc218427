"""The paper's claims, each with a test that the experiments' figures pass or fail."""

from __future__ import annotations

from typing import NamedTuple

import pandas as pd

from heatflex.workflows.paper.experiments import OMNISCIENT

_SIGNIFICANT = 0.1
_NEXT_TO_NOTHING = 0.05
_FULL_LOAD_KW = 45


class Claim(NamedTuple):
    claim: str
    test: str
    holds: bool
    fails_at_kw: list[float]


def figures(table: pd.DataFrame, study: str, name: str, how: str = "mean") -> pd.DataFrame:
    """One figure of one study, with a row for each demand and a column for each policy."""
    return table[table["study"] == study].groupby(["demand_kw", "policy"])[name].agg(how).unstack()


def judge_claims(table: pd.DataFrame, max_reserve_kw: float) -> list[Claim]:
    cost, reserve = (figures(table, "bid", name) for name in ("cost", "reserve_kw"))
    least_known = figures(table, "bid", "reserve_kw", "min")[OMNISCIENT]
    dearest_known = figures(table, "bid", "cost", "max")[OMNISCIENT]
    played = figures(table, "played", "cost")
    offers = reserve > _NEXT_TO_NOTHING * 96 * max_reserve_kw
    saving = 1 - cost["affine"] / cost["open-loop"]
    part_load = cost.index < _FULL_LOAD_KW
    gains = least_known > (1 + _SIGNIFICANT) * reserve["affine"]
    return [
        _claim(
            "Without recourse, reserves are close to zero for most demands.",
            "Open-loop offers under 5 % of the plant's limit at more than half of the demands.",
            ~offers["open-loop"],
            needed=0.5,
        ),
        _claim(
            "Affine policies offer reserves except near the heat pump's limits.",
            "Affine offers over 5 % of the plant's limit at every demand from 15 to 40 kW.",
            offers["affine"].loc[15:40],
        ),
        _claim(
            "Affine policies cost significantly less below 45 kW.",
            "The affine bid costs at least 10 % less than open-loop at each of those demands.",
            saving[part_load] >= _SIGNIFICANT,
        ),
        _claim(
            "Above 45 kW they make no difference.",
            "The two costs lie within 1 % there.",
            saving[cost.index > _FULL_LOAD_KW].abs() <= 0.01,
        ),
        _claim(
            "Perfect knowledge offers significantly more, except at 45 and 50 kW.",
            "Its worst draw offers at least 10 % more than affine at each demand below 45 kW.",
            gains[part_load],
        ),
        _claim(
            "Perfect knowledge costs less at every demand.",
            "Its worst draw costs less than the affine bid.",
            dearest_known < cost["affine"],
        ),
        _claim(
            "Playing the policies out in closed loop is not feasible to compute.",
            "This study fails to play them out.",
            played.isna().any(axis=1),
        ),
    ]


def _claim(claim: str, test: str, passes: pd.Series, needed: float | None = None) -> Claim:
    holds = passes.all() if needed is None else passes.mean() > needed
    return Claim(claim, test, bool(holds), passes.index[~passes].tolist())

"""What the gate compares, and the rule by which a figure fails."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from heatflex.site.gate import Gate
from heatflex.workflows.validate.verdict import Comparison, Figures, Pair

CONFIDENCE = 0.9
_ROUNDING = 1e-9


class Difference(NamedTuple):
    """One figure in one scenario."""

    scenario: Pair
    current: float
    candidate: float
    worse_by: float
    limit: float

    def exceeds(self, factor: float) -> bool:
        return self.worse_by > factor * self.limit + _ROUNDING


@dataclass(frozen=True)
class Criterion:
    figure: str
    label: str
    unit: str
    decimals: int
    key: str
    limit: Callable[[Gate, Figures], float]
    """How much worse than these current figures the candidate may be."""
    higher_is_better: bool = False

    def number(self, value: float, signed: bool = False) -> str:
        shown = round(100 * value if self.unit == "%" else value, self.decimals) + 0.0
        return f"{shown:{'+' if signed and shown else ''},.{self.decimals}f}"

    def amount(self, value: float) -> str:
        return f"{self.number(value)} {self.unit}".strip()

    def differences(self, gate: Gate, scenarios: Sequence[Pair]) -> list[Difference]:
        """Scenarios in which the candidate has no such figure are left out."""
        found = []
        for pair in scenarios:
            candidate = getattr(pair.candidate, self.figure, None)
            current = getattr(pair.current, self.figure)
            if candidate is None:
                continue
            if current is None:  # Only the candidate sells a reserve, so it has to qualify.
                current = pair.current.qualifying_score
            worse_by = current - candidate if self.higher_is_better else candidate - current
            limit = self.limit(gate, pair.current)
            found.append(Difference(pair, current, candidate, worse_by, limit))
        return found


CRITERIA = (
    Criterion(
        "band_violation_kh_per_day",
        "Band violation",
        "K·h a day",
        2,
        "band_violation_kh_per_day",
        lambda gate, now: (
            gate.band_violation_kh_per_day + gate.comfort_share * now.band_violation_kh_per_day
        ),
    ),
    Criterion(
        "supply_shortfall_kh_per_day",
        "Supply too cold",
        "K·h a day",
        2,
        "band_violation_kh_per_day",
        lambda gate, now: (
            gate.band_violation_kh_per_day + gate.comfort_share * now.supply_shortfall_kh_per_day
        ),
    ),
    Criterion(
        "room_violation_kh_per_day",
        "Rooms outside band",
        "K·h a day",
        2,
        "room_violation_kh_per_day",
        lambda gate, now: (
            gate.room_violation_kh_per_day
            + gate.comfort_share * (now.room_violation_kh_per_day or 0.0)
        ),
    ),
    Criterion(
        "room_mean_offset_k",
        "Rooms' mean off its set point",
        "K",
        2,
        "room_mean_offset_k",
        lambda gate, _: gate.room_mean_offset_k,
    ),
    Criterion(
        "unserved_share",
        "Unserved heat",
        "%",
        2,
        "unserved_share",
        lambda gate, now: gate.unserved_share + gate.comfort_share * now.unserved_share,
    ),
    Criterion(
        "delivered_share",
        "Reserve delivered",
        "%",
        1,
        "delivered_share",
        lambda gate, _: gate.delivered_share,
        higher_is_better=True,
    ),
    Criterion("score", "Score", "", 3, "score", lambda gate, _: gate.score, higher_is_better=True),
    Criterion(
        "starts_per_day",
        "Starts",
        "a day",
        1,
        "starts_per_day",
        lambda gate, _: gate.starts_per_day,
    ),
    Criterion(
        "travel_pct_per_day",
        "Compressor travel",
        "% a day",
        0,
        "travel_share",
        lambda gate, now: gate.travel_share * now.travel_pct_per_day,
    ),
    Criterion(
        "cut_short_s", "Run or pause cut short", "s", 0, "cut_short_s", lambda g, _: g.cut_short_s
    ),
    Criterion(
        "fallback_share", "Fallback plans", "%", 1, "fallback_share", lambda g, _: g.fallback_share
    ),
    Criterion(
        "net_cost_per_day",
        "Net cost",
        "a day",
        1,
        "net_cost_share",
        lambda gate, now: gate.net_cost_share * now.electricity_cost_per_day,
    ),
)


class Finding(NamedTuple):
    comparison: Comparison | None
    reason: str = ""
    doubt: str = ""


def compare(criterion: Criterion, gate: Gate, scenarios: Sequence[Pair]) -> Finding:
    """A figure fails on its mean over the twin and its draws, or on any one scenario.

    On/off planning is chaotic, so one scenario alone moves further than the mean does; hence its
    wider limit. Stress cases are no sample of anything, and stay out of the mean.
    """
    differences = criterion.differences(gate, scenarios)
    outliers = [each for each in differences if each.exceeds(gate.single_scenario_factor)]
    reason = _alone(criterion, gate, outliers) if outliers else ""
    usual = [each for each in differences if not each.scenario.is_stress]
    if not usual:
        return Finding(None, reason)

    current, candidate, worse_by, limit = np.mean([each[1:] for each in usual], axis=0)
    low = high = None
    if len(usual) > 1:
        error = np.std([each.worse_by for each in usual], ddof=1) / np.sqrt(len(usual))
        margin = stdtrit(len(usual) - 1, (1 + CONFIDENCE) / 2) * error
        low, high = worse_by - margin, worse_by + margin
    number, amount = criterion.number, criterion.amount
    interval = ""
    if low is not None and high is not None:
        interval = f" (90 % interval {number(low)} to {number(high)})"
    if worse_by > limit + _ROUNDING:
        reason = (
            f"{criterion.label} went from {number(current)} to {amount(candidate)}: worse by "
            f"{number(worse_by)}{interval}, where gate.{criterion.key} allows {number(limit)}."
        )
    doubt = ""
    if low is not None and high is not None and low < limit < high and not outliers:
        doubt = f"{criterion.label} is too close to its limit to be sure. More --draws would tell."
    comparison = Comparison(
        figure=criterion.figure,
        current=current,
        candidate=candidate,
        worse_by=worse_by,
        low=low,
        high=high,
        limit=limit,
        passed=not reason,
    )
    return Finding(comparison, reason, doubt)


def _alone(criterion: Criterion, gate: Gate, outliers: list[Difference]) -> str:
    worst = max(outliers, key=lambda each: each.worse_by)
    number, allowed = criterion.number, gate.single_scenario_factor * worst.limit
    return (
        f"{criterion.label} went from {number(worst.current)} to "
        f'{criterion.amount(worst.candidate)} in the scenario "{worst.scenario.name}": worse by '
        f"{number(worst.worse_by)}, where gate.{criterion.key} allows one scenario "
        f"{number(allowed)}."
    )

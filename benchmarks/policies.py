"""What the policies achieve on measured demand: other buildings, plants and comfort risks."""

from __future__ import annotations

import logging
import sys
from typing import Any

from benchmarks.measuring import SHARED
from heatflex.messages import Forecast, Offer, Plan
from heatflex.simulation.loop import Listener, Simulation
from tests.simulation.runs import measured

RISK = "planner.comfort_risk_kh_per_day"
CASES: dict[str, tuple[str, dict[str, Any], float]] = {
    "berkeley": ("berkeley", {}, 1),
    "sonderborg": ("sonderborg", {}, 1),
    "nis": ("nis", {}, 1),
    "500 l": ("sonderborg", {"tank.volume_l": 500}, 1),
    "500 l, no reserve": (
        "sonderborg",
        {"tank.volume_l": 500, "reserve.min_kw": 0, "reserve.max_kw": 0},
        1,
    ),
    "10,000 l": ("sonderborg", {"tank.volume_l": 10000}, 1),
    **{f"risk {risk}": ("berkeley", {RISK: risk}, 1) for risk in (0.003, 0.1, 0.3)},
}
COLUMNS = {
    "flexible_share": ".1%",
    "delivered_share": ".1%",
    "score": ".2f",
    "band_violation_kh_per_day": ".3f",
    "unserved_share": ".2%",
    "starts_per_day": ".1f",
    "net_cost": ".0f",
    "travel_pct_per_day": ".0f",
}


class Promises(Listener):
    expected_kh = 0.0

    def bid(
        self, forecast: Forecast, plan: Plan, seconds: float, offer: Offer, award: Offer
    ) -> None:
        self.expected_kh += offer.outlook.band_violation_kh if offer.outlook else 0.0


def main() -> None:
    """Arguments: the policy, then the cases; by default adaptive on all."""
    policy, *names = sys.argv[1:] or ["adaptive"]
    logging.disable(logging.WARNING)
    print("case", *COLUMNS, "promised_kh_per_day", sep=" | ")
    for name in names or CASES:
        building, changes, scale = CASES[name]
        site, inputs = measured(SHARED, building, policy, changes, scale)
        promises = Promises()
        summary = Simulation(site, inputs, listener=promises).run(inputs.day_start(10)).summary
        figures = (format(getattr(summary, column), style) for column, style in COLUMNS.items())
        print(name, *figures, f"{promises.expected_kh / 10:.3f}", sep=" | ", flush=True)


if __name__ == "__main__":
    main()

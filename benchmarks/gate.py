"""How the gate judges harmful and harmless changes on two days of sonderborg.

The current settings are played once. A change is played until one scenario alone rejects it,
since the rest could not alter that verdict.
"""

from __future__ import annotations

import argparse
import sys
import time
from dataclasses import replace
from datetime import date

from rich.console import Console
from rich.table import Table

from benchmarks.measuring import SHARED
from heatflex.simulation.inputs import read_inputs
from heatflex.site import load_site
from heatflex.workflows.validate.candidate import changed_site
from heatflex.workflows.validate.criteria import CRITERIA
from heatflex.workflows.validate.gate import judge
from heatflex.workflows.validate.trial import ScenarioResult, Trial, plan_trial, play
from heatflex.workflows.validate.verdict import Verdict

TARGET_CPU_S = 360.0
HARMFUL = (
    "tracker.kp=200",
    "tank.volume_l=11000",
    "tank.min_c=22",
    "planner.reserve_benefit=0",
    "heat_pump.start_hold_s=0",
    "heat_pump.cop=5 calibration.cop=fixed",
    "safety.tank_margin_k=10",
)
HARMFUL_TO = {
    "affine": ("tracker.ki=0", "planner.slack_cost=0.01"),
    "adaptive": ("planner.comfort_risk_kh_per_day=10", "reserve.max_kw=0.6"),
}
# Meant as harmful, yet on these days it moves no figure past its limit. Shown, and not counted.
RISKY = "planner.heat_error_bound_kw=0 planner.mean_signal_bound=0"
HARMLESS = (
    "tracker.kp=2",
    "tank.volume_l=2250",
    "tracker.kp=2.2",
    "heat_pump.cop=3.6",
    "planner.solver=highs",
)


def sonderborg(policy: str) -> Trial:
    site = changed_site(load_site(timezone="Europe/Copenhagen"), [f"planner.policy={policy}"])
    data = SHARED / "data"
    demand = data / "demand" / "sonderborg.csv"
    inputs = read_inputs(demand, data / "signal", date(2011, 2, 1), site, 0.4626)
    return plan_trial(site, inputs, inputs.day_start(2))


def verdict_on(trial: Trial, before: list[ScenarioResult], change: str) -> Verdict:
    candidate, gate = changed_site(trial.site, change.split()), trial.site.gate
    after: list[ScenarioResult] = []
    for scenario, current in zip(trial.scenarios, before, strict=True):
        after.append(current if candidate == trial.site else play(trial, (candidate, scenario)))
        so_far = replace(trial, scenarios=trial.scenarios[: len(after)])
        verdict = judge(so_far, candidate, before[: len(after)], after)
        if any(
            difference.exceeds(gate.single_scenario_factor)
            for criterion in CRITERIA
            for difference in criterion.differences(gate, verdict.scenarios)
        ):
            break
    return verdict


def grounds(verdict: Verdict) -> str:
    """What failed; or else the figure that came nearest to its limit."""
    labels = {criterion.figure: criterion.label.lower() for criterion in CRITERIA}
    if verdict.reasons:
        failed = [labels[each.figure] for each in verdict.comparisons if not each.passed]
        return ", ".join(failed) or verdict.reasons[0]
    nearest = max(verdict.comparisons, key=lambda each: each.worse_by / each.limit)
    return f"{labels[nearest.figure]} at {nearest.worse_by / nearest.limit:.0%} of its limit"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--policy", choices=list(HARMFUL_TO), default="adaptive")
    policy = parser.parse_args().policy
    trial = sonderborg(policy)
    began_s = time.process_time()
    before = [play(trial, (trial.site, scenario)) for scenario in trial.scenarios]
    both_sides_s = 2 * (time.process_time() - began_s)
    table, misjudged = Table("Change", "Meant as", "Verdict", "Runs", "Grounds"), 0
    for change in (*HARMFUL, *HARMFUL_TO[policy], RISKY, *HARMLESS):
        print(f"Trying {change}", file=sys.stderr)
        verdict = verdict_on(trial, before, change)
        misjudged += change != RISKY and verdict.accepted != (change in HARMLESS)
        table.add_row(
            change,
            "harmless" if change in HARMLESS else "harmful",
            "accepted" if verdict.accepted else "rejected",
            str(len(verdict.scenarios)),
            grounds(verdict),
        )
    Console().print(table)
    print(f"Misjudged: {misjudged}")
    print(f"Twice the current settings' runs: {both_sides_s:.0f} CPU s, target {TARGET_CPU_S:.0f}")
    return int(misjudged > 0 or both_sides_s > TARGET_CPU_S)


if __name__ == "__main__":
    sys.exit(main())

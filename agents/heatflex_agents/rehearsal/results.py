"""The result files of `up`, for a run of any length."""

from __future__ import annotations

import json
from pathlib import Path

import pandas as pd

from heatflex.accounting.decisions import DecisionLog
from heatflex.accounting.results import Results, Summary, count_results
from heatflex.accounting.trace import TRACKING
from heatflex.intervals import SAMPLES_PER_INTERVAL
from heatflex.report.result_files import INTERVAL_COLUMNS, write_results, write_table
from heatflex.simulation.inputs import hot_water_note, weather_note
from heatflex_agents.rehearsal.run import Order

TOO_SHORT = "The run ended before its first quarter-hour did, so there are no figures."


def write_run(order: Order, trace: pd.DataFrame | None, decisions: DecisionLog) -> Results | None:
    """None if not one quarter-hour was completed."""
    if trace is None or len(trace) <= SAMPLES_PER_INTERVAL:
        _write_without_figures(order, trace, order.out)
        return None
    notes = [
        *order.plant.notes(),
        f"The controllers ran as agents on VOLTTRON, at {order.speed:g} times real speed.",
        *weather_note(order.inputs),
        *hot_water_note(order.inputs),
    ]
    inputs = order.inputs
    results = count_results(
        order.site.in_duty(inputs.duty), trace, decisions, notes, inputs.synthetic, inputs.tariff
    )
    write_results(results, order.out)
    return results


def _write_without_figures(order: Order, trace: pd.DataFrame | None, out: Path) -> None:
    tracking = pd.DataFrame(trace, columns=["time_s", *TRACKING], dtype=float)
    tracking.index = pd.to_datetime(tracking.pop("time_s").to_numpy(), unit="s", utc=True)
    write_table(tracking.tz_convert(order.site.zone), out / "tracking.csv")
    write_table(pd.DataFrame(columns=list(INTERVAL_COLUMNS)), out / "intervals.csv")
    summary = dict.fromkeys(Summary.model_fields) | {"format_version": 1, "notes": [TOO_SHORT]}
    (out / "summary.json").write_text(json.dumps(summary, indent=2) + "\n", encoding="utf-8")
    # An earlier run's would pass for this one's.
    for name in ("report.html", "scores.csv"):
        (out / name).unlink(missing_ok=True)

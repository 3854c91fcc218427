"""Day-ahead accuracy, interval coverage and cost of the forecast models on measured buildings.

Run as `python -m benchmarks.forecasts`. HEATFLEX_SHARED names the folder with `data/demand`.
The measured temperature stands in for a perfect weather forecast.
"""

from __future__ import annotations

import logging
import sys
import time
from datetime import date, timedelta
from statistics import mean

import pandas as pd

from benchmarks.measuring import SHARED
from heatflex.forecast import Forecaster
from heatflex.intervals import INTERVAL, PLAN_LEAD, day_start
from heatflex.series import read_demand
from heatflex.simulation.synthetic import synthetic_inputs
from heatflex.site import Site, change_site
from heatflex.workflows.backtest import Accuracy, backtest

BUILDINGS = {
    "berkeley": ("America/Los_Angeles", date(2020, 1, 6)),
    "sonderborg": ("Europe/Copenhagen", date(2011, 2, 1)),
    "nis": ("Europe/Belgrade", date(2025, 2, 1)),
}
DAYS = 28
# A network this small depends on its seed, so one run would be a matter of luck.
ANN_SEEDS = (0, 1, 2)
LEAST_GAIN = 0.10
COVERAGE = (0.85, 0.95)
NIGHT_CPU_S = 0.4
CALL_CPU_MS = 1.5


def measure(name: str) -> dict[str, list[Accuracy]]:
    zone, start = BUILDINGS[name]
    site = Site(timezone=zone)
    demand = read_demand(SHARED / "data" / "demand" / f"{name}.csv", site.zone)

    def accuracy(model: str, table: pd.DataFrame = demand, seed: int = 0) -> Accuracy:
        chosen = change_site(site, {"forecast.model": model})
        return backtest(chosen, table, start, DAYS, seed=seed).summary

    return {
        "lightgbm": [accuracy("lightgbm")],
        "ann": [accuracy("ann", seed=seed) for seed in ANN_SEEDS],
        "yesterday": [accuracy("yesterday")],
        "lightgbm, from one week": [accuracy("lightgbm", demand.loc[str(start - timedelta(7)) :])],
        "lightgbm, no weather": [accuracy("lightgbm", demand.assign(outdoor_c=float("nan")))],
    }


def cpu_cost(model: str, nights: int = 4) -> tuple[float, float]:
    """Seconds a night and milliseconds a later call, on two years of synthetic quarter-hours."""
    site = change_site(Site(timezone="Europe/Zurich"), {"forecast.model": model})
    inputs = synthetic_inputs(site, days=700)
    forecaster, spent_s = Forecaster(site), []
    for night in range(nights):
        midnight = day_start(inputs.start + timedelta(days=690 + night), site.zone)
        for interval in range(96):
            start, began_s = midnight + interval * INTERVAL, time.process_time()
            forecaster.forecast(
                start - PLAN_LEAD, start, 192 - interval, inputs.demand, inputs.weather
            )
            spent_s.append(time.process_time() - began_s)
    trainings_s = sum(spent_s[::96])
    return trainings_s / nights, 1000 * (sum(spent_s) - trainings_s) / (95 * nights)


def accuracy_misses() -> list[str]:
    misses, gains = [], []
    print(f"{'building':<12}{'model':<26}{'CV(RMSE)':>9}{'covered':>9}{'width, kW':>11}")
    for name in BUILDINGS:
        results = measure(name)
        for model, runs in results.items():
            relative = [run.cv_rmse or 0.0 for run in runs]
            seeds = ", ".join(f"{value:.1%}" for value in relative) if len(runs) > 1 else ""
            print(
                f"{name:<12}{model:<26}{mean(relative):>9.1%}{mean(r.coverage for r in runs):>9.1%}"
                f"{mean(run.interval_width_kw for run in runs):>11.1f}  {seeds}"
            )
        default = results["lightgbm"][0]
        gains.append(1 - default.rmse_kw / mean(run.rmse_kw for run in results["ann"]))
        if default.rmse_kw > results["yesterday"][0].rmse_kw:
            misses.append(f"{name}: worse than yesterday")
        if not COVERAGE[0] <= default.coverage <= COVERAGE[1]:
            misses.append(f"{name}: the interval covers {default.coverage:.1%}")
    print(f"RMSE below the ann's: {', '.join(f'{g:.1%}' for g in gains)}; mean {mean(gains):.1%}")
    if mean(gains) < LEAST_GAIN:
        misses.append(f"the gain over the ann is under {LEAST_GAIN:.0%}")
    return misses


def main() -> int:
    logging.getLogger("heatflex").setLevel(logging.ERROR)
    misses = accuracy_misses()
    for model in ("yesterday", "lightgbm"):
        night_s, call_ms = cpu_cost(model)
        print(f"{model}: {night_s:.2f} CPU s a night, {call_ms:.2f} CPU ms a correction")
        if night_s > NIGHT_CPU_S or call_ms > CALL_CPU_MS:
            misses.append(f"{model} costs over {NIGHT_CPU_S} s a night or {CALL_CPU_MS} ms a call")
    for miss in misses:
        print(f"MISSED: {miss}")
    return 1 if misses else 0


if __name__ == "__main__":
    sys.exit(main())

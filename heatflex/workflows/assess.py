"""A season's earnings against a thermostat, by product and tank size."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from datetime import date, timedelta
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from pydantic import BaseModel

from heatflex.accounting.bill import Bill, SavedParts, compare_bills
from heatflex.accounting.results import TRACE, Summary, count_results
from heatflex.market.product import flat_reserve_per_mwh, product_of
from heatflex.parallel import map_parallel
from heatflex.pool.simulation.member import is_comfortable
from heatflex.simulation.inputs import Inputs
from heatflex.simulation.loop import Listener, QuietSimulation
from heatflex.site import Site, change_site
from heatflex.workflows.assess_cases import Stretch, stretches, with_product, with_tank
from heatflex_twin.physics.parameters import WATER_KJ_PER_L_K, PlantParameters
from heatflex_twin.physics.readings import Readings

PARTS = tuple(SavedParts.model_fields)


class Case(SavedParts):
    """One product with one tank. Money is for the whole season, and positive where it saves."""

    product: str
    tank_l: float
    earnings: float
    earnings_error: float | None
    """The standard error that comes of sampling; None with every day, or with one stretch."""
    thermostat_cost: float
    reserve_per_mwh: float | None
    """None where a price file gives it."""
    mean_reserve_kw: float
    minimum_kw: float
    band_violation_kh_per_day: float
    unserved_share: float
    starts_per_day: float
    thermostat_band_violation_kh_per_day: float
    thermostat_unserved_share: float
    comfortable: bool
    warnings: list[str]


class Assessment(BaseModel):
    """The content of `summary.json`."""

    format_version: int = 1
    currency: str
    first_day: date
    last_day: date
    season_days: int
    simulated_days: list[date]
    synthetic: bool
    cases: list[Case]
    notes: list[str]
    warnings: list[str]


class _Job(NamedTuple):
    product: str
    site: Site
    plant: PlantParameters
    stretch: Stretch


def assess(
    site: Site,
    plant: PlantParameters,
    inputs: Mapping[str, Inputs],
    tanks_l: Sequence[float],
    season: Sequence[date],
    sample: Sequence[date],
    notes: Sequence[str] = (),
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[float], None] | None = None,
) -> Assessment:
    """Play the days of `sample` for each product of `inputs`, and scale them to `season`."""
    parts, products = stretches(sample), list(inputs)
    for own in inputs.values():
        for first, days in parts:
            led_in = replace(own, start=first - timedelta(days=1))
            led_in.check(led_in.day_start(days + 1))
    variants = []
    for volume_l in tanks_l:
        believed, true = with_tank(site, plant, volume_l)
        plain = change_site(believed, {"planner.policy": "thermostat"})
        variants.append((products[0], with_product(plain, products[0]), true))
        variants += [(name, with_product(believed, name), true) for name in products]
    jobs = [_Job(*variant, part) for variant in variants for part in parts]
    played = iter(map_parallel(partial(_play, dict(inputs)), jobs, workers, scheduler, progress))

    cases: list[Case] = []
    for _, believed, _ in variants:
        runs = [next(played) for _ in parts]
        if believed.planner.policy == "thermostat":
            thermostat = runs
        else:
            cases.append(_case(believed, runs, thermostat, len(season) / len(sample)))
    return Assessment(
        currency=site.market.currency,
        first_day=season[0],
        last_day=season[-1],
        season_days=len(season),
        simulated_days=list(sample),
        synthetic=any(own.synthetic for own in inputs.values()),
        cases=[case for first in range(len(products)) for case in cases[first :: len(products)]],
        notes=list(notes),
        warnings=_shortfall(site, inputs[products[0]], season),
    )


class _Recorder(Listener):
    def __init__(self) -> None:
        self.traces: list[np.ndarray] = []

    def played(self, readings: Readings, trace: np.ndarray) -> None:
        self.traces.append(trace[:, : len(TRACE)])


def _play(inputs: Mapping[str, Inputs], job: _Job) -> Summary:
    """The day before the stretch settles tank and twin, and has the offer made at its real time."""
    own, first = inputs[job.product], job.stretch.first - timedelta(days=1)
    signal_days = np.roll(own.signal_days, (own.start - first).days, axis=0)
    own, recorder = replace(own, start=first, signal_days=signal_days), _Recorder()
    simulation = QuietSimulation(job.site, own, job.plant, listener=recorder)
    simulation.run(own.day_start(job.stretch.days + 1))
    trace = pd.DataFrame(np.concatenate(recorder.traces), columns=list(TRACE))
    trace = trace[trace["time_s"] >= own.day_start(1).timestamp()]
    results = count_results(job.site, trace, simulation.decisions, tariff=own.tariff)

    # Over a day or two, the heat left in the tank is worth as much as the reserves.
    warmed_k = trace["tank_c"].iloc[-1] - trace["tank_c"].iloc[0]
    stored_kwh = warmed_k * job.plant.volume_l * WATER_KJ_PER_L_K / 3600 / job.plant.cop
    worth = stored_kwh * results.intervals["electricity_per_mwh"].mean() / 1000
    bill = results.summary.bill
    credits = {"electric_kwh": stored_kwh, "energy": worth, "total": worth}
    bill = bill.model_copy(update={key: getattr(bill, key) - kw for key, kw in credits.items()})
    return results.summary.model_copy(update={"bill": bill})


def _case(site: Site, runs: list[Summary], thermostat: list[Summary], scale: float) -> Case:
    product, comfort, theirs = product_of(site), _comfort(runs), _comfort(thermostat)
    days = np.array([run.days for run in runs])
    savings = compare_bills(_total(runs, scale), _total(thermostat, scale), *theirs)
    saved = [plain.bill.total - run.bill.total for run, plain in zip(runs, thermostat, strict=True)]
    error = None
    if scale > 1 and len(runs) > 1:
        of_mean = np.std(saved / days, ddof=1) / np.sqrt(len(runs))
        error = of_mean * days.sum() * scale * np.sqrt(1 - 1 / scale)
    return Case(
        product=product.name,
        tank_l=site.tank.volume_l,
        earnings=savings.total,
        earnings_error=error,
        **{part: getattr(savings, part) for part in PARTS},
        thermostat_cost=savings.thermostat.total,
        reserve_per_mwh=None if site.market.reserve_prices else flat_reserve_per_mwh(site),
        mean_reserve_kw=sum(run.delivered_kwh for run in runs) / days.sum() / 24,
        minimum_kw=product.minimum_kw,
        band_violation_kh_per_day=comfort[0],
        unserved_share=comfort[1],
        starts_per_day=np.average([run.starts_per_day for run in runs], weights=days),
        thermostat_band_violation_kh_per_day=theirs[0],
        thermostat_unserved_share=theirs[1],
        comfortable=is_comfortable(*comfort),
        warnings=list(dict.fromkeys(text for run in runs for text in run.warnings)),
    )


def _total(runs: Sequence[Summary], scale: float) -> Bill:
    names = Bill.model_fields.keys() - {"currency"}
    sums = {name: scale * sum(getattr(run.bill, name) for run in runs) for name in names}
    return runs[0].bill.model_copy(update=sums)


def _comfort(runs: Sequence[Summary]) -> tuple[float, float]:
    violation = [run.band_violation_kh_per_day for run in runs]
    unserved_kwh = sum(run.unserved_share * run.demand_kwh for run in runs)
    return (
        float(np.average(violation, weights=[run.days for run in runs])),
        unserved_kwh / max(sum(run.demand_kwh for run in runs), 1e-9),
    )


def _shortfall(site: Site, inputs: Inputs, season: Sequence[date]) -> list[str]:
    """A sample may miss the coldest days, so the whole season is held against the nameplate."""
    capacity_kw = site.heat_pump.cop * site.heat_pump.max_kw
    hourly_kw = inputs.demand["heat_kw"].resample("1h").mean()
    hourly_kw = hourly_kw[pd.Index(hourly_kw.index.date).isin(season)]
    if not (hours := (hourly_kw > capacity_kw).sum()):
        return []
    return [
        f"For {hours} h of the season the building asks for more than the heat pump's "
        f"{capacity_kw:.0f} kW of heat, at most {hourly_kw.max():.0f} kW. Check the file's unit "
        "and the nameplate."
    ]

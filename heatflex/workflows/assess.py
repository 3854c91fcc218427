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

from heatflex.accounting.bill import Bill
from heatflex.accounting.comfort import Comfort, unserved_share
from heatflex.accounting.failures import COLD_UNSERVED_SHARE, NEXT_TO_NOTHING_SHARE
from heatflex.accounting.results import Summary, count_results
from heatflex.accounting.savings import Outcome, SavedParts, saved_parts
from heatflex.accounting.trace import TRACE
from heatflex.equipment.thermostat import SetPoints
from heatflex.market.product import flat_reserve_per_mwh, product_of
from heatflex.market.suitability import command_note
from heatflex.parallel import map_parallel
from heatflex.simulation.comparisons import baseline, owners_set_points, under_thermostat
from heatflex.simulation.inputs import Inputs
from heatflex.simulation.loop import Listener, QuietSimulation
from heatflex.simulation.thermostat_search import Tried
from heatflex.site import Site
from heatflex.site.cooling import Duty
from heatflex.wording import worded
from heatflex.workflows.assess_cases import Stretch, stretches, with_product, with_tank
from heatflex_twin.physics.parameters import WATER_KJ_PER_L_K, PlantParameters
from heatflex_twin.physics.readings import Readings

PARTS = tuple(SavedParts.model_fields)
# Of the work, in the progress shown. The rest is the search for the thermostats.
_SELLING_SHARE = 0.7


class Case(SavedParts):
    """One product with one tank. Money is for the whole season, and positive where it saves."""

    product: str
    tank_l: float
    earnings: float
    earnings_error: float | None
    """The standard error that comes of sampling; None with every day, or with one stretch."""
    thermostat_cost: float
    thermostat_on_c: float | None = None
    thermostat_off_c: float | None = None
    """The owner's, or else those of the cheapest thermostat that is as comfortable as this case."""
    reserve_per_mwh: float | None
    """None where a price file gives it."""
    mean_reserve_kw: float
    minimum_kw: float
    band_violation_kh_per_day: float
    supply_shortfall_kh_per_day: float = 0.0
    unserved_share: float
    starts_per_day: float
    extra_starts_per_day: float | None = None
    thermostat_band_violation_kh_per_day: float
    thermostat_unserved_share: float
    comfortable: bool
    warnings: list[str]
    room_violation_kh_per_day: float | None = None
    room_mean_deviation_k: float | None = None
    """Both None without `[building]`."""
    failures: tuple[str, ...] = ()
    """Why it left the building cold or delivered nothing. It then earns nothing, but may lose."""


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
    duty: Duty = "heating"


class _Job(NamedTuple):
    product: str
    site: Site
    plant: PlantParameters
    stretch: Stretch


class _Tank(NamedTuple):
    site: Site
    plant: PlantParameters
    runs: dict[str, list[Summary]]
    """By product, one for each stretch."""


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
    scale = len(season) / len(sample)
    plants = [with_tank(site, plant, volume_l) for volume_l in tanks_l]
    jobs = [
        _Job(name, with_product(believed, name), true, part)
        for believed, true in plants
        for name in products
        for part in parts
    ]

    def shown(first: float, last: float) -> Callable[[float], None] | None:
        return progress and (lambda share: progress(first + share * (last - first)))

    play = partial(_play, dict(inputs))
    played = iter(map_parallel(play, jobs, workers, scheduler, shown(0, _SELLING_SHARE)))
    tanks = [
        _Tank(*own, {name: [next(played) for _ in parts] for name in products}) for own in plants
    ]
    compare = partial(_compare, dict(inputs), parts, scale)
    by_tank = map_parallel(compare, tanks, workers, scheduler, shown(_SELLING_SHARE, 1))
    duty: Duty = "cooling" if site.cools else "heating"
    return Assessment(
        currency=site.market.currency,
        first_day=season[0],
        last_day=season[-1],
        season_days=len(season),
        simulated_days=list(sample),
        synthetic=any(own.synthetic for own in inputs.values()),
        cases=[case for cases in zip(*by_tank, strict=True) for case in cases],
        notes=[*notes, *command_note(site), _baseline_note(site)],
        warnings=[worded(text, duty) for text in _shortfall(site, inputs[products[0]], season)],
        duty=duty,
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
    if job.site.building.is_used:  # Its bill settles the heat that is left.
        return results.summary

    # Over a day or two, the heat left in the tank is worth as much as the reserves.
    charged_k = job.site.warming_sign * (trace["tank_c"].iloc[-1] - trace["tank_c"].iloc[0])
    stored_kwh = charged_k * job.plant.volume_l * WATER_KJ_PER_L_K / 3600 / job.plant.cop
    worth = stored_kwh * results.intervals["electricity_per_mwh"].mean() / 1000
    bill = results.summary.bill
    credits = {"electric_kwh": stored_kwh, "energy": worth, "total": worth}
    bill = bill.model_copy(update={key: getattr(bill, key) - kw for key, kw in credits.items()})
    return results.summary.model_copy(update={"bill": bill})


def _compare(
    inputs: Mapping[str, Inputs], parts: Sequence[Stretch], scale: float, tank: _Tank
) -> list[Case]:
    """A thermostat sells nothing, so one tank's products share the runs of its search."""
    product = next(iter(inputs))
    played: dict[SetPoints, list[Summary]] = {}
    tried: Tried = {}

    def play(points: SetPoints) -> Outcome:
        plain = with_product(under_thermostat(tank.site, points), product)
        played[points] = [_play(inputs, _Job(product, plain, tank.plant, part)) for part in parts]
        return _total(played[points], scale)

    cases = []
    for name, runs in tank.runs.items():
        theirs = baseline(tank.site, play, Comfort.of(_total(runs, scale)), tried)
        thermostat = played[theirs.set_points]
        cases.append(_case(with_product(tank.site, name), runs, thermostat, theirs, scale))
    return cases


def _case(
    site: Site, runs: list[Summary], thermostat: list[Summary], theirs: Outcome, scale: float
) -> Case:
    product, ours = product_of(site), _total(runs, scale)
    days = np.array([run.days for run in runs])
    saved = [plain.bill.total - run.bill.total for run, plain in zip(runs, thermostat, strict=True)]
    error = None
    if scale > 1 and len(runs) > 1:
        of_mean = np.std(saved / days, ddof=1) / np.sqrt(len(runs))
        error = of_mean * days.sum() * scale * np.sqrt(1 - 1 / scale)
    case = Case(
        product=product.name,
        tank_l=site.tank.volume_l,
        earnings=theirs.total - ours.total,
        earnings_error=error,
        **dict(saved_parts(ours, theirs)),
        thermostat_cost=theirs.total,
        thermostat_on_c=theirs.on_c,
        thermostat_off_c=theirs.off_c,
        reserve_per_mwh=None if site.market.reserve_prices else flat_reserve_per_mwh(site),
        mean_reserve_kw=sum(run.delivered_kwh for run in runs) / days.sum() / 24,
        minimum_kw=product.minimum_kw,
        **ours.model_dump(include={*Comfort._fields, "room_mean_deviation_k"}),
        starts_per_day=ours.starts_per_day,
        extra_starts_per_day=ours.starts_per_day - theirs.starts_per_day,
        thermostat_band_violation_kh_per_day=theirs.band_violation_kh_per_day,
        thermostat_unserved_share=theirs.unserved_share,
        comfortable=Comfort.of(ours).is_within_limits,
        warnings=list(dict.fromkeys(text for run in runs for text in run.warnings)),
        failures=_failures(runs, ours),
    )
    if case.failures and case.earnings > 0:
        return case.model_copy(
            update=dict.fromkeys(("earnings", *PARTS), 0.0) | {"earnings_error": None}
        )
    return case


def _failures(runs: Sequence[Summary], total: Outcome) -> tuple[str, ...]:
    """Judged over all stretches, and explained by the one that shows it most."""
    offered, delivered = np.sum([(run.offered_kwh, run.delivered_kwh) for run in runs], axis=0)
    coldest = max(runs, key=lambda run: run.unserved_share)
    poorest = max(runs, key=lambda run: run.offered_kwh - run.delivered_kwh)
    found = (
        total.unserved_share >= COLD_UNSERVED_SHARE and coldest.cold_building,
        delivered <= NEXT_TO_NOTHING_SHARE * offered and poorest.no_reserve,
    )
    return tuple(text for text in found if text)


def _total(runs: Sequence[Summary], scale: float) -> Outcome:
    """The bill scaled to the season, with the mean comfort and wear."""
    names = Bill.model_fields.keys() - {"currency"}
    figures = {name: scale * sum(getattr(run.bill, name) for run in runs) for name in names}
    days = [run.days for run in runs]
    means = ["band_violation_kh_per_day", "supply_shortfall_kh_per_day", "starts_per_day"]
    if runs[0].room_violation_kh_per_day is not None:
        means += ["room_violation_kh_per_day", "room_mean_deviation_k"]
    for name in means:
        figures[name] = float(np.average([getattr(run, name) for run in runs], weights=days))
    heats_kwh = [(run.served_kwh, run.asked_kwh or run.demand_kwh) for run in runs]
    served_kwh, asked_kwh = np.sum(heats_kwh, axis=0)
    figures["unserved_share"] = unserved_share(float(served_kwh), float(asked_kwh))
    return runs[0].outcome().model_copy(update=figures)


def _baseline_note(site: Site) -> str:
    if points := owners_set_points(site):
        return f"Earnings are against your thermostat at {points.on_c:g} and {points.off_c:g} °C."
    return (
        "Earnings are against the cheapest fixed thermostat that keeps the band as well. To count "
        "against your own, set thermostat.on_c and thermostat.off_c."
    )


def _shortfall(site: Site, inputs: Inputs, season: Sequence[date]) -> list[str]:
    """A sample may miss the coldest days, so the whole season is held against the nameplate."""
    capacity_kw = site.heat_pump.cop * site.heat_pump.max_kw + site.backup.heat_kw
    hourly_kw = inputs.demand["heat_kw"].resample("1h").mean()
    hourly_kw = hourly_kw[pd.Index(hourly_kw.index.date).isin(season)]
    if not (hours := (hourly_kw > capacity_kw).sum()):
        return []
    return [
        f"For {hours} h of the season the building asks for more than the plant's "
        f"{capacity_kw:.0f} kW of heat, at most {hourly_kw.max():.0f} kW. Check the file's unit "
        "and the nameplate."
    ]

"""The trials behind the calibration's figures. Tests run a few of each, the benchmark many."""

from __future__ import annotations

import time
from typing import NamedTuple

import numpy as np

from heatflex.intervals import utc
from heatflex.site import Site
from heatflex.twin import Twin
from heatflex_twin.estimation.estimate import GROUPS, Z_90
from heatflex_twin.physics.heat_pump import mean_cop_at
from tests.twin.rig import AIR, Rig, off_nameplate, other_structure, rows_of, without


class Case(NamedTuple):
    site: Site
    other: bool = False
    missing: tuple[str, ...] = ()

    def rig(self, seed):
        random = np.random.default_rng([seed, 2])
        plant = off_nameplate(self.site.nameplate(), random)
        if self.site.calibration.volume == "start":
            plant = plant._replace(volume_l=plant.volume_l * random.uniform(0.8, 1.2))
        return Rig(other_structure(plant, seed) if self.other else plant, seed)

    def feed(self, twin, rig, hours):
        readings = without(rig.run(hours), *self.missing)
        twin.observe(readings)
        return readings


TENFOLD = Site(
    tank={"volume_l": 22000, "sensors": 12, "loss_w_per_k": 40},
    heat_pump={"min_speed_kw": 80, "min_kw": 82, "max_kw": 128, "max_speed_kw": 130},
)
NO_METER = ("heat_kw",)
CASES = {
    "reference": Case(Site()),
    "free volume, one meter": Case(Site(calibration={"volume": "start"}), missing=NO_METER),
    "other structure": Case(Site(), other=True),
    "other, 3 sensors, one meter": Case(Site(tank={"sensors": 3}), True, NO_METER),
    "other, 1 sensor, one meter": Case(Site(tank={"sensors": 1}), True, NO_METER),
    "other, 10,000 l": Case(Site(tank={"volume_l": 10000}), other=True),
    "500 l": Case(Site(tank={"volume_l": 500})),
    "other, ten times the size": Case(TENFOLD, other=True),
    "air": Case(AIR),
    "air, other, one meter": Case(AIR, True, NO_METER),
}


def first_day(case, seed):
    """The error of the planner's COP after a day, and which 90 % intervals hold the truth."""
    rig, twin = case.rig(seed), Twin(case.site)
    readings = case.feed(twin, rig, 24)
    plant, tank = rig.parameters, case.site.tank
    layering_k = np.average(rig.true_c - rig.bottom_c, weights=readings.electric_kw)
    bottom_c = (tank.min_c + tank.max_c) / 2 - layering_k
    true_cop = mean_cop_at(plant, bottom_c, plant.cop_reference_kw, readings.outdoor_c[-1])
    state = twin.predict(utc(readings.time_s[-1]))
    # The polynomial's coefficients have no true value in a plant that follows another law.
    unreal = GROUPS["cop"][:-1] if case.other else ("cop_curve_per_k2", "cop_curve_per_kw2")
    held = {
        name: known.low <= getattr(plant, name) <= known.high
        for name, known in twin.report().parameters.items()
        if not known.fixed and name not in unreal
    }
    held["planner's cop"] = abs(state.cop - true_cop) <= Z_90 * state.cop_std
    return state.cop / true_cop - 1, held


def hours_to_flag(case, seed, healthy_days=2):
    """From a sudden 10 % drop of the COP to its finding; infinite if that takes over 12 hours."""
    rig, twin = case.rig(seed), Twin(case.site)
    case.feed(twin, rig, 24 * healthy_days + seed * 1.7 % 12)
    rig.parameters = rig.parameters._replace(cop=0.9 * rig.parameters.cop)
    for quarter in range(1, 49):
        case.feed(twin, rig, 0.25)
        if any(drift.kind == "cop" for drift in twin.report().drift):
            return quarter / 4
    return np.inf


def false_alarms(case, seed, days):
    """The findings on a healthy plant."""
    rig, twin, found = case.rig(seed), Twin(case.site), set()
    for _ in range(days * 24):
        case.feed(twin, rig, 1)
        found |= {drift.message for drift in twin.report().drift}
    return found


def errors_4h_k(case, seed):
    """The 4-hour tank error on the second and third day: calibrated, and with all fixed."""
    fixed = case.site.calibration.model_copy(update=dict.fromkeys(GROUPS, "fixed"))
    twins = Twin(case.site), Twin(case.site.model_copy(update={"calibration": fixed}))
    readings = without(case.rig(seed).run(52), *case.missing)
    for twin in twins:
        twin.observe(readings)
    return tuple(twin.report().error_4h_k for twin in twins)


class Figures(NamedTuple):
    worst_cop_error: float
    coverage: dict[str, float]
    hours_to_flag: list[float]
    false_alarms: set[str]
    worst_error_ratio: float

    @property
    def pooled_coverage(self):
        """Without the ramp, which a speed reading without noise gives exactly."""
        return np.mean([held for name, held in self.coverage.items() if name != "ramp_pct_per_s"])

    def misses(self):
        met = {
            "COP within 3 %": self.worst_cop_error <= 0.03,
            "drop flagged within 6 h": max(self.hours_to_flag) <= 6,
            "no false alarm": not self.false_alarms,
            "a third of the 4 h error": self.worst_error_ratio <= 1 / 3,
        }
        return [target for target, is_met in met.items() if not is_met]


def overall_coverage(cases):
    """Of all intervals, and of the planner's COP. One case has too few plants to be judged."""
    return np.mean([(f.pooled_coverage, f.coverage["planner's cop"]) for f in cases], axis=0)


def measure(case, seeds=36):
    errors, held = zip(*(first_day(case, seed) for seed in range(seeds)), strict=True)
    few = range(max(1, seeds // 12))
    return Figures(
        worst_cop_error=max(map(abs, errors)),
        coverage={name: np.mean([day[name] for day in held]) for name in held[0]},
        hours_to_flag=[hours_to_flag(case, seed) for seed in few],
        false_alarms=false_alarms(case, seeds, days=30),
        worst_error_ratio=max(np.divide(*errors_4h_k(case, seed)) for seed in few),
    )


def cpu_s_a_day(days):
    """Of the twin, fed and asked each quarter-hour; and of the simulated plant, for comparison."""
    rig, twin = CASES["reference"].rig(0), Twin(Site())
    twin.observe(rig.run(6))
    began = time.process_time()
    readings = rig.run(24 * days)
    plant_s = time.process_time() - began
    batches = [rows_of(readings, slice(90 * n, 90 * n + 90)) for n in range(96 * days)]
    began = time.process_time()
    for batch in batches:
        twin.observe(batch)
        twin.predict(utc(batch.time_s[-1] + 300))
    return (time.process_time() - began) / days, plant_s / days

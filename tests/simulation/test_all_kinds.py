"""Plants drawn from every kind and combination keep their energy balance, limits and times."""

from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

from heatflex.accounting.trace import TRACE
from heatflex.errors import InputError
from heatflex.intervals import SAMPLE_S
from heatflex.simulation.grid_limits import PlayedLimits
from heatflex.simulation.loop import QuietSimulation
from heatflex.simulation.synthetic import synthetic_inputs
from heatflex.site import change_site, load_site
from heatflex_twin.physics.parameters import WATER_KJ_PER_L_K

HOURS = 5
QUICK_SEEDS, ALL_SEEDS = 18, 150
COMMANDS = ("speed", "stages", "power", "power_limit", "sg_ready")


def drawn_keys(dice, seed):
    """The seed deals out the ways to command, so that a few seeds have them all."""
    size, command = 10 ** dice.uniform(-0.5, 1), COMMANDS[seed % len(COMMANDS)]
    cools, min_c = dice.random() < 0.35, dice.uniform(28, 45)
    min_c, band_k = (
        (dice.uniform(6, 9), dice.uniform(6, 8)) if cools else (min_c, dice.uniform(8, 14))
    )
    keys = {
        "heat_pump.duty": "cooling" if cools else "heating",
        "heat_pump.cop": dice.uniform(2.8, 4.5),
        "heat_pump.min_on_s": dice.choice([600, 1200, 1800]),
        "heat_pump.min_off_s": dice.choice([600, 1500]),
        "tank.volume_l": size * dice.uniform(3000, 7000) * 10 / band_k,
        "tank.min_c": min_c,
        "tank.max_c": min_c + band_k,
        "tank.sensors": dice.integers(3, 9),
    }
    if command == "stages":
        count = dice.integers(1, 5)
        keys["heat_pump.stages_kw"] = (12 * size * np.arange(1, count + 1) / count).tolist()
    else:
        keys["heat_pump.command"], keys["heat_pump.max_kw"] = command, 12.8 * size
        keys["heat_pump.min_kw"] = size * dice.uniform(4, 8.2)
    needed_c = [min_c + band_k, min_c + band_k - 2] if cools else [min_c + 3, min_c - 1]
    kinds = (
        {"heat_pump.source": "air"},
        {
            "heating_curve.outdoor_c": [20, 35] if cools else [-10, 15],
            "heating_curve.supply_c": needed_c,
        },
        {"hot_water.volume_l": 400 * size, "hot_water.kwh_per_day": 30 * size},
        {"building.heat_loss_kw_per_k": 1.9 * size},
        {"backup.heat_kw": 30 * size},
        {"backup.heat_kw": 40 * size, "backup.efficiency": 0.9, "backup.fuel_per_mwh": 60},
        {"grid_limit.point": True},
    )
    for kind in kinds:
        keys |= kind if dice.random() < 0.35 else {}
    return {key: np.asarray(value).tolist() for key, value in keys.items()}


def drawn_site(dice, seed):
    """Whatever is drawn either works or is refused by name."""
    while True:
        try:
            return change_site(load_site(), drawn_keys(dice, seed))
        except InputError as error:
            assert "are not supported together" in str(error)


def drawn_run(seed):
    dice = np.random.default_rng(seed)
    site = drawn_site(dice, seed)
    inputs = synthetic_inputs(site, 1, seed, date(2025, 7 if site.cools else 1, 21))
    load = dice.uniform(0.2, 1.8 if site.backup.heat_kw else 0.9)
    inputs = replace(inputs, demand=inputs.demand.assign(heat_kw=load * inputs.demand["heat_kw"]))
    limit_kw = round(site.heat_pump.max_kw * dice.uniform(0.2, 0.9), 2)
    if site.grid_limit.point:
        limits = PlayedLimits.parse([f"02:00-02:45={limit_kw}"], float(dice.choice([0, 3])))
        inputs = replace(inputs, grid_limits=limits)
    end = inputs.day_start() + timedelta(hours=HOURS)
    return site, limit_kw, inputs, end


class Traced(QuietSimulation):
    def _learn(self, readings, trace):
        super()._learn(readings, trace)
        self.traces = [*getattr(self, "traces", []), trace]


def is_beyond_the_plant(summary, seed):
    """A demand that needs the second source may exceed both in frost, or the emitters."""
    site, _, inputs, end = drawn_run(seed)
    plain = QuietSimulation(change_site(site, {"planner.policy": "thermostat"}), inputs, seed=seed)
    return site.backup.heat_kw and summary.unserved_share <= plain.run(end).summary.unserved_share


def test_the_quick_seeds_have_every_kind():
    sites = [drawn_run(seed)[0] for seed in range(QUICK_SEEDS)]
    kinds = [
        (
            *(site.cools, site.heat_pump.source == "air", site.heating_curve.outdoor_c),
            *(site.hot_water.volume_l, site.building.is_used, site.grid_limit.point),
            *(site.backup.is_electric, site.backup.fuel_per_mwh, site.heat_pump.stages_kw[1:]),
        )
        for site in sites
    ]
    assert min(sum(map(bool, kind)) for kind in zip(*kinds, strict=True)) >= 2


@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(seed, marks=[pytest.mark.acceptance] * (seed >= QUICK_SEEDS))
        for seed in range(ALL_SEEDS)
    ],
)
def test_any_plant_keeps_its_energy_balance_its_limits_and_its_minimum_times(seed):
    site, limit_kw, inputs, end = drawn_run(seed)
    simulation = Traced(site, inputs, seed=seed)
    results = simulation.run(end)
    summary, pump, backup = results.summary, site.heat_pump, site.backup
    trace = pd.DataFrame(np.concatenate(simulation.traces)[:, : len(TRACE)], columns=TRACE)
    gained = (trace.iloc[-1] - trace.iloc[0]).fillna(0.0)

    made_kwh = gained["heat_kwh"] + gained["backup_kwh"]
    used_kwh = gained["served_kwh"] + gained["lost_kwh"] + gained["hot_water_kwh"]
    litre_kelvins = site.tank.volume_l * site.warming_sign * gained["tank_c"]
    litre_kelvins += site.hot_water.volume_l * gained["hot_water_c"]
    stored_kwh = litre_kelvins * WATER_KJ_PER_L_K / 3600
    assert made_kwh - used_kwh == pytest.approx(stored_kwh, abs=1e-6 * used_kwh)

    step = trace.diff().iloc[1:].fillna(0.0) * 3600 / SAMPLE_S
    compressor_kw = step["electric_kwh"] - backup.electric_per_heat * step["backup_kwh"]
    defrost_peak = 1.3 if pump.source == "air" else 1.001
    assert compressor_kw.between(-1e-6, defrost_peak * pump.max_speed_kw).all()
    assert step["backup_kwh"].between(0, 1.001 * backup.heat_kw).all()
    assert (trace["supply_c"] > 1).all()
    margin_k = site.safety.tank_margin_k
    lacks_k = results.intervals["min_c"] - results.intervals["tank_c"]
    exceeds_k = results.intervals["tank_c"] - results.intervals["max_c"]
    assert (lacks_k if site.cools else exceeds_k).max() <= margin_k
    if site.grid_limit.point:
        is_settled = np.isfinite(trace["grid_limit_kw"]).rolling(12).sum() == 12
        is_free = trace["busy"].rolling(12).sum() == 0  # A defrost heeds no command.
        assert (step["electric_kwh"][is_settled & is_free] <= 1.02 * limit_kw).all()
    else:
        assert summary.unserved_share <= 0.001 or is_beyond_the_plant(summary, seed)
        assert (summary.shortest_run_s or pump.min_on_s) >= pump.min_on_s
    assert (summary.shortest_pause_s or pump.min_off_s) >= pump.min_off_s
    assert summary.fallback_plans == 0

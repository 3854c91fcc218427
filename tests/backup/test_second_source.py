"""A boiler or an electric heater: site file, plan, closed loop and bill."""

import numpy as np
import pandas as pd
import pytest

from heatflex.errors import InputError
from heatflex.messages import Offer
from heatflex.planning import Bidder, Dispatcher
from heatflex.report.result_files import write_results
from heatflex.simulation.plants.builtin import BuiltinPlant
from heatflex.simulation.plants.choice import PlantChoice
from heatflex.site import change_site, load_site
from heatflex.twin.heater import without_logged_backup
from tests.planning.cases import MIDNIGHT, learned_forecast, tank
from tests.simulation.runs import ADAPTIVE, play_hours, steady_inputs

BOILER = change_site(ADAPTIVE, {"backup": {"heat_kw": 40, "efficiency": 0.9, "fuel_per_mwh": 60}})
HEATER = change_site(ADAPTIVE, {"backup.heat_kw": 30})
NO_AWARD = Offer(start=MIDNIGHT, reserve_kw=())


def test_a_file_with_a_second_source_and_no_policy_plans_it(tmp_path):
    (tmp_path / "site.toml").write_text("[backup]\nheat_kw = 30\n")
    site = load_site(tmp_path / "site.toml")
    assert site.planner.policy == "adaptive" and site.backup.is_electric


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("[backup]\nfuel_per_mwh = 60", "heat_kw"),
        ("[backup]\nheat_kw = 40\nefficiency = 90\nfuel_per_mwh = 60", "efficiency"),
        ("[backup]\nheat_kw = 40\nefficiency = 1.05", "fuel_per_mwh"),
        ('[backup]\nheat_kw = 40\n[heat_pump]\nduty = "cooling"', "heat_pump.duty"),
    ],
)
def test_a_second_source_that_cannot_be_is_refused_by_name(tmp_path, text, named):
    (tmp_path / "site.toml").write_text(text)
    with pytest.raises(InputError, match=named):
        load_site(tmp_path / "site.toml")


def test_init_writes_a_boiler(heatflex, tmp_path):
    heatflex("init", tmp_path, "--backup-kw", 40, "--backup-efficiency", 0.9, "--fuel-per-mwh", 60)
    assert load_site(tmp_path / "site.toml").backup == BOILER.backup


def test_the_plan_burns_fuel_only_while_that_is_cheaper_than_the_heat_pumps_heat():
    # At a COP near 3.9, the boiler's 67 per MWh of heat are met by electricity at about 260.
    prices = (200.0,) * 32 + (330.0,) * 32 + (200.0,) * 48
    forecast = learned_forecast(34.0).model_copy(update={"electricity_per_mwh": prices})
    plan = Dispatcher(BOILER).dispatch(forecast, tank(), NO_AWARD)
    heat_kw, on = np.array(plan.backup.heat_kw), np.array(plan.on)
    assert heat_kw[:32].sum() == 0 and heat_kw[68:].sum() == 0
    assert not on[34:62].any() and heat_kw[40:62] == pytest.approx(34, abs=1)


def test_a_boiler_keeps_a_reserve_at_a_demand_that_the_heat_pump_could_only_just_meet():
    forecast = learned_forecast(46.0)
    assert np.mean(Bidder(ADAPTIVE).bid(forecast, tank()).reserve_kw) < 0.5
    assert np.mean(Bidder(BOILER).bid(forecast, tank()).reserve_kw) > 2.2
    dear = change_site(BOILER, {"backup.fuel_per_mwh": 150})
    assert np.mean(Bidder(dear).bid(forecast, tank()).reserve_kw) < 0.7


def test_a_heater_is_never_run_for_the_sake_of_a_reserve():
    generous = change_site(HEATER, {"reserve.max_kw": 15, "planner.reserve_benefit": 2.0})
    plan = Bidder(generous).bid(learned_forecast(36.0), tank())
    assert sum(plan.reserve_kw) > 0 and not plan.backup.reserve_kw
    assert sum(plan.backup.heat_kw) == 0


def test_a_heater_that_has_to_run_delivers_a_reserve_beyond_the_compressors_range():
    site = change_site(HEATER, {"reserve.max_kw": 8})
    results = play_hours(site, steady_inputs(site, 62), 5)
    summary, late = results.summary, results.intervals.iloc[8:]
    assert late["delivered_kw"].min() == 8 and summary.score > 0.95
    assert (late["electric_kw"] - late["backup_kw"]).to_numpy() == pytest.approx(13, abs=0.3)
    assert summary.fuel_kwh == 0 and summary.unserved_share == 0


def test_fuel_is_in_the_balance_the_bill_and_the_files(tmp_path):
    results = play_hours(BOILER, steady_inputs(BOILER, 60), 4)
    summary, bill = results.summary, results.summary.bill
    stored_kwh = (results.intervals["tank_c"].iloc[-1] - 33) * 2200 * 4.183 / 3600
    made_kwh = summary.heat_kwh + summary.backup_kwh
    assert made_kwh - summary.served_kwh - summary.lost_kwh == pytest.approx(stored_kwh, abs=4)
    assert summary.fuel_kwh == pytest.approx(summary.backup_kwh / 0.9) and summary.fuel_kwh > 50
    assert bill.fuel == pytest.approx(summary.fuel_kwh * 0.06)
    assert bill.total == pytest.approx(bill.energy + bill.fuel - bill.reserves + bill.penalties)
    assert summary.band_violation_kh_per_day == 0 and summary.delivered_share == 1
    assert results.intervals["cop"].iloc[-1] == pytest.approx(3.53, rel=0.03)
    write_results(results, tmp_path)
    assert {"backup_kw", "fuel_kw"} <= set(pd.read_csv(tmp_path / "intervals.csv"))
    assert "Fuel, kWh" in (tmp_path / "report.html").read_text()


def test_under_a_thermostat_the_plc_runs_it_from_2_k_below_the_band_and_the_bill_shows_it():
    site = change_site(BOILER, {"planner.policy": "thermostat"})
    results = play_hours(site, steady_inputs(site, 60), 4)
    assert results.intervals["tank_c"].iloc[4:].between(25.9, 28.1).all()
    assert results.summary.bill.fuel > 1


class DeadBoiler(BuiltinPlant):
    def step(self, commands, surroundings, duration_s):
        super().step(commands._replace(backup_kw=0.0), surroundings, duration_s)


def test_a_boiler_that_gives_nothing_is_noticed_and_costs_the_reserve_and_not_the_comfort():
    plant = PlantChoice(BOILER.nameplate(), DeadBoiler)
    results = play_hours(BOILER, steady_inputs(BOILER, 46), 2.5, plant=plant)
    assert any("boiler does not give" in text for text in results.summary.warnings)
    assert results.summary.withdrawn_kwh > 0 and results.summary.unserved_share == 0
    assert results.intervals["tank_c"].min() > 26.5


def test_a_log_has_a_heater_taken_off_the_meter_and_needs_a_boilers_column():
    backup_kw = np.tile([0.0, 9.0], 10)
    log = pd.DataFrame({"electric_kw": 10 + backup_kw, "backup_kw": backup_kw})
    assert (without_logged_backup(HEATER, log)["electric_kw"] == 10).all()
    assert without_logged_backup(BOILER, log)["electric_kw"].max() == 19
    with pytest.raises(InputError, match="lacks backup_kw"):
        without_logged_backup(BOILER, log[["electric_kw"]])

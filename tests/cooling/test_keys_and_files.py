"""What a user tells heatflex of a plant that cools."""

import io
import json
from datetime import date

import numpy as np
import pandas as pd
import pytest

from heatflex import wording
from heatflex.errors import InputError
from heatflex.series import ReadOptions
from heatflex.simulation.inputs import read_inputs
from heatflex.site import load_site
from heatflex.site.file import parse_site
from heatflex.site_files import read_heat_demand, read_history
from heatflex.twin import load_plant
from heatflex_twin.physics.heat_pump import cop_at
from tests.cooling.sites import BY_DATE, BY_POINT, CHILLER, COOLS, site_with
from tests.twin.rig import Rig, as_log

DAYS = pd.date_range("2025-05-01", periods=30 * 24, freq="h", tz="UTC", name="timestamp")
OUTDOOR_C = 20 + 8 * np.sin(np.arange(len(DAYS)) / 50)


def saved(folder, **columns):
    pd.DataFrame(columns, DAYS).to_csv(folder / "demand.csv")
    return folder / "demand.csv"


@pytest.mark.parametrize(
    ("keys", "named"),
    [
        (COOLS | {"tank.min_c": 28, "tank.max_c": 38}, "describe heating water"),
        (COOLS | {"tank.min_c": 3}, "may freeze.*tank.min_c"),
        (COOLS | {"heat_pump.cutout_c": -3}, "would let the water freeze"),
        (COOLS | {"thermostat.on_c": 7, "thermostat.off_c": 10}, "must be above off_c"),
        (COOLS | {"hot_water.volume_l": 300, "hot_water.kwh_per_day": 9}, r"\[hot_water\] and"),
        (COOLS | {"heating_curve.outdoor_c": [0, 9], "heating_curve.supply_c": [36, 26]}, "upper"),
        (COOLS | {"heat_pump.ratings": [{"source_c": 7, "supply_c": 35, "cop": 4}]}, "other duty"),
        ({"cooling.min_c": 7}, "reversible"),
        (BY_POINT | {"cooling.min_c": 2}, "cooling.cutout_c.*cooling.min_c"),
        (BY_POINT | {"cooling.max_c": 25}, "shows which duty"),
        (BY_POINT | {"cooling.first_day": "05-15"}, "both first_day and last_day"),
        (BY_DATE | {"cooling.last_day": "15-09"}, "is no day"),
    ],
)
def test_a_site_that_cannot_cool_is_refused_with_the_keys_at_fault(keys, named):
    with pytest.raises(InputError, match=named):
        site_with(keys)


@pytest.mark.parametrize("keys", [COOLS, COOLS | {"heat_pump.source": "air"}, BY_DATE])
def test_a_site_means_the_same_once_every_key_is_stored(keys):
    site = site_with(keys)
    stored = parse_site(site.model_dump(mode="json"), "the config store")
    assert stored.in_duty("cooling").nameplate() == site.in_duty("cooling").nameplate()


def test_init_takes_a_chillers_data_sheet(heatflex, tmp_path):
    ratings = "--rating", "A35/W7:40:3.1", "--rating", "A21/W7:46:4.2"
    outcome = heatflex("init", tmp_path, "--duty", "cooling", "--min-c", 7, "--max-c", 12, *ratings)
    assert "kW of cooling" in outcome.err
    plant = load_site(tmp_path / "site.toml").nameplate()
    # In the mirror, 12 °C coming back from the tank are 30, and 35 and 21 °C outdoors are 7 and 21.
    cops = [cop_at(plant, 30.0, plant.cop_reference_kw, outdoor_c) for outdoor_c in (7.0, 21.0)]
    assert cops == pytest.approx([3.1, 4.2], rel=0.08)


def test_a_southern_summer_runs_across_the_new_year():
    cooling = site_with(BY_DATE, {"cooling.first_day": "11-01", "cooling.last_day": "3-31"}).cooling
    duties = [cooling.duty_on(date(2025, *day)) for day in ((3, 31), (4, 1), (10, 31), (11, 1))]
    assert duties == ["cooling", "heating", "heating", "cooling"]
    assert cooling.change_over(date(2025, 12, 24)) == date(2026, 4, 1)


def test_a_text_that_is_said_for_cooling_stays_so_and_paths_are_left_alone():
    for phrase in wording._FOR_COOLING.values():
        assert wording.for_cooling(phrase) == phrase
    text = "Too cold: the heat pump, in /data/heat demand.csv, lacks heat_pump.max_kw of heat."
    said = "Too warm: the chiller, in /data/heat demand.csv, lacks heat_pump.max_kw of cooling."
    assert wording.for_cooling(text) == said


@pytest.mark.parametrize(
    ("header", "kw"),
    [("cooling_kw", 20), ("Cooling load (tons)", 70.3), ("Kälteleistung [kW]", 20)],
)
def test_a_cooling_demand_is_found_by_its_name_and_refused_for_heating(tmp_path, header, kw):
    path = saved(tmp_path, **{header: 20 + np.tile([-1, 1], len(DAYS) // 2)})
    assert read_heat_demand(path, CHILLER, None)["heat_kw"].mean() == pytest.approx(kw, rel=0.01)
    if header.isascii():
        with pytest.raises(InputError, match="holds a cooling demand"):
            read_heat_demand(path, load_site(), None)


def test_a_chilled_flow_gives_the_demand_with_the_supply_colder_than_the_return(tmp_path):
    flow = {"flow (l/s)": 1 + OUTDOOR_C / 100, "supply temp (C)": 7.0, "return temp (C)": 12.0}
    demand_kw = read_heat_demand(saved(tmp_path, **flow), CHILLER, None)["heat_kw"]
    assert demand_kw.to_numpy() == pytest.approx(flow["flow (l/s)"] * 5 * 4.16)


def test_a_column_named_heat_serves_a_chiller_with_a_warning_unless_it_is_heat(tmp_path, caplog):
    read_heat_demand(saved(tmp_path, heat_kw=OUTDOOR_C, outdoor_c=OUTDOOR_C), CHILLER, None)
    assert "--column cooling_kw=heat_kw" in caplog.text
    with pytest.raises(InputError, match="falls as it gets warmer"):
        read_heat_demand(
            saved(tmp_path, heat_kw=50 - OUTDOOR_C, outdoor_c=OUTDOOR_C), CHILLER, None
        )


def test_inspect_knows_a_cooling_demand_without_a_site(heatflex, tmp_path):
    path = saved(tmp_path, cooling_kw=OUTDOOR_C)
    assert "cooling demand" in heatflex("inspect", path).out
    clean = pd.read_csv(io.StringIO(heatflex("inspect", path, "--csv").out))
    assert list(clean) == ["timestamp", "cooling_kw", "outdoor_c"]


def test_one_meter_gives_each_duty_its_own_days_and_a_run_keeps_to_one(tmp_path):
    site, path = site_with(BY_DATE), saved(tmp_path, demand_kw=OUTDOOR_C)
    history = read_history(path, site, ReadOptions())
    assert history["heat_kw"].last_valid_index() == pd.Timestamp("2025-05-14 23:00Z")
    assert history["cooling_kw"].first_valid_index() == pd.Timestamp("2025-05-15 00:00Z")
    inputs = read_inputs(path, None, date(2025, 5, 13), site)
    inputs.check(inputs.day_start(2))
    with pytest.raises(InputError, match="ends its heating before 2025-05-15"):
        inputs.check(inputs.day_start(3))


def test_without_dates_a_run_has_the_duty_that_its_first_day_asks_for(tmp_path):
    cools = DAYS.day > 10
    path = saved(tmp_path, heat_kw=OUTDOOR_C * ~cools, cooling_kw=OUTDOOR_C * cools)
    runs = [read_inputs(path, None, date(2025, 5, day), site_with(BY_POINT)) for day in (5, 20)]
    assert [inputs.duty for inputs in runs] == ["heating", "cooling"]
    assert runs[1].demand["heat_kw"].iloc[-1] == pytest.approx(OUTDOOR_C[-1])


def test_a_chillers_log_gives_a_twin_file_in_real_temperatures(heatflex, tmp_path):
    heated = as_log(Rig(load_site().nameplate()._replace(cop=2.9)).run(48), 5)
    tank_c = heated.filter(like="tank_")
    # The reference plant upside down: 28 to 38 °C become 18 to 8 °C.
    log = heated.assign(**dict(zip(tank_c, 46 - tank_c.to_numpy().T[::-1], strict=True)))
    log.rename(columns={"demand_kw": "Cooling load (kW)"}).to_csv(tmp_path / "log.csv")
    site_file = tmp_path / "site.toml"
    site_file.write_text(
        '[tank]\nmin_c = 8\nmax_c = 18\nroom_c = 28\n[heat_pump]\nduty = "cooling"'
    )
    flags = "--site", site_file, "--log", tmp_path / "log.csv", "--out", tmp_path
    outcome = heatflex("calibrate", *flags)
    assert outcome.code == 0, outcome.err
    twin = json.loads((tmp_path / "twin.json").read_text())
    assert (twin["duty"], twin["warnings"]) == ("cooling", [])
    assert (twin["cop"], twin["cop_reference_c"]) == pytest.approx((2.9, 15.5), rel=0.03)
    assert 5 < twin["cop_coldest_c"] < 15.5 < twin["cop_warmest_c"] < 25
    assert "15.5 °C at the tank's top" in outcome.out
    plant = load_plant(load_site(site_file), tmp_path / "twin.json")
    assert (plant.cop_reference_c, plant.return_c) == pytest.approx((42 - 15.5, 0), abs=0.5)
    with pytest.raises(InputError, match="a calibration for cooling, and the plant is heating"):
        load_plant(load_site(), tmp_path / "twin.json")

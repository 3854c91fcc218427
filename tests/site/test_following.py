import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from heatflex.errors import InputError
from heatflex.site import Site, change_site, load_site
from heatflex.site.control import Planner, Reserve, TrackerGains
from heatflex.site.file import as_installed, parse_site
from heatflex.site.plant import HeatPump, Tank
from heatflex.site.template import commented_site, short_site
from heatflex_twin.physics.heat_pump import mean_cop_at, power_share

STATION = """
[heat_pump]
min_kw = 300
max_kw = 650
cop = 3.1
[tank]
volume_l = 100000
min_c = 60
max_c = 80
"""
# Made up, in the shape of an air-source unit's sheet: source, supply, heat and COP.
SHEET = [(-7, 35, 8.0, 2.9), (2, 35, 10.2, 3.7), (7, 35, 13.0, 4.6)]
SHEET += [(-7, 55, 5.6, 1.95), (2, 55, 7.0, 2.45), (7, 55, 8.9, 3.0)]


@pytest.fixture
def load(tmp_path):
    def write_and_load(text):
        (tmp_path / "site.toml").write_text(text, "utf-8")
        return load_site(tmp_path / "site.toml")

    return write_and_load


def rated(rows, names=("source_c", "supply_c", "heat_kw", "cop"), **keys):
    table = [dict(zip(names, row, strict=True)) for row in rows]
    band = {"tank.min_c": 37.5, "tank.max_c": 47.5}
    pump = {f"heat_pump.{name}": value for name, value in keys.items()}
    return change_site(Site(), {"heat_pump.ratings": table, **band, **pump})


def test_the_reference_plant_keeps_the_papers_values():
    site = Site(heat_pump={"min_kw": 8.2, "max_kw": 12.8}, tank={"volume_l": 2200})
    sections = site.heat_pump, site.tank, site.reserve, site.planner, site.tracker
    assert sections == (HeatPump(), Tank(), Reserve(), Planner(), TrackerGains())


def test_a_plant_ten_times_as_large_gets_the_same_controller_at_its_scale():
    site = Site(heat_pump={"min_kw": 82, "max_kw": 128}, tank={"volume_l": 17600, "max_c": 58})
    assert (site.heat_pump.min_speed_kw, site.heat_pump.max_speed_kw) == (80, 130)
    assert (site.reserve.min_kw, site.reserve.max_kw) == (4, 23)
    assert (site.planner.heat_error_bound_kw, site.planner.slack_cost) == (40, 50)
    assert (site.tracker.kp, site.tracker.ki) == (0.2, 0.04)
    assert (site.tank.loss_w_per_k, site.heat_pump.cutout_c) == (32, 65)


def test_limits_within_the_reference_plants_speed_map_only_narrow_its_range():
    site = Site(heat_pump={"max_kw": 11})
    assert site.nameplate() == Site().nameplate()
    assert (site.heat_pump.min_kw, site.reserve.max_kw, site.tracker.kp) == (8.2, 1.4, 2)


def test_a_change_is_an_edit_of_the_file_so_stated_keys_stay_and_others_follow(load):
    tuned = STATION + "[tracker]\nkp = 0.02\n"
    changed = change_site(load(tuned), {"heat_pump.max_kw": 900, "tank.max_c": 85})
    assert changed == load(tuned.replace("650", "900").replace("80", "85"))
    assert (changed.tracker.kp, changed.reserve.max_kw) == (0.02, 300)


def test_nothing_follows_in_an_installed_site_since_it_holds_every_value(load):
    installed = parse_site(load(STATION).model_dump(mode="json"), "config store")
    changed = change_site(installed, {"tank.volume_l": 50000, "heat_pump.max_kw": 600})
    assert (changed.tank.loss_w_per_k, changed.reserve) == (101.9, installed.reserve)


def test_the_file_that_version_0_1_installed_still_names_the_installed_site(load):
    installed = parse_site(Site().model_dump() | {"tank": {"volume_l": 900, "loss_w_per_k": 8}}, "")
    assert load("tank.volume_l = 900").tank.loss_w_per_k < 8
    assert as_installed(load("tank.volume_l = 900"), installed) is installed
    for other in ("tank.volume_l = 950", "tank.volume_l = 900\ntracker.kp = 3"):
        assert as_installed(load(other), installed) == load(other)


def test_a_site_that_was_installed_with_a_conflict_opens_and_takes_other_changes():
    installed = parse_site({"tank": {"max_c": 80}, "heat_pump": {"cutout_c": 45}}, "config store")
    assert change_site(installed, {"planner.deadline_s": 9}).planner.deadline_s == 9


@given(
    max_kw=st.floats(0.5, 20000),
    turn_down=st.floats(0.1, 0.9),
    litres_per_kw=st.floats(100, 1000),
    min_c=st.floats(25, 90),
    band_k=st.floats(4, 25),
)
def test_any_data_sheet_gives_a_site_that_both_kinds_of_file_keep(
    tmp_path_factory, max_kw, turn_down, litres_per_kw, min_c, band_k
):
    keys = {"heat_pump.min_kw": turn_down * max_kw, "heat_pump.max_kw": max_kw}
    keys |= {"tank.volume_l": litres_per_kw * max_kw, "tank.min_c": min_c}
    site = change_site(Site(), keys | {"tank.max_c": min_c + band_k})
    assert math.isclose(site.tracker.kp * site.heat_pump.kw_per_pct, 1 / 3, rel_tol=1e-3)
    assert 0 < site.reserve.min_kw <= site.reserve.max_kw
    path = tmp_path_factory.getbasetemp() / "any.toml"
    for written in (short_site, commented_site):
        path.write_text(written(site), "utf-8")
        assert load_site(path) == site


@pytest.mark.parametrize(
    ("text", "names"),
    [
        (STATION.replace("cop", "cutout_c = 45\ncop"), "heat_pump.cutout_c tank.max_c"),
        (STATION + "[reserve]\nmax_kw = 2.3", "reserve.max_kw heat_pump.max_kw"),
        (STATION.replace("100000", "100"), "tank.volume_l heat_pump.min_kw litres"),
        ("[reserve]\nmin_kw = 3", "reserve.min_kw heat_pump.max_kw"),
        ("[reserve]\nmin_kw = 2\nmax_kw = 1", "reserve min_kw max_kw"),
        ("[thermostat]\non_c = 40\noff_c = 50", "thermostat.off_c heat_pump.cutout_c"),
        ("[tank]\nloss_w_per_k = 8000", "tank.loss_w_per_k heat_pump.max_kw"),
        ("[heat_pump]\nmin_speed_pct = 0.2\nmax_speed_pct = 1", "min_speed_pct percent"),
        ("[tank]\nmin_c = 6\nmax_c = 12", "tank.max_c heat_pump.duty"),
        ("[heat_pump]\neer = 3", "heat_pump.eer duty"),
        ("[heat_pump]\nstages_kw = [15, 15]", "heat_pump.stages_kw rises"),
        ("[heat_pump]\nmin_kw = 15\nmax_kw = 15", "heat_pump.min_kw heat_pump.stages_kw"),
        ("[heat_pump]\nheat_kw = 45", "heat_pump.heat_kw electric heat_pump.ratings"),
        (
            STATION.replace("cop = 3.1", "ratings = [{source_c = 0, supply_c = 35, cop = 4.5}]"),
            "heat_pump.ratings tank.max_c",
        ),
        ("[heat_pump]\nratings = [{source_c = 35, supply_c = 25, cop = 4}]", "supply_c source_c"),
        ("[heat_pump]\nratings = [{source_c = 0, supply_c = 35, cops = 4}]", "0.cops heat_kw"),
    ],
    ids=lambda text: text[-30:],
)
def test_a_site_that_cannot_work_is_refused_with_the_keys_that_conflict(load, text, names):
    with pytest.raises(InputError) as refusal:
        load(text)
    assert all(name in str(refusal.value) for name in names.split()), refusal.value


def test_an_error_about_the_powers_names_only_keys_that_the_file_has(load):
    with pytest.raises(InputError, match=r"min_kw \(30\) must not exceed max_kw \(20\)"):
        load("[heat_pump]\nmin_kw = 30\nmax_kw = 20")


@pytest.mark.parametrize(
    "command",
    [
        "demo --out out",
        "init out",
        "assess --demand d.csv",
        "bid --forecast d.csv --tank-c 33",
        "calibrate --log d.csv --out out",
        "validate --change tracker.kp=1 --demand d.csv --start 2025-01-01 --days 1 --out out",
    ],
    ids=lambda command: command.split()[0],
)
def test_every_command_refuses_it_before_any_work(heatflex, tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "site.toml").write_text("[tank]\nmax_c = 60\n[heat_pump]\ncutout_c = 45")
    outcome = heatflex(*command.split(), "--site", "site.toml")
    assert (outcome.code, "heat_pump.cutout_c (45)" in outcome.err) == (2, True)
    assert not (tmp_path / "out").exists()


def test_gains_for_another_plant_get_a_warning(load, caplog):
    load(STATION + "[tracker]\nkp = 2")
    assert "tracker.kp (2) is 74 times" in caplog.text


def test_the_twin_of_a_rated_plant_gives_its_table_back():
    site = rated(SHEET, source="air")
    plant = site.nameplate()
    for source_c, supply_c, heat_kw, cop in SHEET:
        found = mean_cop_at(plant, supply_c - plant.lift_k, plant.cop_reference_kw, source_c)
        power_kw = site.heat_pump.max_kw * power_share(plant, source_c)
        assert (found, found * power_kw) == pytest.approx((cop, heat_kw), rel=0.13)


def test_a_ground_source_is_read_between_its_rows_at_0_degrees():
    site = rated([(0, 35, 10, 4.8), (0, 55, 9, 3.0), (10, 35, 13, 6.2)])
    assert site.heat_pump.cop == pytest.approx(math.sqrt(4.8 * 3.0), abs=0.01)
    assert site.heat_pump.max_kw == pytest.approx(math.sqrt(10 / 4.8 * 9 / 3.0), abs=0.01)


def test_a_table_of_capacities_alone_takes_the_stated_cop():
    site = rated([(0, 45, 12)], ("source_c", "supply_c", "heat_kw"), cop=4)
    assert (site.heat_pump.cop, site.heat_pump.max_kw) == (4, 3)


def test_a_single_row_is_carried_to_the_band_by_the_usual_slope():
    pump = rated([(0, 35, 4.8)], ("source_c", "supply_c", "cop")).heat_pump
    assert (pump.cop, pump.max_kw) == (pytest.approx(4.8 * math.exp(-0.2), abs=0.01), 12.8)


def test_a_table_is_kept_in_both_kinds_of_file(load):
    site = rated(SHEET, source="air")
    assert load(short_site(site)) == load(commented_site(site)) == site
    assert (
        change_site(load(short_site(site)), {"tank.min_c": 30}).heat_pump.cop > site.heat_pump.cop
    )

"""Plants unlike the reference: one heat meter, a heater, standby power, taps and a sharp front."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from heatflex.errors import InputError
from heatflex.intervals import utc
from heatflex.site import Site
from heatflex.twin import Twin, load_plant
from heatflex.workflows.calibrate import calibrate_log
from heatflex_twin.estimation.balance import LAW, prior_of
from heatflex_twin.estimation.conditions import term_shift
from heatflex_twin.estimation.windows import law_terms
from heatflex_twin.physics.heat_pump import cop_at
from tests.twin import real_logs
from tests.twin.rig import AIR, Rig, as_log, without
from tests.twin.water_heater import water_heater

SITE = Site()
PLANT = SITE.nameplate()
RELEASED = Path(__file__).parent / "released"
"""Files that version 1 of the formats first wrote, for a simulated plant with a COP of 3."""
EXTRAS = ["heat_kw", "speed_pct", "backup_kw"]
made = cache(water_heater)


def check_lab(fits):
    sizes = [abs(lab.cop_error) for lab in fits.values()]
    assert np.median(sizes) < 0.05
    assert max(sizes) <= 0.15
    assert {name: lab.complaints for name, lab in fits.items() if lab.complaints} == {}
    for lab in fits.values():
        assert lab.twin.cop == pytest.approx(lab.true_cop, rel=0.15)
        assert lab.live.report().parameters["cop"].value == pytest.approx(lab.true_cop, rel=0.15)


def test_laboratory_logs_with_taps_and_an_element_are_fitted(shared):
    names = ["DOE2014_LGC50_24hr67", "DP_LGC50_HVT", "RE2H50_UEF67"]
    check_lab(real_logs.lab_fits(shared / "data/plants/lab", names))


@pytest.mark.acceptance
def test_every_laboratory_log_is_fitted_without_a_complaint(shared):
    check_lab(real_logs.lab_fits(shared / "data/plants/lab"))


def test_bayviews_twin_uses_the_measured_electricity(shared):
    site, log = real_logs.site_and_log(shared / "data/plants/bayview.csv")
    twin = calibrate_log(site, log).twin
    assert real_logs.replayed_share(site, twin, log) == pytest.approx(1, abs=0.1)
    assert (twin.warnings, real_logs.followed(site, log)[1]) == ((), set())
    assert twin.standby_kw == pytest.approx(0.9, abs=0.05)


@pytest.mark.parametrize(
    ("plant", "kept"),
    [
        ({}, []),
        ({"element": True}, []),
        ({"element": True}, ["speed_pct"]),
        ({"element": True}, ["backup_kw"]),
        ({"element": True}, ["heat_kw"]),
        ({"single_pass": True, "sensors": 5}, []),
    ],
    ids=str,
)
def test_a_synthetic_water_heater_is_fitted_and_raises_nothing(plant, kept):
    site, log, true_cop = made(days=3, **plant)
    heater_h = (log["backup_kw"] > 0).sum() / 60
    log = log.drop(columns=[name for name in EXTRAS if name not in kept])
    twin = calibrate_log(site, log).twin
    assert (twin.fit.mean_cop, twin.cop) == pytest.approx((true_cop, true_cop), rel=0.07)
    assert twin.fit.heater_h == pytest.approx(heater_h, abs=0.05)
    assert twin.return_c == pytest.approx(12, abs=4)  # The bottom lies below the lowest sensor.
    live, found = real_logs.followed(site, log)
    assert live.report().parameters["cop"].value == pytest.approx(true_cop, rel=0.07)
    assert found | {line for line in twin.warnings if "not confirmed" not in line} == set()


def test_an_element_is_found_where_the_site_describes_another_heat_pump():
    site, log, true_cop = made(days=3, element=True)
    twin = calibrate_log(Site(tank=site.tank.model_dump()), log.drop(columns=EXTRAS)).twin
    assert twin.fit.mean_cop == pytest.approx(true_cop, rel=0.07)
    assert twin.max_speed_kw < 0.6


def test_a_volume_that_is_far_off_is_still_disputed_in_a_tank_with_a_front():
    site, log, _ = made(days=3)
    tank = site.tank.model_copy(update={"volume_l": site.tank.volume_l / 2})
    found = real_logs.followed(site.model_copy(update={"tank": tank}), log.drop(columns=EXTRAS))[1]
    assert ["tank.volume_l" in message for message in found] == [True]


def test_a_large_fall_of_the_cop_is_still_found_in_a_tank_with_a_front():
    site, log, _ = made(days=6, single_pass=True)
    late = np.arange(len(log)) > 5 * 1440
    log = log.drop(columns=["speed_pct", "backup_kw"])
    log["electric_kw"] *= 1 + 0.25 * late
    assert not real_logs.followed(site, log[~late])[1]
    assert any("COP has fallen" in message for message in real_logs.followed(site, log)[1])


def test_the_cop_is_stated_for_the_bottom_that_the_log_saw_and_not_followed_far_beyond():
    site, log, _ = made(days=3, single_pass=True, sensors=5)
    plant = calibrate_log(site, log.drop(columns=EXTRAS)).twin.plant(site)
    bottom_c = log["tank_5_c"][log["speed_pct"] > 0]
    assert plant.cop_reference_c == pytest.approx(bottom_c.mean(), abs=1.5)
    far, farther = (cop_at(plant, bottom_c.max() + k, plant.cop_reference_kw, 7) for k in (6, 30))
    assert far == farther


def test_an_air_source_is_stated_for_weather_that_the_log_saw():
    plant = AIR.nameplate()._replace(cop=3.0)
    log = as_log(Rig(plant, outdoor_c=-10.0, load=0.3).run(48), 5, True, ["outdoor_c"])
    twin = calibrate_log(AIR, log).twin
    assert log["outdoor_c"].min() < twin.source_reference_c < log["outdoor_c"].max() < 0
    true_cop = cop_at(plant, twin.cop_reference_c, twin.cop_reference_kw, twin.source_reference_c)
    assert twin.cop == pytest.approx(true_cop, rel=0.04)


@pytest.mark.parametrize("missing", [(), ("speed_pct",)])
def test_standby_power_is_learnt_and_does_not_pass_for_a_run(missing):
    twin = Twin(SITE)
    readings = Rig(PLANT._replace(cop=3.0, standby_kw=1.5), load=0.3).run(36)
    twin.observe(without(readings, "heat_kw", *missing))
    assert twin.report().parameters["cop"].value == pytest.approx(3.0, rel=0.015)
    assert twin.report().error_4h_k < 0.3


def test_standby_power_near_a_tenth_of_the_compressors_raises_nothing_in_the_first_hours():
    twin, rig = Twin(SITE), Rig(PLANT._replace(standby_kw=0.75), load=0.05)
    for _ in range(12):
        twin.observe(rig.run(0.25))
        assert twin.report().drift == ()
    assert twin.report().parameters["cop"].value == pytest.approx(PLANT.cop)


def test_a_compressor_twice_as_large_as_its_nameplate_is_not_taken_for_a_heater():
    plant = PLANT._replace(min_speed_kw=16.0, max_speed_kw=26.0, cop=3.0, cop_loss_per_kw=0.0)
    twin = Twin(SITE)
    twin.observe(readings := Rig(plant).run(24))
    assert twin.predict(utc(readings.time_s[-1])).power_map_kw == pytest.approx((16, 26), rel=0.02)


def test_a_log_with_only_the_heat_pumps_meter_gives_the_cop_and_says_what_it_cannot():
    log = as_log(Rig(PLANT._replace(cop=2.9)).run(36), optional=["heat_kw"])
    twin = calibrate_log(SITE, log.drop(columns="demand_kw")).twin
    assert twin.cop == pytest.approx(2.9, rel=0.015)
    assert twin.fit.error_4h_k < twin.fit.nameplate_error_4h_k / 3
    assert ["cannot check tank.volume_l" in line for line in twin.warnings] == [True]


def test_without_the_buildings_meter_the_tanks_balance_gives_the_demand():
    twin, readings = Twin(SITE), Rig(PLANT._replace(cop=3.0)).run(12)
    twin.observe(without(readings, "demand_kw"))
    spans = twin.take_inferred_demand()
    true_kw = [
        readings.demand_kw[(readings.time_s >= start_s) & (readings.time_s <= end_s)].mean()
        for start_s, end_s, _ in spans
    ]
    assert len(spans) == 47
    assert [span.demand_kw for span in spans] == pytest.approx(true_kw, abs=1.2)
    assert twin.take_inferred_demand() == []
    metered = Twin(SITE)
    metered.observe(readings)
    assert metered.take_inferred_demand() == []


def misleading_log(share):
    """The nameplate's plant, whose electric meter read too high until the held-out quarter."""
    log = as_log(Rig(PLANT).run(24), 5, means=True)
    log.loc[: log.index[3 * len(log) // 4], "electric_kw"] *= share
    return log


def test_a_fit_that_predicts_far_worse_than_the_nameplate_is_refused():
    with pytest.raises(InputError, match=r"no calibration.*worse than the nameplate"):
        calibrate_log(SITE, misleading_log(1.2))


def test_a_fit_that_predicts_somewhat_worse_says_so_wherever_it_is_used(heatflex, tmp_path, caplog):
    misleading_log(1.01).to_csv(tmp_path / "log.csv")
    outcome = heatflex("calibrate", "--log", tmp_path / "log.csv", "--out", tmp_path)
    assert outcome.out.startswith("Not confirmed: COP")
    assert json.loads((tmp_path / "twin.json").read_text())["fit"]["confirmed"] is False
    load_plant(SITE, tmp_path / "twin.json")
    assert "twin.json predicted its log worse" in caplog.text


@given(st.floats(10, 60), st.floats(5, 16), st.floats(-20, 20), st.floats(-25, 25))
def test_the_fits_terms_are_the_plants_law_about_any_reference(bottom_c, kw, outdoor_c, shift_k):
    plant = AIR.nameplate()._replace(
        cop_curve_per_k2=4e-4,
        cop_curve_per_kw2=2e-3,
        cop_loss_per_k=0.01,
        cop_gain_per_source_k=0.01,
    )
    conditions = np.array([[bottom_c], [kw], [outdoor_c]])
    terms = law_terms(plant, *conditions)[:, 0]
    assert terms @ prior_of(plant)[0][LAW] == pytest.approx(cop_at(plant, bottom_c, kw, outdoor_c))
    moved = plant._replace(cop_reference_c=plant.cop_reference_c + shift_k)
    shifted = term_shift(plant, 0.0, shift_k) @ terms
    assert shifted == pytest.approx(law_terms(moved, *conditions)[:, 0], abs=1e-6)


def test_a_restart_changes_nothing_in_a_tank_with_a_front():
    site, log, _ = made(days=3, element=True)
    whole, _ = real_logs.followed(site, log)
    first, _ = real_logs.followed(site, log[:2000])
    again = Twin.restore(site, json.loads(json.dumps(first.snapshot(), allow_nan=False)))
    again.observe(real_logs.readings_of(log, None))
    assert again.report().parameters == whole.report().parameters


def test_state_from_the_first_release_opens_whole_and_learns_on():
    stored = json.loads((RELEASED / "state.json").read_text())
    twin = Twin.restore(SITE, stored["snapshot"])
    assert twin.report().model_dump(mode="json", include=set(stored["report"])) == stored["report"]
    assert twin.predict(utc(stored["last_s"] + 300)).tank_c == pytest.approx(stored["tank_c"])
    twin.observe(Rig(PLANT._replace(cop=3.0), step_s=60).run(24))
    assert twin.report().parameters["cop"].value == pytest.approx(3.0, rel=0.01)


def test_a_twin_file_from_the_first_release_gives_the_plant_that_it_did():
    stored = json.loads((RELEASED / "twin.json").read_text())
    named = {name: value for name, value in stored.items() if name in PLANT._fields}
    assert load_plant(SITE, RELEASED / "twin.json") == PLANT._replace(**named)

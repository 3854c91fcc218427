"""`calibrate` on the log of a building."""

import json
from functools import cache

import numpy as np
import pandas as pd
import pytest

from heatflex.site import Site
from heatflex.twin import read_twin_file
from heatflex.workflows.calibrate_building import CANNOT_TELL, calibrate_building
from tests.browser import chromium, opened
from tests.building.real_rooms import House, by_lot
from tests.twin.foreign import foreign_log

SITE = Site()
COLUMNS = ["room_c", "heat_kw", "outdoor_c"]


@cache
def with_set_back():
    house = House(coupling_kw_per_k=12, time_constant_h=70, set_back_k=4, sun_kw=40)
    log = house.log(16, lambda hour: -4.0 * (hour / 24 % 7 >= 5))
    return log[[*COLUMNS, "sun_w_per_m2"]].resample("15min").mean()


@pytest.fixture
def calibrate(heatflex, tmp_path):
    def run(table, *flags, **saved):
        table.to_csv(tmp_path / "log.csv", index_label="timestamp", **saved)
        return heatflex("calibrate", "--log", tmp_path / "log.csv", "--out", tmp_path, *flags)

    return run


def test_a_log_with_set_backs_gives_the_building_within_its_intervals():
    known = calibrate_building(SITE, with_set_back()).parameters
    for name, true in zip(known, (1.9, 12, 70), strict=True):
        assert known[name].low < true < known[name].high < 2 * true


def test_the_sun_helps_the_prediction_where_the_log_has_it():
    sunny, blind = (
        calibrate_building(SITE, with_set_back()[c]).fit for c in (slice(None), COLUMNS)
    )
    assert sunny.error_4h_k < 0.7 * blind.error_4h_k < 0.5 * blind.persistence_error_4h_k


@pytest.mark.parametrize("sun_kw", [0, 60])
def test_a_thermostats_log_gives_the_heat_loss_at_most_and_says_so(sun_kw):
    result = calibrate_building(SITE, House(sun_kw=sun_kw).log(14)[COLUMNS])
    assert result.warnings == (CANNOT_TELL,)
    assert list(result.parameters) == ["heat_loss_kw_per_k"]
    assert result.parameters["heat_loss_kw_per_k"].value == pytest.approx(1.9, rel=0.3)


def test_logged_offsets_tell_what_the_rooms_alone_would_not(calibrate, tmp_path):
    log = House(time_constant_h=23).log(6, by_lot(size_k=0.5))[[*COLUMNS, "room_offset_k"]]
    assert calibrate(log.resample("15min").mean()).err == ""
    assert read_twin_file(tmp_path / "twin.json").time_constant_h == pytest.approx(23, rel=0.25)


def test_a_prediction_sees_no_later_room_temperature():
    log = with_set_back().copy()
    honest = calibrate_building(SITE, log).held_out
    log.loc[honest.index[30] :, "room_c"] += 3
    changed = calibrate_building(SITE, log).held_out
    for name, ahead in (("twin_4h_c", 4), ("twin_24h_c", 24)):
        np.testing.assert_allclose(
            *(t[name].iloc[: 30 + ahead] for t in (honest, changed)), atol=0.02
        )


def test_several_rooms_as_a_user_saves_them_give_the_same_building(calibrate, tmp_path):
    log = with_set_back()
    calibrate(log)
    clean = read_twin_file(tmp_path / "twin.json")
    saved = pd.DataFrame(
        {
            "Raumtemperatur Büro [°C]": log["room_c"] + 1,
            "Zone Temp 2 (°F)": ((log["room_c"] - 1) * 1.8 + 32).mask(np.arange(len(log)) > 900),
            "Room setpoint [°C]": 21.0,
            "Wärmeleistung [W]": 1000 * log["heat_kw"],
            "Außentemperatur [°C]": log["outdoor_c"],
            "Globalstrahlung [W/m²]": log["sun_w_per_m2"],
        }
    )
    assert calibrate(saved, sep=";", decimal=",", encoding="utf-8-sig").code == 0
    twin = read_twin_file(tmp_path / "twin.json")
    assert twin.time_constant_h == pytest.approx(clean.time_constant_h, rel=1e-3)
    assert twin.building_fit.error_4h_k == pytest.approx(clean.building_fit.error_4h_k, rel=1e-3)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda log: log.iloc[:200], "at least 4 days"),
        (lambda log: log.iloc[::12], "hourly or finer"),
        (lambda log: log.drop(columns="outdoor_c"), "--column outdoor_c="),
        (lambda log: log.assign(outdoor_c=log["outdoor_c"] + 22), "no heating season"),
    ],
)
def test_a_log_that_cannot_serve_is_refused_with_its_cause(calibrate, change, cause):
    outcome = calibrate(change(with_set_back()))
    assert (outcome.code, cause in outcome.err) == (2, True)


def test_a_buildings_log_adds_to_an_earlier_calibration_and_shows_its_page(calibrate, tmp_path):
    (tmp_path / "plant.json").write_text('{"format_version": 1, "cop": 3.1}')
    assert calibrate(with_set_back(), "--twin", tmp_path / "plant.json").code == 0
    twin = read_twin_file(tmp_path / "twin.json")
    assert (twin.cop, twin.building_fit.tells) == (3.1, True)
    with chromium() as browser, opened(browser, tmp_path / "report.html") as page:
        assert "Room error after 24 h" in page.inner_text("body")
        assert page.locator(".chart").count() == 3


def test_beside_a_plants_log_the_rooms_are_fitted_too_and_never_stand_in_its_way(calibrate):
    log = foreign_log(minutes=15, sensors=2)[0]
    outcome = calibrate(log.assign(room_c=21 + np.random.default_rng(0).normal(0, 0.05, len(log))))
    assert outcome.code == 0
    assert "COP" in outcome.out
    assert "time constant: the log cannot tell" in outcome.out


def test_a_measured_building_is_predicted_with_half_the_error_of_persistence(
    heatflex, shared, tmp_path
):
    heatflex("calibrate", "--log", shared / "data/buildings/darkgreybox.csv", "--out", tmp_path)
    fit = json.loads((tmp_path / "twin.json").read_text())["building_fit"]
    assert fit["tells"]
    for ahead in (4, 24):
        assert fit[f"error_{ahead}h_k"] < fit[f"persistence_error_{ahead}h_k"] / 2

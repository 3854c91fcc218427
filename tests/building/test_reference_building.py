import math

import numpy as np
import pytest

from heatflex.simulation.plants.builtin import BuiltinPlant
from heatflex.site import Site, change_site
from heatflex.twin.file import TwinFile
from heatflex_twin.physics.plant import Plant
from tests.building.offsets import SITE, Dictated

U = 1.9


def held(offset_k, demand_kw, hours, tank_c=36.0, site=SITE):
    """With a tank so large that it keeps its temperature."""
    plant = Plant(site.nameplate()._replace(volume_l=1e12, loss_w_per_k=0.0), tank_c=tank_c)
    plant.set_room_offset(offset_k)
    plant.step(0.0, demand_kw, duration_s=hours * 3600)
    return plant.truth()


def test_an_offset_moves_the_air_at_once_and_the_mass_within_a_ninth_of_the_time_constant():
    truth = held(1.0, 20.0, 5)
    mass_k = 1 - math.exp(-9 * 5 / 46)
    assert truth["room_c"] == pytest.approx(22.0)
    assert truth["building_kwh"] == pytest.approx(46 * U * mass_k, rel=1e-3)
    beyond_kwh = truth["served_kwh"] - truth["demand_kwh"]
    assert beyond_kwh == pytest.approx(truth["building_kwh"] + U * 5, rel=1e-3)
    assert truth["asked_kwh"] == pytest.approx(truth["served_kwh"])


def test_the_room_control_cannot_take_heat_out():
    truth = held(-1.0, 5.0, 1 / 360)
    assert truth["served_kwh"] == truth["asked_kwh"] == 0
    assert truth["room_c"] == pytest.approx(21 - 5 / (10 * U), abs=1e-3)


def test_the_emitters_give_45_kw_for_each_7_k_between_tank_and_room():
    truth = held(1.0, 40.0, 1 / 360, tank_c=29.0)
    assert 360 * truth["served_kwh"] == pytest.approx(45 * (29 - truth["room_c"]) / 7, rel=1e-3)
    assert 360 * truth["asked_kwh"] == pytest.approx(40 + 10 * U, rel=1e-3)


def test_a_backup_enlarges_the_emitters_only_of_a_building_that_needs_it():
    backed = change_site(SITE, {"backup.heat_kw": 30})
    large = change_site(backed, {"building.heat_loss_kw_per_k": 1.5 * U})
    assert [own.nameplate().emitter_kw for own in (backed, large)] == pytest.approx([45, 67.5])


def test_on_a_network_only_the_share_that_takes_part_gives_up_its_heat():
    truth = held(-1.0, 5.0, 1 / 360, site=change_site(SITE, {"building.share": 0.4}))
    assert 360 * truth["served_kwh"] == pytest.approx(3.0)


def test_a_twin_file_changes_the_building_only_of_a_site_that_has_one():
    twin = TwinFile(heat_loss_kw_per_k=3.0, time_constant_h=23.0)
    assert twin.plant(SITE).time_constant_h == 23
    assert twin.plant(Site()).heat_loss_kw_per_k == 0


def test_both_loops_pass_the_plans_offset_on_within_the_band():
    compiled, stepped = (
        Dictated(lambda hour: 0.5 if hour < 0.5 else -3.0, model=model).play(1)
        for model in ("builtin", BuiltinPlant)
    )
    np.testing.assert_allclose(compiled, stepped, rtol=1e-9, atol=1e-9)
    assert set(compiled.loc[0:0.49, "room_offset_k"]) == {0.5}
    assert set(compiled.loc[0.5:, "room_offset_k"]) == {-1.0}
    assert compiled["room_c"].iloc[-1] == pytest.approx(20.0)
    assert 0.04 < (compiled["sensed_room_c"] - compiled["room_c"]).std() < 0.07

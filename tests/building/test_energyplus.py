"""Buildings that are heated from EnergyPlus's tank."""

import json
from contextlib import closing

import numpy as np
import pytest

from benchmarks import apartments
from heatflex.simulation.plants import Commands, Surroundings
from heatflex.simulation.plants.choice import APARTMENTS, PlantChoice
from heatflex.site import change_site
from tests.building.offsets import SITE, Dictated
from tests.building.real_rooms import MONDAY_S

FLAGS = ("--plant", APARTMENTS, "--start", "2025-01-06", "--days", 1, "--no-comparisons")
BUILDING = "[building]\nheat_loss_kw_per_k = 1.9\n"


def test_the_reference_building_takes_the_same_heat_from_either_tank():
    own, outside = (
        Dictated(lambda hour: 0.5 if hour < 0.5 else -0.5, model=model).play(1).iloc[-1]
        for model in ("builtin", "energyplus")
    )
    assert outside["room_c"] == pytest.approx(20.5)
    for name in ("served_kwh", "asked_kwh", "building_kwh"):
        assert outside[name] == pytest.approx(own[name], abs=0.05)


def test_the_apartments_follow_the_offset_and_cool_once_the_tank_is_cold():
    choice = PlantChoice(change_site(SITE, {"building.sensors": 3}).nameplate(), APARTMENTS)
    with closing(choice.build(choice.setup(MONDAY_S, 0, 36.0))) as plant:

        def hour(speed_pct, offset_k):
            before = plant.truth()
            plant.step(Commands(speed_pct, False, offset_k), Surroundings(0.0, 0.0), 3600)
            return plant.truth(), plant.truth().served_kwh - before.served_kwh

        held, usual_kwh = hour(20, 0.0)
        raised, raised_kwh = hour(20, 1.0)
        assert (held.room_c, raised.room_c) == pytest.approx((21, 22), abs=0.05)
        np.testing.assert_allclose(plant.read().room_c, [22] * 3, atol=0.15)
        assert raised_kwh > usual_kwh + 5 > 10
        starved = [hour(0, 1.0)[0] for _ in range(4)][-1]
    assert starved.worst_room_c < starved.room_c < 21
    assert starved.asked_kwh > starved.served_kwh + 20


@pytest.mark.parametrize(
    ("site", "flags", "cause"),
    [("", (), "has [building]"), (BUILDING, ("--demand", "own.csv"), "Drop --demand")],
)
def test_the_apartments_are_refused_without_a_building_or_with_a_demand(
    heatflex, tmp_path, site, flags, cause
):
    (tmp_path / "site.toml").write_text(site)
    outcome = heatflex(
        "simulate", "--site", tmp_path / "site.toml", *FLAGS, *flags, "--out", tmp_path
    )
    assert (outcome.code, cause in outcome.err) == (2, True)


@pytest.mark.acceptance
def test_the_command_plays_the_apartments_on_their_own_demand(heatflex, tmp_path):
    (tmp_path / "site.toml").write_text(BUILDING + "band_k = 0\n")
    assert (
        heatflex("simulate", "--site", tmp_path / "site.toml", *FLAGS, "--out", tmp_path).code == 0
    )
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["served_kwh"] == pytest.approx(summary["demand_kwh"], rel=0.02)


@pytest.mark.acceptance
@pytest.mark.timeout(3600)
@pytest.mark.parametrize("market", apartments.MARKETS)
def test_offsets_lower_the_apartments_bill_in_january_and_leave_no_zone_cold(shared, market):
    targets = apartments.targets(*apartments.without_and_with(market, 31, shared))
    assert all(targets.values()), targets

import pandas as pd
import pytest

from heatflex.equipment.room_band import room_band_k
from heatflex.errors import InputError
from heatflex.site import Site, load_site
from heatflex.site.template import commented_site, short_site
from heatflex_agents.doctor.points import Point, check_points
from heatflex_agents.doctor.proposal import Variable, propose
from tests.building.offsets import SITE

OFFICE = """
timezone = "Europe/Berlin"
[building]
heat_loss_kw_per_k = 1.9
band_k = 0.5
periods = [
    {start = "18:00", end = "6:30", band_k = 1.5},
    {days = "off", band_k = 2},
    {days = "working", start = 12:00:00, end = "13:00", band_k = 0},
]
"""


def read(tmp_path, text):
    (tmp_path / "site.toml").write_text(text, encoding="utf-8")
    return load_site(tmp_path / "site.toml")


def test_the_band_follows_the_buildings_clock_its_weekends_and_its_holidays(tmp_path):
    bands_k = {
        "2025-04-17 06:29": 1.5,
        "2025-04-17 06:30": 0.5,
        "2025-04-17 12:30": 0.0,
        "2025-04-17 18:00": 1.5,
        "2025-04-18 12:30": 2.0,  # Good Friday
        "2025-01-19 23:59": 2.0,
        "2025-01-20 06:30": 0.5,
    }
    times_s = [pd.Timestamp(text, tz="Europe/Berlin").timestamp() for text in bands_k]
    assert room_band_k(read(tmp_path, OFFICE), times_s).tolist() == list(bands_k.values())
    assert not room_band_k(Site(), times_s).any()


@pytest.mark.parametrize("written", [short_site, commented_site])
def test_a_building_is_planned_by_the_adaptive_policy_and_survives_being_written(tmp_path, written):
    site = read(tmp_path, OFFICE)
    assert site.planner.policy == "adaptive"
    assert read(tmp_path, written(site)).model_dump() == site.model_dump()


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ("band_k = 1", "give heat_loss_kw_per_k"),
        ("heat_loss_kw_per_k = 1900", "not W/K"),
        ("heat_loss_kw_per_k = 2\nset_point_c = 28", "reaches into the rooms'"),
        ("heat_loss_kw_per_k = 2\nshare = 40", "building.share"),
        ("heat_loss_kw_per_k = 2\nperiods = [{start = 18, band_k = 2}]", '"06:30"'),
        ("heat_loss_kw_per_k = 2\nperiods = [{begin = '18:00', band_k = 2}]", "begin"),
        ("heat_loss_kw_per_k = 2\n[planner]\npolicy = 'affine'", r"\[building\] and a planner"),
    ],
)
def test_a_building_that_cannot_work_is_refused_by_its_key(tmp_path, keys, said):
    with pytest.raises(InputError, match=said):
        read(tmp_path, f"[building]\n{keys}\n")


def test_only_a_site_with_a_building_has_its_points():
    assert (Site().extra_points, SITE.extra_points) == ((), ("room_offset_k", "room_1_c"))


def test_the_doctor_wants_an_offset_with_tenths_and_rooms_near_their_set_point():
    def found(**values):
        points = {name: Point(name, value=v, writable=True) for name, v in values.items()}
        return {each.subject: each[0] for each in check_points(SITE, "opcua", points)}

    sound, odd = found(room_offset_k=0.0, room_1_c=21.4), found(room_offset_k=0, room_1_c=18.0)
    assert [sound[name] for name in SITE.extra_points] == ["ok", "ok"]
    assert [odd[name] for name in SITE.extra_points] == ["FAIL", "warn"]
    assert found(room_offset_k=21.0)["room_offset_k"] == found()["room_1_c"] == "FAIL"


def test_the_doctor_proposes_room_points_by_their_names():
    names = ("RaumSollTemp", "RaumTempOffset", "PufferTemp1", "RaumTemp")
    variables = [Variable(("PLC", name), Point(name, value=1.0, writable=True)) for name in names]
    proposal = propose(variables, 1, SITE.extra_points)
    first = [proposal[name][0].point.address for name in SITE.extra_points]
    assert first == ["RaumTempOffset", "RaumTemp"]

import numpy as np
import pandas as pd
import pytest

from heatflex.accounting.decisions import DecisionLog
from heatflex.accounting.results import count_results
from heatflex.accounting.trace import TRACE
from heatflex.equipment.thermostat import SetPoints
from heatflex.report.result_files import write_results
from heatflex.simulation.comparisons import under_thermostat
from heatflex.site import Site, change_site
from tests.building.offsets import SITE, Dictated

MONDAY_S = pd.Timestamp("2025-01-20", tz="UTC").timestamp()
HOURS = np.linspace(0, 1, 361)


def counted(site=SITE, **columns):
    """An hour at 10 kW with a COP of 4, which serves a demand of 40 kW."""
    trace = pd.DataFrame(0.0, index=range(361), columns=list(TRACE))
    usual = {
        "time_s": MONDAY_S + 10 * np.arange(361),
        "electric_kwh": 10 * HOURS,
        **dict.fromkeys(("heat_kwh", "demand_kwh", "served_kwh", "asked_kwh"), 40 * HOURS),
        **dict.fromkeys(("tank_c", "supply_c"), 33.0),
        "room_c": 21.0,
        "worst_room_c": np.nan,
        "grid_limit_kw": np.inf,
    }
    return count_results(site, trace.assign(**usual | columns), DecisionLog()).summary


def test_heat_that_was_shifted_is_not_unserved_but_what_the_rooms_asked_for_in_vain_is():
    assert counted(asked_kwh=20 * HOURS, served_kwh=20 * HOURS).unserved_share == 0
    assert counted(asked_kwh=50 * HOURS).unserved_share == pytest.approx(0.2)
    assert counted(asked_kwh=np.nan, served_kwh=30 * HOURS).unserved_share == pytest.approx(0.25)


def test_rooms_are_counted_against_the_band_of_the_moment_and_the_worst_one_apart():
    narrow = change_site(SITE, {"building.periods": [{"start": "00:30", "band_k": 0.25}]})
    summary = counted(narrow, room_c=20.25, worst_room_c=19.5)
    assert summary.room_violation_kh_per_day == pytest.approx(12 * 0.5)
    assert summary.worst_room_violation_kh_per_day == pytest.approx(12 * 0.5 + 12 * 1.25)
    assert summary.room_mean_deviation_k == pytest.approx(-0.75)
    assert summary.lowest_room_c == 19.5


@pytest.mark.parametrize(
    ("room_c", "deviation_k"), [(22.5, 1.5), (21.0, 0), (19.0, 0), (17.5, -0.5), (16.0, -2)]
)
def test_measured_rooms_may_be_anywhere_on_their_way_to_a_set_back(room_c, deviation_k):
    site = change_site(SITE, {"building.periods": [{"band_k": 1, "set_back_k": 3}]})
    measured = counted(site, room_c=room_c, asked_kwh=np.nan)
    assert measured.room_mean_deviation_k == pytest.approx(deviation_k)
    assert measured.room_violation_kh_per_day == pytest.approx(24 * max(0, abs(deviation_k) - 1))
    assert counted(site, room_c=room_c).room_mean_deviation_k == pytest.approx(room_c - 21)


def test_heat_that_lacks_beside_a_warm_tank_is_laid_to_the_emitters():
    assert "emitters were the limit" in counted(asked_kwh=50 * HOURS).cold_building
    assert "emitters" not in counted(asked_kwh=50 * HOURS, tank_c=25.0).cold_building


def test_heat_taken_from_tank_and_building_is_paid_for_and_only_with_a_building():
    drained = {"tank_c": 33 - 2 * HOURS, "building_kwh": -30 * HOURS}
    bill, without = counted(**drained).bill, counted(Site(), **drained).bill
    lacking_kwh = 30 + 2 * 900 / 0.0978 / 3600
    assert bill.stored_heat == pytest.approx(bill.energy / 40 * lacking_kwh)
    assert bill.total == pytest.approx(bill.energy + bill.stored_heat)
    assert (without.stored_heat, without.total) == (0, bill.energy)


def test_a_run_that_coasts_on_the_building_keeps_its_demand_and_leaves_nothing_unserved(tmp_path):
    run = Dictated(lambda _: -0.5)
    run.play(2)
    write_results(run.results, tmp_path)
    table, summary = pd.read_csv(tmp_path / "intervals.csv"), run.results.summary
    assert set(table["demand_kw"]) == {25} and set(table["room_c"]) == {20.5}
    assert table["served_kw"].max() < 20 and summary.unserved_share < 1e-9
    assert summary.room_mean_deviation_k == pytest.approx(-0.5)
    assert "Rooms outside band" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_thermostat_writes_no_offset():
    trace = Dictated(lambda _: 1.0, under_thermostat(SITE, SetPoints(30, 36))).play(1)
    assert not trace["room_offset_k"].any()
    assert trace["room_c"].to_numpy() == pytest.approx(21.0)

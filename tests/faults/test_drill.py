"""The fault suite on a real VOLTTRON. test_up.py adds a lost tracker and a late solve."""

import json
import os
import subprocess
import sys
from itertools import pairwise
from pathlib import Path

import pytest

from heatflex.site import Site
from tests.faults.catalogue import AT_REAL_SPEED, FAULTS
from tests.faults.drill import BY_NAME
from tests.faults.plant_faults import LOADED_STOP, LOCKOUT, STOP, TRIP

pytestmark = pytest.mark.live

SHORT_FORM = ("server stalled", "power NaN", "signal lost", "state files half written")
NAMES = {
    "short": (STOP.name, *SHORT_FORM, TRIP.name),
    "whole": tuple(fault.name for fault in FAULTS),
    "plant": (LOADED_STOP.name, LOCKOUT.name),
}
"""By form; each form is one run."""
LONG = [pytest.mark.acceptance, pytest.mark.timeout(3600)]
MARKS = {"short": [], "whole": LONG, "plant": LONG}
FORMS = [pytest.param(form, marks=marks) for form, marks in MARKS.items()]
LOOKING_S = 2
"""The drill sees a start or stop this many plant seconds late at most, on an idle machine."""


def cases(*names):
    pairs = [(form, name) for form in NAMES for name in NAMES[form] if name in names]
    return [pytest.param(form, name, marks=MARKS[form]) for form, name in pairs]


@pytest.fixture(scope="module")
def records(tmp_path_factory):
    """Each form runs once, even if it fails."""
    folders = {}

    def record(form):
        if form not in folders:
            out = folders[form] = tmp_path_factory.mktemp(form)
            command = [sys.executable, "-m", "tests.faults.drill", out, *NAMES[form]]
            as_user = ["--map-current-user", "--keep-caps"] if os.geteuid() else []
            whole = ["unshare", "--mount", *as_user, *command]
            subprocess.run(whole if form == "whole" else command, cwd=Path(__file__).parents[2])
        return json.loads((folders[form] / "drill.json").read_text())

    return record


@pytest.mark.parametrize(("form", "name"), cases(*BY_NAME))
def test_the_building_is_served_health_names_the_cause_and_control_resumes(records, form, name):
    reaction, fault = records(form)["faults"][name], BY_NAME[name]
    assert not reaction["breaches"]
    assert reaction["served_share"] >= 0.999 or fault is LOCKOUT  # Six hours without heat.
    assert reaction["named_s"] or not fault.cause
    assert reaction["thermostat_s"] or not fault.hands_back
    assert reaction["back_s"]


@pytest.mark.parametrize(("form", "name"), cases(TRIP.name, LOCKOUT.name))
def test_a_trip_is_withdrawn_within_60_s_and_handed_back_within_10_min(records, form, name):
    plant_s = records(form)["faults"][name]["plant_s"]
    assert plant_s["withdrawn_s"] <= 60
    assert plant_s["thermostat_s"] <= 600


@pytest.mark.parametrize(("form", "name"), cases(STOP.name, LOADED_STOP.name))
def test_a_plc_in_stop_is_named_within_15_s(records, form, name):
    assert records(form)["faults"][name]["named_s"] <= 15


@pytest.mark.parametrize("form", FORMS[:2])
def test_the_days_offer_is_neither_lost_nor_made_twice(records, form):
    record = records(form)
    assert len(record["offers"]) == 1
    assert record["first_awards"] == record["last_awards"] != []


@pytest.mark.parametrize("form", FORMS)
def test_a_server_that_takes_only_bare_values_of_the_declared_type_refuses_none(records, form):
    assert list(records(form)["writes"]) == ["Good"]


@pytest.mark.acceptance
@pytest.mark.timeout(3600)
class TestOverTheWholeDrill:
    def test_the_minimum_times_hold(self, records):
        pump, switches = Site().heat_pump, records("whole")["switches"]
        assert len(switches) >= 3
        for (start_s, on), (end_s, _) in pairwise(switches):
            assert end_s - start_s >= (pump.min_on_s if on else pump.min_off_s) - LOOKING_S

    def test_reserves_that_were_not_delivered_are_recorded(self, records):
        withdrawals = records("whole")["withdrawals"]
        assert withdrawals
        assert all(lost["reserve_kw"] > 0 and lost["cause"] for lost in withdrawals)

    def test_a_killed_tracker_is_covered_within_15_s_and_replaced_within_120_s(self, records):
        reaction = records("whole")["faults"][AT_REAL_SPEED]
        assert (reaction["thermostat_s"] or reaction["back_s"]) <= 15
        assert reaction["back_s"] <= 120

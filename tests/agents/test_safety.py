"""The guard, the PLC and stored state."""

import json
from itertools import groupby

import pytest
from hypothesis import given
from hypothesis import strategies as st

from heatflex.errors import InputError
from heatflex.safety.interlock import Switching
from heatflex.simulation.plc import Plc
from heatflex.site import Site
from heatflex.storage import StateFile
from heatflex_agents.runtime.service import Service
from heatflex_twin.physics.plant import Plant
from tests.agents.guarded import Guard

SITE = Site()
STEP_S = 60
requests = st.one_of(st.just(0.0), st.floats(-100, 200))
spells = st.tuples(requests, st.floats(15, 50), st.integers(1, 20), st.booleans())


def rested_guard(running=False):
    return Guard(SITE, Switching(running=running, edge_s=-1e6))


@given(st.lists(spells, min_size=8, max_size=25))
def test_no_requests_or_restarts_break_speed_limits_or_minimum_times(spells):
    guard, speeds_pct = rested_guard(), [0.0]
    for request_pct, tank_c, steps, restart in spells:
        if restart:
            guard = Guard(SITE, Switching.model_validate_json(guard.switching.model_dump_json()))
        for _ in range(steps):
            time_s = len(speeds_pct) * STEP_S
            guard.observe(time_s, speeds_pct[-1], tank_c)
            speeds_pct.append(guard.allow(time_s, request_pct)[0])
            guard.wrote(time_s, speeds_pct[-1])
    assert all(speed == 0 or 20 <= speed <= 50 for speed in speeds_pct)
    runs = [(on, len(list(run)) * STEP_S) for on, run in groupby(speeds_pct, bool)]
    assert all(length_s >= (1800 if on else 1500) for on, length_s in runs[1:-1])


@pytest.mark.parametrize(
    ("temperatures_c", "request_pct", "allowed_pct"),
    [
        ([26.5], 0, 0),
        ([25.9], 0, 50),
        ([25.9, 27.5], 30, 50),
        ([25.9, 28.1], 30, 30),
        ([40.1], 30, 0),
        ([40.1, 38.5], 30, 0),
        ([40.1, 37.9], 30, 30),
    ],
)
def test_the_tank_overrides_the_tracker_until_it_is_back_in_band(
    temperatures_c, request_pct, allowed_pct
):
    guard = rested_guard(running=True)
    for tank_c in temperatures_c:
        guard.observe(0, 30, tank_c)
    assert guard.allow(0, request_pct)[0] == allowed_pct


def test_a_compressor_with_an_unknown_past_counts_as_just_switched():
    guard = Guard(SITE)
    guard.observe(1e9, 0, 33)
    assert guard.allow(1e9 + 1499, 30) == (0, "minimum off time")
    assert guard.allow(1e9 + 1500, 30) == (30, "")


@pytest.mark.parametrize("demand_kw", [5.0, 25.0, 42.0])
def test_the_thermostat_alone_serves_the_building_within_the_minimum_times(demand_kw):
    plant, plc, speeds_pct = Plant(SITE.nameplate()), Plc(SITE), []
    for _ in range(8 * 60):
        speeds_pct.append(plc.scan(plant.time_s, plant.memory.layers_c.mean()))
        plant.step(speeds_pct[-1], demand_kw, duration_s=60)
    truth = plant.truth()
    assert truth["served_kwh"] >= 0.995 * truth["demand_kwh"]
    runs = [(on, len(list(run))) for on, run in groupby(speeds_pct, bool)]
    assert all(minutes >= (30 if on else 25) for on, minutes in runs[1:-1])


def test_a_half_written_state_file_gives_way_to_its_copy(tmp_path):
    file = StateFile(tmp_path / "driver.json", Switching)
    assert file.load() is None
    file.save(Switching(running=True, edge_s=7))
    file.path.write_bytes(file.path.read_bytes()[:30])
    assert file.load() == Switching(running=True, edge_s=7)


def test_state_from_a_newer_heatflex_is_refused(tmp_path):
    (tmp_path / "driver.json").write_text(json.dumps({"format_version": 2}))
    with pytest.raises(InputError, match="Upgrade heatflex"):
        StateFile(tmp_path / "driver.json", Switching).load()


def test_a_disk_that_fails_shows_in_health_and_stops_nothing(platform):
    service = Service(platform.bus("driver"), platform.settings())
    service.role = "driver"
    (platform.folder / "driver.json").mkdir()
    service.save(Switching())
    assert "cannot be written" in service.problems["disk"]
    (platform.folder / "driver.json").rmdir()
    service.save(Switching())
    assert not service.problems

import base64
import pickle

import pytest

from heatflex.site import Site, change_site
from heatflex.site.connections import WRITTEN_POINTS, point_names
from heatflex_agents.doctor.device import DeviceCheck, judge_priority
from heatflex_agents.links.platform_driver import PlatformDriverPlant
from heatflex_agents.runtime.bus import CallError

TAKE = {"speed_setpoint_pct": 35.0, "heartbeat": True, "remote_enable": True}


class Driver:
    """Answers as the platform driver and its config store do. `fieldbus/` runs the real one."""

    def __init__(self, kind="modbus", **values):
        self.values, self.calls, self.down, self.overridden = values, [], set(), []
        self.ours, self.higher = {}, {}
        """What our slot holds, and one above it. `values` is what lies below."""
        rows = [{"Volttron Point Name": name, "Writable": "TRUE"} for name in WRITTEN_POINTS]
        self.device = {"driver_type": kind, "registry_config": "config://hp.csv"}
        self.store = {"devices/mill/hp": self.device, "hp.csv": rows}

    def call(self, peer, method, *arguments, timeout_s, **keywords):
        if method == "get_config":
            if arguments[1] not in self.store:
                raise CallError("no such entry")
            return self.store[arguments[1]]
        if method == "list_configs":
            return list(self.store)
        if method == "get_override_devices":
            return self.overridden
        self.calls.append((method, *arguments))
        if arguments[0] in self.down:
            raise CallError("timed out")
        return getattr(self, method)(*arguments)

    def scrape_all(self, device):
        return self.values | self.ours | self.higher

    def get_multiple_points(self, device, points):
        values = self.scrape_all(device)
        return {f"devices/{device}/{name}": values[name] for name in points if name in values}, {}

    def get_point(self, device, point):
        return self.scrape_all(device).get(point, 0)

    def set_point(self, device, point, value):
        self.ours[point] = value

    def revert_point(self, device, point):
        self.ours.pop(point, None)


def site_with(faults=None, reuse_s=2, **points):
    table = {"device": "devices/mill/hp", "points": points, "faults": faults or {}}
    return change_site(Site(), {"platform_driver": table | {"reuse_s": reuse_s}})


def plant_on(driver, modular=True, **keys):
    return PlatformDriverPlant(driver, site_with(**keys), modular)


@pytest.mark.parametrize(
    ("modular", "method"), [(False, "scrape_all"), (True, "get_multiple_points")]
)
def test_it_reads_each_device_in_one_batch_on_volttron_9_and_11(modular, method):
    driver = Driver(Power=9.5, OAT=-3, local_mode="inactive")
    points = {"electric_kw": "Power", "outdoor_c": "mill/roof/OAT", "heat_kw": ""}
    reading = plant_on(driver, modular, **points).read()
    assert [call[:2] for call in driver.calls] == [(method, "mill/hp"), (method, "mill/roof")]
    assert [reading[name] for name in ("electric_kw", "outdoor_c", "local_mode", "speed_pct")] == [
        (9.5, "good"),
        (-3, "good"),
        (0, "good"),
        (None, "bad"),
    ]
    assert "heat_kw" not in reading


def test_one_dead_device_spoils_only_its_points_and_all_dead_is_a_lost_connection():
    driver = Driver(electric_kw=9.5, OAT=-3)
    plant = plant_on(driver, outdoor_c="mill/roof/OAT")
    driver.down.add("mill/roof")
    assert (plant.read()["electric_kw"][1], plant.read()["outdoor_c"][1]) == ("good", "bad")
    driver.down.add("mill/hp")
    plant.close()
    with pytest.raises(ConnectionError, match="timed out"):
        plant.read()


def test_writes_keep_their_order_and_show_in_a_reading_that_is_reused():
    driver = Driver(remote_enable=0)
    plant = plant_on(driver)
    plant.read()
    plant.write({"speed_setpoint_pct": 35.0, "remote_enable": True})
    assert plant.read()["remote_enable"] == (1, "good")
    assert repr([call[2:] for call in driver.calls[1:]]) == repr(
        [("speed_setpoint_pct", 35), ("remote_enable", 1)]
    )


def test_nothing_is_written_if_a_point_is_unmapped():
    driver = Driver()
    with pytest.raises(ConnectionError, match=r"points\.heartbeat is empty"):
        plant_on(driver, heartbeat="").write({"speed_setpoint_pct": 35, "heartbeat": 1})
    assert not driver.calls


@pytest.mark.parametrize(
    ("told", "quality"),
    [
        *((sound, "good") for sound in (0, "inactive", "no-fault-detected", "noFaultDetected")),
        ([1, 0, 0, 0], "good"),
        *((fault, "bad") for fault in (1, "active", "open-loop", [0, 1, 0, 0], [0, 0, 0, 1])),
        (None, "uncertain"),
    ],
)
def test_a_sensor_is_only_as_good_as_its_fault_point_says(told, quality):
    driver = Driver(tank_1_c=33.0, tank_2_c=33.0, Fault=told)
    reading = plant_on(driver, faults={"tank_1_c": "Fault"}).read()
    assert (reading["tank_1_c"][1], reading["tank_2_c"][1]) == (quality, "good")


def test_on_bacnet_our_slots_are_emptied_once_and_remote_enable_first():
    driver = Driver("bacnet")
    plant = plant_on(driver)
    plant.write(TAKE)
    for _ in range(2):
        plant.relinquish(WRITTEN_POINTS)
    reverted = [call[2] for call in driver.calls if call[0] == "revert_point"]
    assert (reverted, driver.ours) == (["remote_enable", "heartbeat", "speed_setpoint_pct"], {})


@pytest.mark.parametrize("driver", [Driver("modbus"), Driver("bacnet", remote_enable=1)])
def test_nothing_is_reverted_where_that_could_set_remote_enable(driver):
    plant = plant_on(driver)
    plant.write(TAKE)
    plant.write({"remote_enable": False})
    plant.relinquish(WRITTEN_POINTS)
    assert driver.ours == TAKE | {"remote_enable": 0}


def test_a_set_point_that_a_higher_priority_hides_counts_as_refused_while_that_lasts():
    driver = Driver("bacnet")
    plant = plant_on(driver, reuse_s=0)
    plant.write(TAKE)
    driver.higher["speed_setpoint_pct"] = 50
    plant.read()
    for _ in range(2):
        with pytest.raises(ConnectionError, match="stays at 50, since a higher BACnet priority"):
            plant.write({"speed_setpoint_pct": 36})
    driver.higher.clear()
    plant.write({"speed_setpoint_pct": 36})


def findings_on(driver, subject, **keys):
    driver.values = dict.fromkeys(point_names(6), 1)
    found = DeviceCheck(site_with(**keys), driver, driver.call)
    return [f for f in found.findings(["platform.driver"]) if f.subject == subject]


REQUIRED = {"reservation_required_for_write": True}
RESERVED = base64.b64encode(pickle.dumps({"task": {"devices/mill/hp": []}})).decode()


@pytest.mark.parametrize(
    ("entries", "level", "words"),
    [
        ({}, "ok", "None"),
        ({"devices/mill/hp": REQUIRED}, "FAIL", "wants a reservation"),
        ({"devices/mill": REQUIRED}, "FAIL", "wants a reservation"),
        ({"hp.csv": [{"volttron_point_name": "heartbeat"} | REQUIRED]}, "FAIL", "a reservation"),
        ({"config": {"allow_no_lock_write": False}}, "warn", "other devices only"),
        ({"_reservation_state": RESERVED}, "warn", "has reserved mill/hp"),
    ],
)
def test_doctor_finds_reservations_that_would_refuse_our_writes(entries, level, words):
    driver = Driver()
    driver.store |= entries
    (found,) = findings_on(driver, "reservations")
    assert found.level == level and words in found.text


def test_doctor_finds_an_override_a_second_heartbeat_and_unwatched_sensors():
    driver = Driver("bacnet")
    driver.overridden, driver.device["heart_beat_point"] = ["devices/mill/hp"], "heartbeat"
    assert "set_override_off" in findings_on(driver, "reservations")[0].text
    assert "heart_beat_point" in findings_on(driver, "heartbeat")[-1].text
    misspelt, unwatched = findings_on(driver, "fault points", faults={"tank_1_c": "Misspelt"})
    assert (misspelt.level, unwatched.level) == ("FAIL", "warn")
    assert "tank_2_c" in unwatched.text and "tank_1_c" not in unwatched.text


@pytest.mark.parametrize(
    ("ours", "filled", "has_echo", "level"),
    [
        (8, [10], True, "ok"),
        (16, [16], True, "ok"),
        (16, [10], True, "FAIL"),
        (8, [10], False, "FAIL"),
        (10, [10], False, "warn"),
        (12, None, True, "warn"),
    ],
)
def test_doctor_tells_whether_our_priority_and_the_plcs_go_together(ours, filled, has_echo, level):
    assert judge_priority("remote_enable", ours, filled, has_echo).level == level

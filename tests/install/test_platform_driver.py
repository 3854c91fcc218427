import pytest

from heatflex.site import Site, change_site
from heatflex_agents.links.platform_driver import PlatformDriverPlant
from heatflex_agents.runtime.bus import CallError


class Driver:
    def __init__(self, prefix="", **values):
        self.prefix, self.values, self.calls, self.down = prefix, values, [], set()

    def call(self, peer, method, device, points, *value, timeout_s):
        self.calls.append((method, device, points, *value))
        if device in self.down:
            raise CallError("timed out")
        known = [point for point in points if point in self.values]
        return {f"{self.prefix}{device}/{point}": self.values[point] for point in known}, {}


def plant_on(driver, **points):
    table = {"device": "devices/mill/hp", "points": points, "reuse_s": 2}
    return PlatformDriverPlant(driver, change_site(Site(), {"platform_driver": table}))


@pytest.mark.parametrize("prefix", ["", "devices/"])
def test_it_reads_the_answers_of_volttron_9_and_11(prefix):
    driver = Driver(prefix, Power=9.5, OAT=-3, local_mode="inactive")
    reading = plant_on(driver, electric_kw="Power", outdoor_c="mill/roof/OAT", heat_kw="").read()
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

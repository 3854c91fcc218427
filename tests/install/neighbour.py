"""A foreign agent. It stands in for the platform driver, and makes calls when asked to."""

import time

import gevent

from heatflex_agents.runtime.volttron_api import Agent, vip_main

READINGS = {"electric_kw": 0, "speed_pct": 0, "heat_kw": 0, "demand_kw": 20, "outdoor_c": 3}
SWITCHES = ("speed_setpoint_pct", "heartbeat", "remote_enable", "remote_active", "local_mode")


class Neighbour(Agent):
    def __init__(self, config_path=None, **options):
        super().__init__(**options)
        tank = {f"tank_{number}_c": 31.0 for number in range(1, 7)}
        self.points = READINGS | tank | dict.fromkeys((*SWITCHES, "command_pct"), 0)
        for method in (self.get_multiple_points, self.set_point, self.attempt, self.poll):
            self.vip.rpc.export(method, method.__name__)

    def get_multiple_points(self, path, names):
        return {f"{path}/{name}": self.points[name] for name in names if name in self.points}, {}

    def set_point(self, path, name, value):
        self.points[name] = value
        self.points["remote_active"] = self.points["remote_enable"]

    def attempt(self, peer, method, *arguments):
        try:
            return ["done", self.vip.rpc.call(peer, method, *arguments).get(timeout=30)]
        except Exception as error:
            return ["refused", str(error)]

    def poll(self, peer, method, callers, duration_s):
        """Call without a pause, several at a time. The result is the number of answers."""
        end_s, answers = time.monotonic() + duration_s, []

        def keep_calling():
            while time.monotonic() < end_s:
                answers.append(self.attempt(peer, method)[0])

        gevent.joinall([gevent.spawn(keep_calling) for _ in range(callers)])
        return answers.count("done")


def main():
    vip_main(Neighbour)

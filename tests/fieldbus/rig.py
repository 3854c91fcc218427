"""The agents on a real VOLTTRON, through its own platform driver, against the served twin.

`python -m tests.fieldbus.rig OUT SECONDS CASE...` tracks for that many plant seconds in each case,
and writes OUT/cases.json. Tracking runs at five times real speed, which makes every delay of the
bus five times as long for the plant. The tracker is killed at real speed.
"""

import asyncio
import json
import os
import socket
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil

from benchmarks.rig import Rig
from heatflex.intervals import INTERVAL_S
from heatflex.market.score import hourly_scores, overall_score
from heatflex.simulation.servers.bacnet import PLC_PRIORITY, BacnetServer
from heatflex.simulation.servers.client_files import (
    REGISTRY_NAME,
    WRITE_PRIORITY,
    driver_files,
    site_tables,
)
from heatflex.simulation.servers.modbus import ModbusServer
from heatflex.site import change_site, load_site
from heatflex.site.connections import WRITTEN_POINTS
from heatflex.site.template import commented_site
from heatflex_agents.runtime.topics import Award
from tests.fieldbus import platform_driver

PRIORITIES = {"modbus": None, "bacnet-above": 8, "bacnet-below": 16}
SPEED = 5
PATIENCE_S = 120
SENSORS = 6


class FieldbusRig(Rig):
    def __init__(self, cases, tracking_s, out):
        super().__init__(load_site(), 6, 30, out)
        self._cases, self._tracking_s, self._record = cases, tracking_s, {}
        self._awarded_kw = {}
        self.listeners["award"].append(self._note_award)

    async def script(self):
        self.plc = self.paced.twin.plc
        self.modbus, self.bacnet = ModbusServer(self.paced.twin), BacnetServer(self.paced.twin)
        await self.modbus.start()
        await self.bacnet.start()
        showing = asyncio.ensure_future(self._show())
        installing = asyncio.ensure_future(
            asyncio.to_thread(platform_driver.install, self._sandbox, self._driver_configs())
        )
        await self.until(self._has_reserve, PATIENCE_S)
        await self.change_clock(1)
        await installing
        try:
            for case in self._cases:
                self._record[case] = record = {}
                await self._play(case, record)
                print(case, json.dumps(record), flush=True)
        finally:
            (self._order.out / "cases.json").write_text(json.dumps(self._record, indent=1))
            showing.cancel()
            await self.modbus.stop()
            await self.bacnet.stop()

    async def _play(self, case, record):
        # A PLC that keeps its safe values in the shared points, at its own priority.
        held = ("speed_setpoint_pct", "remote_enable") if PRIORITIES[case] else ()
        site_file = self._site_file(case)
        await self._heatflex("mode", "shadow")
        await self._heatflex("apply", "--candidate", site_file, "--force")
        for name in held:
            self.bacnet.command(name, 0)
        await self._heatflex("mode", "active")
        record["doctor"] = json.loads(await self._heatflex("doctor", "--json", codes=(0, 1)))
        if held and PRIORITIES[case] > PLC_PRIORITY:
            await self.until(lambda: "priority" in self._problems_of_driver(), PATIENCE_S)
            record["while_hidden"] = [self.plc.remote_active, self._problems_of_driver()]
            for name in held:
                self.bacnet.command(name, None)
        record["took_control"] = await self.until(self._has_reserve, PATIENCE_S)
        record["slots_in_control"] = self._slots()
        record["udp_hosts"] = self._udp_hosts()
        record["score"] = await self._track()
        record["thermostat_s"] = await self._kill_tracker()
        await self.until(lambda: PRIORITIES[case] not in self._slots()["speed_setpoint_pct"], 5)
        record["slots_handed_back"] = self._slots()
        record["load"] = round(os.getloadavg()[0], 1)
        for name in held:
            self.bacnet.command(name, None)

    async def _track(self):
        """Against the award, withdrawn or not, and from the plant's own meter."""
        first_s = (await self.change_clock(SPEED)).steady_s
        await self.until(lambda: self.clock.now_s() > first_s + self._tracking_s, float("inf"))
        trace = self.paced.trace()
        await self.change_clock(1)
        trace = trace[trace.time_s >= first_s]
        starts_s = trace.time_s // INTERVAL_S * INTERVAL_S
        awarded_kw = starts_s.map(self._awarded_kw).fillna(0.0)
        columns = (trace.signal, trace.base_kw, awarded_kw, trace.electric_kw)
        return overall_score(hourly_scores(first_s, *(column.to_numpy() for column in columns)))

    async def _kill_tracker(self):
        """Its watcher is held up meanwhile, or a successor might come before the thermostat."""
        assert await self.until(lambda: self.plc.remote_active, PATIENCE_S)
        others = [self.agent(role) for role in self._pids if role not in ("driver", "tracker")]
        for agent in others:
            agent.suspend()
        self.agent("tracker").kill()
        killed_s = time.monotonic()
        has_it = await self.until(lambda: not self.plc.remote_active, 20)
        for agent in others:
            agent.resume()
        return round(time.monotonic() - killed_s, 1) if has_it else None

    def _has_reserve(self):
        tracking = self.latest.get("tracking", {})
        return self.plc.remote_active and tracking.get("in_control") and tracking["reserve_kw"] > 0

    def _problems_of_driver(self):
        return " ".join(self.latest["health/driver"]["problems"].values())

    def _note_award(self, _, body):
        award = Award.model_validate(body)
        for number, reserve_kw in enumerate(award.reserve_kw):
            self._awarded_kw[award.start.timestamp() + number * INTERVAL_S] = reserve_kw

    def _slots(self):
        arrays = {name: self.bacnet.objects[name].priorityArray for name in WRITTEN_POINTS}
        return {
            name: [slot + 1 for slot in range(16) if array[slot].null is None]
            for name, array in arrays.items()
        }

    def _udp_hosts(self):
        hosts = set()
        for process in self.platform().children(recursive=True):
            with suppress(psutil.NoSuchProcess):
                hosts |= {bound.laddr.ip for bound in process.net_connections("udp")}
        return sorted(hosts)

    async def _show(self):
        while True:
            await self.bacnet.show()
            await asyncio.sleep(0.1)

    def _driver_configs(self):
        configs, proxy_port = {}, _free_proxy_port()
        for case in self._cases:
            server = self.bacnet if PRIORITIES[case] else self.modbus
            files = driver_files(case.partition("-")[0], SENSORS, server.port)
            registry, device = files[REGISTRY_NAME], json.loads(files["device.json"])
            if PRIORITIES[case]:
                registry = registry.replace(f",{WRITE_PRIORITY}\n", f",{PRIORITIES[case]}\n")
                device["driver_config"]["bacnet_port"] = proxy_port
            configs[f"{case}.csv"] = registry
            device["registry_config"] = f"config://{case}.csv"
            configs[f"devices/{case}/heatpump"] = json.dumps(device)
        return configs

    def _site_file(self, case):
        table = site_tables(case.partition("-")[0], SENSORS, 0)["platform_driver"]
        table |= {"device": f"{case}/heatpump", "reuse_s": 1 / SPEED}
        path = self._order.out / f"{case}.toml"
        site = change_site(self._settings.site, {"platform_driver": table})
        path.write_text(commented_site(site), "utf-8")
        return path

    async def _heatflex(self, *arguments, codes=(0,)):
        command = await asyncio.create_subprocess_exec(
            *(sys.executable, "-m", "heatflex_cli", *arguments),
            *("--volttron-home", self._sandbox.volttron_home),
            stdout=asyncio.subprocess.PIPE,
        )
        said, _ = await command.communicate()
        assert command.returncode in codes, (arguments, said)
        return said


def _free_proxy_port():
    """The driver takes a port above 47808 for an offset, and then binds another."""
    while True:
        with socket.socket(type=socket.SOCK_DGRAM) as probe:
            probe.bind(("127.0.0.1", 0))
            if (port := probe.getsockname()[1]) < 47808:
                return port


if __name__ == "__main__":
    folder, seconds, *cases = sys.argv[1:]
    FieldbusRig(cases, float(seconds), Path(folder)).run()

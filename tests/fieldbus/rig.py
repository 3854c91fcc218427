"""The agents on a real VOLTTRON, through its own platform driver, against the served twin.

`python -m tests.fieldbus.rig OUT SECONDS CASE` tracks for that many plant seconds, and writes
OUT/record.json. Tracking runs at five times real speed, which makes every delay of the
bus five times as long for the plant. The tracker falls silent at real speed.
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
from heatflex.market.score import hourly_scores
from heatflex.safety.interlock import SET_POINT
from heatflex.simulation.servers.bacnet import PLC_PRIORITY
from heatflex.simulation.servers.client_files import (
    REGISTRY_NAME,
    STORE_ENTRIES,
    WRITE_PRIORITY,
    driver_files,
    site_tables,
)
from heatflex.simulation.servers.real_time import server_class
from heatflex.site import change_site, load_site
from heatflex.site.connections import WRITTEN_POINTS
from heatflex_agents.rehearsal.run import first_of
from heatflex_agents.runtime.topics import Award
from heatflex_twin.physics.plant import TICK_S
from tests.fieldbus import platform_driver

PRIORITIES = {"modbus": None, "bacnet-above": 8, "bacnet-below": 16}
START_SPEED = 30
SPEED = 5
PATIENCE_S = 120
SENSORS = 6
NOT_THE_PLANT = ("platform", "agents", "site file", "broker")


class FieldbusRig(Rig):
    def __init__(self, case, tracking_s, out):
        super().__init__(load_site(), 6, START_SPEED, out)
        self._protocol, self._priority = case.partition("-")[0], PRIORITIES[case]
        self._tracking_s, self._record, self._awarded_kw = tracking_s, {}, {}
        self._platform_waits = asyncio.Event()
        self.listeners["award"].append(self._note_award)
        self.listeners["step"].append(
            lambda _, step: step.startswith("Compiling") and self._platform_waits.set()
        )

    async def script(self):
        self._note("took_control", await self.until(self._has_reserve, PATIENCE_S))
        self._note("slots_in_control", self._slots())
        self._note("udp_hosts", self._udp_hosts())
        self._note("score", await self._track())
        self._note("thermostat_s", await self._silence_tracker())
        self._note("load", round(os.getloadavg()[0], 1))
        if self._priority and self._priority > PLC_PRIORITY:
            await self.until(lambda: self.plc.remote_active, PATIENCE_S)
            # No set point of ours: a 0 would hide nothing while the plan has the compressor off.
            self.server.command(SET_POINT, 1)
            await self.until(lambda: "priority" in self._problems_of_driver(), PATIENCE_S)
            self._note("while_hidden", [self.plc.remote_active, self._problems_of_driver()])
        self._note("doctor", await self._doctor())

    async def _host(self):
        """The agents reach the plant through the platform driver alone."""
        table = site_tables(self._protocol, SENSORS, 0)["platform_driver"]
        changes = {"platform_driver": table | {"reuse_s": 1 / SPEED}}
        site = change_site(self._settings.site, changes)
        self._settings = self._settings.model_copy(update={"site": site})
        (self._sandbox.inputs / "settings.json").write_text(self._settings.model_dump_json())
        await super()._host()

    async def _direct(self, paced):
        await paced.server.stop()
        self.plc, self.server = paced.twin.plc, server_class(self._protocol)(paced.twin, 0)
        await self.server.start()
        if self._priority and self._priority < PLC_PRIORITY:
            self._fill_plcs_slots(SET_POINT, "remote_enable")
        try:
            await self._platform_waits.wait()
            await asyncio.to_thread(platform_driver.install, self._sandbox, self._driver_configs())
            await first_of(super()._direct(paced), self._show())
        finally:
            await self.server.stop()

    def _note(self, what, value):
        self._record[what] = value
        print(time.strftime("%X"), what, json.dumps(value), flush=True)
        (self._order.out / "record.json").write_text(json.dumps(self._record, indent=1))

    def _fill_plcs_slots(self, *names):
        """As a PLC does that keeps safe values in our points, at its own priority."""
        for name in names:
            self.server.command(name, 0)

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
        (hour,) = hourly_scores(first_s, *(column.to_numpy() for column in columns))
        return hour._asdict()

    async def _silence_tracker(self):
        """It is frozen first: a killed one may have a successor before the thermostat is due."""
        await asyncio.sleep(5)  # The last set points from the faster clock are already old.
        assert await self.until(lambda: self.plc.remote_active, PATIENCE_S)
        tracker = self.agent("tracker")
        tracker.suspend()
        silent_s = time.monotonic()
        has_it = await self.until(lambda: not self.plc.remote_active, 20)
        taken_s = round(time.monotonic() - silent_s, 1)
        await self.until(lambda: self._priority not in self._slots().get(SET_POINT, ()), 5)
        self._note("slots_handed_back", self._slots())
        with suppress(psutil.NoSuchProcess):
            tracker.kill()
        return taken_s if has_it else None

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
        objects = self.server.objects if self._priority else {}
        arrays = {name: objects[name].priorityArray for name in WRITTEN_POINTS if name in objects}
        return {
            name: [slot + 1 for slot in range(16) if array[slot].null is None]
            for name, array in arrays.items()
        }

    def _udp_hosts(self):
        hosts = set()
        for process in self.platform().children(recursive=True):
            with suppress(psutil.NoSuchProcess):
                hosts |= {bound.laddr.ip for bound in process.connections("udp")}
        return sorted(hosts)

    async def _show(self):
        while True:
            await self.server.show()
            await asyncio.sleep(TICK_S / SPEED)

    def _driver_configs(self):
        files = driver_files(self._protocol, SENSORS, self.server.port)
        if self._priority:
            ours = f",{WRITE_PRIORITY}\n", f",{self._priority}\n"
            files[REGISTRY_NAME] = files[REGISTRY_NAME].replace(*ours)
            device = json.loads(files["device.json"])
            device["driver_config"]["bacnet_port"] = _free_proxy_port()
            files["device.json"] = json.dumps(device)
        return {STORE_ENTRIES[name]: text for name, text in files.items()}

    async def _doctor(self):
        command = await asyncio.create_subprocess_exec(
            *(sys.executable, "-m", "heatflex_cli", "doctor", "--json"),
            *("--volttron-home", self._sandbox.volttron_home),
            stdout=asyncio.subprocess.PIPE,
        )
        findings = json.loads((await command.communicate())[0])
        about_the_plant = (found for found in findings if found["subject"] not in NOT_THE_PLANT)
        return [found for found in about_the_plant if found["level"] != "ok"]


def _free_proxy_port():
    """The driver takes a port above 47808 for an offset, and then binds another."""
    while True:
        with socket.socket(type=socket.SOCK_DGRAM) as probe:
            probe.bind(("127.0.0.1", 0))
            if (port := probe.getsockname()[1]) < 47808:
                return port


if __name__ == "__main__":
    folder, seconds, case = sys.argv[1:]
    FieldbusRig(case, float(seconds), Path(folder)).run()

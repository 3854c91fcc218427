"""The faults, one after another, in one run on a real VOLTTRON.

`python -m tests.faults.drill OUT [FAULT...]` prints the reactions and writes OUT/drill.json. The
full disk is a small tmpfs, so that fault needs `unshare --mount` before the command. The plant's
own faults cut runs short, so they are played only when named.
"""

import asyncio
import json
import os
import re
import subprocess
import sys
import time
import traceback
from pathlib import Path

from benchmarks.rig import Rig
from heatflex.site import change_site
from heatflex.site.file import load_site
from tests.faults.catalogue import FAULTS, SPEED, disk_full
from tests.faults.faulty_server import FaultyServer
from tests.faults.plant_faults import LOADED_STOP, LOCKOUT, STOP, TRIP

BY_NAME = {fault.name: fault for fault in (*FAULTS, TRIP, STOP, LOADED_STOP, LOCKOUT)}
PATIENCE_S = 150
DEMAND_SCALE = 0.7
"""Below the compressor's lowest output, so that it has to start and stop."""
SET_MODE = """
import sys
from heatflex_agents.platform.vctl import as_vctl
with as_vctl() as call:
    call("heatflex.reference.driver", "set_mode", sys.argv[1])
"""


class Drill(Rig):
    overheard = ("offer",)

    def __init__(self, faults, out):
        site = change_site(load_site(), {"planner.deadline_s": 15})
        conditions = tuple(fault.condition for fault in faults if fault.condition)
        super().__init__(site, 23, SPEED, out, DEMAND_SCALE, conditions)
        self.midnight_s = self._order.inputs.day_start().timestamp()
        self.breaches, self.withdrawals = [], []
        self._faults, self._has_disk = faults, False
        self._record = {"faults": {}, "switches": [], "offers": [], "withdrawals": self.withdrawals}
        self._heard_s = {}
        self.listeners["offer"].append(lambda _, body: self._record["offers"].append(body))
        self.listeners["withdrawal"].append(lambda _, body: self.withdrawals.append(body))

    @property
    def state_folder(self):
        return self._settings.state_folder

    async def script(self):
        self.server = FaultyServer(self.paced.server)
        self._record["first_awards"] = self._awards()
        watching = asyncio.ensure_future(self._note_switches())
        for fault in self._faults:
            try:
                reaction = await self._suffer(fault)
            except Exception:  # The faults after it still deserve their turn.
                reaction = {"breaches": [traceback.format_exc()]}
            self._record["faults"][fault.name] = reaction
            print(f"{fault.name}: {json.dumps(reaction)}", flush=True)
            self._record |= {"last_awards": self._awards(), "writes": self.server.writes}
            (self._order.out / "drill.json").write_text(json.dumps(self._record, indent=1))
        watching.cancel()

    def problems(self):
        healths = (body for topic, body in self.latest.items() if topic.startswith("health/"))
        return [problem for health in healths for problem in health["problems"].values()]

    async def set_mode(self, mode):
        """As an operator does: with the identity of vctl, as the platform's user."""
        sandbox = self._sandbox
        operator = await asyncio.create_subprocess_exec(
            *(sandbox.python, "-c", SET_MODE, mode),
            env=sandbox.environment(),
            cwd=sandbox.volttron_home,
            preexec_fn=sandbox.account and sandbox.account.assume,
        )
        if await operator.wait():
            self.breaches.append("the operator could not set the mode")

    async def _suffer(self, fault):
        """Times are real seconds from the fault's start; `gone_s` is when we took it away.

        `plant_s` has the same in the plant's seconds.
        """
        if fault.prepare:
            await fault.prepare(self)
        if fault.speed != self.clock.speed:
            await self.change_clock(fault.speed)
        if fault.at_s is not None:
            await self.until(lambda: self.clock.now_s() >= self.midnight_s + fault.at_s, 600)
        plant, plc = self.paced.twin.plant, self.paced.server.plc
        if not fault.condition:  # Else it has just begun.
            await self.until(lambda: plc.remote_active, PATIENCE_S)
        before, pids, began_s = plant.truth(), dict(self._pids), time.monotonic()
        seen = dict.fromkeys(("named_s", "withdrawn_s", "thermostat_s", "gone_s", "back_s"))
        onset_s, withdrawn, plant_s = plant.time_s, len(self.withdrawals), {}
        self.breaches = []

        def note(what):
            seen[what] = seen[what] or round(time.monotonic() - began_s, 2) or 0.01
            plant_s.setdefault(what, round(self.clock.steady_s() - onset_s))

        def has_shown():
            if len(self.withdrawals) > withdrawn:
                note("withdrawn_s")
            if self._is_named(fault):
                note("named_s")
            if not plc.remote_active:
                note("thermostat_s")
            is_named = seen["named_s"] or not fault.cause
            return is_named and (seen["thermostat_s"] or not fault.hands_back)

        async with fault.happen(self):
            await self.until(has_shown, PATIENCE_S)
        note("gone_s")
        gone_s = time.monotonic()
        replaced_s = {}

        def is_back():
            has_shown()
            for role in fault.restarts:
                if self._pids.get(role) not in (None, pids[role]):
                    replaced_s.setdefault(role, time.monotonic())
            since_s = max([gone_s, *replaced_s.values()])
            awaited = ["tracking", *(f"health/{role}" for role in fault.restarts)]
            tracking = self.latest["tracking"]
            return (
                len(replaced_s) == len(fault.restarts)
                and all(self._heard_s[topic] > since_s for topic in awaited)
                and plc.remote_active
                and tracking["in_control"]
                and tracking["signal"] is not None
            )

        if await self.until(is_back, PATIENCE_S):
            note("back_s")
        if not await self.until(lambda: not self._is_named(fault), PATIENCE_S):
            self.breaches.append("health still names the fault")
        after = plant.truth()
        served, demand = (
            getattr(after, name) - getattr(before, name) for name in ("served_kwh", "demand_kwh")
        )
        return seen | {
            "plant_s": plant_s,
            "served_share": round(served / demand, 4) if demand else 1.0,
            "breaches": self.breaches,
            "problems_after": self.problems(),
            "load": round(os.getloadavg()[0], 1),
        }

    def _is_named(self, fault):
        return fault.cause and any(re.search(fault.cause, text) for text in self.problems())

    def _awards(self):
        return json.loads((self.state_folder / "tso.copy.json").read_text())["state"]["awards"]

    async def _note_switches(self):
        plant, running = self.paced.twin.plant, False
        while True:
            if running != plant.truth().running:
                running = not running
                self._record["switches"].append([plant.time_s, running])
            await asyncio.sleep(0.02)

    def _take(self, kind, body):
        self._heard_s[kind] = time.monotonic()
        super()._take(kind, body)

    def _take_platform_end(self, exit_code):
        """It is started again, however it ended."""

    async def _direct(self, paced):
        if any(fault.happen is disk_full for fault in self._faults):
            self._mount_disk()
        await super()._direct(paced)

    def _mount_disk(self):
        spaces = {Path(f"/proc/{pid}/ns/mnt").readlink() for pid in ("self", os.getppid())}
        assert len(spaces) == 2, "run this under `unshare --mount`, which keeps its disk private"
        self.state_folder.mkdir(parents=True)
        self.state_folder.parent.chmod(0o777)
        mount = ["mount", "-t", "tmpfs", "-o", "size=3m,mode=777", "tmpfs", self.state_folder]
        subprocess.run(mount, check=True)
        self._has_disk = True

    def _end_platform(self):
        if self._has_disk:
            self._has_disk = False
            subprocess.run(["umount", "--lazy", self.state_folder], check=False)
        super()._end_platform()


if __name__ == "__main__":
    folder, *names = sys.argv[1:]
    Drill([BY_NAME[name] for name in names] or FAULTS, Path(folder)).run()

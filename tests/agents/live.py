"""Watching and disturbing a real `heatflex up` from outside, as a user's tools would."""

import asyncio
import json
import os
import subprocess
import sys
import time
from contextlib import suppress

import psutil
from asyncua import Client

START_TIMEOUT_S = 400


def wait_for(condition, timeout_s, what):
    deadline_s = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline_s, f"waited {timeout_s} s in vain for {what}"
        time.sleep(0.1)
    return value


def is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


class Up:
    def __init__(self, out, *arguments, python=sys.executable, **environment):
        self.out = out
        self.seen = set()
        out.mkdir(parents=True)
        with (out / "console.txt").open("w") as console:
            self.process = subprocess.Popen(
                [python, "-m", "heatflex_cli", "up", "--out", out, *map(str, arguments)],
                env={**os.environ, **environment},
                stdout=console,
                stderr=subprocess.STDOUT,
            )

    def __enter__(self):
        return self

    def __exit__(self, *failure):
        self.process.kill()
        self.process.wait()

    @property
    def console(self):
        return (self.out / "console.txt").read_text()

    @property
    def endpoints(self):
        return json.loads((self.out / "endpoints.json").read_text())

    def wait_until_running(self):
        def running():
            assert self.process.poll() is None, self.console
            return (self.out / "endpoints.json").exists()

        wait_for(running, START_TIMEOUT_S, "endpoints.json")
        self.note_processes()

    def note_processes(self):
        with suppress(psutil.NoSuchProcess):
            self.seen.update(psutil.Process(self.process.pid).children(recursive=True))

    def survivors(self):
        return [process for process in self.seen if is_alive(process)]

    def agent(self, role):
        return psutil.Process(self.endpoints["pids"][role])

    def read(self, point):
        """The node's DataValue, whose source time is plant time."""

        async def ask(endpoints):
            async with Client(endpoints["opcua_url"], timeout=20) as client:
                return await client.get_node(endpoints["points"][point]).read_data_value()

        return asyncio.run(ask(self.endpoints))

    def wait_for_point(self, point, value):
        wait_for(lambda: self.read(point).Value.Value == value, 60, f"{point} = {value}")

    def sleep_until(self, moment, speed):
        while (left := moment - self.read("electric_kw").SourceTimestamp).total_seconds() > 0:
            time.sleep(left.total_seconds() / speed + 0.05)

    def vctl(self, *arguments):
        """Run vctl as the platform's user."""
        from heatflex_agents.runtime.privileges import CAP_DAC_READ_SEARCH, Account

        endpoints = self.endpoints
        owner = os.stat(home := endpoints["volttron_home"])  # noqa: PTH116
        account = Account(owner.st_uid, owner.st_gid, CAP_DAC_READ_SEARCH)
        return subprocess.run(
            [endpoints["vctl"], *arguments],
            env={"VOLTTRON_HOME": home, "HOME": home},
            cwd=home,
            preexec_fn=account.assume if os.geteuid() == 0 else None,
            capture_output=True,
            text=True,
            check=True,
        ).stdout

"""A VOLTTRON 11 that was there before heatflex, with a foreign agent in a package of its own."""

import asyncio
import json
import subprocess
import sys
import threading
import time
import zipfile
from contextlib import contextmanager
from pathlib import Path

from heatflex.simulation.plant_with_plc import PlantWithPlc
from heatflex.simulation.servers.opcua import TwinServer
from heatflex.site import Site
from heatflex_agents.platform.home import Home
from heatflex_agents.rehearsal.sandbox import Sandbox
from heatflex_twin.physics.plant import TICK_S
from tests.agents.live import wait_for

NEIGHBOUR = "acme.driver"
# As `vctl install --enable --start`, which gives up after 20 s on a busy machine.
_INSTALL = """
import os, pathlib, sys
from heatflex_agents.runtime.volttron_api import control_connection, send_wheel
connection = control_connection()
uuid = send_wheel(connection, pathlib.Path(sys.argv[1]), sys.argv[2])
connection.call("prioritize_agent", uuid)
connection.call("start_agent", uuid)
os._exit(0)
"""
_CALLS = """
import json, os, sys
from heatflex_agents.platform.vctl import as_vctl
with as_vctl() as vctl:
    print(json.dumps([vctl(*call) for call in json.loads(sys.argv[1])]), flush=True)
os._exit(0)
"""


class Existing:
    """It borrows the throw-away environment of `up`, and the reaper that ends all it started."""

    def __init__(self):
        self.sandbox = Sandbox()
        self.home = self.sandbox.volttron_home
        self.packages = None
        self._reaper = None

    def __enter__(self):
        self.sandbox.build()
        self.packages = next(self.sandbox.python.parents[1].glob("lib/*/site-packages"))
        wheel = _neighbours_wheel(self.sandbox.inputs)
        self.sandbox.hand_over()
        self.sandbox.add_compiled_code()
        try:
            self.start()
            self.python("-c", _INSTALL, wheel, NEIGHBOUR)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *failure):
        self.kill()
        self.sandbox.remove()

    def start(self):
        sandbox = self.sandbox
        (self.home / "VOLTTRON_PID").unlink(missing_ok=True)
        reaper = [sys.executable, "-m", "heatflex_agents.rehearsal.reaper", sandbox.root / "none"]
        reaper += [json.dumps(sandbox.account), json.dumps(sandbox.environment())]
        with (sandbox.root / "volttron.log").open("a") as log:
            command = [*reaper, sandbox.python, "-m", "volttron.server"]
            self._reaper = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=log, stderr=log)
        wait_for(lambda: (self.home / "VOLTTRON_PID").exists(), 300, "the platform")

    def kill(self):
        self._reaper.stdin.close()
        self._reaper.wait()

    def python(self, *arguments):
        platform = Home(self.home).running()
        done = subprocess.run(
            [platform.python, *arguments],
            env=platform.environment,
            cwd=self.sandbox.inputs,
            capture_output=True,
            text=True,
            **platform.as_user,
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    def calls(self, *calls):
        return json.loads(self.python("-c", _CALLS, json.dumps(calls)).splitlines()[-1])

    def footprint(self):
        """All that an install touches, but for compiled code and what the agents write."""
        files = [*self.home.glob("agents/*/[A-Z]*"), *self.home.glob("configuration_store/*")]
        files += [*self.home.glob("credentials_store/*"), *self.home.glob("wheelhouse/*")]
        files += [self.home / "pyproject.toml"]
        files += self.packages.glob("*.dist-info/RECORD")
        # The platform shuffles its lists at each start.
        rights = sorted((self.home / "authz.json").read_text().replace(",", "").split())
        return {str(file): file.read_bytes() for file in files} | {"authz.json": rights}


def _neighbours_wheel(folder):
    info = "acme_driver-1.0.dist-info"
    files = {
        "acme_driver.py": Path(__file__).with_name("neighbour.py").read_text(),
        f"{info}/METADATA": "Metadata-Version: 2.1\nName: acme-driver\nVersion: 1.0\n",
        f"{info}/WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
        f"{info}/entry_points.txt": "[console_scripts]\nacme-driver = acme_driver:main\n",
    }
    files[f"{info}/RECORD"] = "".join(f"{name},,\n" for name in [*files, f"{info}/RECORD"])
    path = folder / "acme_driver-1.0-py3-none-any.whl"
    with zipfile.ZipFile(path, "w") as wheel:
        for name, text in files.items():
            wheel.writestr(name, text)
    return path


@contextmanager
def served(build):
    """Run `await build()`, an object with `stop` and perhaps `play`, in a thread of its own."""
    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever, daemon=True)
    thread.start()
    server = asyncio.run_coroutine_threadsafe(build(), loop).result()
    try:
        yield server
    finally:
        asyncio.run_coroutine_threadsafe(server.stop(), loop).result()
        loop.call_soon_threadsafe(loop.stop)
        thread.join()


class LiveTwin(TwinServer):
    """The twin's server at real speed."""

    @classmethod
    async def build(cls):
        server = cls(PlantWithPlc(Site(), time_s=time.time()))
        server.twin.tick(15.0, 3.0)
        await server.start()
        server.playing = asyncio.ensure_future(server.play())
        return server

    async def play(self):
        while True:
            await asyncio.sleep(TICK_S)
            self.twin.tick(15.0, 3.0, max(1, int((time.time() - self.twin.time_s) / TICK_S)))
            await self.show()

    async def stop(self):
        self.playing.cancel()
        await super().stop()

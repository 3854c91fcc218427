"""Puts VOLTTRON 11's own platform driver on a sandbox's running platform."""

import json
import subprocess
import zipfile

IDENTITY = "platform.driver"
_AS_VCTL = """
import json, os, pathlib, sys
import gevent
from heatflex_agents.runtime.volttron_api import CONFIGURATION_STORE, control_connection, send_wheel
identity, wheel, configs = json.loads(sys.argv[1])
connection = control_connection()
call = connection.server.vip.rpc.call
for name, text in configs.items():
    kind = "csv" if name.endswith(".csv") else "json"
    call(CONFIGURATION_STORE, "set_config", identity, name, text, config_type=kind).get(60)
connection.call("start_agent", send_wheel(connection, pathlib.Path(wheel), identity))
device = next(name for name in configs if name.startswith("devices/"))
while True:  # Until its proxy runs.
    answer = call(identity, "get_point", device, "tank_1_c")
    answer.wait(2)
    if answer.successful():
        os._exit(0)
    gevent.sleep(1)
"""


def install(sandbox, configs):
    """`configs` is the text of each entry of its config store.

    Its own wheel would send VOLTTRON to a package index, so a bare one names its entry point.
    """
    info, wheel = "bare_driver-1.0.dist-info", sandbox.root / "bare_driver-1.0-py3-none-any.whl"
    files = {
        "bare_driver.py": "from platform_driver.agent import main\n",
        f"{info}/METADATA": "Metadata-Version: 2.1\nName: bare-driver\nVersion: 1.0\n",
        f"{info}/WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
        f"{info}/entry_points.txt": "[console_scripts]\nbare-driver = bare_driver:main\n",
    }
    files[f"{info}/RECORD"] = "".join(f"{name},,\n" for name in [*files, f"{info}/RECORD"])
    with zipfile.ZipFile(wheel, "w") as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    wheel.chmod(0o644)
    subprocess.run(
        [sandbox.python, "-c", _AS_VCTL, json.dumps([IDENTITY, str(wheel), configs])],
        env=sandbox.environment(),
        cwd=sandbox.volttron_home,
        preexec_fn=sandbox.account and sandbox.account.assume,
        check=True,
        timeout=200,
    )

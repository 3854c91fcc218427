"""A site that heatflex 0.1 runs on a real VOLTTRON is upgraded, as docs/upgrading.md says."""

import json
import os
import subprocess
import time
from datetime import datetime, timedelta, timezone

import pytest

from heatflex.connectors.mqtt_messages import WireWithdrawal
from heatflex_agents.runtime.version import HEATFLEX_VERSION
from tests.agents.live import wait_for
from tests.install.existing import Existing
from tests.mqtt.aggregator import Aggregator
from tests.mqtt.broker import Broker, operator_rules, site_rules
from tests.release.released import copy_today, released_plc, unpack_release
from tests.release.stored import lost

pytestmark = [pytest.mark.live, pytest.mark.timeout(1200)]
# A real auction takes a day, so the released code is made to store an award.
_AWARD = """
import pathlib, sys
from heatflex.safety.store import StateFile
from heatflex_agents.topics import Award
from heatflex_agents.tso import TsoState
award = Award(start=sys.argv[2], reserve_kw=[2.0] * 96, binding=True)
StateFile(pathlib.Path(sys.argv[1]), TsoState).save(TsoState(awards=[award]))
"""


class Owner:
    """Uses the pip and the heatflex of the platform's own Python."""

    def __init__(self, platform):
        self._platform, self._python = platform, platform.sandbox.python
        self.state = platform.home / "heatflex/mill"

    def pip_install(self, source):
        offline = ["--no-deps", "--no-index", "--no-build-isolation", "--quiet"]
        self._run(self._python, "-m", "pip", "install", *offline, source)

    def heatflex(self, *arguments):
        command = self._python.with_name("heatflex")
        return self._run(command, *arguments, "--volttron-home", self._platform.home)

    def status(self):
        return json.loads(self.heatflex("status", "--json"))

    def offers(self):
        """By start. The bidder's own awaits an award if it was made just before a closing time."""
        state = json.loads((self.state / "tso.json").read_text())["state"]
        sent = [tender["offer"] for tender in state["tenders"] if tender["sent"]]
        return {offer["start"]: offer for offer in (*state["awards"], *sent)}

    def predicted_cop(self):
        call = ["heatflex.mill.twin", "predict", datetime.now(timezone.utc).isoformat()]
        return wait_for(lambda: self._platform.calls(call)[0], 60, "the twin")["cop"]

    def _run(self, *command):
        done = subprocess.run(command, cwd="/", capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout


def write_site(platform, plc, broker):
    folder = platform.sandbox.inputs
    for name in ("mill.password", "broker.pem"):
        (folder / name).touch(0o600)
        (folder / name).write_bytes((broker.folder / name).read_bytes())
        os.chown(folder / name, folder.stat().st_uid, folder.stat().st_gid)
    (folder / "twin.json").write_text('{"format_version": 1, "cop": 2.9}')
    (folder / "site.toml").write_text(
        f'id = "mill"\n[opcua]\nurl = "{plc.url}"\n[mqtt]\nurl = "mqtts://127.0.0.1:{broker.port}"\n'
        f'password_file = "{folder}/mill.password"\nca_file = "{folder}/broker.pem"\n'
    )
    return folder / "site.toml", folder / "twin.json"


def test_an_active_site_keeps_mode_offers_and_calibration_and_controls_its_old_plc(tmp_path):
    release = unpack_release(tmp_path / "release")
    logins = {"mill": site_rules("mill"), "operator": operator_rules()}
    midnight = datetime.now(timezone.utc).replace(hour=0, minute=0, second=0, microsecond=0)
    sold_from = midnight + timedelta(days=2)
    with (
        released_plc(release) as plc,
        Broker(tmp_path / "broker", logins) as broker,
        Aggregator(broker) as operator,
        Existing() as platform,
    ):
        owner = Owner(platform)
        owner.pip_install(release)
        site_file, twin_file = write_site(platform, plc, broker)
        platform.python("-c", _AWARD, owner.state / "tso.json", sold_from.isoformat())
        owner.heatflex("install", "--site", site_file, "--twin", twin_file)
        owner.heatflex("mode", "active")
        wait_for(lambda: plc.remote_active, 300, "version 0.1 to take the plant")
        wait_for(lambda: len(owner.offers()) > 1, 300, "its own first offer")
        offers, cop = owner.offers(), owner.predicted_cop()
        assert cop < 3.2

        owner.pip_install(copy_today(tmp_path / "today"))
        assert not (platform.packages / "heatflex_agents/tso.py").exists()
        old = owner.status()
        assert old["in_control"] and plc.remote_active
        assert all("runs version 0.1.0" in a["problems"][-1] for a in old["agents"].values())

        began_s = time.monotonic()
        assert "is up to date" in owner.heatflex("install", "--site", site_file)
        wait_for(lambda: owner.status()["in_control"], 300, "control after the upgrade")
        print(f"Control was back {time.monotonic() - began_s:.0f} s after `install` began.")
        for _ in range(16):  # Longer than a PLC with an echo may stay silent.
            assert plc.remote_active
            time.sleep(1)
        new = owner.status()
        assert {agent["version"] for agent in new["agents"].values()} == {HEATFLEX_VERSION}
        assert new["mode"] == "active"
        assert not lost(offers, owner.offers())
        assert owner.predicted_cop() == pytest.approx(cop, rel=0.02)
        assert not operator.heard(WireWithdrawal)
        log = (platform.sandbox.root / "volttron.log").read_text(errors="replace")
        for words in ("ImportError", "ModuleNotFound", "afresh", "anew", "unknown key"):
            assert words not in log

        owner.heatflex("uninstall")
        assert not plc.remote_active
        assert len({w.start for w in operator.heard(WireWithdrawal) if w.start >= sold_from}) == 96

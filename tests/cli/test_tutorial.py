"""docs/tutorial.md, command by command, on a real VOLTTRON."""

import json
import re
import shlex
import signal
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest

from heatflex.site import load_site
from heatflex_agents.platform.home import Home
from tests.install.existing import Existing

TUTORIAL = Path(__file__).parents[2] / "docs" / "tutorial.md"


def commands():
    blocks = re.findall(r"```sh\n(.*?)```", TUTORIAL.read_text("utf-8"), re.DOTALL)
    return [shlex.split(line) for line in "".join(blocks).replace("\\\n", "").splitlines()]


@contextmanager
def in_the_background(words):
    """`serve ... >> FILE &`, on a free port."""
    *arguments, redirection, name, ampersand = words
    assert (redirection, ampersand) == (">>", "&")
    arguments[arguments.index("--port") + 1] = "0"
    command = [sys.executable, "-m", "heatflex_cli", *arguments]
    with (
        Path(name).open("a") as file,
        subprocess.Popen(command, stdout=file, stderr=subprocess.PIPE, text=True) as server,
    ):
        try:
            serving = next(line for line in server.stderr if line.startswith("Serving opcua"))
            assert load_site(name).opcua.url.removeprefix("opc.tcp://") in serving
            yield
        finally:
            server.send_signal(signal.SIGTERM)


@pytest.mark.live
def test_the_tutorial_leads_from_a_data_sheet_to_an_applied_change(heatflex, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    said = {}
    with ExitStack() as running:
        for program, *words in commands():
            assert program == "heatflex"
            if words[0] == "serve":
                running.enter_context(in_the_background(words))
                home = running.enter_context(Existing()).home
                monkeypatch.setenv("VOLTTRON_HOME", str(home))
                continue
            outcome = heatflex(*words)
            said[words[0]] = outcome.out + outcome.err
            assert outcome.code == 0, said[words[0]]
            if words[0] == "apply":
                assert Home(home).settings("school").site.tracker.kp == 3.5
        assert not Home(home).site_ids()

    assert "up to 3 kW" in said["init"] and "shadow" in said["status"]
    assert "synthetic" in said["simulate"] and "synthetic" in said["apply"]
    assert json.loads(Path("assessment/summary.json").read_text())["cases"][0]["earnings"] > 0
    day = json.loads(Path("day/summary.json").read_text())
    assert day["unserved_share"] == 0 and day["band_violation_kh_per_day"] < 0.1
    assert day["delivered_share"] > 0.95 and day["score"] > 0.75 and day["starts_per_day"] < 17

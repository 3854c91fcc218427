"""`dashboards push` runs in a process of its own, where grafana-client may replace urllib3."""

import os
import subprocess
import sys

import pytest

from tests.dashboards.grafana import TOKEN, Grafana
from tests.telemetry.fetched import fetched, run
from tests.telemetry.servers import free_port, mock_server

CLIENT = "grafana-client==5.1.4"
INFLUX = "http://influxdb:8086"
"""Only handed to the mock; nothing connects to it."""


@pytest.fixture(scope="module")
def push():
    def install(folder):
        run(sys.executable, "-m", "pip", "install", "--target", ".", CLIENT, cwd=folder)

    folder = fetched(f"{CLIENT.replace('==', '-')}-{sys.implementation.cache_tag}", install)

    def command(url, *flags, influx=INFLUX, token=TOKEN, reader="read-secret", user=""):
        secrets = {"GRAFANA_TOKEN": token, "HEATFLEX_INFLUX_TOKEN": "write-secret"}
        secrets |= {"HEATFLEX_INFLUX_READ_TOKEN": reader, "HEATFLEX_INFLUX_READ_USER": user}
        words = ["dashboards", "push", "--grafana", f"{url}/grafana", "--influx", influx, *flags]
        done = subprocess.run(
            [sys.executable, "-m", "heatflex_cli", *words],
            env=os.environ | secrets | {"PYTHONPATH": str(folder), "no_proxy": "127.0.0.1"},
            capture_output=True,
            text=True,
            check=False,
        )
        done.outcomes = {line.split()[1]: line.split()[0] for line in done.stdout.splitlines()}
        assert "-secret" not in done.stdout + done.stderr
        return done

    return command


def changed(done):
    assert done.returncode == 0, done.stderr
    return {uid: outcome for uid, outcome in done.outcomes.items() if outcome != "unchanged"}


def test_a_second_push_writes_nothing_though_grafana_rewrote_the_first(push):
    grafana = Grafana(rewrites=True)
    with mock_server(grafana) as url:
        assert set(changed(push(url)).values()) == {"created"}
        grafana.writes.clear()
        for rule in grafana.rules.values():
            rule["keep_firing_for"] = "0s"  # As after an upgrade of Grafana.
        assert changed(push(url)) == {}
    assert grafana.writes == []
    assert (len(grafana.folders), len(grafana.boards), len(grafana.rules)) == (1, 5, 10)
    source = grafana.sources["heatflex-influxdb"]
    assert source["url"] == INFLUX
    assert source["secureJsonData"] == {"httpHeaderValue1": "Token read-secret"}
    assert {rule["provenance"] for rule in grafana.rules.values()} == {""}


def test_edits_are_kept_while_the_rest_is_updated_until_overwrite_is_given(push):
    grafana, moved = Grafana(), "http://influxdb:8087"
    with mock_server(grafana) as url:
        assert len(changed(push(url))) == len(grafana.writes)
        grafana.boards["heatflex-site"]["dashboard"]["panels"][0]["title"] = "Mine"
        grafana.rules["heatflex-cold"]["isPaused"] = True
        del grafana.boards["heatflex-twin"]

        done = push(url, influx=moved)
        assert changed(done) == {
            "heatflex-influxdb": "updated",
            "heatflex-site": "kept",
            "heatflex-twin": "created",
            "heatflex-cold": "kept",
        }
        assert "--overwrite --only heatflex-site" in done.stderr
        assert grafana.boards["heatflex-site"]["dashboard"]["panels"][0]["title"] == "Mine"
        assert grafana.sources["heatflex-influxdb"]["url"] == moved

        done = push(url, "--overwrite", "--only", "heatflex-site", "--only", "heatflex-drift")
        assert changed(done) == {"heatflex-site": "updated"}
    assert (
        grafana.boards["heatflex-site"]["dashboard"]["panels"][0]["title"]
        == "Heat or cooling demand"
    )
    assert grafana.rules["heatflex-cold"]["isPaused"]


@pytest.mark.parametrize("user", ["", "viewer"])
def test_grafana_never_gets_the_sites_token_and_keeps_its_own(push, user):
    grafana, only = Grafana(), ("--only", "heatflex-influxdb")
    with mock_server(grafana) as url:
        assert "has no login" in push(url, *only, reader="").stderr
        assert "secret" not in str(grafana.sources)
        assert changed(push(url, *only, user=user)) == {"heatflex-influxdb": "updated"}
        moved = push(url, *only, reader="", influx="http://influxdb:8087")
    assert (changed(moved), moved.stderr) == ({"heatflex-influxdb": "updated"}, "")
    source = grafana.sources["heatflex-influxdb"]
    assert "read-secret" in str(source["secureJsonData"])
    assert (source["basicAuthUser"], "httpHeaderName1" in source["jsonData"]) == (user, not user)


def test_a_wrong_token_or_address_gets_one_plain_message(push):
    with mock_server(Grafana()) as url:
        refused = push(url, token="wrong")
    down = push(f"http://127.0.0.1:{free_port()}")
    for done, words in ((refused, "Set GRAFANA_TOKEN"), (down, "does not answer")):
        assert (done.returncode, len(done.stderr.splitlines())) == (2, 1)
        assert words in done.stderr


def test_without_the_extra_push_says_how_to_get_it(heatflex, monkeypatch):
    monkeypatch.setitem(sys.modules, "grafana_client", None)
    outcome = heatflex("dashboards", "push", "--grafana", INFLUX, "--influx", INFLUX)
    assert outcome.code == 2
    assert "heatflex[grafana]" in outcome.err

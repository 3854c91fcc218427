"""The dashboards and alerts as files that Grafana provisions itself from."""

from __future__ import annotations

import json
import os
from importlib.resources import files
from pathlib import Path

import yaml
from heatflex_dashboards.alerts import ALERTS, GROUP, rule
from heatflex_dashboards.panels import DATASOURCE, Json
from heatflex_dashboards.views import all_dashboards

from heatflex.site.telemetry import Telemetry
from heatflex.telemetry.database import TOKEN_VARIABLE

FOLDER = {"uid": "heatflex", "title": "heatflex"}
COMPOSE_URL = "http://influxdb:8086"
READ_USER_VARIABLE = "HEATFLEX_INFLUX_READ_USER"
_MOUNTED_AT = "/var/lib/heatflex/dashboards"


def datasource(settings: Telemetry, token: str) -> Json:
    """`token` is Grafana's own. Any viewer can send any query with it, so it may only read."""
    user = os.environ.get(READ_USER_VARIABLE) or settings.user
    source: Json = {
        **DATASOURCE,
        "name": "heatflex",
        "access": "proxy",
        "url": settings.url or COMPOSE_URL,
        "basicAuth": bool(user),
        "jsonData": {"version": "InfluxQL", "dbName": settings.database, "httpMode": "GET"},
    }
    if user:
        source |= {"basicAuthUser": user, "secureJsonData": {"basicAuthPassword": token}}
    elif token:
        source["jsonData"]["httpHeaderName1"] = "Authorization"
        source["secureJsonData"] = {"httpHeaderValue1": f"Token {token}"}
    return source


def exported_files(settings: Telemetry) -> dict[str, str]:
    """Text by path. The token is left for Grafana to take from its environment."""
    provider = {
        "name": "heatflex",
        "type": "file",
        # No uid: the alerts come first and make the folder by its title, with a uid of Grafana's.
        "folder": FOLDER["title"],
        "options": {"path": _MOUNTED_AT},
    }
    group = {
        "orgId": 1,
        "name": GROUP,
        "folder": FOLDER["title"],
        "interval": "1m",
        "rules": [rule(alert) for alert in ALERTS],
    }
    provisioned = {
        "datasources": {"datasources": [datasource(settings, f"${TOKEN_VARIABLE}")]},
        "dashboards": {"providers": [provider]},
        "alerting": {"groups": [group]},
    }
    texts = {
        f"json/{board['uid']}.json": json.dumps(board, indent=1, ensure_ascii=False) + "\n"
        for board in all_dashboards()
    }
    for kind, content in provisioned.items():
        # The round trip through JSON parts shared objects, which YAML would write as aliases.
        plain = json.loads(json.dumps({"apiVersion": 1} | content))
        texts[f"provisioning/{kind}/heatflex.yml"] = yaml.safe_dump(plain, sort_keys=False)
    texts["compose.yml"] = files("heatflex_dashboards").joinpath("compose.yml").read_text("utf-8")
    return texts


def export(settings: Telemetry, folder: Path) -> list[Path]:
    paths = []
    for name, text in exported_files(settings).items():
        path = folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8", newline="\n")
        paths.append(path)
    return paths

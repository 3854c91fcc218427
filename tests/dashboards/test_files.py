import copy
import json
import re
import zlib
from pathlib import Path

import jsonschema
import pytest
import yaml
from heatflex_dashboards.views import all_dashboards

from tests.telemetry.fetched import fetched, run

SOURCE = Path(__file__).parents[2] / "dashboards"
BOARDS = {board["uid"]: board for board in all_dashboards()}
SCHEMA_VERSION = "13.2.3"
_PANEL = "./node_modules/@grafana/schema/dist/types/raw/composable/{}/panelcfg/x/types.gen"
_TYPES = f"""
import {{ Dashboard }} from './node_modules/@grafana/schema/dist/types/raw/dashboard/x/types.gen';
import * as stat from '{_PANEL.format("stat")}';
import * as table from '{_PANEL.format("table")}';
import * as timeseries from '{_PANEL.format("timeseries")}';
import * as timeline from '{_PANEL.format("statetimeline")}';
export interface All {{
  'state-timeline'?: timeline.Options;
  dashboard?: Dashboard;
  stat?: stat.Options;
  table?: table.Options;
  timeseries?: timeseries.Options;
  tableField?: Partial<table.FieldConfig>;
  timeseriesField?: timeseries.FieldConfig;
}}
"""


def make_schema(folder):
    (folder / "package.json").write_text("{}")
    packages = [f"@grafana/schema@{SCHEMA_VERSION}", "ts-json-schema-generator@2.4.0"]
    quiet = ["--no-audit", "--no-fund", "--no-package-lock", "--ignore-scripts"]
    run("npm", "install", *quiet, *packages, cwd=folder)
    (folder / "all.ts").write_text(_TYPES)
    flags = ["--path", "all.ts", "--type", "All", "--no-type-check", "--expose", "none"]
    run("node_modules/.bin/ts-json-schema-generator", *flags, "--out", "schema.json", cwd=folder)


@pytest.fixture(scope="module")
def schema():
    folder = fetched(f"grafana-schema-{SCHEMA_VERSION}-{zlib.crc32(_TYPES.encode())}", make_schema)
    return jsonschema.Draft7Validator(json.loads((folder / "schema.json").read_text()))


def validate(schema, board):
    schema.validate({"dashboard": board})
    for panel in board["panels"]:
        schema.validate({panel["type"]: panel["options"]})
        config = panel["fieldConfig"]
        customs = [config["defaults"]["custom"]] if "custom" in config["defaults"] else []
        for setting in (one for override in config["overrides"] for one in override["properties"]):
            if setting["id"].startswith("custom."):
                customs.append({setting["id"].removeprefix("custom."): setting["value"]})
            else:
                standard = {"defaults": {setting["id"]: setting["value"]}, "overrides": []}
                alone = {"type": panel["type"], "fieldConfig": standard}
                schema.validate({"dashboard": {"schemaVersion": 39, "panels": [alone]}})
        for custom in customs:
            schema.validate({f"{panel['type']}Field": custom})


@pytest.mark.parametrize("uid", BOARDS)
def test_a_dashboard_passes_grafana_s_schema(schema, uid):
    validate(schema, BOARDS[uid])


@pytest.mark.parametrize(
    "spoil",
    [
        lambda panel: panel.update(titel="x"),
        lambda panel: panel["gridPos"].update(w="12"),
        lambda panel: panel["options"]["tooltip"].update(mode="all"),
        lambda panel: panel["fieldConfig"]["defaults"]["custom"].update(drawStyle="steps"),
    ],
)
def test_the_schema_catches_a_wrong_key_type_or_choice(schema, spoil):
    board = copy.deepcopy(BOARDS["heatflex-site"])
    spoil(board["panels"][0])
    with pytest.raises(jsonschema.ValidationError):
        validate(schema, board)


def test_the_checked_in_files_are_what_export_writes(heatflex, tmp_path):
    assert heatflex("dashboards", "export", "--out", tmp_path).code == 0
    written = {path.relative_to(tmp_path): path.read_text() for path in tmp_path.rglob("*.*")}
    kept = [*SOURCE.rglob("*.json"), *SOURCE.rglob("*.yml")]
    assert written == {path.relative_to(SOURCE): path.read_text() for path in kept}, (
        "run `heatflex dashboards export --out dashboards`"
    )


def test_export_takes_the_address_and_never_writes_the_token(heatflex, tmp_path, monkeypatch):
    monkeypatch.setenv("HEATFLEX_INFLUX_TOKEN", "very-secret")
    heatflex("dashboards", "export", "--out", tmp_path, "--influx", "http://127.0.0.1:9/")
    text = (tmp_path / "provisioning/datasources/heatflex.yml").read_text()
    (source,) = yaml.safe_load(text)["datasources"]
    assert text.startswith("apiVersion: 1\n")
    assert source["url"] == "http://127.0.0.1:9"
    assert source["secureJsonData"] == {"httpHeaderValue1": "Token $HEATFLEX_INFLUX_TOKEN"}


def test_the_compose_file_fits_the_provisioning_files():
    def load(name):
        return yaml.safe_load((SOURCE / name).read_text())

    services = load("compose.yml")["services"]
    (source,) = load("provisioning/datasources/heatflex.yml")["datasources"]
    (provider,) = load("provisioning/dashboards/heatflex.yml")["providers"]
    assert source["url"] == "http://influxdb:8086"
    bucket = services["influxdb"]["environment"]["DOCKER_INFLUXDB_INIT_BUCKET"]
    assert source["jsonData"]["dbName"] == bucket
    assert f"./json:{provider['options']['path']}:ro" in services["grafana"]["volumes"]
    ports = [port for one in services.values() for port in one.get("ports", [])]
    assert {port.partition(":")[0] for port in ports} == {"127.0.0.1"}


def test_the_compose_file_gives_grafana_a_login_that_only_reads():
    services = yaml.safe_load((SOURCE / "compose.yml").read_text())["services"]
    secrets = {name: set(re.findall(r"\$\{([A-Z_]+)", str(one))) for name, one in services.items()}
    assert secrets["grafana"] & secrets["influxdb"] == set()
    assert secrets["grafana"] & secrets["read-login"] == {"INFLUX_READ_PASSWORD"}
    assert re.findall(r"--\S+-bucket", services["read-login"]["entrypoint"][-1]) == [
        "--read-bucket"
    ]


def test_provisioned_alerts_and_dashboards_find_one_folder_by_its_title():
    (provider,), (group,) = (
        yaml.safe_load((SOURCE / f"provisioning/{kind}/heatflex.yml").read_text())[key]
        for kind, key in (("dashboards", "providers"), ("alerting", "groups"))
    )
    assert (provider["folder"], provider.get("folderUid")) == (group["folder"], None)


def test_the_fleet_reads_no_raw_points_and_links_each_site_to_its_page():
    text = json.dumps(BOARDS["heatflex-fleet"])
    assert set(re.findall(r'FROM \\"(\w+)', text)) == {"hour", "quarter_hour"}
    ((uid, variable),) = set(re.findall(r"/d/([\w-]+)\?var-(\w+)=", text))
    assert [one["name"] for one in BOARDS[uid]["templating"]["list"]] == [variable]


@pytest.mark.parametrize("uid", BOARDS)
def test_no_panel_covers_another(uid):
    cells = [
        (place["x"] + across, place["y"] + down)
        for place in (panel["gridPos"] for panel in BOARDS[uid]["panels"])
        for across in range(place["w"])
        for down in range(place["h"])
    ]
    assert len(cells) == len(set(cells))

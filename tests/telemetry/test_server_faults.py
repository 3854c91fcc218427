"""What servers do when they fail or meet a limit: nothing is lost, cut or overwritten for it."""

import json
from datetime import timedelta
from itertools import count

import pandas as pd
import pytest

from heatflex.errors import InputError
from heatflex.site import Site, change_site
from heatflex.site.telemetry import Telemetry
from heatflex.telemetry import queries
from heatflex.telemetry.database import Database, TooManyFilesError, UnavailableError
from heatflex.telemetry.fleet import Fleet
from heatflex.telemetry.history import History
from heatflex.telemetry.points import make_point
from heatflex.telemetry.simulated import require_free
from heatflex.telemetry.slices import whole_answer
from heatflex.telemetry.spool import Spool
from heatflex.telemetry.uploader import Uploader
from heatflex_agents.doctor.site import examine_site
from tests.telemetry.influxdb3 import Core
from tests.telemetry.servers import free_port, influxdb, mock_server, wait_for
from tests.telemetry.sites import START, START_S

DAY, DAYS = timedelta(days=1), 40


def spool_of(folder, points=300):
    spool = Spool(folder / "spool", 10)
    for n in range(points):
        spool.add(make_point("hour", {"site": "a"}, START_S + 3600 * n, {"n": n}))
    spool.commit()
    return spool


def site_at(url, database="heatflex", **keys):
    return Site(id="a", telemetry=Telemetry(url=url, database=database, **keys))


@pytest.mark.parametrize(
    ("fault", "most_writes"),
    [
        ("error from wal: wal is shutdown and not accepting writes", 1),
        ("error from wal: error writing wal file: no space left", 1),
        ("cannot write to soft-deleted database 'x' - it is marked for deletion", 1),
        ("line protocol parse failed: Update to schema would exceed number of tables limit", 1),
        ("something that a later version says", 12),
    ],
)
def test_a_fault_of_the_server_leaves_every_point_waiting(influx, tmp_path, fault, most_writes):
    core, spool, name = Core(influx), spool_of(tmp_path), f"fault{len(fault)}"
    with mock_server(core) as url:
        uploader, core.fault = Uploader(spool, Database(site_at(url, name).telemetry)), fault
        with pytest.raises(UnavailableError, match=f"{fault}.*server's log"):
            uploader.deliver()
        assert (spool.figures()["waiting"], core.writes <= most_writes) == (300, True)
        core.fault = ""
        uploader.deliver()
    assert influx.database(name).query("SELECT n FROM hour")["n"].tolist() == list(range(300))


@pytest.mark.parametrize("reply", [(413, ""), (400, '{"message": "unheard of"}')])
@pytest.mark.parametrize("sound_writes", [0, 1, 3])
def test_a_server_that_begins_to_refuse_everything_costs_no_point(tmp_path, reply, sound_writes):
    spool, stored, writes = spool_of(tmp_path), set(), count()

    def answer(request):
        lines = request.body.split("\n")
        if len(lines) > 40 or next(writes) >= sound_writes:
            return reply
        stored.update(lines)
        return 204, ""

    with mock_server(answer) as url, pytest.raises(UnavailableError, match="no point at all"):
        Uploader(spool, Database(Telemetry(url=url, api="v1"))).deliver()
    assert len(stored) + spool.figures()["waiting"] == 300


def test_points_past_the_retention_period_do_not_hold_up_new_ones(influx, tmp_path):
    database, spool = influx.database("brief"), spool_of(tmp_path, 20)
    database._request("POST", "/query", {"q": "CREATE DATABASE brief WITH DURATION 1d"})
    spool.add(make_point("plant", {"site": "a"}, pd.Timestamp.now("UTC").timestamp(), {"n": 1}))
    spool.commit()
    Uploader(spool, database).deliver()
    assert (spool.figures()["waiting"], spool.figures()["refused"]) == (0, 20)
    assert len(database.query("SELECT n FROM plant")) == 1


@pytest.mark.parametrize(
    ("version", "named"), [("3.4.2", True), ("3.11.3", True), ("3.11.4", False), ("v2.7.12", False)]
)
def test_a_version_that_mishandles_overwrites_is_named(influx, version, named):
    with mock_server(Core(influx, version)) as url:
        problem = Database(Telemetry(url=url, api="v2")).version_problem()
    assert (f"InfluxDB {version} can keep" in problem, "3.11.4 or later" in problem) == (named,) * 2


def test_such_a_version_still_gets_the_points_and_an_upgrade_clears_it(
    influx, tmp_path, monkeypatch
):
    monkeypatch.setattr("heatflex.telemetry.uploader._VERSION_LIFE_S", 0.0)
    core = Core(influx, "3.10.1")
    with mock_server(core) as url:
        uploader = Uploader(spool_of(tmp_path), Database(site_at(url, "old").telemetry), 0.01)
        uploader.start()
        assert "3.10.1" in wait_for(lambda: uploader.version_problem)
        assert uploader.flush(30) == 0
        core.version = "3.12.0"
        wait_for(lambda: not uploader.version_problem)
        uploader.stop()


def test_doctor_names_such_a_version(influx):
    with mock_server(Core(influx, "3.10.1")) as url:
        plc = f"opc.tcp://127.0.0.1:{free_port()}"
        site = change_site(site_at(url), {"opcua.url": plc})
        findings = examine_site(None, site.model_dump(mode="json"))
    assert [found[0] for found in findings if "InfluxDB 3.10.1 can keep" in found[2]] == ["warn"]


def test_a_row_limit_never_passes_a_part_off_as_the_whole(tmp_path):
    with influxdb(tmp_path, http="max-row-limit = 5") as server:
        database = server.database()
        database.write([f"m,site=s{n} v=1 {n}" for n in range(10_020)])
        with pytest.raises(InputError, match=r"cut short.*max-row-limit"):
            database.query("SELECT v FROM m")
        assert len(database.query("SELECT v FROM m WHERE time < 5ms")) == 5
        # The limit falls between two series here, which the server does not mark.
        assert len(database.query('SELECT sum(v) FROM m WHERE time < 9ms GROUP BY "site"')) == 9
        rows = "SELECT sum(v) FROM m WHERE time >= 0 AND time < 10020ms GROUP BY time(1ms)"
        assert database.query(rows)["sum"].sum() == 10_020


@pytest.mark.parametrize(
    "body",
    [
        '{"results": [{"series": [{"columns": ["time"], "values": [[1], [',
        '{"results": [{"series": [{"columns": ["time"], "values": [[1]]}], "partial": true}]}\n',
        "",
    ],
)
@pytest.mark.parametrize("query", ["SELECT v FROM m", "SELECT v FROM m GROUP BY site"])
def test_an_answer_that_breaks_off_is_an_error(body, query):
    with mock_server(lambda _: (200, body)) as url, pytest.raises(InputError, match="cut short"):
        Database(Telemetry(url=url, api="v1")).query(query)


def inside_200(error):
    return 200, json.dumps({"results": [{"statement_id": 0, "error": error}]})


@pytest.mark.parametrize(
    ("version", "reply"),
    [
        ("v2.7.12", inside_200("database not found: heatflex")),
        ("", inside_200("database not found: heatflex")),
        ("1.8.10", inside_200("max-concurrent-queries limit exceeded(1, 1)")),
        ("3.11.4", inside_200("Query would scan 1 Parquet files, exceeding the file limit.")),
        ("1.8.10", (200, "<html>Please log in</html>")),
        ("1.8.10", (200, "{}")),
        ("1.8.10", (404, "")),
        ("v2.7.12", (429, "")),
        ("3.11.4", (500, '{"error": "out of memory"}')),
    ],
)
@pytest.mark.parametrize("api", ["auto", "v1"])
def test_the_guard_refuses_where_it_cannot_tell(version, reply, api):
    def answer(request):
        return (204, "", {"X-Influxdb-Version": version}) if request.route == "/ping" else reply

    with mock_server(answer) as url, pytest.raises(InputError, match="might overwrite a real"):
        require_free(site_at(url, api=api), START, START + DAY)


def test_the_guard_passes_a_new_database_on_influxdb_3_and_names_an_unsound_one(influx, caplog):
    with mock_server(Core(influx, "3.10.1")) as url:
        require_free(site_at(url), START, START + DAY)
    assert "InfluxDB 3.10.1 can keep" in caplog.text


def weeks_of(site, hours):
    for hour in hours:
        time_s, number = START_S + 3600 * hour, hour % 7
        names = ["online_h", "offered_kwh", "delivered_kwh", "earnings", "band_violation_kh"]
        names += ["health_points", "below_band_k", "rolling_score", "score", "score_weight"]
        fields = dict.fromkeys(names, number + 1) | {"weighted_score": hour % 3, "currency": "EUR"}
        fields |= {"heard_ms": time_s * 1000, "trouble": f"at {hour}" if hour % 500 == 9 else None}
        yield make_point("hour", {"site": site}, time_s, fields | {"simulated": 0})
        yield make_point("plant", {"site": site}, time_s, {"tank_c": number})
        for quarter_s in range(time_s, time_s + 3600, 900):
            fields = {"demand_kw": number, "outdoor_c": 1, "online": 1, "simulated": 0}
            fields |= {"tank_min_c": 28, "tank_max_c": 38}
            yield make_point("quarter_hour", {"site": site}, quarter_s, fields)


@pytest.fixture(scope="module")
def weeks(influx):
    """The address of a Core with forty days, of which ten in the middle are silent."""
    core, hours = Core(influx), [*range(20 * 24), *range(30 * 24, DAYS * 24)]
    with mock_server(core) as url:
        points = [*weeks_of("a", hours), *weeks_of("gone", range(15 * 24, 16 * 24))]
        Database(site_at(url, "core").telemetry).write([point.line for point in points])
        yield url, core


def test_the_guard_finds_a_real_site_in_more_days_than_core_reads_at_once(weeks):
    site = site_at(weeks[0], "core")
    with pytest.raises(InputError, match="holds measurements of the real site a"):
        require_free(site, START, START + 7 * DAY)
    require_free(site.model_copy(update={"id": "twin"}), START, START + 7 * DAY)


def test_the_guard_knows_that_a_run_writes_forecasts_past_its_end(weeks):
    site = site_at(weeks[0], "core")
    with pytest.raises(InputError, match="just after it"):
        require_free(site, START - DAY, START)
    require_free(site, START - 2 * DAY, START - DAY)


def test_a_long_history_comes_whole_from_core(influx, weeks):
    (url, core), day = weeks, (START + 38 * DAY).date()
    core.refused_queries = 0
    sliced = History(site_at(url, "core")).demand(day, 1)
    assert (len(sliced), core.refused_queries > 0) == (DAYS * 96, True)
    assert sliced.equals(History(influx.site("core", id="a")).demand(day, 1))


REPORTED = {
    name: query
    for name, query in vars(queries).items()
    if name.startswith("FLEET_") and name != "FLEET_ONLINE_NOW"
} | {"demand": queries.SITE_DEMAND, "tank": queries.SITE_TANK}


@pytest.mark.parametrize("name", REPORTED)
def test_an_answer_put_together_from_slices_equals_the_whole(influx, weeks, monkeypatch, name):
    url, core = weeks
    monkeypatch.setattr(core, "file_limit", 100)
    core.refused_queries, asked = 0, (REPORTED[name], START, START + DAYS * DAY, "a", 2340)
    sliced = whole_answer(Database(site_at(url, "core").telemetry), *asked)
    whole = whole_answer(influx.database("core"), *asked)
    assert core.refused_queries > 0
    columns = [column for column in whole if column != "time" or len(whole) > 2]
    sliced, whole = (
        table[columns].astype(object).where(table.notna(), None) for table in (sliced, whole)
    )
    pd.testing.assert_frame_equal(sliced, whole)


def test_a_mean_is_not_put_together_from_slices(weeks):
    database, query = Database(site_at(weeks[0], "core").telemetry), queries.fleet('mean("score")')
    with pytest.raises(TooManyFilesError, match="--query-file-limit"):
        whole_answer(database, query, START, START + DAYS * DAY)


def test_the_fleet_report_finds_its_day_and_reads_a_month_from_core(weeks, heatflex, tmp_path):
    site = site_at(weeks[0], "core")
    fleet = Fleet(Database(site.telemetry), site.zone, None, 1)
    assert (fleet.end, list(fleet.sites().index)) == (START + DAYS * DAY, ["gone", "a"])
    (tmp_path / "site.toml").write_text('[telemetry]\ndatabase = "core"\n')
    flags = ["--site", tmp_path / "site.toml", "--influx", weeks[0], "--days", 35, "--worst", 0]
    outcome = heatflex("fleet", "report", *flags, "--out", tmp_path)
    assert outcome.code == 0, outcome.err
    assert "EUR" in (tmp_path / "report.html").read_text()

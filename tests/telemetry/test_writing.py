import json
import math

import pytest
import urllib3
from hypothesis import example, given
from hypothesis import strategies as st

from heatflex.errors import InputError
from heatflex.site.telemetry import Telemetry
from heatflex.telemetry import queries
from heatflex.telemetry.database import Database, RefusedError, UnavailableError
from heatflex.telemetry.points import make_point
from tests.telemetry.servers import (
    free_port,
    influxdb,
    mock_server,
    victoria_metrics,
    wait_for,
)
from tests.telemetry.sites import START, START_S

LINE = make_point("plant", {"site": "a"}, START_S + 0.25, {"electric_kw": 10}).line
AWKWARD = st.text(st.sampled_from([*"ab ,=\"'\\#/$;é温😀"]), min_size=1, max_size=12)


def test_numbers_are_floats_and_what_is_missing_is_left_out():
    fields = {"a": 1, "b": True, "c": math.nan, "d": None, "e": math.inf, "f": 0.0}
    assert make_point("m", {"site": "x"}, 1.5, fields).line == (
        "m,schema=1,site=x a=1.0,b=1.0,f=0.0 1500"
    )
    assert make_point("m", {}, 1, {"c": math.nan}) is None


@given(text=AWKWARD)
@example(text="ends in a backslash\\")
@example(text='",value=1 0')
def test_a_message_comes_back_as_it_was_written(influx, text):
    database = influx.database("texts")
    database.write([make_point("m", {"site": "a"}, START_S, {"cause": text, "after": 1}).line])
    assert database.query('SELECT "cause", "after" FROM m').iloc[0, 1:].tolist() == [text, 1]


@given(name=AWKWARD | st.text(min_size=1, max_size=8))
@example(name="a\nother value=1 0")
@example(name="\ud800")
def test_any_name_or_message_stays_within_its_own_point(influx, name):
    database = influx.database("names")
    database.write([make_point("m", {"agent": name}, START_S, {"cause": name}).line])
    assert database.query("SHOW MEASUREMENTS")["name"].tolist() == ["m"]
    assert database.query("SHOW TAG KEYS")["tagKey"].tolist() == ["agent", "schema"]
    assert database.query("SHOW FIELD KEYS")["fieldKey"].tolist() == ["cause"]


@pytest.mark.parametrize("name", ["a' OR 'b", "a/ OR /b", "", "a\n"])
def test_what_is_no_site_id_never_enters_a_query(name):
    with pytest.raises(InputError, match="no site id"):
        queries.filled_in(queries.SITE_DEMAND, START, START, name)


def test_influxdb_1_gets_its_database_made_and_keeps_the_milliseconds(influx):
    database = influx.database("made-anew")
    database.write([LINE])
    assert database.api() == "v1"
    assert database.query("SELECT * FROM plant")["time"][0].timestamp() == START_S + 0.25


def test_an_error_inside_a_200_is_an_error(influx):
    with pytest.raises(InputError, match="database not found: absent"):
        influx.database("absent").query("SELECT * FROM plant")


def test_influxdb_1_with_logins_takes_the_right_password_only(tmp_path, monkeypatch):
    with influxdb(tmp_path, http="auth-enabled = true") as server:
        create = "CREATE USER site WITH PASSWORD 'sé:cret' WITH ALL PRIVILEGES"
        urllib3.PoolManager().request_encode_url("POST", f"{server.url}/query", {"q": create})
        monkeypatch.setenv("HEATFLEX_INFLUX_TOKEN", "wrong-one")
        with pytest.raises(UnavailableError, match=r"401.*HEATFLEX_INFLUX_TOKEN") as refusal:
            Database(server.settings(user="site")).write([LINE])
        assert "wrong-one" not in str(refusal.value)

        token_file = tmp_path / "token"
        token_file.write_text("sé:cret\r\n", encoding="utf-8-sig")
        settings = server.settings(user="site", token_file=str(token_file))
        token_file.chmod(0o644)
        with pytest.raises(InputError, match="chmod 600"):
            Database(settings)
        token_file.chmod(0o600)
        Database(settings).write([LINE])
        assert len(Database(settings).query("SELECT * FROM plant")) == 1


def test_the_client_path_stores_points_in_victoria_metrics(tmp_path):
    with victoria_metrics(tmp_path) as server:
        database, http = server.database(), urllib3.PoolManager()
        database.write([LINE])

        def exported():
            http.request("GET", f"{server.url}/internal/force_flush")
            match = {"match[]": "plant_electric_kw", "start": "1"}
            return http.request("GET", f"{server.url}/api/v1/export", fields=match).data

        series = json.loads(wait_for(exported))
    assert database.api() == "v2"
    assert (series["metric"]["site"], series["values"]) == ("a", [10])
    assert series["timestamps"] == [START_S * 1000 + 250]


@pytest.mark.parametrize("version", ["v2.7.11", "3.4.1"])
def test_influxdb_2_and_3_get_bucket_org_precision_and_token(version, monkeypatch):
    requests = []

    def answer(request):
        requests.append(request)
        return 204, "", {"X-Influxdb-Version": version}

    monkeypatch.setenv("HEATFLEX_INFLUX_TOKEN", "abc==")
    with mock_server(answer) as url:
        Database(Telemetry(url=f"{url}/behind/", org="A & B")).write([LINE])
    assert [request.route for request in requests] == ["/behind/ping", "/behind/api/v2/write"]
    assert {request.headers["Authorization"] for request in requests} == {"Token abc=="}
    assert requests[1].query == {"org": "A & B", "bucket": "heatflex", "precision": "ms"}
    assert requests[1].body == LINE


@pytest.mark.parametrize("api", ["v1", "v2"])
@pytest.mark.parametrize(
    ("reply", "error", "words"),
    [
        ((400, '{"message": "unable to parse"}'), RefusedError, "unable to parse"),
        ((422, '{"message": "partial write"}'), RefusedError, "partial write"),
        ((413, "<html>"), RefusedError, "too large"),
        ((400, "Client sent an HTTP request to an HTTPS server"), UnavailableError, "address"),
        ((404, '{"message": "bucket not found"}'), UnavailableError, "Create heatflex"),
        ((401, '{"message": "unauthorized"}'), UnavailableError, "valid token"),
        ((302, "", {"Location": "/login"}), UnavailableError, "302"),
        ((200, "<html>Please log in</html>"), UnavailableError, "address"),
        ((503, "", {"Retry-After": "7"}), UnavailableError, "server's log"),
    ],
)
def test_only_a_complaint_about_the_lines_is_a_refusal(api, reply, error, words):
    with mock_server(lambda _: reply) as url, pytest.raises(error, match=words) as raised:
        Database(Telemetry(url=url, api=api)).write([LINE])
    assert getattr(raised.value, "retry_after_s", 0) == (7 if reply[0] == 503 else 0)


@pytest.mark.parametrize("api", ["auto", "v1", "v2"])
def test_a_database_that_is_down_is_unavailable(api):
    with pytest.raises(UnavailableError, match="does not answer"):
        Database(Telemetry(url=f"http://127.0.0.1:{free_port()}", api=api)).write([LINE])


@pytest.mark.parametrize(
    "url", ["localhost:8086", "http://me:secret@127.0.0.1", "http://127.0.0.1:port", "ftp://x", ""]
)
def test_a_bad_address_is_refused_without_being_repeated(heatflex, tmp_path, url):
    outcome = heatflex("fleet", "report", "--influx", url, "--out", tmp_path)
    assert outcome.code == 2
    assert outcome.err.startswith("--influx: ")
    assert "secret" not in outcome.err

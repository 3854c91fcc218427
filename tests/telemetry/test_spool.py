import sqlite3
import subprocess
import sys
import threading

import pytest

from heatflex.errors import InputError
from heatflex.site import Site
from heatflex.site.telemetry import Telemetry
from heatflex.telemetry.database import Database
from heatflex.telemetry.points import make_point
from heatflex.telemetry.simulated import recording
from heatflex.telemetry.spool import Spool
from heatflex.telemetry.uploader import Uploader
from tests.telemetry.servers import free_port, influxdb, mock_server, wait_for
from tests.telemetry.sites import START_S


def fill(spool, count, measurement="plant", first=0):
    for number in range(first, first + count):
        spool.add(make_point(measurement, {"site": "a"}, START_S + number, {"n": number}))
    spool.commit()


def numbers(spool, measurement):
    lines = [point.line for point in spool.take(10**6) if point.line.startswith(measurement)]
    return [int(float(line.split()[1][2:])) for line in lines]


@pytest.fixture
def spool(tmp_path):
    return Spool(tmp_path / "spool.sqlite", 1)


def test_points_and_notes_outlive_a_killed_process(tmp_path):
    script = """if True:
        import os, pathlib, sys
        from heatflex.telemetry.points import make_point
        from heatflex.telemetry.spool import Spool
        spool = Spool(pathlib.Path(sys.argv[1]), 1)
        spool.add(make_point("plant", {}, 1, {"n": 7}))
        spool.note("hour", 0, {"counted_s": 900})
        spool.commit()
        os.kill(os.getpid(), 9)"""
    assert (
        subprocess.run([sys.executable, "-c", script, tmp_path / "s"], check=False).returncode == -9
    )
    spool = Spool(tmp_path / "s", 1)
    assert numbers(spool, "plant") == [7]
    assert spool.notes["hour"] == {0: {"counted_s": 900}}


def test_a_full_spool_drops_the_oldest_raw_points_first_and_says_so(spool):
    uploader = Uploader(spool, Database(Telemetry()))
    fill(spool, 1000, "hour")
    fill(spool, 30_000)
    kept = numbers(spool, "plant")
    assert numbers(spool, "hour") == list(range(1000))
    assert kept == list(range(kept[0], 30_000))
    assert spool.figures()["dropped_raw"] == kept[0] > 0
    assert spool.figures()["used_mb"] <= 1
    assert list(uploader.losses()) == ["dropped_raw"]
    assert uploader.losses() == {}

    fill(spool, 20_000, "hour", first=1000)
    assert numbers(spool, "plant") == []
    assert "roll-ups" in uploader.losses()["dropped_other"]


def test_a_point_rewritten_while_its_old_version_travels_is_sent_again(spool):
    fill(spool, 1, "hour")
    travelling = spool.take(10)
    spool.add(make_point("hour", {"site": "a"}, START_S, {"n": 5}))
    spool.commit()
    spool.settle(travelling)
    assert numbers(spool, "hour") == [5]


def test_on_a_full_disk_points_wait_in_memory(spool):
    spool._db.execute("PRAGMA max_page_count = 1")
    fill(spool, 2000)
    assert "disk is full" in spool.trouble
    spool._db.execute("PRAGMA max_page_count = 100000")
    spool.commit()
    assert not spool.trouble
    assert numbers(spool, "plant") == list(range(2000))


def test_a_damaged_spool_is_set_aside(tmp_path):
    (tmp_path / "spool.sqlite").write_bytes(b"half a file" * 500)
    spool = Spool(tmp_path / "spool.sqlite", 1)
    fill(spool, 1)
    assert "spool.damaged" in spool.damage
    assert (tmp_path / "spool.damaged").read_bytes().startswith(b"half a file")
    assert numbers(spool, "plant") == [0]


def test_a_newer_spool_is_refused_and_left_alone(spool):
    fill(spool, 1)
    spool.close()
    sqlite3.connect(spool.path).execute("PRAGMA user_version = 2").connection.close()
    before = spool.path.read_bytes()
    with pytest.raises(InputError, match="newer heatflex"):
        Spool(spool.path, 1)
    assert spool.path.read_bytes() == before


def test_one_refused_point_blocks_no_other(influx, spool):
    database = influx.database("refusal")
    uploader = Uploader(spool, database)
    fill(spool, 1)
    uploader.deliver()
    fill(spool, 300, first=1)
    spool.add(make_point("plant", {"site": "a"}, START_S + 9999, {"n": "text"}))
    fill(spool, 300, first=301)
    uploader.deliver()
    assert database.query("SELECT n FROM plant")["n"].tolist() == list(range(601))
    assert spool.figures()["waiting"] == 0
    assert spool.figures()["refused"] == 1
    assert "field type conflict" in uploader.losses()["refused"]


def test_a_server_that_stores_all_or_nothing_and_little_at_a_time_gets_every_good_line(spool):
    stored = []

    def answer(request):
        lines = request.body.split("\n")
        if len(lines) > 40:
            return 413, ""
        if any("n=77.0" in line for line in lines):
            return 400, '{"code": "invalid", "message": "bad line"}'
        stored.extend(lines)
        return 204, ""

    fill(spool, 200)
    with mock_server(answer) as url:
        Uploader(spool, Database(Telemetry(url=url, api="v2"))).deliver()
    assert len(stored) == len(set(stored)) == 199


def test_a_database_that_hangs_keeps_nobody_from_recording(spool):
    asked, released = threading.Event(), threading.Event()

    def answer(_):
        asked.set()
        released.wait()
        return 204, ""

    fill(spool, 1)
    with mock_server(answer) as url:
        uploader = Uploader(spool, Database(Telemetry(url=url, api="v1")), pause_s=0.01)
        uploader.start()
        assert asked.wait(30)
        fill(spool, 100, first=1)
        assert spool.figures()["waiting"] == 101
        assert not uploader.outage
        released.set()
        assert uploader.flush(30) == 0
        uploader.stop()


def test_points_wait_through_a_killed_database_and_a_restart_and_arrive_once(tmp_path, spool):
    with influxdb(tmp_path / "influx") as server:
        uploader = Uploader(spool, server.database(), pause_s=0.01)
        uploader.start()
        fill(spool, 100)
        assert uploader.flush(30) == 0
        server.kill()
        fill(spool, 100, first=100)
        assert "does not answer" in wait_for(lambda: uploader.outage)
        uploader.stop()
        spool.close()

        spool = Spool(spool.path, 1)
        fill(spool, 100, first=200)
        server.start()
        server.database().write([point.line for point in spool.take(50)])  # Stored, never settled.
        Uploader(spool, server.database()).deliver()
        assert server.database().query("SELECT n FROM plant")["n"].tolist() == list(range(300))


def test_a_run_leaves_what_it_could_not_send_as_a_file(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr("heatflex.telemetry.simulated.PATIENCE_S", 0.2)
    site = Site(telemetry=Telemetry(url=f"http://127.0.0.1:{free_port()}"))
    with recording(site, tmp_path) as recorder:
        fill(recorder.spool, 3)
    assert len((tmp_path / "unsent.lp").read_text().splitlines()) == 3
    assert "3 points did not reach InfluxDB" in caplog.text

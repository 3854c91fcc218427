"""Each query of the fleet dashboard over a day, beside the same question on raw points.

Every site repeats one simulated day, as the recorder wrote it. To save loading time, the raw points
have only the fields that are asked for, and the largest fleet has two days and no raw points.
"""

from __future__ import annotations

import argparse
import statistics
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime, timedelta
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import psutil
from heatflex_dashboards.views import all_dashboards
from rich.console import Console
from rich.table import Table

from heatflex.simulation.loop import Simulation
from heatflex.simulation.synthetic import synthetic_inputs
from heatflex.site import Site
from heatflex.telemetry import queries
from heatflex.telemetry.database import Database
from heatflex.telemetry.listener import RecordingListener
from heatflex.telemetry.queries import filled_in, fleet
from heatflex.telemetry.recorder import Recorder
from heatflex.telemetry.spool import Spool
from tests.telemetry.servers import Server, influxdb

DAYS_BY_SITES = {20: 30, 200: 30, 2000: 2}
TARGET_SITES, TARGET_SHARE = 200, 0.1
_DAY_MS = 86_400_000
_RAW_FIELDS = {"tracking": ("signal", "base_kw", "reserve_kw", "electric_kw"), "plant": ("tank_c",)}

_ERRORS = """
    SELECT abs(electric_kw - base_kw - signal * reserve_kw) AS miss,
        abs(signal * reserve_kw) AS size, reserve_kw
    FROM tracking WHERE $timeFilter GROUP BY site"""
_DELIVERED = f"""
    SELECT sum(kw) / 4 FROM (
        SELECT mean(miss) AS miss, mean(reserve_kw) AS kw FROM ({_ERRORS})
        WHERE $timeFilter GROUP BY time(15m), site)
    WHERE (miss <= 0.3 OR miss <= kw / 2)"""
# InfluxQL cannot correlate, so the baseline gets away with one of the score's three parts.
_PRECISION = f"SELECT 1 - sum(miss) / sum(size) FROM ({_ERRORS}) WHERE reserve_kw > 0"
_OUTSIDE = """
    SELECT sum(outside) / 360 FROM (
        SELECT (abs(tank_c - 28) + abs(tank_c - 38) - 10) / 2 AS outside
        FROM plant WHERE $timeFilter)
    WHERE $timeFilter"""
_HEARD = fleet('count("electric_kw") AS "n"', "tracking", 'GROUP BY time(15m), "site" fill(none)')
_HOURLY = " AND $timeFilter GROUP BY time(1h)"
RAW = {
    queries.FLEET_ONLINE_NOW: f'SELECT count("n") FROM ({_HEARD.replace("time(15m), ", "")})',
    queries.FLEET_RESERVE: _DELIVERED,
    queries.FLEET_EARNINGS: _DELIVERED.replace("/ 4", "* 1.5"),
    queries.FLEET_SCORE: _PRECISION,
    queries.FLEET_COMFORT: _OUTSIDE,
    queries.FLEET_SITES: f'{_DELIVERED} GROUP BY "site"',
    queries.FLEET_RESERVE_BY_HOUR: _DELIVERED + _HOURLY,
    queries.FLEET_EARNINGS_BY_HOUR: _DELIVERED.replace("/ 4", "* 1.5") + _HOURLY,
    queries.FLEET_SCORE_BY_HOUR: _PRECISION + _HOURLY,
    queries.FLEET_COMFORT_BY_HOUR: f"{_OUTSIDE} GROUP BY time(1h)",
    queries.FLEET_ONLINE: f"SELECT count(n) / 4 FROM ({_HEARD}) WHERE n > 0{_HOURLY}",
}

Day = dict[str, list[tuple[str, str, int]]]
"""By measurement: the series, the fields and the time in ms of each point."""


class Timing(NamedTuple):
    cpu_ms: float
    wall_ms: float


def simulated_day(folder: Path) -> tuple[Day, datetime]:
    site, spool = Site(), Spool(folder / "spool", 100)
    inputs = synthetic_inputs(site, 1)
    listener = RecordingListener(Recorder(site, spool), inputs)
    Simulation(site, inputs, listener=listener).run(inputs.day_start(1))
    day: Day = defaultdict(list)
    for point in spool.take(sys.maxsize):
        series, _, rest = point.line.partition(" ")
        fields, _, time_ms = rest.rpartition(" ")
        if int(time_ms) < inputs.day_start(1).timestamp() * 1000:
            day[series.partition(",")[0]].append((series, fields, int(time_ms)))
    points = sum(map(len, day.values()))
    print(f"A site writes {points} points a day: {spool.figures()['used_mb']:.1f} MB of spool.")
    return day, inputs.day_start()


def lines(points: list[tuple[str, str, int]], sites: int, days: int) -> Iterator[str]:
    for back in reversed(range(days)):
        ends = [f" {fields} {time_ms - back * _DAY_MS}" for _, fields, time_ms in points]
        for site in range(sites):
            series = points[0][0].replace("reference", f"site-{site}")
            yield from (series + end for end in ends)


def load(database: Database, day: Day, sites: int, days: int) -> None:
    parts = [lines(day[name], sites, days) for name in ("hour", "quarter_hour")]
    for name, wanted in _RAW_FIELDS.items() if sites <= TARGET_SITES else ():
        points = [
            (series, ",".join(f for f in fields.split(",") if f.partition("=")[0] in wanted), ms)
            for series, fields, ms in day[name]
        ]
        parts.append(lines(points, sites, 1))
    for part in parts:
        while batch := list(islice(part, 10_000)):
            database.write(batch)


def cpu_s(server: Server) -> float:
    return sum(psutil.Process(server.process.pid).cpu_times()[:2])


def wait_until_idle(server: Server) -> None:
    """Compaction would be counted as query time."""
    before = -1.0
    while (now := cpu_s(server)) - before > 0.1:
        before = now
        time.sleep(5)


def measure(server: Server, text: str) -> Timing:
    """The server's mean CPU time, and the median time to the answer."""
    database, walls_s, began_s = server.database(), list[float](), cpu_s(server)
    while not walls_s or cpu_s(server) - began_s < 0.5:
        asked_s = time.perf_counter()
        if database.query(text).empty:
            raise SystemExit(f"No rows for {text}")
        walls_s.append(time.perf_counter() - asked_s)
    return Timing(
        1000 * (cpu_s(server) - began_s) / len(walls_s), 1000 * statistics.median(walls_s)
    )


def run(folder: Path, day: Day, start: datetime, sites: int) -> bool:
    days, end, met = DAYS_BY_SITES[sites], start + timedelta(days=1), True
    table = Table("Panel", "CPU, ms", "Wall, ms", "Raw: CPU, ms", "Share")
    table.title = f"{sites} sites, {days} days"
    with influxdb(folder, data='cache-snapshot-write-cold-duration = "2s"') as server:
        load(Database(server.settings(), timeout_s=600), day, sites, days)
        wait_until_idle(server)
        for panel in all_dashboards()[0]["panels"]:
            query = panel["targets"][0]["query"]
            ours = measure(server, filled_in(query, start, end))
            cells = [panel["title"], f"{ours.cpu_ms:.1f}", f"{ours.wall_ms:.0f}"]
            if sites <= TARGET_SITES:
                raw = measure(server, filled_in(RAW[query], start, end))
                cells += [f"{raw.cpu_ms:.0f}", f"{ours.cpu_ms / raw.cpu_ms:.1%}"]
                met &= sites != TARGET_SITES or ours.cpu_ms <= TARGET_SHARE * raw.cpu_ms
            table.add_row(*cells)
        for query in (queries.FLEET_RESERVE, RAW[queries.FLEET_RESERVE])[: 1 + (sites == 20)]:
            print(
                "Delivered, kW·h:",
                server.database().query(filled_in(query, start, end)).iloc[0, -1],
            )
    Console().print(table)
    return met


def measure_ingest(folder: Path, day: Day, sites: int = 5) -> None:
    """Whole days with every field, for the sizing of a server."""
    with influxdb(folder, data='cache-snapshot-write-cold-duration = "2s"') as server:
        began_s = cpu_s(server)
        for site in range(sites):
            name = f"site-{site}"
            part = (
                f"{series.replace('reference', name)} {fields} {time_ms}"
                for points in day.values()
                for series, fields, time_ms in points
            )
            while batch := list(islice(part, 5000)):
                server.database().write(batch)
        wait_until_idle(server)
        disk_mb = sum(path.stat().st_size for path in folder.rglob("*.tsm")) / 1e6
        each_s = (cpu_s(server) - began_s) / sites
    print(f"A site's day costs InfluxDB {each_s:.2f} CPU s and {disk_mb / sites:.2f} MB of disk.")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--sites", type=int, nargs="+", choices=DAYS_BY_SITES, default=DAYS_BY_SITES
    )
    sizes = parser.parse_args().sites
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        day, start = simulated_day(folder)
        measure_ingest(folder / "ingest", day)
        met = [run(folder / str(sites), day, start, sites) for sites in sizes]
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
